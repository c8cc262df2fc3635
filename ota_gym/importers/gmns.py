"""The General Modeling Network Specification, and its common dialects."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.graphs import largest_component
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import (
    TABLE_SUFFIX,
    Links,
    Source,
    check_node_count,
    find_file,
    find_files,
    read_trip_table,
    state_centroids,
)
from ota_gym.importers.units import UNITS, unit_named
from ota_gym.tables import NameIndex, Table, read_table, tidy

_NODE_COLUMNS = {
    "node_id": ("node", "id"),
    "x_coord": ("x", "lon", "longitude"),
    "y_coord": ("y", "lat", "latitude"),
    "zone_id": ("zone", "taz"),
    "node_type": (),
}
_LINK_COLUMNS = {
    "from_node_id": ("from_node", "from"),
    "to_node_id": ("to_node", "to"),
    "length": (),
    "free_speed": ("free_flow_speed", "speed", "speed_limit"),
    "vdf_fftt": ("vdf_fftt1", "free_flow_time", "fftt"),
    "capacity": ("lane_capacity",),
    "lanes": (),
    "directed": (),
    "dir_flag": (),
    "allowed_uses": ("allowed_use",),
    "facility_type": ("link_type_name", "link_type"),
    "vdf_length_mi": (),
    "vdf_free_speed_mph": (),
}
_CONFIG_COLUMNS = {"dataset_name": (), "long_length": (), "speed": ()}
_NOT_CARS = {
    "walk",
    "w",
    "ped",
    "pedestrian",
    "foot",
    "bike",
    "b",
    "bicycle",
    "bus",
    "transit",
    "rail",
    "truck",
    "none",
}
_NOT_ROADS = r"foot|sidewalk|crosswalk|pedestrian|cycle|bike|^path$|^steps$|rail"
_MOST_FOR_A_LANE_VEH_H = 2600


def read_gmns(folder: Path, options: ImportOptions, statement: AssumptionLog) -> Source:
    folder = folder.parent if folder.is_file() else folder
    node_table = _read(folder, "node", _NODE_COLUMNS, ["node_id"], options)
    link_table = _read(folder, "link", _LINK_COLUMNS, ["from_node_id", "to_node_id"], options)
    trips_path = options.trips or find_file(
        folder,
        [rf"demand{TABLE_SUFFIX}", rf"(od|trips|.*demand.*){TABLE_SUFFIX}"],
        "demand.csv",
        "name the trip table with --trips FILE",
    )
    trips = read_trip_table(trips_path, options.dialect, statement)
    nodes = _node_ids(node_table)
    pace_kind = _pace_kind(link_table, options)
    links = _links(link_table, nodes, pace_kind, options, statement)
    zone_nodes = _zone_nodes(node_table, nodes, trips.zones, statement)
    config = _config(folder, options)
    xy = np.full((len(nodes), 2), math.nan)
    if options.coordinates:
        xy = np.column_stack([_optional(node_table, axis, signed=True) for axis in ("x_coord", "y_coord")])
    return Source(
        name=config.get("dataset_name") or folder.resolve().name,
        links_path=link_table.path,
        nodes=nodes,
        xy=xy,
        centroid=_centroids(node_table, links, zone_nodes, options, statement),
        links=links,
        pace_kind=pace_kind,
        zone_nodes=zone_nodes,
        trips=trips,
        stated_units=_stated_units(link_table, config),
    )


def _read(folder: Path, stem: str, columns: dict, required: list[str], options: ImportOptions) -> Table:
    remedy = "give a folder with one node, link and demand table, or for TNTP files use ota import tntp"
    path = find_file(folder, [rf"{stem}s?{TABLE_SUFFIX}"], f"{stem}.csv", remedy)
    return read_table(path, columns, required, options.dialect)


def _optional(table: Table, name: str, signed: bool = False) -> Floats:
    if name not in table:
        return np.full(len(table), math.nan)
    return (table.numbers if signed else table.amounts)(name, blank=math.nan, infinite=not signed)


def _matches(table: Table, name: str, pattern: str) -> Bools:
    if name not in table:
        return np.zeros(len(table), dtype=bool)
    return table.convert(name, lambda cell: bool(re.search(pattern, tidy(cell), re.IGNORECASE)), bool)


def _node_ids(table: Table) -> list[str]:
    check_node_count(table.path, len(table))
    numbers: dict[str, int] = {}
    repeated = table.numbered("node_id", numbers) != np.arange(len(table))
    table.refuse("node_id", repeated, "is there twice; keep one")
    return list(numbers)


def _pace_kind(table: Table, options: ImportOptions) -> str:
    has_speeds = (_optional(table, "free_speed") > 0).any()
    if options.time_unit is None and (has_speeds or "vdf_fftt" not in table):
        return "speed"
    if "vdf_fftt" not in table:
        raise InputError(f"{table.path}: --time-unit needs a column free_flow_time; for speeds give --speed-unit")
    return "time"


def _links(table: Table, nodes: list[str], pace_kind: str, options: ImportOptions, statement: AssumptionLog) -> Links:
    index = NameIndex(nodes)
    tail, head = (
        table.positions(end, index, "node", "add it to the node table, or remove the link")
        for end in ("from_node_id", "to_node_id")
    )
    connector = _matches(table, "facility_type", "connector|centroid")
    for_cars = ~_matches(table, "facility_type", _NOT_ROADS)
    if "allowed_uses" in table:
        said = table.convert("allowed_uses", lambda cell: bool(cell.strip()), bool)
        for_cars = np.where(said, table.convert("allowed_uses", _allows_cars, bool), for_cars)
    if not for_cars.all():
        text = f"Links that are closed to cars are left out ({(~for_cars).sum():,} of them)."
        statement.assume("Links", text, f"allowed_uses in {table.path.name}")
    pace = _optional(table, "free_speed" if pace_kind == "speed" else "vdf_fftt")
    links = Links(tail, head, _optional(table, "length"), pace, _capacity(table, options, statement), connector)
    two_way = _two_way(table) & for_cars
    if "directed" not in table or two_way.any() or _matches(table, "directed", "^$").any():
        text = f"{two_way.sum():,} links are marked as undirected and run both ways; all others run one way."
        statement.assume("Links", text, f"directed in {table.path.name}")
    back = links._replace(tail=head, head=tail).take(two_way)
    return Links._make(np.concatenate(both) for both in zip(links.take(for_cars), back, strict=True))


def _allows_cars(cell: str) -> bool:
    return not set(re.findall(r"[a-z0-9]+", cell.lower())) <= _NOT_CARS


def _two_way(table: Table) -> Bools:
    """`directed` decides. Files older than that column mark a two-way link with `dir_flag` 0."""
    flagged = _matches(table, "dir_flag", r"^0([.,]0+)?$")
    if "directed" not in table:
        return flagged
    yes = _matches(table, "directed", r"^(1([.,]0+)?|true|t|yes|y|wahr|vrai)$")
    no = _matches(table, "directed", r"^(0([.,]0+)?|false|f|no|n|falsch|faux)$")
    blank = _matches(table, "directed", "^(null|nan|na)?$")
    table.refuse("directed", ~(yes | no | blank), "is neither true nor false; write one of them")
    return no | (blank & flagged)


def _capacity(table: Table, options: ImportOptions, statement: AssumptionLog) -> Floats:
    capacity, lanes = _optional(table, "capacity"), _optional(table, "lanes")
    wide = capacity[(lanes > 1) & (capacity > 0)]
    too_much = len(wide) > 0 and np.median(wide) * options.capacity_scale > _MOST_FOR_A_LANE_VEH_H
    per = options.capacity_per or ("link" if too_much else "lane")
    reason = {"lane": "as GMNS defines it", "link": "since it is too high for one lane"}[per]
    statement.assume(
        "Capacity", f"Capacity is by {per}, {'as asked' if options.capacity_per else reason}.", "--capacity-per"
    )
    total = capacity * (np.where(lanes > 0, lanes, 1) if per == "lane" else 1)
    if (counted := np.isnan(capacity) & (lanes > 0)).any():
        text = f"{counted.sum():,} links without a capacity get {options.lane_capacity:,.0f} veh/h for each lane."
        statement.assume("Capacity", text, "--lane-capacity")
        total[counted] = lanes[counted] * options.lane_capacity / options.capacity_scale
    return np.where((lanes == 0) & ~(capacity > 0), 0.0, total)


def _zone_nodes(table: Table, nodes: list[str], used: list[str], statement: AssumptionLog) -> dict[str, list[int]]:
    members: dict[str, list[int]] = defaultdict(list)
    for node, zone in enumerate(table.ids("zone_id") if "zone_id" in table else ()):
        members[zone].append(node)
    # 0 often stands for "none", but zones may also count from 0.
    sizes = [len(found) for zone, found in members.items() if zone not in ("", "0")]
    zero_is_a_zone = "0" in used and len(members["0"]) <= max(sizes, default=1)
    none = {"", "-1", "NULL", "NA", "nan"} | (set() if zero_is_a_zone else {"0"})
    zones = {zone: found for zone, found in members.items() if zone not in none and found}
    position = {node: number for number, node in enumerate(nodes)}
    # Where zone_id says which zone each node lies in, a zone's own node goes by the zone's number.
    namesakes = {zone: [position[zone]] for zone, found in zones.items() if position.get(zone) in found}
    if len(namesakes) >= 0.9 * len(zones):
        zones |= namesakes
    if by_node := {zone: [position[zone]] for zone in used if zone not in zones and zone in position}:
        text = f"{len(by_node):,} zones of the trip table match no zone_id, and lie at the node with that node_id."
        statement.assume("Zones", text, f"zone_id in {table.path.name}")
    return zones | by_node


def _centroids(
    table: Table, links: Links, zone_nodes: dict[str, list[int]], options: ImportOptions, statement: AssumptionLog
) -> Bools:
    marked = _matches(table, "node_type", "centroid")
    alone = np.zeros(len(table), dtype=bool)
    alone[[found[0] for found in zone_nodes.values() if len(found) == 1]] = True
    if options.centroids is not None:
        centroid, reason = (alone | marked) & options.centroids, "as asked"
    elif marked.any():
        centroid, reason = marked, "going by node_type"
    elif _stand_apart(alone, links):
        centroid, reason = alone, "since the zones' nodes stand apart from the roads"
    else:
        centroid, reason = marked, "since the zones' nodes are part of the roads"
    return state_centroids(centroid, reason, statement)


def _stand_apart(zone: Bools, links: Links) -> bool:
    """Whether the zones' nodes are hardly ever neighbours, and the network holds together without them."""
    at_zone = zone[links.tail] | zone[links.head]
    if at_zone.all() or (zone[links.tail] & zone[links.head]).sum() >= 0.1 * at_zone.sum():
        return False
    before = largest_component(len(zone), links.tail, links.head, strong=True) & ~zone
    after = largest_component(len(zone), links.tail[~at_zone], links.head[~at_zone], strong=False)
    return bool((before & after).sum() >= 0.98 * before.sum() and after.sum() > zone.sum())


