"""From an extract's roads to a SUMO net, through SUMO's netconvert."""

import os
import re
import subprocess
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, parse

from ota_gym.errors import InputError
from ota_gym.importers.osm.bans import Nodes
from ota_gym.importers.osm.enforcing import enforce, stretches_of
from ota_gym.importers.osm.extract import ROAD_CLASSES, Extract, Tags
from ota_gym.importers.osm.moves import Moves
from ota_gym.importers.osm.roads import CarRoads, Road
from ota_gym.streets.network import street_name
from ota_gym.streets.sumo_files import document, program

CREDIT = "Map data © OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)."
_ROADS, _TYPES, _BANS, _UNMERGED = "roads.osm", "types.xml", "bans.con.xml", "unmerged.txt"
_EDITED, _NET = "edited.net.xml", "city.net.xml"
_FROM_ROADS = (
    *("--osm-files", _ROADS, "--type-files", _TYPES, "--connection-files", _BANS),
    *("--geometry.remove", "--geometry.remove.keep-edges.input-file", _UNMERGED),
    *("--ramps.guess", "--junctions.join", "--osm.turn-lanes"),
    # Ways over the same nodes may have different rules.
    "--osm.skip-duplicates-check",
    *("--tls.guess-signals", "--tls.discard-simple", "--tls.join"),
    # Fixed programs that know nothing of the traffic would jam where real ones do not.
    *("--tls.default-type", "actuated"),
    "--no-turnarounds.tls",
)
# Validation may fetch schemas.
_ALWAYS = ("--output-file", _NET, "--output.street-names", "--xml-validation", "never", "--aggregate-warnings", "-1")
_STEP_DEGREES = 1.01e-6  # about 11 cm, and never a whole step of the map's own
_SIGNAL_KEYS = r"highway|traffic_signals(:direction)?|direction|crossing"


def convert(extract: Extract, roads: CarRoads, folder: Path) -> tuple[Path, list[str]]:
    """The net, written into `folder`, and the converter's warnings. It sees only files of our own writing."""
    stretches = stretches_of(roads)
    (folder / _ROADS).write_bytes(document("osm", _elements(extract, roads)))
    (folder / _TYPES).write_bytes(document("types", _types()))
    (folder / _BANS).write_bytes(document("connections", _banned_turns(stretches, roads.moves)))
    (folder / _UNMERGED).write_text("".join(f"{name}\n" for name in _unmerged(stretches, roads)))
    said = _netconvert(extract.path, folder, *_FROM_ROADS, *["--lefthand"] * roads.keeps_left)
    tree = parse(folder / _NET)
    if enforce(tree.getroot(), stretches, roads.moves):
        tree.write(folder / _EDITED, encoding="utf-8")
        # The lanes that lead nowhere now are those that we have cut off.
        again = _netconvert(extract.path, folder, "--sumo-net-file", _EDITED)
        said += [line for line in again if " is not connected " not in line]
    # Its first comment holds the time of day, and the same roads should give the same file.
    net = re.sub(rb"(?s)<!--.*?-->", f"<!-- {CREDIT} -->".encode(), (folder / _NET).read_bytes(), count=1)
    (folder / _NET).write_bytes(net)
    return folder / _NET, list(dict.fromkeys(said))


