"""The files that every day in SUMO starts from: those that an import kept, or those made for signalised streets."""

import functools
import gzip
import math
import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ota_gym.errors import InputError
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Routes, Streets
from ota_gym.streets.sumo_files import (
    ADDITIONAL,
    CONFIGURATION,
    RIDES_WITH,
    TIMETABLE,
    ZONE_PREFIX,
    document,
    files_to_keep,
    kept_files,
    move_times,
    program,
)
from ota_gym.tables.markup import Tag, read_elements

RUN, LOG, CAR_PREFIX = "run.sumocfg", "sumo.log", "ota."
WARM_UP_SECONDS = 900  # for buses to spread along their lines
LANE_VEH_H = 1800
# SUMO ends a trip before its last signal. So on signalised streets it ends on an exit, an edge beyond that junction.
_EXIT_PREFIX, _EXIT_METRES = "exit.", 30
_REROUTING = re.compile(r"has\.rerouting\.device|device\.rerouting\..*")
_LONGEST_CAUSE = 600


def clock_of(first_seconds: float) -> tuple[int, int]:
    """When SUMO begins a day whose first vehicle leaves then, and how far SUMO's clock is ahead of ours.

    Its clock cannot be under 0, so a day that begins before midnight is played whole days later.
    """
    later = SECONDS_PER_DAY * max(math.ceil(-first_seconds / SECONDS_PER_DAY), 0)
    return max(math.floor(first_seconds + later - WARM_UP_SECONDS), 0), later


def edges_of(streets: Streets, routes: Routes) -> Iterator[list[str]]:
    """Each route as SUMO's edges."""
    for links in routes.each():
        exits = [f"{_EXIT_PREFIX}{streets.node_ids[streets.head[links[-1]]]}"] if links and streets.has_signals else []
        yield [*filter(None, streets.edge_ids[links]), *exits]


def failure(said: str, exit_code: int | None) -> InputError:
    """SUMO's own cause, from what it printed. The first error is the one that led to the others."""
    _, found, rest = said.partition("Error: ")
    cause = " ".join((rest if found else said[-_LONGEST_CAUSE:]).split())[:_LONGEST_CAUSE]
    if not cause:
        return InputError(f"SUMO ended with exit code {exit_code} and no message; if memory ran out, lower --jobs")
    return InputError(
        f"SUMO stopped with: {cause} Check that ota-gym[sumo] is installed and that the city's files run in SUMO, and "
        "import them again"
    )


def city_files(streets: Streets, folder: Path) -> dict[str, bytes]:
    """By name. `folder` is where an import kept them."""
    return signalised_files(streets) if streets.has_signals else kept_files(folder)


class Placed(NamedTuple):
    """The options of every day, and by a traveller's name the persons and containers who start in their car."""

    options: dict[str, object]
    riders: dict[str, list[Tag]]


