"""The part of the city that each pair may use, as one graph of (region, pair) nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controllers.planning.problem import Problem
from ota_gym.arrays import Bools, Floats, Ints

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


def build_routes(problem: Problem, allowed: Bools | None = None, including: Routes | None = None) -> Routes:
    """The `allowed[boundary, pair]` crossings that the pair can get to, and the fastest ways on from all of them.

    They hold all the nodes and arcs of `including`.
    """
    network = problem.network
    pairs = np.arange(len(network.origin))
    usable = network.fastest_shares[:-1] > 0
    if allowed is not None:
        usable |= allowed
    reached = problem.vehicles > 0
    reached[network.origin, pairs] = True
    if including is not None:
        usable |= including.allowed(len(network.source))
        reached[including.region, including.pair] = True
    while True:
        boundary, pair = np.nonzero(usable & reached[network.source] & ~reached[network.target])
        if len(pair) == 0:
            break
        reached[network.target[boundary], pair] = True

    node_pair, node_region = np.nonzero(reached.T)
    node = np.full(reached.shape, EXIT)
    node[node_region, node_pair] = np.arange(len(node_pair))
    pair, move = np.nonzero(np.vstack([usable & reached[network.source], np.ones(len(pairs), dtype=np.bool_)]).T)
    is_exit = move == len(network.source)
    tail_region = np.where(is_exit, network.destination[pair], np.append(network.source, 0)[move])
    head = np.where(is_exit, EXIT, node[np.append(network.target, 0)[move], pair])
    parts = (node_region, node_pair, move, node[tail_region, pair], head, node[network.origin, pairs])
    return Routes(*(np.ascontiguousarray(part, dtype=np.int64) for part in parts))


def all_routes(problem: Problem) -> Routes:
    return build_routes(problem, np.ones((len(problem.network.source), len(problem.waiting)), dtype=np.bool_))


def detour_routes(problem: Problem, extra_regions: float = 2) -> Routes:
    """Crossings on routes that are longer than the fastest by at most so many average regions.

    Those that lead both back toward the origin and away from the destination are left out.
    """
    network = problem.network
    pairs = np.arange(len(network.origin))
    region_steps = 1 / network.leave_share
    elapsed: Floats = np.full_like(network.steps_to_go, np.inf)
    elapsed[network.origin, pairs] = region_steps[network.origin]
    for _ in region_steps:
        np.minimum.at(elapsed, network.target, elapsed[network.source] + region_steps[network.target, None])
    through = elapsed[network.source] + network.steps_to_go[network.target]
    within = through <= problem.trip_steps + extra_regions * region_steps.mean() + 1e-6
    onward = (elapsed[network.target] > elapsed[network.source]) | (
        network.steps_to_go[network.target] < network.steps_to_go[network.source]
    )
    return build_routes(problem, within & onward & (network.source[:, None] != network.destination))
