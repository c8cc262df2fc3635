"""SUMO, which moves each vehicle through lanes, junctions and signals.

SUMO runs as a program of its own on a configuration that is left behind, so what was scored is what sumo-gui shows.
"""

import math
import re
import subprocess
from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.plants.simulators.closures import closures_between, first_routes, waits_at_closures
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day, Departures, Progress, Task, routes_for
from ota_gym.plants.simulators.live import Setup
from ota_gym.plants.simulators.protocol import Simulator
from ota_gym.plants.simulators.sumo_changes import CHANGES, place_changes
from ota_gym.plants.simulators.sumo_inputs import (
    CAR_PREFIX,
    LOG,
    RUN,
    city_files,
    clock_of,
    edges_of,
    failure,
    place_files,
)
from ota_gym.plants.simulators.sumo_live import LiveSumo
from ota_gym.plants.simulators.visits import Visits, by_frame
from ota_gym.streets import Streets
from ota_gym.streets.network import CONNECTOR
from ota_gym.streets.sumo_files import (
    KEPT,
    RIDES_WITH,
    TIMETABLE,
    ZONE_PREFIX,
    configuration,
    document,
    program,
    seconds_of,
)
from ota_gym.tables.markup import Tag, read_elements

CARS, DRIVEN, STATISTICS = "cars.rou.xml", "driven.rou.xml.gz", "statistics.xml"
_TELEPORT_SECONDS = 300  # SUMO's default


