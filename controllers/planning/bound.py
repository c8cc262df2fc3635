"""A lower bound from any prices, and the crossings that those prices show to be worth adding.

With prices on the shared limits and on arrivals, P3 falls apart into one shortest-path problem in space and time
for each pair. Solving those over *all* boundaries, in float64, gives a bound that is valid however the prices were
found. Better prices only make it tighter.
"""

from typing import NamedTuple

import numpy as np

from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.routes import Routes
from ota_gym.arrays import Bools, Floats, Ints, kernel
from ota_gym.scenario import Network

_NO_WAY = 1e30
_NO_NODES = np.empty(0, dtype=np.int64)


class _Tolls(NamedTuple):
    """What one vehicle pays, each [step, place]."""

    staying: Floats  # for a step in a region
    crossing: Floats
    holding: Floats
    admission: Floats


def price_bound(
    problem: Problem, objective: Objective, prices: Prices, *, hold_charge: float = 0.0, repairs: int = 6
) -> float:
    """A value that no solution of P3 can beat, or with a `hold_charge`, no solution of that tighter LP."""
    tolls = _tolls(problem, objective, prices, hold_charge)
    shared = sum(
        float(np.vdot(np.maximum(price, 0), limit)) for price, limit in zip(prices[:4], problem.limits, strict=False)
    )
    demand, arrival = problem.demand.T, np.array(prices.arrival.T, dtype=np.float64, order="C")
    stranded = objective.unserved + objective.ttt
    best = np.full(len(problem.waiting), -np.inf)
    for _ in range(repairs + 1):
        _make_feasible(arrival, objective.ota, objective.unserved)
        departure, on_road, _ = _costs_to_go(problem.network, tolls, arrival, stranded, _NO_NODES, _NO_NODES)
        cheapest = departure.min(axis=0)
        # Raising all of a pair's arrival values together is free while the charge on the unserved allows it.
        leaving = np.minimum(cheapest, objective.unserved - arrival[-1])
        value = (arrival * demand).sum(axis=0) + (on_road * problem.vehicles).sum(axis=0) + leaving * problem.waiting
        best = np.maximum(best, value)
        _repair(arrival, departure, problem.network.lead)
    # The first step's TTT was charged above, but belongs to the past.
    return float(best.sum() - shared - objective.ttt * problem.vehicles.sum())


def leaving_costs(problem: Problem, objective: Objective, prices: Prices, hold_charge: float, routes: Routes) -> Floats:
    """[node, step] the cheapest cost to go of a vehicle that leaves the node, the price of its region included."""
    tolls = _tolls(problem, objective, prices, hold_charge)
    arrival = np.array(prices.arrival.T, dtype=np.float64, order="C")
    stranded = objective.unserved + objective.ttt
    return _costs_to_go(problem.network, tolls, arrival, stranded, routes.region, routes.pair)[2].T


def _tolls(problem: Problem, objective: Objective, prices: Prices, hold_charge: float) -> _Tolls:
    network, limits = problem.network, problem.limits
    region, boundary, receiving, admission = (np.maximum(price, 0, dtype=np.float64) for price in prices[:4])
    outflow = region.copy()
    np.add.at(outflow, network.target, limits.crowding * receiving)
    parts = (
        objective.ttt + network.leave_share[:, None] * outflow,
        boundary + receiving,
        min(hold_charge, _NO_WAY) - limits.hold_relief * region,
        admission,
    )
    return _Tolls(*(np.ascontiguousarray(part.T) for part in parts))


@kernel
def _make_feasible(arrival: Floats, slope: float, ceiling: float) -> None:
    """Lower the values [step, pair] until they change by at most `slope` a step and end under `ceiling`."""
    steps, pairs = arrival.shape
    for pair in range(pairs):
        arrival[steps - 1, pair] = min(arrival[steps - 1, pair], ceiling)
    for step in range(1, steps):
        for pair in range(pairs):
            arrival[step, pair] = min(arrival[step, pair], arrival[step - 1, pair] + slope)
    for step in range(steps - 2, -1, -1):
        for pair in range(pairs):
            arrival[step, pair] = min(arrival[step, pair], arrival[step + 1, pair] + slope)


@kernel
def _repair(arrival: Floats, departure: Floats, lead: Ints) -> None:
    """Level the costs of departure, since the bound charges a whole pair the cheapest of them."""
    steps, pairs = departure.shape
    for pair in range(pairs):
        slack = max(-departure[:, pair].min(), 0.0) / 2
        for step in range(steps + 1):
            arrival[step, pair] += min(departure[min(max(step - lead[pair], 0), steps - 1), pair], slack)


