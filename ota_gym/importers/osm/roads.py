"""The roads of an extract that a private car may use, and the rules between them."""

import itertools
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.osm.access import DIRECTIONS, Access, flow_directions, node_access, road_access
from ota_gym.importers.osm.bans import banned_paths
from ota_gym.importers.osm.extract import ROAD_CLASSES, Extract, Tags
from ota_gym.importers.osm.lanes import Lanes, car_lanes
from ota_gym.importers.osm.moves import Moves
from ota_gym.importers.osm.speeds import limit_kmh
from ota_gym.importers.osm.tags import Reading, Tagged
from ota_gym.streets.hours import format_minutes

# Our round figures, for a class of which no road in the extract has a limit.
_USUAL_KMH = {"motorway": 120, "motorway_link": 60, "trunk": 80, "residential": 30, "living_street": 10}
_OTHER_KMH = 50
_FOOTWAYS = r"foot|path|pedestrian|steps|cycle|bridle|platform|corridor|elevator|bus_stop|services|rest_area|proposed"


class Direction(NamedTuple):
    access: Access
    lanes: Lanes
    kmh: float = 0.0


class Road(NamedTuple):
    """`directions` are those that are open to cars."""

    nodes: list[int]
    tags: Tags
    directions: dict[str, Direction]

    @property
    def car_lanes(self) -> int:
        return sum(direction.lanes.number for direction in self.directions.values())

    @property
    def has_other_lanes(self) -> bool:
        painted = self.tags.get("lanes", "")
        return bool(re.fullmatch("[0-9]{1,2}", painted)) and int(painted) > self.car_lanes


class CarRoads(NamedTuple):
    """`valid_minutes` are those of a working day at which the map's rules are as taken here."""

    ways: dict[int, Road]
    signals: dict[int, Tags]
    moves: Moves
    keeps_left: bool
    valid_minutes: Bools


def car_roads(extract: Extract, options: ImportOptions, statement: AssumptionLog) -> CarRoads:
    reading = Reading(options)
    keeps_left = _keeps_left(extract, options, statement)
    tagged = {number: Tagged(f"way {number}", way.tags, reading) for number, way in sorted(extract.ways.items())}
    open_ways = {
        number: Road(extract.ways[number].nodes, way.tags, directions)
        for number, way in tagged.items()
        if way.tags.get("area") != "yes" and (directions := _open_directions(way, keeps_left))
    }
    _set_speeds(open_ways, tagged, options, statement)
    for number, road in open_ways.items():
        if missing := [node for node in road.nodes if node not in extract.degrees]:
            tagged[number].doubt("nodes", "lack some of their nodes, and are cut there", f"node {missing[0]}")
    gates = {
        node: node_access(Tagged(f"node {node}", extract.node_tags[node], reading))
        for node in sorted({node for road in open_ways.values() for node in road.nodes} & extract.node_tags.keys())
    }
    barriers = {node for node in gates if gates[node] == Access.CLOSED}
    for road in open_ways.values():
        if Access.LOCAL in map(gates.get, road.nodes):
            road.directions.update({side: own._replace(access=Access.LOCAL) for side, own in road.directions.items()})
    # An editor's new way -5 would share its name with the way 5 backwards.
    spare_ids = itertools.count(max(map(abs, extract.ways)) + 1)
    reached: set[int] = set()
    ways = {
        next(spare_ids) if rank or (number <= 0 and -number in extract.ways) else number: road._replace(nodes=nodes)
        for number, road in open_ways.items()
        for rank, nodes in enumerate(_pieces(road.nodes, extract, barriers, reached))
    }
    if not ways:
        cause = "has its nodes in the file; export the nodes too" if open_ways else "is open to cars; give another area"
        raise InputError(f"{extract.path}: none of its {len(extract.ways):,} roads {cause}")
    moves, bans = _moves(extract, ways, reading)
    _state_choice(extract, open_ways, len(barriers), bans, statement)
    _state_reading(extract, reading, options, statement)
    signals = {node: tags for node, tags in extract.node_tags.items() if tags.get("highway") == "traffic_signals"}
    return CarRoads(ways, signals, moves, keeps_left, reading.valid_minutes)


def _open_directions(way: Tagged, keeps_left: bool) -> dict[str, Direction]:
    rules = flow_directions(way)
    access = {side: road_access(way, side) for side in DIRECTIONS if all(side in rule for rule in rules)}
    if not any(access.values()):
        return {}
    lanes = car_lanes(way, max(rules, key=len), keeps_left)
    return {side: Direction(access[side], lanes[side]) for side in access if access[side] and lanes[side].number}


def _pieces(nodes: list[int], extract: Extract, barriers: set[int], reached: set[int]) -> Iterator[list[int]]:
    """A way, cut at missing nodes and at barriers. Only the first road to reach a barrier keeps its last stretch."""
    piece: list[int] = []
    for node in [*(node for node, _ in itertools.groupby(nodes)), None]:
        if node is not None and node in extract.degrees and node not in reached:
            piece.append(node)
            if node not in barriers:
                continue
            reached.add(node)
            if len(piece) == 1:
                continue
        if len(piece) > 1:
            yield piece
        piece = []


