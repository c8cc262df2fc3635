"""The limits of a plan: links, capacities that links share, and the regions' critical accumulations."""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.problem import Uses
from ota_gym.arrays import Floats, Ints, Names
from ota_gym.streets import Streets


class Limits(NamedTuple):
    """`capacity` is what each limit holds in one interval. The first are the links' own, and the regions' come last."""

    names: Names
    capacity: Floats
    uses: Uses
    regions: int
    interval_seconds: float


def build_limits(streets: Streets, share: float, critical: Floats | None, interval_seconds: float) -> Limits:
    """`critical` is each region's critical accumulation, if those are limits. `share` applies to capacities alone."""
    shared = streets.shared
    limited = np.flatnonzero(np.isfinite(streets.capacity_veh_h))
    names = [streets.link_ids[limited], shared.names]
    capacity = np.append(streets.capacity_veh_h[limited], shared.capacity_veh_h) * share * interval_seconds / 3600
    link, limit = np.append(limited, shared.link), np.append(np.arange(len(limited)), len(limited) + shared.limit)
    lag, amount = np.zeros(len(link), dtype=np.int64), np.append(np.ones(len(limited)), shared.amount)
    if critical is not None:
        inside, piece, present = _presence(streets, interval_seconds)
        link, limit = np.append(link, inside), np.append(limit, len(capacity) + streets.region[inside])
        lag, amount = np.append(lag, piece), np.append(amount, present)
        names.append(np.char.add("region ", streets.region_names))
        capacity = np.append(capacity, critical)
    order = np.argsort(link, kind="stable")
    first = np.searchsorted(link[order], np.arange(len(streets.tail) + 1))
    uses = Uses(first, limit[order], lag[order], amount[order])
    return Limits(np.concatenate(names), capacity, uses, 0 if critical is None else len(critical), interval_seconds)


def _presence(streets: Streets, interval_seconds: float) -> tuple[Ints, Ints, Floats]:
    """A vehicle adds to its region's mean accumulation in each interval that it spends on a link, or in part of one."""
    inside = np.flatnonzero((streets.region >= 0) & (streets.seconds > 0))
    intervals = streets.seconds[inside] / interval_seconds
    row = np.repeat(np.arange(len(inside)), np.ceil(intervals).astype(np.int64))
    piece = np.arange(len(row)) - np.searchsorted(row, row)
    return inside[row], piece, np.minimum(intervals[row] - piece, 1.0)


def usual_platoon(vehicles: Floats) -> float:
    """The size of the rows that hold the most vehicles between them."""
    sizes, kind = np.unique(vehicles, return_inverse=True)
    return float(sizes[np.bincount(kind, vehicles).argmax()])
