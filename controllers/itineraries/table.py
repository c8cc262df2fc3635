"""The reservation table: the residual capacity and the price of each limit that may bind, in each interval."""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.limits import Uses
from controllers.itineraries.pool import Choices, Pool
from controllers.itineraries.problem import BARRED, Problem
from controllers.itineraries.recount import ROUNDING
from ota_gym.arrays import Bools, Floats, Floats32, Ints, Ints32
from ota_gym.compiling import borrowing_kernel, inlined, kernel
from ota_gym.compiling.lanes import WIDTH
from ota_gym.memory import require_memory

MARGIN_SECONDS = 1200
_LEAST_PRICE = 1e-3  # minutes
_CELL_BYTES = 64  # with the copies that a search holds


class Prices(NamedTuple):
    """The Lagrange multipliers of (2) that are not 0, in minutes for a vehicle, and the capacity of their cells."""

    limit: Ints = np.zeros(0, dtype=np.int64)
    interval: Ints = np.zeros(0, dtype=np.int64)
    minutes: Floats = np.zeros(0)
    capacity: Floats = np.zeros(0)

    @classmethod
    def of(cls, limit: Ints, first_interval: int, price: Floats32, capacity: Floats) -> "Prices":
        """From tables by limit and interval."""
        row, column = np.nonzero((price > _LEAST_PRICE) & (capacity > 0))
        return cls(limit[row], column + first_interval, price[row, column].astype(np.float64), capacity[row, column])

    @property
    def revenue(self) -> float:
        """p · capacity"""
        return float(np.einsum("i,i", self.minutes, self.capacity))


class Takes(NamedTuple):
    """What a vehicle on the route `r` takes of the table's rows: those from `first[r]`, in the column `slot + lag`."""

    first: Ints
    row: Ints32
    lag: Ints32
    amount: Floats32


class Table(NamedTuple):
    """Row `k` is the limit `limit[k]`, and column 0 is `first_interval`. It covers the slots between two given ones.

    `room` is what one more booking may take. For a row that `has_queue`, that is its allowance less the excess of the
    fullest run of intervals through the cell, by (4). `queue` and `queue_ahead` are that run's parts before and after
    the cell. For any other row, it is the allowance and the `residual`, which is capacity less load.
    """

    limit: Ints
    first_interval: int
    first_slot: int
    last_slot: int
    capacity: Floats
    residual: Floats
    price: Floats32
    room: Floats32
    allowance: Floats
    has_queue: Bools
    queue: Floats
    queue_ahead: Floats
    takes: Takes

    def sparse(self, price: Floats32) -> Prices:
        return Prices.of(self.limit, self.first_interval, price, self.capacity)

    def worth(self, prices: Prices) -> float:
        """p · residual, for prices that the table covers."""
        residual = self.residual[np.searchsorted(self.limit, prices.limit), prices.interval - self.first_interval]
        return float(np.einsum("i,i", prices.minutes, residual))

    def set_prices(self, prices: Prices, share: float = 1.0) -> None:
        """The table has a row for each of their limits. Those outside its intervals are left out."""
        column = prices.interval - self.first_interval
        within = (column >= 0) & (column < self.price.shape[1])
        self.price[:] = 0
        self.price[np.searchsorted(self.limit, prices.limit[within]), column[within]] = share * prices.minutes[within]
        self.price[self.capacity == 0] = BARRED


def slots_around(problem: Problem, slots: Ints, margin_seconds: float = MARGIN_SECONDS) -> tuple[int, int]:
    """The slots for a table: beyond these and the wanted ones by a margin, and by a quarter of the largest shift."""
    terms = problem.terms
    margin = int(margin_seconds / problem.timing.step + 1 + np.abs(slots - terms.wanted).max() / 4)
    low = np.maximum(np.minimum(slots, terms.wanted) - margin, terms.first)
    high = np.minimum(np.maximum(slots, terms.wanted) + margin, terms.last)
    return int(low.min()), int(high.max())


