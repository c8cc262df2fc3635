"""The structured solver: restarted Halpern PDHG, on routes that grow by pricing."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np

from controllers.planning.arcs import Arcs
from controllers.planning.cheapest_ways import leaving_costs
from controllers.planning.errors import SolveFailed
from controllers.planning.first_routes import first_crossings, timely_flows
from controllers.planning.pdhg import Stepper
from controllers.planning.pdhg_arrays import CLOSED, Costs, Point, aligned_zeros, padded
from controllers.planning.pricing import moves_to_add
from controllers.planning.problem import Limits, Objective, Prices, Problem
from controllers.planning.routes import routes_in_use
from controllers.planning.solution import Flows
from controllers.planning.solver import GROWTH, Estimate, Progress, Solver
from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel

_BATCH = 20  # iterations between looks at the residual
_MOST_ITERATIONS = 20_000
# Restart when the residual has fallen to the first share, or to the second and then risen,
# or when the run since the last restart makes up the third share of all iterations.
_ENOUGH, _SOME, _LONG = 0.25, 0.8, 0.22
# The anchor pulls with this share of Halpern's weight. A weaker pull gets further between restarts.
_PULL = 0.35
# After so many iterations, ever smaller gains earn a new route.
_ROUGH_ITERATIONS = 500
# The share of the time left that the first routes may take.
_FIRST_ROUTES_SHARE = 0.15
# The weight of prices' steps against flows' starts at so many units. A restart multiplies it by this power of the ratio
# of their movements, within a leeway about its natural size: a multiple of the ratio of their sizes, or some units.
_FIRST_WEIGHT, _REBALANCING, _LEEWAY, _NATURAL, _LEAST_NATURAL = 6.0, 0.22, 6.0, 0.5, 3.5
# A move that carries less than this share of its pair is dropped, or ever less after the rough iterations.
_UNUSED_SHARE = 0.01
_ONE_STEP = np.array([[1, 0, 0]], dtype=np.float32)


class StructuredSolver:
    """Starts from the solvers in `warm`: one, or two to interpolate between by their TTT weights.

    They may have other weights, another hold charge, or an earlier first step in the same city.
    """

    _arcs: Arcs
    _latest: Point
    _flows: Floats32 | None

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        hold_charge: float,
        warm: Sequence[Solver] = (),
        deadline: float = math.inf,
    ) -> None:
        self.problem, self.objective, self.hold_charge = problem, objective, hold_charge
        self.iterations, self.growth = 0, GROWTH
        self._limits = _padded_limits(problem)
        hold = 0.0 if math.isinf(hold_charge) else hold_charge
        self._costs = Costs(*map(float, (objective.ota, objective.ttt, objective.unserved, hold)))
        # The scale of prices. It follows the OTA weight, since TTT's own share of each cost is known from the start.
        self._unit = (objective.ota + 0.01 * objective.ttt) * float(np.mean(1 / problem.network.leave_share)) / 2
        self._primal_weight = _FIRST_WEIGHT * self._unit
        self._last_priced, self._iteration_seconds, self._had_all_free_routes = 0, 0.0, False
        starts = [solver for solver in warm if isinstance(solver, StructuredSolver)]
        if starts:
            self._primal_weight = min(start._primal_weight * self._unit / start._unit for start in starts)
            self._lay_out(np.any([start._moves_in_use() for start in starts], axis=0), starts)
        else:
            crossings = first_crossings(problem, _FIRST_ROUTES_SHARE * (deadline - time.monotonic()))
            self._lay_out(np.vstack([crossings > 0, np.zeros(problem.vehicles.shape, dtype=np.bool_)]), starts)
            self._latest.flow[:, : problem.steps] = timely_flows(self._arcs, crossings)
        self._restart()

    def improve(self, deadline: float, progress: Progress) -> bool:
        goal = min(max(self.iterations * self.growth, self.iterations + 2 * _BATCH), _MOST_ITERATIONS)
        # New routes cost about two batches, and need as many to be of use.
        has_time = time.monotonic() + 4 * _BATCH * self._iteration_seconds < deadline
        if self.iterations >= max(1.3 * self._last_priced, 1) and has_time and self._may_lack_routes:
            self._last_priced = self.iterations
            allowed = self._moves_among(np.ones(len(self._arcs.pair), dtype=np.bool_))
            new = moves_to_add(self, self._all_flows()[self._arcs.admissions], allowed, self._fineness)
            self._had_all_free_routes = not (new.any() or self._latest.price.any())
            if new.any():
                self._rebalance()
                self._lay_out(self._moves_in_use() | new, [self])
                self._restart()
        while self.iterations < goal and (left := deadline - time.monotonic()) > 0:
            # Near the deadline a batch is cut to fit. The very first is a trial, which shows what fits.
            fitting = left / self._iteration_seconds if self._iteration_seconds else _BATCH if left == math.inf else 2
            self._run_batch(math.ceil(min(fitting, _BATCH - self.iterations % _BATCH)))
            progress(f"iteration {self.iterations:,} on {len(self._arcs.routes.move):,} moves")
        return self.iterations < _MOST_ITERATIONS

    def flows(self) -> Flows:
        flow, waiting = self._all_flows(), self.problem.waiting
        admissions = flow[self._arcs.admissions].astype(np.float64)
        # An iterate conserves vehicles only nearly. Where the prices say that all should go, let exactly all go.
        total = admissions.sum(axis=1)
        everybody = self._sends_everybody() & (waiting / 2 < total) & (total < waiting)
        admissions[everybody] *= (waiting[everybody] / total[everybody])[:, None]
        return Flows(self._arcs.routes, flow[self._arcs.moves], admissions)

    def prices(self) -> Prices:
        point, steps = self._latest, self.problem.steps
        return Prices._make([*self._arcs.split_limits(point.price[:, :steps]), point.arrival[:, : steps + 1]])

    def estimate(self) -> Estimate:
        arcs, problem, flow = self._arcs, self.problem, self._all_flows()
        totals, on_road = flow.sum(axis=1).astype(np.float64), arcs.tail < len(arcs.routes.pair)
        stay_steps, leaving = 1 / problem.leave_shares, arcs.routes.region[arcs.tail[on_road]]
        last = flow[:, -1].astype(np.float64)
        left_over = float((last[on_road] * (stay_steps[leaving, -1] - 1)).sum() + last.sum() - last[arcs.exits].sum())
        if problem.scatter is None:
            stays = (totals[on_road] * stay_steps[leaving, 0]).sum()
        else:
            stays = (flow[on_road] * stay_steps[leaving]).sum()
        ttt = float(stays - problem.vehicles.sum()) + left_over
        ota = float(np.abs(np.cumsum(problem.demand[:, :-1] - flow[arcs.exits], axis=1)).sum())
        missing, everybody = problem.waiting - totals[arcs.admissions], self._sends_everybody()
        ttt += float((missing * problem.trip_steps)[everybody].sum())
        at_home = np.maximum(missing[~everybody], 0)
        cost = (
            self.objective.ota * ota
            + self.objective.ttt * ttt
            + self.objective.unserved * (left_over + float(at_home.sum()))
            + self._costs.hold * float(totals[arcs.holds].sum())
        )
        excess = np.maximum(self._latest.price - self._point.price, 0) / self._sizes.price[:, None]
        return Estimate(cost, ota, ttt, float((excess * self._latest.price).sum()))

    @property
    def _may_lack_routes(self) -> bool:
        """While no limit has a price, the cheapest routes stay the same."""
        return not self._had_all_free_routes or bool(self._latest.price.any()) or self._fineness < 1

    @property
    def _fineness(self) -> float:
        return _ROUGH_ITERATIONS / max(self.iterations, _ROUGH_ITERATIONS)

    def _all_flows(self) -> Floats32:
        """[arc, step] at the latest point. Later iterations leave this array alone."""
        if self._flows is None:
            arcs, flow = self._arcs, self._latest.flow
            self._flows = aligned_zeros(len(arcs.pair), flow.shape[1])
            self._flows[arcs.free] = flow
            self._stepper.follow(self._sizes, self._latest, self._flows, arcs.only_arc)
        return self._flows[:, : self.problem.steps]

    def _sends_everybody(self) -> Bools:
        """[pair] whether the prices say that nobody should stay at home."""
        return self._latest.arrival[:, self.problem.steps] < self.objective.unserved * (1 - 1e-6) - 1e-4 * self._unit

    def _moves_in_use(self) -> Bools:
        """An arc that is the only way on stays for as long as its tail can be reached."""
        is_used = np.ones(len(self._arcs.pair), dtype=np.bool_)
        least = _UNUSED_SHARE * self._fineness * self.problem.waiting[self._arcs.pair[self._arcs.free]]
        is_used[self._arcs.free] = self._latest.flow.sum(axis=1) > least
        return self._moves_among(is_used)

    def _moves_among(self, arcs: Bools) -> Bools:
        """From [arc] to [move, pair], where a move is a boundary, or then holding in a region."""
        regions, boundaries = len(self.problem.network.jam), len(self.problem.network.source)
        mask = np.zeros((boundaries + 3 * regions, len(self.problem.waiting)), dtype=np.bool_)
        mask[self._arcs.kind[arcs], self._arcs.pair[arcs]] = True
        return np.vstack([mask[:boundaries], mask[-regions:]])

    def _lay_out(self, moves: Bools, starts: Sequence[StructuredSolver]) -> None:
        """Move to new routes, and start from what others know about them."""
        problem, objective, steps = self.problem, self.objective, self.problem.steps
        boundaries = len(problem.network.source)
        routes = routes_in_use(problem, moves[:boundaries])
        # A curve's slower speeds are holding, and vehicles on the road may have no other way to fit.
        holding = moves[boundaries + routes.region, routes.pair] | problem.network.is_curved | problem.vehicles.any()
        arcs = Arcs(problem, routes, holding=holding & math.isfinite(self.hold_charge))
        point, known_ttt = arcs.zeros(), 0.0
        for start, share in zip(starts, _interpolation(objective.ttt, starts), strict=True):
            old, theirs_then = start._latest, start._steps_of(problem)
            mine, theirs = _common(arcs.arc_keys[arcs.free], start._arcs.arc_keys)
            point.flow[mine, :steps] += share * start._all_flows()[theirs][:, theirs_then]
            point.price[:, :steps] += share * old.price[:, theirs_then]
            point.arrival[:, :steps] += share * old.arrival[:, theirs_then]
            point.arrival[:, steps] += share * old.arrival[:, start.problem.steps]
            known_ttt += share * start.objective.ttt
        point.arrival[:, : steps + 1] += (objective.ttt - known_ttt) * problem.trip_steps[:, None]
        np.minimum(point.arrival[:, steps], objective.unserved, out=point.arrival[:, steps])
        is_new = np.ones(len(arcs.forks), dtype=np.bool_)
        for start in starts:
            if start.objective.ttt == objective.ttt:
                mine, theirs = _common(arcs.node_keys, start._arcs.node_keys)
                point.to_go[mine, :steps] = start._latest.to_go[theirs][:, start._steps_of(problem)]
                is_new[mine] = False
        self._arcs, self._latest, self._flows = arcs, point, None
        if is_new.any():
            nodes = routes._replace(region=routes.region[arcs.forks[is_new]], pair=routes.pair[arcs.forks[is_new]])
            # A finite hold charge keeps the costs finite in dead ends.
            hold_charge = min(self.hold_charge, objective.unserved)
            point.to_go[is_new, :steps] = leaving_costs(problem, objective, self.prices(), hold_charge, nodes)
        self._point, self._anchor = arcs.zeros(), arcs.zeros()
        self._stepper = Stepper(arcs.graph, self._limits, self._costs)

    def _steps_of(self, later: Problem) -> Ints | slice:
        """Which of this solver's steps each step of a later problem is, or is nearest to."""
        steps = np.arange(later.steps) + later.first_step - self.problem.first_step
        is_inside = steps[0] >= 0 and steps[-1] < self.problem.steps
        return slice(steps[0], steps[-1] + 1) if is_inside else np.clip(steps, 0, self.problem.steps - 1)

    def _restart(self) -> None:
        _copy(self._latest, self._point)
        _copy(self._latest, self._anchor)
        self._sizes = self._arcs.step_sizes(self._latest, self._primal_weight)
        self._since_restart = 0
        self._first_residual = self._last_residual = math.inf

    def _run_batch(self, iterations: int) -> None:
        if self._restart_due:
            self._rebalance()
            self._restart()
        if self._since_restart == 0:
            self._first_residual = self._probe()
        pull, started = _PULL / (self._since_restart + np.arange(iterations) + 2), time.monotonic()
        self._iterate(np.column_stack([2 * (1 - pull), pull - 1, pull]).astype(np.float32), self._point)
        self._iteration_seconds = (time.monotonic() - started) / iterations + 1e-9
        self._since_restart += iterations
        self.iterations += iterations
        self._before_last_residual, self._last_residual = self._last_residual, self._probe()
        if not math.isfinite(self._last_residual):
            raise SolveFailed("the structured solver's iterates overflowed")

    @property
    def _restart_due(self) -> bool:
        return self._since_restart >= _BATCH and (
            self._last_residual <= _ENOUGH * self._first_residual
            or self._before_last_residual < self._last_residual <= _SOME * self._first_residual
            or self._since_restart >= _LONG * self.iterations
        )

    def _iterate(self, blends: Floats32, into: Point) -> None:
        self._stepper.run(self._sizes, self._point, self._anchor, blends, into)

    def _probe(self) -> float:
        """Take one plain step from the Halpern iterate, which unlike it has no negative flows. Returns its length."""
        self._iterate(_ONE_STEP, self._latest)
        self._flows = None
        return math.sqrt(sum(self._squared_distances(self._point)))

    def _squared_distances(self, other: Point) -> tuple[float, float]:
        """From the latest point, for flows and for prices, in the norms that the step sizes define."""
        sizes = self._sizes._replace(arrival=self._sizes.arrival[:, 0].copy())
        flow, *prices = map(_squared_distance, self._latest, other, sizes)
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
        surplus = (self.prices().arrival - self.objective.ttt * problem.trip_steps[:, None]) * in_use
        price_size = _squared(latest.price, sizes.price) + 3 * _squared(surplus, sizes.arrival[:, 0])
        natural = max(_NATURAL * self._primal_weight * math.sqrt(price_size / flow_size), _LEAST_NATURAL * self._unit)
        balanced = self._primal_weight * (prices_moved / flows_moved) ** _REBALANCING
        # No price exceeds a horizon of lateness and the charge, however little is left to steer.
        highest = 10 * (self.objective.unserved + problem.steps * self._unit)
        self._primal_weight = min(max(balanced, natural / _LEEWAY), natural * _LEEWAY, highest)


