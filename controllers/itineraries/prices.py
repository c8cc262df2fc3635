"""A plan's prices as people read them: tolls by link and time, and the bottlenecks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from controllers.itineraries.formulation import Formulation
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


def read_prices(form: Formulation, price: Floats) -> tuple[TollTable, Bottlenecks]:
    """`price[limit, interval]` is in ticks."""
    limits, uses, interval = form.limits, form.limits.uses, form.limits.interval_seconds
    minutes, start = price / form.ticks_per_minute, form.start_seconds
    link = np.repeat(np.arange(len(uses.first) - 1), np.diff(uses.first))
    by_link = np.zeros((len(uses.first) - 1, minutes.shape[1]))
    for lag in np.unique(uses.lag):
        lagged = uses.lag == lag
        takes = sparse.csr_matrix((uses.amount[lagged], (link[lagged], uses.limit[lagged])), (len(by_link), len(price)))
        by_link[:, : by_link.shape[1] - lag] += takes @ minutes[:, lag:]
    tolled, when = np.nonzero(by_link >= _LEAST_MINUTES)
    tolls = TollTable(tolled, start + when.astype(np.float64) * interval, by_link[tolled, when])

    total_hours = (minutes * form.room).sum(axis=1) / 60
    rows = np.flatnonzero(minutes.max(axis=1, initial=0) >= _LEAST_MINUTES)
    rows = rows[np.argsort(-total_hours[rows], kind="stable")]
    peak = minutes[rows].max(axis=1, initial=0)
    is_priced = minutes[rows] >= 0.02 * peak[:, None]
    held = np.zeros(len(price), dtype=np.int64)
    held[uses.limit[::-1]] = link[::-1]
    return tolls, Bottlenecks(
        names=limits.names[rows],
        link=held[rows],
        capacity=limits.capacity[rows] * np.where(rows < len(price) - limits.regions, 3600 / interval, 1),
        from_seconds=start + is_priced.argmax(axis=1) * interval,
        to_seconds=start + (minutes.shape[1] - is_priced[:, ::-1].argmax(axis=1)) * interval,
        peak_minutes=peak,
        total_hours=total_hours[rows],
    )
