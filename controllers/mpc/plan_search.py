"""The search for a plan under fixed weights, by one of the linear programs."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import Rollout, roll_out
from controllers.mpc.tracking import Tracker
from controllers.planning.convergence import LPSearch, SolverOptions
from controllers.planning.errors import SolveFailed
from controllers.planning.footprint import Work, is_small
from controllers.planning.nbi import Point
from controllers.planning.problem import Objective, Problem
from controllers.planning.smoothing import smoothed
from controllers.planning.solution import Flows, Plan, as_announced, gates_for

# What a plan pays, in OTA weights, for holding a vehicle where it cannot avoid that.
# It is more than the one step of earliness that holding can save.
_HOLD_CHARGE = 2.0
# No rule of thumb is likely to beat a plan that is proved within this gap.
_ROUGH_GAP = 0.02
# Smoother departures may cost this share of the gap.
_SMOOTHING_SHARE = 0.5
# A later plan has more routes, and may take so many times as long to roll out.
_ROLLOUT_LEEWAY = 1.25
# On curves, the bound is solved to this share of the gap. More would not close what lies between the LP and the plant.
CURVED_SHARE = 0.7


def hold_charge_for(problem: Problem, objective: Objective) -> float:
    """Infinite, which makes the free-flow LP, wherever admissions alone can keep the city in free flow."""
    if problem.network.is_curved:
        return 0.0
    is_empty = problem.background is None and problem.due is None and not problem.vehicles.any()
    return math.inf if is_empty else _HOLD_CHARGE * objective.ota


class Candidate(NamedTuple):
    flows: Flows
    plan: Plan
    rehearsal: Rollout


class FreeFlowSearch:
    """Solves the free-flow LP, which the plant can follow, rolls its solutions out, and keeps the best.

    Each call takes up where the last one stopped. `warm` are earlier searches to start from.
    """

    work: ClassVar[Work] = "plan"

    def __init__(
        self,
        situation: BelievedCity,
        weights: Objective,
        effort: SolverOptions,
        look_ahead_steps: int | None = None,
        warm: Sequence[FreeFlowSearch] = (),
        deadline: float = math.inf,
    ) -> None:
        self.situation, self.effort = situation, effort
        self.problem = problem = situation.problem.truncated(look_ahead_steps or situation.problem.steps)
        self.objective = weights.serving_everybody(problem)
        starts = [other.search.solver for other in warm]
        if problem.network.fixed_routes:  # Our own solver has no rows for them.
            effort = dataclasses.replace(effort, solver="highs")
        self.search: LPSearch = LPSearch(problem, self.objective, self._hold_charge(), effort, starts, deadline)
        self.is_cut_short = False
        self._best: Candidate | None = None
        self._offer_seconds = 0.0

    def _hold_charge(self) -> float:
        return hold_charge_for(self.problem, self.objective)

    @property
    def best(self) -> Candidate:
        if self._best is None:
            self.offer(self.search.solver.flows())
        assert self._best is not None
        return self._best

    @property
    def cost(self) -> float:
        return math.inf if self._best is None else self.objective.cost(self._best.rehearsal.scores)

    @property
    def flows(self) -> Flows:
        """Those to play."""
        return self.best.flows

    @property
    def is_worth_comparing(self) -> bool:
        """Whether a rule of thumb may beat the best plan, and is quick to roll out."""
        return is_small(self.situation.scenario) and self.cost > (1 + _ROUGH_GAP) * self.search.bound

    def solve(self, deadline: float) -> None:
        self.improve(deadline, gap=self.effort.gap)

    def solve_for_bound(self, deadline: float, is_enough: Callable[[], bool] = lambda: False) -> None:
        """On curves a plan starts from a rough solution, and a certificate needs a better one."""
        self.search.press(deadline, CURVED_SHARE * self.effort.gap, is_enough)

    def corner(self, deadline: float, gap: float, tolerance: float) -> Point:
        """Its point of the Pareto front."""
        scores = self.improve(deadline, gap=gap, tolerance=tolerance).rehearsal.scores
        return Point(scores.ota, scores.ttt)

    def playable(self, flows: Flows, *, even_split: bool) -> tuple[Plan, Rollout | None]:
        """The plan for its own `flows`, or for a mix with another search's, and its rollout if it has one."""
        if flows is self.best.flows and (self.best.plan.expected or not even_split):
            return self.best[1:]
        plan = Plan.from_flows(self.problem, flows, even_split=even_split)
        return plan, self.rollout_of(plan)

    def rollout_of(self, plan: Plan, *, is_near_solution: bool = False) -> Rollout:
        """Near the LP's solution, a limit that has no price does not bind."""
        if plan.even_split:
            return roll_out(self.situation, plan, Tracker(self.situation, plan, is_the_model=True).control)
        if is_near_solution and not self.situation.scenario.days_differ:
            return roll_out(self.situation, plan, None, np.vstack(self.search.solver.prices()[:3]).max(axis=0) > 0)
        return roll_out(self.situation, plan)

    def offer(self, flows: Flows, plan: Plan | None = None, *, is_near_solution: bool = False) -> None:
        """Roll out these flows, or the plan that has them, and keep the best so far."""
        started = time.monotonic()
        plan = plan or Plan.from_flows(self.problem, flows)
        rollout = self.rollout_of(plan, is_near_solution=is_near_solution)
        if self.objective.cost(rollout.scores) < self.cost:
            self._best = Candidate(flows, plan, rollout)
        self._offer_seconds = max(self._offer_seconds, time.monotonic() - started)

    def _before(self, deadline: float, offers: float) -> float:
        """The time at which to stop, so that so many plans can still be rolled out by the `deadline`.

        The solver's start is rolled out first. That shows what a rollout takes, and beats the first few iterates.
        """
        if math.isfinite(deadline) and self._best is None:
            with contextlib.suppress(SolveFailed):
                self.offer(self.search.solver.flows())
        return deadline - offers * _ROLLOUT_LEEWAY * self._offer_seconds

    def improve(self, deadline: float, *, gap: float, tolerance: float = 0.0) -> Candidate:
        """Search until a rollout's cost is within a relative `gap`, or a `tolerance`, of the LP's bound."""
        search = self.search

        def enough() -> float:
            return max(gap * search.bound, tolerance)

        def distance() -> float:
            return self.cost - search.bound

        def done() -> bool:
            # Once the LP is solved well beyond the need, what is left lies between the LP and the plant.
            solved = search.solved_to(enough() / (1 if self.problem.background else 5))
            return distance() <= enough() or (solved and self._best is not None)

        def times_too_far() -> float:
            return (search.lp_error if search.lp_error > enough() else distance()) / max(enough(), 1e-30)

        end, is_offered = self._before(deadline, 1), self._best is not None
        self.is_cut_short |= is_offered and not done() and not search.has_time(end)
        for last in () if self.is_cut_short else search.rounds(end, done, times_too_far):
            # A rollout costs about a hundred iterations, so it waits until the LP is nearly solved.
            if (is_offered := last or search.lp_error <= enough()) and distance() > enough():
                self.offer(search.solver.flows(), is_near_solution=not search.is_out_of_time)
        if not done():
            self.is_cut_short |= search.is_out_of_time
            if not is_offered:
                self.offer(search.solver.flows())
            if self.is_worth_comparing:
                self.offer(as_announced(self.problem))
        return self.best

    def smooth(self, deadline: float, certified: Objective, bound: float) -> None:
        """Take smoother departures if they cost next to nothing, and leave the plan within the gap of the `bound`."""
        if self.is_cut_short or self.best.plan.expected or time.monotonic() >= self._before(deadline, 2):
            return
        scores, gap = self.best.rehearsal.scores, self.effort.gap
        spare = min(_SMOOTHING_SHARE * gap * certified.cost(scores), (1 + gap) * bound - certified.cost(scores))
        flows = smoothed(self.problem, self.best.flows, 0.9 * spare / max(certified.ota, 1e-9)) if spare > 0 else None
        if flows is not None:
            plan = Plan.from_flows(self.problem, flows)
            rollout = self.rollout_of(plan, is_near_solution=True)
            if all(goal.cost(rollout.scores) - goal.cost(scores) <= spare for goal in (certified, self.objective)):
                self._best = Candidate(flows, plan, rollout)


