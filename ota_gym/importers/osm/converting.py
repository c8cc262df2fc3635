"""From an extract's roads to a SUMO net, through SUMO's netconvert."""

import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from ota_gym.errors import InputError
from ota_gym.importers.osm.extract import ROAD_CLASSES, Extract, Tags
from ota_gym.importers.osm.roads import CarRoads
from ota_gym.streets.sumo_files import document, program

CREDIT = "Map data © OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)."
_ROADS, _TYPES, _NET = "roads.osm", "types.xml", "city.net.xml"
_OPTIONS = (
    *("--osm-files", _ROADS, "--type-files", _TYPES, "--output-file", _NET),
    *("--geometry.remove", "--ramps.guess", "--junctions.join", "--osm.lane-access", "--osm.turn-lanes"),
    *("--tls.guess-signals", "--tls.discard-simple", "--tls.join"),
    # Fixed programs that know nothing of the traffic would jam where real ones do not.
    *("--tls.default-type", "actuated"),
    "--no-turnarounds.tls",
    # Validation may fetch schemas.
    *("--xml-validation", "never", "--no-warnings"),
)
_SIGNAL_KEYS = r"highway|traffic_signals(:direction)?|direction|crossing"


def convert(extract: Extract, roads: CarRoads, folder: Path) -> Path:
    """Write the net into `folder`. The converter sees only a file of our own writing, in the order of the ids."""
    (folder / _ROADS).write_bytes(document("osm", _elements(extract, roads)))
    (folder / _TYPES).write_bytes(document("types", _types(roads)))
    # Ctrl-C here ends the converter too.
    done = subprocess.run(
        [program("netconvert", "osm"), *_OPTIONS, *["--lefthand"] * roads.keeps_left],
        cwd=folder,
        env=os.environ | {"PROJ_NETWORK": "OFF"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        said = " ".join(done.stderr.splitlines()[-3:]) or f"the exit code {done.returncode}"
        raise InputError(f"{extract.path}: netconvert stopped with: {said} Cut a smaller area out, or fetch it again")
    # Its first comment holds the time of day, and the same roads should give the same file.
    net = re.sub(rb"(?s)<!--.*?-->", f"<!-- {CREDIT} -->".encode(), (folder / _NET).read_bytes(), count=1)
    (folder / _NET).write_bytes(net)
    return folder / _NET


def _elements(extract: Extract, roads: CarRoads) -> Iterator[Element]:
    for node in sorted({node for way in roads.ways.values() for node in way.nodes}):
        longitude, latitude = extract.degrees[node]
        tags = {key: value for key, value in roads.signals.get(node, {}).items() if re.fullmatch(_SIGNAL_KEYS, key)}
        yield _tagged(Element("node", id=str(node), lon=f"{longitude:.7f}", lat=f"{latitude:.7f}"), tags)
    for number, way in sorted(roads.ways.items()):
        element = Element("way", id=str(number))
        element.extend(Element("nd", ref=str(node)) for node in way.nodes)
        yield _tagged(element, way.tags)
    for number, (members, tags) in sorted(roads.restrictions.items()):
        element = Element("relation", id=str(number))
        element.extend(Element("member", type=kind, ref=str(ref), role=_plain(role)) for kind, ref, role in members)
        rule = tags.get("restriction:motorcar") or tags.get("restriction", "")
        yield _tagged(element, {"type": "restriction", "restriction": rule})


def _tagged(element: Element, tags: Tags) -> Element:
    for key, value in sorted(tags.items()):
        SubElement(element, "tag", k=key, v=_plain(value))
    return element


def _plain(text: str) -> str:
    """A PBF file may hold characters that XML may not."""
    return re.sub(r"[^ -~]", "?", text)


def _types(roads: CarRoads) -> Iterator[Element]:
    """The earlier class has the right of way, and a slip road gives way to every main road."""
    ranked = sorted(
        ROAD_CLASSES, key=lambda kind: 1 if kind.endswith("_link") else 0 if f"{kind}_link" in ROAD_CLASSES else 2
    )
    for rank, kind in enumerate(ranked):
        yield Element(
            "type",
            id=f"highway.{kind}",
            priority=str(len(ranked) - rank),
            numLanes="2" if kind == "motorway" else "1",
            speed=f"{roads.unsigned_kmh[kind] / 3.6:.2f}",
            oneway="false",
            disallow="pedestrian bicycle tram rail rail_urban rail_electric rail_fast subway ship",
        )