def place_files(files: Mapping[str, bytes], folder: Path, begin_seconds: int, later_seconds: int) -> Placed:
    """Write them into `folder`, with their timetables moved by `later_seconds`.

    The day begins at `begin_seconds`, or with the timetable if that is earlier.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    riders: dict[str, list[Tag]] = {}
    for name in (ADDITIONAL, TIMETABLE):
        root, *elements = read_elements(folder / name)
        if later_seconds:
            move_times(elements, later_seconds)
        # SUMO would re-route every vehicle of such a type, planned or not. Those without advice get their own device.
        for kind in (kind for element in elements for kind in element.iter("vType")):
            kind[:] = [child for child in kind if not _REROUTING.fullmatch(child.get("key", ""))]
        staying = []
        for element in elements:
            if driver := _driver_of(element):
                riders.setdefault(driver, []).append(element)
            else:
                staying.append(element)
        (folder / name).write_bytes(document(root.tag, staying))
    _, *kept = read_elements(folder / CONFIGURATION)
    (folder / CONFIGURATION).unlink()
    first_seconds = [int(tag.number("value")) + later_seconds for tag in kept if tag.tag == "begin"]
    options: dict[str, object] = {
        **{tag.tag: tag.get("value") for tag in kept},
        "begin": min([begin_seconds, *first_seconds]),
        "device.rerouting.period": REROUTING_SECONDS,
        "error-log": LOG,
        # Validation may fetch schemas.
        **{f"xml-validation{part}": "never" for part in ("", ".net", ".routes")},
    }
    return Placed(options, riders)


def _driver_of(element: Element) -> str:
    lines = (stage.get("lines", "") for stage in element)
    return next((line.removeprefix(RIDES_WITH) for line in lines if line.startswith(RIDES_WITH)), "")


@functools.lru_cache(maxsize=1)
def signalised_files(streets: Streets) -> dict[str, bytes]:
    """Each link is an edge, and each place a zone with an exit. netconvert lays out the junctions."""
    signals = streets.signals
    with tempfile.TemporaryDirectory(prefix="ota-net-") as scratch:
        folder = Path(scratch)
        convert(streets, folder, "net.xml", nodes=_nodes(streets), edges=_edges(streets))
        # The exits come second, so that the junctions are laid out as without them.
        convert(streets, folder, "net.xml", "-s", "net.xml", **_exits(streets))
        net = (folder / "net.xml").read_bytes()
        connections = [tag for tag in read_elements(folder / "net.xml") if tag.tag == "connection" and tag.get("tl")]
    phase_of = dict(zip(streets.link_ids.tolist(), signals.phase.tolist(), strict=True))
    programs = []
    for node, offset in zip(streets.node_ids.tolist(), signals.offset_seconds.tolist(), strict=True):
        moves = sorted((tag for tag in connections if tag.get("tl") == node), key=lambda tag: tag.number("linkIndex"))
        logic = Element("tlLogic", id=node, type="static", programID="ota", offset=str(offset))
        for phase in (0, 1):
            green = ["r" if phase_of[m.word("from")] != phase else "g" if _gives_way(m) else "G" for m in moves]
            amber = ["r" if letter == "r" else "y" for letter in green]
            for seconds, letters in ((signals.green_seconds, green), (signals.amber_seconds, amber)):
                SubElement(logic, "phase", duration=str(seconds), state="".join(letters))
        programs += [logic] * bool(moves)  # A node that no link enters has no signal.
    return files_to_keep(gzip.compress(net, compresslevel=1, mtime=0), [*programs, *_zones(streets)], [])


def convert(streets: Streets, folder: Path, output: str, *options: str, **files: Iterable[Element]) -> None:
    """Write the net `output` in `folder`, from files of nodes, edges and connections."""
    words = [str(program("netconvert", "sumo")), *options, "-o", output, "--xml-validation", "never"]
    for kind, elements in files.items():
        (folder / f"{kind}.xml").write_bytes(document(kind, elements))
        words += [f"--{kind.removesuffix('s')}-files", f"{kind}.xml"]
    done = subprocess.run(words, cwd=folder, capture_output=True, check=False)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise InputError(f"netconvert could not build {streets.name}: {said} Install ota-gym[sumo] again")


def _gives_way(move: Tag) -> bool:
    """Those who turn across the oncoming stream do."""
    return move.word("dir") in "lLt" and not move.word("to").startswith(_EXIT_PREFIX)


def _lanes(streets: Streets) -> list[int]:
    lanes = np.round(streets.capacity_veh_h / streets.signals.green_share / LANE_VEH_H)
    return np.maximum(lanes, 1).astype(np.int64).tolist()


def _speeds(streets: Streets) -> list[str]:
    moving_seconds = streets.seconds - streets.signals.mean_wait_seconds
    return [f"{speed:.2f}" for speed in 1000 * streets.length_km / moving_seconds]


def _nodes(streets: Streets) -> Iterator[Element]:
    for name, (x, y) in zip(streets.node_ids.tolist(), (1000 * streets.xy_km).tolist(), strict=True):
        yield Element("node", id=name, x=str(x), y=str(y), type="traffic_light")


def _edges(streets: Streets) -> Iterator[Element]:
    nodes, lanes, speeds = streets.node_ids, _lanes(streets), _speeds(streets)
    straight_km = np.linalg.norm(streets.xy_km[streets.head] - streets.xy_km[streets.tail], axis=1)
    for link, name in enumerate(streets.link_ids.tolist()):
        edge = {"from": str(nodes[streets.tail[link]]), "to": str(nodes[streets.head[link]]), "speed": speeds[link]}
        if not math.isclose(streets.length_km[link], straight_km[link], rel_tol=0.01):
            edge["length"] = f"{1000 * streets.length_km[link]:.2f}"
        yield Element("edge", edge, id=name, numLanes=str(lanes[link]))


def _exits(streets: Streets) -> dict[str, list[Element]]:
    """An exit has a hair-thin lane for each lane that comes in, and is entered at full speed from any side."""
    nodes, edges, connections = [], [], []
    lanes, speeds = _lanes(streets), _speeds(streets)
    for node in np.unique(streets.ends).tolist():
        name = f"{_EXIT_PREFIX}{streets.node_ids[node]}"
        x, y = (1000 * (streets.xy_km[node] - streets.xy_km.min(axis=0)) + _EXIT_METRES).tolist()
        entering = [(link, lane) for link in np.flatnonzero(streets.head == node) for lane in range(lanes[link])]
        nodes.append(Element("node", id=name, x=str(x), y=str(y)))
        nodes.append(Element("node", id=str(streets.node_ids[node]), type="traffic_light"))  # A dead end lost its own.
        edge = {"from": str(streets.node_ids[node]), "to": name, "speed": max(speeds, key=float)}
        edges.append(Element("edge", edge, id=name, numLanes=str(len(entering) or 1), width="0.1", length="1"))
        for own, (link, lane) in enumerate(entering):
            move = {"from": str(streets.link_ids[link]), "to": name, "fromLane": str(lane), "toLane": str(own)}
            connections.append(Element("connection", move | {"pass": "true"}, speed=speeds[link], keepClear="false"))
    return {"nodes": nodes, "edges": edges, "connections": connections}


def _zones(streets: Streets) -> Iterator[Element]:
    for place, start, end in zip(streets.places.tolist(), streets.starts, streets.ends, strict=True):
        zone = Element("taz", id=ZONE_PREFIX + place)
        leaving = streets.link_ids[streets.tail == start].tolist()
        zone.extend(Element("tazSource", id=edge, weight="1") for edge in leaving)
        SubElement(zone, "tazSink", id=f"{_EXIT_PREFIX}{streets.node_ids[end]}", weight="1")
        yield zone