def _moves(extract: Extract, ways: dict[int, Road], reading: Reading) -> tuple[Moves, int]:
    """With the number of turn restrictions that forbid something on these roads."""
    access = {
        segment: direction.access
        for road in ways.values()
        for side, direction in road.directions.items()
        for segment in itertools.pairwise(road.nodes if side == "forward" else road.nodes[::-1])
    }
    onward = defaultdict(list)
    for tail, head in access:
        onward[tail].append(head)
    bans = [
        banned_paths(Tagged(f"relation {number}", restriction.tags, reading), restriction, extract, onward)
        for number, restriction in sorted(extract.restrictions.items())
    ]
    local = {segment for segment in access if access[segment] == Access.LOCAL}
    return Moves(set().union(*bans), access, local), sum(map(bool, bans))


def _state_choice(
    extract: Extract, open_ways: dict[int, Road], barriers: int, bans: int, statement: AssumptionLog
) -> None:
    others = Counter({kind: count for kind, count in extract.other_ways.items() if not re.match(_FOOTWAYS, kind)})
    listed = ", ".join(f"{count:,} of the kind {kind[:30]}" for kind, count in sorted(others.most_common(8)))
    text = (
        f"{len(open_ways):,} roads are open to cars, with their one-way rules and {bans:,} turn restrictions. Left out "
        f"are {len(extract.ways) - len(open_ways):,} closed or private ones, all "
        f"paths{f', and {listed}' * bool(listed)}."
    )
    statement.assume("Roads", text, "edit the extract")
    for count, text in (
        (barriers, "bollards and closed gates cut their roads"),
        (
            sum(any(way.access == Access.LOCAL for way in road.directions.values()) for road in open_ways.values()),
            "roads for local access only are open to trips that start or end among them",
        ),
        (
            sum("lanes" not in road.tags for road in open_ways.values()),
            "roads do not give their lanes, and get one each way, or two on a motorway",
        ),
    ):
        if count:
            statement.assume("Roads", f"{count:,} {text}.", "edit the extract")


def _state_reading(extract: Extract, reading: Reading, options: ImportOptions, statement: AssumptionLog) -> None:
    if reading.conditional:
        text = (
            f"{len(reading.conditional):,} roads, barriers or turns have rules that depend on the time or the vehicle. "
            f"Each is taken at its strictest for a car within {format_minutes(reading.travel_minutes)} on a dry "
            f"working day, when the trips travel. The streets hold for {format_minutes(reading.valid_minutes)}."
        )
        statement.assume("Roads", text, "--trips, --profile")
    for (word, finding), found in reading.doubts.items():
        if not options.ignores(word):
            labels = {text: label for label, text in reversed(found.items())}
            examples = ", ".join(f"{labels[text]} ({text[:60]!r})" for text in list(dict.fromkeys(found.values()))[:8])
            statement.warnings.append(
                f"{extract.path.name}: {len(found):,} roads, gates or turns, such as {examples}, {finding}; mend the "
                f"extract, or pass --ignore {word}"
            )


def _set_speeds(
    ways: dict[int, Road], tagged: dict[int, Tagged], options: ImportOptions, statement: AssumptionLog
) -> None:
    signed: dict[str, list[float]] = {kind: [] for kind in ROAD_CLASSES}
    unsigned = Counter[str]()
    for number, road in ways.items():
        if kmh := min(limit_kmh(tagged[number], side) for side in road.directions):
            signed[road.tags["highway"]].append(kmh)
        else:
            unsigned[road.tags["highway"]] += 1
    speeds = {
        kind: options.unsigned_speed or (statistics.median_low(kmh) if kmh else _USUAL_KMH.get(kind, _OTHER_KMH))
        for kind, kmh in signed.items()
    }
    for number, road in ways.items():
        for side, direction in road.directions.items():
            road.directions[side] = direction._replace(
                kmh=limit_kmh(tagged[number], side, speeds[road.tags["highway"]])
            )
    if unsigned.total():
        listed = ", ".join(f"{kind} {speeds[kind]:.0f}" for kind in ROAD_CLASSES if unsigned[kind])
        basis = "as asked" if options.unsigned_speed else "the median of their class here, or else a usual one"
        text = f"{unsigned.total():,} roads have no speed limit, and get in km/h: {listed}; {basis}."
        statement.assume("Speed", text, "--unsigned-speed")


def _keeps_left(extract: Extract, options: ImportOptions, statement: AssumptionLog) -> bool:
    """Roundabouts are drawn in the direction of travel, which is clockwise where traffic keeps left."""
    turning = 0.0
    for nodes, tags in extract.ways.values():
        if tags.get("junction") == "roundabout":
            steps = np.diff([complex(*extract.degrees[node]) for node in nodes if node in extract.degrees])
            turning += float(np.sign(np.angle(steps[1:] * steps[:-1].conj()).sum()))
    side = options.drive_on or ("left" if turning < 0 else "right")
    reason = "as asked" if options.drive_on else "going by the roundabouts" if turning else "as in most countries"
    statement.assume("Roads", f"Traffic keeps {side}, {reason}.", "--drive-on")
    return side == "left"
