"""Running a solver until it is good enough, has stalled, or is out of time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, with_plain_errors
from controllers.planning.dual import price_bound
from controllers.planning.highs import HighsSolver
from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.solver import GROWTH, Progress, Solver
from controllers.planning.structured import StructuredSolver

SOLVERS: dict[str, Callable[[Problem, Objective, float, Sequence[Solver], float], Solver]] = {
    "structured": StructuredSolver,
    "highs": HighsSolver,
}
# A search has stalled when so many rounds, which take about four times all earlier work, closed less than a fifth.
_STALL_ROUNDS, _STALL_SHARE, _LEAST_ROUNDS = 4, 0.8, 11
_SIZING_UP_PASSES = 3
_LEAST_GROWTH = 1.12


def _known_solver(name: str) -> str:
    if name not in SOLVERS:
        raise ValueError(f"solver is {name!r}; give one of {', '.join(SOLVERS)}")
    return name


SolverName = Annotated[str, AfterValidator(_known_solver), Field(description="the name of a solver")]
Gap = Annotated[float, Field(ge=0, allow_inf_nan=False, description="a share from 0 up, such as 0.005 for 0.5%")]
TimeLimit = Annotated[float | None, Field(ge=0, description="seconds from 0 up")]


@with_plain_errors
@dataclass(frozen=True, config=STRICT)
class SolverOptions:
    """How to solve: with which solver, to which relative gap, and for how many seconds at most."""

    solver: SolverName = "structured"
    gap: Gap = 0.0025
    time_limit: TimeLimit = None
    progress: Annotated[Progress | None, Field(description="a function that takes a line of text")] = None

    def deadline(self) -> float:
        return math.inf if self.time_limit is None else time.monotonic() + self.time_limit


class LPSearch:
    """A solver, and the best bound on its own LP that it has proved."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        hold_charge: float,
        effort: SolverOptions,
        warm: Sequence[Solver] = (),
        deadline: float = math.inf,
    ) -> None:
        self.solver = SOLVERS[effort.solver](problem, objective, hold_charge, warm, deadline)
        self.best_prices = Prices.free_flow(problem, objective)
        """Those that gave the bound. Early ones often prove less than these first do."""
        self.bound = 0.0
        self.lp_error = math.inf
        self.is_out_of_time = False
        started = time.monotonic()
        self._prove(self.best_prices, repairs=0)
        self.pass_seconds = time.monotonic() - started
        """What one pass of the bound takes."""
        self._show = effort.progress or (lambda _: None)
        self._exhausted, self._gap = False, effort.gap
        self._drift = self._last_cost = math.inf
        self._least_errors: list[float] = []
        self._grown = 1.0

    def rounds(
        self, deadline: float, done: Callable[[], bool], times_too_far: Callable[[], float] | None = None
    ) -> Iterator[bool]:
        """Improve until `done()`, a stall or the deadline. Yields after each round whether it is the last one.

        Rounds are shorter when the error is only a little over its aim, which `times_too_far()` says.
        """
        solver, last = self.solver, self._exhausted
        while not last and not done():
            # The error falls about as the work grows.
            over = times_too_far() if times_too_far else math.inf
            solver.growth = min(max(over, _LEAST_GROWTH), GROWTH) if over > 1 else GROWTH
            # Time is left to size up the result, which takes about as long as a few passes.
            end = deadline - _SIZING_UP_PASSES * self.pass_seconds
            more = solver.improve(end, self._progress)
            self.is_out_of_time = time.monotonic() >= end
            estimate, prices, started = solver.estimate(), solver.prices(), time.monotonic()
            self._prove(prices, repairs=1)
            self.pass_seconds = (time.monotonic() - started) / 2
            # Further repairs gain far less than the first, so they wait until that may matter.
            is_near = self._gap < estimate.cost / max(self.bound, 1e-30) - 1 <= 1.2 * self._gap
            if (is_near or not more) and started + 9 * self.pass_seconds < deadline:
                self._prove(prices, repairs=6)
            self.lp_error = abs(estimate.cost - self.bound) + estimate.violation
            self._drift, self._last_cost = abs(estimate.cost - self._last_cost), estimate.cost
            errors, self._grown = self._least_errors, self._grown * solver.growth
            if self._grown >= GROWTH:
                errors.append(min([self.lp_error, *errors[-1:]]))
                self._grown = 1.0
            stalled = len(errors) >= _LEAST_ROUNDS and errors[-1] > _STALL_SHARE * errors[-1 - _STALL_ROUNDS]
            self._exhausted = stalled or not more
            self.is_out_of_time |= not self.has_time(deadline)
            last = self._exhausted or self.is_out_of_time
            yield last

    def has_time(self, deadline: float) -> bool:
        """Whether another round would get some work done before it has to be sized up."""
        return time.monotonic() < deadline - 2 * _SIZING_UP_PASSES * self.pass_seconds

    def _prove(self, prices: Prices, *, repairs: int) -> None:
        solver = self.solver
        bound = price_bound(solver.problem, solver.objective, prices, hold_charge=solver.hold_charge, repairs=repairs)
        if bound > self.bound:
            self.bound, self.best_prices = bound, Prices(*map(np.copy, prices))

    def _progress(self, line: str) -> None:
        is_known = self.lp_error < self.bound
        self._show(f"gap about {self.lp_error / self.bound:.2%}, {line}" if is_known else line)

    def converge(self, deadline: float, *, gap: float, tolerance: float = 0.0) -> None:
        """Solve the LP to a relative `gap` or an absolute `tolerance`, whichever is wider."""
        for _ in self.rounds(deadline, lambda: self.solved_to(max(gap * self.bound, tolerance))):
            pass

    def solved_to(self, tolerance: float) -> bool:
        """An iterate's cost swings about the optimum and can meet the bound by chance, so it must also be still."""
        return max(self.lp_error, self._drift) <= tolerance
