"""How a receding horizon comes by each plan: a search under fixed weights, a point of the front, or more descent."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from controllers.baselines import Feedback
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.certificate import Certificate
from controllers.mpc.plan_search import FreeFlowSearch
from controllers.mpc.refining import DescentSearch, follow_up, search_kind
from controllers.mpc.rollouts import Rollout, roll_out
from controllers.mpc.settings import MPCSettings
from controllers.mpc.trade_off import TradeOff, front_by, mixed_flows
from controllers.planning.bottleneck import explain_unserved
from controllers.planning.convergence import SolverOptions
from controllers.planning.descent import Descent
from controllers.planning.errors import SolveFailed
from controllers.planning.nbi import Payoff
from controllers.planning.problem import Objective
from controllers.planning.solution import Flows, Plan

# Fewer unserved than this share are the geometric tail that no plan avoids.
_ALL_SERVED = 1e-4


class Strategy(Protocol):
    """Makes one episode's plans."""

    def plan(self, city: BelievedCity, deadline: float, *, is_shock: bool) -> tuple[Plan, Rollout | None]:
        """With its rollout, if it has one. A shock is an incident's start or end. It may raise `SolveFailed`."""


class Brief(NamedTuple):
    """What a strategy is given for an episode."""

    settings: MPCSettings
    options: SolverOptions
    certificate: Certificate
    note: Callable[[str], object]


class FixedWeights:
    """Each plan is that of one search of this `kind`, which starts from the last."""

    def __init__(self, kind: type[FreeFlowSearch], brief: Brief) -> None:
        self._kind, self._brief = kind, brief
        self._trade_off = TradeOff.parse(brief.settings.trade_off)
        self._last: list[FreeFlowSearch] = []

    def plan(self, city: BelievedCity, deadline: float, *, is_shock: bool) -> tuple[Plan, Rollout | None]:
        settings = self._brief.settings
        search, flows = self._search(city, deadline)
        plan, rollout = search.playable(flows, even_split=settings.even_split)
        if search.is_cut_short or not search.search.has_time(deadline):
            stop = f"the time limit of {settings.time_limit:g} s"
            if rollout is None or _is_rule_better(search, plan, rollout):
                raise SolveFailed(f"it reached {stop} too soon")
            self._brief.note(f"A search stopped at {stop}, with its best safe plan.")
        if not self._last and not settings.look_ahead_steps:
            self._explain_unserved(search, rollout or search.rollout_of(plan))
        self._last = [search]
        return plan, rollout

    def _search(self, city: BelievedCity, deadline: float) -> tuple[FreeFlowSearch, Flows]:
        (settings, options, certificate, _), weights = self._brief, self._trade_off.weights
        assert weights is not None
        search = self._kind(city, weights, options, settings.look_ahead_steps, self._last, deadline)
        search.solve(deadline)
        search.smooth(deadline, *certificate.prove(search, deadline))
        return search, search.flows

    def _explain_unserved(self, search: FreeFlowSearch, rollout: Rollout) -> None:
        unserved, objective, scenario = rollout.scores.unserved, search.objective, search.situation.scenario
        # Only a bound that is near the plan's cost proves that no other plan serves them.
        proved = objective.cost(rollout.scores) - search.search.bound < objective.unserved * unserved / 2
        if unserved > max(_ALL_SERVED * scenario.vehicles, 0.05) and proved:
            self._brief.note(explain_unserved(scenario, search.problem, search.search.solver.prices(), unserved))


class FrontPoint(FixedWeights):
    """Each plan mixes those of two searches, to lie at the chosen place on the Pareto front."""

    _payoff: Payoff | None = None

    def _search(self, city: BelievedCity, deadline: float) -> tuple[FreeFlowSearch, Flows]:
        settings = self._brief.settings
        front = front_by(self._kind, city, self._brief.options, deadline, settings.look_ahead_steps, self._last)
        if self._payoff is None or settings.update_payoff:
            self._payoff = front.payoff
        mix = self._trade_off.locate(front, self._payoff)
        return mix.nearer.solution, mixed_flows(mix)


class Descending(FixedWeights):
    """Once a descent has made a plan, each later one goes on from it."""

    _descended: tuple[BelievedCity, Descent] | None = None

    def plan(self, city: BelievedCity, deadline: float, *, is_shock: bool) -> tuple[Plan, Rollout | None]:
        if self._descended:
            self._descended = city, follow_up(city, *self._descended, is_shock=is_shock, deadline=deadline)
            return self._descended[1].plan(), None
        planned = super().plan(city, deadline, is_shock=is_shock)
        if isinstance(search := self._last[0], DescentSearch) and search.descent:
            self._descended = city, search.descent
        return planned


class AsRolledOut(NamedTuple):
    """Another strategy's plans with the admissions that the guard let through, so that they are safe without it."""

    strategy: Strategy

    def plan(self, city: BelievedCity, deadline: float, *, is_shock: bool) -> tuple[Plan, Rollout | None]:
        plan, rollout = self.strategy.plan(city, deadline, is_shock=is_shock)
        if rollout is None:
            return plan, None
        return dataclasses.replace(plan, admitted=rollout.admitted_by_step(len(city.scenario.pairs))), rollout


def strategy_for(kind: type[FreeFlowSearch], brief: Brief) -> Strategy:
    if TradeOff.parse(brief.settings.trade_off).weights is None:
        return FrontPoint(kind, brief)
    return (Descending if kind is DescentSearch and not brief.settings.look_ahead_steps else FixedWeights)(kind, brief)


def search_for(
    situation: BelievedCity,
    weights: Objective,
    effort: SolverOptions,
    *,
    relaxed: bool = False,
    look_ahead_steps: int | None = None,
    warm: Sequence[FreeFlowSearch] = (),
    deadline: float = math.inf,
) -> FreeFlowSearch:
    """What was released as `PlanSearch`."""
    return search_kind(situation.scenario, relaxed)(situation, weights, effort, look_ahead_steps, warm, deadline)


def _is_rule_better(search: FreeFlowSearch, plan: Plan, rollout: Rollout) -> bool:
    if not search.is_worth_comparing:
        return False
    by_rule = roll_out(search.situation, plan, Feedback(search.situation.scenario).control)
    return search.objective.cost(by_rule.scores) < search.objective.cost(rollout.scores)