class P3Search(FreeFlowSearch):
    """Solves the paper's P3, which may hold vehicles still, and plays its solution as it stands."""

    work = "relaxed plan"
    _solution: Flows

    def _hold_charge(self) -> float:
        return 0.0

    @property
    def flows(self) -> Flows:
        return self._solution

    def solve(self, deadline: float) -> None:
        self.corner(deadline, self.effort.gap / 4, 0.0)

    def corner(self, deadline: float, gap: float, tolerance: float) -> Point:
        """Moved down onto its proven bound."""
        self.search.converge(deadline, gap=gap, tolerance=tolerance)
        self._solution, estimate = self.search.solver.flows(), self.search.solver.estimate()
        unproved = max(estimate.cost - self.search.bound, 0.0)
        if self.objective.ttt > 1:
            return Point(estimate.ota, max(estimate.ttt - unproved / self.objective.ttt, 0.0))
        return Point(max(estimate.ota - unproved, 0.0), estimate.ttt)

    def playable(self, flows: Flows, *, even_split: bool) -> tuple[Plan, Rollout | None]:
        plan = Plan.from_flows(self.problem, flows, even_split=even_split)
        gates = gates_for(self.problem, flows, plan) if self.problem.network.gate_count else None
        return dataclasses.replace(plan, gates=gates), None

    def smooth(self, deadline: float, certified: Objective, bound: float) -> None:
        """The paper does not."""
