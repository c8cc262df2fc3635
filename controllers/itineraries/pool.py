"""The route pool: the columns of the problem that have been generated so far."""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.limits import firsts
from controllers.itineraries.problem import SECONDS_TOLERANCE, Pairs, Problem, intervals_from_root, schedule_delay_cost
from ota_gym.arrays import Bools, Floats, Ints, Ints32
from ota_gym.compiling import borrowing_kernel, inlined, kernel
from ota_gym.streets import Routes
from ota_gym.streets.trees import SearchGraph, Tree, grow, new_tree


class Roads(NamedTuple):
    """What the searches read of the streets."""

    graph: SearchGraph
    tail: Ints
    head: Ints
    step: float
    step_units: int
    tolerance_units: int

    @classmethod
    def of(cls, problem: Problem) -> "Roads":
        streets = problem.supply.streets
        tail, head = (np.array(ends, dtype=np.int64) for ends in (streets.tail, streets.head))
        graph, step = problem.supply.graph, problem.timing.step
        return cls(graph, tail, head, step, round(step / graph.unit), round(SECONDS_TOLERANCE / graph.unit))


class Pool(NamedTuple):
    """Route `r` has the links from `first[r]`. One who arrives in slot `s` enters each in interval `s + lag`."""

    first: Ints
    links: Ints32
    lag: Ints32
    pair: Ints
    detour_seconds: Floats
    delay: Ints  # the slots that its detours take
    has_cycle: Bools
    key: Ints  # a hash of the pair and the links
    idle_rounds: Ints

    @property
    def routes(self) -> Routes:
        return Routes(self.first, self.links)

    @property
    def lags(self) -> Routes:
        return Routes(self.first, self.lag)


class Choices(NamedTuple):
    """By traveller: a route of the pool, or -1 for one who has no itinerary, and the slot of the arrival."""

    route: Ints
    slot: Ints

    def copy(self) -> "Choices":
        return Choices(self.route.copy(), self.slot.copy())


def mean_cost(problem: Problem, pool: Pool, choices: Choices) -> float:
    """In minutes for a traveller. One who has no itinerary counts as on empty streets."""
    terms = problem.terms
    delay_cost = schedule_delay_cost(choices.slot - terms.wanted, terms.early, terms.late)
    costs = terms.driving * pool.detour_seconds[choices.route] + delay_cost
    return problem.minutes_each(costs * (choices.route >= 0))


def pool_of(problem: Problem, pair: Ints, routes: Routes, lag: Ints32 | None = None) -> Pool:
    """Routes for these pairs. Their lags are measured, unless a search has found them."""
    count = len(pair)
    pool = Pool(
        *routes,
        lag=np.zeros(len(routes.links), dtype=np.int32) if lag is None else lag,
        pair=pair,
        detour_seconds=np.zeros(count),
        delay=np.zeros(count, dtype=np.int64),
        has_cycle=np.zeros(count, dtype=bool),
        key=np.zeros(count, dtype=np.int64),
        idle_rounds=np.zeros(count, dtype=np.int64),
    )
    roads = Roads.of(problem)
    free_flow = problem.quickest.seconds
    _describe(roads, problem.pairs, problem.timing.link_seconds, free_flow, pool, lag is None, new_tree(roads.graph))
    return pool


def merged(pool: Pool, new: Pool, choices: Choices, most_idle_rounds: float) -> tuple[Pool, Choices, Ints]:
    """One pool in the order of the pairs, without repeats or detours that have long been idle.

    Returns it with the `choices` in its numbers, and with the number of each `new` route.
    """
    both = [np.append(own, other) for own, other in zip(pool[3:], new[3:], strict=True)]
    pair, detour_seconds, *_, key, idle_rounds = both
    _, one, same = np.unique(key, return_index=True, return_inverse=True)
    idle_rounds += 1
    idle_rounds[one[same[len(pool.pair) :]]] = 0
    idle_rounds[choices.route[choices.route >= 0]] = 0
    kept = one[(idle_rounds[one] <= most_idle_rounds) | (detour_seconds[one] == 0)]
    kept.sort()
    # On one key, a stable sort gains from the order that the old routes are in.
    kept = kept[np.argsort(pair[kept] + detour_seconds[kept] / (detour_seconds.max() + 1), kind="stable")]
    number = np.full(len(key), -1)
    number[kept] = np.arange(len(kept))
    number = number[one[same]]
    lengths = np.append(np.diff(pool.first), np.diff(new.first))
    first = np.append(0, np.cumsum(lengths[kept]))
    links, lag = np.empty((2, first[-1]), dtype=np.int32)
    joined = Pool._make((first, links, lag, *(column[kept] for column in both)))
    _gather(pool, new, kept, joined)
    route = np.where(choices.route < 0, -1, number[choices.route])
    return joined, Choices(route, choices.slot.copy()), number[len(pool.pair) :]