class Sumo(Simulator):
    name, title, module, extra = "sumo", "SUMO", "sumo", "sumo"
    files = (*KEPT, CHANGES, CARS, RUN, DRIVEN, STATISTICS, LOG)
    capacity_share = 0.75  # Signals bunch cars and drivers dawdle, so a street runs freely only well under capacity.
    rehearsals = 10
    rehearsal_days = 2  # A jam is a matter of chance, so one good day proves little.
    drain_seconds = 2 * 3600  # A jammed day is slow to play.
    teleports = True
    has_junctions = True

    def can_play(self, streets: Streets) -> bool:
        return streets.has_edges or streets.has_signals

    def platoon(self, streets: Streets, vehicles: Floats, seconds: float, asked: int | None = None) -> int:
        if asked not in (None, 1):
            raise InputError("SUMO moves every vehicle alone; leave out --platoon")
        return 1

    def memory_bytes(self, task: Task) -> float:
        """SUMO's own, and then ours for reading each vehicle's way and counting by frame."""
        leave, links = task.departures.leave_seconds, len(task.streets.tail)
        return 100e6 + 20e3 * len(leave) + links * (10e3 + 100 * np.ptp(leave) / FRAME_SECONDS)

    def play(self, task: Task, progress: Progress = lambda share: None) -> Day:
        """Each of the task's travellers is one vehicle, named `ota.N` by its position."""
        begin, later = clock_of(task.departures.leave_seconds.min())
        begin = begin // FRAME_SECONDS * FRAME_SECONDS
        departures = task.departures._replace(leave_seconds=task.departures.leave_seconds + later)
        task = task._replace(departures=departures, end_seconds=task.end_seconds + later)
        _write_inputs(task, begin, later)
        _run(task, begin, progress)
        return _read_day(task, begin // FRAME_SECONDS, later)

    def start(self, setup: Setup) -> LiveSumo:
        return LiveSumo(setup)


def _run(task: Task, begin_seconds: int, progress: Progress) -> None:
    seconds = task.departures.leave_seconds.max() + FRAME_SECONDS - begin_seconds
    said: list[str] = []
    with subprocess.Popen(
        [program("sumo", "sumo"), "-c", RUN],
        cwd=task.folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                if step := re.match(r"Step #(\d+)", line):
                    progress(min(max(int(step[1]) - begin_seconds, 0) / seconds, 0.99))
                # A step's line has no end, so a message may follow on it.
                if said or "Error: " in line or "Interrupt signal received" in line:
                    said.append(line)
        except BaseException:
            process.kill()
            raise
    if any("Interrupt signal received" in line for line in said):
        raise KeyboardInterrupt  # SUMO saw Ctrl-C first, and wrote half a day.
    if process.returncode:
        raise failure("".join(said), process.returncode)


def _write_inputs(task: Task, begin_seconds: int, later_seconds: int) -> None:
    settings, riders = place_files(city_files(task.streets, task.city_files), task.folder, begin_seconds, later_seconds)
    (task.folder / CARS).write_bytes(document("routes", _cars(task, riders)))
    options = settings | {
        "route-files": f"{TIMETABLE},{CARS}",
        "end": math.ceil(task.end_seconds),
        "seed": task.seed,
        "vehroute-output": DRIVEN,
        **{f"vehroute-output.{name}": "true" for name in ("exit-times", "last-route", "write-unfinished")},
        "statistic-output": STATISTICS,
    }
    if task.most_teleports is not None:
        options["max-num-teleports"] = task.most_teleports
    options |= place_changes(task.streets, task.folder, begin_seconds, task.end_seconds)
    since, until = waits_at_closures(task.streets, task.departures)
    patience = seconds_of(Tag("option", value=str(options.get("time-to-teleport", _TELEPORT_SECONDS))), "value")
    if len(since) and patience > 0:  # The queue at a closure is no jam to be lifted out of.
        options["time-to-teleport"] = math.ceil(patience + (until - since).max())
    (task.folder / RUN).write_bytes(configuration(options))


def _past_closures(task: Task) -> Departures:
    """SUMO would drop a trip that has no open route as it leaves, and would start one on a closed edge.

    So whoever leaves during a closure gets a route to start on, and waits at home while its first edge is closed.
    """
    travellers, leave, routes = task.departures
    closures = closures_between(task.streets.changes, leave.min() - 1, task.end_seconds + 1)
    if not len(closures.link):
        return task.departures
    found = first_routes(task.streets, task.departures)
    first_links = found.links[found.first[:-1]]
    first_edges = found.links[found.first[:-1] + (task.streets.kind[first_links] == CONNECTOR)]
    has_route = routes.lengths > 0
    for link, closes, opens, _ in zip(*closures, strict=True):
        is_during = (closes <= leave) & (leave <= opens)
        has_route |= is_during
        leave = np.where(is_during & (first_edges == link), math.ceil(opens), leave)
    return Departures(travellers, leave, routes_for(found, has_route))


def _cars(task: Task, riders: dict[str, list[Tag]]) -> Iterator[Element]:
    """In the order of their departures, as SUMO needs them."""
    streets = task.streets
    travellers, leave_seconds, routes = _past_closures(task)
    is_free = task.departures.routes.lengths == 0
    edges = {str(name) for name in streets.link_ids[streets.kind != CONNECTOR]}
    ways = list(edges_of(streets, routes))
    for row in np.argsort(leave_seconds, kind="stable").tolist():
        car = Element(
            "vehicle" if ways[row] else "trip", id=f"{CAR_PREFIX}{row}", depart=str(round(leave_seconds[row]))
        )
        car.attrib |= {"departLane": "best", "departSpeed": "max"}
        if travellers.vehicle_type[row]:
            car.set("type", str(travellers.vehicle_type[row]))
        if ways[row]:
            SubElement(car, "route", edges=" ".join(ways[row]))
        else:
            for end, place in (("from", travellers.origin[row]), ("to", travellers.destination[row])):
                name = str(streets.places[place])
                car.attrib |= {end: name} if name in edges else {f"{end}Taz": ZONE_PREFIX + name}
        if is_free[row]:
            SubElement(car, "param", key="has.rerouting.device", value="true")
        SubElement(car, "param", key="traveller", value=re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", travellers.names[row]))
        yield car
        for rider in riders.pop(str(travellers.names[row]), ()):
            ride = next(stage for stage in rider if stage.get("lines", "").startswith(RIDES_WITH))
            ride.set("lines", f"{CAR_PREFIX}{row}")
            ride.attrib.pop("from", None)  # The plan may take the car out of its zone by another edge.
            yield rider


def _read_day(task: Task, first_frame: int, later_seconds: int) -> Day:
    """The time on an edge beyond its free run is put down to the turn that the vehicle waited for."""
    streets, leave, end = task.streets, np.round(task.departures.leave_seconds), math.ceil(task.end_seconds)
    statistics = {tag.tag: tag for tag in read_elements(task.folder / STATISTICS)}
    teleports = int(statistics["teleports"].number("total"))
    if is_given_up := task.most_teleports is not None and teleports > task.most_teleports:
        end = round(statistics["performance"].number("end"))
    link_of = {name: link for link, name in enumerate(streets.link_ids.tolist()) if streets.kind[link] != CONNECTOR}
    arrive, began = np.full(len(leave), np.nan), np.full(len(leave), float(end))
    free_seconds, visits = streets.seconds.tolist(), []
    for tag in read_elements(task.folder / DRIVEN):
        if tag.tag != "vehicle" or not (number := tag.get("id", "").removeprefix(CAR_PREFIX)).isdecimal():
            continue
        if not tag.get("id", "").startswith(CAR_PREFIX) or tag.number("depart", -1) < 0:
            continue
        row, route = int(number), tag.children("route")[0]
        began[row], arrive[row] = tag.number("depart"), tag.number("arrival", np.nan)
        edges, entry = route.word("edges").split(), began[row]
        exits = [time for time in map(float, route.get("exitTimes", "").split()) if time >= 0]
        for edge, onward, leaving in zip(edges, [*edges[1:], ""], [*exits, math.inf], strict=False):
            if edge in link_of:
                turn = link_of.get(f"{edge} > {onward}")
                at_end = leaving if turn is None else min(entry + free_seconds[link_of[edge]], leaving)
                # Waiting to enter is put down to the first edge.
                visits.append((link_of[edge], leave[row] if entry == began[row] else entry, at_end))
                visits += [] if turn is None else [(turn, at_end, leaving)]
            entry = leaving
    last = end if np.isnan(arrive).any() else arrive.max()
    frames = int(last // FRAME_SECONDS) + 1 - first_frame
    link, entered, left = np.reshape(visits, (-1, 3)).T.astype(np.float64, order="C")
    each_alone = Visits(link.astype(np.int32), entered, left, np.ones(len(link)))
    counts = by_frame(streets, each_alone, first_frame * FRAME_SECONDS, frames)
    waited, first_frame = float(np.maximum(began - leave, 0).mean()), first_frame - later_seconds // FRAME_SECONDS
    given_up = end - later_seconds if is_given_up else math.inf
    return Day(arrive - later_seconds, waited, teleports, first_frame, *counts, given_up)
