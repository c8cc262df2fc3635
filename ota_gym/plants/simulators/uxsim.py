"""A day in UXsim, which moves platoons of vehicles along links by kinematic waves."""

import math
import pickle
from typing import Any

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.extras import require
from ota_gym.files import atomic_write
from ota_gym.plants.simulators.day import FRAME_SECONDS, REROUTING_SECONDS, Day, Progress, Task
from ota_gym.streets import Streets
from ota_gym.streets.travellers import PLATOON

SCENARIO_FILE = "scenario.pickle"
_LANE_VEH_H, _JAM_VEH_M = 1800, 0.15
# A link must hold a standing platoon, and take some time.
_LEAST_METRES, _LEAST_SECONDS = 40, 1
_CHUNK_SECONDS = 1800
_MOST_BYTES = 2.5e9


def usual_platoon(streets: Streets, vehicles: Floats, seconds: float) -> int:
    """Five vehicles move as one, unless few rows of `vehicles` are fives and there is the memory to move each alone."""
    bytes_alone = len(streets.tail) * (8 * vehicles.sum() + 48 * seconds)
    in_fives = vehicles[vehicles == PLATOON].sum() >= 0.8 * vehicles.sum()
    return PLATOON if in_fives or bytes_alone > _MOST_BYTES else 1


def play(task: Task, progress: Progress = lambda share: None) -> Day:
    """Each of the task's travellers is one platoon."""
    from matplotlib import rc_context  # Slow to import.

    first_frame = math.floor(task.departures.leave_seconds.min() / FRAME_SECONDS)
    start, end = first_frame * FRAME_SECONDS, task.end_seconds
    scenario = describe(task, start)
    with atomic_write(task.folder / SCENARIO_FILE, "wb") as file:
        pickle.dump(scenario, file)
    world = build_world(scenario, task.seed)
    with rc_context():  # UXsim would set the font of all later plots.
        world.finalize_scenario()
    vehicles, until = list(world.VEHICLES.values()), 0.0
    while world.VEHICLES_LIVING and start + until < end:
        until += min(_CHUNK_SECONDS, end - start - until)
        world.exec_simulation(until_t=until)
        progress(1 - len(world.VEHICLES_LIVING) / len(vehicles))
    steps = np.array([vehicle.arrival_time for vehicle in vehicles], dtype=np.float64)
    # A trip's step of arrival is the one during which it reaches the end.
    arrive = np.where(steps >= 0, start + (steps + 1) * world.DELTAT, np.nan)
    frames = math.ceil(until / FRAME_SECONDS)
    entered, left, present, lost = counts = np.zeros((4, frames, len(world.LINKS)))
    for number, link in enumerate(world.LINKS):
        curves = link.cum_arrival[: world.T], link.cum_departure[: world.T]
        counts[:, :, number] = _by_frame(*curves, task.streets.seconds[number], task.platoon, frames)
    underway = np.nan_to_num(arrive, nan=start + until) - task.departures.leave_seconds
    waited = max(float(underway.mean() - present.sum() / task.platoon / len(arrive) - world.DELTAT / 2), 0.0)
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


def describe(task: Task, start_seconds: float) -> dict[str, Any]:
    """The day in the form that UXsim's `World.load_scenario` reads. A platoon's `attribute` is its route, if any."""
    streets, (travellers, leave_seconds, routes) = task.streets, task.departures
    network = describe_network(streets)
    nodes, links = ([part["name"] for part in network[key]] for key in ("Nodes", "Links"))
    # UXsim lets a platoon go one step after the first whole step from its time, so this is right on average.
    times = np.maximum(leave_seconds - start_seconds - 1.5 * task.platoon, 0)
    times = np.round(times, 3).tolist()
    starts, ends = streets.starts[travellers.origin].tolist(), streets.ends[travellers.destination].tolist()
    seconds = math.ceil(task.end_seconds - start_seconds) + 2 * FRAME_SECONDS
    return {
        "meta_data": {
            "city": streets.name,
            "seconds_after_midnight_at_time_0": start_seconds,
            "deltan": task.platoon,
            "duo_update_time": seconds if routes.lengths.all() else REROUTING_SECONDS,
            "tmax": seconds,
        },
        **network,
        "adddemand": [
            {
                "orig": nodes[start],
                "dest": nodes[end],
                "t_start": time,
                "t_end": time + task.platoon,
                "flow": 1,
                "attribute": [links[link] for link in route],
            }
            for start, end, time, route in zip(starts, ends, times, routes.each(), strict=True)
        ],
    }


