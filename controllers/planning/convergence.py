"""Running a solver until it is good enough, has stalled, or is out of time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from controllers.planning.bound import price_bound
from controllers.planning.highs import HighsSolver
from controllers.planning.problem import Objective, Problem
from controllers.planning.solver import Progress, Solver
from controllers.planning.structured import StructuredSolver
from ota_gym import InputError

SOLVERS: dict[str, Callable[[Problem, Objective, float, Sequence[Solver]], Solver]] = {
    "structured": StructuredSolver,
    "highs": HighsSolver,
}
# A search has stalled when so many rounds, which take about four times all earlier work, closed less than a fifth.
_STALL_ROUNDS, _STALL_SHARE, _LEAST_ROUNDS = 4, 0.8, 11


@dataclass(frozen=True)
class Effort:
    """How to solve: with which solver, to which relative gap, and for how many seconds at most."""

    solver: str = "structured"
    gap: float = 0.0025
    time_limit: float | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f"solver is {self.solver!r}; give one of {', '.join(SOLVERS)}")
        if not isinstance(self.gap, int | float) or not 0 <= self.gap < math.inf:
            raise InputError(f"gap is {self.gap!r}; give a share from 0 up, such as 0.005 for 0.5%")
        if self.time_limit is not None and not (isinstance(self.time_limit, int | float) and self.time_limit >= 0):
            raise InputError(f"time_limit is {self.time_limit!r}; give seconds from 0 up")

    def deadline(self) -> float:
        return math.inf if self.time_limit is None else time.monotonic() + self.time_limit


class Search:
    """A solver, and the best bound on its own LP that it has proved."""

    def __init__(
        self, problem: Problem, objective: Objective, hold_charge: float, effort: Effort, warm: Sequence[Solver] = ()
    ) -> None:
        self.solver = SOLVERS[effort.solver](problem, objective, hold_charge, warm)
        self.bound = 0.0
        self.lp_error = math.inf
        self._progress = effort.progress or (lambda _: None)
        self._exhausted = False
        self._drift = self._last_cost = math.inf
        self._least_errors: list[float] = []

    def rounds(self, deadline: float, done: Callable[[], bool]) -> Iterator[bool]:
        """Improve until `done()`, a stall or the deadline. Yields after each round whether it is the last one."""
        solver, last = self.solver, self._exhausted
        while not last and not done():
            more = solver.improve(deadline, self._progress)
            proved = price_bound(solver.problem, solver.objective, solver.prices(), hold_charge=solver.hold_charge)
            self.bound = max(self.bound, proved)
            estimate = solver.estimate()
            self.lp_error = abs(estimate.cost - self.bound) + estimate.violation
            self._drift, self._last_cost = abs(estimate.cost - self._last_cost), estimate.cost
            errors = self._least_errors
            errors.append(min([self.lp_error, *errors[-1:]]))
            stalled = len(errors) >= _LEAST_ROUNDS and errors[-1] > _STALL_SHARE * errors[-1 - _STALL_ROUNDS]
            self._exhausted = stalled or not more
            last = self._exhausted or time.monotonic() >= deadline
            yield last

    def converge(self, deadline: float, *, gap: float, tolerance: float = 0.0) -> None:
        """Solve the LP to a relative `gap` or an absolute `tolerance`, whichever is wider."""
        for _ in self.rounds(deadline, lambda: self.solved_to(max(gap * self.bound, tolerance))):
            pass

    def solved_to(self, tolerance: float) -> bool:
        """An iterate's cost swings about the optimum and can meet the bound by chance, so it must also be still."""
        return max(self.lp_error, self._drift) <= tolerance
