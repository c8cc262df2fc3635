"""The receding horizon: plan from the plant's state, follow the plan, and plan again when there is reason to."""

from __future__ import annotations

import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from controllers.baselines import Feedback
from controllers.bounds import lower_bound
from controllers.forecast import FORECASTS, Forecast
from controllers.planner import Planner
from controllers.planning.bottleneck import explain_unserved
from controllers.planning.convergence import Effort
from controllers.planning.errors import PlanningWarning, SolveFailed
from controllers.planning.nbi import Payoff
from controllers.planning.plan import Plan
from controllers.planning.problem import Objective
from controllers.planning.situation import Situation, announced_day
from controllers.planning.solver import Progress
from controllers.tracking import Rehearsal, Tracker, rehearse
from controllers.trade_off import TradeOff, city_front, mixed_flows
from ota_gym import InputError, Scenario, Scores, State, encode_action, load_scenario
from ota_gym.arrays import Floats32
from ota_gym.days import Day

# The plant has left the plan when some region is this share of its critical accumulation from where it should be.
_OFF_PLAN = 0.05
# A belief has changed when some demand or capacity has moved by this share.
_NEW_BELIEF = 0.01
# Fewer unserved than this share are the geometric tail that no plan avoids.
_ALL_SERVED = 1e-4


@dataclasses.dataclass(frozen=True)
class Settings:
    """What `MPC` and `P3MPC` take as keyword arguments.

    gap               Stop when the plan is proved to be within this share of the best possible.
    time_limit        Seconds for each plan. A search that is cut short still gives a safe plan.
    solver            "structured" or "highs".
    trade_off         "equal", "nash", "beta=0.3", "max_ota=...", "max_ttt=...", or the OTA and TTT weights.
    update_payoff     Find the anchors again from the plant's state in each window, as the paper does.
    window_steps      The paper's M.
    look_ahead_steps  How far each plan looks. By default, to the end of the horizon.
    forecast          "learning", "announced", or a `Forecast` class of your own.
    margin            The share of critical accumulation that plans leave free. By default it suits the surprises.
    guard             Hold back admissions that would overload a region or a boundary.
    even_split        Split evenly where no flow was planned (Eq. 37), and not by the fastest route.
    replan            False follows one plan, made for the announced day, from any state.
    """

    gap: float = Effort.gap
    time_limit: float | None = None
    solver: str = Effort.solver
    trade_off: str | Sequence[float] | float = "equal"
    update_payoff: bool = False
    window_steps: int = 10
    look_ahead_steps: int | None = None
    forecast: str | Callable[[Scenario], Forecast] = "learning"
    margin: float | None = None
    guard: bool = True
    even_split: bool = False
    replan: bool = True

    def __post_init__(self) -> None:
        window, ahead = self.window_steps, self.look_ahead_steps
        if not isinstance(window, int) or window < 1:
            raise InputError(f"window_steps is {window!r}; give a whole number from 1 up")
        if ahead is not None and (not isinstance(ahead, int) or ahead < window or not self.replan):
            raise InputError(
                f"look_ahead_steps is {ahead!r}; give a whole number from {window} (window_steps) up, with replan on"
            )
        if self.margin is not None and not (isinstance(self.margin, int | float) and 0 <= self.margin < 1):
            raise InputError(f"margin is {self.margin!r}; give a share from 0 to under 1")
        if not callable(self.forecast) and self.forecast not in FORECASTS:
            raise InputError(f"forecast is {self.forecast!r}; give one of {', '.join(FORECASTS)}")
        for name in ("update_payoff", "guard", "even_split", "replan"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}; give true or false")


def suitable_margin(scenario: Scenario) -> float:
    """Room for the drivers whom the guard cannot hold back from a region whose capacity is in doubt."""
    surprises = scenario.surprises
    return (1 - surprises.compliance) * surprises.capacity_variation