def first_of_pairs(problem: Problem, pool: Pool) -> Ints:
    return firsts(pool.pair, len(problem.pairs.root))


@borrowing_kernel
def _gather(old: Pool, new: Pool, kept: Ints, joined: Pool) -> None:
    for route in range(len(kept)):
        source, number = (old, kept[route]) if kept[route] < len(old.pair) else (new, kept[route] - len(old.pair))
        for at in range(joined.first[route + 1] - joined.first[route]):
            joined.links[np.uint64(joined.first[route] + at)] = source.links[np.uint64(source.first[number] + at)]
            joined.lag[np.uint64(joined.first[route] + at)] = source.lag[np.uint64(source.first[number] + at)]


@inlined
def slots_lost(roads: Roads, detour_units: int) -> int:
    """`whole_slots` in whole numbers. Most detours are short, and are spared the division."""
    units = detour_units + roads.tolerance_units
    return units // roads.step_units if units >= roads.step_units else 0


@borrowing_kernel
def measure_lags(roads: Roads, is_backward: bool, units: Ints, links: Ints32, lag: Ints32) -> None:
    """`units` has the distance from the root of each node on the route."""
    sign, unit = -1 if is_backward else 1, roads.graph.unit
    delay = 0
    for at in range(len(links) - 1, -1, -1):
        tail, head = roads.tail[links[at]], roads.head[links[at]]
        delay += slots_lost(roads, roads.graph.link_units[links[at]] - sign * (units[head] - units[tail]))
        lag[at] = sign * intervals_from_root(units[tail] * unit, roads.step) - delay


@kernel
def _describe(
    roads: Roads, pairs: Pairs, link_seconds: Floats, free_flow: Floats, pool: Pool, needs_lags: bool, tree: Tree
) -> None:
    graph = roads.graph
    visited = np.full(len(tree.units), -1)
    along = np.zeros(len(tree.units), dtype=np.int64)
    slack = np.zeros(1, dtype=np.int64)
    for route in range(len(pool.pair)):
        pair, links = pool.pair[route], pool.links[pool.first[route] : pool.first[route + 1]]
        lag = pool.lag[pool.first[route] : pool.first[route + 1]]
        is_backward = bool(pairs.layer[pair] & 1)
        key = np.uint64(pair + 1) * np.uint64(0xD1B54A32D192ED03)
        seconds, units = 0.0, 0
        visited[pairs.far[pair] if is_backward else pairs.root[pair]] = route
        for link in links:
            key = ((key ^ (key >> np.uint64(29))) + np.uint64(link)) * np.uint64(0x9E3779B97F4A7C15)
            seconds += link_seconds[link]
            units += graph.link_units[link]
            pool.has_cycle[route] |= visited[roads.head[link]] == route
            visited[roads.head[link]] = route
        detour = seconds - free_flow[pair]
        pool.key[route] = np.int64(key)
        pool.detour_seconds[route] = detour if detour > 1e-6 else 0.0
        if needs_lags and pool.detour_seconds[route] > 0:
            slack[0] = int(detour / graph.unit) + 2 * len(links)  # Each link's units are rounded.
            grow(graph, pairs.layer[pair], pairs.root[pair], pairs.far[pair : pair + 1], slack, tree)
            measure_lags(roads, is_backward, tree.units, links, lag)
        elif needs_lags and len(links):
            so_far = 0
            along[roads.tail[links[0]]] = units if is_backward else 0
            for link in links:
                so_far += graph.link_units[link]
                along[roads.head[link]] = units - so_far if is_backward else so_far
            measure_lags(roads, is_backward, along, links, lag)
        if len(links):
            pool.delay[route] = -lag[0] - (intervals_from_root(free_flow[pair], roads.step) if is_backward else 0)
