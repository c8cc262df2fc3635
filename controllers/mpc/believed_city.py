"""A controller's own model of the city, and the planning problem that follows from it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.estimation import Belief
from controllers.planning.background import free_flow_traffic
from controllers.planning.descent import Ceiling, Descent, Unadvised
from controllers.planning.problem import Objective, Problem, Traffic
from controllers.planning.reserves import recoverable_accumulations
from controllers.planning.solution import Plan
from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.envs.copies import RegionalCopies
from ota_gym.model.day import Day, announced_day, capacities, cumulative_demand
from ota_gym.model.departures import due_vehicles, led_by_trip_time

# What a vehicle pays for each step over a ceiling, in steps of cost. Without the reserve, gridlock is at stake.
_MARGIN_CHARGE, _RESERVE_CHARGE = 6.0, 25.0


@dataclass(frozen=True, eq=False)
class BelievedCity:
    """The regional model in a believed `state`, on a believed `day`. It is never the plant that is being steered.

    Plans keep each region under `1 − margin` of the critical accumulation that `day` gives it.

    The guard may use that room, to catch up with vehicles that it has had to hold back. Both leave the further
    share `safety[region]` free, for what is in doubt.
    """

    scenario: Scenario
    state: State
    day: Day
    margin: float = 0.0
    safety: Floats | float = 0.0

    @staticmethod
    def at_start(scenario: Scenario, margin: float = 0.0) -> BelievedCity:
        """On the announced day."""
        day = announced_day(scenario)
        return BelievedCity(scenario, State.at_start(scenario, day.demand_share), day, margin)

    @property
    def is_the_whole_truth(self) -> bool:
        """Whether its problem is the episode's own, so that a bound on one is a bound on the other."""
        if self.state.step > 0 or self.margin > 0 or np.any(self.safety) or self.scenario.surprises.any:
            return False
        start = BelievedCity.at_start(self.scenario)
        return all(map(np.array_equal, (self.state.vector, *self.day.parts), (start.state.vector, *start.day.parts)))

    @staticmethod
    def of(scenario: Scenario, belief: Belief, margin: float, caution: float) -> BelievedCity:
        """With a copy of the state, which an estimator may go on to change."""
        return BelievedCity(scenario, belief.state.copy(), belief.day, margin, belief.margin(caution))

    def plant(self) -> RegionalCopies:
        """A private run of the model from this state, on which rules are rolled out."""
        plant = RegionalCopies(self.scenario)
        plant.states[0] = self.state.vector
        plant.days = Day(*(np.array(part, dtype=np.float64)[None] for part in self.day.parts))
        return plant

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Critical accumulations [step, region] and boundary capacities [step, boundary].

        They cover the whole episode, and one more step for the state in which it ends.
        """
        critical, capacity = (np.vstack([part, part[-1:]]) for part in capacities(self.scenario, self.day))
        return critical, capacity

    @cached_property
    def ready(self) -> Floats:
        """[step, pair] cumulative departures under no control, of which each group has its share."""
        return led_by_trip_time(self.scenario.network, cumulative_demand(self.scenario.network, self.day))

    @property
    def due(self) -> Floats:
        """[step, pair] from now on, the cumulative departures of no control, less those who have left already."""
        pairs = len(self.scenario.pairs)
        return self.ready[self.state.step :] * self.day.demand_share[:pairs] - self.state.admitted[:pairs]

    @property
    def has_unadvised(self) -> bool:
        return self.state.layout.groups > len(self.scenario.pairs)

    def guard_limits(self, step: int) -> tuple[Floats, Floats, Floats, Floats]:
        """From `step` on, the cumulative departures of the unadvised if any, and `limits`; then the share to use."""
        others = self.day.demand_share[len(self.scenario.pairs) :]
        ready = self.ready[step:] * others if self.has_unadvised else np.empty((0, 0))
        return ready, self.limits[0][step:], self.limits[1][step:], np.ones(len(self.day.critical)) - self.safety

    @cached_property
    def bare_problem(self) -> Problem:
        """With no margin, and none of the drivers who ignore advice on the road."""
        state, network, pairs = self.state, self.scenario.network, len(self.scenario.pairs)
        desired = cumulative_demand(network, self.day)
        critical, capacity = self.limits
        return Problem(
            network=network,
            vehicles=state.vehicles[:, :pairs].copy(),
            waiting=np.maximum(desired[-1] * self.day.demand_share[:pairs] - state.admitted[:pairs], 0),
            owed=desired[state.step :] * state.by_pair(self.day.demand_share) - state.by_pair(state.arrived),
            critical=critical[state.step : -1],
            capacity=capacity[state.step : -1],
            first_step=state.step,
            scatter=self.day.scatter[state.step :] if self.day.scatter.size else None,
            due=due_vehicles(self.due, 0.0) if network.fixed_departures else None,
        )

    @cached_property
    def unadvised(self) -> Unadvised | None:
        if not self.has_unadvised:
            return None
        state, pairs = self.state, len(self.scenario.pairs)
        admitted = due_vehicles(self.guard_limits(state.step)[0], state.admitted[pairs:])
        return Unadvised(state.vehicles[:, pairs:].copy(), admitted, self.bare_problem.owed)

    @cached_property
    def ceiling(self) -> Ceiling:
        """The accumulations that a descent keeps under, from now on."""
        critical = self.bare_problem.critical
        safe = reserved = self._within_margins(critical)
        if self.unadvised is not None and self.scenario.surprises.incidents:
            inflow = self.scenario.network.leave_share * self._unadvised_in_free_flow[0].accumulation
            reserved = np.minimum(safe, recoverable_accumulations(self.scenario, self.state.step, critical, inflow))
        return Ceiling(reserved, np.where(reserved < safe, _RESERVE_CHARGE, _MARGIN_CHARGE))

    def _within_margins(self, critical: Floats) -> Floats:
        return critical * (1 - self.margin) * (1 - self.safety)

    @cached_property
    def _unadvised_in_free_flow(self) -> tuple[Traffic, Floats]:
        assert self.unadvised is not None
        admissions = np.diff(self.unadvised.admitted, axis=0, prepend=0)
        return free_flow_traffic(self.scenario.network, self.unadvised.vehicles, admissions)

    @cached_property
    def problem(self) -> Problem:
        """For the linear programs, which have the margins in their MFDs, and the other drivers in free flow."""
        problem = dataclasses.replace(self.bare_problem, critical=self._within_margins(self.bare_problem.critical))
        if self.unadvised is None:
            return problem
        background, arrivals = self._unadvised_in_free_flow
        return dataclasses.replace(problem, owed=problem.owed - np.cumsum(arrivals, axis=0), background=background)

    def descent(self, plan: Plan, objective: Objective, earlier: Descent | None = None) -> Descent:
        """From this plan, over its steps."""
        # A ceiling counts on the guard, which can do nothing about fixed departures.
        has_margin = self.margin > 0 or (self.scenario.days_differ and not self.scenario.network.fixed_departures)
        problem = self.bare_problem.truncated(len(plan.admitted))
        return Descent(problem, objective, plan, self.unadvised, self.ceiling if has_margin else None, earlier)
