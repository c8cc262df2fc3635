"""The receding horizon: plan from the plant's state, follow the plan, and plan again when there is reason to."""

from __future__ import annotations

import dataclasses
import time
import warnings
from typing import Any, ClassVar

import numpy as np

from controllers.baselines import Feedback
from controllers.bounds import lower_bound
from controllers.mpc_settings import Settings
from controllers.planner import Planner
from controllers.planning.bottleneck import explain_unserved
from controllers.planning.convergence import Effort
from controllers.planning.errors import PlanningWarning, SolveFailed
from controllers.planning.nbi import Payoff
from controllers.planning.plan import Plan
from controllers.planning.problem import COC, Objective
from controllers.planning.situation import Situation, announced_day
from controllers.planning.solver import Progress
from controllers.tracking import Rehearsal, Tracker, rehearse
from controllers.trade_off import TradeOff, city_front, mixed_flows
from ota_gym import Scenario, Scores, State, encode_action, load_scenario
from ota_gym.arrays import Floats32
from ota_gym.days import Day
from ota_gym.metrics import relative_gap

# The plant has left the plan when some region is this share of its critical accumulation from where it should be.
_OFF_PLAN = 0.1
# A belief has changed when some demand or capacity has moved by this share.
_NEW_BELIEF = 0.02
# Fewer unserved than this share are the geometric tail that no plan avoids.
_ALL_SERVED = 1e-4


