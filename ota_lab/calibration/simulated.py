"""Calibrating to a simulator: days at several levels of demand, and one more that is held out."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controllers.planning.footprint import memory_fault
from ota_gym import InputError, Scenario
from ota_gym.arrays import Floats
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.streets import StreetPlants
from ota_gym.scenario.on_streets import as_on_streets
from ota_gym.streets.regions import RegionalStreets
from ota_lab.calibration.days import DayJob, PlayedDay, play_day, read_day
from ota_lab.calibration.fits import Calibration, with_verdict
from ota_lab.calibration.flows import fit_flows
from ota_lab.calibration.junctions import passable_veh_h
from ota_lab.calibration.outline import on_new_regions, with_room
from ota_lab.calibration.redrawing import cluster_by_congestion, single_out_bottlenecks
from ota_lab.calibration.trial import with_trial
from ota_lab.evaluation.parallel import parallel_map

LEVELS = (0.4, 0.7, 1.0)
# The held-out day has this share of the highest demand.
_HELD_OUT = 0.85
# Demand is raised by this factor, at most so often, until trips take this much longer than on the lightest day.
_RAISE, _MOST_RAISES, _CONGESTED = 1.4, 5, 1.5
# Far from the seeds that people evaluate on.
FIRST_SEED = 2_000_000
_LEAST_FOR_PROCESSES = 5000  # vehicles

Watch = Callable[[float, str], None]


class Redrawing(NamedTuple):
    """So many `regions` are drawn anew, if given. With `bottlenecks`, each lone one then gets a region."""

    regions: int | None = None
    bottlenecks: bool = True


def calibrate_to_simulator(
    scenario: Scenario,
    simulator: str | None = None,
    *,
    levels: Sequence[float] | None = None,
    redrawing: Redrawing | None = None,
    seed: int = 0,
    jobs: int = 1,
    watch: Watch = lambda share, note: None,
) -> Calibration:
    """`levels` multiply the demand. Without them, it is raised until the city congests.

    Without `redrawing`, regions that an import clustered get their bottlenecks singled out, and others stay.
    Unless the city is plainly jammed, `mpc` is then tried against no control.
    After Ctrl-C it fits to the days that have finished, if there are three.
    """
    plants, days = StreetPlants.of(scenario, simulator), list[PlayedDay]()
    if levels is not None and (len(set(levels)) < 2 or not all(0 < level <= 20 for level in levels)):
        raise InputError(f"the levels of demand are {list(levels)}; give two or more, each over 0 and up to 20")
    seeds = itertools.count(FIRST_SEED + 100 * seed)

    def play(*some: float) -> None:
        _play([DayJob(scenario, plants, level, next(seeds)) for level in some], days, jobs, watch)

    is_whole, passable = True, None
    try:
        chosen = sorted(set(levels or LEVELS), reverse=True)
        play(chosen[0], _HELD_OUT * chosen[0], *chosen[1:])
        for _ in range(0 if levels else _MOST_RAISES):
            if _is_congested(days):
                break
            top = _RAISE * max(day.level for day in days)
            play(top, _HELD_OUT * top)
        if SIMULATORS[plants.simulator].has_junctions:
            passable = passable_veh_h(scenario, plants, lambda share, _: watch(share, "measuring the junctions"))
    except KeyboardInterrupt:
        if len(days) < 3:
            raise
        is_whole = False
    # The second heaviest day lies within the range of the others.
    days.sort(key=lambda day: day.level)
    held_out = days.pop(-2)
    watch(1, "fitting")
    found = fit_days(scenario, plants, days, held_out, redrawing, is_whole=is_whole, passable=passable)
    is_jammed = any(day.level <= 1 and _trip_seconds(day) >= _CONGESTED**2 * day.light_seconds for day in days)
    if is_jammed or not is_whole or memory_fault(found.scenario):
        return found
    try:
        return with_trial(found, StreetPlants(found.streets or plants.streets, plants.simulator), next(seeds), watch)
    except KeyboardInterrupt:
        return dataclasses.replace(found, facts=found.facts | {"interrupted": True})


def fit_days(
    scenario: Scenario,
    plants: StreetPlants,
    days: list[PlayedDay],
    held_out: PlayedDay,
    redrawing: Redrawing | None = None,
    *,
    is_whole: bool = True,
    passable: Floats | None = None,
) -> Calibration:
    """`days` are by rising demand. Regions are drawn for the one that is nearest to the city's own."""
    usual = min(days, key=lambda day: abs(day.level - 1))
    redrawing = redrawing or Redrawing(None, bool(scenario.imported and scenario.imported.regions_clustered))
    streets, notes = _redrawn(scenario, plants.streets, usual, redrawing)
    outline = scenario
    if streets is not plants.streets:
        outline = on_new_regions(scenario, plants.streets, streets)
        notes.append("The regions have changed, so a policy must be trained on the calibrated city to play it.")
        if len(outline.surprises.incidents) < len(scenario.surprises.incidents):
            notes.append("Incidents at places that no longer exist are left out; write them again in scenario.toml.")
    readings = [read_day(day, outline, streets) for day in (*days, held_out)]
    levels = [day.level for day in days]
    fitted, regions, boundaries = fit_flows(outline, streets, readings[:-1], levels, readings[-1], passable)
    city = with_verdict(as_on_streets(with_room(fitted)), too_light_vehicles=0)
    if city.steps > fitted.steps:
        span = f"{city.clock(0)} to {city.clock(city.steps)}"
        notes.append(f"The horizon is now {span}, since at the fitted capacities the demand needs that long.")
    shown = ", ".join(f"{day.level:.3g}" for day in days)
    basis = (
        f"Fitted to {SIMULATORS[plants.simulator].title} without control, at {shown} times the demand. "
        f"A day at {held_out.level:.3g} times was held out."
    )
    facts = {
        "calibrated_on": plants.simulator,
        "days": [
            {"level": day.level, "seed": day.seed, "held_out": day is held_out, **day.summary}
            for day in (*days, held_out)
        ],
        "regions_changed": streets is not plants.streets,
        "interrupted": not is_whole,
    }
    return Calibration(city, streets, regions, boundaries, basis, notes, facts)


