"""Running a solver until it is good enough, has stalled, or is out of time."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, with_plain_errors
from controllers.planning.dual import price_bound
from controllers.planning.errors import SolveFailed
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
_LEAST_GROWTH = 1.13
# The variance by which prices are first smoothed for the bound, in steps squared, and the factor by which it falls.
_FIRST_SMOOTHING, _LESS_SMOOTHING = 3.0, 2.5
# A cost that has changed by more than this share in a round is far from the optimum.
_SWINGING = 0.01
# The passes that repair the values of arrival in each round's bound.
_REPAIRS = 2
# Prices gain little when they close less than this share of the gap.
_LITTLE = 0.3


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
        if problem.network.given_departures:
            objective = Objective(0.0, objective.ttt, objective.unserved)
        self.solver = SOLVERS[effort.solver](problem, objective, hold_charge, warm, deadline)
        # A cold start's early prices often prove less than those of free flow.
        is_warm = bool(warm) and isinstance(self.solver, StructuredSolver)
        self._best_prices = (
            Prices(*map(np.copy, self.solver.prices())) if is_warm else Prices.free_flow(problem, objective),
            0.0,
        )
        self._smoothing = _FIRST_SMOOTHING
        self.bound = 0.0
        self.lp_error = math.inf
        self.is_out_of_time = False
        started = time.monotonic()
        self._prove(self._best_prices[0], repairs=0)
        self.pass_seconds = time.monotonic() - started
        """What one pass of the bound takes."""
        self._thread = threading.get_ident()
        self._show = effort.progress or (lambda _: None)
        self._exhausted, self._gap = False, effort.gap
        self._drift = self._unsettled = math.inf
        self._last_cost = -math.inf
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
            solver.growth = min(max(over, _LEAST_GROWTH), GROWTH)
            # Time is left to size up the result, which takes about as long as a few passes.
            end = deadline - _SIZING_UP_PASSES * self.pass_seconds
            more = solver.improve(end, self._progress)
            self.is_out_of_time = time.monotonic() >= end
            estimate = solver.estimate()
            self._drift = abs(estimate.cost - self._last_cost)
            self._last_cost = estimate.cost
            self._unsettled = self._drift + estimate.violation
            # While the cost still swings, the prices are too rough to prove much.
            if self.is_out_of_time or not more or self._drift <= max(_SWINGING, 4 * self._gap) * abs(estimate.cost):
                self._prove_smoothed(solver.prices())
                solver.distance = abs(estimate.cost - self.bound)
            if not more and time.monotonic() + 7 * self.pass_seconds < deadline:
                self._prove(solver.prices(), repairs=6)
            self.lp_error = abs(estimate.cost - self.bound) + estimate.violation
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

    def bound_on(self, objective: Objective, repairs: int, enough: float = math.inf) -> float:
        """Over all of P3, from the prices that gave the `bound`. They are repaired only if that is not `enough`."""
        prices, smoothing = self._best_prices
        bound = partial(price_bound, self.solver.problem, objective, prices, smoothing=smoothing)
        plain = bound(repairs=0) if enough <= self.bound else -math.inf
        return plain if plain >= enough else bound(repairs=repairs)

    def _prove_smoothed(self, prices: Prices) -> None:
        """Prices need ever less smoothing. So if they gain little, it also tries less than the last time."""
        started, hoped = time.monotonic(), self.bound + _LITTLE * (self._last_cost - self.bound)
        bound, less = self._prove(prices, _REPAIRS, self._smoothing), self._smoothing / _LESS_SMOOTHING
        self.pass_seconds = (time.monotonic() - started) / (1 + _REPAIRS)
        if bound < hoped and not self.is_out_of_time and self._prove(prices, _REPAIRS, less) >= bound:
            self._smoothing = less

    def _prove(self, prices: Prices, repairs: int, smoothing: float = 0.0) -> float:
        problem, objective, hold_charge = self.solver.problem, self.solver.objective, self.solver.hold_charge
        bound = price_bound(problem, objective, prices, hold_charge=hold_charge, repairs=repairs, smoothing=smoothing)
        if bound > self.bound:
            self.bound = bound
            self._best_prices = Prices(*map(np.copy, prices)), smoothing
        return bound

    def _progress(self, line: str) -> None:
        if threading.get_ident() == self._thread:  # The caller's function need not be safe on another.
            self._show(f"gap about {self.lp_error / self.bound:.2%}, {line}" if self.lp_error < self.bound else line)

    def converge(
        self, deadline: float, *, gap: float, tolerance: float = 0.0, is_enough: Callable[[], bool] = lambda: False
    ) -> None:
        """Solve the LP to a relative `gap` or an absolute `tolerance`, whichever is wider, or until it `is_enough`."""

        def aim() -> float:
            return max(gap * self.bound, tolerance, 1e-30)

        for _ in self.rounds(deadline, lambda: self.solved_to(aim()) or is_enough(), lambda: self.lp_error / aim()):
            pass

    def press(self, deadline: float, gap: float, is_enough: Callable[[], bool]) -> None:
        """Raise the bound until it is enough, or is solved to the `gap`. A failure costs some proof, but no plan."""
        with contextlib.suppress(SolveFailed):
            self.converge(deadline, gap=gap, is_enough=is_enough)

    def has_settled(self, share: float) -> bool:
        """Whether the solution's cost is still, and its limits are kept, to this share. Its prices may lag."""
        return self._unsettled <= share * self._last_cost

    def solved_to(self, tolerance: float) -> bool:
        """An iterate's cost swings about the optimum and can meet the bound by chance, so it must also be still."""
        return max(self.lp_error, self._drift) <= tolerance