def _interpolation(ttt_weight: float, starts: Sequence[Solver]) -> list[float]:
    if len(starts) < 2:
        return [1.0] * len(starts)
    one, other = (start.objective.ttt for start in starts)
    share = (ttt_weight - one) / (other - one)
    return [1 - share, share]


def _squared(rows: Floats | Floats32, sizes: Floats32) -> float:
    return float((np.einsum("ik,ik->i", rows, rows) / sizes.astype(np.float64)).sum())


@borrowing_kernel
def _squared_distance(one: Floats32, other: Floats32, sizes: Floats32) -> float:
    total = 0.0
    for row in range(len(one)):
        squares = np.float32(0)
        for step in range(one.shape[1]):
            squares += (one[row, step] - other[row, step]) * (one[row, step] - other[row, step])
        total += np.float64(squares) / sizes[row]
    return total


def _common(mine: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """Where each key that both have stands in each."""
    return np.intersect1d(mine, theirs, assume_unique=True, return_indices=True)[1:]


def _padded_limits(problem: Problem) -> Limits:
    limits = [aligned_zeros(len(part), padded(problem.steps)) for part in problem.limits]
    for index, (limit, part) in enumerate(zip(limits, problem.limits, strict=True)):
        limit[:, : problem.steps], limit[:, problem.steps :] = part, CLOSED if index < 4 else 0
    return Limits._make(limits)


def _copy(source: Point, target: Point) -> None:
    for part, into in zip(source, target, strict=True):
        into[:] = part
