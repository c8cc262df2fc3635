"""What an OpenStreetMap file holds about roads, whether it is XML, JSON or PBF."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.extras import require
from ota_gym.importers.osm.overpass import is_json, json_elements
from ota_gym.importers.osm.pbf import check_pbf, is_pbf
from ota_gym.tables.markup import Tag, read_elements

ROAD_CLASSES = (
    *(f"{kind}{link}" for kind in ("motorway", "trunk", "primary", "secondary", "tertiary") for link in ("", "_link")),
    *("unclassified", "residential", "living_street", "road"),
)
_NODE_KEYS = ("highway", "barrier", "access", "vehicle", "motor_vehicle", "motorcar")
_CUT_DOWN = "cut a smaller area out, or keep the main roads"

Tags = dict[str, str]


class Way(NamedTuple):
    nodes: list[int]
    tags: Tags


class Restriction(NamedTuple):
    members: list[tuple[str, int, str]]  # "node" or "way", its id, and its role
    tags: Tags


@dataclass
class Extract:
    """The ways of the road classes with their nodes, and turn restrictions. `degrees` are longitude and latitude."""

    path: Path
    ways: dict[int, Way] = field(default_factory=dict)
    degrees: dict[int, tuple[float, float]] = field(default_factory=dict)
    node_tags: dict[int, Tags] = field(default_factory=dict)
    restrictions: dict[int, Restriction] = field(default_factory=dict)
    other_ways: dict[str, int] = field(default_factory=dict)  # counts, by their kind of highway
    points: int = 0

    def add_way(self, number: int, nodes: Iterable[int], tags: Tags) -> None:
        kind = "ferry" if tags.get("route") == "ferry" else tags.get("highway")
        if kind in ROAD_CLASSES:
            if number in self.ways and self.ways[number].tags != tags:
                raise InputError(
                    f"{self.path}: the way {number} is there in two versions; give an extract without history"
                )
            self.ways[number] = Way(list(nodes), tags)
            self.points += len(self.ways[number].nodes)
        elif kind:
            self.other_ways[kind] = self.other_ways.get(kind, 0) + 1
        for count, what, limit in (
            (len(self.ways), "roads", limits.OSM_ROADS),
            (self.points, "points along roads", limits.OSM_ROAD_POINTS),
        ):
            if count > limit:
                raise InputError(f"{self.path}: it holds more than the limit of {limit:,} {what}; {_CUT_DOWN}")

    def add_relation(self, number: int, members: Iterable[tuple[str, int, str]], tags: Tags) -> None:
        if tags.get("type", "").startswith("restriction"):
            self.restrictions[number] = Restriction(list(members), tags)

    def nodes_on_roads(self) -> set[int]:
        return {node for way in self.ways.values() for node in way.nodes}


def read_extract(path: Path, on_progress: Callable[[float], None]) -> Extract:
    """Nodes, ways and relations may come in any order."""
    extract = Extract(path)
    if is_pbf(path):
        _read_pbf(extract, on_progress)
    else:
        _read_elements(extract, json_elements(path) if is_json(path) else read_elements(path, on_progress))
    if not extract.ways:
        raise InputError(f"{path}: it holds no road for cars; export an area with its highways")
    return extract


def _read_elements(extract: Extract, elements: Iterator[Tag]) -> None:
    if (root := next(elements)).tag != "osm":
        raise InputError(f"{extract.path}: this holds <{root.tag}>; give an OpenStreetMap extract, which holds <osm>")
    numbers, degrees = array("q"), array("d")
    for tag in elements:
        if tag.tag == "remark":
            raise tag.error("says that the server stopped before the extract was whole; fetch it again")
        if tag.tag not in ("node", "way", "relation") or tag.get("action") == "delete" or tag.get("visible") == "false":
            continue
        number, tags = _id(tag, "id"), {part.get("k", ""): part.get("v", "") for part in tag.children("tag")}
        if tag.tag == "node":
            numbers.append(number)
            degrees.extend(_place(tag))
            if any(key.startswith(_NODE_KEYS) for key in tags):
                extract.node_tags[number] = tags
        elif tag.tag == "way":
            extract.add_way(number, (_id(part, "ref") for part in tag.children("nd")), tags)
            # Overpass may write each node's place into its ways instead.
            for part in (part for part in tag.children("nd") if "lat" in part.attrib):
                numbers.append(_id(part, "ref"))
                degrees.extend(_place(part))
        else:
            members = ((m.get("type", ""), _id(m, "ref"), m.get("role", "")) for m in tag.children("member"))
            extract.add_relation(number, members, tags)
    wanted = extract.nodes_on_roads()
    extract.degrees = {n: (degrees[2 * at], degrees[2 * at + 1]) for at, n in enumerate(numbers) if n in wanted}


def _id(tag: Tag, name: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", text := tag.word(name)):
        raise tag.error(f"has {name}={text[:60]!r}; give a whole number")
    return int(text)


def _place(tag: Tag) -> tuple[float, float]:
    longitude, latitude = tag.number("lon"), tag.number("lat")
    if abs(longitude) > 180 or abs(latitude) > 90:
        raise tag.error(f"lies at lon={longitude:g}, lat={latitude:g}, which is not on Earth; give degrees")
    return longitude, latitude


def _read_pbf(extract: Extract, on_progress: Callable[[float], None]) -> None:
    check_pbf(extract.path)
    osmium = require("osmium", "osm")
    # An absolute path, since osmium fetches whatever looks like an address.
    file = osmium.io.File(str(extract.path.resolve()), "pbf")
    try:
        processor = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
        for item in processor.with_filter(osmium.filter.KeyFilter("highway", "route", "type")):
            if item.is_way():
                extract.add_way(item.id, (node.ref for node in item.nodes), dict(item.tags))
            else:
                kinds = {"n": "node", "w": "way", "r": "relation"}
                extract.add_relation(item.id, ((kinds[m.type], m.ref, m.role) for m in item.members), dict(item.tags))
        wanted = extract.nodes_on_roads()
        # Its own filter by id would take a bit for every id on Earth.
        for node in osmium.FileProcessor(file, osmium.osm.NODE):
            if node.id in wanted and node.location.valid():
                extract.degrees[node.id] = node.lon, node.lat
                if len(node.tags) and any(tag.k.startswith(_NODE_KEYS) for tag in node.tags):
                    extract.node_tags[node.id] = dict(node.tags)
                if len(extract.degrees) % 10_000 == 0:
                    on_progress(len(extract.degrees) / len(wanted))
    except (RuntimeError, UnicodeDecodeError) as error:
        raise InputError(f"{extract.path}: the PBF file is damaged or cut short ({error}); fetch it again") from None
