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
    pairs = np.arange(len(network.origin))
    reached = np.zeros((len(network.jam), len(pairs)), dtype=np.bool_)
    reached[network.origin, pairs] = reached[network.destination, pairs] = True
    return routes_of(network, reached, *spread(network, reached, *np.nonzero(usable)))


def spread(network: Network, reached: Bools, boundary: Ints, pair: Ints) -> tuple[Ints, Ints]:
    """Add to `reached[region, pair]` all that these crossings lead to. Returns those that can be got to."""
    flat, pairs = reached.reshape(-1), reached.shape[1]
    tail = waiting_tail = network.source[boundary] * pairs + pair
    head = network.target[boundary] * pairs + pair
    while (is_open := flat[waiting_tail]).any():
        flat[head[is_open]] = True
        waiting_tail, head = waiting_tail[~is_open], head[~is_open]
    return boundary[flat[tail]], pair[flat[tail]]


def routes_of(network: Network, reached: Bools, boundary: Ints, pair: Ints) -> Routes:
    """The nodes `reached[region, pair]`, joined by these crossings, and each pair's exit."""
    pairs, moves = np.arange(len(network.origin)), len(network.source) + 1
    node_pair, node_region = np.nonzero(reached.T)
    node = np.full(reached.shape, EXIT)
    node[node_region, node_pair] = np.arange(len(node_pair))
    pair, move = np.divmod(np.unique(np.append(pair * moves + boundary, pairs * moves + moves - 1)), moves)
    head = np.where(move == len(network.source), EXIT, node[np.append(network.target, 0)[move], pair])
    parts = (node_region, node_pair, move, node[region_left(network, move, pair), pair], head)
    return Routes(*(np.ascontiguousarray(part, dtype=np.int64) for part in (*parts, node[network.origin, pairs])))


def region_left(network: Network, move: Ints, pair: Ints) -> Ints:
    """The region out of which each move takes its pair."""
    return np.where(move == len(network.source), network.destination[pair], np.append(network.source, 0)[move])