class MPC:
    """Our controller. It plans in free flow, guards every step, and plans again only when the day leaves the plan.

    `settings` are those of `Settings`. `progress` is given a line of text now and then during a solve.
    """

    _relaxed: ClassVar[bool] = False
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, scenario: Scenario, *, progress: Progress | None = None, **settings: Any) -> None:
        self.scenario = load_scenario(scenario)
        self.settings = chosen = Settings.named(self._defaults | settings)
        self._effort = Effort(chosen.solver, chosen.gap, chosen.time_limit, progress)
        self._trade_off = TradeOff.parse(chosen.trade_off)
        self._window_steps = chosen.window_for(costly=self._relaxed or self._trade_off.weights is None)
        self._fallback = Feedback(self.scenario)
        self._begin_episode()

    def _begin_episode(self) -> None:
        self._forecast = self.settings.new_forecast(self.scenario)
        self._tracker: Tracker | None = None
        self._planner: Planner | None = None
        self._rehearsal: Rehearsal | None = None
        self._payoff: Payoff | None = None
        self._planned_in: Situation | None = None
        self._bounds: dict[Objective, float] = {}
        self._scores: Scores | None = None
        self._messages: list[str] = []
        self._solves = self._failed_solves = self._failures_in_a_row = 0
        self._last_step = -1

    @property
    def plan(self) -> Plan | None:
        """The plan that is being followed."""
        return self._tracker.plan if self._tracker else None

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        state = State.from_info(self.scenario, info)
        if not self.settings.replan:
            if self._planned_in is None:
                self._plan(Situation.at_start(self.scenario, self.settings.margin))
        else:
            if state.step <= self._last_step:
                self._begin_episode()
            day = self._forecast(state)
            if self._needs_plan(state, day):
                self._plan(Situation(self.scenario, state, day, self.settings.margin))
            elif self._tracker is not None:
                self._tracker.believe(day)
        self._last_step = state.step

        covered = self._tracker is not None and state.step < self._tracker.plan.end_step
        control = (self._tracker if self._tracker and covered else self._fallback).control(state)
        action = encode_action(self.scenario, state, control)
        if state.step == self.scenario.steps - 1 and not self.scenario.surprises.any:
            # No controller is shown the last step's outcome, but on a day without surprises it follows.
            plant = Situation(self.scenario, state, announced_day(self.scenario)).plant()
            plant.step_actions(action[None])
            self._scores = plant.scores()
        return action

    def _needs_plan(self, state: State, day: Day) -> bool:
        last, settings = self._planned_in, self.settings
        if last is None:
            return True
        age = state.step - last.state.step
        if self._failures_in_a_row:
            # What stopped the last solve will probably stop the next, so wait longer each time.
            return age >= self._window_steps * 4 ** (self._failures_in_a_row - 1)
        if age < self._window_steps:
            # An incident does not wait for the window's end. The paper's controller does.
            return not self._relaxed and _incidents_differ(day, last.day, state.step)
        rehearsal = self._rehearsal
        if self._relaxed or rehearsal is None or settings.look_ahead_steps or settings.update_payoff:
            return True
        astray = np.abs(state.accumulation - rehearsal.accumulation[age]) > _OFF_PLAN * day.critical
        behind = np.abs(state.admitted - rehearsal.admitted[age]).sum() > _OFF_PLAN * day.critical.mean()
        return bool(astray.any() or behind or _beliefs_differ(day, last.day, state.step))

    def _plan(self, situation: Situation) -> None:
        self._planned_in, self._rehearsal = situation, None
        self._solves += 1
        try:
            plan = self._solve(situation)
        except SolveFailed as error:
            self._failed_solves += 1
            self._failures_in_a_row += 1
            instead = "the last good plan" if self._tracker else "the feedback rule"
            self._warn(f"A solve failed at step {situation.state.step} ({error}); following {instead}.")
            return
        self._failures_in_a_row = 0
        self._tracker = Tracker(situation, plan, guarded=self.settings.guard)

    def _solve(self, situation: Situation) -> Plan:
        settings, effort, deadline = self.settings, self._effort, self._effort.deadline()
        options: dict[str, Any] = {"relaxed": self._relaxed, "look_ahead_steps": settings.look_ahead_steps}
        options["warm"] = [self._planner] if self._planner else []
        if self._trade_off.weights is None:
            front = city_front(situation, effort, deadline, **options)
            if self._payoff is None or settings.update_payoff:
                self._payoff = front.payoff
            mix = self._trade_off.locate(front, self._payoff)
            planner, flows = mix.nearer.solution, mixed_flows(mix)
        else:
            planner = Planner(situation, self._trade_off.weights, effort, **options)
            flows = planner.solve(deadline)
            if situation.is_the_whole_truth and not settings.look_ahead_steps:
                # With equal weights the certificate is for COC itself, which has no charge on the unserved.
                certified = COC if self._trade_off.weights == COC else planner.objective
                self._bounds[certified] = planner.certify(deadline, certified)
                flows = planner.solve(deadline)
        plan = Plan.from_flows(planner.problem, flows, even_split=settings.even_split)
        rehearsal = None
        if not self._relaxed:
            rehearsal = planner.best.rehearsal if flows is planner.best.flows else rehearse(situation, plan)
        self._planner = planner
        if time.monotonic() >= deadline:
            stop = f"the time limit of {settings.time_limit:g} s"
            by_rule = rehearse(situation, plan, Feedback(self.scenario).control).scores
            if rehearsal is None or planner.objective.cost(by_rule) < planner.objective.cost(rehearsal.scores):
                raise SolveFailed(f"it reached {stop} too soon")
            self._note(f"A search stopped at {stop}, with its best safe plan.")
        self._rehearsal = rehearsal
        if self._solves == 1 and not settings.look_ahead_steps:
            self._explain_unserved(planner, self._rehearsal or rehearse(situation, plan))
        return plan

    def _explain_unserved(self, planner: Planner, rehearsal: Rehearsal) -> None:
        unserved, search = rehearsal.scores.unserved, planner.search
        # Only a bound that is near the plan's cost proves that no other plan serves them.
        proved = planner.objective.cost(rehearsal.scores) - search.bound < planner.objective.unserved * unserved / 2
        if unserved > max(_ALL_SERVED * self.scenario.vehicles, 0.05) and proved:
            self._note(explain_unserved(self.scenario, planner.problem, search.solver.prices(), unserved))

    def _note(self, message: str) -> None:
        if message not in self._messages:
            self._messages.append(message)

    def _warn(self, message: str) -> None:
        warnings.warn(message, PlanningWarning, stacklevel=4)
        if self._failed_solves == 1:
            self._note(message)

    def summary(self) -> dict[str, Any]:
        """The episode just played. `lower_bound` and `gap` are for COC, and only for a day without surprises."""
        summary: dict[str, Any] = {
            "solves": self._solves,
            "failed_solves": self._failed_solves,
            "settings": self.settings.as_dict() | {"window_steps": self._window_steps},
            "messages": list(self._messages),
        }
        return summary if self._scores is None else summary | self._proof(self._scores)

    def _proof(self, scores: Scores) -> dict[str, Any]:
        """`objective_gap` is for what was minimised, which with unequal weights is not COC."""
        bounds, target = self._bounds, self.settings.gap
        if COC not in bounds:
            bounds[COC] = lower_bound(self.scenario, time_limit=self.settings.time_limit)
        proof: dict[str, Any] = {"lower_bound": bounds[COC], "gap": relative_gap(scores.coc, bounds[COC])}
        minimised = next(iter(bounds))
        if minimised == COC and self._trade_off.weights != COC:
            return proof
        gap = relative_gap(minimised.cost(scores), bounds[minimised])
        # The plant takes float32 actions, so it scores a hair off the rehearsal.
        met = gap is not None and gap <= target + 1e-5
        if not met:
            proved = "no bound was proved" if gap is None else f"it is proved within {gap:.3%} of the best possible"
            proof["messages"] = [*self._messages, f"The run missed its target gap of {100 * target:g}%: {proved}."]
        return proof | {"objective_gap": gap, "gap_target": target, "gap_met": met}


class P3MPC(MPC):
    """The paper's section III-C: solve P3 from the plant's state, apply `window_steps` of it, and repeat.

    The guard is ours. `guard=False, even_split=True, update_payoff=True` is the paper to the letter.
    """

    _relaxed = True


class OpenLoop(MPC):
    """The plan for the announced day, played with no feedback at all. It shows what feedback is worth."""

    _defaults: ClassVar[dict[str, Any]] = {"replan": False, "guard": False}

    def _solve(self, situation: Situation) -> Plan:
        plan = super()._solve(situation)
        # What the guard let through in rehearsal, so that the plan is safe on the announced day.
        assert self._rehearsal is not None
        admitted = self._rehearsal.admitted[1:, : len(self.scenario.pairs)]
        return dataclasses.replace(plan, admitted=np.vstack([admitted, admitted[-1:]]))


def _incidents_differ(day: Day, other: Day, step: int) -> bool:
    places = [{place for place, _, after, _ in part.incidents if after > step} for part in (day, other)]
    return places[0] != places[1]


def _beliefs_differ(day: Day, other: Day, step: int) -> bool:
    if day is other:
        return False
    pairs = zip(day[:2], other[:2], strict=True)
    return _incidents_differ(day, other, step) or not all(np.allclose(a, b, rtol=_NEW_BELIEF) for a, b in pairs)
