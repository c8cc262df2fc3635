"""Split ratios from a cost on each region."""

import numpy as np

from ota_gym.arrays import Floats, Ints, kernel
from ota_gym.scenario import Network

# Routes whose costs differ by no more than rounding are tied.
_TIE = 1e-9


@kernel
def _cost_to_go(source: Ints, target: Ints, costs: Floats, destination: int, to_go: Floats) -> None:
    """Bellman–Ford. Sweeping both ways by turns settles a grid in about four sweeps."""
    to_go[:] = np.inf
    to_go[destination] = costs[destination]
    boundary, stride, changed = 0, 1, True
    while changed:
        changed = False
        for _ in range(len(source)):
            through = costs[source[boundary]] + to_go[target[boundary]]
            if through < to_go[source[boundary]]:
                to_go[source[boundary]], changed = through, True
            boundary += stride
        boundary, stride = boundary - stride, -stride


@kernel
def route_into(network: Network, costs: Floats, spread: Floats, shares: Floats) -> None:
    """Fill `shares[copy, move, pair]` from the positive `costs[copy, region]` of crossing each region.

    A boundary's weight falls from 1, on the cheapest route, to 0 where it costs more by `spread[copy]` times
    the cost of the region being left. With a spread of at most 1 every move lowers the cost to go, so nobody
    drives in circles.
    """
    source, target, destination = network.source, network.target, network.destination
    regions, boundaries = len(network.jam), len(source)
    to_go, totals = np.empty(regions), np.empty(regions)
    split = np.empty((boundaries, regions))
    wanted = np.zeros(regions, dtype=np.bool_)
    wanted[destination] = True
    for copy in range(len(costs)):
        cost = costs[copy]
        for end in range(regions):
            if not wanted[end]:
                continue
            _cost_to_go(source, target, cost, end, to_go)
            totals[:] = 0.0
            for boundary in range(boundaries):
                here, weight = source[boundary], 1.0
                if to_go[here] < np.inf:
                    excess = to_go[target[boundary]] + cost[here] - to_go[here] * (1 + _TIE)
                    if excess > 0:
                        weight = max(1 - excess / (spread[copy] * cost[here]), 0.0)
                split[boundary, end] = weight
                totals[here] += weight
            for boundary in range(boundaries):
                here = source[boundary]
                split[boundary, end] = 0.0 if here == end else split[boundary, end] / totals[here]
        for boundary in range(boundaries):
            for pair in range(len(destination)):
                shares[copy, boundary, pair] = split[boundary, destination[pair]]
        shares[copy, boundaries] = 1.0
