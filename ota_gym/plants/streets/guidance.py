"""From split ratios to routes along the streets.

No control's split ratios give no advice, and drivers then re-route by themselves. Any others are taken as a mix: as
much of no control as they contain, and a rest that is *guided*. A guided driver stays so, draws each next region from
the split ratios, and takes the quickest streets through those regions by live travel times.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import equation, kernel
from ota_gym.scenario import Network
from ota_gym.streets import Routes, Streets
from ota_gym.streets.routes import cost_matrix

# A driver leaves the advised regions where keeping to them would take this much longer, or cannot be done.
_PATIENCE_SECONDS = 600.0
# Each driver sees a link's time as up to this share longer, so that equal streets share the load.
_TASTE = 0.2
# Shares this near to no control's are no control's, rounded to float32.
_ROUNDING = 1e-5
# The roots of primes, whose multiples spread evenly and apart. Each decision on a trip has its own.
_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53]) % 1
_ANYWHERE = -1


class Map(NamedTuple):
    """The streets and the regions, for kernels. `links` are sorted by tail, and `boundaries` by source."""

    first_link: Ints
    links: Ints
    tail: Ints
    head: Ints
    node_region: Ints
    allowed: Bools
    to_go: Floats  # [end, node] seconds in light traffic
    first_boundary: Ints
    boundaries: Ints
    target: Ints
    destination: Ints
    fastest: Floats


class Drivers(NamedTuple):
    """By vehicle. `turn` numbers them within a pair, and `decisions` counts the regions that each has entered."""

    pair: Ints
    turn: Ints
    end: Ints
    end_row: Ints  # in `to_go`
    vehicle_class: Ints
    listens: Bools
    advised_in: Ints  # the region of its last decision
    decisions: Ints
    guided: Bools


class Starts(NamedTuple):
    """Each route begins at a `node`, after a `link` if that is one, in a `region` that it leaves for `onward`."""

    link: Ints
    node: Ints
    region: Ints
    onward: Ints


class _Labels(NamedTuple):
    """By node. They hold for the vehicle that is its `searcher`, so that no search has to clear them."""

    cost: Floats
    via: Ints
    searcher: Ints


def build_map(streets: Streets, node_region: Ints, network: Network, ends: Ints) -> Map:
    """`ends` are the nodes at which trips end."""
    nodes, links, boundaries = (
        len(streets.node_ids),
        *(np.argsort(by, kind="stable") for by in (streets.tail, network.source)),
    )
    return Map(
        first_link=np.searchsorted(streets.tail[links], np.arange(nodes + 1)),
        links=links,
        tail=streets.tail.astype(np.int64),
        head=streets.head.astype(np.int64),
        node_region=node_region,
        allowed=np.ascontiguousarray(streets.allowed),
        to_go=csgraph.dijkstra(cost_matrix(nodes, streets.head, streets.tail, streets.seconds)[0], indices=ends),
        first_boundary=np.searchsorted(network.source[boundaries], np.arange(len(network.jam) + 1)),
        boundaries=boundaries,
        target=network.target,
        destination=network.destination,
        fastest=network.fastest_shares,
    )


def decide(city: Map, drivers: Drivers, vehicles: Ints, regions: Ints, shares: Floats) -> Ints:
    """The next region of each vehicle that is guided and has come to a new one of `regions`, and else -1."""
    return _decide(city, drivers, vehicles, regions, shares, _STRIDES)


def find_routes(city: Map, drivers: Drivers, vehicles: Ints, starts: Starts, shares: Floats, seconds: Floats) -> Routes:
    """By these live `seconds` of the links."""
    return Routes(*_find_routes(city, drivers, vehicles, starts, shares, seconds, _STRIDES))


@kernel
def _decide(city: Map, drivers: Drivers, vehicles: Ints, regions: Ints, shares: Floats, strides: Floats) -> Ints:
    onward = np.full(len(vehicles), _ANYWHERE)
    for at in range(len(vehicles)):
        vehicle, region = vehicles[at], regions[at]
        if region < 0 or region == drivers.advised_in[vehicle] or not drivers.listens[vehicle]:
            continue
        pair, drivers.advised_in[vehicle] = drivers.pair[vehicle], region
        drivers.decisions[vehicle] += 1
        free = 0.0 if drivers.guided[vehicle] else _free_share(city, shares, region, pair)
        draw = _draw(strides, drivers.turn[vehicle], drivers.decisions[vehicle])
        if free < 1 - _ROUNDING and draw >= free:
            drivers.guided[vehicle] = True
            onward[at] = _next_region(city, shares, region, pair, free, draw - free)
    return onward


@equation
def _draw(strides: Floats, turn: int, decision: int) -> float:
    return (turn + 1) * strides[decision % len(strides)] % 1


@equation
def _free_share(city: Map, shares: Floats, region: int, pair: int) -> float:
    """The most of no control's split that the shares contain."""
    if region == city.destination[pair]:
        return shares[len(city.target), pair]
    free = 1.0
    for at in range(city.first_boundary[region], city.first_boundary[region + 1]):
        usual = city.fastest[city.boundaries[at], pair]
        if usual > 0:
            free = min(free, shares[city.boundaries[at], pair] / usual)
    return free


