"""The routes that a solver starts from: a quick static assignment of the busy hour.

Each pair in turn takes the route that is cheapest beside all the others' loads, and a large pair does so in parts. So a
small pair gets one route, and the pairs together still spread over the city.
"""

import math
import time

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controllers.planning.arcs import Arcs
from controllers.planning.problem import Problem
from controllers.planning.routes import EXIT
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, equation
from ota_gym.model.curves import region_capacity

# The routes of the last few passes are kept, in equal shares.
_PASSES, _KEPT_PASSES = 8, 4
# A part of a pair takes about this share of a usual region's capacity, and a pair has at most so many.
_PART_SHARE, _MOST_PARTS = 0.01, 16
# A place's toll, in usual crossing times, is its toll when full times the 16th power of its load, up to a cap.
# The toll when full starts at the second figure, and follows the load's 8th power from pass to pass.
_LOWEST_TOLL, _FIRST_TOLL, _HIGHEST_TOLL = 0.05, 0.5, 8.0
# A last pass at this share of the tolls finds the routes for calmer hours. They start with next to no flow.
_CALM, _CALM_SHARE = 0.05, 1e-6
# The rows of `places`, whose columns are the regions and then the boundaries.
_COST, _EMPTY_COST, _CAPACITY, _LOAD, _FULL_TOLL = range(5)


