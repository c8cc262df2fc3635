"""Where a simulated day's queues began, and how much room the streets have for them."""

import numpy as np
from scipy import sparse

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets import Streets
from ota_gym.streets.network import TURN

# A road that holds this share of a standing queue, on average over a frame, holds up those who want to enter it.
_BACKED_UP_SHARE = 0.3
# A turn that is held up holds up those who share its road, if it has this share of their queue.
_BLOCKING_SHARE = 0.2
_JAM_VEH_KM, _LANE_VEH_H, _SHORT_ROAD_VEHICLES = 133, 1800, 4
_SHORT_LINKS_IN_A_ROW = 6
_DOUBLINGS = 7  # A queue is followed for 128 links.


def room_vehicles(streets: Streets) -> Floats:
    """[link] How many can wait for it. A queue on a road too short to hold one stands on the road behind."""
    storage, (link, onward) = _storage(streets), _successions(streets)
    room = storage
    for _ in range(_SHORT_LINKS_IN_A_ROW):
        behind = np.zeros(len(room))
        np.maximum.at(behind, onward, room[link])
        room = storage + behind * (storage < _SHORT_ROAD_VEHICLES)
    return room[streets.road_of_link]


def at_heads(streets: Streets, day: Day, queue: Floats) -> tuple[Floats, Bools]:
    """The [frame, link] `queue`, moved downstream to where it begins, and the links that another road holds up.

    A queue that runs in a circle has no head. Nor has one at a change of capacity, of which a plan knows already.
    """
    links, road, storage = np.arange(len(streets.tail)), streets.road_of_link, _storage(streets)
    link, onward = _successions(streets)
    is_turn, is_short = streets.kind == TURN, storage[road] < _SHORT_ROAD_VEHICLES
    heads, is_held = np.zeros(queue.shape), _changed(streets, day)
    for frame in np.flatnonzero((queue > 1).any(axis=1)):
        present, waiting = (
            np.bincount(road, vehicles, len(links))[road]
            for vehicles in (day.vehicle_seconds[frame] / FRAME_SECONDS, queue[frame])
        )
        is_full = (present > _BACKED_UP_SHARE * np.maximum(storage[road], 1)) | is_held[frame]
        for _ in range(_SHORT_LINKS_IN_A_ROW):
            is_full |= is_short & (np.bincount(link, is_full[onward], len(links)) > 0)
        blocked = np.flatnonzero(is_full[onward])
        blocked = blocked[np.argsort(queue[frame, onward[blocked]], kind="stable")]
        held_by = links.copy()
        held_by[link[blocked]] = onward[blocked]  # The longest queue is written last.
        blocking = np.flatnonzero(is_turn & (held_by != links) & (queue[frame] > _BLOCKING_SHARE * waiting))
        ahead = np.full(len(links), -1)
        ahead[road[blocking]] = held_by[blocking]
        held_by = np.where(is_turn & (held_by == links) & (ahead[road] >= 0), ahead[road], held_by)
        head = held_by
        for _ in range(_DOUBLINGS):
            head = head[head]
        heads[frame] = np.bincount(head, queue[frame] * (held_by[head] == head), len(links)) * ~is_held[frame]
        is_held[frame] |= road[held_by] != road
    return heads, is_held


def _changed(streets: Streets, day: Day) -> Bools:
    """[frame, link] Whether its road, or a turn from it, has less than its usual capacity."""
    is_changed, begin = np.zeros(day.left.shape, dtype=bool), day.first_frame * FRAME_SECONDS
    changes = streets.changes.between(begin, begin + len(day.left) * FRAME_SECONDS)
    for link, first, last, share in zip(*changes, strict=True):
        frames = slice(int((first - begin) // FRAME_SECONDS), int((last - begin) // FRAME_SECONDS) + 1)
        is_changed[frames, streets.road_of_link[link]] |= share < 1
    return is_changed[:, streets.road_of_link]


def _storage(streets: Streets) -> Floats:
    return streets.length_km * _JAM_VEH_KM * np.ceil(np.minimum(streets.capacity_veh_h, 1e5) / _LANE_VEH_H)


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
