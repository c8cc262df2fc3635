"""The part of the city that each pair may use, as one graph of (region, pair) nodes."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Ints
from ota_gym.scenario import Network

EXIT = -1


class Routes(NamedTuple):
    """Nodes and arcs are sorted by pair. An arc is a pair's move: a boundary, or the exit (`head` is EXIT)."""

    region: Ints  # [node]
    pair: Ints  # [node]
    move: Ints  # [arc]
    tail: Ints  # [arc] node
    head: Ints  # [arc] node
    start: Ints  # [pair] the origin's node

    @property
    def arc_pair(self) -> Ints:
        return self.pair[self.tail]

    def allowed(self, boundaries: int) -> Bools:
        """[boundary, pair] whether the pair may cross."""
        mask = np.zeros((boundaries + 1, len(self.start)), dtype=np.bool_)
        mask[self.move, self.arc_pair] = True
        return mask[:-1]


def fastest_routes(network: Network) -> Routes:
    """All the tied fastest ways from each pair's origin."""
    return routes_along(network, network.fastest_shares[:-1] > 0)


def routes_along(network: Network, usable: Bools) -> Routes:
    """The `usable[boundary, pair]` crossings that the pair can get to from its origin, and its exit."""
    pairs, boundaries = np.arange(len(network.origin)), len(network.source)
    reached = np.zeros((len(network.jam), len(pairs)), dtype=np.bool_)
    reached[network.origin, pairs] = reached[network.destination, pairs] = True
    count = 0
    while count < (count := int(np.count_nonzero(reached))):
        for here, there, may_cross in zip(network.source, network.target, usable, strict=True):
            reached[there] |= reached[here] & may_cross

    node_pair, node_region = np.nonzero(reached.T)
    node = np.full(reached.shape, EXIT)
    node[node_region, node_pair] = np.arange(len(node_pair))
    pair, move = np.nonzero(np.vstack([usable & reached[network.source], np.ones(len(pairs), dtype=np.bool_)]).T)
    head = np.where(move == boundaries, EXIT, node[np.append(network.target, 0)[move], pair])
    parts = (node_region, node_pair, move, node[region_left(network, move, pair), pair], head)
    return Routes(*(np.ascontiguousarray(part, dtype=np.int64) for part in (*parts, node[network.origin, pairs])))


def region_left(network: Network, move: Ints, pair: Ints) -> Ints:
    """The region out of which each move takes its pair."""
    return np.where(move == len(network.source), network.destination[pair], np.append(network.source, 0)[move])