@kernel
def _costs_to_go(
    network: Network, tolls: _Tolls, arrival: Floats, stranded: float, node_region: Ints, node_pair: Ints
) -> tuple[Floats, Floats, Floats]:
    """One vehicle's net cost from home [step, pair], from the road at the start [region, pair] and [step, node]."""
    steps, regions, pairs = len(tolls.staying), len(network.jam), len(network.origin)
    later, best = np.empty((regions, pairs)), np.empty((regions, pairs))
    later[:] = stranded - arrival[steps]
    departure, leaving = np.empty((steps, pairs)), np.empty((steps, len(node_pair)))
    for step in range(steps - 1, -1, -1):
        for region in range(regions):
            toll = tolls.holding[step, region]
            for pair in range(pairs):
                best[region, pair] = later[region, pair] + toll
        for boundary in range(len(network.source)):
            here, there, toll = network.source[boundary], network.target[boundary], tolls.crossing[step, boundary]
            for pair in range(pairs):
                through, known = later[there, pair] + toll, best[here, pair]
                best[here, pair] = through if through < known else known
        for pair in range(pairs):
            origin, destination = network.origin[pair], network.destination[pair]
            departure[step, pair] = later[origin, pair] + tolls.admission[step, origin]
            best[destination, pair] = min(best[destination, pair], -arrival[step, pair])
        for node in range(len(node_pair)):
            here = node_region[node]
            leaving[step, node] = best[here, node_pair[node]] + tolls.staying[step, here] / network.leave_share[here]
        for region in range(regions):
            toll, share = tolls.staying[step, region], network.leave_share[region]
            for pair in range(pairs):
                later[region, pair] = toll + share * best[region, pair] + (1 - share) * later[region, pair]
    return departure, later, leaving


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
    return _follow_cheapest(
        problem.network,
        _tolls(problem, objective, prices, hold_charge),
        np.array(prices.arrival.T, dtype=np.float64, order="C"),
        objective.unserved + objective.ttt,
        np.ascontiguousarray(np.where(allowed, 0.0, reluctance)),
        np.ascontiguousarray(problem.vehicles),
        np.array(admissions.T, dtype=np.float64, order="C"),
    )


@kernel
def _follow_cheapest(
    network: Network,
    tolls: _Tolls,
    arrival: Floats,
    stranded: float,
    surcharge: Floats,
    vehicles: Floats,
    admissions: Floats,
) -> Floats:
    steps, regions, pairs = len(tolls.staying), len(network.jam), len(network.origin)
    hold, leave = -1, -2
    later, best = np.empty((regions, pairs)), np.empty((regions, pairs))
    later[:] = stranded - arrival[steps]
    choice = np.full((steps, regions, pairs), hold, dtype=np.int32)
    for step in range(steps - 1, -1, -1):
        chosen = choice[step]
        for region in range(regions):
            for pair in range(pairs):
                best[region, pair] = later[region, pair] + tolls.holding[step, region]
        for boundary in range(len(network.source)):
            here, there, toll = network.source[boundary], network.target[boundary], tolls.crossing[step, boundary]
            for pair in range(pairs):
                through, known = later[there, pair] + toll + surcharge[boundary, pair], best[here, pair]
                chosen[here, pair] = np.int32(boundary) if through < known else chosen[here, pair]
                best[here, pair] = through if through < known else known
        for pair in range(pairs):
            destination = network.destination[pair]
            if -arrival[step, pair] <= best[destination, pair]:
                best[destination, pair], chosen[destination, pair] = -arrival[step, pair], leave
        for region in range(regions):
            toll, share = tolls.staying[step, region], network.leave_share[region]
            for pair in range(pairs):
                later[region, pair] = toll + share * best[region, pair] + (1 - share) * later[region, pair]

    crossed = np.zeros_like(surcharge)
    now, after = vehicles.copy(), vehicles.copy()
    for step in range(steps):
        for region in range(regions):
            for pair in range(pairs):
                boundary = choice[step, region, pair]
                if now[region, pair] > 1e-9 and boundary != hold:
                    moving = network.leave_share[region] * now[region, pair]
                    after[region, pair] -= moving
                    if boundary != leave:
                        after[network.target[boundary], pair] += moving
                        crossed[boundary, pair] += moving
        for pair in range(pairs):
            after[network.origin[pair], pair] += admissions[step, pair]
        now[:] = after
    return crossed
