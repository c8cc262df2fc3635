"""The lanes that a link's capacity implies, for the simulators that move traffic by kinematic waves."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Streets
from ota_gym.streets.travellers import PLATOON

JAM_VEH_M = 0.15  # in a lane
REACTION_SECONDS = 1.0
_LANE_VEH_H = 1800
# A link must hold a standing platoon, and take some time.
_LEAST_METRES, _LEAST_SECONDS = 40, 1


class Lanes(NamedTuple):
    """By link. It has the lanes for the most that its changes give it."""

    metres: Floats
    metres_per_second: Floats
    number: Ints
    green_veh_h: Floats  # the capacity while any signal is green, which is never infinite


def lanes_of(streets: Streets, part: Floats | float = 1.0) -> Lanes:
    """For this `part` of each link's length."""
    metres = np.maximum(part * streets.length_km * 1000, _LEAST_METRES)
    speed = metres / np.maximum(part * (streets.seconds - streets.signals.mean_wait_seconds), _LEAST_SECONDS)
    capacity = _finite_capacities(streets) / streets.signals.green_share
    steps = streets.changes.between(0, SECONDS_PER_DAY)
    widest = np.ones(len(capacity))
    np.maximum.at(widest, steps.link, steps.share)
    # A slow lane carries less than the usual one.
    lane_veh_h = np.minimum(_LANE_VEH_H, 0.9 * 3600 / least_headway_seconds(speed))
    return Lanes(metres, speed, np.ceil(widest * capacity / lane_veh_h - 1e-9).astype(np.int64), capacity)


def platoon_for(vehicles: Floats, is_too_many: bool) -> int:
    """Five, unless few rows of `vehicles` are fives and each can be moved alone."""
    in_fives = vehicles[vehicles == PLATOON].sum() >= 0.8 * vehicles.sum()
    return PLATOON if in_fives or is_too_many else 1


def least_headway_seconds(metres_per_second: Floats) -> Floats:
    """Between two vehicles in a lane, by Newell's rule."""
    return REACTION_SECONDS + 1 / (metres_per_second * JAM_VEH_M)


def _finite_capacities(streets: Streets) -> Floats:
    """A connector without a limit is as wide as all the other links at either of its ends."""
    known = np.where(np.isfinite(streets.capacity_veh_h), streets.capacity_veh_h, 0.0)
    at_node = sum(np.bincount(ends, known, len(streets.node_ids)) for ends in (streets.tail, streets.head))
    around = np.maximum(np.maximum(at_node[streets.tail], at_node[streets.head]), known.max(initial=_LANE_VEH_H))  # type: ignore[index]
    return np.where(known > 0, known, around)
