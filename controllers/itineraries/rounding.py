"""Rounding each interval's capacity, so that whole platoons can fill it.

A limit serves like a queue. A platoon may enter in an interval if any capacity is left there, and takes what it lacks
from the intervals that follow. So over any run of intervals a limit carries less than its capacity plus one platoon.
The rounding picks one way to do that, by who asks for the limit at about that time.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from controllers.itineraries.formulation import Formulation
from controllers.itineraries.limits import usual_platoon
from controllers.itineraries.problem import ROOM_TOLERANCE, Choices, Problem
from ota_gym.arrays import Bools, Floats
from ota_gym.compiling import borrowing_kernel, kernel


def rounded_room(form: Formulation, choices: Choices, pinned: Bools) -> Floats:
    """[limit, interval] vehicles. `choices` keep their room wherever they make no queue, and those `pinned` first."""
    asked, held, largest = np.zeros((3, *form.room.shape))
    _add_asks(form.problem, choices, pinned, asked, held, largest)
    flows = len(form.room) - form.limits.regions
    reach = min(math.ceil(form.margin_seconds / form.limits.interval_seconds), form.room.shape[1])
    nearby = maximum_filter1d(largest[:flows], 2 * reach + 1, axis=1)
    room, platoon = form.room.copy(), usual_platoon(form.problem.demand.vehicles)
    _round(form.limits.capacity, platoon, asked, held, largest, nearby, room[:flows])
    return room


@borrowing_kernel
def _add_asks(problem: Problem, choices: Choices, pinned: Bools, asked: Floats, held: Floats, largest: Floats) -> None:
    """By limit and interval: the load of all, the load of the `pinned`, and the most that one of them takes."""
    uses = problem.uses
    for traveller in range(len(pinned)):
        for at in range(choices.length[traveller] * choices.active[traveller]):
            link, step = choices.route[traveller, at, 0], choices.slot[traveller] + choices.route[traveller, at, 1]
            for use in range(uses.first[link], uses.first[link + 1]):
                cell = uses.limit[use], step + uses.lag[use]
                taken = problem.demand.vehicles[traveller] * uses.amount[use]
                asked[cell] += taken
                held[cell] += taken * pinned[traveller]
                largest[cell] = max(largest[cell], taken)


@kernel
def _round(
    capacity: Floats, platoon: float, asked: Floats, held: Floats, largest: Floats, nearby: Floats, room: Floats
) -> None:
    """`nearby` is the largest platoon that may be shifted into each interval."""
    intervals = room.shape[1]
    kept, longest = np.empty(intervals), np.empty(intervals + 1)
    for limit in range(len(room)):
        # Keep what is asked for, except in a jam. `queue` is that of all who ask, and `debt` that of those kept.
        queue = debt = 0.0
        for now in range(intervals):
            served, load = room[limit, now], asked[limit, now]
            fits = queue + load - largest[limit, now] < served - ROOM_TOLERANCE
            kept[now] = load if fits else min(held[limit, now], max(served - debt, 0.0))
            queue = max(queue + load - served, 0.0)
            debt = max(debt + kept[now] - served, 0.0)

        # An interval must begin with a queue under `longest`, or somebody who is kept could not enter.
        longest[intervals] = np.inf
        for now in range(intervals - 1, -1, -1):
            longest[now] = longest[now + 1] + room[limit, now] - kept[now]
            if kept[now] > 0:
                longest[now] = min(longest[now], room[limit, now] - max(kept[now] - largest[limit, now], 0.0))

        # Add platoons while they can enter, and leave such a queue.
        debt = 0.0
        for now in range(intervals):
            size = nearby[limit, now] or platoon
            size = size if size > capacity[limit] else min(size, platoon)
            left = room[limit, now] - debt - kept[now]
            added = max(math.ceil((left + min(longest[now + 1] - size, 0.0) - ROOM_TOLERANCE) / size), 0) * size
            room[limit, now] = kept[now] + added
            debt = max(added - left, 0.0)
