"""A scenario's frame for new regions, and a horizon for new capacities."""

import math

import numpy as np

from ota_gym import Boundary, Region, Scenario, Surprises, limits
from ota_gym.arrays import Floats, Ints
from ota_gym.importers.horizon import margins_needed
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.regions import boundaries_between, region_from, rounded
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.network import ROAD
from ota_gym.streets.regions import RegionalStreets
from ota_gym.streets.travellers import Profile

_LEAST_LANE_KM = 0.1
_ROUND_SECONDS = 300


def on_new_regions(scenario: Scenario, old: RegionalStreets, new: RegionalStreets) -> Scenario:
    """The same demand by the new regions, with estimates from their links that a fit is to replace."""
    names = new.city.streets.region_names.tolist()
    keys, desired = _demand(scenario, old, new)
    boundaries = _boundaries(new, names)
    limits.check_size(pairs=len(keys), boundaries=len(boundaries))
    regions = tuple(_region(new, number, name, scenario.step_seconds) for number, name in enumerate(names))
    pairs = tuple((names[key // len(names)], names[key % len(names)]) for key in keys.tolist())
    places = {None, *names, *((boundary.source, boundary.target) for boundary in boundaries)}
    incidents = tuple(item for item in scenario.surprises.incidents if (item.region or item.boundary) in places)
    surprises = scenario.surprises.model_copy(update={"incidents": incidents})
    return scenario.replace(
        regions=regions, boundaries=boundaries, pairs=pairs, desired_arrivals=desired, surprises=surprises
    )


def _demand(scenario: Scenario, old: RegionalStreets, new: RegionalStreets) -> tuple[Ints, Floats]:
    """Each old pair's demand in each step is shared out as its travellers' is, around that time."""
    network, travellers = scenario.network, old.travellers
    old_key, new_key = (
        np.where(np.minimum(*ends) >= 0, ends[0] * len(city.city.streets.region_names) + ends[1], -1)
        for city in (old, new)
        for ends in [city.trip_regions]
    )
    columns: dict[int, Floats] = {}
    for pair, key in enumerate(network.origin * len(network.jam) + network.destination):
        rows = np.flatnonzero((old_key == key) & (new_key >= 0))
        rows = rows[np.argsort(travellers.arrival_seconds[rows], kind="stable")]
        everyone = np.append(0, np.cumsum(travellers.vehicles[rows]))
        scale = network.cumulative_desired[-1, pair] / everyone[-1]
        for part in np.unique(new_key[rows]).tolist():
            own = np.append(0, np.cumsum(travellers.vehicles[rows] * (new_key[rows] == part)))
            cumulative = np.interp(network.cumulative_desired[:, pair], scale * everyone, scale * own)
            columns[part] = columns.get(part, 0) + np.maximum(np.diff(cumulative, prepend=0), 0)
    return np.array(sorted(columns)), np.column_stack([columns[key] for key in sorted(columns)])


def _boundaries(city: RegionalStreets, names: list[str]) -> tuple[Boundary, ...]:
    streets, count = city.city.streets, len(names)
    here, there = city.node_region[streets.tail], city.node_region[streets.head]
    crosses = (here != there) & (here >= 0) & (there >= 0) & streets.allowed.any(axis=0)
    widest = streets.capacity_veh_h[np.isfinite(streets.capacity_veh_h)].max()
    capacity = np.bincount((here * count + there)[crosses], np.minimum(streets.capacity_veh_h, widest)[crosses])
    return tuple(boundaries_between(names, capacity.astype(np.float64), ImportOptions.alpha))


def _region(city: RegionalStreets, number: int, name: str, step_seconds: float) -> Region:
    streets, usual = city.city.streets, ImportOptions()
    roads = (streets.kind == ROAD) & np.isfinite(streets.capacity_veh_h)
    own = roads & (streets.region == number)
    if not own.any():  # A zone has only its connectors.
        own = (city.node_region[streets.tail] == number) & np.isfinite(streets.capacity_veh_h)
    lane_km = max(float(streets.capacity_veh_h[own] @ streets.length_km[own]) / usual.lane_capacity, _LEAST_LANE_KM)
    sample = own if streets.length_km[own].sum() * streets.seconds[own].sum() > 0 else roads
    kmh = 3600 * streets.length_km[sample].sum() / streets.seconds[sample].sum()
    side_km = streets.length_km[own].sum() / math.sqrt(4 * max(own.sum(), 1))
    x, y = np.nan_to_num(streets.xy_km[city.node_region == number]).mean(axis=0).round(3).tolist()
    estimates = {
        "length_km": rounded(lane_km),
        "trip_length_km": float(max(side_km, kmh * step_seconds / 3600)),
        "free_speed_kmh": float(kmh),
        "max_admission_veh_h": float(max(streets.capacity_veh_h[roads].max(), streets.capacity_veh_h[own].sum())),
    }
    return region_from({"name": name, "x": x, "y": y} | estimates, {}, usual)


def with_room(scenario: Scenario) -> Scenario:
    """With the horizon widened, if its capacities could not serve everybody inside it. Incidents keep their times."""
    step, by_step = scenario.step_seconds, scenario.desired_arrivals.sum(axis=1)
    busy = np.flatnonzero(by_step)
    starts = (busy * step).astype(np.float64)
    profile = Profile(starts, starts + step, by_step[busy] / by_step.sum())
    outline = scenario.replace(
        desired_arrivals=scenario.network.cumulative_desired[-1:], surprises=Surprises(), sensors=None
    )
    has = busy[0] * step, (scenario.steps - busy[-1] - 1) * step
    most = (limits.STEPS - scenario.steps) // 2
    before, after = (
        min(max(math.ceil(math.ceil((needs - seconds) / _ROUND_SECONDS) * _ROUND_SECONDS / step), 0), most)
        for needs, seconds in zip(margins_needed(outline, profile), has, strict=True)
    )
    incidents = tuple(
        incident.model_copy(
            update={key: getattr(incident, key) + before * step / 60 for key in ("earliest_minute", "latest_minute")}
        )
        for incident in scenario.surprises.incidents
    )
    return scenario.replace(
        desired_arrivals=np.pad(scenario.desired_arrivals, ((before, after), (0, 0))),
        start_seconds=(scenario.start_seconds - before * step) % SECONDS_PER_DAY,
        surprises=scenario.surprises.model_copy(update={"incidents": incidents}),
    )
