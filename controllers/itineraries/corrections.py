"""What a simulated day teaches about the streets: which capacities and which times were wrong."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from controllers.itineraries.limits import build_limits
from controllers.itineraries.planner import StreetPlan
from ota_gym.arrays import Floats, Ints
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets import Streets
from ota_gym.streets.changes import Changes

# A link has a queue when its vehicles lose this long. Shorter waits are part of its usual time.
_QUEUE_SECONDS, _LEAST_QUEUE_VEHICLES = 60, 3
# A road that holds this share of a standing queue, on average over a frame, holds up those who want to enter it.
_BACKED_UP_SHARE = 0.4
_JAM_VEH_KM, _LANE_VEH_H, _SHORT_ROAD_VEHICLES = 150, 1800, 4
_LONGEST_QUEUE_LINKS = 64
_SHARE_OF_DISCHARGE, _DEEPEST_CUT, _LEAST_CUT = 0.9, 0.5, 0.97
# Queues that cost less than this share of a limit's tolls, or than so many hours, are put up with.
_BORNE_SHARE, _BORNE_HOURS = 0.02, 1.0
_FIRST_RISE = 0.1
_PRIOR_VEHICLES = 10  # The old time counts as much as so many measured ones.
_COUNTS = ("left", "vehicle_seconds", "lost_seconds")


class Corrector:
    """Learns the streets from one rehearsal after another. `streets` is what to plan with next.

    Each queue is followed downstream to its head, and there the limit that was fullest is cut. Cutting the links that
    merely held the queue would send traffic round them, through ever smaller streets. A limit that had a price and no
    queue is raised, by less each time that it has been cut, until the plan may use all that was imported.
    """

    def __init__(self, imported: Streets, capacity_share: float) -> None:
        self.imported = self.streets = imported
        self._share, self._limits = capacity_share, build_limits(replace(imported, changes=Changes()), 1.0, None, 3600)
        uses, shape = self._limits.uses, (len(self._limits.capacity), len(imported.tail))
        self._takes = sparse.csc_matrix((uses.amount, uses.limit, uses.first), shape)
        self._capacity, self._rise = self._limits.capacity, np.full(shape[0], _FIRST_RISE)

    def learn(self, plan: StreetPlan, days: Sequence[Day]) -> None:
        left, seconds, lost = (np.concatenate([getattr(day, name) for day in days]) for name in _COUNTS)
        is_slow = lost / np.maximum(left, 1) > _QUEUE_SECONDS
        queued = np.where(is_slow & (lost > _LEAST_QUEUE_VEHICLES * FRAME_SECONDS), lost, 0.0)
        queue_hours, discharge = self._blame(_at_heads(self.imported, seconds, queued) / len(days) / 3600, left)
        tolls = dict(zip(plan.bottlenecks.names.tolist(), plan.bottlenecks.total_hours.tolist(), strict=True))
        toll_hours = np.array([tolls.get(name, 0.0) for name in self._limits.names.tolist()])

        # Overloading a bottleneck by a share x for a whole peak costs about 2x of its tolls in queues. This cuts
        # twice that, but never far under what really got through.
        is_cut = queue_hours > np.maximum(_BORNE_SHARE * toll_hours, _BORNE_HOURS)
        by_cost = 1 - queue_hours / np.maximum(toll_hours, 1e-9)
        by_flow = _SHARE_OF_DISCHARGE * discharge / (self._share * self._capacity)
        cut = np.clip(np.maximum(by_cost, by_flow), _DEEPEST_CUT, _LEAST_CUT)
        is_raised = (toll_hours > 0) & (queue_hours <= _BORNE_SHARE * toll_hours / 2)
        factor = np.where(is_cut, cut, 1 + self._rise * is_raised)
        self._rise = np.where(is_cut, self._rise / 2, self._rise)
        self._capacity = np.minimum(self._capacity * factor, self._limits.capacity / self._share)

        own, limited = self.imported.capacity_veh_h.copy(), np.isfinite(self.imported.capacity_veh_h)
        own[limited], shared = np.split(self._capacity, [limited.sum()])
        usually_lost, vehicles = ((amount * ~is_slow).sum(axis=0) for amount in (lost, left))
        usual_seconds = np.maximum(vehicles * self.imported.seconds + usually_lost, 0)
        self.streets = replace(
            self.imported,
            seconds=(usual_seconds + _PRIOR_VEHICLES * self.streets.seconds) / (vehicles + _PRIOR_VEHICLES),
            capacity_veh_h=own,
            shared=self.imported.shared._replace(capacity_veh_h=shared),
        )

    def _blame(self, hours: Floats, left: Floats) -> tuple[Floats, Floats]:
        """From [frame, link] hours of queue: each limit's hours, and its mean veh/h while it had them."""
        takes, flow = self._takes, self._takes @ left.T * 3600 / FRAME_SECONDS
        blamed = np.zeros(flow.shape)
        for frame, link in zip(*np.nonzero(hours), strict=True):
            if len(own := takes.indices[takes.indptr[link] : takes.indptr[link + 1]]):
                blamed[own[(flow[own, frame] / self._capacity[own]).argmax()], frame] += hours[frame, link]
        return blamed.sum(axis=1), (flow * (blamed > 0)).sum(axis=1) / np.maximum((blamed > 0).sum(axis=1), 1)


def _at_heads(streets: Streets, vehicle_seconds: Floats, queued: Floats) -> Floats:
    """[frame, link] amounts, each moved to where its queue begins. A queue that runs in a circle has no head."""
    links, heads = np.arange(len(streets.tail)), np.zeros(queued.shape)
    link, onward = _successions(streets)
    road = streets.road_of_link
    storage = streets.length_km * _JAM_VEH_KM * np.ceil(np.minimum(streets.capacity_veh_h, 1e5) / _LANE_VEH_H)
    for frame in np.flatnonzero(queued.any(axis=1)):
        present = vehicle_seconds[frame] / FRAME_SECONDS
        is_full = (np.bincount(road, present, len(links)) > _BACKED_UP_SHARE * np.maximum(storage, 1))[road]
        for _ in range(4):  # A road too short to hold a queue passes on the one behind it.
            is_full |= (storage[road] < _SHORT_ROAD_VEHICLES) & (np.bincount(link, is_full[onward], len(links)) > 0)
        blocked = np.flatnonzero(is_full[onward])
        blocked = blocked[np.argsort(present[onward[blocked]], kind="stable")]
        held_by = links.copy()
        held_by[link[blocked]] = onward[blocked]  # The fullest is written last.
        at = links
        for _ in range(_LONGEST_QUEUE_LINKS):
            at = held_by[at]
        heads[frame] = np.bincount(at, queued[frame] * (held_by[at] == at), len(links))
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
