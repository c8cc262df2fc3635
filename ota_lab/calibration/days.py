"""Days without control in a simulator, kept vehicle by vehicle, so that they can be read by any regions."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ota_gym import Scenario, Surprises, no_control
from ota_gym.arrays import Floats, Ints
from ota_gym.plants.streets import StreetPlants
from ota_gym.plants.streets.survey import Reading, Sighting, Survey
from ota_gym.streets.regions import RegionalStreets


class DayJob(NamedTuple):
    """`level` multiplies the scenario's demand."""

    scenario: Scenario
    plants: StreetPlants
    level: float
    seed: int


class PlayedDay(NamedTuple):
    """Arrays are by simulated vehicle, and `rows` finds each among the streets' travellers."""

    level: float
    seed: int
    platoon: int
    start_seconds: float
    rows: Ints
    leave_seconds: Floats
    lost_seconds: Floats  # beyond its trip's time in light traffic
    light_seconds: float  # the mean of those times
    sightings: list[Sighting]
    summary: dict[str, Any]


def play_day(job: DayJob, on_step: Callable[[float], None] = lambda share: None) -> PlayedDay:
    scenario = job.scenario.replace(desired_arrivals=job.scenario.desired_arrivals * job.level, surprises=Surprises())
    sightings = []
    with contextlib.closing(job.plants(scenario)) as plant:
        plant.reset(np.random.default_rng(job.seed))
        for step in range(scenario.steps):
            plant.step_control(no_control(scenario, plant.state()))
            sightings.append(plant.sighting)
            on_step((step + 1) / scenario.steps)
        tracks, end = plant.tracks, plant.start_seconds + scenario.steps * scenario.step_seconds
        lost = np.nan_to_num(tracks.arrive_seconds, nan=end) - tracks.leave_seconds - plant.roster.light_seconds
        clock = plant.platoon, plant.start_seconds, plant.roster.row, tracks.leave_seconds
        light = float(plant.roster.light_seconds.mean())
        return PlayedDay(job.level, job.seed, *clock, np.nan_to_num(lost), light, sightings, plant.summary())


def read_day(day: PlayedDay, scenario: Scenario, streets: RegionalStreets) -> Reading:
    """By the scenario's regions and boundaries, with the step as each array's first axis."""
    origin, destination = (regions[day.rows] for regions in streets.trip_regions)
    link_region = streets.node_region[streets.city.streets.tail]
    survey = Survey(scenario.network, link_region, (origin, destination), np.zeros_like(day.rows), 1, day.platoon)
    survey.tracks.leave_seconds[:] = day.leave_seconds
    times = (day.start_seconds + np.arange(len(day.sightings) + 1) * scenario.step_seconds).tolist()
    readings = [survey.read(seen, (times[step], times[step + 1])) for step, seen in enumerate(day.sightings)]
    return Reading(*map(np.array, zip(*readings, strict=True)))