@equation
def _next_region(city: Map, shares: Floats, region: int, pair: int, free: float, draw: float) -> int:
    """By the shares that are left without the `free` part. The exit is the region itself."""
    chosen = region
    for at in range(city.first_boundary[region], city.first_boundary[region + 1]):
        boundary = city.boundaries[at]
        share = shares[boundary, pair] - free * city.fastest[boundary, pair]
        if share > 0 and draw >= 0:
            chosen, draw = city.target[boundary], draw - share
    return region if draw >= 0 and region == city.destination[pair] else chosen


@kernel
def _find_routes(
    city: Map, drivers: Drivers, vehicles: Ints, starts: Starts, shares: Floats, seconds: Floats, strides: Floats
) -> tuple[Ints, NDArray[np.int32]]:
    count = len(city.node_region)
    first, links = np.zeros(len(vehicles) + 1, dtype=np.int64), [np.int64(0) for _ in range(0)]
    labels = _Labels(np.zeros(count), np.zeros(count, dtype=np.int64), np.full(count, -1))
    # The last entry is for nodes in no region.
    advised, backwards = np.empty(len(city.first_boundary), dtype=np.int64), np.empty(count, dtype=np.int64)
    for at in range(len(vehicles)):
        vehicle, start = vehicles[at], starts.node[at]
        for region in range(len(advised)):
            advised[region] = _ANYWHERE
        # Later regions are drawn as they will be on entering them, unless the split ratios change by then.
        region, onward, decision = starts.region[at], starts.onward[at], drivers.decisions[vehicle]
        while onward != _ANYWHERE and advised[onward] == _ANYWHERE:
            advised[region], region, decision = onward, onward, decision + 1
            draw = _draw(strides, drivers.turn[vehicle], decision)
            onward = _next_region(city, shares, region, drivers.pair[vehicle], 0.0, draw)
        _search(city, drivers, vehicle, start, advised, seconds, labels)
        if starts.link[at] >= 0:
            links.append(starts.link[at])
        end = drivers.end[vehicle]
        node, length = end if labels.searcher[end] == vehicle else start, 0
        while node != start:
            backwards[length], node, length = labels.via[node], city.tail[labels.via[node]], length + 1
        for index in range(length):
            links.append(backwards[length - 1 - index])
        first[at + 1] = len(links)
    flat = np.empty(len(links), dtype=np.int32)
    for index in range(len(links)):
        flat[index] = links[index]
    return first, flat


@kernel
def _search(
    city: Map, drivers: Drivers, vehicle: int, start: int, advised: Ints, seconds: Floats, labels: _Labels
) -> None:
    """A*, in which leaving a region for another than `advised[region]` costs `_PATIENCE_SECONDS`."""
    (cost, via, searcher), to_go = labels, city.to_go[drivers.end_row[vehicle]]
    allowed = city.allowed[drivers.vehicle_class[vehicle]]
    cost[start], searcher[start], frontier = 0.0, vehicle, [(to_go[start], start)]
    while frontier:
        bound, node = heapq.heappop(frontier)
        if node == drivers.end[vehicle]:
            return
        if bound > cost[node] + to_go[node] + 1e-6:
            continue
        here = city.node_region[node]
        for index in range(city.first_link[node], city.first_link[node + 1]):
            link = city.links[index]
            ahead, there = city.head[link], city.node_region[city.head[link]]
            if not allowed[link] or to_go[ahead] == np.inf:
                continue
            taste = ((vehicle + 1) * 2654435761 ^ (link + 1) * 40503) * 2246822519 >> 16 & 1023  # A hash of the two.
            total = cost[node] + seconds[link] * (1 + _TASTE * taste / 1024)
            if there != here and there >= 0 and advised[here] != _ANYWHERE and advised[here] != there:
                total += _PATIENCE_SECONDS
            if searcher[ahead] != vehicle or total < cost[ahead]:
                cost[ahead], via[ahead], searcher[ahead] = total, link, vehicle
                heapq.heappush(frontier, (total + to_go[ahead], ahead))
