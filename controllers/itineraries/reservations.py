"""The reservation table as a plan keeps it, and how it starts the next plan."""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.pool import Choices, merged, pool_of
from controllers.itineraries.problem import Problem
from controllers.itineraries.solver import Iterate, at_free_flow
from controllers.itineraries.table import Prices, Table
from ota_gym.arrays import Floats32, Ints, Ints32, Names, kinds
from ota_gym.streets import Routes, Streets, Travellers


class Reservations(NamedTuple):
    """Who holds which link when, and what that leaves of each limit that is full or has a price.

    Intervals count from midnight. A queue of less than one platoon may wait for the next interval, so a cell's
    residual capacity can be a little under 0.

    Attributes:
        entry_interval: For each link of the plan's routes, the interval in which it is booked.
        limits: The names of the table's rows.
        first_interval: That of its first column.
        residual_vehicles: By limit and interval, the capacity that is not booked.
        price_minutes: By limit and interval, what one more vehicle would cost all the others.
    """

    entry_interval: Ints32 = np.zeros(0, dtype=np.int32)
    limits: Names = np.zeros(0, dtype=np.str_)
    first_interval: int = 0
    residual_vehicles: Floats32 = np.zeros((0, 0), dtype=np.float32)
    price_minutes: Floats32 = np.zeros((0, 0), dtype=np.float32)

    @classmethod
    def of(cls, problem: Problem, table: Table, entry_interval: Ints32) -> "Reservations":
        names = problem.supply.limits.names[table.limit]
        price = np.where(table.capacity > 0, table.price, np.float32(0))
        return cls(entry_interval, names, table.first_interval, table.residual.astype(np.float32), price)


class Earlier(NamedTuple):
    """What a plan hands on to the next."""

    streets: Streets
    travellers: Travellers
    routes: Routes
    interval_seconds: int
    reservations: Reservations


def warm_start(problem: Problem, earlier: Earlier) -> Iterate:
    """The earlier prices of limits with the same names, and the earlier bookings of travellers who are still there."""
    cold = at_free_flow(problem)
    traveller, row = _same_travellers(problem, earlier)
    routes = earlier.routes.take(row)
    known = pool_of(problem, problem.terms.pair[traveller], routes)
    pool, choices, route = merged(cold.pool, known, cold.choices, np.inf)
    booked = earlier.reservations.entry_interval[earlier.routes.first[row]]
    entry = np.floor((booked + 0.5) * earlier.interval_seconds / problem.timing.step)
    choices.route[traveller] = route
    choices.slot[traveller] = entry - pool.lag[pool.first[route]]
    slot = np.clip(choices.slot, problem.terms.first, problem.terms.last)
    return Iterate(pool, Choices(choices.route, slot), _prices(problem, earlier))


def _same_travellers(problem: Problem, earlier: Earlier) -> tuple[Ints, Ints]:
    """Those who have a booking that they can still drive, and their rows in the earlier plan."""
    routes = earlier.routes
    is_booked = len(earlier.reservations.entry_interval) == len(routes.links)
    if not is_booked or not problem.supply.streets.has_layout_of(earlier.streets):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    given = np.argsort(problem.rows)
    both = earlier.travellers, problem.travellers.take(given)
    columns = ("names", "origin", "destination", "vehicle_class")
    person = kinds(*(np.append(*(getattr(people, name) for people in both)) for name in columns))
    # The platoons of one row share its name, and are matched in their order.
    then_keys, now_keys = (own * len(person) + _rank_among_equals(own) for own in np.split(person, [len(both[0])]))
    _, row, at = np.intersect1d(then_keys, now_keys, return_indices=True)
    drives = routes.lengths[row] > 0
    return given[at[drives]], row[drives]


def _rank_among_equals(values: Ints) -> Ints:
    order = np.argsort(values, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(values[order], values[order])
    return rank


def _prices(problem: Problem, earlier: Earlier) -> Prices:
    """Each interval takes the price that held in its middle."""
    kept, step = earlier.reservations, problem.timing.step
    names = problem.supply.limits.names
    _, row, limit = np.intersect1d(kept.limits, names, return_indices=True)
    ratio, columns = earlier.interval_seconds / step, kept.price_minutes.shape[1]
    interval = np.arange(
        np.ceil(kept.first_interval * ratio), np.floor((kept.first_interval + columns) * ratio)
    ).astype(np.int64)
    if not len(interval):
        return Prices()
    price = kept.price_minutes[row][:, np.floor((interval + 0.5) / ratio).astype(np.int64) - kept.first_interval]
    return Prices.of(
        limit, int(interval[0]), price, problem.supply.capacities.rows(limit, int(interval[0]), len(interval))
    )
