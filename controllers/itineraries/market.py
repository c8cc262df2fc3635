"""The room left under each limit in each interval, its price, and the tolls that follow.

The plan minimises an augmented Lagrangian: each traveller's own cost, plus for each limit and interval a penalty whose
slope is `max(0, price − stiffness × room)`. Room is negative where a limit is overloaded.
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.problem import BLOCKED, ROOM_TOLERANCE, Choices, Problem, Tolls
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import borrowing_kernel, inlined


class Market(NamedTuple):
    room: Floats  # [limit, interval] vehicles
    price: Floats  # [limit, interval] ticks for a vehicle
    stiffness: Floats  # [limit] ticks for a vehicle, for each vehicle of overload


@inlined
def penalty_slope(price: float, stiffness: float, room: float) -> float:
    return max(price - stiffness * room, 0.0)


@inlined
def book(problem: Problem, market: Market, choices: Choices, traveller: int, sign: float) -> float:
    """Put an itinerary on the streets, or with a `sign` of -1 take it off. Returns the change in the penalty."""
    uses, vehicles, change = problem.uses, sign * problem.demand.vehicles[traveller], 0.0
    for at in range(choices.length[traveller]):
        link, step = choices.route[traveller, at, 0], choices.slot[traveller] + choices.route[traveller, at, 1]
        for use in range(uses.first[link], uses.first[link + 1]):
            limit, interval = uses.limit[use], np.uint64(step + uses.lag[use])
            price, stiffness, room = (
                market.price[limit, interval],
                market.stiffness[limit],
                market.room[limit, interval],
            )
            left = room - vehicles * uses.amount[use]
            market.room[limit, interval] = left
            if price > stiffness * min(room, left):
                before, after = penalty_slope(price, stiffness, room), penalty_slope(price, stiffness, left)
                change += (after * after - before * before) / (2 * stiffness)
    return change


@inlined
def foresee(problem: Problem, market: Market, tolled: Ints, choices: Choices, traveller: int, sign: float) -> float:
    """A quick guess at what `book` would return, from the tolled links alone."""
    uses, vehicles, change = problem.uses, sign * problem.demand.vehicles[traveller], 0.0
    for at in range(choices.length[traveller]):
        link = choices.route[traveller, at, 0]
        if tolled[link] > 0:
            step = choices.slot[traveller] + choices.route[traveller, at, 1]
            for use in range(uses.first[link], uses.first[link + 1]):
                limit, interval = uses.limit[use], np.uint64(step + uses.lag[use])
                taken = vehicles * uses.amount[use]
                room = market.room[limit, interval] - taken / 2
                change += taken * penalty_slope(market.price[limit, interval], market.stiffness[limit], room)
    return change


@inlined
def has_room(problem: Problem, room: Floats, choices: Choices, traveller: int, vehicles: float) -> bool:
    """Whether every limit along an itinerary has room for so many more vehicles. With 0: whether none is overloaded."""
    uses = problem.uses
    for at in range(choices.length[traveller]):
        link, step = choices.route[traveller, at, 0], choices.slot[traveller] + choices.route[traveller, at, 1]
        for use in range(uses.first[link], uses.first[link + 1]):
            interval = np.uint64(step + uses.lag[use])
            if room[uses.limit[use], interval] < vehicles * uses.amount[use] - ROOM_TOLERANCE:
                return False
    return True


@borrowing_kernel
def adjust_prices(market: Market, rate: float, mean_price: Floats, averaging: float) -> None:
    """Raise the prices of what is overloaded and lower the others."""
    for limit in range(len(market.room)):
        step = rate * market.stiffness[limit]
        for interval in range(market.room.shape[1]):
            room = market.room[limit, interval]
            price = penalty_slope(market.price[limit, interval], step, room)
            market.price[limit, interval] = price
            mean = mean_price[limit, interval] + averaging * (price - mean_price[limit, interval])
            mean_price[limit, interval] = mean if mean > 1e-3 else 0.0


@borrowing_kernel
def post_tolls(problem: Problem, market: Market, joining: float, needed: float, tolls: Tolls) -> None:
    """Turn the penalty's slope, with `joining` more vehicles, into tolls. Room for less than `needed` blocks a link."""
    uses, (limits, intervals) = problem.uses, market.room.shape
    spans = tolls.limit_span
    for limit in range(limits):
        stiffness, low, high = market.stiffness[limit], intervals, 0
        for interval in range(intervals):
            room = market.room[limit, interval]
            matters = (market.price[limit, interval] > stiffness * (room - joining)) | (room < needed)
            low, high = min(low, interval if matters else intervals), max(high, interval + 1 if matters else 0)
        spans[limit, 0], spans[limit, 1] = low, high
    for link in range(len(tolls.ticks)):
        ticks, first, last, highest = tolls.ticks[link], tolls.ticks.shape[1], 0, 0
        crowding = 0.0
        for step in range(tolls.span[link, 0], tolls.span[link, 1]):
            ticks[np.uint64(step)] = 0
        for use in range(uses.first[link], uses.first[link + 1]):
            limit, lag, amount = uses.limit[use], uses.lag[use], uses.amount[use]
            if spans[limit, 0] < spans[limit, 1]:
                crowding += 2 * joining * amount * amount * market.stiffness[limit]
            for interval in range(max(spans[limit, 0], lag), spans[limit, 1]):
                room = market.room[limit, interval]
                slope = penalty_slope(market.price[limit, interval], market.stiffness[limit], room - joining * amount)
                toll = BLOCKED if room < needed * amount - ROOM_TOLERANCE else int(min(slope * amount, BLOCKED))
                if toll > 0:
                    at = interval - lag
                    ticks[at] = min(ticks[at] + toll, BLOCKED)
                    first, last, highest = min(first, at), max(last, at + 1), max(highest, ticks[at])
        tolls.span[link, 0], tolls.span[link, 1], tolls.highest[link] = first, last, highest
        tolls.crowding[link] = int(min(crowding, BLOCKED))
