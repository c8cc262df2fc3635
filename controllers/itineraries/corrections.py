"""What a simulated day teaches about the streets: which capacities and which times were wrong."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from controllers.itineraries.limits import build_limits
from controllers.itineraries.planner import StreetPlan
from ota_gym.arrays import Bools, Ints
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets import Streets

# A link has a queue when its vehicles lose this long, and is free when they lose less than the second.
_QUEUE_SECONDS, _FREE_SECONDS = 60, 25
_LEAST_QUEUE_VEHICLES = 3
# A road that holds this share of a standing queue, on average over a frame, holds up those who want to enter it.
_BACKED_UP_SHARE = 0.4
_JAM_VEH_KM, _LANE_VEH_H, _SHORT_ROAD_VEHICLES = 150, 1800, 4
# One day is noisy, so a capacity moves by no more than these factors at a time.
_DEEPEST_CUT, _LEAST_CUT, _RISE = 0.7, 0.96, 1.06
_PRIOR_VEHICLES = 10  # The old time counts as much as so many measured ones.
_LONGEST_QUEUE_LINKS = 64
_COUNTS = ("entered", "left", "vehicle_seconds")


def corrected(imported: Streets, plan: StreetPlan, days: Sequence[Day], capacity_share: float) -> Streets:
    """The plan's streets, with what its `days` in a simulator showed.

    A queue is followed downstream to its head, and there the limit that was fullest is cut to what really got through.
    Cutting the links that merely held the queue would send traffic round them, through ever smaller streets. A limit
    that had a price and no queue is raised, until the plan may use all that was `imported`.
    """
    streets = plan.streets
    entered, left, seconds = (np.concatenate([getattr(day, name) for day in days]) for name in _COUNTS)
    day = days[0]._replace(entered=entered, left=left, vehicle_seconds=seconds)
    lost = day.vehicle_seconds - day.left * imported.seconds
    delay = lost / np.maximum((day.entered + day.left) / 2, 1)
    is_queued = (delay > _QUEUE_SECONDS) & (lost > _LEAST_QUEUE_VEHICLES * FRAME_SECONDS)
    limits, ceiling = (build_limits(version, 1.0, None, 3600, 1) for version in (streets, imported))
    capacity, uses = limits.capacity, limits.uses
    takes = sparse.csc_matrix((uses.amount, uses.limit, uses.first), (len(capacity), len(streets.tail)))
    flow = takes @ day.left.T * 3600 / FRAME_SECONDS  # [limit, frame]
    # Where the plan sent little, the flow says nothing of the capacity, so it is the fullest limit that is blamed.
    factor = np.ones(len(capacity))
    blamed: dict[int, dict[int, float]] = {}
    for frame, link in zip(*np.nonzero(_heads_of_queues(imported, day, is_queued)), strict=True):
        if len(own := takes.indices[takes.indptr[link] : takes.indptr[link + 1]]):
            limit = own[(flow[own, frame] / capacity[own]).argmax()]
            blamed.setdefault(limit, {})[frame] = flow[limit, frame] / capacity[limit]
    is_free = takes @ (np.maximum(lost, 0).sum(axis=0) > _FREE_SECONDS * day.left.sum(axis=0)) == 0
    factor[is_free & np.isin(limits.names, plan.bottlenecks.names)] = _RISE
    for limit, shares in blamed.items():
        factor[limit] = (
            np.clip(np.median(list(shares.values())), _DEEPEST_CUT, _LEAST_CUT) if len(shares) > len(days) else 1.0
        )
    capacity = np.minimum(capacity * factor, ceiling.capacity / capacity_share)
    own_capacity, limited = streets.capacity_veh_h.copy(), np.isfinite(streets.capacity_veh_h)
    own_capacity[limited], shared_capacity = np.split(capacity, [limited.sum()])

    usual = delay <= _QUEUE_SECONDS
    seconds, vehicles = ((amount * usual).sum(axis=0) for amount in (day.vehicle_seconds, (day.entered + day.left) / 2))
    seconds = (seconds + _PRIOR_VEHICLES * streets.seconds) / (vehicles + _PRIOR_VEHICLES)
    shared = streets.shared._replace(capacity_veh_h=shared_capacity)
    return replace(streets, seconds=seconds, capacity_veh_h=own_capacity, shared=shared)


def _heads_of_queues(streets: Streets, day: Day, is_queued: Bools) -> Bools:
    """[frame, link] where queues begin. One that runs in a circle has no head."""
    links, heads = np.arange(len(streets.tail)), np.zeros(is_queued.shape, dtype=bool)
    link, onward = _successions(streets)
    road = streets.road_of_link
    storage = streets.length_km * _JAM_VEH_KM * np.ceil(np.minimum(streets.capacity_veh_h, 1e5) / _LANE_VEH_H)
    for frame in np.flatnonzero(is_queued.any(axis=1)):
        present = day.vehicle_seconds[frame] / FRAME_SECONDS
        is_full = (np.bincount(road, present, len(links)) > _BACKED_UP_SHARE * np.maximum(storage, 1))[road]
        for _ in range(4):  # A road too short to hold a queue passes on the one behind it.
            is_full |= (storage[road] < _SHORT_ROAD_VEHICLES) & (np.bincount(link, is_full[onward], len(links)) > 0)
        blocked = np.flatnonzero(is_full[onward])
        blocked = blocked[np.argsort(present[onward[blocked]], kind="stable")]
        held_by = links.copy()
        held_by[link[blocked]] = onward[blocked]  # The fullest is written last.
        at = np.flatnonzero(is_queued[frame])
        for _ in range(_LONGEST_QUEUE_LINKS):
            at = held_by[at]
        heads[frame, at[held_by[at] == at]] = True
    return heads


def _successions(streets: Streets) -> tuple[Ints, Ints]:
    """Each link with each that can follow it, but for the way straight back."""
    nodes, links = len(streets.node_ids), np.arange(len(streets.tail))
    into, out_of = (
        sparse.csr_matrix((np.ones(len(links)), (links, ends)), (len(links), nodes))
        for ends in (streets.head, streets.tail)
    )
    link, onward = (into @ out_of.T).nonzero()
    forward = streets.head[onward] != streets.tail[link]
    return link[forward], onward[forward]
