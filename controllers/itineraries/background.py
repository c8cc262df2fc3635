"""Traffic that the plan does not steer, sent through first-in, first-out queues."""

import heapq
from dataclasses import replace

import numpy as np

from controllers.itineraries.capacities import Entries, changes_by_limit
from controllers.itineraries.limits import Limits, Uses, firsts
from ota_gym.arrays import Floats, Ints, Ints32
from ota_gym.compiling import kernel
from ota_gym.streets import FixedTraffic, Itineraries, Routes, Streets, Travellers
from ota_gym.streets.changes import Changes
from ota_gym.streets.itineraries import just_in_time
from ota_gym.streets.quickest import Quickest, quickest_routes


def expected_of(
    streets: Streets, limits: Limits, changes: Changes, unadvised: Travellers, quickest: Quickest, fixed: FixedTraffic
) -> tuple[Itineraries, Entries]:
    """What those without advice will do, and the traffic that they and the `fixed` vehicles make.

    Each limit serves at its capacity, and queues take up no road. `changes` are on the plan's clock.
    """
    leave, own = usual_trips(streets, changes, unadvised, quickest)
    routes = own.joined(fixed.routes)
    cars = np.append(unadvised.vehicles, fixed.cars)
    clock = np.append(leave, fixed.leave_seconds)
    entered = np.zeros(len(routes.links))
    if len(entered):
        headway = limits.interval_seconds / limits.capacity
        headway[limits.flows :] = 0
        by_limit = changes_by_limit(limits, changes)
        first_change = firsts(by_limit.link, len(headway))
        _queue(streets.seconds, limits.uses, headway, first_change, by_limit, cars, *routes, clock, entered)
    expected = Itineraries(leave, clock[: len(leave)], own, np.zeros(len(leave), dtype=bool))
    return expected, Entries(routes.links.astype(np.int64), entered, np.repeat(cars, routes.lengths))


def usual_trips(streets: Streets, changes: Changes, people: Travellers, quickest: Quickest) -> tuple[Floats, Routes]:
    """People leave just in time, and take the quickest route that is open."""
    leave = just_in_time(people, quickest.seconds)
    return leave, _round_closures(streets, changes.closures, people, quickest.routes, leave)


def _round_closures(streets: Streets, closures: Changes, people: Travellers, routes: Routes, leave: Floats) -> Routes:
    """Whoever would meet a closure keeps off all links that anybody would find closed, if a route is left."""
    allowed, may_turn = streets.allowed.copy(), np.ones(len(people), dtype=bool)
    while len(closures.link):
        entry = routes.entry_seconds(leave, streets.seconds)
        is_closed = np.zeros(len(entry), dtype=bool)
        at = np.flatnonzero(np.isin(routes.links, closures.link))
        for link, begin, end in zip(*closures[:3], strict=True):
            is_closed[at] |= (routes.links[at] == link) & (begin <= entry[at]) & (entry[at] < end)
        owner = np.repeat(np.arange(len(people)), routes.lengths)
        is_closed &= may_turn[owner]
        if not is_closed.any():
            break
        allowed[:, routes.links[is_closed]] = False
        rows = np.unique(owner[is_closed])
        other = quickest_routes(replace(streets, allowed=allowed), people.take(rows))
        may_turn[rows] = np.isfinite(other.seconds)
        source = np.arange(len(people))
        source[rows] = np.where(may_turn[rows], len(people) + np.arange(len(rows)), rows)
        routes = routes.joined(other.routes).take(source)
    return routes


@kernel
def _queue(
    seconds: Floats,
    uses: Uses,
    headway: Floats,
    first_change: Ints,
    changes: Changes,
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
            served = max(time, free_from[limit])
            share = 1.0
            for change in range(first_change[limit], first_change[limit + 1]):
                if changes.from_seconds[change] <= served < changes.to_seconds[change]:
                    if changes.share[change] > 0:
                        share = changes.share[change]
                    else:
                        served = changes.to_seconds[change]
            entry = max(entry, served)
            free_from[limit] = served + cars[row] * uses.amount[use] * headway[limit] / share
        entered[at] = entry
        clock[row] = entry + seconds[link]
        if at + 1 < first[row + 1]:
            heapq.heappush(events, (clock[row], row, at + 1))
