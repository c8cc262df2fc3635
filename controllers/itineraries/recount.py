"""Counting the loads of all limits, to find the few that the reservation table must hold.

Platoons cannot be split, so a flow limit serves like a queue: what does not fit into an interval waits for the next.
Its *excess* is the most by which its load passes its capacity over any run of intervals. Up to rounding, (2) holds if

    excess[l]  <  the largest platoon on l                                                                    (4)

A region has no queue, and its excess may not pass 0.
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.capacities import Capacities
from controllers.itineraries.limits import Uses
from controllers.itineraries.pool import Choices, Pool
from controllers.itineraries.problem import Problem
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import kernel

ROUNDING = 1e-4  # of a platoon


class Recount(NamedTuple):
    """By limit, in vehicles. It is overloaded if its `excess` is over its `allowance`."""

    excess: Floats
    allowance: Floats

    @property
    def is_overloaded(self) -> Bools:
        return self.excess > self.allowance


def recount(problem: Problem, pool: Pool, choices: Choices) -> Recount:
    limits = problem.supply.limits
    excess, largest = _excess(
        limits.uses, limits.flows, problem.supply.capacities, problem.terms.vehicles, pool, choices
    )
    largest[largest == 0] = problem.platoon
    largest[: limits.flows] *= 1 - ROUNDING
    largest[limits.flows :] *= ROUNDING
    return Recount(excess, largest)


@kernel
def _excess(
    uses: Uses, flows: int, capacities: Capacities, vehicles: Floats, pool: Pool, choices: Choices
) -> tuple[Floats, Floats]:
    """By limit: the excess, which is infinite if a cell without capacity is used, and the largest platoon."""
    first, entered, who, earliest, latest = _by_link(len(uses.first) - 1, pool, choices)
    excess = np.full(len(capacities.usual), -np.inf)
    largest = np.zeros(len(capacities.usual))
    most_lag = 0
    for lag in uses.lag:
        most_lag = max(most_lag, lag)
    load = np.zeros(max(latest - earliest, 0) + most_lag + 1)
    for limit in range(len(excess)):
        low, high, platoon = len(load), -1, 0.0
        for use in uses.by_limit[uses.first_by_limit[limit] : uses.first_by_limit[limit + 1]]:
            amount, shift = uses.amount[use], uses.lag[use] - earliest
            for entry in range(first[uses.link[use]], first[uses.link[use] + 1]):
                interval = entered[np.uint64(entry)] + shift
                taken = vehicles[np.uint64(who[np.uint64(entry)])] * amount
                load[np.uint64(interval)] += taken
                low, high, platoon = min(low, interval), max(high, interval), max(platoon, taken)
        cell, cells = capacities.first[limit], capacities.first[limit + 1]
        usual, queue, worst = capacities.usual[limit], 0.0, -np.inf
        for interval in range(low, high + 1):
            taken = load[np.uint64(interval)]
            if taken == 0 and queue == 0:
                continue
            while cell < cells and capacities.interval[cell] < interval + earliest:
                cell += 1
            is_changed = cell < cells and capacities.interval[cell] == interval + earliest
            capacity = capacities.vehicles[cell] if is_changed else usual
            over = queue + taken - capacity
            worst = max(worst, np.inf if capacity == 0 and taken > 0 else over)
            queue = max(over, 0.0) if limit < flows else 0.0
            load[np.uint64(interval)] = 0.0
        excess[limit] = worst
        largest[limit] = platoon
    return excess, largest


@kernel
def _by_link(links: int, pool: Pool, choices: Choices) -> tuple[Ints, Ints, Ints, int, int]:
    """Each link's entries, from `first[link]`: the interval and the traveller. Then the earliest and the latest."""
    users = np.zeros(len(pool.pair), dtype=np.int64)
    for route in choices.route:
        if route >= 0:
            users[route] += 1
    first = np.zeros(links + 2, dtype=np.int64)
    for route in range(len(users)):
        for at in range(pool.first[route], pool.first[route + 1] if users[route] else 0):
            first[np.uint64(pool.links[np.uint64(at)] + 2)] += users[route]
    for link in range(links + 1):
        first[link + 1] += first[link]
    entries = np.empty((first[-1], 2), dtype=np.int32)
    earliest, latest = 2**31, -(2**31)
    for traveller in range(len(choices.route)):
        route, slot = choices.route[traveller], choices.slot[traveller]
        for at in range(pool.first[route], pool.first[route + 1] if route >= 0 else 0):
            after = np.uint64(pool.links[np.uint64(at)] + 1)
            interval = slot + pool.lag[np.uint64(at)]
            entries[np.uint64(first[after]), 0] = interval
            entries[np.uint64(first[after]), 1] = traveller
            first[after] += 1
            earliest, latest = min(earliest, interval), max(latest, interval)
    return first, entries[:, 0], entries[:, 1], earliest, latest
