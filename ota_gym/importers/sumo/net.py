"""A .net.xml as it stands: edges and their lanes, connections, junctions and signal programs."""

import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.source import check_node_count
from ota_gym.importers.sumo.nema import Phases, nema_cycle
from ota_gym.streets.sumo_files import seconds_of
from ota_gym.tables.markup import Tag, read_elements

# A parameter of the edges that stand for one road, each for other turns at its end.
COPY_OF = "ota.copyOf"


class Lane(NamedTuple):
    metres: float
    metres_per_second: float
    listed: frozenset[str]
    only_listed: bool  # or else all but those

    def allows(self, vehicle_class: str) -> bool:
        return vehicle_class == "ignoring" or bool(self.listed & {vehicle_class, "all"}) == self.only_listed


class Edge(NamedTuple):
    function: str
    start: str
    end: str
    lanes: list[Lane]
    kind: str = ""  # of road, as in `highway.motorway`
    shape: Floats = np.zeros((0, 2))  # of its outer lane, if the net has a projection
    street: str = ""
    bends: Floats = np.zeros((0, 2))
    copy_of: str = ""


class Connection(NamedTuple):
    """From one lane to another. `signal` and `signal_index` find its letter in a program's phases."""

    source: str
    source_lane: int
    target: str
    target_lane: int
    via: str
    signal: str
    signal_index: int
    state: str
    line: int


class Junction(NamedTuple):
    """`yields[i]` has a 1, counting from its right end, for each connection to which the `i`th gives way."""

    xy: tuple[float, float]
    incoming_lanes: list[str]
    yields: list[str]


@dataclass
class Net:
    path: Path
    edges: dict[str, Edge] = field(default_factory=dict)
    lanes: dict[str, tuple[str, int]] = field(default_factory=dict)  # each one's edge and position
    junctions: dict[str, Junction] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    programs: dict[str, Phases] = field(default_factory=dict)
    adaptive: set[str] = field(default_factory=set)
    zones: list[Tag] = field(default_factory=list)
    projection: str = ""
    offset: tuple[float, float] = (0.0, 0.0)  # that was added to the projected coordinates

    def lane(self, edge: str, position: int) -> Lane:
        return self.edges[edge].lanes[position]

    def add_program(self, tag: Tag) -> None:
        """The program that is loaded last is the one that runs."""
        signal = tag.word("id")
        phases = [(seconds_of(phase, "duration"), phase.word("state")) for phase in tag.children("phase")]
        if tag.get("programID") == "off" or tag.get("type") == "off":
            self.programs.pop(signal, None)
        elif phases:  # Without any, it only sets the offset of a program that is there.
            phases = nema_cycle(tag) if tag.get("type") == "NEMA" else phases
            if not phases or min(seconds for seconds, _ in phases) < 0 or sum(seconds for seconds, _ in phases) <= 0:
                raise tag.error("has phases that take no time; give each a duration above 0")
            self.programs[signal] = phases
            (self.adaptive.discard if tag.get("type", "static") == "static" else self.adaptive.add)(signal)


def read_net(path: Path) -> Net:
    net, elements = Net(path), read_elements(path)
    if (root := next(elements)).tag != "net":
        raise InputError(f"{path}: this holds <{root.tag}> and is no SUMO net; build one with netconvert")
    ends: list[Tag] = []
    for tag in elements:
        if next(tag.iter("include"), None) is not None:  # SUMO would read that file unchecked.
            raise tag.error("includes another file; join the two with netconvert")
        if tag.tag == "edge":
            _add_edge(net, tag)
            del tag[:]
            ends += [tag] * (net.edges[tag.word("id")].function == "normal")
        elif tag.tag == "junction" and tag.get("type") != "internal":
            yields = [request.get("response", "") for request in tag.children("request")]
            place = tag.number("x"), tag.number("y")
            net.junctions[tag.word("id")] = Junction(place, tag.get("incLanes", "").split(), yields)
        elif tag.tag == "connection":
            net.connections.append(_connection(net, tag))
        elif tag.tag == "tlLogic":
            net.add_program(tag)
        elif tag.tag == "taz":
            net.zones.append(tag)
        elif tag.tag == "location" and tag.get("projParameter", "!").strip() not in ("!", "-", "."):
            net.projection, net.offset = tag.word("projParameter"), tuple(_points(tag, "netOffset")[0])
    check_node_count(path, len(net.junctions))
    for tag in ends:
        if unknown := [tag.word(end) for end in ("from", "to") if tag.word(end) not in net.junctions]:
            raise tag.error(f"ends at the unknown junction {unknown[0]!r}; build the net again with netconvert")
    return net


def _add_edge(net: Net, tag: Tag) -> None:
    name, lanes = tag.word("id"), tag.children("lane")
    if name in net.edges or not lanes:
        raise tag.error(f"{'is there twice' if lanes else 'has no lane'}; build the net again with netconvert")
    net.lanes |= {lane.word("id"): (name, position) for position, lane in enumerate(lanes)}
    function = {"connector": "normal", "": "normal"}.get(kind := tag.get("function", ""), kind)
    edge = Edge(
        function, tag.get("from", "").strip(), tag.get("to", "").strip(), [*map(_lane, lanes)], tag.get("type", "")
    )
    edge = edge._replace(
        street=html.unescape(tag.get("name", "")),  # netconvert escapes a map's names twice.
        bends=_points(tag, "shape") if tag.get("shape") else edge.bends,
        copy_of="".join(part.get("value", "") for part in tag.children("param") if part.get("key") == COPY_OF),
    )
    has_shape = net.projection and function == "normal" and "shape" in lanes[0].attrib
    net.edges[name] = edge._replace(shape=_points(lanes[0], "shape")) if has_shape else edge


def _points(tag: Tag, name: str) -> Floats:
    try:
        points = np.array([point.split(",")[:2] for point in tag.word(name).split()], dtype=np.float64)
    except ValueError:
        points = np.full(1, np.nan)
    if points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise tag.error(f"has a {name} that is no list of points; build the net again with netconvert")
    return points


def permissions(tag: Tag) -> tuple[frozenset[str], bool]:
    """The classes that it lists, and whether only those may pass."""
    allowed = tag.get("allow", "").split()
    return frozenset(allowed or tag.get("disallow", "").split()), bool(allowed)


def _lane(tag: Tag) -> Lane:
    return Lane(tag.number("length", least=0), tag.number("speed", least=0), *permissions(tag))


def _connection(net: Net, tag: Tag) -> Connection:
    ends = [(tag.word(end), int(tag.number(f"{end}Lane", least=0))) for end in ("from", "to")]
    for edge, lane in ends:
        if edge not in net.edges or lane >= len(net.edges[edge].lanes):
            raise tag.error(f"names lane {lane} of {edge!r}, which is not there; build the net again with netconvert")
    signal = tag.get("tl", ""), int(tag.number("linkIndex", -1))
    return Connection(*ends[0], *ends[1], tag.get("via", ""), *signal, tag.get("state", "M"), tag.line)
