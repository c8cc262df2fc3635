"""A SUMO net as streets: each edge a link with nodes of its own, joined by turns, and zones joined by connectors."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.sumo.definitions import ROAD_CLASSES
from ota_gym.importers.sumo.net import Lane, Net
from ota_gym.importers.sumo.places import Place
from ota_gym.importers.sumo.routing import main_reach, open_edges
from ota_gym.importers.sumo.turns import CAR, find_turns, shared_limits
from ota_gym.streets import Streets
from ota_gym.streets.geography import Bends, Geography
from ota_gym.streets.network import CONNECTOR, ROAD, START, TURN, SharedLimits, street_name

# SUMO's drivers dawdle, and follow slower ones.
SPEED_SHARE = 0.9
_LEAST_METRES_TO_STOP = 15

Zones = Mapping[Place, tuple[list[str], list[str]]]


class SumoStreets(NamedTuple):
    """`place` finds a position in the streets' places, and `link` the link of an edge or of a turn."""

    streets: Streets
    place: dict[Place, int]
    link: dict[str | tuple[str, str], int]

    def route(self, edges: list[str]) -> list[int]:
        """The links of those edges and turns that the streets have."""
        parts = [*edges[:1], *(part for turn in pairwise(edges) for part in (turn, turn[1]))]
        return [self.link[part] for part in parts if part in self.link]


class _Link(NamedTuple):
    name: str
    tail: int
    head: int
    kind: int
    km: float
    seconds: float
    lanes: float
    classes: Collection[str]


def build_streets(name: str, net: Net, zones: Zones, classes: Sequence[str], lane_veh_h: float) -> SumoStreets:
    """`classes` are the rows of `allowed`."""
    kinds = {CAR, *classes}
    lanes = {edge: found for edge in sorted(net.edges) if (found := _road_lanes(net, edge))}
    if not any(lane.allows(CAR) for found in lanes.values() for lane in found):
        raise InputError(f"{net.path}: no edge is open to cars; give a road network")
    start = {edge: 2 * number for number, edge in enumerate(lanes)}
    junctions = [junction for edge in lanes for junction in (net.edges[edge].start, net.edges[edge].end)]
    xy = [net.junctions[junction].xy for junction in junctions]
    links = [_road(edge, start[edge], found, kinds) for edge, found in lanes.items()]
    turns = find_turns(net, lanes, kinds)
    keys: list[str | tuple[str, str]] = [*lanes, *turns]
    link = {key: number for number, key in enumerate(keys)}
    for (source, target), turn in turns.items():
        ends = start[source] + 1, start[target]
        links.append(_Link(f"{source} > {target}", *ends, TURN, 0.0, turn.seconds, turn.lanes, turn.classes))
    places = [*(("edge", edge) for edge in lanes), *zones]
    names = [
        name if kind == "edge" or (kind == "taz" and name not in lanes) else f"{kind}:{name}" for kind, name in places
    ]
    for zone, (sources, sinks) in zip(names[len(lanes) :], zones.values(), strict=True):
        out, into = ([start[edge] for edge in dict.fromkeys(edges) if edge in start] for edges in (sources, sinks))
        ways = [(len(junctions), node) for node in out] + [(node + 1, len(junctions) + 1) for node in into]
        links += [_Link(zone, *way, CONNECTOR, 0.0, 0.0, np.inf, kinds) for way in ways]
        junctions += [zone, zone]
        xy += [tuple(np.mean([xy[node] for node in out + into], axis=0)) if ways else (np.nan, np.nan)] * 2
    limits = [*shared_limits(turns), *_shared_by_copies(net, links[: len(lanes)])]
    uses = np.array([(at, link[key], cars) for at, limit in enumerate(limits) for key, cars in limit[2].items()])
    limit_of, link_of, amount = uses.reshape(-1, 3).T
    columns = dict(zip(_Link._fields[:-1], map(np.array, zip(*(row[:-1] for row in links), strict=True)), strict=True))
    street_names = [street_name(net.edges[edge].street) for edge in lanes]
    streets = Streets(
        name=name,
        simulator="sumo",
        node_ids=np.array(junctions),
        xy_km=np.array(xy) / 1000,
        link_ids=columns["name"],
        tail=columns["tail"],
        head=columns["head"],
        kind=columns["kind"],
        length_km=columns["km"],
        seconds=columns["seconds"],
        capacity_veh_h=columns["lanes"] * lane_veh_h,
        region=np.full(len(links), -1),
        region_names=np.zeros(0, dtype=np.str_),
        places=np.array(names),
        starts=2 * np.arange(len(places)),
        ends=2 * np.arange(len(places)) + 1,
        allowed=np.array([[kind in row.classes for row in links] for kind in classes]),
        shared=SharedLimits(
            np.array([limit[0] for limit in limits], dtype=np.str_),
            np.array([limit[1] for limit in limits], dtype=np.float64) * lane_veh_h,
            limit_of.astype(np.int64),
            link_of.astype(np.int64),
            amount.copy(),
        ),
        street_names=np.array(street_names + [""] * (len(links) - len(lanes)) if any(street_names) else [], np.str_),
        bends=Bends.of({link[edge]: net.edges[edge].bends / 1000 for edge in lanes}),
    )
    streets = replace(streets, geography=_geography(net, list(lanes), streets))
    return SumoStreets(streets, {place: number for number, place in enumerate(places)}, link)


