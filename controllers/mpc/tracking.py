"""Following a plan through the guard, in the environment or in a rehearsal on the controller's own model."""

from __future__ import annotations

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
from controllers.planning.problem import Traffic
from controllers.planning.solution import Plan
from ota_gym import Control, RoutedControl, Scenario, Scores, State
from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.model.control import is_large
from ota_gym.model.day import Day
from ota_gym.model.state import OTA, TTT

# The city is where it was rehearsed to be, if no region is further off than this share of its critical accumulation.
_AS_REHEARSED = 2e-6
# A share of a step's admissions.
_NO_BACKLOG = 0.01
# A rehearsal that passes this load had more need of the guard than was thought.
_SAFE_LOAD = 1.0005


class Tracker:
    """Turns a plan that was made in `situation` into each step's control. Whoever is held back is tried again.

    While the city repeats the plan's `rehearsal`, so does the guard, which then need not be asked. In a city that
    `is_the_model`, a large plan's guard decides several steps at once. The guard is not asked either while it
    would see none of the plan's `tight_steps`, and nobody has been held back.
    """

    def __init__(
        self,
        situation: BelievedCity,
        plan: Plan,
        *,
        guarded: bool = True,
        rehearsal: Rehearsal | None = None,
        is_the_model: bool = False,
        tight_steps: Bools | None = None,
    ) -> None:
        self.situation, self.plan = situation, plan
        self.network = situation.scenario.network
        # Only drivers who ignore advice can make gridlock certain, and not during an incident, which may end early.
        may_yield = situation.unadvised is not None and not len(situation.day.incidents)
        self.guard = PredictiveGuard(self.network, plan, may_yield=may_yield) if guarded else None
        self.stride_steps = self.guard.stride_steps if self.guard and is_the_model else 1
        self._pairs = len(self.network.origin)
        self._admitted_before = situation.state.admitted[: self._pairs]
        self._rehearsal = rehearsal if guarded else None
        self._compared: State | None = None
        self._leeway = _AS_REHEARSED * self.network.critical
        self._is_routed = is_large(situation.scenario) and not plan.even_split
        self._decided: dict[int, Floats] = {}
        self._tight_steps = tight_steps

    def believe(self, day: Day, safety: Floats | float = 0.0) -> None:
        """Keep the plan, but guard by a newer belief."""
        if day is not self.situation.day:
            self.situation = dataclasses.replace(self.situation, day=day, safety=safety)
            self._rehearsal, self._decided = None, {}

    def control(self, state: State) -> Control:
        return Control(self._admissions(state), self.plan.shares_at(self.network, state.step))

    def lean_control(self, state: State) -> Control | RoutedControl:
        """`control`, but in a large city for the plan's routes only."""
        if not self._is_routed:
            return self.control(state)
        plan = self.plan
        return RoutedControl(self._admissions(state), plan.routes, plan.shares[state.step - plan.first_step])

    def is_as_rehearsed(self, state: State) -> bool:
        """Whether the city has repeated the rehearsal in each step so far, and the rehearsal goes on."""
        if self._rehearsal is not None and state is not self._compared:
            age, crowds = state.step - self.plan.first_step, self._rehearsal.accumulation
            if age + 1 >= len(crowds) or np.count_nonzero(abs(state.accumulation - crowds[age]) > self._leeway):
                self._rehearsal = None
            self._compared = state
        return self._rehearsal is not None

    def _admissions(self, state: State) -> Floats:
        step, admitted = state.step, state.admitted[: self._pairs]
        age = step - self.plan.first_step
        if self.is_as_rehearsed(state) and self._rehearsal is not None:
            return np.maximum(self._rehearsal.admitted[age + 1, : self._pairs] - admitted, 0)
        if step in self._decided:
            return self._decided.pop(step)
        due = np.maximum(self.plan.admitted[age : age + self.stride_steps] + self._admitted_before - admitted, 0)
        if self.guard is None or not due.any():
            return due[0]
        backlog = np.maximum(self.plan.admitted[age - 1] + self._admitted_before - admitted, 0) if age else 0 * admitted
        is_calm = self._tight_steps is not None and not self._tight_steps[age:][: self.guard.look_ahead_steps].any()
        if is_calm and backlog.sum() <= _NO_BACKLOG * due[0].sum():
            return due[0]
        if len(due) > 1:
            # Those who were held back go bit by bit, since a bunch of them would be held back again.
            due = np.maximum(np.diff(due - backlog, axis=0, prepend=0), 0) + backlog / len(due)
        critical, capacity = self.situation.limits
        background = self._unsteered(state, self.guard.look_ahead_steps + len(due))
        allowed = self.guard.admit(
            step, state.vehicles, due, critical[step:], capacity[step:], background, self.situation.safety
        )
        self._decided = dict(enumerate(allowed[1:], start=step + 1))
        return allowed[0]

    def _unsteered(self, state: State, steps: int) -> Traffic | None:
        """The traffic of those who ignore advice, or have strayed from the plan's routes."""
        plan, pairs, vehicles = self.plan, self._pairs, state.vehicles
        nodes = plan.routes.region, plan.routes.pair
        if state.layout.groups == pairs and np.count_nonzero(vehicles[nodes] != 0) == np.count_nonzero(vehicles != 0):
            return None
        unsteered, leaving = vehicles[:, :pairs].copy(), np.zeros((steps, pairs))
        unsteered[nodes] = 0
        if state.layout.groups > pairs:
            unsteered, leaving = unsteered + vehicles[:, pairs:], self.situation.unadvised_admissions(state, steps)
        pace = plan.expected and plan.expected.from_step(state.step - plan.first_step, steps)
        return traffic_at_pace(self.network, unsteered, leaving, pace)[0]


class Rehearsal(NamedTuple):
    """What a plan does on the believed day. Scores cover the plan's own steps, and its own drivers' TTT."""

    scores: Scores
    accumulation: Floats  # [step, region] at the start of each step
    admitted: Floats  # [step, group] likewise

    def admitted_by_step(self, pairs: int) -> Floats:
        """[step, pair] what the guard let through, as a `Plan` holds it."""
        admitted = self.admitted[:, :pairs] - self.admitted[0, :pairs]
        return np.vstack([admitted[1:], admitted[-1:]])


def rehearse(
    situation: BelievedCity, plan: Plan, rule: Callable[[State], Control | RoutedControl] | None = None
) -> Rehearsal:
    """Play the plan through the guard or, for comparison, another `rule` over the same steps."""
    plant, control = situation.plant(), rule or Tracker(situation, plan, is_the_model=True).lean_control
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


def rehearse_quickly(situation: BelievedCity, plan: Plan, tight_steps: Bools) -> Rehearsal:
    """`rehearse`, for a plan that is thought to near no limit outside its `tight_steps`."""
    if not (situation.needs_descent or situation.scenario.days_differ):
        tracker = Tracker(situation, plan, is_the_model=True, tight_steps=tight_steps)
        rehearsal = rehearse(situation, plan, tracker.lean_control)
        if rehearsal.scores.peak_load <= _SAFE_LOAD:
            return rehearsal
    return rehearse(situation, plan)


class PlanFollower:
    """A controller that follows one plan for the whole announced day, through the guard."""

    def __init__(self, scenario: Scenario, plan: Plan, *, guarded: bool = True) -> None:
        self.scenario = scenario
        self._tracker = Tracker(BelievedCity.at_start(scenario), plan, guarded=guarded)
        self._loop = EstimatorLoop(scenario, partial(default_estimator, forecast=AnnouncedForecast))

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        return self._loop.action(self._tracker.control(self._loop.believe(info).state))
