"""UXsim, which moves platoons of vehicles along links by kinematic waves."""

import math
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.files import atomic_write
from ota_gym.memory import require_memory
from ota_gym.plants.simulators.day import FRAME_SECONDS, REROUTING_SECONDS, Day, Progress, Task
from ota_gym.plants.simulators.lanes import platoon_for
from ota_gym.plants.simulators.live import Setup
from ota_gym.plants.simulators.protocol import Simulator
from ota_gym.plants.simulators.uxsim_changes import Capacities, describe_changes
from ota_gym.plants.simulators.uxsim_live import LiveUXsim
from ota_gym.plants.simulators.uxsim_world import (
    MEMORY_REMEDY,
    Net,
    build_world,
    describe_network,
    network_size,
    speaking_to_uxsim,
    world_bytes,
)
from ota_gym.streets import Streets

SCENARIO_FILE = "scenario.pickle"
_CHUNK_SECONDS = 1800
# It is the same on every machine, since the platoon changes a day's result.
_MOST_BYTES_ALONE = 2.5e9


class UXsim(Simulator):
    name, title, module, extra = "uxsim", "UXsim", "uxsim", "streets"
    files = (SCENARIO_FILE,)
    capacity_share = 0.98
    rehearsals = 4
    rehearsal_days = 1  # Its days hardly differ under a plan.
    drain_seconds = 4 * 3600
    memory_remedy = MEMORY_REMEDY

    def can_play(self, streets: Streets) -> bool:
        return not streets.has_edges

    def platoon(self, streets: Streets, vehicles: Floats, seconds: float, asked: int | None = None) -> int:
        bytes_alone = len(streets.tail) * (8 * vehicles.sum() + 48 * seconds)
        return asked or platoon_for(vehicles, is_too_many=bytes_alone > _MOST_BYTES_ALONE)

    def memory_bytes(self, task: Task) -> float:
        leave = task.departures.leave_seconds
        steps = (task.end_seconds - leave.min()) / task.platoon
        searches = 1 + _searches_in(task, np.ptp(leave) + _CHUNK_SECONDS)
        return world_bytes(*network_size(task.streets, _ends(task)), len(leave), steps, searches)

    def play(self, task: Task, progress: Progress = lambda share: None) -> Day:
        """Each of the task's travellers is one platoon."""
        first_frame = math.floor(task.departures.leave_seconds.min() / FRAME_SECONDS)
        start, net = first_frame * FRAME_SECONDS, describe_network(task.streets, _ends(task))
        scenario = _describe(task, net, start)
        with atomic_write(task.folder / SCENARIO_FILE, "wb") as file:
            pickle.dump(scenario, file)
        world = build_world(scenario, task.seed)
        with speaking_to_uxsim():
            seconds = _run(world, scenario, task, task.end_seconds - start, progress)
        return _read_day(world, task, net, first_frame, seconds)

    def start(self, setup: Setup) -> LiveUXsim:
        return LiveUXsim(setup)


def _ends(task: Task) -> Ints:
    return task.streets.ends[task.departures.travellers.destination]


def _searches_in(task: Task, seconds: float) -> float:
    """Routes are searched for again and again only if somebody has none."""
    return 0.0 if task.departures.routes.lengths.all() else seconds / REROUTING_SECONDS


def _describe(task: Task, net: Net, start_seconds: float) -> dict[str, Any]:
    """The day in the form that UXsim's `World.load_scenario` reads. A platoon's `attribute` is its route, if any."""
    streets, (travellers, leave_seconds, routes) = task.streets, task.departures
    # UXsim lets a platoon go one step after the first whole step from its time, so this is right on average.
    times = np.maximum(leave_seconds - start_seconds - 1.5 * task.platoon, 0)
    times = np.round(times, 3).tolist()
    starts, ends = streets.starts[travellers.origin].tolist(), _ends(task)
    seconds = math.ceil(task.end_seconds - start_seconds) + 2 * FRAME_SECONDS
    return {
        "meta_data": {
            "city": streets.name,
            "seconds_after_midnight_at_time_0": start_seconds,
            "deltan": task.platoon,
            "duo_update_time": REROUTING_SECONDS if _searches_in(task, seconds) else seconds,
            "tmax": seconds,
        },
        "Nodes": net.nodes,
        "Links": net.links,
        "changes": describe_changes(streets, net, start_seconds, seconds),
        "adddemand": [
            {
                "orig": net.nodes[start]["name"],
                "dest": sink,
                "t_start": time,
                "t_end": time + task.platoon,
                "flow": 1,
                "attribute": [net.links[link]["name"] for link in route],
            }
            for start, sink, time, route in zip(
                starts, net.sinks(ends), times, net.routes(routes, ends).each(), strict=True
            )
        ],
    }


