"""Each pair's cheapest way through space and time, when every shared limit has a price.

It is one backward pass over all boundaries, in float64, for a block of pairs at a time. The lower bound and the
search for better routes both use it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.routes import Routes
from controllers.planning.smoothing import averaging_passes
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import DOUBLE_WIDTH, load, smaller, splat, store
from ota_gym.cores import in_parts

BLOCK = DOUBLE_WIDTH  # pairs
_NO_WAY = 1e30
# From so many steps × boundaries × pairs on, a pass takes about a millisecond, and is worth threads.
_LARGE_CELLS = 3_000_000


class Tolls(NamedTuple):
    """What one vehicle pays, each [step, place]."""

    staying: Floats  # for a step in a region
    crossing: Floats
    holding: Floats
    admission: Floats


class TolledCity(NamedTuple):
    """What the backward pass needs. The boundaries out of a region are a run of `ways_out`."""

    first_way_out: Ints  # [region + 1]
    ways_out: Ints  # [way, 2] a boundary and its target
    leave_shares: Floats  # [step, region]
    staying: Floats
    crossing: Floats
    holding: Floats
    admission: Floats
    ends: Ints  # [pair, 2] origin and destination, filled up to whole blocks
    unserved: float  # what a vehicle pays for being on the road at the end


class CostsToGo(NamedTuple):
    """One vehicle's net cost on its cheapest way."""

    departure: Floats  # [step, pair] from home
    on_road: Floats  # [region, pair] from the road, at the start


def tolls_at(problem: Problem, objective: Objective, prices: Prices, hold_charge: float) -> Tolls:
    return tolls_and_worth(problem, objective, prices, hold_charge, 0.0)[0]


def tolls_and_worth(
    problem: Problem, objective: Objective, prices: Prices, hold_charge: float, smoothing: float
) -> tuple[Tolls, float]:
    """After a moving average of this variance. Also returns what all limits are worth at those prices."""
    network, limits = problem.network, problem.limits
    shape, crossing = problem.critical.shape, np.zeros(problem.capacity.shape)
    tolls = Tolls(
        np.full(shape, float(objective.ttt)),
        crossing,
        np.full(shape, min(hold_charge, _NO_WAY), float),
        np.zeros(shape),
    )
    city = problem.mfd.region, network.target, problem.leave_shares, limits.hold_relief, limits.crowding
    price = np.concatenate(prices[:4], dtype=np.float64)
    return tolls, _add_prices(*city, np.concatenate(limits[:4]), price, averaging_passes(smoothing), tolls)


@borrowing_kernel
def _add_prices(
    piece_region: Ints,
    target: Ints,
    leave_shares: Floats,
    hold_relief: Floats,
    crowding: Floats,
    limits: Floats,
    prices: Floats,
    passes: tuple[int, float],
    tolls: Tolls,
) -> float:
    worth, steps = 0.0, prices.shape[1]
    for limit in range(len(prices)):
        price, boundary, total = prices[limit], limit - len(piece_region), 0.0
        for step in range(steps):
            price[step] = max(price[step], 0.0)
            total += price[step]
        if total == 0:
            continue
        average(price, steps, passes)
        for step in range(steps):
            worth += price[step] * limits[limit, step]
            if boundary < 0:
                region = piece_region[limit]
                tolls.staying[step, region] += leave_shares[region, step] * price[step]
                tolls.holding[step, region] -= hold_relief[limit, step] * price[step]
            elif boundary < len(target):
                tolls.crossing[step, boundary] += price[step]
            elif boundary < 2 * len(target):
                into = boundary - len(target)
                tolls.crossing[step, into] += price[step]
                tolls.staying[step, target[into]] += (
                    leave_shares[target[into], step] * crowding[into, step] * price[step]
                )
            else:
                tolls.admission[step, boundary - 2 * len(target)] += price[step]
    return worth


@inlined
def average(values: Any, count: int, passes: tuple[int, float]) -> None:
    """A moving average of so many numbers, or sets of lanes, that keeps the two ends. See `averaging_passes`."""
    for _ in range(passes[0]):
        before = values[0]
        for index in range(1, count - 1):
            now = values[index]
            values[index] = now + passes[1] * (before + values[index + 1] - 2 * now)
            before = now


def tolled_city(problem: Problem, objective: Objective, tolls: Tolls) -> TolledCity:
    network = problem.network
    order = np.argsort(network.source, kind="stable")
    pairs = np.minimum(np.arange(block_count(problem) * BLOCK), len(network.origin) - 1)
    return TolledCity(
        np.searchsorted(network.source[order], np.arange(len(network.jam) + 1)),
        np.array([order, network.target[order]]).T.copy(),
        by_step(problem.leave_shares),
        *tolls,
        np.array([network.origin, network.destination]).T[pairs].copy(),
        float(objective.unserved + objective.ttt),
    )


