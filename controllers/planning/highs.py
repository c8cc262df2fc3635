"""HiGHS as a solver for the planner: exact on short detours, to which pricing adds."""

import math
import time
from collections.abc import Sequence

from controllers.planning.errors import SolveFailed
from controllers.planning.pricing import crossings_to_add
from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.routes import build_routes, detour_routes
from controllers.planning.solution import Flows
from controllers.planning.solver import GROWTH, Estimate, Progress, Solver
from controllers.planning.sparse_lp import LPSolution, solve_sparse


class HighsSolver:
    """Its interior-point method has no use for a warm start."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        hold_charge: float,
        warm: Sequence[Solver] = (),
        deadline: float = math.inf,
    ) -> None:
        self.problem, self.objective, self.hold_charge = problem, objective, hold_charge
        self._routes = detour_routes(problem)
        self._solution: LPSolution | None = None
        self._finished = False
        self.growth = GROWTH
        self.distance: float | None = None

    def improve(self, deadline: float, progress: Progress) -> bool:
        if self._finished:
            return False
        self._finished = True
        try:
            self._solution = solve_sparse(
                self.problem,
                self.objective,
                hold_charge=self.hold_charge,
                routes=self._routes,
                time_limit=deadline - time.monotonic(),
                progress=progress,
            )
        except SolveFailed:
            if self._solution is None:
                raise
            return False
        if self.problem.network.fixed_routes:
            return False
        new = crossings_to_add(self)
        self._routes = build_routes(self.problem, self._routes.allowed(len(new)) | new)
        self._finished = not new.any()
        return not self._finished

    def _solved(self) -> LPSolution:
        if self._solution is None:
            raise SolveFailed("HiGHS has no solution")
        return self._solution

    def flows(self) -> Flows:
        return self._solved().flows

    def prices(self) -> Prices:
        return self._solved().prices

    def estimate(self) -> Estimate:
        solution = self._solved()
        return Estimate(solution.cost, solution.ota, solution.ttt, 0.0)
