"""Each detector reading's flow and density, with the doubts that they raise about units that nothing states."""

from typing import NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Floats
from ota_gym.importers.units import median
from ota_lab.calibration.moments import Moments
from ota_lab.calibration.units import EACH_INTERVAL, Measures

_MOST_LANE_VEH_H = 3600
_FULL_LANE_VEH_H = 2400
_LEAST_EVIDENCE = 12  # readings
# How many times slower than its streets free traffic may be. Miles an hour make it 1.6, and metres a second 3.6.
_ODDLY_SLOW = 1.35
_ABSURDLY_SLOW = 2.5
_SLOW_AS_PERCENT = 20  # Percent that is read as a share makes it 100.
# Density by the speed over that by occupancy. Vehicles are not all as long as we take them to be.
_AGREEING = (0.5, 1.5)


class Traffic(NamedTuple):
    """For a lane, in veh/h and veh/km. NaN is no reading."""

    flow: Floats
    density: Floats
    notes: list[str]
    warnings: list[str]


def read_traffic(
    measures: Measures, moments: Moments, lanes: Floats, free_kmh: Floats, vehicle_metres: float
) -> Traffic:
    """The density is from the most direct measure that a row has. Rows whose `lanes` are NaN give no reading."""
    table = measures.table
    flow = _flow(measures, moments, lanes)
    if not any(name in table for name in ("density", "speed", "occupancy")):
        raise InputError(f"{table.path}: there is no column 'speed', 'density' or 'occupancy'; add or rename one")
    density = np.full(len(table), np.nan)
    notes: list[str] = []
    warnings: list[str] = []
    if "density" in table:
        density = _for_one_lane(measures, "density", lanes) * measures.size("density", "veh/km")
    if "speed" in table and np.isnan(density).any():
        speed = measures.amounts("speed") * measures.size("speed", "km/h")
        density = np.where(np.isnan(density), flow / np.where(speed > 0, speed, np.nan), density)
        if "speed" in measures.assumed:
            warnings += _doubt_speed(measures, _slowness(np.where(flow > 0, speed, np.nan), free_kmh))
    is_in_doubt = bool(measures.assumed & {"flow", "speed", "density"})
    if "occupancy" in table and (np.isnan(density).any() or is_in_doubt):
        by_occupancy = _occupancy(measures, flow * vehicle_metres / 1000, free_kmh) * 1000 / vehicle_metres
        if is_in_doubt:
            warnings += _doubt_agreement(measures, density, by_occupancy)
        density = np.where(np.isnan(density), by_occupancy, density)
        notes.append(f"A vehicle covers a detector for {vehicle_metres:g} m; change that with --vehicle-metres.")
    usable = np.isfinite(flow) & np.isfinite(density)
    if not usable.any():
        raise InputError(f"{table.path}: no row has both a flow and a speed, density or occupancy; fill them in")
    warnings += _doubt_flow(measures, flow[usable], moments.interval_seconds)
    return Traffic(flow, density, notes, warnings)


def _for_one_lane(measures: Measures, name: str, lanes: Floats) -> Floats:
    return measures.amounts(name) / (np.sign(lanes) if measures.is_per_lane(name) else lanes)


def _flow(measures: Measures, moments: Moments, lanes: Floats) -> Floats:
    table = measures.table
    if "flow" in table and "count" not in table.named_by_user:
        return _for_one_lane(measures, "flow", lanes) * measures.size("flow", "veh/h", moments.lasts_seconds)
    if "count" not in table:
        raise InputError(
            f"{table.path}: there is no column 'flow', in veh/h, or 'count', in each interval; add or rename one"
        )
    count = _for_one_lane(measures, "count", lanes)
    if "lorries" in table:
        count += np.nan_to_num(_for_one_lane(measures, "lorries", lanes))
    return count * measures.size("count", EACH_INTERVAL, moments.lasts_seconds)


def _occupancy(measures: Measures, covered_km_h: Floats, free_kmh: Floats) -> Floats:
    """As a share. `covered_km_h` is the length of the vehicles that pass, which gives their speed."""
    occupied = measures.amounts("occupancy")
    if any("%" in cell for cell in measures.table.columns["occupancy"].cells):
        measures.read["occupancy"] = f"{measures.table.headings['occupancy']} in % (by its signs)"
    else:
        slowness = _slowness(covered_km_h / np.where(occupied > 0, occupied, np.nan), free_kmh)
        in_percent = (occupied > 1).mean() > 0.01 or slowness > _SLOW_AS_PERCENT
        occupied = occupied * measures.size("occupancy", "%" if in_percent else "share")
    measures.table.refuse(
        "occupancy", occupied > 1, "is more than all of the time; give shares up to 1, or all in percent"
    )
    return occupied


def _slowness(speed_kmh: Floats, free_kmh: Floats) -> float:
    """How many times slower than their regions' free speed the fast readings are. It is 1 if they are too few."""
    shares = (speed_kmh / free_kmh)[speed_kmh > 0]
    return 1 / float(np.quantile(shares, 0.9)) if len(shares) >= _LEAST_EVIDENCE else 1.0


def _doubt_speed(measures: Measures, slowness: float) -> list[str]:
    table = measures.table
    text = (
        f"{table.headings['speed']} has no unit, and in km/h even the fast readings reach only {1 / slowness:.0%} of "
        f"the city's free speed; give --unit speed={'m/s' if slowness > _ABSURDLY_SLOW else 'mph'} or another unit, "
        "or confirm --unit speed=km/h"
    )
    if slowness > _ABSURDLY_SLOW:
        raise InputError(f"{table.path}: {text}")
    return [f"{table.path.name}: {text}."] * (slowness > _ODDLY_SLOW)


def _doubt_agreement(measures: Measures, density: Floats, by_occupancy: Floats) -> list[str]:
    ratio = median(density / np.where(by_occupancy > 0, by_occupancy, np.nan))
    if ratio is None or _AGREEING[0] <= ratio <= _AGREEING[1]:
        return []
    return [
        f"{measures.table.path.name}: the densities are {ratio:.2g} times those that the occupancy gives; check the "
        "units of flow and speed and state them with --unit, and check the lanes and --vehicle-metres."
    ]


def _doubt_flow(measures: Measures, flow: Floats, interval_seconds: float) -> list[str]:
    path = measures.table.path
    if np.quantile(flow, 0.9) > _MOST_LANE_VEH_H:
        raise InputError(
            f"{path}: many flows are over {_MOST_LANE_VEH_H:,} veh/h, which no lane carries; give flows for one lane, "
            f"or add a column 'lanes', or correct these with --unit: {'; '.join(measures.read.values())}"
        )
    peak = np.quantile(flow, 0.99)
    as_counts = peak * 3600 / interval_seconds
    if "flow" not in measures.assumed or not peak < as_counts <= _FULL_LANE_VEH_H:
        return []
    return [
        f"{path.name}: {measures.table.headings['flow']} has no unit, and in veh/h it reaches only {peak:,.0f} a lane; "
        f"if it counts the vehicles of each interval, give --unit flow={EACH_INTERVAL}, or confirm --unit flow=veh/h."
    ]
