"""Calibrating to detectors. They show each region's curve, and the capacity of the boundaries that they stand on."""

import math

import numpy as np

from ota_gym import InputError, Scenario
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.importers.regions import rounded
from ota_gym.streets.regions import RegionalStreets
from ota_lab.calibration.curves import fit_shape
from ota_lab.calibration.detectors import Readings
from ota_lab.calibration.fits import (
    NO_DATA,
    BoundaryFit,
    Calibration,
    Cloud,
    fit_region,
    shape_of,
    with_curve,
    with_verdict,
)

# Readings that come at least this often are smoothed by a parabola through five. A plain mean would cut off the top
# of a curve that traffic passes in a few minutes.
_SMOOTHED_SECONDS, _PARABOLA = 90, np.array([-3, 12, 17, 12, -3]) / 35
_MOST_BLUR = 0.15
_NORMAL_MEDIAN = 0.6745  # of the size of a standard normal draw
# A moment counts where the detectors that reported stand for this share of the place's usual weight.
_LEAST_REPORTING = 0.5
# With a single day, every fourth block of so many readings is held out.
_BLOCK, _EVERY = 10, 4


def calibrate_to_detectors(
    scenario: Scenario, readings: Readings, streets: RegionalStreets | None = None
) -> Calibration:
    """The day of middling traffic is held out. Trip lengths stay, since detectors do not show them."""
    days, notes = np.unique(readings.day), list(readings.notes)
    slot = np.floor(readings.seconds / readings.interval_seconds + 1e-6).astype(np.int64)
    if len(days) > 1:
        # A mean of squares follows the peak, and the day that shows the most congestion is needed for the fit.
        crowding = [np.mean(readings.density[readings.day == day] ** 2) for day in days]
        kept_day = days[np.argsort(crowding, kind="stable")[(len(days) - 1) // 2]]
        held_out, which = readings.day == kept_day, f"The day {readings.days[kept_day]!r} was held out."
    else:
        held_out = slot // _BLOCK % _EVERY == _EVERY - 1
        which = "There is one day only, so the errors are on a quarter of its times, for a fit to the rest."
    fits = []
    for at, region in enumerate(scenario.regions):
        rows, before = readings.region == at, shape_of(region)
        fitted, kept = (_cloud(readings, slot, rows & part, readings.weight) for part in (~held_out, held_out))
        fit = fit_region(region.name, before, fitted, kept, trust_before=True)
        if len(days) == 1:  # A single day's peak is too short to spare any of it.
            whole = _cloud(readings, slot, rows, readings.weight)
            fit = fit_region(region.name, before, whole, kept, trust_before=True)._replace(trial=fit.after)
        fits.append(fit)
    if all(fit.finding == NO_DATA for fit in fits):
        raise InputError(
            f"{readings.path}: no region has enough readings with traffic; give a dozen times or more for some"
        )
    boundaries = _boundaries(scenario, readings, slot, held_out, is_one_day=len(days) == 1)
    capacities = {(fit.source, fit.target): fit.after for fit in boundaries}
    regions = [with_curve(region, fit) for region, fit in zip(scenario.regions, fits, strict=True)]
    parts = math.ceil(scenario.step_seconds / min(region.longest_step_seconds for region in regions) - 1e-12)
    city = _in_finer_steps(scenario, parts).replace(
        regions=regions,
        boundaries=[
            old.model_copy(update={"capacity_veh_h": capacities.get((old.source, old.target), old.capacity_veh_h)})
            for old in scenario.boundaries
        ],
    )
    if parts > 1:
        notes.append(f"The step is now {city.step_seconds:g} s, since some region is crossed faster than was thought.")
    notes.append("Trip lengths, and boundaries without detectors, are as they were.")
    detectors = len(np.unique(readings.detector))
    basis = f"Fitted to {len(slot):,} readings of {detectors:,} detectors in {readings.path.name}. {which}"
    facts = {"calibrated_on": "detectors", "readings": len(slot), "detectors": detectors, "regions_changed": False}
    city = with_verdict(city, too_light_vehicles=0)
    return Calibration(city, streets, fits, boundaries, basis, notes, facts, readings.warnings)


def _cloud(readings: Readings, slot: Ints, rows: Bools, weight: Floats) -> Cloud:
    """The weighted mean of these rows at each moment, smoothed over time."""
    if not rows.any():
        return Cloud(np.zeros(0), np.zeros(0))
    span = int(np.ptp(slot)) + 2 * len(_PARABOLA)
    moments, index = np.unique((readings.day * span + slot)[rows], return_inverse=True)
    total = np.bincount(index, weight[rows])
    means = np.column_stack(
        [np.bincount(index, (weight * part)[rows]) / total for part in (readings.density, readings.flow)]
    )
    enough = total >= _LEAST_REPORTING * np.median(total)
    moments, means = moments[enough], means[enough]
    if len(moments) < 2 * len(_PARABOLA):
        return Cloud(*means.T)
    # Traffic itself bends little from one reading to the next, so the usual bend is noise.
    bends = np.abs(np.diff(np.log(means[means[:, 0] > means[:, 0].mean() / 4, 0]), 2))
    blur = float(np.median(bends) / _NORMAL_MEDIAN / 6**0.5) if len(bends) else 0.0
    if readings.interval_seconds > _SMOOTHED_SECONDS:
        return Cloud(means[:, 0], means[:, 1], min(blur, _MOST_BLUR))
    count = len(_PARABOLA)
    # A run may skip a lost reading or two, but not a night.
    is_run = moments[count - 1 :] - moments[: 1 - count] < count + 2
    density, flow = (np.maximum(np.convolve(part, _PARABOLA, "valid"), 0)[is_run] for part in means.T)
    return Cloud(density, flow, min(blur * float(np.linalg.norm(_PARABOLA)), _MOST_BLUR))


def _boundaries(
    scenario: Scenario, readings: Readings, slot: Ints, held_out: Bools, *, is_one_day: bool
) -> list[BoundaryFit]:
    """The detectors that name a boundary are taken to cover all of its lanes."""
    fits = []
    for boundary, source, target in zip(
        scenario.boundaries, scenario.network.source, scenario.network.target, strict=True
    ):
        rows = (readings.region == source) & (readings.next_region == target)
        fitted, kept = (
            _cloud(readings, slot, rows & part, readings.lanes).with_traffic()
            for part in (~held_out | is_one_day, held_out)
        )
        if not len(fitted.density) or (shape := fit_shape(*fitted)) is None:
            continue
        lanes = readings.lanes[rows][np.unique(readings.detector[rows], return_index=True)[1]].sum()
        before, seen, is_full = boundary.capacity_veh_h, lanes * shape.flow.max(), shape.is_congested
        check = lanes * np.quantile(kept.flow, 0.95) if len(kept.flow) else math.nan
        fits.append(
            BoundaryFit(
                boundary.source,
                boundary.target,
                before,
                seen,
                rounded(seen if is_full else max(seen, before)),
                is_full,
                check,
            )
        )
    return fits


def _in_finer_steps(scenario: Scenario, parts: int) -> Scenario:
    sensors = scenario.sensors
    return scenario.replace(
        step_seconds=scenario.step_seconds / parts,
        desired_arrivals=np.repeat(scenario.desired_arrivals / parts, parts, axis=0),
        sensors=sensors and sensors.model_copy(update={"delay_steps": sensors.delay_steps * parts}),
    )
