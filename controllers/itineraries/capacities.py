"""Each limit's capacity in each interval: what timed changes, and traffic that the plan does not steer, leave of it.

Intervals count from midnight. Only the cells that differ from their limit's usual capacity are held.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.itineraries.limits import Limits, Uses, firsts, runs
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Travellers
from ota_gym.streets.changes import CLOSING_MARGIN_SECONDS, Changes

_NONE_LEFT = 1e-9  # as a share of the usual capacity


class Entries(NamedTuple):
    """Each time that so many cars get onto a link."""

    links: Ints = np.zeros(0, dtype=np.int64)
    seconds: Floats = np.zeros(0)
    cars: Floats = np.zeros(0)


class Capacities(NamedTuple):
    """A limit has its `usual` capacity, but for its cells from `first[limit]`, which are in order of time."""

    usual: Floats
    first: Ints
    interval: Ints
    vehicles: Floats

    def rows(self, limits: Ints, first_interval: int, intervals: int) -> Floats:
        """[limit, interval]"""
        capacity = np.repeat(self.usual[limits, None], intervals, axis=1)
        row, cell = runs(self.first, limits)
        column = self.interval[cell] - first_interval
        is_within = (column >= 0) & (column < intervals)
        capacity[row[is_within], column[is_within]] = self.vehicles[cell[is_within]]
        return capacity

    def barred(self) -> tuple[Ints, Ints]:
        """The limit and the interval of each cell that has no capacity at all."""
        cells = np.flatnonzero(self.vehicles == 0)
        return np.searchsorted(self.first, cells, side="right") - 1, self.interval[cells]


def changes_around(changes: Changes, travellers: Travellers, trip_seconds: Floats) -> Changes:
    """On the plan's clock, for all times at which these travellers could be planned."""
    early = changes._replace(from_seconds=changes.from_seconds - CLOSING_MARGIN_SECONDS * (changes.share == 0))
    wanted, reach = travellers.arrival_seconds, SECONDS_PER_DAY + trip_seconds.max()
    return early.between(wanted.min() - reach, wanted.max() + reach)


def changes_by_limit(limits: Limits, changes: Changes) -> Changes:
    """With limits in place of links. A flow limit changes when all of its links do so alike, as an edge's copies do."""
    row, use = runs(limits.uses.first, changes.link)
    columns = np.column_stack([limits.uses.limit[use], *changes.take(row)[1:]])
    columns, links = np.unique(columns, axis=0, return_counts=True)
    limit = columns[:, 0].astype(np.int64)
    rows = np.flatnonzero((limit < limits.flows) & (links == np.diff(limits.uses.first_by_limit)[limit]))
    return Changes(limit, *columns.T[1:]).take(rows)


def capacities_left(limits: Limits, changes: Changes, others: Entries) -> Capacities:
    """`changes` are by limit. Where the `others` overload a flow, their queue fills the next intervals."""
    step, count = limits.interval_seconds, len(limits.capacity)
    order = np.argsort(others.links, kind="stable")
    times = np.concatenate([others.seconds, changes.from_seconds, changes.to_seconds]) / step
    first_interval = math.floor(times.min()) if len(times) else 0
    # A queue that lasts for two more days is as good as endless.
    intervals = math.ceil(times.max(initial=first_interval) + 2 * SECONDS_PER_DAY / step) - first_interval
    first, interval, vehicles = _subtract(
        limits.uses,
        limits.capacity,
        limits.flows,
        firsts(changes.link, count),
        np.column_stack([changes.from_seconds / step, changes.to_seconds / step, changes.share])
        - [first_interval, first_interval, 0],
        firsts(others.links, len(limits.uses.first) - 1),
        np.column_stack([others.seconds[order] / step - first_interval, others.cars[order]]),
        np.zeros((2, intervals + int(limits.uses.lag.max(initial=0)))),
    )
    return Capacities(limits.capacity, first, interval + first_interval, vehicles)


@kernel
def _subtract(
    uses: Uses,
    usual: Floats,
    flows: int,
    first_change: Ints,
    changes: Floats,
    first_entry: Ints,
    entries: Floats,
    scratch: Floats,
) -> tuple[Ints, Ints, Floats]:
    """`changes` has times and shares by limit, and `entries` has times and cars by link. Times are in intervals."""
    lost, taken = scratch[0], scratch[1]
    first = np.zeros(len(usual) + 1, dtype=np.int64)
    intervals, vehicles = [0] * 0, [0.0] * 0
    for limit in range(len(usual)):
        low, high = len(lost), -1
        for change in range(first_change[limit], first_change[limit + 1]):
            begin, end, share = changes[change, 0], changes[change, 1], changes[change, 2]
            for interval in range(int(begin), math.ceil(end)):
                lost[interval] += usual[limit] * (1 - share) * (min(end, interval + 1) - max(begin, interval))
                low, high = min(low, interval), max(high, interval)
        for use in uses.by_limit[uses.first_by_limit[limit] : uses.first_by_limit[limit + 1]]:
            for entry in range(first_entry[uses.link[use]], first_entry[uses.link[use] + 1]):
                time, cars = entries[entry, 0] + uses.lag[use], entries[entry, 1] * uses.amount[use]
                interval = int(time)
                # A vehicle fills a flow for the time that it needs at capacity. So a stream at capacity leaves none.
                at_once = min(cars, (interval + 1 - time) * usual[limit]) if limit < flows else cars
                taken[interval] += at_once
                taken[interval + 1] += cars - at_once
                low, high = min(low, interval), max(high, interval + 1)
        queue = 0.0
        while low < len(lost) and (low <= high or queue > 0):
            left = usual[limit] - lost[low] - taken[low] - queue
            queue = max(-left, 0.0) if limit < flows else 0.0
            if left != usual[limit]:
                intervals.append(low)
                vehicles.append(left if left > _NONE_LEFT * usual[limit] else 0.0)
            lost[low] = taken[low] = 0.0
            low += 1
        first[limit + 1] = len(intervals)
    return first, np.array(intervals), np.array(vehicles)
