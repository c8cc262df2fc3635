"""What each server passed on a simulated day, with how long a queue, and how long each link took."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from controllers.itineraries.junctions import Junctions
from controllers.itineraries.queues import at_heads, room_vehicles
from ota_gym.arrays import Bools, Floats
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets.network import TURN

_DAWDLING_SECONDS = 5  # Losing this much on a link is no queue.
# The mean queue that a server may have. It takes a third of the room that is left by the queue at the end of a red.
_LEAST_FRAGILE_QUEUE, _LEAST_QUEUE, MOST_QUEUE = 1.5, 4, 10
_PEAK_OVER_MEAN = 3
_LONGEST_USUAL_WAIT_SECONDS = 90
_TINY = 1e-9


class Measurement(NamedTuple):
    """Loads and queues are means over each server's busy time. Queues are in vehicles, beyond a red light's own."""

    busy_frames: Floats
    load: Floats
    discharge: Floats  # the load while it had a queue
    calm_load: Floats  # the most in any three frames without one
    queue: Floats  # those that it was the cause of, wherever they stood
    any_queue: Floats  # with those that its links had for other servers
    least_queue: Floats
    most_queue: Floats  # what there is room for
    is_fragile: Bools
    peak_veh_h: Floats  # [link]
    vehicles: Floats  # [link] those that passed it while it had no more queue than there is room for
    lost_seconds: Floats  # [link] what they lost


def measure(junctions: Junctions, day: Day) -> Measurement:
    """Each queue is followed to its head, and there put down to the server with the highest load.

    Blaming the links that merely held it would send traffic round them, through ever smaller streets.
    """
    streets, has = junctions.imported, (junctions.takes > 0).astype(np.float64)
    veh_h = day.left * 3600 / FRAME_SECONDS
    on_link = np.maximum(day.lost_seconds - _DAWDLING_SECONDS * day.left, 0) / FRAME_SECONDS
    at_head, is_held = at_heads(streets, day, on_link)
    load, peak_veh_h = junctions.loads(veh_h), _mean(veh_h, _busy(veh_h))
    busy = _busy(load)
    frames, mean_load = np.maximum(busy.sum(axis=0), 1), _mean(load, busy)
    fullest = has.multiply(mean_load[:, None] + _TINY).argmax(axis=0)
    links = np.flatnonzero(has.sum(axis=0))
    queue = at_head @ sparse.csr_array((np.ones(len(links)), (links, fullest[links])), has.T.shape)
    any_queue = np.maximum(on_link * ~is_held, at_head) @ has.T

    is_fragile, road = junctions.fragile(peak_veh_h), streets.road_of_link
    at_red = np.bincount(road, peak_veh_h / 3600 * streets.seconds * (streets.kind == TURN), len(road))[road]
    room = (room_vehicles(streets) / _PEAK_OVER_MEAN - at_red)[has.argmax(axis=1)]
    least = np.where(is_fragile, _LEAST_FRAGILE_QUEUE, _LEAST_QUEUE)
    most = np.clip(room, least, MOST_QUEUE)

    is_usual = ~is_held & (any_queue <= most)[:, fullest]
    lost_seconds = np.minimum(day.lost_seconds, _LONGEST_USUAL_WAIT_SECONDS * day.left)
    return Measurement(
        busy_frames=frames,
        load=mean_load,
        discharge=_mean(load, busy + np.maximum(queue / most - 1, 0)),
        calm_load=(_smooth(load) * (_smooth(any_queue) <= most)).max(axis=0),
        queue=queue.sum(axis=0) / frames,
        any_queue=any_queue.sum(axis=0) / frames,
        least_queue=least,
        most_queue=most,
        is_fragile=is_fragile,
        peak_veh_h=peak_veh_h,
        vehicles=(day.left * is_usual).sum(axis=0),
        lost_seconds=(lost_seconds * is_usual).sum(axis=0),
    )


def _smooth(by_frame: Floats) -> Floats:
    """Over three frames, since one holds only two or three cycles of a signal."""
    padded = np.pad(by_frame, ((1, 1), (0, 0)))
    return (padded[:-2] + padded[1:-1] + padded[2:]) / 3


def _busy(by_frame: Floats) -> Floats:
    """How much each frame counts as a busy one."""
    smooth = _smooth(by_frame)
    return (smooth / np.maximum(smooth.max(axis=0), _TINY)) ** 2


def _mean(by_frame: Floats, weights: Floats) -> Floats:
    return (by_frame * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), _TINY)
