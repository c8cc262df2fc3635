"""P3 and the free-flow LP as sparse matrices, solved by HiGHS."""

import contextlib
import math
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from controllers.planning.errors import SolveFailed
from controllers.planning.highs_thread import run_highs
from controllers.planning.problem import COC, Objective, Prices, Problem
from controllers.planning.routes import EXIT, Routes, open_routes
from controllers.planning.solution import Flows
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.model.curves import region_capacity

# The fastest setting found that finishes. Crossover fails on the long geometric tails,
# and parallel simplex hangs after a fork.
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "run_crossover": "off",
    "threads": 1,
}


class LPSolution(NamedTuple):
    """`cost` includes any charges. `ota` and `ttt` are the LP's own, not the plant's."""

    cost: float
    ota: float
    ttt: float
    flows: Flows
    prices: Prices


class LPMatrices(NamedTuple):
    """Minimise `offset + cost @ x`, where `row_lower <= matrix @ x <= row_upper` and `0 <= x <= upper`."""

    cost: Floats
    offset: float
    upper: Floats
    matrix: sparse.csc_matrix
    row_lower: Floats
    row_upper: Floats


def lp_matrices(
    problem: Problem,
    objective: Objective = COC,
    *,
    hold_charge: float = 0.0,
    routes: Routes | None = None,
    admit_everybody: bool = False,
) -> LPMatrices:
    """The linear program that `solve_sparse` solves with these arguments, for any other solver."""
    routes = open_routes(problem) if routes is None else routes
    return _formulate(problem, objective, routes, hold_charge, admit_everybody).assembled[0]


def solve_sparse(
    problem: Problem,
    objective: Objective = COC,
    *,
    hold_charge: float = 0.0,
    routes: Routes | None = None,
    admit_everybody: bool = False,
    method: str = "ipm",
    time_limit: float = math.inf,
    progress: Callable[[str], None] | None = None,
) -> LPSolution:
    """Solve P3, by default over all boundaries, or raise `SolveFailed`.

    `hold_charge` is the cost of keeping a vehicle from leaving a region: 0 is P3, and infinity the free-flow LP.
    `method` is HiGHS's interior-point code: "ipx", "hipo", or "ipm" for HiPO where `highspy[extras]` is installed.
    """
    routes = open_routes(problem) if routes is None else routes
    model = _formulate(problem, objective, routes, hold_charge, admit_everybody)
    deadline, solved = time.monotonic() + time_limit, None
    if math.isinf(hold_charge):
        # Presolve removes the free-flow equalities, which is much faster where it does not fail.
        with contextlib.suppress(SolveFailed):
            solved = model.solve(time_limit, progress, solver=method, presolve="on")
    columns, duals, cost = solved or model.solve(deadline - time.monotonic(), progress, solver=method)

    def by_step(values: Floats) -> Floats:
        return np.ascontiguousarray(values.reshape(problem.steps, -1).T)

    never = duals["waiting"][:, None]
    ota, ttt = np.abs(columns["late"] - columns["early"]).sum(), columns["accumulation"].sum()
    admissions = by_step(columns["admissions"])
    if problem.network.given_departures and problem.due is not None:
        ota, ttt = 0.0, ttt + problem.ttt_at_home(admissions)
    return LPSolution(
        cost=cost,
        ota=float(ota),
        ttt=float(ttt),
        flows=Flows(routes, by_step(columns["moves"]), admissions),
        prices=Prices._make(
            [np.maximum(-by_step(duals[name]), 0) for name in ("region", "boundary", "receiving", "admission")]
            + [np.hstack([by_step(duals["arrival"]) + never, never])]
        ),
    )


def sparse_bound(problem: Problem, time_limit: float, progress: Callable[[str], None] | None) -> float:
    """A COC that no solution of P3 beats, however inexact HiGHS's multipliers are. It may raise `SolveFailed`."""
    model = _formulate(problem, COC, open_routes(problem), 0.0, False)
    program, kept = model.assembled
    duals = np.concatenate(list(model.solve(time_limit, progress, solver="ipm")[1].values()))[kept]
    duals = np.where(np.isfinite(program.row_lower), duals, np.minimum(duals, 0))
    # No column counts more vehicles than there are, which limits what a negative reduced cost can gain.
    most = np.minimum(program.upper, problem.waiting.sum() + problem.vehicles.sum())
    reduced = np.minimum(program.cost - program.matrix.T @ duals, 0)
    return float(program.offset + duals @ program.row_upper + reduced @ most)


