"""Curves, trip lengths, admission limits and boundary capacities, from the flows of simulated days."""

from collections.abc import Sequence

import numpy as np

from ota_gym import Region, Scenario
from ota_gym.arrays import Bools, Floats
from ota_gym.control_rules.routing import steady_flows
from ota_gym.importers.regions import rounded
from ota_gym.plants.streets.survey import Reading
from ota_gym.streets.regions import RegionalStreets
from ota_lab.calibration.curves import Shape, running_means
from ota_lab.calibration.fits import TOO_SHORT, BoundaryFit, Cloud, RegionFit, fit_region, shape_of, with_curve

# Flows are means over several cycles of a signal. A capacity has to be kept up for longer.
_MEAN_SECONDS, _KEPT_UP_SECONDS = 240, 600
# The model's visit to a region takes a step or more. A shorter one is fitted as taking this many.
_LEAST_VISIT_STEPS, _MOSTLY = 1.05, 0.9
_LEAST_TRIP_KM = 0.01
# A place is full where its peak flow grows no faster than demand to this power, while vehicles queue for it or it
# carries this share of what its links should.
_FULL_GROWTH, _FULL_SHARE = 0.4, 0.4
# Vehicles queue on links where they drive at under this share of the light-traffic speed.
_QUEUE_SPEED = 0.5
# A boundary that was never full is given this many times what it carried, and at least this share of its estimate.
# It gets no more than that estimate, or than its junctions pass.
_SPARE, _LEAST_SHARE = 1.25, 0.1
_SCATTER_LIMITS = (0.05, 0.3)


def fit_flows(
    scenario: Scenario,
    streets: RegionalStreets,
    days: list[Reading],
    levels: Sequence[float],
    held_out: Reading,
    passable_veh_h: Floats | None = None,
) -> tuple[Scenario, list[RegionFit], list[BoundaryFit]]:
    """`days` are by rising demand, at these `levels`. `passable_veh_h` is what the junctions let each link pass."""
    per_hour, window = 3600 / scenario.step_seconds, round(_MEAN_SECONDS / scenario.step_seconds)
    outflows = [day.outflow * _useful_share(scenario, day) for day in (*days, held_out)]
    trip_km = sum(day.km.sum(axis=0) for day in days) / np.maximum(sum(flow.sum(axis=0) for flow in outflows[:-1]), 1)
    outflow = [running_means(flow, window) for flow in outflows]
    vehicles = [
        np.maximum(running_means(day.hours, window) * per_hour, _LEAST_VISIT_STEPS * flow)
        for day, flow in zip((*days, held_out), outflow, strict=True)
    ]
    is_stretched = np.vstack(vehicles[:-1]) == _LEAST_VISIT_STEPS * np.vstack(outflow[:-1])
    entered, grows = _peak_flows(scenario, [day.entered for day in days], levels)
    # Vehicles wait to enter where more than a step's worth are doing so.
    waits = running_means(days[-1].entering, window).max(axis=0) > entered / per_hour
    fits, regions = [], []
    for at, region in enumerate(scenario.regions):
        km = rounded(max(trip_km[at], _LEAST_TRIP_KM))
        fitted, kept = (
            Cloud(
                np.vstack(vehicles[part])[:, at] / region.length_km,
                np.vstack(outflow[part])[:, at] * per_hour * km / region.length_km,
            )
            for part in (slice(-1), slice(-1, None))
        )
        fit = fit_region(region.name, shape_of(region), fitted, kept, trust_before=False)
        if fit.after is not fit.before:
            fit = fit._replace(
                after=Shape(fit.after.density, np.minimum(fit.after.flow, 0.999 * fit.after.density * km * per_hour))
            )
        if is_stretched[fitted.density > 0, at].sum() > _MOSTLY * len(fit.fitted.density):
            # Its densities are made up, so an error on them would mean nothing.
            fit = fit._replace(finding=TOO_SHORT, held_out=Cloud(np.zeros(0), np.zeros(0)))
        is_full = waits[at] and not grows[at] and entered[at] > 0
        admission = rounded(entered[at] if is_full else max(entered[at], region.max_admission_veh_h))
        fits.append(fit)
        regions.append(with_curve(region, fit, trip_length_km=km, max_admission_veh_h=admission))
    boundaries = _fit_boundaries(scenario, streets, days, levels, held_out, passable_veh_h)
    city = scenario.replace(
        regions=regions,
        boundaries=[
            old.model_copy(update={"capacity_veh_h": fit.after, "alpha": _alpha(regions[target], old.alpha)})
            for old, fit, target in zip(scenario.boundaries, boundaries, scenario.network.target, strict=True)
        ],
        surprises=scenario.surprises.model_copy(update={"outflow_scatter": _scatter(fits)}),
    )
    return city, fits, boundaries


