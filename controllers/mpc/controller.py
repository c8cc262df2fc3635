"""The receding horizon: plan from the believed state, follow the plan, and plan again when there is reason to."""

from __future__ import annotations

import time
import warnings
from functools import cached_property
from typing import Any, ClassVar

from controllers.baselines import Feedback
from controllers.estimation import Belief
from controllers.estimation.loop import EstimatorLoop
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.certificate import Certificate, missed_gap_messages
from controllers.mpc.first_run import load_kernels
from controllers.mpc.many_starts import ManyStarts
from controllers.mpc.plan_search import FreeFlowSearch, P3Search
from controllers.mpc.refining import DescentSearch, search_kind
from controllers.mpc.replanning import ReplanRule, outlook_of
from controllers.mpc.settings import MPCSettings
from controllers.mpc.strategies import AsRolledOut, Brief, Strategy, strategy_for
from controllers.mpc.streets import OwnTiming, in_platoons, is_too_light
from controllers.mpc.tracking import Tracker
from controllers.mpc.trade_off import TradeOff
from controllers.planning.convergence import SolverOptions
from controllers.planning.errors import PlanningWarning, SolveFailed
from controllers.planning.first_routes import first_crossings
from controllers.planning.footprint import check_fits, is_small, needs_many_starts
from controllers.planning.problem import COC
from controllers.planning.solution import Plan, as_announced
from controllers.planning.solver import Progress
from ota_gym import Control, RoutedControl, Scenario, load_scenario
from ota_gym.arrays import Floats32
from ota_gym.model.control import is_large, no_control


class MPC:
    """Model predictive control. It plans the rest of the day, guards every step, and plans again when the day strays.

    It is the receding horizon of Menelaou, Timotheou, Kolios and Panayiotou (section III-C), with plans of our own:
    from the free-flow linear program or, where traffic cannot all flow freely, from a gradient descent.

    Parameters
    ----------
    scenario
        The city, with what is announced of its day.
    progress
        Is given a line of text now and then during a solve.
    **settings
        The fields of `MPCSettings`.
    """

    _defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, scenario: Scenario, *, progress: Progress | None = None, **settings: Any) -> None:
        self.scenario = load_scenario(scenario)
        self.settings = chosen = MPCSettings.named(self._defaults | settings)
        self._footprint = check_fits(self.scenario, self._search_kind().work)
        self._is_large = is_large(self.scenario)
        self._options = SolverOptions(chosen.solver, chosen.gap, chosen.time_limit, progress)
        self._weights = TradeOff.parse(chosen.trade_off).weights
        self._loop = EstimatorLoop(self.scenario, chosen.estimator_source())
        self._begin_episode()
        load_kernels()

    def _search_kind(self) -> type[FreeFlowSearch]:
        return search_kind(self.scenario)

    def _new_strategy(self, brief: Brief) -> Strategy:
        strategy = strategy_for(self._search_kind(), brief)
        if needs_many_starts(self.scenario) and self._weights is not None:
            return ManyStarts(strategy, brief, self._weights)
        return strategy

    def _new_rule(self) -> ReplanRule:
        every_window = bool(self.settings.look_ahead_steps) or self.settings.update_payoff
        window_steps = self.settings.window_for(costly=self._weights is None)
        # Going on with a small city's descent is quick, and so worth it after less of a difference.
        is_quick = self._search_kind() is DescentSearch and is_small(self.scenario) and self._weights is not None
        return ReplanRule(window_steps, every_window=every_window, on_incidents=True, leeway=0.01 if is_quick else 0.1)

    def _begin_episode(self) -> None:
        self.certificate = Certificate(self.scenario, self.settings, self._options.progress)
        self._messages: dict[str, None] = {}
        self._strategy = self._new_strategy(
            Brief(self.settings, self._options, self.certificate, self._messages.setdefault)
        )
        self._replanning = self._new_rule()
        # Then no belief is needed for as long as the city repeats the rollout.
        is_own_belief = self.settings.estimator or callable(self.settings.forecast)
        self._is_foreseen = not (self.scenario.days_differ or is_own_belief or self._replanning.every_window)
        self._tracker: Tracker | None = None
        self._timing = OwnTiming(self.scenario)
        self._solves = self._failed_solves = 0

    @property
    def plan(self) -> Plan | None:
        """The plan that is being followed."""
        return self._tracker.plan if self._tracker else None

    @cached_property
    def _fallback(self) -> Feedback:
        return Feedback(self.scenario)

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        """The action for this step. It reads the measurement in `info`, and not the observation."""
        if (
            self._is_foreseen
            and self._tracker
            and "exact" not in info
            and (action := self._tracker.replayed(info["state"])) is not None
        ):
            self._loop.skip(info)
        else:
            action = self._loop.action(self._decide(info))
        self.certificate.note_step(self._loop.measurement, action, is_exact=info.get("exact", True))
        return action

    def decide(self, info: dict[str, Any]) -> Control | RoutedControl:
        """`act` as a physical control, which in a large city lists only the routes in use."""
        control = self._decide(info)
        self._loop.note(control)
        self.certificate.note_step(self._loop.measurement, control, is_exact=info.get("exact", True))
        return control

    def summary(self) -> dict[str, Any]:
        """The episode just played: its `solves`, `failed_solves`, `settings` and `messages`, and its certificate.

        `lower_bound` and `gap` are for COC. They are left out under surprises, with sensors, and with a plant of
        your own.
        """
        proof = self.certificate.as_dict()
        return {
            "solves": self._solves,
            "failed_solves": self._failed_solves,
            "settings": self.settings.as_dict() | {"window_steps": self._replanning.window_steps},
            "messages": [*self._messages, *missed_gap_messages(proof, is_curved=self.scenario.network.is_curved)],
            **proof,
        }

    def _decide(self, info: dict[str, Any]) -> Control | RoutedControl:
        belief = self._loop.believe(info)
        if self._loop.is_new_episode and self.settings.replan:
            self._begin_episode()
        if "platoon" in info and self.settings.replan:
            return self._control_streets(belief, info["platoon"])
        return self._control(belief)

    def _control_streets(self, belief: Belief, platoon: int) -> Control | RoutedControl:
        belief = self._timing.offset(belief)
        if is_too_light(self.scenario) and self._weights == COC:
            self._messages.setdefault(
                "It gave no advice, since the calibration found that plans do not pay at this demand."
            )
            return no_control(self.scenario, self._loop.measurement)
        return in_platoons(self._control(belief), platoon)

    def _control(self, belief: Belief) -> Control | RoutedControl:
        settings, state = self.settings, belief.state
        if not settings.replan:
            if self._solves == 0:
                self._plan(BelievedCity.at_start(self.scenario, settings.margin))
        elif not self._is_on_plan(belief) and self._replanning.needs_plan(belief):
            self._plan(BelievedCity.of(self.scenario, belief, settings.margin, settings.caution))
        elif self._tracker is not None:
            self._tracker.believe(belief.day, belief.margin(settings.caution))
        if self._tracker is None or state.step >= self._tracker.plan.end_step:
            return self._fallback.control(state)
        return self._tracker.routed_control(state) if self._is_large else self._tracker.control(state)

    def _is_on_plan(self, belief: Belief) -> bool:
        """A quick way to see that no new plan is needed."""
        tracker = self._tracker
        if self._replanning.every_window or tracker is None or belief.day is not tracker.situation.day:
            return False
        return tracker.is_as_rolled_out(belief.state)

    def _plan(self, city: BelievedCity) -> None:
        belief = Belief(city.state, city.day)
        self._solves += 1
        try:
            plan, rollout = self._strategy.plan(city, self._deadline(), is_shock=self._replanning.is_shock(belief))
        except SolveFailed as error:
            self._replanning.note_failure(belief)
            self._do_without_plan(city, error)
        else:
            self._replanning.note_plan(belief, rollout[1:] if rollout else outlook_of(city, plan))
            self._tracker = Tracker(city, plan, guarded=self.settings.guard, rehearsal=rollout)

    def _deadline(self) -> float:
        deadline, least = self._options.deadline(), self._footprint.least_seconds
        if self._is_large and self._solves == self._failed_solves + 1 and least > deadline - time.monotonic():
            raise SolveFailed(f"the time limit is less than the {least:.2g} s that the roughest plan takes")
        return deadline

    def _do_without_plan(self, city: BelievedCity, error: SolveFailed) -> None:
        self._failed_solves += 1
        instead = "the last good plan" if self._solves > self._failed_solves else "the feedback rule"
        if self._solves == self._failed_solves and self._is_large:
            # The feedback rule weighs every move of every pair in each step, which takes longer than any plan.
            instead = "no control's timing, through the guard"
            self._tracker = self._tracker or _stopgap(city)
        message = f"A solve failed at step {city.state.step} ({error}); following {instead}."
        warnings.warn(message, PlanningWarning, stacklevel=6)
        if self._failed_solves == 1:
            self._messages.setdefault(message)