class _Model:
    """A linear program built from named blocks of non-negative columns and of rows. Unbounded rows are left out."""

    def __init__(self) -> None:
        self.costs: dict[str, Floats] = {}
        self.uppers: dict[str, Floats] = {}
        self.rows: dict[str, tuple[dict[str, Any], Floats, Floats]] = {}
        self.offset = 0.0

    def add_columns(self, name: str, cost: Floats, upper: Floats | float = math.inf) -> None:
        self.costs[name] = cost.ravel()
        self.uppers[name] = np.broadcast_to(upper, cost.shape).ravel()

    def add_rows(self, name: str, upper: Floats, *, equal: bool = False, **blocks: Any) -> None:
        self.rows[name] = (blocks, upper.ravel() if equal else np.full(upper.size, -np.inf), upper.ravel())

    @cached_property
    def assembled(self) -> tuple[LPMatrices, Bools]:
        """The matrices, and which rows they keep. Blocks that are added later do not reach them."""
        rows = {name: row for name, row in self.rows.items() if row[1].size}
        lower, upper = (np.concatenate([row[side] for row in rows.values()]) for side in (1, 2))
        kept = np.isfinite(upper)
        matrix = sparse.bmat([[blocks.get(name) for name in self.costs] for blocks, _, _ in rows.values()], "csr")
        matrix = matrix[kept].tocsc()
        matrix.eliminate_zeros()
        cost, most = (np.concatenate(list(blocks.values())) for blocks in (self.costs, self.uppers))
        return LPMatrices(cost, self.offset, most, matrix, lower[kept], upper[kept]), kept

    def solve(
        self, time_limit: float, progress: Callable[[str], None] | None, **options: str
    ) -> tuple[dict[str, Floats], dict[str, Floats], float]:
        program, kept = self.assembled
        matrix = program.matrix
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.offset_ = program.offset
        lp.col_cost_ = program.cost
        lp.col_lower_ = np.zeros(matrix.shape[1])
        lp.col_upper_ = program.upper
        lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data

        highs = highspy.Highs()
        for option, value in (_OPTIONS | options | {"time_limit": max(float(time_limit), 1e-3)}).items():
            if highs.setOptionValue(option, value) == highspy.HighsStatus.kError:
                raise SolveFailed(f"this installation of HiGHS does not offer {option} = {value}")
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            raise SolveFailed("HiGHS refused the model")
        run_highs(highs, progress or (lambda _: None))
        cost = highs.getObjectiveValue()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or not math.isfinite(cost):
            raise SolveFailed(f"HiGHS stopped with the status {highs.modelStatusToString(highs.getModelStatus())!r}")
        solution, duals = highs.getSolution(), np.zeros(len(kept))
        duals[kept] = solution.row_dual
        return (
            _named(solution.col_value, {name: costs.size for name, costs in self.costs.items()}),
            _named(duals, {name: upper.size for name, (_, _, upper) in self.rows.items()}),
            cost,
        )


def _named(values: list[float] | Floats, sizes: dict[str, int]) -> dict[str, Floats]:
    return dict(zip(sizes, np.split(np.array(values), np.cumsum(list(sizes.values()))[:-1]), strict=True))


