"""The receding horizon: plan from the believed state, follow the plan, and plan again when there is reason to."""

from __future__ import annotations

import dataclasses
import time
import warnings
from functools import cached_property
from typing import Any, ClassVar

from controllers.baselines import Feedback
from controllers.estimation import Belief
from controllers.estimation.loop import EstimatorLoop
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.certificate import Certificate, missed_gap_messages
from controllers.mpc.plan_search import PlanSearch
from controllers.mpc.refining import follow_up
from controllers.mpc.replanning import ReplanRule, outlook_of
from controllers.mpc.settings import MPCSettings
from controllers.mpc.streets import OwnTiming, in_platoons, is_too_light
from controllers.mpc.tracking import Rehearsal, Tracker, rehearse
from controllers.mpc.trade_off import TradeOff, city_front, mixed_flows
from controllers.planning.bottleneck import explain_unserved
from controllers.planning.convergence import SolverOptions
from controllers.planning.descent import Descent
from controllers.planning.errors import PlanningWarning, SolveFailed
from controllers.planning.first_routes import first_crossings
from controllers.planning.footprint import Work, check_fits, footprint_of
from controllers.planning.nbi import Payoff
from controllers.planning.problem import COC
from controllers.planning.solution import Flows, Plan, as_announced
from controllers.planning.solver import Progress
from ota_gym import Control, RoutedControl, Scenario, load_scenario
from ota_gym.arrays import Floats32
from ota_gym.model.control import is_large, no_control

# Fewer unserved than this share are the geometric tail that no plan avoids.
_ALL_SERVED = 1e-4


