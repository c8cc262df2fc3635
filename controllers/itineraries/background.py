"""Traffic that the plan does not steer, sent through first-in, first-out queues."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from controllers.itineraries.dense_trees import quickest_trees
from controllers.itineraries.limits import Limits
from controllers.itineraries.problem import Ints32, Uses
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.streets import FixedTraffic, Itineraries, Streets, Travellers


class Background(NamedTuple):
    """Each time that so many cars get onto a link."""

    links: Ints32 = np.zeros(0, dtype=np.int32)
    seconds: Floats = np.zeros(0)
    cars: Floats = np.zeros(0)


def expected_of(
    streets: Streets, limits: Limits, unadvised: Travellers, fixed: FixedTraffic
) -> tuple[Itineraries, Background]:
    """What those without advice will do, and the traffic that they and the `fixed` vehicles make.

    They leave one light-traffic trip ahead by the quickest route. Each limit serves at its capacity, and queues take
    up no road.
    """
    trees = quickest_trees(streets, unadvised)
    leave, own = unadvised.arrival_seconds - trees.trip_seconds, trees.routes(streets.tail)
    routes, cars = own.joined(fixed.routes), np.append(unadvised.vehicles, fixed.cars)
    entered, arrive = np.zeros(len(routes.links)), np.append(leave, fixed.leave_seconds)
    if len(entered):
        headway = limits.interval_seconds / limits.capacity
        headway[len(headway) - limits.regions :] = 0
        _queue(streets.seconds, limits.uses, headway, cars, *routes, arrive, entered)
    expected = Itineraries(leave, arrive[: len(leave)], own, np.zeros(len(leave), dtype=bool))
    return expected, Background(routes.links, entered, np.repeat(cars, routes.lengths))


def residual_capacity(limits: Limits, traffic: Background, start_seconds: float, intervals: int) -> Floats:
    """[limit, interval] what the traffic leaves. Where it overloads a limit on flow, the excess waits for the next."""
    room = limits.capacity[:, None] - loads(limits, traffic, start_seconds, intervals)
    rows = np.flatnonzero((room[: len(room) - limits.regions] < 0).any(axis=1))
    room[rows] = np.diff(np.maximum.accumulate(np.maximum(np.cumsum(room[rows], axis=1), 0), axis=1), prepend=0)
    return np.maximum(room, 0.0, out=room)


def loads(limits: Limits, traffic: Background, start_seconds: float, intervals: int) -> Floats:
    """[limit, interval] what the traffic takes. What comes earlier or later is left out.

    A vehicle fills a limit on flow for the time that it needs at capacity, which may reach into the next interval. So
    a stream at capacity leaves no room at all.
    """
    taken = np.zeros((len(limits.capacity), intervals))
    times = (traffic.seconds - start_seconds) / limits.interval_seconds
    flows = len(taken) - limits.regions
    _add_loads(limits.uses, limits.capacity[:flows], traffic.links, times, traffic.cars, taken)
    return taken


@kernel
def _add_loads(uses: Uses, capacity: Floats, links: Ints32, times: Floats, cars: Floats, taken: Floats) -> None:
    """`capacity` is that of the limits on flow, which come first."""
    for at in range(len(links)):
        for use in range(uses.first[links[at]], uses.first[links[at] + 1]):
            limit, left, time = uses.limit[use], cars[at] * uses.amount[use], times[at] + uses.lag[use]
            while left > 0 and time < taken.shape[1]:
                interval = math.floor(time)
                part = min(left, (interval + 1 - time) * capacity[limit]) if limit < len(capacity) else left
                if interval >= 0:
                    taken[limit, interval] += part
                left -= part
                time = interval + 1.0


@kernel
def _queue(
    seconds: Floats,
    uses: Uses,
    headway: Floats,
    cars: Floats,
    first: Ints,
    links: Ints32,
    clock: Floats,
    entered: Floats,
) -> None:
    """Move each vehicle's `clock` on from its departure to its arrival, noting when it `entered` each link."""
    free_from = np.full(len(headway), -np.inf)
    events = [(clock[row], row, first[row]) for row in range(len(clock)) if first[row] < first[row + 1]]
    heapq.heapify(events)
    while events:
        time, row, at = heapq.heappop(events)
        link, entry = links[at], time
        for use in range(uses.first[link], uses.first[link + 1]):
            limit = uses.limit[use]
            entry = max(entry, free_from[limit])
            free_from[limit] = max(free_from[limit], time) + cars[row] * uses.amount[use] * headway[limit]
        entered[at], clock[row] = entry, entry + seconds[link]
        if at + 1 < first[row + 1]:
            heapq.heappush(events, (clock[row], row, at + 1))