def block_count(problem: Problem) -> int:
    return -(-len(problem.waiting) // BLOCK)


def in_blocks(by_pair: Floats | Floats32) -> Floats:
    """From [pair, anything] to [block, anything, lane], in float64."""
    pairs, width = by_pair.shape
    whole, blocks = pairs // BLOCK, np.zeros((-(-pairs // BLOCK), width, BLOCK))
    blocks[:whole] = by_pair[: whole * BLOCK].reshape(whole, BLOCK, width).transpose(0, 2, 1)
    blocks[whole:, :, : pairs % BLOCK] = by_pair[whole * BLOCK :].T
    return blocks


def share_blocks(problem: Problem, work: Callable[[int, int], object]) -> None:
    """Call `work(first, after)` on all blocks of pairs, on every core if there are many."""
    cells = problem.steps * len(problem.network.source) * len(problem.waiting)
    in_parts(work, block_count(problem), on_threads=cells >= _LARGE_CELLS)


def costs_to_go(problem: Problem, objective: Objective, tolls: Tolls, arrival: Floats) -> CostsToGo:
    """For values of `arrival[step, pair]`."""
    values = CostsToGo(np.empty((problem.steps, arrival.shape[1])), np.empty(problem.vehicles.shape))

    def keep(pairs: slice, departure: Floats, on_road: Floats) -> None:
        values.departure[:, pairs], values.on_road[:, pairs] = departure, on_road[0]

    _each_block(problem, objective, tolls, arrival.T, keep)
    return values


def on_road_costs(problem: Problem, objective: Objective, tolls: Tolls, arrival: Floats) -> Floats:
    """[step, region, pair] `on_road` at the start of every step."""
    costs = np.empty((problem.steps, *problem.vehicles.shape))

    def keep(pairs: slice, _: Floats, on_road: Floats) -> None:
        costs[:, :, pairs] = on_road[:-1]

    _each_block(problem, objective, tolls, arrival.T, keep)
    return costs


def leaving_costs(problem: Problem, objective: Objective, prices: Prices, hold_charge: float, routes: Routes) -> Floats:
    """[node, step] the cheapest cost to go of a vehicle that leaves the node, the price of its region included."""
    costs = np.empty((len(routes.pair), problem.steps + 1))
    first_node = np.searchsorted(routes.pair, np.arange(len(problem.waiting) + 1))

    def keep(pairs: slice, _: Floats, on_road: Floats) -> None:
        nodes = slice(first_node[pairs.start], first_node[pairs.stop])
        costs[nodes] = on_road[:, routes.region[nodes], routes.pair[nodes] - pairs.start].T

    _each_block(problem, objective, tolls_at(problem, objective, prices, hold_charge), prices.arrival, keep, first_node)
    return costs[:, 1:] + (costs[:, :-1] - costs[:, 1:]) / problem.leave_shares[routes.region]


def _each_block(
    problem: Problem,
    objective: Objective,
    tolls: Tolls,
    arrival: Floats,
    keep: Callable[[slice, Floats, Floats], None],
    first_node: Ints | None = None,
) -> None:
    """`keep` gets a block's pairs, their [step, pair] departures and their [step, region, pair] costs on the road.

    Blocks that `first_node[pair]` shows to have no nodes are left out.
    """
    city, steps, regions = tolled_city(problem, objective, tolls), problem.steps, len(problem.network.jam)

    def work(first: int, after: int) -> None:
        departure, on_road = np.empty((steps, BLOCK)), np.empty((steps + 1, regions, BLOCK))
        for block in range(first, after):
            pairs = slice(block * BLOCK, min((block + 1) * BLOCK, len(arrival)))
            if first_node is None or first_node[pairs.stop] > first_node[pairs.start]:
                backward(city, block, in_blocks(arrival[pairs])[0], departure, on_road.reshape(-1, BLOCK))
                keep(pairs, departure[:, : pairs.stop - pairs.start], on_road[:, :, : pairs.stop - pairs.start])

    share_blocks(problem, work)


@borrowing_kernel
def backward(city: TolledCity, block: int, arrival: Floats, departure: Floats, on_road: Floats) -> None:
    """Fill `departure[step, lane]` and `on_road[step × region, lane]`, whose steps wrap round if it has only two."""
    steps, regions = city.staying.shape
    kept = len(on_road) // regions
    for region in range(regions):
        store(on_road, steps % kept * regions + region, 0, splat(city.unserved) - load(arrival, steps, 0))
    for step in range(steps - 1, -1, -1):
        now, later = step % kept * regions, (step + 1) % kept * regions
        for region in range(regions):
            stayed = load(on_road, later + region, 0)
            best = stayed + splat(city.holding[step, region])
            for way in range(np.uint64(city.first_way_out[region]), np.uint64(city.first_way_out[region + 1])):
                toll = city.crossing[step, np.uint64(city.ways_out[way, 0])]
                best = smaller(best, load(on_road, later + city.ways_out[way, 1], 0) + splat(toll))
            share = city.leave_shares[step, region]
            cost = splat(city.staying[step, region]) + splat(share) * best + splat(1 - share) * stayed
            store(on_road, now + region, 0, cost)
        for lane in range(BLOCK):
            origin, end = city.ends[block * BLOCK + lane, 0], city.ends[block * BLOCK + lane, 1]
            departure[step, lane] = on_road[later + origin, lane] + city.admission[step, origin]
            share = city.leave_shares[step, end]
            leaving = city.staying[step, end] - share * arrival[step, lane] + (1 - share) * on_road[later + end, lane]
            on_road[now + end, lane] = min(on_road[now + end, lane], leaving)


def by_step(by_pair: Floats) -> Floats:
    return np.array(by_pair.T, dtype=np.float64, order="C")
