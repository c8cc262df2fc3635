"""Each pair's cheapest way through space and time, when every shared limit has a price.

It is one backward pass over all boundaries, in float64. The lower bound and the search for better routes both use it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.routes import Routes
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.scenario import Network

_NO_WAY = 1e30
HOLD, LEAVE = -1, -2
_NO_NODES = np.empty(0, dtype=np.int64)


class Tolls(NamedTuple):
    """What one vehicle pays, each [step, place]."""

    staying: Floats  # for a step in a region
    crossing: Floats
    holding: Floats
    admission: Floats


class CostsToGo(NamedTuple):
    """One vehicle's net cost on its cheapest way."""

    departure: Floats  # [step, pair] from home
    on_road: Floats  # [region, pair] from the road, at the start
    leaving: Floats  # [step, node] on leaving a node
    choice: NDArray[np.int32]  # [step, region, pair] the boundary to take, or HOLD, or LEAVE


def leaving_costs(problem: Problem, objective: Objective, prices: Prices, hold_charge: float, routes: Routes) -> Floats:
    """[node, step] the cheapest cost to go of a vehicle that leaves the node, the price of its region included."""
    tolls = tolls_at(problem, objective, prices, hold_charge)
    return costs_to_go(problem, objective, tolls, by_step(prices.arrival), routes=routes).leaving.T


def tolls_at(problem: Problem, objective: Objective, prices: Prices, hold_charge: float) -> Tolls:
    network, limits = problem.network, problem.limits
    region, boundary, receiving, admission = (np.maximum(price, 0, dtype=np.float64) for price in prices[:4])
    outflow, relief = np.zeros((2, *problem.leave_shares.shape))
    np.add.at(outflow, problem.mfd.region, region)
    np.add.at(relief, problem.mfd.region, limits.hold_relief * region)
    np.add.at(outflow, network.target, limits.crowding * receiving)
    parts = (
        objective.ttt + problem.leave_shares * outflow,
        boundary + receiving,
        min(hold_charge, _NO_WAY) - relief,
        admission,
    )
    return Tolls(*(np.ascontiguousarray(part.T) for part in parts))


def costs_to_go(
    problem: Problem,
    objective: Objective,
    tolls: Tolls,
    arrival: Floats,
    *,
    routes: Routes | None = None,
    surcharge: Floats | None = None,
) -> CostsToGo:
    """`leaving` is filled for the nodes of `routes`, and `choice` if there is a `surcharge[boundary, pair]`."""
    nodes = (routes.region, routes.pair) if routes else (_NO_NODES, _NO_NODES)
    return _costs_at_nodes(problem, objective, tolls, arrival, *nodes, surcharge)


def on_road_costs(problem: Problem, objective: Objective, tolls: Tolls, arrival: Floats) -> Floats:
    """[step, region, pair] `on_road` at the start of every step."""
    region, pair = np.indices(problem.vehicles.shape).reshape(2, -1)
    leaving = _costs_at_nodes(problem, objective, tolls, arrival, region, pair, None).leaving
    costs, later = leaving.reshape(-1, *problem.vehicles.shape), objective.unserved + objective.ttt - arrival[-1]
    for step in reversed(range(len(costs))):
        later = costs[step] = later + problem.leave_shares[:, step, None] * (costs[step] - later)
    return costs


def _costs_at_nodes(
    problem: Problem,
    objective: Objective,
    tolls: Tolls,
    arrival: Floats,
    region: Ints,
    pair: Ints,
    surcharge: Floats | None,
) -> CostsToGo:
    network, (steps, regions), pairs = problem.network, tolls.staying.shape, len(problem.waiting)
    values = CostsToGo(
        departure=np.empty((steps, pairs)),
        on_road=np.tile(objective.unserved + objective.ttt - arrival[-1], (regions, 1)),
        leaving=np.empty((steps, len(pair))),
        choice=np.full((0 if surcharge is None else steps, regions, pairs), HOLD, dtype=np.int32),
    )
    surcharge = np.empty((0, 0)) if surcharge is None else surcharge
    _backward(network, problem.leave_shares, tolls, arrival, surcharge, region, pair, values)
    return values


@kernel
def _backward(
    network: Network,
    leave_shares: Floats,
    tolls: Tolls,
    arrival: Floats,
    surcharge: Floats,
    node_region: Ints,
    node_pair: Ints,
    values: CostsToGo,
) -> None:
    (steps, regions), pairs = tolls.staying.shape, len(network.origin)
    later, choice, choosing = values.on_road, values.choice, len(values.choice) > 0
    best = np.empty((regions, pairs))
    for step in range(steps - 1, -1, -1):
        for region in range(regions):
            toll = tolls.holding[step, region]
            for pair in range(pairs):
                best[region, pair] = later[region, pair] + toll
        for boundary in range(len(network.source)):
            here, there, toll = network.source[boundary], network.target[boundary], tolls.crossing[step, boundary]
            if choosing:
                for pair in range(pairs):
                    through = later[there, pair] + toll + surcharge[boundary, pair]
                    if through < best[here, pair]:
                        best[here, pair], choice[step, here, pair] = through, boundary
            else:
                for pair in range(pairs):
                    through, known = later[there, pair] + toll, best[here, pair]
                    best[here, pair] = through if through < known else known
        for pair in range(pairs):
            origin, destination = network.origin[pair], network.destination[pair]
            values.departure[step, pair] = later[origin, pair] + tolls.admission[step, origin]
            if -arrival[step, pair] <= best[destination, pair]:
                best[destination, pair] = -arrival[step, pair]
                if choosing:
                    choice[step, destination, pair] = LEAVE
        for node in range(len(node_pair)):
            here = node_region[node]
            stay = tolls.staying[step, here] / leave_shares[here, step]
            values.leaving[step, node] = best[here, node_pair[node]] + stay
        for region in range(regions):
            toll, share = tolls.staying[step, region], leave_shares[region, step]
            for pair in range(pairs):
                later[region, pair] = toll + share * best[region, pair] + (1 - share) * later[region, pair]


def by_step(by_pair: Floats) -> Floats:
    return np.array(by_pair.T, dtype=np.float64, order="C")
