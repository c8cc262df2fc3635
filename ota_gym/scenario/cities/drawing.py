"""A whole city from a split and a number. Every range here is ours."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import ScenarioError
from ota_gym.scenario.cities.dice import Dice
from ota_gym.scenario.cities.layouts import draw_neighbours, draw_places
from ota_gym.scenario.cities.trips import busiest_steps, draw_pairs, draw_peak
from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.parts import Boundary, Incident, Region, Sensors, Surprises

SPLITS = ("train", "validation", "test")
MOST_REGIONS, MOST_BOUNDARIES, MOST_PAIRS, STEPS = 20, 72, 32, 200

_INCIDENT = Incident(earliest_minute=80, latest_minute=115, duration_minutes=5, longest_minutes=20, capacity_share=0.5)
LEVELS: dict[str, dict[str, Any]] = {
    "plain": {},
    "realistic": {
        "surprises": Surprises(
            compliance=0.85, capacity_variation=0.05, demand_drift=0.1, outflow_scatter=0.05, incidents=(_INCIDENT,)
        ),
        "sensors": Sensors(noise=0.1, bias=0.03, delay_steps=1, missing=0.05),
    },
}

_FEWEST_REGIONS, _STEP_SECONDS = 4, 60.0
# The peak asks this many times what the city can carry on its best routes, and at least the next figure times what it
# can on its fastest ones. Even so, its busiest place is done in 0.6 of the horizon, so everybody can be served.
_OVERLOAD, _LEAST_DIRECT_OVERLOAD, _LONGEST_BUSY_STEPS = (0.85, 2.0), 1.35, 0.6 * STEPS
_SPREADING_ROUNDS = 24
_NAME = re.compile(rf"city-({'|'.join(SPLITS)})-(0|[1-9][0-9]{{0,38}})(?:-({'|'.join(LEVELS)}))?")


def draw_city(split: str, number: int, level: str = "plain") -> Scenario:
    """The city that `OTA-Cities-v0` draws in this `split` for `reset(seed=number)`. It is the same at every `level`."""
    check_choice("split", split, SPLITS)
    check_choice("level", level, LEVELS)
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 0:
        raise ScenarioError(f"the city's number is {number!r}; give a whole number from 0 up")
    dice = Dice(SPLITS.index(split), int(number))
    places = draw_places(dice, dice.whole(_FEWEST_REGIONS, MOST_REGIONS))
    crossing_minutes = dice.between(1.25, 3.2)
    regions, capacity_veh_h = _draw_regions(dice, places, crossing_minutes)
    neighbours = draw_neighbours(dice, places, MOST_BOUNDARIES // 2)
    ends = np.hstack([neighbours, neighbours[::-1]])
    crossing_veh_h = np.tile(_draw_crossings(dice, places, capacity_veh_h, neighbours), 2)
    origin, destination, sizes = draw_pairs(dice, places, MOST_PAIRS)
    # Where trips are short, the horizon has room for a longer peak.
    desired = sizes * draw_peak(dice, len(sizes), STEPS, widest=0.4 - 0.05 * crossing_minutes)

    desired *= _demand_scale(
        dice, regions, ends, np.array([origin, destination]), desired, capacity_veh_h, crossing_veh_h
    )

    names = [region.name for region in regions]
    # A boundary starts to close a little past the critical accumulation behind it, as in the paper.
    alphas = [round(1.08 * region.critical_density / region.jam_density, 3) for region in regions]
    return Scenario(
        name=f"city-{split}-{number}" + ("" if level == "plain" else f"-{level}"),
        regions=tuple(regions),
        boundaries=tuple(
            Boundary(source=names[here], target=names[there], capacity_veh_h=capacity, alpha=alphas[there])
            for here, there, capacity in zip(*ends.tolist(), crossing_veh_h.tolist(), strict=True)
        ),
        pairs=tuple((names[a], names[b]) for a, b in zip(origin.tolist(), destination.tolist(), strict=True)),
        desired_arrivals=desired,
        step_seconds=_STEP_SECONDS,
        start_seconds=6.5 * 3600,
        **LEVELS[level],
    )


def city_named(name: str) -> Scenario | None:
    """The city behind a name like `city-test-7` or `city-test-7-realistic`, if it is one."""
    match = _NAME.fullmatch(name)
    return draw_city(match[1], int(match[2]), match[3] or "plain") if match else None


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ScenarioError(f"{name} is {value!r}; give one of {', '.join(choices)}")


def _draw_regions(dice: Dice, places: Floats, usual_minutes: float) -> tuple[list[Region], Floats]:
    """Also each one's capacity, in veh/h."""
    count, unevenness = len(places), dice.between(0.0, 1.0)
    crossing_minutes = np.maximum(usual_minutes * dice.factors(1 + 0.5 * unevenness, count), 1.05)
    speed_kmh = np.round(dice.between(25.0, 55.0) * dice.factors(1.2, count), 1)
    trip_km = np.round(speed_kmh * crossing_minutes / 60, 3)
    critical = np.round(dice.between(18.0, 35.0, count), 1)
    jam = np.round(critical * dice.between(3.0, 5.0, count), 1)
    wanted_veh_h = dice.between(3000.0, 12000.0) * dice.factors(1 + unevenness, count)
    length_km = np.round(wanted_veh_h * trip_km / (critical * speed_kmh), 2)
    capacity_veh_h = critical * speed_kmh * length_km / trip_km
    columns = {
        "length_km": length_km,
        "trip_length_km": trip_km,
        "free_speed_kmh": speed_kmh,
        "critical_density": critical,
        "jam_density": jam,
        "max_admission_veh_h": np.round(capacity_veh_h * dice.between(0.85, 2.5, count)),
        "x": np.round(places[:, 0], 2),
        "y": np.round(places[:, 1], 2),
    }
    rows = np.array(list(columns.values())).T.tolist()
    regions = [Region(name=str(index + 1), **dict(zip(columns, row, strict=True))) for index, row in enumerate(rows)]
    return regions, capacity_veh_h


