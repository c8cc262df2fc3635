"""SUMO's route and additional files: vehicles, trips and flows, with the types, routes and zones that they name."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats
from ota_gym.importers.sumo.inputs import Inputs, elements_of
from ota_gym.importers.sumo.net import Net
from ota_gym.importers.sumo.turns import CAR
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.sumo_files import seconds_of
from ota_gym.tables.markup import Tag

# People choose when to leave in these. All other vehicles keep their times.
ADVISED_CLASSES = {
    *(CAR, "private", "hov", "taxi", "evehicle", "vip", "ignoring", "custom1", "custom2"),
    *("delivery", "truck", "trailer", "motorcycle", "moped"),
}
_BUILT_IN_TYPES = {
    "DEFAULT_VEHTYPE": CAR,
    "DEFAULT_TAXITYPE": "taxi",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_RAILTYPE": "rail",
}
_VEHICLES, _WALKERS = ("vehicle", "trip", "flow"), ("person", "personFlow", "container", "containerFlow")
# What else is in these files only measures or draws, or names files that a copy of the city would lack.
_KEPT = {
    *("vType", "vTypeDistribution", "route", "routeDistribution", "taz", "tlLogic", "WAUT", "wautJunction"),
    *("busStop", "trainStop", "containerStop", "parkingArea", "chargingStation", "rerouter", "variableSpeedSign"),
}
_RATES = ("period", "vehsPerHour", "perHour", "probability")

Place = tuple[str, str]  # "edge", "taz" or "junction", and its id


class Batch(NamedTuple):
    """Vehicles of one element that make the same trip. `edges` is their route, if they have one."""

    tag: Tag
    names: list[str]
    depart_seconds: Floats
    origin: Place
    destination: Place
    edges: list[str]
    vehicle_type: str
    classes: frozenset[str]


@dataclass
class Demand:
    """`definitions` and `timetable` are the elements that a simulation needs, the latter with their first times."""

    advised: list[Batch] = field(default_factory=list)
    fixed: list[Batch] = field(default_factory=list)
    zones: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)  # the edges in and out
    definitions: list[Tag] = field(default_factory=list)
    timetable: list[tuple[float, Tag]] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    files: set[Path] = field(default_factory=set)
    outside_period: int = 0
    walkers: int = 0
    random_flows: int = 0


def read_demand(inputs: Inputs, net: Net) -> Demand:
    """Signal programs in these files replace those in `net`."""
    reader = _Reader(inputs, net)
    travelling = []
    for tag in elements_of([*inputs.additional, *inputs.routes]):
        reader.demand.files.add(tag.path)
        if tag.tag == "interval":
            for flow in tag.children("flow"):
                flow.attrib = {key: tag.attrib[key] for key in ("begin", "end") if key in tag.attrib} | flow.attrib
                travelling.append(flow)
            reader.demand.passed_over.update(part.tag for part in tag if part.tag != "flow")
        elif tag.tag in _VEHICLES + _WALKERS:
            travelling.append(tag)
        else:
            reader.define(tag)
    for tag in travelling:
        reader.add(tag)
    return reader.demand


class _Reader:
    def __init__(self, inputs: Inputs, net: Net) -> None:
        self.inputs, self.net, self.demand = inputs, net, Demand()
        self.classes = {name: frozenset([kind]) for name, kind in _BUILT_IN_TYPES.items()}
        self.routes: dict[str, list[tuple[float, Tag]]] = {}
        self.names: set[tuple[bool, str]] = set()
        self.vehicles = 0

    def define(self, tag: Tag) -> None:
        if tag.tag not in _KEPT or "file" in tag.attrib or any(part.tag == "include" for part in tag.iter()):
            self.demand.passed_over[tag.tag] += 1
            return
        self.demand.definitions.append(tag)
        if tag.tag == "tlLogic":
            self.net.add_program(tag)
        elif tag.tag == "taz":
            ends = ([part.word("id") for part in tag.children(kind)] for kind in ("tazSource", "tazSink"))
            sources, sinks = ([*tag.get("edges", "").split(), *edges] for edges in ends)
            self.demand.zones[tag.word("id")] = self.known(tag, sources), self.known(tag, sinks)
        elif tag.tag in ("vType", "vTypeDistribution"):
            for kind in tag.children("vType") if tag.tag == "vTypeDistribution" else [tag]:
                self.classes[kind.word("id")] = frozenset([kind.get("vClass", CAR).strip()])
            if tag.tag == "vTypeDistribution":
                members = [*tag.get("vTypes", "").split(), *(kind.word("id") for kind in tag.children("vType"))]
                self.classes[tag.word("id")] = frozenset().union(*(self.classes_of(tag, name) for name in members))
        elif tag.tag in ("route", "routeDistribution"):
            self.routes[tag.word("id")] = self.choices(tag)

    def add(self, tag: Tag) -> None:
        name, is_walker = tag.word("id"), tag.tag in _WALKERS
        if (is_walker, name) in self.names:
            raise tag.error("is there twice; give each its own id")
        self.names.add((is_walker, name))
        if is_walker:
            self.demand.walkers += 1
            self.demand.timetable.append((self.first_time(tag), tag))
            return
        kind = tag.get("type", "").strip()
        classes = self.classes_of(tag, kind or "DEFAULT_VEHTYPE")
        times = self.flow_times(tag) if tag.tag == "flow" else np.array([self.first_time(tag)])
        names = [f"{name}.{number}" for number in range(len(times))] if tag.tag == "flow" else [name]
        inside = (times >= self.inputs.begin_seconds) & (times < self.inputs.end_seconds)
        self.demand.outside_period += int((~inside).sum())
        choices = self.choices(tag)
        has_stops = any(part.children("stop") for part in (tag, *(route for _, route in choices)))
        is_fixed = not classes <= ADVISED_CLASSES or "line" in tag.attrib or has_stops or _is_triggered(tag)
        if is_fixed and inside.any():
            self.demand.timetable.append((self.first_time(tag), tag))
        # Vehicles are dealt out to a distribution's routes by their shares, in the same way each time.
        shares = np.cumsum([share for share, _ in choices] or [1.0])
        ranks = (self.vehicles + np.arange(len(times))) * (5**0.5 - 1) / 2 % 1
        chosen = np.minimum(np.searchsorted(shares, ranks * shares[-1], side="right"), len(shares) - 1)
        self.vehicles += len(times)
        for number in np.unique(chosen[inside]).tolist():
            edges = self.known(tag, choices[number][1].word("edges").split()) if choices else []
            if is_fixed and not edges and not {"from", "to"} <= tag.attrib.keys():
                origin = destination = ("edge", "")  # SUMO finds its way from its stops.
            else:
                origin, destination = self.place(tag, "from", edges[:1]), self.place(tag, "to", edges[-1:])
            rows = np.flatnonzero(inside & (chosen == number))
            depart = times[rows] + self.inputs.clock_start_seconds
            batch = Batch(tag, [names[row] for row in rows], depart, origin, destination, edges, kind, classes)
            (self.demand.fixed if is_fixed else self.demand.advised).append(batch)

    def first_time(self, tag: Tag) -> float:
        if tag.tag.lower().endswith("flow"):
            return (
                self.inputs.begin_seconds if _is_triggered(tag) else seconds_of(tag, "begin", self.inputs.begin_seconds)
            )
        is_at_start = _is_triggered(tag) or tag.get("depart") in ("begin", "now")
        return self.inputs.begin_seconds if is_at_start else seconds_of(tag, "depart")

    def flow_times(self, tag: Tag) -> Floats:
        begin, rates = self.first_time(tag), [name for name in _RATES if name in tag.attrib]
        end = seconds_of(tag, "end", min(self.inputs.end_seconds, begin + SECONDS_PER_DAY))
        if (
            len(rates) > 1
            or (rates and {"number", "end"} <= tag.attrib.keys())
            or not (rates or "number" in tag.attrib)
        ):
            raise tag.error(f"needs either a number, or one of {', '.join(_RATES)} with an end or a number; mend it")
        if end < begin and "end" in tag.attrib:
            raise tag.error("ends before it begins; swap the two")
        if rates:
            period = self.period(tag, rates[0])
            count = (
                tag.number("number", least=0) if "number" in tag.attrib else math.ceil((end - begin) / period - 1e-9)
            )
        else:
            count = tag.number("number", least=0)
            period = max(end - begin, 0) / max(count, 1)
        if self.vehicles + count > limits.PLATOONS:
            raise tag.error(f"brings the vehicles over the limit of {limits.PLATOONS:,}; give it an earlier end")
        return begin + period * np.arange(max(int(count), 0), dtype=np.float64)

    def period(self, tag: Tag, rate: str) -> float:
        """A flow at random counts as an even one with the same mean."""
        poisson = re.fullmatch(r"exp\((\d*\.?\d+(?:e-?\d+)?)\)", tag.get("period", "").strip())
        self.demand.random_flows += bool(poisson) or rate == "probability"
        value = float(poisson[1]) if poisson else seconds_of(tag, rate)
        if not 1e-9 < value < 1e12 or (rate == "probability" and value > 1):
            raise tag.error(f"has {rate}={tag.get(rate)!r}; give more than 0, and for a probability at most 1")
        return 1 / value if poisson or rate == "probability" else value if rate == "period" else 3600 / value

    def choices(self, tag: Tag) -> list[tuple[float, Tag]]:
        """The routes that an element stands for or may take, with their weights."""
        named = tag.get("refId" if tag.tag == "route" else "route", "").strip()
        if tag.tag == "route" and "edges" in tag.attrib:
            if "id" in tag.attrib:
                self.routes[tag.word("id")] = [(1.0, tag)]
            return [(tag.number("probability", 1.0, least=0), tag)]
        listed = [named] if named else tag.get("routes", "").split()
        if unknown := [name for name in listed if name not in self.routes]:
            raise tag.error(f"names the unknown route {unknown[0]!r}; define it, or add its file with --additional")
        weights = [tag.number("probability", 1.0, least=0) if tag.tag == "route" else 1.0] * len(listed)
        if "probabilities" in tag.attrib:
            weights = _weights(tag, len(listed))
        found = [
            (weight * share, route)
            for weight, name in zip(weights, listed, strict=True)
            for share, route in self.routes[name]
        ]
        return found + [
            choice
            for kind in ("route", "routeDistribution")
            for part in tag.children(kind)
            for choice in self.choices(part)
        ]

    def classes_of(self, tag: Tag, vehicle_type: str) -> frozenset[str]:
        if vehicle_type not in self.classes:
            raise tag.error(f"names the unknown type {vehicle_type!r}; define it, or add its file with --additional")
        return self.classes[vehicle_type]

    def known(self, tag: Tag, edges: list[str]) -> list[str]:
        if unknown := [edge for edge in edges if edge not in self.net.edges]:
            raise tag.error(
                f"names the edge {unknown[0][:60]!r}, which {self.net.path.name} lacks; give the net that it is for"
            )
        return edges

    def place(self, tag: Tag, end: str, on_route: list[str]) -> Place:
        if edges := on_route or self.known(tag, tag.get(end, "").split()):
            return "edge", edges[0]
        for kind, attribute, known in (("taz", "Taz", self.demand.zones), ("junction", "Junction", self.net.junctions)):
            if name := tag.get(end + attribute, "").strip():
                if name not in known:
                    raise tag.error(f"names the unknown {kind} {name!r}; mend it, or add its file with --additional")
                return kind, name
        if via := self.known(tag, tag.get("via", "").split()):
            return "edge", via[0 if end == "from" else -1]
        raise tag.error(f"has no route, {end}, {end}Taz or {end}Junction; add one, or route it first with duarouter")


def _is_triggered(tag: Tag) -> bool:
    return tag.get("depart", tag.get("begin")) in ("triggered", "containerTriggered", "split")


def _weights(tag: Tag, count: int) -> list[float]:
    words = tag.word("probabilities").split()
    if len(words) != count or not all(re.fullmatch(r"\d*\.?\d+", word) for word in words):
        raise tag.error("needs one number in probabilities for each of its routes; mend it")
    return [float(word) for word in words]