def _play(todo: list[DayJob], days: list[PlayedDay], jobs: int, watch: Watch) -> None:
    """Each day is added to `days` as it ends. The first, the heaviest, takes longest."""
    before, total = len(days), len(days) + len(todo)

    def keep(_: int, day: PlayedDay) -> None:
        days.append(day)
        watch(len(days) / total, f"{len(days)} of {total} days played")

    def play_watched(job: DayJob) -> PlayedDay:
        return play_day(job, lambda share: watch((len(days) + share) / total, f"{job.level:.3g} times the demand"))

    watch(before / total, f"playing {len(todo)} days")
    is_here = jobs == 1 or todo[0].scenario.vehicles * todo[0].level < _LEAST_FOR_PROCESSES
    parallel_map(play_watched if is_here else play_day, todo, jobs=1 if is_here else jobs, on_finished=keep)


def _is_congested(days: list[PlayedDay]) -> bool:
    lightest, heaviest = (pick(days, key=lambda day: day.level) for pick in (min, max))
    light = heaviest.light_seconds
    # If the lightest day is congested itself, it must not raise the bar without limit.
    usual = min(light + max(float(lightest.lost_seconds.mean()), 0), _CONGESTED * light)
    return _trip_seconds(heaviest) >= _CONGESTED * usual


def _trip_seconds(day: PlayedDay) -> float:
    return day.light_seconds + float(day.lost_seconds.mean())


def _redrawn(
    scenario: Scenario, streets: RegionalStreets, day: PlayedDay, redrawing: Redrawing
) -> tuple[RegionalStreets, list[str]]:
    notes = []
    if redrawing.regions:
        streets = cluster_by_congestion(streets, read_day(day, scenario, streets), redrawing.regions)
        notes.append(f"{redrawing.regions} regions were drawn by place, congestion and kind of road.")
    count = len(streets.city.streets.region_names)
    streets = single_out_bottlenecks(streets, day) if redrawing.bottlenecks else streets
    if added := streets.city.streets.region_names[count:].tolist():
        notes.append(
            f"Trips queue at lone bottlenecks, which are now regions of their own: {', '.join(map(repr, added))}."
        )
    return streets, notes