def _netconvert(source: Path, folder: Path, *options: str) -> list[str]:
    # Ctrl-C here ends the converter too.
    done = subprocess.run(
        [program("netconvert", "osm"), *options, *_ALWAYS],
        cwd=folder,
        env=os.environ | {"PROJ_NETWORK": "OFF"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        said = " ".join(done.stderr.splitlines()[-3:]) or f"the exit code {done.returncode}"
        raise InputError(f"{source}: netconvert stopped with: {said} Cut a smaller area out, or fetch it again")
    return re.findall("(?m)^Warning: (.*)", done.stderr)


def _elements(extract: Extract, roads: CarRoads) -> Iterator[Element]:
    # The converter would join nodes that lie in one place, as on and under a bridge. Each moves a step further north.
    earlier = Counter[tuple[str, str]]()
    for node in sorted({node for way in roads.ways.values() for node in way.nodes}):
        longitude, latitude = extract.degrees[node]
        place = f"{longitude:.7f}", f"{latitude:.7f}"
        latitude += earlier[place] * _STEP_DEGREES
        earlier[place] += 1
        tags = {key: value for key, value in roads.signals.get(node, {}).items() if re.fullmatch(_SIGNAL_KEYS, key)}
        yield _tagged(Element("node", id=str(node), lon=f"{longitude:.7f}", lat=f"{latitude:.8f}"), tags)
    for number, road in sorted(roads.ways.items()):
        element = Element("way", id=str(number))
        element.extend(Element("nd", ref=str(node)) for node in road.nodes)
        yield _tagged(element, _way_tags(road))


def _way_tags(road: Road) -> Tags:
    """The road as cars have it. Bans on changing lanes are left out, since SUMO's cars get stuck at them."""
    sides = list(road.directions.values())
    tags = {
        "highway": road.tags["highway"],
        "junction": road.tags.get("junction", ""),
        "name": road.tags.get("name") or road.tags.get("ref", ""),
        "oneway": "no" if len(sides) == 2 else "yes" if "forward" in road.directions else "-1",
        "lanes": str(road.car_lanes),
        "maxspeed": f"{sides[0].kmh:.2f}",
    }
    if len(sides) == 2:
        tags |= {"lanes:forward": str(sides[0].lanes.number), "maxspeed:backward": f"{sides[1].kmh:.2f}"}
    return tags | {f"turn:lanes:{name}": side.lanes.arrows for name, side in road.directions.items()}


def _tagged(element: Element, tags: Tags) -> Element:
    for key, value in sorted(tags.items()):
        if text := street_name(value):
            SubElement(element, "tag", k=key, v=text)
    return element


def _banned_turns(stretches: dict[str, Nodes], moves: Moves) -> Iterator[Element]:
    """Those at one node. If it knows of them, the converter gives their lanes and their green to other turns."""
    ending = {nodes[-2:]: name for name, nodes in stretches.items()}
    starting = {nodes[:2]: name for name, nodes in stretches.items()}
    for path in moves.banned:
        if len(path) == 3 and path[:2] in ending and path[1:] in starting:
            yield Element("delete", {"from": ending[path[:2]], "to": starting[path[1:]]})


def _unmerged(stretches: dict[str, Nodes], roads: CarRoads) -> Iterator[str]:
    """Stretches that stay edges of their own, though cars have the same lanes and speed before them.

    Some may be forbidden to a car that merely follows the road, and inside an edge nothing could stop it. Others have
    lanes for buses or turning, so that a user should find what was made of those under the way's own id.
    """
    moves = roads.moves
    last_steps = {path[-2:] for path in moves.banned if path[-1] != path[-3]}
    neighbours = defaultdict(set)
    for nodes in stretches.values():
        neighbours[nodes[0]].add(nodes[1])
        neighbours[nodes[-1]].add(nodes[-2])
    local_ends = {head for _, head in moves.local}
    narrowed = {
        frozenset(step) for road in roads.ways.values() if road.has_other_lanes for step in pairwise(road.nodes)
    }
    for name, nodes in stretches.items():
        leaves_local = nodes[0] in local_ends and nodes[:2] not in moves.local
        may_be_forbidden = len(neighbours[nodes[0]]) == 2 and (nodes[:2] in last_steps or leaves_local)
        if may_be_forbidden or frozenset(nodes[:2]) in narrowed:
            yield name


def _types() -> Iterator[Element]:
    """The earlier class has the right of way, and a slip road gives way to every main road."""
    ranked = sorted(
        ROAD_CLASSES, key=lambda kind: 1 if kind.endswith("_link") else 0 if f"{kind}_link" in ROAD_CLASSES else 2
    )
    for rank, kind in enumerate(ranked):
        yield Element(
            "type",
            id=f"highway.{kind}",
            priority=str(len(ranked) - rank),
            oneway="false",
            disallow="pedestrian bicycle tram rail rail_urban rail_electric rail_fast subway ship",
        )
