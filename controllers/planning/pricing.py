"""Growing a solver's routes: the crossings that its prices show to be worth adding."""

import numpy as np
from numpy.typing import NDArray

from controllers.planning.cheapest_ways import HOLD, LEAVE, by_step, costs_to_go, tolls_at
from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.solver import Solver
from ota_gym.arrays import Bools, Floats
from ota_gym.compiling import kernel
from ota_gym.scenario import Network

# A crossing is added when this share of a pair would save this share of a step's cost by it.
_WANTED_SHARE, _WANTED_SAVING = 0.01, 0.02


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


def wanted_crossings(
    problem: Problem,
    objective: Objective,
    prices: Prices,
    *,
    hold_charge: float,
    admissions: Floats,
    allowed: Bools,
    reluctance: float,
) -> Floats:
    """[boundary, pair] vehicles that would cross if all chose their cheapest way at these prices.

    A crossing that is not `allowed` costs `reluctance` more, so that mere ties do not count.
    """
    tolls, surcharge = tolls_at(problem, objective, prices, hold_charge), np.where(allowed, 0.0, reluctance)
    values = costs_to_go(problem, objective, tolls, by_step(prices.arrival), surcharge=np.ascontiguousarray(surcharge))
    return _follow(
        problem.network, problem.leave_shares, values.choice, np.array(problem.vehicles, order="C"), by_step(admissions)
    )


@kernel
def _follow(
    network: Network, leave_shares: Floats, choice: NDArray[np.int32], vehicles: Floats, admissions: Floats
) -> Floats:
    steps, regions, pairs = choice.shape
    crossed, change = np.zeros((len(network.source), pairs)), np.zeros((regions, pairs))
    for step in range(steps):
        for region in range(regions):
            for pair in range(pairs):
                boundary = choice[step, region, pair]
                if vehicles[region, pair] > 1e-9 and boundary != HOLD:
                    moving = leave_shares[region, step] * vehicles[region, pair]
                    change[region, pair] -= moving
                    if boundary != LEAVE:
                        change[network.target[boundary], pair] += moving
                        crossed[boundary, pair] += moving
        for pair in range(pairs):
            change[network.origin[pair], pair] += admissions[step, pair]
        for region in range(regions):
            for pair in range(pairs):
                vehicles[region, pair] += change[region, pair]
                change[region, pair] = 0.0
    return crossed
