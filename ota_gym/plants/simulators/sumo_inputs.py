"""The files that every day in SUMO starts from: those that an import kept, or those made for signalised streets."""

import gzip
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from ota_gym.errors import InputError
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.streets import Streets
from ota_gym.streets.sumo_files import (
    ADDITIONAL,
    CONFIGURATION,
    TIMETABLE,
    ZONE_PREFIX,
    document,
    files_to_keep,
    kept_files,
    move_times,
    program,
)
from ota_gym.tables.markup import read_elements

RUN, LOG, CAR_PREFIX = "run.sumocfg", "sumo.log", "ota."
WARM_UP_SECONDS = 900  # for buses to spread along their lines
_LANE_VEH_H = 1800


def city_files(streets: Streets, folder: Path) -> dict[str, bytes]:
    """By name. `folder` is where an import kept them."""
    return signalised_files(streets) if streets.has_signals else kept_files(folder)


def place_files(files: Mapping[str, bytes], folder: Path, later_seconds: float = 0.0) -> dict[str, object]:
    """Write them into `folder`, with their timetables moved by `later_seconds`. Returns the options of every day."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for name in (ADDITIONAL, TIMETABLE) if later_seconds else ():
        root, *elements = read_elements(folder / name)
        move_times(elements, later_seconds)
        (folder / name).write_bytes(document(root.tag, elements))
    _, *kept = read_elements(folder / CONFIGURATION)
    (folder / CONFIGURATION).unlink()
    return {tag.tag: tag.get("value") for tag in kept} | {
        "device.rerouting.period": REROUTING_SECONDS,
        "error-log": LOG,
        # Validation may fetch schemas.
        **{f"xml-validation{part}": "never" for part in ("", ".net", ".routes")},
    }


def signalised_files(streets: Streets) -> dict[str, bytes]:
    """Each link is an edge, and each place a zone of the edges that meet there. netconvert lays out the junctions."""
    signals = streets.signals
    with tempfile.TemporaryDirectory(prefix="ota-net-") as scratch:
        folder = Path(scratch)
        (folder / "nodes.xml").write_bytes(document("nodes", _nodes(streets)))
        (folder / "edges.xml").write_bytes(document("edges", _edges(streets)))
        words = ["-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml", "--xml-validation", "never"]
        done = subprocess.run([program("netconvert", "sumo"), *words], cwd=folder, capture_output=True, check=False)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()
            raise InputError(f"netconvert could not build {streets.name}: {said} Install ota-gym[sumo] again")
        net = (folder / "net.xml").read_bytes()
        connections = [tag for tag in read_elements(folder / "net.xml") if tag.tag == "connection" and tag.get("tl")]
    phase_of = dict(zip(streets.link_ids.tolist(), signals.phase.tolist(), strict=True))
    programs = []
    for node, offset in zip(streets.node_ids.tolist(), signals.offset_seconds.tolist(), strict=True):
        moves = sorted((tag for tag in connections if tag.get("tl") == node), key=lambda tag: tag.number("linkIndex"))
        logic = Element("tlLogic", id=node, type="static", programID="ota", offset=str(offset))
        for phase in (0, 1):
            # Those who turn across the oncoming stream give way to it.
            green = [
                "r" if phase_of[m.word("from")] != phase else "g" if m.word("dir") in "lLt" else "G" for m in moves
            ]
            amber = ["r" if letter == "r" else "y" for letter in green]
            for seconds, letters in ((signals.green_seconds, green), (signals.amber_seconds, amber)):
                SubElement(logic, "phase", duration=str(seconds), state="".join(letters))
        programs += [logic] * bool(moves)  # A dead end has no signal.
    return files_to_keep(gzip.compress(net, compresslevel=1, mtime=0), [*programs, *_zones(streets)], [])


def _nodes(streets: Streets) -> Iterator[Element]:
    for name, (x, y) in zip(streets.node_ids.tolist(), (1000 * streets.xy_km).tolist(), strict=True):
        yield Element("node", id=name, x=str(x), y=str(y), type="traffic_light")


def _edges(streets: Streets) -> Iterator[Element]:
    signals, nodes = streets.signals, streets.node_ids
    speed = 1000 * streets.length_km / (streets.seconds - signals.mean_wait_seconds)
    lanes = streets.capacity_veh_h / signals.green_share / _LANE_VEH_H
    for link, name in enumerate(streets.link_ids.tolist()):
        ends = {"from": str(nodes[streets.tail[link]]), "to": str(nodes[streets.head[link]])}
        yield Element("edge", ends, id=name, speed=f"{speed[link]:.2f}", numLanes=str(max(round(lanes[link]), 1)))


def _zones(streets: Streets) -> Iterator[Element]:
    for place, start, end in zip(streets.places.tolist(), streets.starts, streets.ends, strict=True):
        zone = Element("taz", id=ZONE_PREFIX + place)
        for kind, edges in (("tazSource", streets.tail == start), ("tazSink", streets.head == end)):
            zone.extend(Element(kind, id=edge, weight="1") for edge in streets.link_ids[edges].tolist())
        yield zone
