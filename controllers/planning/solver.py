"""What the planner needs of a solver."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from controllers.planning.bound import wanted_crossings
from controllers.planning.plan import Flows
from controllers.planning.problem import Objective, Prices, Problem
from ota_gym.arrays import Bools

# A crossing is added when this share of a pair would save this share of a step's cost by it.
_WANTED_SHARE, _WANTED_SAVING = 0.01, 0.02

Progress = Callable[[str], None]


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

    def improve(self, deadline: float, progress: Progress) -> bool:
        """Work for a while, but not past `deadline` on the monotonic clock. False when more would not help."""

    def flows(self) -> Flows: ...

    def prices(self) -> Prices: ...

    def estimate(self) -> Estimate: ...


def crossings_to_add(solver: Solver) -> Bools:
    """[boundary, pair] crossings outside the solver's routes that its prices favour."""
    problem, objective, flows = solver.problem, solver.objective, solver.flows()
    allowed = flows.routes.allowed(len(problem.network.source))
    wanted = wanted_crossings(
        problem,
        objective,
        solver.prices(),
        hold_charge=solver.hold_charge,
        admissions=np.asarray(flows.admissions, dtype=np.float64),
        allowed=allowed,
        reluctance=_WANTED_SAVING * max(min(objective.ttt, objective.ota), 0.1 * objective.ota) + 1e-6 * objective.ttt,
    )
    return (wanted > _WANTED_SHARE * (problem.waiting + problem.vehicles.sum(axis=0)) + 1e-9) & ~allowed