def _useful_share(scenario: Scenario, day: Reading) -> Floats:
    """[region] of its outflow, the share that the model's trips would also make.

    Drivers who re-route clip corners and turn back, so they pass through more regions than the model's fastest routes
    do. Counted as outflow, those visits would promise a capacity that serves nobody. They become trip length instead.
    """
    network, trips = scenario.network, scenario.network.cumulative_desired[-1] / scenario.vehicles
    starting = np.zeros((len(network.jam), len(trips)))
    starting[network.origin, np.arange(len(trips))] = trips
    needed = steady_flows(network.source, network.target, network.fastest_shares[:-1], starting).sum()
    ends = starting.sum(axis=1) + np.bincount(
        network.destination, trips * (network.origin != network.destination), len(starting)
    )
    visits = day.outflow.sum(axis=0) / max(day.arrived.sum(), 1)
    through = np.maximum(visits - ends, 0)
    wasted = through * np.clip(1 - (needed - ends.sum()) / max(through.sum(), 1e-12), 0, 1)
    return 1 - wasted / np.maximum(visits, 1e-12)


def _kept_up(scenario: Scenario, counts: Floats) -> Floats:
    """[place] the highest flow in veh/h, from `counts[step, place]`."""
    means = running_means(counts, round(_KEPT_UP_SECONDS / scenario.step_seconds))
    return means.max(axis=0) * 3600 / scenario.step_seconds


def _peak_flows(scenario: Scenario, days: list[Floats], levels: Sequence[float]) -> tuple[Floats, Bools]:
    """[place] the highest flow of any day, and whether it still grew with the last rise in demand."""
    peaks = np.array([_kept_up(scenario, counts) for counts in days])
    # Too near a level says nothing, so the comparison is with the highest one that is clearly lower.
    lower = max(int(np.searchsorted(levels, 0.8 * levels[-1])) - 1, 0)
    return peaks.max(axis=0), peaks[-1] >= peaks[lower] * (levels[-1] / levels[lower]) ** _FULL_GROWTH


def _fit_boundaries(
    scenario: Scenario,
    city: RegionalStreets,
    days: list[Reading],
    levels: Sequence[float],
    held_out: Reading,
    passable_veh_h: Floats | None,
) -> list[BoundaryFit]:
    streets, network = city.city.streets, scenario.network
    here, there = city.node_region[streets.tail], city.node_region[streets.head]
    light_hours = days[-1].link_km.sum(axis=0) * streets.seconds / 3600 / np.maximum(streets.length_km, 1e-9)
    hours, checks = days[-1].link_hours.sum(axis=0), _kept_up(scenario, held_out.crossed)
    peaks, grows = _peak_flows(scenario, [day.crossed for day in days], levels)
    fits = []
    for at, boundary in enumerate(scenario.boundaries):
        links, before, seen = (
            (here == network.source[at]) & (there == network.target[at]),
            boundary.capacity_veh_h,
            peaks[at],
        )
        is_queued = light_hours[links].sum() < _QUEUE_SPEED * hours[links].sum()
        is_full = not grows[at] and seen >= (_LEAST_SHARE if is_queued else _FULL_SHARE) * before
        most = before if passable_veh_h is None else min(before, passable_veh_h[links].sum())
        after = seen if is_full else max(np.clip(_SPARE * seen, _LEAST_SHARE * before, most), seen)
        fits.append(
            BoundaryFit(boundary.source, boundary.target, before, seen, rounded(after), bool(is_full), checks[at])
        )
    return fits


def _alpha(target: Region, before: float) -> float:
    """Its capacity was measured up to the target's critical accumulation, so it must not start to fall sooner."""
    return rounded(max(before, target.critical_density / target.jam_density))


def _scatter(fits: list[RegionFit]) -> float:
    """The typical miss of a busy region's outflow, as a share of its curve."""
    misses = [np.zeros(0)]
    for fit in fits:
        expected = fit.after.at(fit.fitted.density)
        busy = expected > fit.after.flow.max() / 4
        misses.append(fit.fitted.flow[busy] / expected[busy] - 1)
    every = np.concatenate(misses)
    return round(float(np.clip(np.sqrt(every @ every / max(len(every), 1)), *_SCATTER_LIMITS)), 2)