def _stopgap(city: BelievedCity) -> Tracker:
    flows = as_announced(city.problem, first_crossings(city.problem, seconds=0))
    return Tracker(city, Plan.from_flows(city.problem, flows), is_the_model=not city.scenario.days_differ)


class P3MPC(MPC):
    """The paper's section III-C: solve its linear program P3, apply `window_steps` of the solution, and repeat.

    Its parameters are those of `MPC`. The guard is ours: `guard=False, even_split=True, update_payoff=True` is the
    paper to the letter.
    """

    def _search_kind(self) -> type[FreeFlowSearch]:
        return P3Search

    def _new_strategy(self, brief: Brief) -> Strategy:
        return strategy_for(P3Search, brief)

    def _new_rule(self) -> ReplanRule:
        return ReplanRule(self.settings.window_for(costly=True), every_window=True, on_incidents=False)

    def _control_streets(self, belief: Belief, platoon: int) -> Control | RoutedControl:
        return self._control(belief)

    def _deadline(self) -> float:
        """A solve of P3 that is cut short has failed, and the stopgap needs time too."""
        return super()._deadline() - self._is_large * self._footprint.least_seconds / 2


class OpenLoop(MPC):
    """The plan for the announced day, played with no feedback at all. It shows what feedback is worth.

    Its parameters are those of `MPC`, with `replan` and `guard` off.
    """

    _defaults: ClassVar[dict[str, Any]] = {"replan": False, "guard": False}

    def _new_strategy(self, brief: Brief) -> Strategy:
        return AsRolledOut(super()._new_strategy(brief))
