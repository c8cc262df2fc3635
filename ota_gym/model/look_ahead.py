"""The sparse step at a given pace and with no limits. The guards and the background traffic look ahead by it."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import equation, inlined, kernel
from ota_gym.compiling.lanes import clear
from ota_gym.model.sparse import Amounts, Indices, Moves, Span, aim, transfer
from ota_gym.scenario import Network

_HARDLY_ANY = 1e-12


class Ways(NamedTuple):
    """Fixed split ratios for some *columns* of vehicles. Node `c` collects column c's arrivals, and the rest follow."""

    region: Indices  # [node]
    node: Ints  # [region, column] 0 where there is none
    moves: Moves
    shares: Floats  # [arc]


@kernel
def ways_from(network: Network, shares: Floats, present: Floats, origin: Ints) -> Ways:
    """Where `shares[boundary, column]` lead from the vehicles `present[region, column]` and from `origin[column]`.

    What the shares leave over at a node exits there.
    """
    (regions, columns), boundaries = present.shape, len(network.source)
    node, region = np.zeros((regions, columns), dtype=np.int64), np.zeros((regions + 1) * columns, dtype=np.uint32)
    listed, share = (
        np.empty((3, (boundaries + regions) * columns), np.uint32),
        np.empty((boundaries + regions) * columns),
    )
    nodes, arcs = columns, 0
    for column in range(columns):
        tail = nodes
        for here in range(regions):
            if present[here, column] != 0 or here == origin[column]:
                node[here, column], region[nodes] = nodes, here
                nodes += 1
        while tail < nodes:
            left = 1.0
            for boundary in range(boundaries + 1):
                kind, head, taken = boundaries + np.int64(region[tail]), column, left if left > _HARDLY_ANY else 0.0
                if boundary < boundaries:
                    if network.source[boundary] != region[tail] or shares[boundary, column] == 0:
                        continue
                    there = network.target[boundary]
                    if not node[there, column]:
                        node[there, column], region[nodes] = nodes, there
                        nodes += 1
                    kind, head, taken = np.int64(boundary), node[there, column], shares[boundary, column]
                listed[0, arcs], listed[1, arcs], listed[2, arcs], share[arcs] = kind, tail, head, taken
                arcs += taken > 0
                left -= taken
            tail += 1
    return Ways(region[:nodes], node, Moves(listed[0, :arcs], listed[1, :arcs], listed[2, :arcs]), share[:arcs])


@inlined
def put_at_nodes(ways: Ways, present: Floats, vehicles: Floats) -> None:
    """From `present[region, column]` to `vehicles[node]`."""
    clear(vehicles)
    for region in range(len(present)):
        for column in range(present.shape[1]):
            if ways.node[region, column]:
                vehicles[ways.node[region, column]] = present[region, column]


@equation
def look_ahead(
    source: Ints,
    moves: Moves,
    arcs: Span,
    shares: Amounts,
    leaving: Floats,
    moving: Floats,
    before: Floats,
    after: Floats,
    wanted: Floats,
    rate: Floats,
) -> None:
    """One step, in which the share `leaving[region]` reaches the edge, and `moving[boundary]` of that, or all, cross.

    `after` begins as a copy of `before`. `wanted[kind]` gets the vehicles that reach the edge for each boundary and
    exit. `rate[kind]` is working space.
    """
    boundaries = len(source)
    clear(wanted)
    aim(moves, arcs, shares, before, wanted)
    for kind in range(boundaries + len(leaving)):
        rate[kind] = leaving[np.uint64(source[kind] if kind < boundaries else kind - boundaries)]
        wanted[kind] *= rate[kind]
    for boundary in range(len(moving)):
        rate[boundary] *= moving[boundary]
    transfer(moves, arcs, shares, rate, before, after)
