"""The vehicles of one day: the scenario says how many want to arrive when, and the streets' travellers say where."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError
from ota_gym.model.day import Day, cumulative_demand
from ota_gym.scenario import Scenario
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Travellers
from ota_gym.streets.regions import RegionalStreets
from ota_gym.streets.travellers import evenly_through


class Roster(NamedTuple):
    """A row for each vehicle, or in UXsim each platoon. Rows are sorted by group, and then by `on_time_seconds`."""

    travellers: Travellers
    group: Ints
    on_time_seconds: Floats  # one light-traffic trip of its own before it wants to arrive
    light_seconds: Floats
    row: Ints  # in the streets' travellers


class TripPool:
    """The streets' travellers by the scenario's pairs, from which each day's vehicles are drawn."""

    def __init__(self, scenario: Scenario, streets: RegionalStreets) -> None:
        self._scenario, self._travellers = scenario, streets.travellers
        self._light_seconds = streets.quickest.seconds
        (origin, destination), network, count = streets.trip_regions, scenario.network, len(scenario.regions)
        keys = np.where(np.isfinite(self._light_seconds), origin * count + destination, -1)
        by_time = np.argsort(self._travellers.arrival_seconds, kind="stable")
        self._rows = [by_time[keys[by_time] == key] for key in network.origin * count + network.destination]
        for (start, end), rows in zip(scenario.pairs, self._rows, strict=True):
            if not len(rows):
                raise InputError(
                    f"{scenario.name} has demand from {start!r} to {end!r}, where none of its streets' travellers "
                    "goes; remove it from the demand table, or import the city again with those trips"
                )
        # The scenario's clock wraps at midnight, and the travellers' does not.
        middle = scenario.start_seconds + scenario.steps * scenario.step_seconds / 2
        days = round((self._travellers.mean(self._travellers.arrival_seconds) - middle) / SECONDS_PER_DAY)
        self.start_seconds = scenario.start_seconds + days * SECONDS_PER_DAY

    def draw(self, day: Day, platoon: int, rng: np.random.Generator) -> Roster:
        """Each group's vehicles want to arrive evenly through its demand, and make the trips of their rank in time."""
        scenario, pairs = self._scenario, len(self._rows)
        cumulative = cumulative_demand(scenario.network, day)
        totals = np.resize(cumulative[-1], len(day.demand_share)) * day.demand_share / platoon
        counts = np.diff(np.floor(np.cumsum(totals) + 0.5), prepend=0).astype(np.int64)
        if not counts.any():
            raise InputError(f"{scenario.name} has too few vehicles to simulate; give at least {platoon}")
        rows, steps = [], []
        for group, count in enumerate(counts.tolist()):
            pool, offset = self._rows[group % pairs], rng.random()
            rows.append(
                pool[evenly_through(np.cumsum(self._travellers.vehicles[pool]), count, offset).astype(np.int64)]
            )
            steps.append(evenly_through(cumulative[:, group % pairs], count, offset))
        row, groups = np.concatenate(rows), np.repeat(np.arange(len(counts)), counts)
        wanted, light = self.start_seconds + np.concatenate(steps) * scenario.step_seconds, self._light_seconds[row]
        vehicles = np.full(len(row), float(platoon))
        travellers = dataclasses.replace(self._travellers.take(row), arrival_seconds=wanted, vehicles=vehicles)
        order = np.lexsort((wanted - light, groups))
        return Roster(travellers.take(order), groups[order], (wanted - light)[order], light[order], row[order])