def _draw_crossings(dice: Dice, places: Floats, capacity_veh_h: Floats, neighbours: Ints) -> Floats:
    """[neighbours] veh/h each way. Two cities in five have a river, whose bridges are narrow."""
    shares = dice.between(0.5, 1.2) * dice.factors(dice.between(1.0, 1.7), neighbours.shape[1])
    angle, offset, narrowing = dice.between(0.0, np.pi), dice.between(-0.5, 0.5), dice.between(0.35, 0.7)
    bank = places[:, 0] * np.cos(angle) + places[:, 1] * np.sin(angle) > offset
    is_bridge = (bank[neighbours[0]] != bank[neighbours[1]]) & (dice.between(0.0, 1.0) < 0.4)
    return np.round(np.where(is_bridge, narrowing, 1.0) * shares * capacity_veh_h[neighbours].min(axis=0))


def _demand_scale(
    dice: Dice,
    regions: list[Region],
    ends: Ints,
    pairs: Ints,
    desired: Floats,
    capacity_veh_h: Floats,
    crossing_veh_h: Floats,
) -> float:
    admitting_veh_h = [region.max_admission_veh_h for region in regions]
    limits = np.concatenate([capacity_veh_h, admitting_veh_h, crossing_veh_h]) * _STEP_SECONDS / 3600
    seconds, vehicles = np.zeros(len(limits)), desired.sum(axis=0)
    seconds[: len(regions)] = [region.crossing_seconds for region in regions]
    direct = busiest_steps(ends, pairs, vehicles, limits, seconds, 1)
    spread = min(busiest_steps(ends, pairs, vehicles, limits, 1 / limits, _SPREADING_ROUNDS), direct)
    peak_steps = vehicles.sum() / desired.sum(axis=1).max()
    overload = np.interp(dice.between(0.0, 1.0) ** 1.5, (0, 1), _OVERLOAD)
    scale = peak_steps * max(overload / spread, _LEAST_DIRECT_OVERLOAD / direct)
    return float(f"{min(scale, _LONGEST_BUSY_STEPS / spread):.3g}")