def _config(folder: Path, options: ImportOptions) -> dict[str, str]:
    for path in find_files(folder, rf"config{TABLE_SUFFIX}")[:1]:
        for needed in ("long_length", "speed", "dataset_name"):
            try:
                table = read_table(path, _CONFIG_COLUMNS, [needed], options.dialect)
            except InputError:
                continue  # Other tools keep other things under this name, and the units can be inferred.
            return {name: tidy(table.cell(name, 0)) for name in table.columns}
    return {}


def _stated_units(table: Table, config: dict[str, str]) -> dict[str, tuple[str, str]]:
    """From a heading like `length (m)`, from a twin column in miles, or from config.csv."""
    stated = {"time": ("min", "the custom of GMNS tools")}
    for quantity, name, twin, twin_unit, key in (
        ("length", "length", "vdf_length_mi", "mi", "long_length"),
        ("speed", "free_speed", "vdf_free_speed_mph", "mph", "speed"),
    ):
        if unit := unit_named(quantity, config.get(key, "")):
            stated[quantity] = (unit, "config.csv")
        values, twins = _optional(table, name), _optional(table, twin)
        if (both := (values > 0) & (twins > 0) & np.isfinite(values + twins)).any():
            size = np.median(twins[both] / values[both]) * UNITS[quantity][twin_unit]
            for unit in (unit for unit, own in UNITS[quantity].items() if abs(size / own - 1) < 0.02):
                stated[quantity] = (unit, f"the column {twin}")
        bracket = re.search(r"[(\[](.*)[)\]]", table.headings.get(name, ""))
        if bracket and (unit := unit_named(quantity, bracket[1])):
            stated[quantity] = (unit, f"the header of {table.path.name}")
    return stated
