"""The structured solver: restarted Halpern PDHG, on routes that grow by pricing."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np

from controllers.planning.arcs import Arcs
from controllers.planning.cheapest_ways import leaving_costs
from controllers.planning.errors import SolveFailed
from controllers.planning.pdhg import Costs, Point, iterate
from controllers.planning.pricing import crossings_to_add
from controllers.planning.problem import Limits, Objective, Prices, Problem
from controllers.planning.routes import build_routes
from controllers.planning.solution import Flows
from controllers.planning.solver import Estimate, Progress, Solver
from ota_gym.arrays import Bools, Floats, Floats32, Ints

_BATCH = 40  # iterations between looks at the residual
_GROWTH = 1.4  # each call of `improve` multiplies the iteration count by this
_MOST_ITERATIONS = 20_000
# Restart when the residual has fallen to the first share, or to the second and then risen,
# or when the run since the last restart makes up the third share of all iterations.
_ENOUGH, _SOME, _LONG = 0.2, 0.8, 0.36
_ONE_STEP = np.array([[1, 0, 0]], dtype=np.float32)


class StructuredSolver:
    """Starts from the solvers in `warm`: one, or two to interpolate between by their TTT weights.

    They may have other weights, another hold charge, or an earlier first step in the same city.
    """

    _arcs: Arcs
    _latest: Point

    def __init__(self, problem: Problem, objective: Objective, hold_charge: float, warm: Sequence[Solver] = ()) -> None:
        self.problem, self.objective, self.hold_charge = problem, objective, hold_charge
        self.iterations = 0
        self._limits = Limits._make(part.astype(np.float32) for part in problem.limits)
        hold = 0.0 if math.isinf(hold_charge) else hold_charge
        self._costs = Costs(*map(float, (objective.ota, objective.ttt, objective.unserved, hold)))
        # The scale of prices. It follows the OTA weight, since TTT's own share of each cost is known from the start.
        self._unit = objective.ota + 0.01 * objective.ttt
        self._primal_weight = 4 * self._unit
        self._last_priced = 0
        starts = [solver for solver in warm if isinstance(solver, StructuredSolver)]
        if starts:
            self._primal_weight = min(start._primal_weight * self._unit / start._unit for start in starts)
        self._lay_out(np.any([start._crossings_in_use() for start in starts], axis=0) if starts else None, starts)

    def improve(self, deadline: float, progress: Progress) -> bool:
        goal = min(max(self.iterations * _GROWTH, self.iterations + 2 * _BATCH), _MOST_ITERATIONS)
        if self.iterations >= max(1.3 * self._last_priced, 1) and time.monotonic() < deadline:
            self._last_priced = self.iterations
            new = crossings_to_add(self)
            if new.any():
                self._rebalance()
                self._lay_out(self._crossings_in_use() | new, [self])
        while self.iterations < goal and time.monotonic() < deadline:
            self._run_batch()
            progress(f"iteration {self.iterations:,} on {len(self._arcs.routes.move):,} moves")
        return self.iterations < _MOST_ITERATIONS

    def flows(self) -> Flows:
        flow, waiting = self._latest.flow, self.problem.waiting
        admissions = flow[self._arcs.is_admission].astype(np.float64)
        # An iterate conserves vehicles only nearly. Where the prices say that all should go, let exactly all go.
        total = admissions.sum(axis=1)
        everybody = self._sends_everybody() & (waiting / 2 < total) & (total < waiting)
        admissions[everybody] *= (waiting[everybody] / total[everybody])[:, None]
        return Flows(self._arcs.routes, flow[self._arcs.is_move], admissions)

    def prices(self) -> Prices:
        return Prices._make([*self._arcs.split_limits(self._latest.price), self._latest.arrival])

    def estimate(self) -> Estimate:
        arcs, problem, flow = self._arcs, self.problem, self._latest.flow
        totals, on_road = flow.sum(axis=1, dtype=np.float64), ~arcs.is_admission
        stay_steps, leaving = 1 / problem.leave_shares, arcs.routes.region[arcs.tail[on_road]]
        left_over = float(flow[on_road, -1] @ (stay_steps[leaving, -1] - 1) + flow[~arcs.is_exit, -1].sum())
        if problem.scatter is None:
            stays = totals[on_road] @ stay_steps[leaving, 0]
        else:
            stays = np.vdot(flow[on_road], stay_steps[leaving])
        ttt = float(stays - problem.vehicles.sum()) + left_over
        ota = float(np.abs(problem.owed.T - np.cumsum(flow[arcs.is_exit], axis=1, dtype=np.float64)).sum())
        missing, everybody = problem.waiting - totals[arcs.is_admission], self._sends_everybody()
        ttt += float(missing[everybody] @ problem.trip_steps[everybody])
        at_home = np.maximum(missing[~everybody], 0)
        cost = (
            self.objective.ota * ota
            + self.objective.ttt * ttt
            + self.objective.unserved * (left_over + float(at_home.sum()))
            + self._costs.hold * float(totals[on_road & ~arcs.is_move].sum())
        )
        excess = np.maximum(self._latest.price - self._point.price, 0) / self._sizes.price[:, None]
        return Estimate(cost, ota, ttt, float(np.vdot(excess, self._latest.price)))

    def _sends_everybody(self) -> Bools:
        """[pair] whether the prices say that nobody should stay at home."""
        return self._latest.arrival[:, -1] < np.float32(self.objective.unserved)

    def _crossings_in_use(self) -> Bools:
        routes = self._arcs.routes
        mask = np.zeros(self.problem.network.fastest_shares.shape, dtype=np.bool_)
        mask[routes.move, routes.arc_pair] = self._latest.flow.max(axis=1)[self._arcs.is_move] > 0
        return mask[:-1]

    def _lay_out(self, crossings: Bools | None, starts: Sequence[StructuredSolver]) -> None:
        """Move to new routes, and start from what others know about them."""
        problem, objective = self.problem, self.objective
        arcs = Arcs(problem, build_routes(problem, crossings), holding=not math.isinf(self.hold_charge))
        point, known_ttt = arcs.zeros(), 0.0
        for start, share in zip(starts, _interpolation(objective.ttt, starts), strict=True):
            old, steps = start._latest, start._steps_of(problem)
            _, mine, theirs = np.intersect1d(arcs.arc_keys, start._arcs.arc_keys, return_indices=True)
            point.flow[mine] += share * old.flow[theirs][:, steps]
            point.price[:] += share * old.price[:, steps]
            point.arrival[:] += share * old.arrival[:, np.append(steps, -1)]
            known_ttt += share * start.objective.ttt
        point.arrival[:] += (objective.ttt - known_ttt) * problem.trip_steps[:, None]
        np.minimum(point.arrival[:, -1], objective.unserved, out=point.arrival[:, -1])
        prices = Prices._make([*arcs.split_limits(point.price), point.arrival])
        # A finite hold charge keeps the costs finite in dead ends.
        hold_charge = min(self.hold_charge, objective.unserved)
        point.to_go[:] = leaving_costs(problem, objective, prices, hold_charge, arcs.routes)
        for start in starts:
            if start.objective.ttt == objective.ttt:
                _, mine, theirs = np.intersect1d(arcs.node_keys, start._arcs.node_keys, return_indices=True)
                point.to_go[mine] = start._latest.to_go[theirs][:, start._steps_of(problem)]
        self._arcs, self._latest, self._point, self._anchor = arcs, point, arcs.zeros(), arcs.zeros()
        self._restart()

    def _steps_of(self, later: Problem) -> Ints:
        """Which of this solver's steps each step of a later problem is, or is nearest to."""
        steps = np.arange(later.steps) + later.first_step - self.problem.first_step
        return np.clip(steps, 0, self.problem.steps - 1)

    def _restart(self) -> None:
        _copy(self._latest, self._point)
        _copy(self._latest, self._anchor)
        self._sizes = self._arcs.step_sizes(self._latest, self._primal_weight)
        self._since_restart = 0
        self._first_residual = self._last_residual = math.inf

    def _run_batch(self) -> None:
        if self._restart_due:
            self._rebalance()
            self._restart()
        if self._since_restart == 0:
            self._first_residual = self._probe()
        pull = 1 / (self._since_restart + np.arange(_BATCH) + 2)
        self._iterate(self._point, np.column_stack([2 * (1 - pull), pull - 1, pull]).astype(np.float32))
        self._since_restart += _BATCH
        self.iterations += _BATCH
        self._before_last_residual, self._last_residual = self._last_residual, self._probe()
        if not math.isfinite(self._last_residual):
            raise SolveFailed("the structured solver's iterates overflowed")

    @property
    def _restart_due(self) -> bool:
        return self._since_restart > 0 and (
            self._last_residual <= _ENOUGH * self._first_residual
            or self._before_last_residual < self._last_residual <= _SOME * self._first_residual
            or self._since_restart >= _LONG * self.iterations
        )

    def _iterate(self, point: Point, blends: Floats32) -> None:
        iterate(self._arcs.graph, self._limits, self._costs, self._sizes, point, self._anchor, blends)

    def _probe(self) -> float:
        """Take one plain step from the Halpern iterate, which unlike it has no negative flows. Returns its length."""
        _copy(self._point, self._latest)
        self._iterate(self._latest, _ONE_STEP)
        return math.sqrt(sum(self._squared_distances(self._point)))

    def _squared_distances(self, other: Point) -> tuple[float, float]:
        """From the latest point, for flows and for prices, in the norms that the step sizes define."""
        sizes = self._sizes._replace(arrival=self._sizes.arrival[:, 0])
        flow, *prices = (_squared(a - b, size) for a, b, size in zip(self._latest, other, sizes, strict=True))
        return flow, sum(prices)

    def _rebalance(self) -> None:
        """Give the longer steps to whichever of flows and prices has moved further since the last restart."""
        flows_moved, prices_moved = self._squared_distances(self._anchor)
        latest, sizes, problem = self._latest, self._sizes, self.problem
        flow_size = _squared(latest.flow, sizes.flow)
        if min(flows_moved, prices_moved, flow_size) == 0:
            return
        # Left alone, that rule runs away once the flows have settled. So keep near the ratio of the two sizes.
        in_use = np.sqrt(np.abs(problem.demand) / self._arcs.pair_rate[:, None])
        surplus = (latest.arrival - self.objective.ttt * problem.trip_steps[:, None]) * in_use
        price_size = _squared(latest.price, sizes.price) + 3 * _squared(surplus, sizes.arrival[:, 0])
        natural = max(1.5 * self._primal_weight * math.sqrt(price_size / flow_size), 3 * self._unit)
        balanced = self._primal_weight * (prices_moved / flows_moved) ** 0.25
        # No price exceeds a horizon of lateness and the charge, however little is left to steer.
        highest = 10 * (self.objective.unserved + problem.steps * self._unit)
        self._primal_weight = min(max(balanced, natural / 4), natural * 4, highest)


def _interpolation(ttt_weight: float, starts: Sequence[Solver]) -> list[float]:
    if len(starts) < 2:
        return [1.0] * len(starts)
    one, other = (start.objective.ttt for start in starts)
    share = (ttt_weight - one) / (other - one)
    return [1 - share, share]


def _squared(rows: Floats | Floats32, sizes: Floats32) -> float:
    return float(np.einsum("ik,ik->i", rows, rows) @ (1 / sizes.astype(np.float64)))


def _copy(source: Point, target: Point) -> None:
    for part, into in zip(source, target, strict=True):
        into[:] = part
