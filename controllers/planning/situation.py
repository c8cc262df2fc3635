"""From a state of the plant and a belief about the day, to a planning problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.planning.background import free_flow_traffic
from controllers.planning.problem import Problem
from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.days import Day, capacities
from ota_gym.plant import Plant
from ota_gym.scenario import Network


def announced_day(scenario: Scenario) -> Day:
    """The day on which nothing unplanned happens, and the announced share of drivers follows advice."""
    compliance = scenario.surprises.compliance
    shares = [1.0] if compliance == 1 else [compliance, 1 - compliance]
    return Day(np.repeat(shares, len(scenario.pairs)), scenario.network.critical.copy(), np.empty((0, 4)))


def _announced_ready(scenario: Scenario) -> Floats:
    return led_by_trip_time(scenario.network, scenario.network.cumulative_desired)


def led_by_trip_time(network: Network, cumulative: Floats) -> Floats:
    """[step, pair] cumulative arrivals, moved to the steps in which no control would send those vehicles."""
    ahead = np.minimum(np.arange(len(cumulative))[:, None] + network.lead, len(cumulative) - 1)
    return np.take_along_axis(cumulative, ahead, axis=0)


@dataclass(frozen=True, eq=False)
class Situation:
    """Plans keep each region under `1 − margin` of the critical accumulation that `day` gives it.

    The guard may use that room, to catch up with vehicles that it has had to hold back.
    """

    scenario: Scenario
    state: State
    day: Day
    margin: float = 0.0

    @staticmethod
    def at_start(scenario: Scenario, margin: float = 0.0) -> Situation:
        """An empty city on the announced day."""
        plant, day = Plant(scenario), announced_day(scenario)
        plant.reset(np.random.default_rng(0))
        state = plant.state()
        state.ready[:] = np.resize(_announced_ready(scenario)[0], state.layout.groups) * day.demand_share
        return Situation(scenario, state, day, margin)

    @property
    def is_the_whole_truth(self) -> bool:
        """Whether its problem is the episode's own, so that a bound on one is a bound on the other."""
        as_announced = all(map(np.array_equal, self.day, announced_day(self.scenario)))
        return self.state.step == 0 and self.margin == 0 and as_announced and not self.scenario.surprises.any

    def plant(self) -> Plant:
        """A private copy of the city, in this state and on this day."""
        plant = Plant(self.scenario)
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
        return _announced_ready(self.scenario) * self.day.demand_share[len(self.scenario.pairs) :]

    def unadvised_admissions(self, state: State, steps: int) -> Floats:
        """[step, pair] departures of the drivers who ignore advice, from `state` on."""
        admitted = state.admitted[len(self.scenario.pairs) :]
        leaving = np.maximum(self._unadvised_ready[state.step : state.step + steps] - admitted, 0)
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
