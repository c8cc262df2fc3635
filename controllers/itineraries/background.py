"""Traffic that the plan does not steer, sent through first-in, first-out queues."""

import heapq

import numpy as np

from controllers.itineraries.limits import Limits
from controllers.itineraries.problem import Ints32, Uses
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.streets import FixedTraffic, Streets


def queue_through(streets: Streets, limits: Limits, traffic: FixedTraffic, interval_seconds: float) -> Floats:
    """When each vehicle gets onto each link of its route, if each limit serves at its capacity and queues take no room."""
    if not len(traffic.routes.links):
        return np.zeros(0)
    headway = interval_seconds / limits.capacity
    headway[len(headway) - limits.regions :] = 0
    return _entries(streets.seconds, limits.uses, headway, traffic.leave_seconds, traffic.cars, *traffic.routes)


def loads(limits: Limits, links: Ints32, steps: Ints, vehicles: Floats, steps_per_interval: int, intervals: int) -> Floats:
    """[limit, interval] what vehicles take that enter `links` in `steps`. What lies outside the intervals is left out."""
    taken = np.zeros((len(limits.capacity), intervals))
    _add_loads(limits.uses, links, steps, vehicles, steps_per_interval, taken)
    return taken


@kernel
def _add_loads(uses: Uses, links: Ints32, steps: Ints, vehicles: Floats, steps_per_interval: int, taken: Floats) -> None:
    for at in range(len(links)):
        for use in range(uses.first[links[at]], uses.first[links[at] + 1]):
            interval = (steps[at] + uses.lag[use]) // steps_per_interval
            if 0 <= interval < taken.shape[1]:
                taken[uses.limit[use], interval] += vehicles[at] * uses.amount[use]


@kernel
def _entries(
    seconds: Floats, uses: Uses, headway: Floats, leave: Floats, cars: Floats, first: Ints, links: Ints32
) -> Floats:
    entered, free_from = np.zeros(len(links)), np.full(len(headway), -np.inf)
    events = [(leave[row], row, first[row]) for row in range(len(leave)) if first[row] < first[row + 1]]
    heapq.heapify(events)
    while events:
        time, row, at = heapq.heappop(events)
        link, entry = links[at], time
        for use in range(uses.first[link], uses.first[link + 1]):
            limit = uses.limit[use]
            entry = max(entry, free_from[limit])
            free_from[limit] = max(free_from[limit], time) + cars[row] * uses.amount[use] * headway[limit]
        entered[at] = entry
        if at + 1 < first[row + 1]:
            heapq.heappush(events, (entry + seconds[link], row, at + 1))
    return entered
