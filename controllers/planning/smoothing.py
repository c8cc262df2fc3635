"""Evening out a solution's departures, for next to no cost.

Where demand jumps, the cheapest plan sends a burst, a lull and another burst, since regions blur what passes through.
A moving average of *all* its flows is a mix of the same plan at different times. So it keeps to limits that do not
change, and has the same travel time. Only punctuality pays.
"""

import math

import numpy as np
from numpy.typing import NDArray

from controllers.planning.problem import Problem
from controllers.planning.routes import EXIT
from controllers.planning.solution import Flows

# Departures are rough when they change from one step to the next by this share of the highest rate of demand.
_ROUGH = 0.5
# The variances of the averages that are tried, in steps squared.
_VARIANCES = (8, 6, 4, 3, 2, 1.5, 1, 0.75, 0.5, 0.25)


def smoothed(problem: Problem, flows: Flows, most_ota: float) -> Flows | None:
    """The widest average that adds at most so much OTA. None if there is none, or no need."""
    jumps = np.abs(np.diff(flows.admissions.sum(axis=0)))
    if jumps.max(initial=0) <= _ROUGH * problem.demand[:, 1:-1].sum(axis=0).max(initial=0):
        return None
    arrivals = flows.moves[flows.routes.head == EXIT]

    def ota(variance: float) -> float:
        return float(np.abs(np.cumsum(problem.demand[:, :-1] - _averaged(arrivals, variance), axis=1)).sum())

    limit, widest = ota(0) + most_ota, 0.0
    for variance in reversed(_VARIANCES):
        if ota(variance) > limit:
            break
        widest = variance
    return Flows(flows.routes, _averaged(flows.moves, widest), _averaged(flows.admissions, widest)) if widest else None


def averaging_passes(variance: float) -> tuple[int, float]:
    """How often neighbouring steps trade a share of their difference, and that share, for a moving average."""
    passes = math.ceil(2 * variance)
    return passes, variance / max(passes, 1) / 2


def _averaged(by_step: NDArray[np.floating], variance: float) -> NDArray[np.floating]:
    """[row, step] a moving average that loses no vehicle at either end."""
    passes, share = averaging_passes(variance)
    result = np.array(by_step, order="C")
    # As one long row, with no trade where two of them meet.
    flat, steps = result.reshape(-1), result.shape[1]
    for _ in range(passes):
        traded = flat[1:] - flat[:-1]
        traded *= share
        traded[steps - 1 :: steps] = 0
        flat[:-1] += traded
        flat[1:] -= traded
    return result
