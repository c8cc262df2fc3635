"""What the planner needs of a solver."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.solution import Flows

Progress = Callable[[str], None]
GROWTH = 1.3


class Estimate(NamedTuple):
    """The LP's own view of a solution. `violation` is what its broken constraints are worth at their prices."""

    cost: float
    ota: float
    ttt: float
    violation: float


class Solver(Protocol):
    """Minimises `objective` on `problem`, where holding a vehicle still costs `hold_charge` (0 is P3)."""

    problem: Problem
    objective: Objective
    hold_charge: float
    growth: float
    """By how much `improve` should multiply the work done so far."""
    distance: float | None
    """Of the last estimate from a bound at the last prices, if one was proved. `improve` may steer by it."""

    def improve(self, deadline: float, progress: Progress) -> bool:
        """Work for a while, but not past `deadline` on the monotonic clock. False when more would not help."""

    def flows(self) -> Flows: ...

    def prices(self) -> Prices: ...

    def estimate(self) -> Estimate: ...