def _formulate(
    problem: Problem, objective: Objective, routes: Routes, hold_charge: float, admit_everybody: bool
) -> _Model:
    """Columns and rows run step by step. `vehicles` and `accumulation` are the state after their step.

    Of the `moves` to a gate, its most share cross. P3 may hold more, as it may anywhere.
    """
    network, limits, steps = problem.network, problem.limits, problem.steps
    regions, boundaries, pairs, nodes = len(network.jam), len(network.source), len(routes.start), len(routes.pair)
    free_flow = math.isinf(hold_charge)
    now, before = sparse.eye(steps), sparse.eye(steps, k=-1)

    def gather(rows: Ints, count: int, when: Any = now) -> Any:
        """Add each column to its row, in every step. Rows out of range take nothing."""
        column = np.flatnonzero((rows >= 0) & (rows < count))
        block = (np.ones(len(column)), (rows[column], column))
        return sparse.kron(when, sparse.coo_matrix(block, shape=(count, len(rows))), "csr")

    def at_first_step(values: Floats) -> Floats:
        return np.vstack([values, np.zeros((steps - 1, len(values)))])

    def scaled(factors: Floats, matrix: Any) -> Any:
        return sparse.diags(factors.T.ravel()) @ matrix

    leave_shares, whose = problem.leave_shares[routes.region], problem.mfd.region
    initial = problem.vehicles[routes.region, routes.pair]
    initial_outflow = at_first_step(problem.leave_shares[:, 0] * problem.vehicles.sum(axis=1))
    charge = 0.0 if free_flow else hold_charge

    model = _Model()
    model.offset = charge * float(leave_shares[:, 0] @ initial)
    holding = np.vstack([charge * leave_shares.T[1:], np.full(nodes, objective.unserved)])
    model.add_columns("vehicles", holding)
    model.add_columns("moves", np.full((steps, len(routes.move)), -charge))
    admitting, ota = np.zeros((steps, pairs)), objective.ota
    if network.given_departures and problem.due is not None:
        # Everybody pays as if they waited to the end, and gets that back on setting out.
        model.offset += objective.ttt * float(problem.due.sum())
        admitting, ota = admitting - objective.ttt * np.arange(steps, 0, -1)[:, None], 0.0
    model.add_columns("admissions", admitting, math.inf if problem.due is None else problem.most_departures)
    model.add_columns("accumulation", np.full((steps, regions), objective.ttt), network.jam)
    model.add_columns("late", np.full((steps, pairs), ota))
    model.add_columns("early", np.full((steps, pairs), ota))
    model.add_columns("unadmitted", np.full(pairs, objective.unserved), 0.0 if admit_everybody else math.inf)

    each_node, each_region = np.arange(nodes), np.arange(regions)
    passing = sparse.diags(np.tile(np.append(network.open_gates, 1)[routes.move], steps))
    leaving, crossing = gather(routes.tail, nodes), gather(routes.move, boundaries) @ passing
    outflow = scaled(problem.leave_shares, gather(each_region, regions, before))
    into_target, of_piece = gather(network.target, regions).T, gather(whose, regions).T
    change = gather(np.arange(pairs), pairs, now - before)
    model.add_rows(
        "conservation",
        at_first_step(initial),
        equal=True,
        vehicles=gather(each_node, nodes, now - before),
        moves=(leaving - gather(routes.head, nodes)) @ passing,
        admissions=-gather(routes.start, nodes),
    )
    # A row is a node or, on fixed routes, an arc with its share of its tail.
    node, shares = each_node, leave_shares
    if network.fixed_routes:
        node = routes.tail
        shares = leave_shares[node] * network.fastest_shares[routes.move, routes.arc_pair, None]
    model.add_rows(
        "outflow",
        at_first_step(shares[:, 0] * initial[node]),
        equal=free_flow,
        vehicles=-scaled(shares, gather(node, nodes, before.T).T),
        moves=sparse.eye(steps * len(node)) if network.fixed_routes else leaving,
    )
    model.add_rows(
        "accumulation",
        np.zeros((steps, regions)),
        equal=True,
        vehicles=-gather(routes.region, regions),
        accumulation=gather(each_region, regions),
    )
    model.add_rows(
        "region",
        limits.region.T - (1 - limits.hold_relief.T) * initial_outflow[:, whose],
        moves=scaled(limits.hold_relief, of_piece @ gather(routes.region[routes.tail], regions)),
        accumulation=scaled(1 - limits.hold_relief, of_piece @ outflow),
    )
    # Rows that the region rows imply are left out: their ties make HiGHS's bases singular.
    scatter = 1.0 if problem.scatter is None else problem.scatter
    most_outflow = (scatter * region_capacity(network, problem.critical))[:, network.source]
    model.add_rows("boundary", np.where(most_outflow > limits.boundary.T, limits.boundary.T, np.inf), moves=crossing)
    most_load = (problem.critical if free_flow else np.broadcast_to(network.jam, problem.critical.shape))[
        :, network.target
    ]
    most_crowding = limits.crowding.T * problem.leave_shares[network.target].T * most_load
    may_bind = np.minimum(most_outflow, limits.boundary.T) + most_crowding > limits.receiving.T
    model.add_rows(
        "receiving",
        np.where(may_bind, limits.receiving.T - limits.crowding.T * initial_outflow[:, network.target], np.inf),
        moves=crossing,
        accumulation=scaled(limits.crowding, into_target @ outflow),
    )
    model.add_rows("admission", limits.admission.T, admissions=gather(network.origin, regions))
    model.add_rows(
        "arrival",
        problem.demand.T[:-1],
        equal=True,
        moves=gather(np.where(routes.head == EXIT, routes.arc_pair, -1), pairs),
        late=change,
        early=-change,
    )
    model.add_rows(
        "waiting",
        problem.waiting,
        equal=True,
        admissions=gather(np.arange(pairs), pairs, np.ones((1, steps))),
        unadmitted=sparse.eye(pairs),
    )
    if free_flow:
        # The plant also cuts inflow to the room left. Without this row it would not follow the plan where Nc > Nj/2.
        most_inflow = np.minimum(most_outflow, limits.boundary.T) @ np.eye(regions)[network.target]
        room = network.jam - at_first_step(problem.vehicles.sum(axis=1))
        model.add_rows(
            "room",
            np.where(most_inflow + problem.critical > network.jam, room, np.inf),
            moves=gather(np.append(network.target, -1)[routes.move], regions) @ passing,
            accumulation=gather(each_region, regions, before),
        )
    return model
