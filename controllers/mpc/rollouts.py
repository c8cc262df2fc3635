"""A rollout: what a plan does, through the guard, on the controller's own model."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllers.mpc.believed_city import BelievedCity
from controllers.planning.guard import PredictiveGuard
from controllers.planning.playing import Schedule, play_plan
from controllers.planning.solution import Plan
from ota_gym import Control, RoutedControl, Scores, State
from ota_gym.arrays import Bools, Floats
from ota_gym.model.departures import due_vehicles
from ota_gym.model.state import OTA, PEAK_LOAD

# A rollout that passes this load had more need of the guard than was thought.
_SAFE_LOAD = 1.0005


class Rollout(NamedTuple):
    """What a plan does on the believed day. Scores cover the plan's own steps, and its own drivers' TTT."""

    scores: Scores
    accumulation: Floats  # [step, region] at the start of each step, and after the last
    admitted: Floats  # [step, group] likewise

    def admitted_by_step(self, pairs: int) -> Floats:
        """[step, pair] what the guard let through, as a `Plan` holds it."""
        return self.admitted[1:, :pairs] - self.admitted[0, :pairs]


def guard_of(city: BelievedCity, plan: Plan) -> PredictiveGuard:
    """Only drivers who ignore advice can make gridlock certain, and not during an incident, which may end early."""
    return PredictiveGuard(city.scenario.network, plan, may_yield=city.has_unadvised and not len(city.day.incidents))


def roll_out(
    situation: BelievedCity,
    plan: Plan,
    rule: Callable[[State], Control | RoutedControl] | None = None,
    tight_steps: Bools | None = None,
) -> Rollout:
    """Play the plan through the guard or, for comparison, another `rule` over the same steps.

    The guard is first left out where it would see none of the `tight_steps`, outside which no limit is thought to bind.
    """
    network, start, steps = situation.scenario.network, situation.state, len(plan.admitted)
    accumulation, admitted = np.empty((steps + 1, len(network.jam))), np.tile(start.admitted, (steps + 1, 1))
    if rule:
        plant = situation.plant()
        state = State(plant.layout, plant.states[0])
        for step in range(steps):
            plant.step_control(rule(state))
            accumulation[step + 1], admitted[step + 1] = state.accumulation, state.admitted
        accumulation[0] = start.accumulation
        ota, on_road = state.vector[OTA] - start.vector[OTA], state.vehicles[:, : len(network.origin)].sum()
    else:
        guard = guard_of(situation, plan)
        schedule = Schedule.of(guard, guard.stride_steps, start.admitted, situation.guard_limits(start.step))
        if tight_steps is not None:
            schedule.calm_outside(tight_steps, guard.look_ahead_steps)
        ota, on_road = play_plan(situation.bare_problem, situation.unadvised, guard, schedule, accumulation, admitted)
    peak_load = max(start.vector[PEAK_LOAD], (accumulation[1:] / network.critical).max())
    if tight_steps is not None and peak_load > _SAFE_LOAD:
        return roll_out(situation, plan)
    problem = situation.problem.truncated(steps)
    unsteered = 0.0 if problem.background is None else problem.background.accumulation[1:].sum()
    at_home = (problem.waiting - (admitted[-1] - start.admitted)[: len(problem.waiting)]).sum()
    ttt = accumulation[1:].sum() - unsteered
    if network.given_departures:
        ready = situation.ready[start.step :][:steps] * start.by_pair(situation.day.demand_share)
        ota, ttt = 0.0, ttt + due_vehicles(ready, start.by_pair(admitted[1:])).sum()
    scores = Scores(*map(float, (ota, ttt, max(at_home + on_road, 0), peak_load)))
    return Rollout(scores, accumulation, admitted)
