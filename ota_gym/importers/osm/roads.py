"""The roads of an extract that a private car may use, with only the tags that the converter should act on."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.osm.extract import ROAD_CLASSES, Extract, Restriction, Tags, Way
from ota_gym.importers.units import UNITS

_ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # The first that is there decides.
_CLOSED = {
    *("no", "private", "agricultural", "forestry", "delivery", "emergency", "bus", "psv", "military", "permit"),
    "customers",
}
_BLOCKING = {"bollard", "block", "cycle_barrier", "bus_trap", "jersey_barrier", "planter", "chain", "debris", "log"}
# Bans on changing lanes are left out: with them, SUMO's cars get stuck in the wrong lane before short edges.
_KEPT = (
    r"highway|junction|oneway|lanes(:forward|:backward)?|maxspeed(:forward|:backward)?"
    r"|(access|bus|psv|turn):lanes(:\w+)?"
)
_VARYING = r"(access|vehicle|motor_vehicle|motorcar|oneway|restriction)(:motorcar)?:conditional"
_ONE_WAY = {"yes": "yes", "true": "yes", "1": "yes", "-1": "-1", "reverse": "-1", "no": "no", "false": "no", "0": "no"}
# Our round figures, for a class of which no road in the extract has a limit.
_USUAL_KMH = {"motorway": 120, "motorway_link": 60, "trunk": 80, "residential": 30, "living_street": 10}
_OTHER_KMH = 50
_FOOTWAYS = r"foot|path|pedestrian|steps|cycle|bridle|platform|corridor|elevator|bus_stop|services|rest_area|proposed"


class CarRoads(NamedTuple):
    """`unsigned_kmh` is, by class, the speed of a road without a limit."""

    ways: dict[int, Way]
    signals: dict[int, Tags]
    restrictions: dict[int, Restriction]
    unsigned_kmh: dict[str, float]
    keeps_left: bool


def car_roads(extract: Extract, options: ImportOptions, statement: AssumptionLog) -> CarRoads:
    open_ways = {
        number: way
        for number, way in sorted(extract.ways.items())
        if way.tags.get("area") != "yes" and _is_open(way.tags, default=True)
    }
    barriers = {
        node
        for node, tags in extract.node_tags.items()
        if "barrier" in tags and not _is_open(tags, default=tags["barrier"] not in _BLOCKING)
    } & {node for way in open_ways.values() for node in way.nodes}
    spare_ids, reached = itertools.count(max(0, *extract.ways) + 1), set[int]()
    ways = {
        next(spare_ids) if rank else number: Way(nodes, _for_converter(way.tags))
        for number, way in open_ways.items()
        for rank, nodes in enumerate(_pieces(way.nodes, extract, barriers, reached))
    }
    if not ways:
        cause = "has its nodes in the file; export the nodes too" if open_ways else "is open to cars; give another area"
        raise InputError(f"{extract.path}: none of its {len(extract.ways):,} roads {cause}")
    restrictions = {number: found for number, found in extract.restrictions.items() if _binds_cars(found, ways)}
    _state_choice(extract, open_ways, len(barriers), len(restrictions), statement)
    _name_unread(extract, open_ways, options, statement)
    return CarRoads(
        ways,
        {node: tags for node, tags in extract.node_tags.items() if tags.get("highway") == "traffic_signals"},
        restrictions,
        _unsigned_speeds(ways, options, statement),
        _keeps_left(extract, ways, options, statement),
    )


def _is_open(tags: Tags, default: bool) -> bool:
    value = next((tags[key] for key in _ACCESS_KEYS if key in tags), None)
    return default if value is None else not {part.strip() for part in value.split(";")} <= _CLOSED


def _pieces(nodes: list[int], extract: Extract, barriers: set[int], reached: set[int]) -> Iterator[list[int]]:
    """A way, cut at missing nodes and at barriers. Only the first road to reach a barrier keeps its last stretch."""
    piece: list[int] = []
    for node in [*nodes, None]:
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


def _limit_kmh(text: str) -> float | None:
    found = re.fullmatch(r"(\d{1,3}(?:[.,]\d+)?) ?(mph|km/h|kmh|kph|)", text.strip().lower())
    if not found:
        return None
    return float(found[1].replace(",", ".")) * UNITS["speed"]["mph" if found[2] == "mph" else "km/h"] or None


def _is_known_limit(text: str) -> bool:
    """A number, or a word that the converter knows."""
    return bool(_limit_kmh(text) or re.fullmatch(r"none|walk|signals|variable|[A-Z]{2}(-\w+)?:[\w:]+", text))


def _for_converter(tags: Tags) -> Tags:
    kept = {key: value for key, value in tags.items() if re.fullmatch(_KEPT, key)}
    for key in [key for key in kept if key.startswith("maxspeed")]:
        if kmh := _limit_kmh(kept[key]):
            kept[key] = f"{kmh:.2f}"
        elif not _is_known_limit(kept[key]) or kept[key] in ("signals", "variable"):
            del kept[key]
    one_way = next((tags[f"oneway{key}"] for key in (":motorcar", ":motor_vehicle", "") if f"oneway{key}" in tags), "")
    implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] in ("motorway", "motorway_link")
    kept["oneway"] = _ONE_WAY.get(one_way.strip().lower(), "yes" if implied else "no")
    return kept


def _binds_cars(restriction: Restriction, ways: dict[int, Way]) -> bool:
    tags = restriction.tags
    return (
        ("restriction" in tags or "restriction:motorcar" in tags)
        and tags["type"] in ("restriction", "restriction:motorcar")
        and "motorcar" not in tags.get("except", "")
        and all(number in ways for kind, number, _ in restriction.members if kind == "way")
    )


def _state_choice(
    extract: Extract, open_ways: dict[int, Way], barriers: int, bans: int, statement: AssumptionLog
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
            sum("destination" in (way.tags.get(key) for key in _ACCESS_KEYS) for way in open_ways.values()),
            "roads for local access only are open to all",
        ),
        (
            sum("lanes" not in way.tags for way in open_ways.values()),
            "roads do not give their lanes, and get one each way, or two on a motorway",
        ),
        (
            sum("maxspeed:conditional" in way.tags for way in open_ways.values()),
            "roads have another speed limit at some times, which is not used",
        ),
    ):
        if count:
            statement.assume("Roads", f"{count:,} {text}.", "edit the extract")


def _name_unread(extract: Extract, ways: dict[int, Way], options: ImportOptions, statement: AssumptionLog) -> None:
    def varies(tags: Tags) -> bool:
        return any(re.fullmatch(_VARYING, key) for key in tags)

    def odd_limit(tags: Tags) -> bool:
        return not all(_is_known_limit(tags[key]) for key in tags if re.fullmatch("maxspeed(:(for|back)ward)?", key))

    for word, finding, found in (
        (
            "nodes",
            "lack some of their nodes, and are cut there",
            [number for number, way in ways.items() if not all(node in extract.degrees for node in way.nodes)],
        ),
        (
            "conditional",
            "are closed, one-way or banned at some times only, which is not used",
            [n for n, item in (*ways.items(), *extract.restrictions.items()) if varies(item.tags)],  # type: ignore[attr-defined]
        ),
        (
            "oneway",
            "have a oneway value that is neither yes nor no, and count as if they had none",
            [number for number, way in ways.items() if way.tags.get("oneway", "no").strip().lower() not in _ONE_WAY],
        ),
        (
            "maxspeed",
            "have a maxspeed that is no speed, and count as if they had none",
            [number for number, way in ways.items() if odd_limit(way.tags)],
        ),
        (
            "lanes",
            "have lanes that are no whole number, which the converter may pass over",
            [number for number, way in ways.items() if not way.tags.get("lanes", "1").strip().isdecimal()],
        ),
    ):
        if found and not options.ignores(word):
            statement.warnings.append(
                f"{extract.path.name}: {len(found):,} roads or turns, such as id {found[0]}, {finding}; mend the "
                f"extract, or pass --ignore {word}"
            )


def _unsigned_speeds(ways: dict[int, Way], options: ImportOptions, statement: AssumptionLog) -> dict[str, float]:
    signed: dict[str, list[float]] = {kind: [] for kind in ROAD_CLASSES}
    unsigned = Counter[str]()
    for _, tags in ways.values():
        if kmh := _limit_kmh(tags.get("maxspeed", "")):
            signed[tags["highway"]].append(kmh)
        unsigned[tags["highway"]] += not any(key.startswith("maxspeed") for key in tags)
    speeds = {
        kind: options.unsigned_speed or (statistics.median_low(kmh) if kmh else _USUAL_KMH.get(kind, _OTHER_KMH))
        for kind, kmh in signed.items()
    }
    if unsigned.total():
        listed = ", ".join(f"{kind} {speeds[kind]:.0f}" for kind in ROAD_CLASSES if unsigned[kind])
        basis = "as asked" if options.unsigned_speed else "the median of their class here, or else a usual one"
        text = f"{unsigned.total():,} roads have no speed limit, and get in km/h: {listed}; {basis}."
        statement.assume("Speed", text, "--unsigned-speed")
    return speeds


def _keeps_left(extract: Extract, ways: dict[int, Way], options: ImportOptions, statement: AssumptionLog) -> bool:
    """Roundabouts are drawn in the direction of travel, which is clockwise where traffic keeps left."""
    turning = 0.0
    for nodes, tags in ways.values():
        if tags.get("junction") == "roundabout" and len(nodes) > 2:
            steps = np.diff([complex(*extract.degrees[node]) for node in nodes])
            turning += float(np.sign(np.angle(steps[1:] * steps[:-1].conj()).sum()))
    side = options.drive_on or ("left" if turning < 0 else "right")
    reason = "as asked" if options.drive_on else "going by the roundabouts" if turning else "as in most countries"
    statement.assume("Roads", f"Traffic keeps {side}, {reason}.", "--drive-on")
    return side == "left"
