"""Our queue model, fitted to days in another simulator."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from ota_gym.arrays import Floats
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day, Task
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.streets import Streets
from ota_gym.streets.network import TURN, SharedLimits

_PEAK_FRAMES = 3
_OVER_PASSED = 1.15  # A junction can pass this many times what it has been seen to.
# A road's limit starts at the first of these times its peak flow, and never falls under the second.
_FIRST_LIMIT, _LEAST_LIMIT = 1.3, 0.8
_SPARE_VEH_H = 20.0
# Two queues count as alike if they differ by so many seconds for each vehicle, and so many in all.
_ALIKE_SECONDS_EACH, _ALIKE_SECONDS = 25.0, 300.0
_TOO_SHORT = 0.7  # A queue under this share of the simulator's needs a lower limit.
_STEPS, _POWER = 25, 0.04
_PRIOR_VEHICLES = 10.0


class Fit:
    """After each `learn`, the `streets` come nearer to giving the simulator's delays for the same departures.

    Junctions get at least what they passed. A road whose queue is then too short gets a limit of its own, which is
    lowered step by step. Where it only stood in another's queue, it is raised again as that queue grows. What is left
    over goes into the road's time.
    """

    def __init__(self, imported: Streets) -> None:
        self.imported = self.streets = imported
        self._own_veh_h = imported.capacity_veh_h
        self._shared_veh_h = imported.shared.capacity_veh_h
        self._road_veh_h = np.full(len(imported.tail), np.inf)
        self._seconds = imported.seconds

    def learn(self, task: Task, day: Day) -> None:
        imported, shared = self.imported, self.imported.shared
        veh_h = ndimage.uniform_filter1d(day.left, _PEAK_FRAMES, axis=0, mode="constant") * 3600 / FRAME_SECONDS
        peak_veh_h, passed = veh_h.max(axis=0), day.left.sum(axis=0)
        takes = sparse.csr_array((shared.amount, (shared.link, shared.limit)), (len(passed), len(shared.names)))
        self._shared_veh_h = np.maximum(self._shared_veh_h, _OVER_PASSED * (veh_h @ takes).max(axis=0))
        self._own_veh_h = np.maximum(self._own_veh_h, _OVER_PASSED * peak_veh_h * (imported.kind == TURN))
        is_road, lost = (imported.kind != TURN) & (passed > 0), self._lost_seconds(day, imported.seconds)
        alike = _ALIKE_SECONDS_EACH * passed + _ALIKE_SECONDS
        for _ in range(_STEPS):
            ratio = (np.maximum(self._own_lost_seconds(task), 0) + alike) / (np.maximum(lost, 0) + alike)
            lowered = np.minimum(self._road_veh_h, _FIRST_LIMIT * peak_veh_h + _SPARE_VEH_H)
            limit = np.where(ratio < _TOO_SHORT, lowered, self._road_veh_h)
            limit *= np.where((ratio < _TOO_SHORT) | (ratio > 1), ratio**_POWER, 1)
            least = _LEAST_LIMIT * peak_veh_h + _SPARE_VEH_H
            self._road_veh_h = np.where(is_road, np.maximum(limit, least), self._road_veh_h)
        left_over = (lost - self._own_lost_seconds(task)) * is_road / (passed + _PRIOR_VEHICLES)
        self._seconds = np.maximum(self._seconds + left_over, imported.seconds / 2)
        self.streets = self._fitted()

    def _own_lost_seconds(self, task: Task) -> Floats:
        return self._lost_seconds(QueueModel().play(task._replace(streets=self._fitted())), self._seconds)

    def _lost_seconds(self, day: Day, free_seconds: Floats) -> Floats:
        """[link] beyond the imported times, on each road with its turns, on a day with these `free_seconds`."""
        lost = day.lost_seconds.sum(axis=0) + day.left.sum(axis=0) * (free_seconds - self.imported.seconds)
        return np.bincount(self.imported.road_of_link, lost, len(lost)).astype(np.float64)

    def _fitted(self) -> Streets:
        """A road's limit is a shared one, since its own capacity also decides its lanes."""
        shared, roads = self.imported.shared, np.flatnonzero(np.isfinite(self._road_veh_h))
        limits = SharedLimits(
            np.append(shared.names, self.imported.link_ids[roads]),
            np.append(self._shared_veh_h, self._road_veh_h[roads]),
            np.append(shared.limit, len(shared.names) + np.arange(len(roads))),
            np.append(shared.link, roads),
            np.append(shared.amount, np.ones(len(roads))),
        )
        return replace(self.imported, seconds=self._seconds, capacity_veh_h=self._own_veh_h, shared=limits)
