"""The limits of a plan: links, capacities that links share, and the regions' critical accumulations."""

from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints, Names
from ota_gym.streets import Streets

_UNLIMITED_VEH_H = 1e7  # for a link that has a limit only so that it can be closed


class Uses(NamedTuple):
    """A vehicle takes `amount` of a `limit`, `lag` intervals after it enters a `link`. They are sorted by link.

    A link's are those from `first[link]`, and a limit's are `by_limit[first_by_limit[limit] : ...]`.
    """

    link: Ints
    limit: Ints
    lag: Ints
    amount: Floats
    first: Ints
    by_limit: Ints
    first_by_limit: Ints


class Limits(NamedTuple):
    """`capacity` is the vehicles in one interval. The first `flows` limit a flow, and the rest a region's vehicles."""

    names: Names
    capacity: Floats
    uses: Uses
    flows: int
    interval_seconds: float

    def first_link(self, limit: Any) -> Any:
        """The one that takes most of a limit."""
        return self.uses.link[self.uses.by_limit[self.uses.first_by_limit[limit]]]


def build_limits(streets: Streets, share: float, critical: Floats | None, interval_seconds: float) -> Limits:
    """`critical` is each region's critical accumulation, if those are limits. `share` applies to capacities alone."""
    shared, links = streets.shared, len(streets.tail)
    is_limited = np.isfinite(streets.capacity_veh_h)
    is_limited[streets.changes.link] = True
    limited = np.flatnonzero(is_limited)
    names = [streets.link_ids[limited], shared.names]
    own_veh_h = np.nan_to_num(streets.capacity_veh_h[limited], posinf=_UNLIMITED_VEH_H)
    capacity = np.append(own_veh_h, shared.capacity_veh_h) * share * interval_seconds / 3600
    flows = len(capacity)
    link = np.append(limited, shared.link)
    limit = np.append(np.arange(len(limited)), len(limited) + shared.limit)
    lag = np.zeros(len(link), dtype=np.int64)
    amount = np.append(np.ones(len(limited)), shared.amount)
    if critical is not None:
        inside, piece, present = _presence(streets, interval_seconds)
        link = np.append(link, inside)
        limit = np.append(limit, flows + streets.region[inside])
        lag = np.append(lag, piece)
        amount = np.append(amount, present)
        names.append(np.char.add("region ", streets.region_names))
        capacity = np.append(capacity, critical)
    order = np.argsort(link, kind="stable")
    by_limit = np.lexsort((-amount[order], limit[order]))
    columns = (column[order] for column in (link, limit, lag, amount))
    uses = Uses._make((*columns, firsts(link, links), by_limit, firsts(limit, len(capacity))))
    return Limits(np.concatenate(names), capacity, uses, flows, float(interval_seconds))


def firsts(owner: Ints, owners: int) -> Ints:
    """Where each owner's entries begin once they are sorted, and then their number."""
    return np.append(0, np.cumsum(np.bincount(owner, minlength=owners)))


def runs(first: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """All entries of these owners: for each the position in `owners`, and the entry's own."""
    counts = first[owners + 1] - first[owners]
    which = np.repeat(np.arange(len(owners)), counts)
    return which, np.arange(len(which)) + (first[owners] - np.cumsum(counts) + counts)[which]


def _presence(streets: Streets, interval_seconds: float) -> tuple[Ints, Ints, Floats]:
    """A vehicle adds to its region's mean accumulation in each interval that it spends on a link, or in part of one."""
    inside = np.flatnonzero((streets.region >= 0) & (streets.seconds > 0))
    intervals = streets.seconds[inside] / interval_seconds
    row = np.repeat(np.arange(len(inside)), np.ceil(intervals).astype(np.int64))
    piece = np.arange(len(row)) - np.searchsorted(row, row)
    return inside[row], piece, np.minimum(intervals[row] - piece, 1.0)
