"""P3 and the free-flow LP in CVXPY, written to be read beside the paper and to be extended."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from controllers.planning.errors import SolveFailed
from controllers.planning.problem import COC, Objective, Problem
from controllers.planning.routes import all_routes
from controllers.planning.solution import Flows
from ota_gym import InputError
from ota_gym.model.boundary import receiving_line
from ota_gym.model.mfd import Line, free_flow_line

_SEVEN_DIGITS = {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}


@dataclass
class Formulation:
    """A linear program in CVXPY, open to constraints and costs of your own.

    Append to `constraints`, or build a cost from the expressions, and call `solve`.
    Everything is in vehicles and steps. Lists have an entry for each pair.
    """

    problem: Problem
    vehicles: list[cp.Variable]
    """[step + 1, region] a pair's vehicles; the paper's L·ρ_ord."""
    transfers: list[cp.Variable]
    """[step, boundary] a pair's crossings; the paper's Ts·q̃_orjd. At a gate, its most share of these cross."""
    exits: cp.Variable
    """[step, pair] arrivals; the paper's Ts·q̃_odd."""
    admissions: cp.Variable
    """[step, pair] departures from home; the paper's d̃_od."""
    accumulation: cp.Expression
    """[step + 1, region] all vehicles; the paper's L·ρ_r."""
    ota: cp.Expression
    ttt: cp.Expression
    unserved: cp.Expression
    constraints: list[cp.Constraint]

    def solve(self, cost: Objective | cp.Expression = COC) -> float:
        """Minimise an `Objective` or any convex expression, and return the optimum."""
        if isinstance(cost, Objective):
            cost = cost.ota * self.ota + cost.ttt * self.ttt + cost.unserved * self.unserved
        program = cp.Problem(cp.Minimize(cost), self.constraints)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message="Solution may be inaccurate")  # The status says so too.
                program.solve(solver=cp.CLARABEL)
                # The long geometric tails can leave Clarabel just short of its last digits.
                if program.status == cp.OPTIMAL_INACCURATE:
                    program.solve(solver=cp.CLARABEL, **_SEVEN_DIGITS)
        except cp.SolverError as error:
            raise SolveFailed(str(error)) from None
        # Other statuses can come with values, but not with feasible ones.
        if program.status != cp.OPTIMAL:
            raise SolveFailed(f"CVXPY stopped with the status {program.status!r}")
        return float(program.value)

    def flows(self) -> Flows:
        """The solution, ready for `Plan.from_flows`."""
        routes = all_routes(self.problem)
        exits = np.asarray(self.exits.value)
        moves = np.array([np.column_stack([np.asarray(t.value), exits[:, p]]) for p, t in enumerate(self.transfers)])
        return Flows(routes, moves[routes.arc_pair, :, routes.move], np.asarray(self.admissions.value).T)


def formulate(problem: Problem, *, free_flow: bool = False, admit_everybody: bool = False) -> Formulation:
    """P3 over all boundaries or, with `free_flow`, the LP that the plant follows exactly with open gates."""
    if problem.background is not None:
        raise InputError("the CVXPY formulation has no background traffic; use solve_sparse")
    city, steps, pairs = problem.network, problem.steps, len(problem.waiting)
    region = np.eye(len(city.jam))
    out_of, into, gates = region[city.source], region[city.target], np.diag(city.open_gates)
    of_piece, leave_share, jam = region[problem.mfd.region].T, problem.leave_shares.T, np.tile(city.jam, (steps, 1))

    vehicles = [cp.Variable((steps + 1, len(region)), nonneg=True) for _ in range(pairs)]
    transfers = [cp.Variable((steps, len(city.source)), nonneg=True) for _ in range(pairs)]
    exits, admissions = cp.Variable((steps, pairs), nonneg=True), cp.Variable((steps, pairs), nonneg=True)

    constraints: list[cp.Constraint] = []
    for pair, (n, q) in enumerate(zip(vehicles, transfers, strict=True)):
        exiting = exits[:, [pair]] @ region[[city.destination[pair]]]
        entering = admissions[:, [pair]] @ region[[city.origin[pair]]]
        leaving, at_free_speed = q @ out_of + exiting, _at(free_flow_line(leave_share), n[:-1])  # Eq. 6, 8
        constraints += [
            n[0] == problem.vehicles[:, pair],
            n[1:] == n[:-1] + q @ gates @ (into - out_of) + entering - exiting,  # Eq. 11
            leaving == at_free_speed if free_flow else leaving <= at_free_speed,  # Eq. 21, 23
        ]
        if city.fixed_routes:
            constraints.append(q <= at_free_speed @ (out_of.T * city.fastest_shares[:-1, pair]))

    accumulation = sum(vehicles[1:], start=vehicles[0])  # Eq. 4
    heading = sum(transfers[1:], start=transfers[0])
    crossing = heading @ gates
    outflow = heading @ out_of + exits @ region[city.destination]  # Eq. 7
    before = accumulation[:-1]
    admitted = cp.sum(admissions, axis=0)
    constraints += [
        # Eq. 22, for each later piece of the MFD's envelope. In free flow it keeps N on the first piece.
        outflow @ of_piece <= _at(problem.mfd.lines, before @ of_piece),
        crossing <= problem.capacity,  # Eq. 30
        crossing <= _at(receiving_line(problem.capacity, city.jam[city.target], city.alpha), before @ into.T),  # Eq. 31
        admissions @ region[city.origin] <= np.tile(city.admission_limit, (steps, 1)),  # Eq. 19b
        admitted == problem.waiting if admit_everybody else admitted <= problem.waiting,  # Eq. 19c, 19f
        accumulation[1:] <= jam,  # Eq. 19d
    ]
    if free_flow:
        constraints.append(crossing @ into <= jam - before)
    ota, ttt = cp.sum(cp.abs(problem.owed - cp.cumsum(exits, axis=0))), cp.sum(accumulation[1:])  # Eq. 16, 17
    if problem.due is not None:
        constraints.append(admissions <= problem.most_departures)  # On time or never: see `forced_departures`.
        if city.given_departures:
            ota, ttt = cp.Constant(0), ttt + cp.sum(problem.due - cp.cumsum(admissions, axis=0))
    return Formulation(
        problem=problem,
        vehicles=vehicles,
        transfers=transfers,
        exits=exits,
        admissions=admissions,
        accumulation=accumulation,
        ota=ota,
        ttt=ttt,
        unserved=cp.sum(problem.waiting - admitted) + cp.sum(accumulation[-1]),  # in place of Eq. 19e
        constraints=constraints,
    )


def _at(line: Line, accumulation: cp.Expression) -> cp.Expression:
    return line.intercept + cp.multiply(line.slope, accumulation)
