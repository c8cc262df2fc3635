"""SUMO's route and additional files as travellers, and as the timetable that every simulation keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats, Ints
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.sumo import flows
from ota_gym.importers.sumo.definitions import ADVISED_CLASSES, DEFAULT_TYPE, Definitions, Kind, Mix, Way, is_for_hire
from ota_gym.importers.sumo.inputs import Inputs, elements_of
from ota_gym.importers.sumo.net import Net
from ota_gym.importers.sumo.places import NOWHERE, Place, Places
from ota_gym.importers.sumo.timetable import Timetable, add_walkers, alone
from ota_gym.importers.sumo.tools import matrix_trips
from ota_gym.importers.sumo.vocabulary import VEHICLES, WALKERS, Fate
from ota_gym.tables.markup import Tag

OUTSIDE_PERIOD = "they depart outside the configuration's begin and end", "widen those, if they should count"
OUT_OF_ORDER = (
    "they stand after a later departure in their route file, so SUMO passes over them",
    "sort the file by departure, or give it with --trips",
)


class Batch(NamedTuple):
    """Vehicles of one element that make the same trip. `edges` is their route, if they have one."""

    tag: Tag
    names: list[str]
    depart_seconds: Floats
    origin: Place
    destination: Place
    edges: list[str]
    kind: Kind


@dataclass
class Demand:
    """`definitions` and `timetable` are the elements that a simulation needs."""

    zones: dict[str, tuple[list[str], list[str]]]  # the edges in and out
    advised: list[Batch] = field(default_factory=list)
    fixed: list[Batch] = field(default_factory=list)
    definitions: list[Tag] = field(default_factory=list)
    timetable: Timetable = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    replaced: int = 0  # cars whose place other travellers take
    random_flows: int = 0


class _Entry(NamedTuple):
    tag: Tag
    interval: Tag | None = None
    is_in_order: bool = True


def read_demand(inputs: Inputs, net: Net, statement: AssumptionLog) -> Demand:
    """Signal programs in these files replace those in `net`."""
    reader = _Reader(inputs, net, statement)
    entries = [entry for path in inputs.additional for entry in reader.read(path, needs_order=False)]
    entries += [entry for path in inputs.routes for entry in reader.read(path, inputs.needs_order)]
    reader.add_all(entries)
    if not inputs.keeps_cars:
        reader.replace_cars()
    for path in inputs.matrices:
        reader.add_matrix(path)
    walkers = [entry.tag for entry in entries if entry.tag.tag in WALKERS and entry.is_in_order]
    planned = (name for batch in reader.demand.advised for name in batch.names)
    add_walkers(reader.demand.timetable, walkers, planned, inputs)
    if one_ended := reader.places.one_ended:
        statement.warnings.append(
            f"{one_ended[0].path.name}, line {one_ended[0].line}: {len(one_ended):,} trips or flows name only one "
            "edge, and drive only that, as in SUMO; give each a from and a to, or route them first with jtrrouter"
        )
    return reader.demand


class _Reader:
    def __init__(self, inputs: Inputs, net: Net, statement: AssumptionLog) -> None:
        self.inputs = inputs
        self.statement = statement
        self.defined = Definitions(net)
        self.places = Places(inputs, self.defined)
        self.demand = Demand(self.defined.zones)
        self.vehicles = 0
        self.loaded = 0  # as SUMO counts them when it scales
        self.ids: set[tuple[str, str]] = set()
        for zone in net.zones:
            self.defined.add(zone)

    def read(self, path: Path, needs_order: bool) -> Iterator[_Entry]:
        """Take in the file's definitions, and yield whoever travels."""
        latest = -math.inf
        for element in filter(self.inputs.findings.sift, elements_of(path, self.demand.files)):
            interval = element if element.tag == "interval" else None
            for tag in [element] if interval is None else [part for part in element if isinstance(part, Tag)]:
                if tag.tag not in VEHICLES + WALKERS:
                    self.define(tag)
                    continue
                self.check_id(tag)
                if flows.is_flow(tag):
                    flows.settle(tag, interval, self.inputs)
                seconds = flows.first_seconds(tag, self.inputs)
                has_time = needs_order and not flows.is_triggered(tag)
                yield _Entry(tag, interval, not has_time or seconds >= latest)
                if has_time and "line" not in tag.attrib:
                    latest = max(latest, seconds)

    def define(self, tag: Tag) -> None:
        self.demand.definitions.append(tag)
        self.defined.add(tag)
        if tag.tag == "tlLogic":
            self.defined.net.add_program(tag)

    def check_id(self, tag: Tag) -> None:
        key = "vehicle" if tag.tag == "trip" else tag.tag, tag.word("id")
        if key in self.ids:
            raise tag.error("is there twice; give each its own id")
        self.ids.add(key)

    def add_all(self, entries: list[_Entry]) -> None:
        vehicles = [entry for entry in entries if entry.tag.tag in VEHICLES]
        self.places.match([(entry.tag, self.kinds(entry.tag)) for entry in vehicles if Places.has_points(entry.tag)])
        for entry in vehicles:
            self.add(entry)

    def replace_cars(self) -> None:
        self.demand.replaced = sum(len(batch.names) for batch in self.demand.advised)
        self.demand.advised.clear()

    def add_matrix(self, path: Path) -> None:
        unknown = set()
        for tag in matrix_trips(path, self.defined.zones, self.statement):
            if tag.get("type", DEFAULT_TYPE) not in self.defined.types:
                unknown.add(tag.attrib.pop("type"))
            self.add(_Entry(tag))
        text = f"SUMO's od2trips read {path.name}, and drew each trip's departure within its period."
        if unknown:
            text += f" No vType defines {', '.join(sorted(unknown))}, so those trips are by car."
        self.statement.assume("Trips", text, "--trips, --additional")

    def kinds(self, tag: Tag) -> Mix[Kind]:
        return self.defined.kinds(tag, tag.get("type", "").strip() or DEFAULT_TYPE)

    def add(self, entry: _Entry) -> None:
        tag = entry.tag
        kinds = self.kinds(tag)
        ways = self.defined.ways_of(tag)
        scale = self.scale_of(tag, kinds)
        names, seconds = self.departures(entry, scale)
        has_errand = (
            "line" in tag.attrib
            or flows.is_triggered(tag)
            or is_for_hire(tag)
            or any(way.has_stops for _, way in ways)
            or any(part.tag in ("stop", *WALKERS) for part in tag)
        )

        def is_fixed(kind: Kind) -> bool:
            return has_errand or kind.is_for_hire or kind.vehicle_class not in ADVISED_CLASSES

        # SUMO makes the same vehicles of such an element again, drawing its own lots.
        is_kept_whole = scale == 1 and entry.interval is None and all(is_fixed(kind) for _, kind in kinds)
        if is_kept_whole and names:
            self.demand.timetable.append((flows.first_seconds(tag, self.inputs), tag))
        for kind, of_kind in self.defined.deal(kinds, np.arange(len(names))) if names else ():
            for way, rows in self.defined.deal(ways or [(1.0, Way([], False))], of_kind, kind.name):
                batch = self.batch(tag, names, seconds, rows, kind, way, is_fixed(kind))
                (self.demand.fixed if is_fixed(kind) else self.demand.advised).append(batch)
                if is_fixed(kind) and not is_kept_whole:
                    own = [(seconds[row], names[row]) for row in rows]
                    self.demand.timetable += alone(tag, own, kind.name, self.inputs)

    def scale_of(self, tag: Tag, kinds: Mix[Kind]) -> float:
        if flows.is_triggered(tag):
            return 1.0
        if len(scales := {kind.scale for _, kind in kinds}) > 1:
            self.inputs.findings.note(Fate.UNUSED, "vTypeDistribution", "scale", tag)
            return self.inputs.scale
        return self.inputs.scale * scales.pop()

    def departures(self, entry: _Entry, scale: float) -> tuple[list[str], Floats]:
        """The names and times of the vehicles that SUMO would insert."""
        tag, inputs, name = entry.tag, self.inputs, entry.tag.word("id")
        room = limits.PLATOONS - self.vehicles
        if tag.tag == "flow":
            seconds, outside = flows.flow_departures(tag, entry.interval, inputs, scale, room)
            names = [f"{name}.{number}" for number in range(len(seconds))]
            self.demand.random_flows += flows.is_random(tag)
        else:
            depart = flows.first_seconds(tag, inputs)
            is_inside = inputs.begin_seconds <= depart < inputs.end_seconds
            if (count := self.copies(scale) if is_inside and entry.is_in_order else 1) > room:
                raise tag.error(f"brings the vehicles over the limit of {limits.PLATOONS:,}; lower the scale")
            suffix = inputs.kept_options.get("scale-suffix", ".")
            names = [f"{name}{suffix}{copy}" if copy else name for copy in range(count * is_inside)]
            seconds = np.full(len(names), depart)
            outside = int(not is_inside)
        self.statement.leave_out(outside, *OUTSIDE_PERIOD)
        if not entry.is_in_order:
            self.statement.leave_out(len(names), *OUT_OF_ORDER)
            return [], seconds[:0]
        self.vehicles += len(names)
        return names, seconds

    def copies(self, scale: float) -> int:
        """SUMO's rule, which spreads the scale's fraction over the vehicles in the order of their loading."""
        self.loaded += 1
        rank = int(self.loaded / scale) if scale > 1 else self.loaded - 1
        per_thousand = int(scale % 1 * 1000 + 0.5)
        count = int(scale) + (rank % 1000 * per_thousand % 1000 < per_thousand)
        self.loaded += max(count - 1, 0)
        return count

    def batch(
        self, tag: Tag, names: list[str], seconds: Floats, rows: Ints, kind: Kind, way: Way, is_fixed: bool
    ) -> Batch:
        edges = self.places.driven(tag, way.edges)
        ends = self.places.ends(tag, edges, kind)
        if NOWHERE in ends and not is_fixed:  # SUMO finds a fixed vehicle's way from its stops.
            end = "from" if ends[0] == NOWHERE else "to"
            raise tag.error(f"has no route, {end}, {end}Taz or {end}Junction; add one, or route it with duarouter")
        depart = seconds[rows] + self.inputs.clock_start_seconds
        return Batch(tag, [names[row] for row in rows], depart, *ends, edges, kind)
