"""Following a plan through the guard, step by step."""

from __future__ import annotations

import dataclasses
from functools import cached_property, partial
from typing import Any

import numpy as np

from controllers.estimation import AnnouncedForecast
from controllers.estimation.loop import EstimatorLoop, default_estimator
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import Rollout, guard_of
from controllers.planning.background import Background
from controllers.planning.guard import PredictiveGuard
from controllers.planning.playing import Schedule, admissions_at, repeat_rollout
from controllers.planning.solution import Plan
from ota_gym import Control, RoutedControl, Scenario, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.envs.actions import encode_valid
from ota_gym.model.control import check_control
from ota_gym.model.day import Day
from ota_gym.model.departures import due_vehicles
from ota_gym.model.state import STEP


class Tracker:
    """Turns a plan that was made in `situation` into each step's control.

    While the city repeats the plan's rollout, given as `rehearsal`, so does the guard, which then need not be asked.
    In a city that `is_the_model`, a large plan's guard decides several steps at once.
    """

    def __init__(
        self,
        situation: BelievedCity,
        plan: Plan,
        *,
        guarded: bool = True,
        rehearsal: Rollout | None = None,
        is_the_model: bool = False,
    ) -> None:
        self.situation, self.plan = situation, plan
        self.network = situation.scenario.network
        self._made_in, self._is_guarded, self._is_the_model = situation, guarded, is_the_model
        self._rollout = rehearsal if guarded else None
        self._compared: State | None = None
        self._last_replayed = plan.first_step
        self._due = np.empty(len(self.network.origin))
        self._dense = np.zeros(self.network.fastest_shares.shape)
        self._background: Background | None = None

    @cached_property
    def guard(self) -> PredictiveGuard:
        return guard_of(self._made_in, self.plan)

    @cached_property
    def _schedule(self) -> Schedule:
        city, stride_steps = self._made_in, self.guard.stride_steps if self._is_the_model else 1
        return Schedule.of(self.guard, stride_steps, city.state.admitted, city.guard_limits(self.plan.first_step))

    def believe(self, day: Day, safety: Floats | float = 0.0) -> None:
        """Keep the plan, but guard by a newer belief."""
        if day is not self.situation.day:
            self.situation, self._rollout = dataclasses.replace(self.situation, day=day, safety=safety), None
            self._schedule = Schedule(*self._schedule[:-4], *self.situation.guard_limits(self.plan.first_step))
            self._schedule.decided[:] = 0

    def control(self, state: State) -> Control:
        plan = self.plan
        control = Control(self._admissions(state), plan.shares_at(self.network, state.step), plan.gates_at(state.step))
        return check_control(self.situation.scenario, control) if self.plan.even_split else control

    def routed_control(self, state: State) -> Control | RoutedControl:
        """`control` for the plan's routes only, unless it splits evenly elsewhere."""
        plan = self.plan
        if plan.even_split:
            return self.control(state)
        shares = plan.shares[state.step - plan.first_step]
        return RoutedControl(self._admissions(state), plan.routes, shares, plan.gates_at(state.step))

    def is_as_rolled_out(self, state: State) -> bool:
        """Whether the city has repeated the rollout in each step so far, and the rollout goes on."""
        if state is not self._compared and not self._repeats(state.vector, self._dense[:0]):
            self._rollout = None
        self._compared = state
        return self._rollout is not None

    def replayed(self, state: Floats) -> Floats32 | None:
        """The action that repeats the rollout, if this later state of its episode is on it."""
        if self.plan.even_split or not self._repeats(state, self._dense) or state[STEP] <= self._last_replayed:
            return None
        self._last_replayed = state[STEP]
        control = Control(self._due, self._dense, self.plan.gates_at(int(state[STEP])))
        return encode_valid(self.network, self.situation.state.layout, state, control)

    def _repeats(self, state: Floats, dense: Floats) -> bool:
        if self._rollout is None:
            return False
        plan = self.plan
        past = *self._rollout[1:], self.network.critical, plan.first_step, plan.shares, plan.cells
        return repeat_rollout(self.situation.state.layout, state, *past, self._due, dense)

    def _admissions(self, state: State) -> Floats:
        if self.is_as_rolled_out(state):
            return self._due.copy()
        age, pairs, nodes = state.step - self.plan.first_step, len(self.network.origin), self.plan.routes[:2]
        if not self._is_guarded:
            return due_vehicles(self.plan.admitted[age] + self._made_in.state.admitted[:pairs], state.admitted[:pairs])
        guard, schedule, unsteered = self.guard.arrays, self._schedule, state.vehicles.copy()
        on_routes = np.append(np.zeros(pairs), unsteered[nodes])
        unsteered[nodes] = 0
        if not self._background and (self.situation.has_unadvised or unsteered.any()):
            self._background = Background.by_destination(self.network, len(schedule.traffic.crossing))
        if self._background:
            self._background.gather(state.by_pair(unsteered))
        row = admissions_at(self.network, guard, schedule, self._background, age, on_routes, state.admitted.copy())
        return schedule.due[row].copy()


class PlanFollower:
    """A controller that follows one plan for the whole announced day.

    Parameters
    ----------
    scenario
        The city that the plan was made for.
    plan
        From step 0, as `Plan.from_flows` makes it.
    guarded
        Whether to hold back the admissions that would overload a region or a boundary.
    """

    def __init__(self, scenario: Scenario, plan: Plan, *, guarded: bool = True) -> None:
        self.scenario = scenario
        self._tracker = Tracker(BelievedCity.at_start(scenario), plan, guarded=guarded)
        self._loop = EstimatorLoop(scenario, partial(default_estimator, forecast=AnnouncedForecast))

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        return self._loop.action(self._tracker.control(self._loop.believe(info).state))
