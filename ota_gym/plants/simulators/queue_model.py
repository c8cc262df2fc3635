"""Our own queue model, as a simulator. It plays any streets, and is fast enough for hundreds of days."""

import math

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day, Progress, Task
from ota_gym.plants.simulators.lanes import platoon_for
from ota_gym.plants.simulators.live import Setup
from ota_gym.plants.simulators.protocol import Simulator
from ota_gym.plants.simulators.queue_live import TITLE, LiveQueues
from ota_gym.plants.simulators.visits import by_frame
from ota_gym.streets import Streets

_CHUNK_SECONDS = 3600
_MOST_VEHICLES_ALONE = 500_000


class QueueModel(Simulator):
    name, title, module, extra = "queues", TITLE, "numba", ""
    files = ()
    capacity_share = 0.98
    rehearsals = 4
    rehearsal_days = 1
    drain_seconds = 4 * 3600
    teleports = True
    is_independent = False

    def can_play(self, streets: Streets) -> bool:
        return True

    def platoon(self, streets: Streets, vehicles: Floats, seconds: float, asked: int | None = None) -> int:
        return asked or platoon_for(vehicles, is_too_many=vehicles.sum() > _MOST_VEHICLES_ALONE)

    def memory_bytes(self, task: Task) -> float:
        """For each visit to a link, and for the tables by frame. A route that is left open is about a city across."""
        _, leave, routes = task.departures
        links = len(task.streets.tail)
        visits = len(routes.links) + np.count_nonzero(routes.lengths == 0) * 2 * math.sqrt(links)
        return 100 * visits + 150 * links * (np.ptp(leave) + _CHUNK_SECONDS) / FRAME_SECONDS

    def play(self, task: Task, progress: Progress = lambda share: None) -> Day:
        """Each of the task's travellers is one platoon."""
        streets, (travellers, leave, routes) = task.streets, task.departures
        fixed = task.fixed.between(leave.min() - _CHUNK_SECONDS, task.end_seconds)
        first_frame = math.floor(fixed.leave_seconds.min(initial=leave.min()) / FRAME_SECONDS)
        start = first_frame * FRAME_SECONDS
        live = LiveQueues(Setup(streets, travellers, start, task.end_seconds, task.seed, task.platoon, {}), fixed)
        live.release(np.arange(len(leave)), leave, routes, routes.lengths > 0)
        day = live.day
        arrive = day.traffic.arrive[: len(leave)]
        while np.isnan(arrive).any() and start + day.now < task.end_seconds:
            live.play_until(min(start + day.now + _CHUNK_SECONDS, task.end_seconds))
            progress(float(np.isfinite(arrive).mean()))
        visits = day.visits
        at_home = np.flatnonzero(visits.link >= len(streets.tail))
        waits = (np.minimum(visits.left[at_home], day.now) - visits.entered[at_home]) * visits.vehicles[at_home]
        waited = float(waits.sum() / visits.vehicles[at_home].sum())
        tables = by_frame(streets, visits, 0, day.now // FRAME_SECONDS + 1)
        return Day(start + arrive, waited, day.squeezed, first_frame, *tables)

    def start(self, setup: Setup) -> LiveQueues:
        return LiveQueues(setup)