class MPC:
    """Our controller. It plans the rest of the day, guards every step, and plans again when the day leaves the plan.

    `settings` are those of `MPCSettings`. `progress` is given a line of text now and then during a solve.
    """

    _relaxed: ClassVar[bool] = False
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, scenario: Scenario, *, progress: Progress | None = None, **settings: Any) -> None:
        self.scenario = load_scenario(scenario)
        self.settings = chosen = MPCSettings.named(self._defaults | settings)
        self._work: Work = "relaxed plan" if self._relaxed else "plan"
        check_fits(self.scenario, self._work)
        self._options = SolverOptions(chosen.solver, chosen.gap, chosen.time_limit, progress)
        self._trade_off = TradeOff.parse(chosen.trade_off)
        self._window_steps = chosen.window_for(costly=self._relaxed or self._trade_off.weights is None)
        self._loop = EstimatorLoop(self.scenario, chosen.estimator_source())
        self._begin_episode()

    def _begin_episode(self) -> None:
        self.certificate = Certificate(self.scenario, self.settings)
        # The paper's controller plans at the end of each window, and only then.
        every_window = self._relaxed or bool(self.settings.look_ahead_steps) or self.settings.update_payoff
        self._replanning = ReplanRule(self._window_steps, every_window=every_window, on_incidents=not self._relaxed)
        self._tracker: Tracker | None = None
        self._search: PlanSearch | None = None
        self._descended: tuple[BelievedCity, Descent] | None = None
        self._payoff: Payoff | None = None
        self._timing = OwnTiming(self.scenario)
        self._messages: list[str] = []
        self._solves = self._failed_solves = 0

    @property
    def plan(self) -> Plan | None:
        """The plan that is being followed."""
        return self._tracker.plan if self._tracker else None

    @cached_property
    def _fallback(self) -> Feedback:
        return Feedback(self.scenario)

    @cached_property
    def _least_seconds(self) -> float:
        return footprint_of(self.scenario, self._work).least_seconds

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        """The action for this step. It reads the measurement in `info`, and not the observation."""
        action = self._loop.action(self._decide(info))
        self.certificate.note_step(self._loop.measurement, action, is_exact=info.get("exact", True))
        return action

    def decide(self, info: dict[str, Any]) -> Control | RoutedControl:
        """`act` as a physical control, which in a large city lists only the routes in use."""
        control = self._decide(info)
        self._loop.note(control)
        self.certificate.note_step(self._loop.measurement, control, is_exact=info.get("exact", True))
        return control

    def _decide(self, info: dict[str, Any]) -> Control | RoutedControl:
        belief = self._loop.believe(info)
        if self._loop.is_new_episode and self.settings.replan:
            self._begin_episode()
        # The paper's controller and the open loop are played on streets as they stand.
        if "platoon" in info and self.settings.replan and not self._relaxed:
            return self._control_streets(belief, info["platoon"])
        return self._control(belief)

    def _control_streets(self, belief: Belief, platoon: int) -> Control | RoutedControl:
        belief = self._timing.offset(belief)
        if is_too_light(self.scenario) and self._trade_off.weights == COC:
            self._note("It gave no advice, since the calibration found that plans do not pay at this demand.")
            return no_control(self.scenario, self._loop.measurement)
        return in_platoons(self._control(belief), platoon)

    def summary(self) -> dict[str, Any]:
        """The episode just played: its `solves`, `failed_solves`, `settings` and `messages`, and its certificate.

        `lower_bound` and `gap` are for COC. They are left out under surprises, with sensors, and with a plant of
        your own.
        """
        proof = self.certificate.as_dict()
        return {
            "solves": self._solves,
            "failed_solves": self._failed_solves,
            "settings": self.settings.as_dict() | {"window_steps": self._window_steps},
            "messages": [*self._messages, *missed_gap_messages(proof, is_curved=self.scenario.network.is_curved)],
            **proof,
        }

    def _control(self, belief: Belief) -> Control | RoutedControl:
        if not self.settings.replan:
            if self._solves == 0:
                self._plan(BelievedCity.at_start(self.scenario, self.settings.margin))
        elif not self._is_on_plan(belief) and self._replanning.needs_plan(belief):
            city = BelievedCity.of(self.scenario, belief, self.settings.margin, self.settings.caution)
            if self._descended:
                self._follow_up(city, *self._descended, is_shock=self._replanning.is_shock(belief))
            else:
                self._plan(city)
        elif self._tracker is not None:
            self._tracker.believe(belief.day, belief.margin(self.settings.caution))
        if self._tracker is not None and belief.state.step < self._tracker.plan.end_step:
            return self._tracker.lean_control(belief.state)
        return self._fallback.control(belief.state)

    def _is_on_plan(self, belief: Belief) -> bool:
        """A quick way to see that no new plan is needed."""
        tracker = self._tracker
        if self._replanning.every_window or tracker is None or belief.day is not tracker.situation.day:
            return False
        return tracker.is_as_rehearsed(belief.state)

    def _plan(self, city: BelievedCity) -> None:
        self._solves += 1
        try:
            plan, rehearsal = self._solve(city)
        except SolveFailed as error:
            self._failed_solves += 1
            self._replanning.note_failure(Belief(city.state, city.day))
            instead = "the last good plan" if self._search else "the feedback rule"
            if self._search is None and is_large(self.scenario):
                # The feedback rule weighs every move of every pair in each step, which takes longer than any plan.
                instead, self._tracker = "no control's timing, through the guard", self._tracker or _stopgap(city)
            self._warn(f"A solve failed at step {city.state.step} ({error}); following {instead}.")
            return
        self._replanning.note_plan(
            Belief(city.state, city.day), rehearsal and (rehearsal.accumulation, rehearsal.admitted)
        )
        self._tracker = Tracker(city, plan, guarded=self.settings.guard, rehearsal=rehearsal)

    def _follow_up(self, city: BelievedCity, last_city: BelievedCity, last: Descent, *, is_shock: bool) -> None:
        """Once a descent has made a plan, each later one goes on from it."""
        self._solves += 1
        descent = follow_up(city, last_city, last, is_shock=is_shock, deadline=self._options.deadline())
        self._descended = city, descent
        plan = descent.plan()
        self._replanning.note_plan(Belief(city.state, city.day), outlook_of(city, plan))
        self._tracker = Tracker(city, plan, guarded=self.settings.guard)

    def _solve(self, city: BelievedCity) -> tuple[Plan, Rehearsal | None]:
        """The paper's controller does not rehearse its plans."""
        settings, deadline = self.settings, self._options.deadline()
        if is_large(self.scenario):
            if (least := self._least_seconds) > deadline - time.monotonic():
                raise SolveFailed(f"the time limit is less than the {least:.2g} s that the roughest plan takes")
            # A solve of P3 that is cut short has failed, and the stopgap needs time too.
            deadline -= least / 2 if self._relaxed else 0
        search, flows = self._find_flows(city, deadline)
        is_best = not self._relaxed and flows is search.best.flows
        if is_best and (search.descent or not settings.even_split):
            plan = search.best.plan
        else:
            plan = Plan.from_flows(search.problem, flows, even_split=settings.even_split)
        rehearsal = None if self._relaxed else search.best.rehearsal if is_best else rehearse(city, plan)
        if search.is_cut_short or not search.search.has_time(deadline):
            stop = f"the time limit of {settings.time_limit:g} s"
            if rehearsal is None or self._is_rule_better(search, plan, rehearsal):
                raise SolveFailed(f"it reached {stop} too soon")
            self._note(f"A search stopped at {stop}, with its best safe plan.")
        self._search = search
        if self._solves == 1 and not settings.look_ahead_steps:
            self._explain_unserved(search, rehearsal or rehearse(city, plan))
        if search.descent and self._trade_off.weights and not settings.look_ahead_steps:
            self._descended = city, search.descent
        return plan, rehearsal

    def _is_rule_better(self, search: PlanSearch, plan: Plan, rehearsal: Rehearsal) -> bool:
        if not search.is_worth_comparing:
            return False
        by_rule = rehearse(search.situation, plan, self._fallback.control).scores
        return search.objective.cost(by_rule) < search.objective.cost(rehearsal.scores)

    def _find_flows(self, city: BelievedCity, deadline: float) -> tuple[PlanSearch, Flows]:
        """The best flows for fixed weights, or else those at the chosen place on the Pareto front."""
        how: dict[str, Any] = {"relaxed": self._relaxed, "look_ahead_steps": self.settings.look_ahead_steps}
        how["warm"] = [self._search] if self._search else []
        if self._trade_off.weights is None:
            front = city_front(city, self._options, deadline, **how)
            if self._payoff is None or self.settings.update_payoff:
                self._payoff = front.payoff
            mix = self._trade_off.locate(front, self._payoff)
            return mix.nearer.solution, mixed_flows(mix)
        search = PlanSearch(city, self._trade_off.weights, self._options, deadline=deadline, **how)
        flows = search.solve(deadline)
        if not self.certificate.prove(search, deadline):
            search.smooth(deadline, search.objective, search.search.bound)
        return search, flows if self._relaxed else search.best.flows

    def _explain_unserved(self, search: PlanSearch, rehearsal: Rehearsal) -> None:
        unserved, objective, lp = rehearsal.scores.unserved, search.objective, search.search
        # Only a bound that is near the plan's cost proves that no other plan serves them.
        proved = objective.cost(rehearsal.scores) - lp.bound < objective.unserved * unserved / 2
        if unserved > max(_ALL_SERVED * self.scenario.vehicles, 0.05) and proved:
            self._note(explain_unserved(self.scenario, search.problem, lp.solver.prices(), unserved))

    def _note(self, message: str) -> None:
        if message not in self._messages:
            self._messages.append(message)

    def _warn(self, message: str) -> None:
        warnings.warn(message, PlanningWarning, stacklevel=5)
        if self._failed_solves == 1:
            self._note(message)


def _stopgap(city: BelievedCity) -> Tracker:
    flows = as_announced(city.problem, first_crossings(city.problem, seconds=0))
    return Tracker(city, Plan.from_flows(city.problem, flows), is_the_model=not city.scenario.days_differ)


class P3MPC(MPC):
    """The paper's section III-C: solve its linear program P3, apply `window_steps` of the solution, and repeat.

    The guard is ours. `guard=False, even_split=True, update_payoff=True` is the paper to the letter.
    """

    _relaxed = True


class OpenLoop(MPC):
    """The plan for the announced day, played with no feedback at all. It shows what feedback is worth."""

    _defaults: ClassVar[dict[str, Any]] = {"replan": False, "guard": False}

    def _solve(self, city: BelievedCity) -> tuple[Plan, Rehearsal | None]:
        plan, rehearsal = super()._solve(city)
        # What the guard let through in rehearsal, so that the plan is safe on the announced day.
        assert rehearsal is not None
        return dataclasses.replace(plan, admitted=rehearsal.admitted_by_step(len(self.scenario.pairs))), rehearsal