def player(world: Any, scenario: dict[str, Any]) -> Callable[[float], None]:
    """What plays a `build_world` of this scenario on until a time, with its changes of capacity."""
    capacities = Capacities(world._cpp_world.LINKS, scenario.get("changes", ()), world.DELTAT)
    return lambda seconds: capacities.play(int(seconds / world.DELTAT) + 1, world.exec_simulation)


def _run(world: Any, scenario: dict[str, Any], task: Task, most_seconds: float, progress: Progress) -> float:
    """Until all have arrived. Returns the seconds that were played."""
    from matplotlib import rc_context  # Slow to import.

    with rc_context():  # UXsim would set the font of all later plots.
        world.finalize_scenario()
    nodes, seconds = len(world.NODES), 0.0
    growth = world_bytes(nodes, 0, 0, 0, _searches_in(task, _CHUNK_SECONDS)) - world_bytes(nodes, 0, 0, 0, 0)
    play_until = player(world, scenario)
    while world.VEHICLES_LIVING and seconds < most_seconds:
        require_memory(growth, f"the next half hour of {task.streets.name} in UXsim", MEMORY_REMEDY)
        seconds = min(seconds + _CHUNK_SECONDS, most_seconds)
        play_until(seconds)
        progress(1 - len(world.VEHICLES_LIVING) / len(world.VEHICLES))
    return seconds


def _read_day(world: Any, task: Task, net: Net, first_frame: int, seconds: float) -> Day:
    start, frames = first_frame * FRAME_SECONDS, math.ceil(seconds / FRAME_SECONDS)
    steps = np.array([vehicle.arrival_time for vehicle in world.VEHICLES.values()], dtype=np.float64)
    # A platoon is on its exit during the step of its arrival, so it left the streets as that began.
    arrive = np.where(steps >= 0, start + steps * world.DELTAT, np.nan)
    entered, left, present, lost = counts = np.zeros((4, frames, len(net.entry)))
    for link, entry in enumerate(net.entry.tolist()):
        curves = world.LINKS[entry].cum_arrival[: world.T], world.LINKS[link].cum_departure[: world.T]
        counts[:, :, link] = _by_frame(*curves, task.streets.seconds[link], task.platoon, frames)
    underway = np.nan_to_num(arrive, nan=start + seconds) - task.departures.leave_seconds
    # Without a wait, a platoon is on its first link half a step to a step before its time.
    waited = max(float(underway.mean() - present.sum() / task.platoon / len(arrive) + world.DELTAT / 2), 0.0)
    return Day(arrive, waited, 0, first_frame, entered, left, present, lost)


def _by_frame(entered: Floats, left: Floats, light_seconds: float, step_seconds: int, frames: int) -> list[Floats]:
    """From a link's running counts after each step, its four columns of a `Day`."""
    played, steps = np.arange(len(entered)), np.arange(frames * FRAME_SECONDS // step_seconds).reshape(frames, -1)
    come, due, gone = (
        np.interp(steps - lag, played, count, left=0)
        for count, lag in ((entered, 0.0), (entered, light_seconds / step_seconds), (left, 0.0))
    )
    passed = [np.diff(count[:, -1], prepend=0) for count in (come, gone)]
    return [*passed, *((count - gone).sum(axis=1) * step_seconds for count in (come, due))]
