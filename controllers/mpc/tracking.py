"""Following a plan through the guard, in the environment or in a rehearsal on the controller's own model."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controllers.estimation import AnnouncedForecast
from controllers.estimation.loop import EstimatorLoop, default_estimator
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.guard import PredictiveGuard
from controllers.planning.background import traffic_at_pace
from controllers.planning.solution import Plan
from ota_gym import Control, Scenario, Scores, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.model.day import Day
from ota_gym.model.state import OTA, TTT


class Tracker:
    """Turns a plan that was made in `situation` into each step's control. Whoever is held back is tried again."""

    def __init__(self, situation: BelievedCity, plan: Plan, *, guarded: bool = True) -> None:
        self.situation, self.plan = situation, plan
        self.network = situation.scenario.network
        # Only drivers who ignore advice can make gridlock certain, and not during an incident, which may end early.
        may_yield = situation.unadvised is not None and not len(situation.day.incidents)
        self.guard = PredictiveGuard(self.network, plan, may_yield=may_yield) if guarded else None
        self._pairs = len(self.network.origin)
        self._admitted_before = situation.state.admitted[: self._pairs]
        self._off_route = np.ones_like(self.network.steps_to_go)
        self._off_route[plan.routes.region, plan.routes.pair] = 0

    def believe(self, day: Day, safety: Floats | float = 0.0) -> None:
        """Keep the plan, but guard by a newer belief."""
        if day is not self.situation.day:
            self.situation = dataclasses.replace(self.situation, day=day, safety=safety)

    def control(self, state: State) -> Control:
        step, pairs = state.step, self._pairs
        planned = self.plan.admitted[step - self.plan.first_step] + self._admitted_before
        admissions = np.maximum(planned - state.admitted[:pairs], 0)
        if self.guard is not None and admissions.any():
            vehicles = state.vehicles
            unsteered = vehicles[:, :pairs] * self._off_route
            steps, background = self.guard.look_ahead_steps + 1, None
            pace = self.plan.expected and self.plan.expected.from_step(step - self.plan.first_step, steps)
            if state.layout.groups > pairs:
                leaving = self.situation.unadvised_admissions(state, steps)
                background, _ = traffic_at_pace(self.network, unsteered + vehicles[:, pairs:], leaving, pace)
            elif unsteered.any():
                background, _ = traffic_at_pace(self.network, unsteered, np.zeros((steps, pairs)), pace)
            critical, capacity = self.situation.limits
            admissions = self.guard.admit(
                step, vehicles, admissions, critical[step:], capacity[step:], background, self.situation.safety
            )
        return Control(admissions, self.plan.shares_at(self.network, step))


class Rehearsal(NamedTuple):
    """What a plan does on the believed day. Scores cover the plan's own steps, and its own drivers' TTT."""

    scores: Scores
    accumulation: Floats  # [step, region] at the start of each step
    admitted: Floats  # [step, group] likewise

    def admitted_by_step(self, pairs: int) -> Floats:
        """[step, pair] what the guard let through, as a `Plan` holds it."""
        admitted = self.admitted[:, :pairs] - self.admitted[0, :pairs]
        return np.vstack([admitted[1:], admitted[-1:]])


def rehearse(situation: BelievedCity, plan: Plan, rule: Callable[[State], Control] | None = None) -> Rehearsal:
    """Play the plan through the guard or, for comparison, another `rule` over the same steps."""
    plant, control = situation.plant(), rule or Tracker(situation, plan).control
    state = State(plant.layout, plant.states[0])
    problem = situation.problem.truncated(len(plan.admitted))
    pairs = len(problem.waiting)
    accumulation = np.empty((problem.steps, len(plant.network.jam)))
    admitted = np.empty((problem.steps, plant.layout.groups))
    for step in range(problem.steps):
        accumulation[step], admitted[step] = state.accumulation, state.admitted
        plant.step_control(control(state))
    start = situation.state
    unsteered = 0.0 if problem.background is None else problem.background.accumulation[1:].sum()
    served = (state.arrived - start.arrived)[:pairs].sum()
    scores = Scores(
        ota=float(state.vector[OTA] - start.vector[OTA]),
        ttt=float(state.vector[TTT] - start.vector[TTT] - unsteered),
        unserved=max(float(problem.waiting.sum() + problem.vehicles.sum() - served), 0.0),
        peak_load=plant.scores().peak_load,
    )
    return Rehearsal(scores, accumulation, admitted)


class PlanFollower:
    """A controller that follows one plan for the whole announced day, through the guard."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self.scenario = scenario
        self._tracker = Tracker(BelievedCity.at_start(scenario), plan)
        self._loop = EstimatorLoop(scenario, partial(default_estimator, forecast=AnnouncedForecast))

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        return self._loop.action(self._tracker.control(self._loop.believe(info).state))
