"""A controller's own model of the city, and the planning problem that follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.planning.background import free_flow_traffic
from controllers.planning.problem import Problem
from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.model.day import Day, announced_day, capacities
from ota_gym.model.departures import due_vehicles, led_by_trip_time
from ota_gym.plants.regional import RegionalPlant


@dataclass(frozen=True, eq=False)
class BelievedCity:
    """The regional model in a believed `state`, on a believed `day`. It is never the plant that is being steered.

    Plans keep each region under `1 − margin` of the critical accumulation that `day` gives it.

    The guard may use that room, to catch up with vehicles that it has had to hold back.
    """

    scenario: Scenario
    state: State
    day: Day
    margin: float = 0.0

    @staticmethod
    def at_start(scenario: Scenario, margin: float = 0.0) -> BelievedCity:
        """An empty city on the announced day."""
        day = announced_day(scenario)
        return BelievedCity(scenario, State.at_start(scenario, day.demand_share), day, margin)

    @property
    def is_the_whole_truth(self) -> bool:
        """Whether its problem is the episode's own, so that a bound on one is a bound on the other."""
        if self.state.step > 0 or self.margin > 0 or self.scenario.surprises.any:
            return False
        start = BelievedCity.at_start(self.scenario)
        return all(map(np.array_equal, (self.state.vector, *self.day), (start.state.vector, *start.day)))

    def plant(self) -> RegionalPlant:
        """A private run of the model from this state, on which plans are rehearsed."""
        plant = RegionalPlant(self.scenario)
        plant.states[0] = self.state.vector
        plant.days = Day(*(np.array(part, dtype=np.float64)[None] for part in self.day))
        return plant

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Critical accumulations [step, region] and boundary capacities [step, boundary].

        They cover the whole episode, and one more step for the state in which it ends.
        """
        critical, capacity = (np.vstack([part, part[-1:]]) for part in capacities(self.scenario, self.day))
        return critical, capacity

    @cached_property
    def _unadvised_ready(self) -> Floats:
        network = self.scenario.network
        return led_by_trip_time(network, network.cumulative_desired) * self.day.demand_share[len(self.scenario.pairs) :]

    def unadvised_admissions(self, state: State, steps: int) -> Floats:
        """[step, pair] departures of the drivers who ignore advice, from `state` on."""
        admitted = state.admitted[len(self.scenario.pairs) :]
        leaving = due_vehicles(self._unadvised_ready[state.step : state.step + steps], admitted)
        leaving[1:] -= leaving[:-1].copy()
        return leaving

    @cached_property
    def problem(self) -> Problem:
        state, network, pairs = self.state, self.scenario.network, len(self.scenario.pairs)
        owed = network.cumulative_desired[state.step :] * state.by_pair(self.day.demand_share)
        owed -= state.by_pair(state.arrived)
        background = None
        if state.layout.groups > pairs:
            admissions = self.unadvised_admissions(state, len(owed))
            background, arrivals = free_flow_traffic(network, state.vehicles[:, pairs:], admissions)
            owed -= np.cumsum(arrivals, axis=0)
        everyone = network.cumulative_desired[-1] * self.day.demand_share[:pairs]
        critical, capacity = self.limits
        return Problem(
            network=network,
            vehicles=state.vehicles[:, :pairs].copy(),
            waiting=np.maximum(everyone - state.admitted[:pairs], 0),
            owed=owed,
            critical=critical[state.step : -1] * (1 - self.margin),
            capacity=capacity[state.step : -1],
            first_step=state.step,
            background=background,
        )
