"""A lower bound from any prices, and the crossings that those prices show to be worth adding.

With prices on the shared limits and on arrivals, P3 falls apart into one shortest-path problem in space and time
for each pair. Solving those over *all* boundaries, in float64, gives a bound that is valid however the prices were
found. Better prices only make it tighter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.routes import Routes
from ota_gym.arrays import Bools, Floats, Ints, kernel
from ota_gym.scenario import Network

_NO_WAY = 1e30
_HOLD, _LEAVE = -1, -2
_NO_NODES = np.empty(0, dtype=np.int64)


class _Tolls(NamedTuple):
    """What one vehicle pays, each [step, place]."""

    staying: Floats  # for a step in a region
    crossing: Floats
    holding: Floats
    admission: Floats


class _Values(NamedTuple):
    """One vehicle's net cost on its cheapest way."""

    departure: Floats  # [step, pair] from home
    on_road: Floats  # [region, pair] from the road, at the start
    leaving: Floats  # [step, node] on leaving a node
    choice: NDArray[np.int32]  # [step, region, pair] the boundary to take, or _HOLD, or _LEAVE


def price_bound(
    problem: Problem, objective: Objective, prices: Prices, *, hold_charge: float = 0.0, repairs: int = 6
) -> float:
    """A value that no solution of P3 can beat, or with a `hold_charge`, no solution of that tighter LP."""
    tolls = _tolls(problem, objective, prices, hold_charge)
    shared = sum(
        float(np.vdot(np.maximum(price, 0), limit)) for price, limit in zip(prices[:4], problem.limits, strict=False)
    )
    demand, arrival = problem.demand.T, _by_step(prices.arrival)
    best = np.full(len(problem.waiting), -np.inf)
    for _ in range(repairs + 1):
        _make_feasible(arrival, objective.ota, objective.unserved)
        departure, on_road, *_ = _costs_to_go(problem, objective, tolls, arrival)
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
    return _costs_to_go(problem, objective, tolls, _by_step(prices.arrival), routes=routes).leaving.T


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


def _repair(arrival: Floats, departure: Floats, lead: Ints) -> None:
    """Level the costs of departure, since the bound charges a whole pair the cheapest of them."""
    sent = np.clip(np.arange(len(arrival))[:, None] - lead, 0, len(departure) - 1)
    slack = np.maximum(-departure.min(axis=0), 0) / 2
    arrival += np.minimum(np.take_along_axis(departure, sent, axis=0), slack)


def _costs_to_go(
    problem: Problem,
    objective: Objective,
    tolls: _Tolls,
    arrival: Floats,
    *,
    routes: Routes | None = None,
    surcharge: Floats | None = None,
) -> _Values:
    """`leaving` is filled for the nodes of `routes`, and `choice` if there is a `surcharge[boundary, pair]`."""
    network, (steps, regions), pairs = problem.network, tolls.staying.shape, len(problem.waiting)
    region, pair = (routes.region, routes.pair) if routes else (_NO_NODES, _NO_NODES)
    values = _Values(
        departure=np.empty((steps, pairs)),
        on_road=np.tile(objective.unserved + objective.ttt - arrival[-1], (regions, 1)),
        leaving=np.empty((steps, len(pair))),
        choice=np.full((0 if surcharge is None else steps, regions, pairs), _HOLD, dtype=np.int32),
    )
    _backward(network, tolls, arrival, np.empty((0, 0)) if surcharge is None else surcharge, region, pair, values)
    return values


@kernel
def _backward(
    network: Network,
    tolls: _Tolls,
    arrival: Floats,
    surcharge: Floats,
    node_region: Ints,
    node_pair: Ints,
    values: _Values,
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
                    choice[step, destination, pair] = _LEAVE
        for node in range(len(node_pair)):
            here = node_region[node]
            stay = tolls.staying[step, here] / network.leave_share[here]
            values.leaving[step, node] = best[here, node_pair[node]] + stay
        for region in range(regions):
            toll, share = tolls.staying[step, region], network.leave_share[region]
            for pair in range(pairs):
                later[region, pair] = toll + share * best[region, pair] + (1 - share) * later[region, pair]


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
    tolls, surcharge = _tolls(problem, objective, prices, hold_charge), np.where(allowed, 0.0, reluctance)
    values = _costs_to_go(
        problem, objective, tolls, _by_step(prices.arrival), surcharge=np.ascontiguousarray(surcharge)
    )
    return _follow(problem.network, values.choice, np.array(problem.vehicles, order="C"), _by_step(admissions))


def _by_step(by_pair: Floats) -> Floats:
    return np.array(by_pair.T, dtype=np.float64, order="C")


@kernel
def _follow(network: Network, choice: NDArray[np.int32], vehicles: Floats, admissions: Floats) -> Floats:
    steps, regions, pairs = choice.shape
    crossed, change = np.zeros((len(network.source), pairs)), np.zeros((regions, pairs))
    for step in range(steps):
        for region in range(regions):
            for pair in range(pairs):
                boundary = choice[step, region, pair]
                if vehicles[region, pair] > 1e-9 and boundary != _HOLD:
                    moving = network.leave_share[region] * vehicles[region, pair]
                    change[region, pair] -= moving
                    if boundary != _LEAVE:
                        change[network.target[boundary], pair] += moving
                        crossed[boundary, pair] += moving
        for pair in range(pairs):
            change[network.origin[pair], pair] += admissions[step, pair]
        for region in range(regions):
            for pair in range(pairs):
                vehicles[region, pair] += change[region, pair]
                change[region, pair] = 0.0
    return crossed