class MPC:
    """Our controller. It plans in free flow, guards every step, and plans again only when the day leaves the plan.

    `settings` are those of `Settings`. `progress` is given a line of text now and then during a solve.
    """

    _relaxed: ClassVar[bool] = False
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, scenario: Scenario, *, progress: Progress | None = None, **settings: Any) -> None:
        known = [field.name for field in dataclasses.fields(Settings)]
        for name in settings.keys() - known:
            raise InputError(f"there is no setting {name!r}; the settings are {', '.join(known)}")
        self.scenario = load_scenario(scenario)
        self.settings = chosen = Settings(**(self._defaults | settings))
        self._effort = Effort(chosen.solver, chosen.gap, chosen.time_limit, progress)
        self._trade_off = TradeOff.parse(chosen.trade_off)
        self._margin = suitable_margin(self.scenario) if chosen.margin is None else chosen.margin
        self._fallback = Feedback(self.scenario)
        self._begin_episode()

    def _begin_episode(self) -> None:
        forecast = self.settings.forecast
        self._forecast = (FORECASTS[forecast] if isinstance(forecast, str) else forecast)(self.scenario)
        self._tracker: Tracker | None = None
        self._planner: Planner | None = None
        self._rehearsal: Rehearsal | None = None
        self._payoff: Payoff | None = None
        self._planned_in: Situation | None = None
        self._certificate: tuple[Objective, float] | None = None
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
                self._plan(Situation.at_start(self.scenario, self._margin))
        else:
            if state.step <= self._last_step:
                self._begin_episode()
            day = self._forecast(state)
            if self._needs_plan(state, day):
                self._plan(Situation(self.scenario, state, day, self._margin))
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
            return age >= settings.window_steps * 2 ** (self._failures_in_a_row - 1)
        if age < settings.window_steps:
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
            if situation.state.step == 0 and not self.scenario.surprises.any and not settings.look_ahead_steps:
                # With equal weights the certificate is for COC itself, which has no charge on the unserved.
                certified = Objective() if self._trade_off.weights == Objective() else planner.objective
                self._certificate = certified, planner.certify(deadline, certified)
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
        settings = dataclasses.asdict(dataclasses.replace(self.settings, forecast="learning"))
        settings |= {"forecast": getattr(self.settings.forecast, "__name__", self.settings.forecast)}
        summary: dict[str, Any] = {
            "solves": self._solves,
            "failed_solves": self._failed_solves,
            "settings": settings | {"margin": self._margin},
            "messages": list(self._messages),
        }
        if self._scores is None:
            return summary
        certified, bound = self._certificate or (None, math.nan)
        coc_bound = (
            bound if certified == Objective() else lower_bound(self.scenario, time_limit=self.settings.time_limit)
        )
        summary |= {"lower_bound": coc_bound, "gap": _gap(self._scores.coc, coc_bound)}
        if certified is None and self._trade_off.weights == Objective():
            certified, bound = Objective(), coc_bound
        if certified is not None:
            gap = _gap(certified.cost(self._scores), bound)
            # The plant takes float32 actions, so it scores a hair off the rehearsal.
            met = gap is not None and gap <= self.settings.gap + 1e-5
            summary |= {"objective_gap": gap, "gap_target": self.settings.gap, "gap_met": met}
            if not met:
                proved = "no bound was proved" if gap is None else f"it is proved within {gap:.2%} of the best possible"
                summary["messages"].append(f"The run missed its target gap of {self.settings.gap:.2%}: {proved}.")
        return summary


class P3MPC(MPC):
    """The paper's section III-C: solve P3 from the plant's state, apply `window_steps` of it, and repeat.

    The guard is ours. `guard=False, even_split=True, update_payoff=True` is the paper to the letter.
    """

    _relaxed = True
    _defaults: ClassVar[dict[str, Any]] = {"window_steps": 40, "margin": 0.0}


class OpenLoop(MPC):
    """The plan for the announced day, played with no feedback at all. It shows what feedback is worth."""

    _defaults: ClassVar[dict[str, Any]] = {"replan": False, "guard": False, "margin": 0.0}

    def _solve(self, situation: Situation) -> Plan:
        plan = super()._solve(situation)
        # What the guard let through in rehearsal, so that the plan is safe on the announced day.
        assert self._rehearsal is not None
        admitted = self._rehearsal.admitted[1:, : len(self.scenario.pairs)]
        return dataclasses.replace(plan, admitted=np.vstack([admitted, admitted[-1:]]))


def _gap(cost: float, bound: float) -> float | None:
    return (cost - bound) / bound if bound > 0 else None


def _incidents_differ(day: Day, other: Day, step: int) -> bool:
    places = [{place for place, _, after, _ in part.incidents if after > step} for part in (day, other)]
    return places[0] != places[1]


def _beliefs_differ(day: Day, other: Day, step: int) -> bool:
    if day is other:
        return False
    pairs = zip(day[:2], other[:2], strict=True)
    return _incidents_differ(day, other, step) or not all(np.allclose(a, b, rtol=_NEW_BELIEF) for a, b in pairs)