def build_table(
    problem: Problem,
    pool: Pool,
    choices: Choices,
    prices: Prices,
    is_held: Bools,
    slots: tuple[int, int],
    allowance: Floats | None = None,
) -> Table:
    """A table of the limits that are held or priced, with the `choices` booked, for `slots` and those chosen.

    With each limit's `allowance` it keeps to (4), and without it to (2).
    """
    limits, capacities = problem.supply.limits, problem.supply.capacities
    is_held = is_held.copy()
    is_held[prices.limit] = True
    is_held[capacities.barred()[0]] = True
    limit = np.flatnonzero(is_held)
    takes = _takes(limits.uses, np.where(is_held, np.cumsum(is_held) - 1, -1), limits.flows, pool)
    first_slot = min(slots[0], int(choices.slot.min()))
    last_slot = max(slots[1], int(choices.slot.max()))
    first_interval = int(prices.interval.min(initial=first_slot + int(takes.lag.min(initial=0))))
    intervals = int(prices.interval.max(initial=last_slot + int(takes.lag.max(initial=0)))) + WIDTH - first_interval
    size = f"a table of {len(limit):,} limits × {intervals:,} intervals"
    require_memory(_CELL_BYTES * len(limit) * intervals, size, "raise interval_seconds, or plan a shorter period")
    capacity = capacities.rows(limit, first_interval, intervals)
    table = Table(
        limit=limit,
        first_interval=first_interval,
        first_slot=first_slot,
        last_slot=last_slot,
        capacity=capacity,
        residual=capacity.copy(),
        price=np.zeros(capacity.shape, dtype=np.float32),
        room=np.zeros(capacity.shape, dtype=np.float32),
        # A little under the recount's, so that rounding cannot make them disagree.
        allowance=np.zeros(len(limit)) if allowance is None else allowance[limit] * (1 - ROUNDING),
        has_queue=(limit < limits.flows) & (allowance is not None),
        queue=np.zeros(capacity.shape),
        queue_ahead=np.zeros(capacity.shape),
        takes=takes._replace(lag=takes.lag - np.int32(first_interval)),
    )
    table.set_prices(prices)
    _book_all(table, problem.terms.vehicles, choices)
    return table


@kernel
def _takes(uses: Uses, row_of: Ints, flows: int, pool: Pool) -> Takes:
    held = np.zeros(len(uses.first) - 1, dtype=np.int32)
    for use in range(len(uses.link)):
        held[uses.link[use]] += row_of[uses.limit[use]] >= 0
    most = 0
    for link in pool.links:
        most += held[np.uint32(link)]
    first = np.zeros(len(pool.first), dtype=np.int64)
    rows, lags, amounts = np.empty(most, np.int32), np.empty(most, np.int32), np.zeros(most, np.float32)
    count = 0
    for route in range(len(pool.pair)):
        for at in range(pool.first[route], pool.first[route + 1]):
            link = np.uint32(pool.links[np.uint64(at)])
            for use in range(uses.first[link], uses.first[link + 1] if held[link] else 0):
                row, lag = row_of[uses.limit[use]], pool.lag[at] + uses.lag[use]
                if row < 0:
                    continue
                # Many links of a route fall into one cell of a region, and must find room there together.
                same = first[route] if uses.limit[use] >= flows else count
                while same < count and (rows[same] != row or lags[same] != lag):
                    same += 1
                rows[same], lags[same] = row, lag
                amounts[same] += uses.amount[use]
                count = max(count, same + 1)
        first[route + 1] = count
    return Takes(first, rows[:count], lags[:count], amounts[:count])


@borrowing_kernel
def _book_all(table: Table, vehicles: Floats, choices: Choices) -> None:
    takes, intervals = table.takes, table.room.shape[1]
    for traveller in range(len(vehicles)):
        route, slot = choices.route[traveller], choices.slot[traveller]
        for take in range(takes.first[route], takes.first[route + 1] if route >= 0 else 0):
            table.residual[takes.row[take], slot + takes.lag[take]] -= vehicles[traveller] * takes.amount[take]
    for row in range(len(table.limit)):
        for column in range(1, intervals if table.has_queue[row] else 0):
            table.queue[row, column] = max(table.queue[row, column - 1] - table.residual[row, column - 1], 0.0)
            back = intervals - 1 - column
            table.queue_ahead[row, back] = max(table.queue_ahead[row, back + 1] - table.residual[row, back + 1], 0.0)
        for column in range(intervals):
            _set_room(table, row, column)


@inlined
def _set_room(table: Table, row: int, column: int) -> None:
    cell = np.uint64(row), np.uint64(column)
    table.room[cell] = table.allowance[cell[0]] + table.residual[cell] - table.queue[cell] - table.queue_ahead[cell]


@inlined
def book(table: Table, route: int, slot: int, vehicles: float) -> None:
    """Reserve an itinerary, or with negative `vehicles` cancel it."""
    takes = table.takes
    for take in range(takes.first[route], takes.first[route + 1]):
        row, column = np.uint64(takes.row[np.uint64(take)]), slot + takes.lag[np.uint64(take)]
        cell = row, np.uint64(column)
        table.residual[cell] -= vehicles * takes.amount[np.uint64(take)]
        if table.has_queue[row]:
            _set_room(table, int(row), column)
            _pass_on(table, table.queue, int(row), column, 1)
            _pass_on(table, table.queue_ahead, int(row), column, -1)
        else:
            table.room[cell] = table.allowance[row] + table.residual[cell]


@inlined
def _pass_on(table: Table, queues: Floats, row: int, column: int, way: int) -> None:
    """Lindley's recursion, queue[t + 1] = (queue[t] − residual[t])⁺, for as far as it changes anything."""
    queue = queues[np.uint64(row), np.uint64(column)]
    while 0 <= column + way < queues.shape[1]:
        queue = max(queue - table.residual[np.uint64(row), np.uint64(column)], 0.0)
        column += way
        if queue == queues[np.uint64(row), np.uint64(column)]:
            break
        queues[np.uint64(row), np.uint64(column)] = queue
        _set_room(table, row, column)
