"""A plan's prices as people read them: tolls by link and time, and the bottlenecks."""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.limits import Limits
from controllers.itineraries.pricing import on_links
from controllers.itineraries.problem import Supply
from controllers.itineraries.table import Prices
from ota_gym.arrays import Floats, Ints, Names

_LEAST_MINUTES = 0.005


class TollTable(NamedTuple):
    """What a vehicle would pay to enter a link in the interval from `from_seconds`. All other tolls are 0."""

    link: Ints
    from_seconds: Floats
    minutes: Floats


class Bottlenecks(NamedTuple):
    """The limits that have a price, those that take the most first. `link` is one that the limit holds back."""

    names: Names
    link: Ints
    capacity: Floats  # what the plan may use: veh/h, or vehicles for a region
    from_seconds: Floats
    to_seconds: Floats
    peak_minutes: Floats
    total_hours: Floats  # of tolls, over all vehicles


def toll_table(supply: Supply, prices: Prices, prohibitive_minutes: float) -> TollTable:
    """Where a closure or other traffic leaves no capacity, the toll is one that keeps everybody out."""
    link, interval, minutes = on_links(supply, prices, prohibitive_minutes)
    cells, cell = np.unique(np.column_stack([link, interval]), axis=0, return_inverse=True)
    minutes = np.bincount(cell.ravel(), minutes, len(cells)).astype(np.float64)
    link, interval = cells[minutes >= _LEAST_MINUTES].T
    return TollTable(link, interval * supply.limits.interval_seconds, minutes[minutes >= _LEAST_MINUTES])


def bottlenecks_of(limits: Limits, prices: Prices) -> Bottlenecks:
    count, step = len(limits.capacity), limits.interval_seconds
    total_hours = np.bincount(prices.limit, prices.minutes * prices.capacity, count) / 60
    peak, begin, end = np.zeros(count), np.full(count, np.inf), np.full(count, -np.inf)
    np.maximum.at(peak, prices.limit, prices.minutes)
    is_dear = prices.minutes >= 0.02 * peak[prices.limit]
    np.minimum.at(begin, prices.limit[is_dear], prices.interval[is_dear] * step)
    np.maximum.at(end, prices.limit[is_dear], (prices.interval[is_dear] + 1) * step)
    rows = np.flatnonzero(peak >= _LEAST_MINUTES)
    rows = rows[np.argsort(-total_hours[rows], kind="stable")]
    return Bottlenecks(
        names=limits.names[rows],
        link=limits.first_link(rows),
        capacity=limits.capacity[rows] * np.where(rows < limits.flows, 3600 / step, 1),
        from_seconds=begin[rows],
        to_seconds=end[rows],
        peak_minutes=peak[rows],
        total_hours=total_hours[rows],
    )