def first_crossings(problem: Problem, seconds: float = math.inf) -> Floats32:
    """[boundary, pair] the share of the pair that crosses. It takes fewer passes if all would take over `seconds`."""
    network, limits, regions = problem.network, problem.limits, len(problem.network.jam)
    of_region = region_capacity(network, problem.critical).mean(axis=0)
    capacity = np.maximum(np.concatenate([of_region, limits.boundary.mean(axis=1)]), 1e-9)
    # A trip's length of steps, since no shorter peak survives the way.
    totals, span = (
        np.cumsum(np.abs(problem.demand).sum(axis=0)),
        min(math.ceil(problem.longest_trip_steps), problem.steps),
    )
    first = int((totals[span:] - totals[:-span]).argmax()) + 1
    rate = np.abs(problem.demand[:, first : first + span]).mean(axis=1)
    parts = np.clip(np.ceil(rate / (_PART_SHARE * np.median(of_region))), 1, _MOST_PARTS).astype(np.int64)
    pair = np.repeat(np.arange(len(rate)), parts)
    pair = pair[np.random.default_rng(0).permutation(len(pair))]

    by_source = np.argsort(network.source, kind="stable")
    city = (
        np.searchsorted(network.source[by_source], np.arange(regions + 1)),
        by_source,
        network.source,
        network.target,
    )
    steps = np.concatenate([1 / network.leave_share, np.zeros(len(by_source))])
    places = np.array([steps, steps, capacity, 0 * steps, np.full(len(steps), _FIRST_TOLL)])
    destinations = np.unique(network.destination, return_index=True, return_inverse=True)
    to_go = np.ascontiguousarray(network.steps_to_go[:, destinations[1]].T - steps[:regions])
    trips = np.column_stack([network.origin, network.destination, destinations[2]])[pair]
    ways, search = np.full((len(pair), regions), -1), (np.empty(regions), np.empty((2, regions), dtype=np.int64))
    shares = np.zeros((len(by_source), len(rate)), dtype=np.float32)
    usual_steps, portion = steps[:regions].mean(), 1 / parts[pair]

    def assign(rates: Floats, kept_share: float) -> None:
        _assign(city, places, usual_steps, to_go, trips, rates, ways, not places[_LOAD].any(), *search)
        if kept_share:
            part, place = np.nonzero(ways >= 0)
            np.add.at(shares, (ways[part, place], pair[part]), (kept_share * portion[part]).astype(np.float32))

    passes, done, started = _PASSES, 0, time.monotonic()
    while done < passes:
        kept = min(_KEPT_PASSES, passes // 2)
        assign(rate[pair] * portion, (passes - done <= kept) / kept)
        done += 1
        if done == 1:
            passes = int(np.clip(seconds / (time.monotonic() - started + 1e-9) - 1, 2, _PASSES))
        change = np.clip((places[_LOAD] / capacity) ** 8, 0.5, 3)
        places[_FULL_TOLL] = np.clip(places[_FULL_TOLL] * change, _LOWEST_TOLL, _HIGHEST_TOLL)
    places[_FULL_TOLL] *= _CALM
    places[_COST] = steps + usual_steps * _toll(places[_FULL_TOLL], places[_LOAD] / capacity)
    assign(0 * portion, _CALM_SHARE)
    return shares


def timely_flows(arcs: Arcs, crossings: Floats32) -> Floats:
    """[free arc, step] these shares of each pair's demand, as far ahead of it as the rest of the way takes."""
    problem, network, routes = arcs.problem, arcs.problem.network, arcs.routes
    is_crossing, share, ahead = routes.head != EXIT, np.zeros(len(arcs.pair)), np.zeros(len(arcs.pair))
    crossing, pair = np.flatnonzero(is_crossing), routes.arc_pair[is_crossing]
    share[crossing], share[arcs.exits], share[arcs.admissions] = crossings[routes.move[crossing], pair], 1, 1
    ahead[crossing] = network.steps_to_go[routes.region[routes.head[crossing]], pair]
    visits = share[arcs.moves] / network.leave_share[routes.region[routes.tail]]
    ahead[arcs.admissions] = np.bincount(routes.arc_pair, visits)

    whole, part = np.divmod(np.minimum(ahead[arcs.free], problem.steps), 1)
    demand = np.pad(np.maximum(problem.demand[:, :-1], 0), ((0, 0), (0, problem.steps + 1)))
    shifted = sliding_window_view(demand, problem.steps + 1, axis=1)[arcs.pair[arcs.free], whole.astype(np.int64)]
    return share[arcs.free, None] * (shifted[:, :-1] + part[:, None] * np.diff(shifted))


@equation
def _toll(when_full: Floats, load: Floats) -> Floats:
    return np.minimum(when_full * load**16, _HIGHEST_TOLL)


@borrowing_kernel
def _assign(
    city: tuple[Ints, Ints, Ints, Ints],
    places: Floats,
    usual_steps: float,
    to_go: Floats,
    trips: Ints,
    rates: Floats,
    ways: Ints,
    is_first: bool,
    spent: Floats,
    links: Ints,
) -> None:
    """Give each trip its cheapest way anew, by A*. `ways[trip]` lists boundaries from the end, and then −1."""
    (first_way_out, ways_out, source, target), regions = city, len(spent)
    came_by, waiting = links[0], links[1]
    for trip in range(len(trips)):
        origin, destination, ahead = trips[trip, 0], trips[trip, 1], to_go[trips[trip, 2]]
        for sign in (-1.0, 1.0):
            for index in range(regions if sign > 0 or not is_first else 0):
                boundary = ways[trip, index]
                for place in (origin, -1) if boundary < 0 else (regions + boundary, target[boundary]):
                    if place >= 0:
                        places[_LOAD, place] += sign * rates[trip]
                        toll = _toll(places[_FULL_TOLL, place], places[_LOAD, place] / places[_CAPACITY, place])
                        places[_COST, place] = places[_EMPTY_COST, place] + usual_steps * toll
                if boundary < 0:
                    break
            if sign > 0:
                break

            for region in range(regions):
                spent[region] = np.inf
            spent[origin], waiting[0], count = 0.0, origin, 1
            while True:
                best = 0
                for index in range(1, count):
                    if spent[waiting[index]] + ahead[waiting[index]] <= spent[waiting[best]] + ahead[waiting[best]]:
                        best = index
                here, count = waiting[best], count - 1
                waiting[best] = waiting[count]
                if here == destination:
                    break
                for index in range(first_way_out[here], first_way_out[here + 1]):
                    boundary = ways_out[index]
                    there = target[boundary]
                    cost = spent[here] + places[_COST, regions + boundary] + places[_COST, there]
                    if cost < spent[there] - 1e-9:
                        if spent[there] == np.inf:
                            waiting[count], count = there, count + 1
                        spent[there], came_by[there] = cost, boundary
            for index in range(regions):
                ways[trip, index] = -1 if here == origin else came_by[here]
                here = here if here == origin else source[came_by[here]]
