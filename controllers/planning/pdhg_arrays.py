"""The arrays on which the PDHG kernel works. They are float32 with time last, padded with steps in which none moves."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats32, Ints
from ota_gym.compiling.lanes import WIDTH

# The toll of a padded step, and the limit there.
CLOSED = 1e15


class Point(NamedTuple):
    flow: Floats32  # [arc, step]
    to_go: Floats32  # [fork, step] cost from leaving it
    arrival: Floats32  # [pair, step] and after the last step, "never"
    price: Floats32  # [limit, step] for pieces of MFDs, boundaries, receiving boundaries and admissions


class StepSizes(NamedTuple):
    flow: Floats32  # [arc]
    to_go: Floats32  # [fork]
    arrival: Floats32  # [pair, 2] within the horizon, and for "never"
    price: Floats32  # [limit]

    def flat(self) -> Floats32:
        """One for each row of a point, and then those for "never"."""
        return np.concatenate([self.flow, self.to_go, self.arrival[:, 0], self.price, self.arrival[:, 1]])


class Graph(NamedTuple):
    """A pair's forks come first, and each other node after the one that it leads to.

    Tails and heads count within their pair, whose node count stands for home as a tail and exit as a head. A *kind* of
    move is a boundary; then by region the exit, admission and holding.
    """

    first_node: Ints  # [pair + 1]
    first_arc: Ints  # [pair + 1]
    tail: Ints  # [arc]
    head: Ints  # [arc]
    kind: Ints  # [arc]
    region: Ints  # [node]
    initial: Floats32  # [node]
    demand: Floats32  # [pair, step]
    leave_share: Floats32  # [region, step] without padding
    target: Ints  # [boundary]
    piece_region: Ints  # [piece]
    source: Ints  # [boundary]
    first_fork: Ints  # [pair + 1]
    onward: Ints  # [node, 2] the head and the kind of its only move, if it is no fork
    wanted: Ints  # [pair, 2] the first and the last step with demand
    first_pair: Ints  # [chunk + 1]
    filters: Floats32  # see `region_filters`
    most_departures: Floats32  # [pair, step] with no rows unless departures are fixed


class Costs(NamedTuple):
    ota: float
    ttt: float
    unserved: float
    hold: float
    wait: float = 0.0  # for each step at home after a given departure


def padded(steps: int) -> int:
    """Whole lanes, with room for the state after the last step."""
    return (steps // WIDTH + 1) * WIDTH


def aligned_zeros(rows: int, columns: int) -> Floats32:
    """Lanes that straddle two cache lines are slow."""
    memory = np.zeros(rows * columns + 2 * WIDTH, np.float32)
    skipped = -memory.ctypes.data % (2 * WIDTH * memory.itemsize) // memory.itemsize
    return memory[skipped : skipped + rows * columns].reshape(rows, columns)
