"""The regional step in sparse form: vehicles at listed nodes, which move along listed arcs.

A step is `count`, `aim`, `rates.set_rates` and `transfer`. A node's vehicles may be a number, or lanes with one for
each of several pairs. An exit leads to a node that collects the pair's arrivals, and an admission comes
from one that holds those who ask to leave, so that both are arcs like any other.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import equation
from ota_gym.model.routes import EXIT, Routes
from ota_gym.scenario import Network

# Unsigned, which spares kernels the test for an index from the end.
Indices = NDArray[np.uint32]
# An array of numbers, or a run of lanes.
Amounts = Any
Span = tuple[int, int]


class Moves(NamedTuple):
    """Each is [arc]."""

    kind: Indices
    tail: Indices
    head: Indices

    @staticmethod
    def listing(kind: Ints | Indices, tail: Ints, head: Ints) -> "Moves":
        return Moves(*(part.astype(np.uint32) for part in (kind, tail, head)))

    @staticmethod
    def along(network: Network, routes: Routes, first_node: int, first_arrivals: int) -> "Moves":
        """With the routes' nodes numbered from `first_node`, and the pairs' arrivals from `first_arrivals`."""
        is_exit = routes.head == EXIT
        return Moves.listing(
            np.where(is_exit, len(network.source) + routes.region[routes.tail], routes.move),
            first_node + routes.tail,
            np.where(is_exit, first_arrivals + routes.arc_pair, first_node + routes.head),
        )


@equation
def count(region: Indices, nodes: Span, vehicles: Amounts, accumulation: Amounts) -> None:
    """Add the vehicles at these nodes to their regions."""
    for node in range(np.uint64(nodes[0]), np.uint64(nodes[1])):
        accumulation[region[node]] += vehicles[node]


@equation
def aim(moves: Moves, arcs: Span, shares: Amounts, vehicles: Amounts, aiming: Amounts) -> None:
    """Add the vehicles that aim for these arcs to their kinds of move."""
    for arc in range(np.uint64(arcs[0]), np.uint64(arcs[1])):
        aiming[moves.kind[arc]] += shares[arc] * vehicles[moves.tail[arc]]


@equation
def transfer(moves: Moves, arcs: Span, shares: Amounts, rate: Floats, before: Amounts, after: Amounts) -> None:
    """Make these moves in `after`, which began the step as a copy of `before`."""
    for arc in range(np.uint64(arcs[0]), np.uint64(arcs[1])):
        flow = shares[arc] * before[moves.tail[arc]] * rate[moves.kind[arc]]
        after[moves.tail[arc]] -= flow
        after[moves.head[arc]] += flow