def describe_network(streets: Streets) -> dict[str, list[dict[str, Any]]]:
    """The `Nodes` and `Links` of such a scenario."""
    nodes = _distinct(streets.node_ids.tolist())
    links = _distinct([name.replace(" ", "-") for name in streets.link_ids.tolist()])
    xy, signals = np.nan_to_num(streets.xy_km * 1000).tolist(), streets.signals
    network: dict[str, list[dict[str, Any]]] = {
        "Nodes": [{"name": name, "x": x, "y": y} for name, (x, y) in zip(nodes, xy, strict=True)],
        "Links": [
            {"name": name, "start_node": nodes[tail], "end_node": nodes[head], **values}
            for name, tail, head, values in zip(links, streets.tail, streets.head, _link_values(streets), strict=True)
        ],
    }
    # UXsim holds each phase for one step more than it is told, which is a second where vehicles move alone.
    phases = [signals.green_seconds - 1, signals.amber_seconds - 1] * 2
    for node, offset in zip(network["Nodes"], signals.offset_seconds.tolist(), strict=False):
        node |= {"signal": phases, "signal_offset": offset}
    for link, phase in zip(network["Links"], signals.phase.tolist(), strict=False):
        link["signal_group"] = [2 * phase]
    return network


def build_world(scenario: dict[str, Any], seed: int, *, logging: bool = False) -> Any:
    """A UXsim `World` on its C++ engine, from what `describe` gives or a simulation's scenario.pickle holds."""
    world = require("uxsim", "streets").World(
        **{key: scenario["meta_data"][key] for key in ("deltan", "duo_update_time", "tmax")},
        cpp=True,
        random_seed=seed,
        print_mode=0,
        save_mode=0,
        vehicle_logging_timestep_interval=1 if logging else -1,
    )
    for node in scenario["Nodes"]:
        world.addNode(**node)
    for link in scenario["Links"]:
        world.addLink(**link)
    for trip in scenario.get("adddemand", ()):
        vehicle = world.addVehicle(trip["orig"], trip["dest"], trip["t_start"])
        if trip["attribute"]:
            vehicle.enforce_route(trip["attribute"])
    return world


def _link_values(streets: Streets) -> list[dict[str, Any]]:
    metres = np.maximum(streets.length_km * 1000, _LEAST_METRES)
    speed = metres / np.maximum(streets.seconds - streets.signals.mean_wait_seconds, _LEAST_SECONDS)
    capacity = _finite_capacities(streets) / streets.signals.green_share
    # With a second between vehicles, a slow lane carries less than the usual one.
    lane_veh_h = np.minimum(_LANE_VEH_H, 0.9 * 3600 / (1 + 1 / (speed * _JAM_VEH_M)))
    lanes = np.ceil(capacity / lane_veh_h - 1e-9).astype(int)
    return [
        {
            "length": length,
            "free_flow_speed": metres_per_second,
            "number_of_lanes": count,
            "jam_density_per_lane": _JAM_VEH_M,
            "merge_priority": count,
            "capacity_out": veh_h / 3600,
        }
        for length, metres_per_second, count, veh_h in zip(
            *(column.tolist() for column in (metres, speed, lanes, capacity)), strict=True
        )
    ]


def _finite_capacities(streets: Streets) -> Floats:
    """A connector without a limit is as wide as all the other links at either of its ends."""
    known = np.where(np.isfinite(streets.capacity_veh_h), streets.capacity_veh_h, 0.0)
    at_node = sum(np.bincount(ends, known, len(streets.node_ids)) for ends in (streets.tail, streets.head))
    around = np.maximum(np.maximum(at_node[streets.tail], at_node[streets.head]), known.max(initial=_LANE_VEH_H))  # type: ignore[index]
    return np.where(known > 0, known, around)


def _distinct(names: list[str]) -> list[str]:
    """A centroid's twin and parallel links repeat a name, which UXsim does not allow."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "'"
        seen[name] = None
    return list(seen)