def _geography(net: Net, edges: list[str], streets: Streets) -> Geography:
    """Trips start on edges that lead to the main network and end on those that it leads to, so each has a route."""
    if not net.projection:
        return Geography()
    may_start, may_end = main_reach(streets)
    if not (may_start & may_end).any():  # No street can be driven round, so there is no main network.
        may_start = may_end = open_edges(streets)
    originals = np.array([net.edges[edge].copy_of for edge in edges] + [""] * (len(streets.places) - len(edges)))
    may_start = may_start & ((originals == "") | np.char.endswith(streets.places, START))
    may_end = may_end & ((originals == "") | (originals == streets.places))
    last_resort = np.zeros(len(streets.places), dtype=bool)
    last_resort[: len(edges)] = [
        bool(re.search("motorway|trunk|_link", net.edges[edge].kind))
        or net.lane(edge, 0).metres < _LEAST_METRES_TO_STOP
        for edge in edges
    ]
    shapes = [net.edges[edge].shape for edge in edges]
    place = np.repeat(np.arange(len(edges)), [len(shape) for shape in shapes])
    return Geography(net.projection, np.concatenate(shapes) - net.offset, place, may_start, may_end, last_resort)


def _shared_by_copies(net: Net, roads: list[_Link]) -> list[tuple[str, float, dict[Any, float]]]:
    """The copies of an edge have its lanes between them."""
    copies = defaultdict(list)
    for road in roads:
        if original := net.edges[road.name].copy_of:
            copies[original].append(road)
    return [(f"{edge}, all lanes", own[0].lanes, {road.name: 1.0 for road in own}) for edge, own in copies.items()]


def _road_lanes(net: Net, edge: str) -> list[Lane]:
    lanes = net.edges[edge].lanes if net.edges[edge].function == "normal" else []
    return [lane for lane in lanes if lane.metres_per_second > 0 and any(map(lane.allows, ROAD_CLASSES))]


def _road(edge: str, start: int, lanes: list[Lane], kinds: set[str]) -> _Link:
    """Bus lanes add nothing to the capacity of an edge that cars may use."""
    used = [lane for lane in lanes if lane.allows(CAR)] or lanes
    metres, speed = used[0].metres, SPEED_SHARE * max(lane.metres_per_second for lane in used)
    open_to = {kind for kind in kinds if any(lane.allows(kind) for lane in lanes)}
    return _Link(edge, start, start + 1, ROAD, metres / 1000, metres / speed, len(used), open_to)
