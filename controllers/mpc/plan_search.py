"""The search for a plan: solve the linear program a little further, rehearse the result, and keep the best."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.refining import refine
from controllers.mpc.tracking import Rehearsal, rehearse, rehearse_quickly
from controllers.planning.convergence import LPSearch, SolverOptions
from controllers.planning.descent import Descent
from controllers.planning.dual import price_bound
from controllers.planning.errors import SolveFailed
from controllers.planning.problem import Objective
from controllers.planning.smoothing import smoothed
from controllers.planning.solution import Flows, Plan, as_announced

# What a plan pays, in OTA weights, for holding a vehicle where it cannot avoid that.
# It is more than the one step of earliness that holding can save.
_HOLD_CHARGE = 2.0
# A descent needs no more of the linear program than its routes and a rough timing.
_START_GAP = 0.02
# Its bound is solved to this share of the gap that is asked for. More would not close what lies between LP and plant.
_BOUND_SHARE = 0.7
# A plan that the bound does not yet prove is solved to these shares of the gap in turn.
_PRESSING_SHARES = (0.85, 0.5, 0.15)
# No rule of thumb is likely to beat a plan that is proved within this gap.
_ROUGH_GAP = 0.02
# Smoother departures may cost this share of the gap.
_SMOOTHING_SHARE = 0.5
# A later plan has more routes, and may take so many times as long to rehearse.
_REHEARSAL_LEEWAY = 1.25
# Setting up a descent and rehearsing its plan take as long as so many rehearsals, or more with all detours.
_DESCENT_OFFERS = (3, 6)


class Candidate(NamedTuple):
    flows: Flows
    plan: Plan
    rehearsal: Rehearsal


class PlanSearch:
    """Searches for the best plan in one situation. Each call takes up where the last one stopped.

    It plans in free flow, so that the plant can follow. Where that is not enough, it takes the linear program's
    solution as the start of a `descent`. With `relaxed` it solves P3 itself, as the paper does.
    """

    def __init__(
        self,
        situation: BelievedCity,
        weights: Objective,
        effort: SolverOptions,
        *,
        relaxed: bool = False,
        look_ahead_steps: int | None = None,
        warm: Sequence[PlanSearch] = (),
        deadline: float = math.inf,
    ) -> None:
        self.situation, self.effort, self.relaxed = situation, effort, relaxed
        self.problem = problem = situation.problem.truncated(look_ahead_steps or situation.problem.steps)
        self.objective = weights.serving_everybody(problem)
        empty = problem.background is None and not problem.vehicles.any()
        hold_charge = 0.0 if relaxed or problem.network.is_curved else math.inf if empty else _HOLD_CHARGE * weights.ota
        self.search: LPSearch = LPSearch(
            problem, self.objective, hold_charge, effort, [planner.search.solver for planner in warm], deadline
        )
        self._best: Candidate | None = None
        self.descent: Descent | None = None
        self.is_cut_short = False
        self._offer_seconds = 0.0

    @property
    def best(self) -> Candidate:
        if self._best is None:
            self.offer(self.search.solver.flows())
        assert self._best is not None
        return self._best

    def _cost(self) -> float:
        return math.inf if self._best is None else self.objective.cost(self._best.rehearsal.scores)

    def offer(self, flows: Flows, plan: Plan | None = None, *, is_near_solution: bool = False) -> None:
        """Rehearse these flows, or the plan that has them, and keep the best so far."""
        started = time.monotonic()
        plan = plan or Plan.from_flows(self.problem, flows)
        rehearsal = self._rehearse_solution(plan) if is_near_solution else rehearse(self.situation, plan)
        if self.objective.cost(rehearsal.scores) < self._cost():
            self._best = Candidate(flows, plan, rehearsal)
        self._offer_seconds = max(self._offer_seconds, time.monotonic() - started)

    def _rehearse_solution(self, plan: Plan) -> Rehearsal:
        """A limit that has no price does not bind."""
        is_priced = np.vstack(self.search.solver.prices()[:3]).max(axis=0) > 0
        return rehearse_quickly(self.situation, plan, is_priced)

    @property
    def is_worth_comparing(self) -> bool:
        """Whether a rule of thumb may beat the best plan, and is quick to rehearse."""
        return self.situation.is_small and self._cost() > (1 + _ROUGH_GAP) * self.search.bound

    def _before(self, deadline: float, offers: float) -> float:
        """The time at which to stop, so that so many plans can still be rehearsed by the `deadline`.

        The solver's start is rehearsed first. That shows what a rehearsal takes, and beats the first few iterates.
        """
        if math.isfinite(deadline) and self._best is None:
            with contextlib.suppress(SolveFailed):
                self.offer(self.search.solver.flows())
        return deadline - offers * _REHEARSAL_LEEWAY * self._offer_seconds

    def solve(self, deadline: float) -> Flows:
        """The flows to play: the best rehearsed ones or, when `relaxed`, P3's solution as it stands."""
        if self.relaxed:
            self.search.converge(deadline, gap=self.effort.gap / 4)
            return self.search.solver.flows()
        return self.improve(deadline, gap=self.effort.gap).flows

    def improve(self, deadline: float, *, gap: float, tolerance: float = 0.0) -> Candidate:
        """Search until the rehearsed cost is within a relative `gap`, or a `tolerance`, of the LP's bound."""
        search = self.search
        if self.situation.needs_descent and not self.relaxed:
            return self._descend(deadline, gap, tolerance)

        def enough() -> float:
            return max(gap * search.bound, tolerance)

        def distance() -> float:
            return self._cost() - search.bound

        def done() -> bool:
            # Once the LP is solved well beyond the need, what is left lies between the LP and the plant.
            solved = search.solved_to(enough() / (1 if self.problem.background else 5))
            return distance() <= enough() or (solved and self._best is not None)

        def times_too_far() -> float:
            return (search.lp_error if search.lp_error > enough() else distance()) / max(enough(), 1e-30)

        end, is_offered = self._before(deadline, 1), self._best is not None
        self.is_cut_short |= is_offered and not done() and not search.has_time(end)
        for last in () if self.is_cut_short else search.rounds(end, done, times_too_far):
            # A rehearsal costs a few hundred iterations, so it waits until the LP is nearly solved.
            if (is_offered := last or search.lp_error <= enough()) and distance() > enough():
                self.offer(search.solver.flows(), is_near_solution=not search.is_out_of_time)
        if not done():
            self.is_cut_short |= search.is_out_of_time
            if not is_offered:
                self.offer(search.solver.flows())
            if self.is_worth_comparing:
                self.offer(as_announced(self.problem))
        return self.best

    def _descend(self, deadline: float, gap: float, tolerance: float) -> Candidate:
        if self.descent is None and not self.is_cut_short:
            search, offers = self.search, _DESCENT_OFFERS[self.situation.scenario.days_differ]
            if has_time := search.has_time(end := self._before(deadline, 1 + offers)):
                search.converge(end, gap=max(gap, _START_GAP))
                self.offer(search.solver.flows())
            if (search.is_out_of_time or not has_time) and self.is_worth_comparing:
                self.offer(as_announced(self.problem))
            if not (search.has_time(self._before(deadline, offers)) or self.situation.is_small):
                self.is_cut_short = True
                return self.best
            # With other drivers on the road, the LP's bound is on another cost.
            enough = -math.inf if self.problem.background else search.bound + max(gap * search.bound, tolerance)
            (_, plan, rehearsal), end = self.best, self._before(deadline, offers / 2)
            self.descent = refine(self.situation, self.objective, plan, rehearsal, self.effort, end, enough)
            self.is_cut_short = time.monotonic() >= end
            self.offer(self.descent.flows(), self.descent.plan())
        return self.best

    def smooth(self, deadline: float, certified: Objective, bound: float) -> None:
        """Take smoother departures if they cost next to nothing, and leave the plan within the gap of the `bound`."""
        if self.relaxed or self.descent or self.is_cut_short or time.monotonic() >= self._before(deadline, 2):
            return
        cost, gap = certified.cost(self.best.rehearsal.scores), self.effort.gap
        spare = min(_SMOOTHING_SHARE * gap * cost, (1 + gap) * bound - cost)
        flows = smoothed(self.problem, self.best.flows, 0.9 * spare / max(certified.ota, 1e-9)) if spare > 0 else None
        if flows is not None:
            plan = Plan.from_flows(self.problem, flows)
            rehearsal = self._rehearse_solution(plan)
            added = (
                goal.cost(rehearsal.scores) - goal.cost(self.best.rehearsal.scores)
                for goal in (certified, self.objective)
            )
            if max(added) <= spare:
                self._best = Candidate(flows, plan, rehearsal)

    def _finish_solving(self, deadline: float, is_proved: Callable[[], bool]) -> None:
        """A descent starts from a rough solution, but the bound needs a good one."""
        search, share = self.search, _BOUND_SHARE * self.effort.gap
        with contextlib.suppress(SolveFailed):
            for _ in search.rounds(deadline, lambda: is_proved() or search.lp_error <= share * search.bound):
                pass

    def certify(self, deadline: float, certified: Objective) -> float:
        """A bound on `certified` over all of P3, pressed until the best plan is within the gap, if it can be."""
        problem, solver, gap = self.problem, self.search.solver, self.effort.gap

        def shortfall(bound: float) -> float:
            return certified.cost(self.best.rehearsal.scores) / (1 + gap) - bound

        is_curved = problem.network.is_curved
        if is_curved and not self.is_cut_short:
            self._finish_solving(deadline, lambda: shortfall(self.search.bound) <= 0)
        bound = 0.0
        for repairs in (1, 6):
            bound = max(price_bound(problem, certified, self.search.best_prices, repairs=repairs), bound)
            if shortfall(bound) <= 0:
                return bound
            self.is_cut_short |= not self.search.has_time(deadline)
            if self.is_cut_short:
                return bound
        if is_curved and bound >= (1 - _BOUND_SHARE * gap / 2) * self.search.bound:
            return bound  # The plan's LP was P3, and its charge on the unserved made no difference.
        # Holding, or leaving vehicles unserved, pays at the plan's prices. Only P3's own prices can do better.
        relaxed = None
        for share in (_BOUND_SHARE,) if is_curved else _PRESSING_SHARES:
            if not is_curved:
                self.improve(deadline, gap=share * gap)
                bound = max(price_bound(problem, certified, self.search.best_prices, repairs=1), bound)
            if shortfall(bound) <= 0 or self.is_cut_short:
                break
            relaxed = relaxed or LPSearch(problem, certified, 0.0, self.effort, [solver])
            relaxed.bound = max(relaxed.bound, bound)
            bound = _press(relaxed, deadline, share * gap, lambda bound: shortfall(bound) <= 0)
            if not 0 < shortfall(bound) < relaxed.lp_error + self._cost() - self.search.bound:
                break
        return bound


def _press(search: LPSearch, deadline: float, gap: float, is_enough: Callable[[float], bool]) -> float:
    """Raise the bound until it is enough, or is solved to the `gap`. A failure costs some proof, but no plan."""
    with contextlib.suppress(SolveFailed):
        for _ in search.rounds(deadline, lambda: is_enough(search.bound)):
            if search.solved_to(gap * search.bound):
                break
    return search.bound
