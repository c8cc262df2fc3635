"""link.csv, as the directed links that cars may use."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Names
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.capacity import capacity_per
from ota_gym.importers.gmns import uses as kinds
from ota_gym.importers.gmns.direction import read_directions
from ota_gym.importers.gmns.folder import Folder, numbers
from ota_gym.importers.gmns.lanes import Supply, count_lanes
from ota_gym.importers.gmns.measures import Stated, read_measure
from ota_gym.importers.gmns.settings import Settings
from ota_gym.importers.gmns.shapes import line_between, parse_shape
from ota_gym.importers.gmns.times_of_day import capacities_by_time, read_link_times, supply_in_period
from ota_gym.importers.source import Links, Timetable, flatten
from ota_gym.importers.statements import Said, capacity_stated_per, check_periods, state_tolls
from ota_gym.importers.units import median, with_units
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import street_name
from ota_gym.tables import NameIndex, Table
from ota_gym.tables.unread import PERIODS, Concern, are_modes, unread_columns
from ota_gym.tables.uses import Uses

_ENDS = ("from_node_id", "to_node_id")
_COLUMNS = {
    "link_id": ("road_link_id", "id"),
    "from_node_id": ("from_node", "from", "a_node", "init_node"),
    "to_node_id": ("to_node", "to", "b_node", "term_node"),
    "length": with_units("length", "length", "link_length", "distance"),
    "free_speed": with_units("speed", "free_speed", "free_flow_speed", "speed", "speed_limit"),
    "free_speed_raw": (),
    "vdf_fftt": with_units("time", "vdf_fftt", "vdf_fftt1", "free_flow_time", "fftt"),
    "capacity": ("lane_capacity", "capacity_per_lane", "lane_cap", "link_capacity", "total_capacity", "daily_capacity"),
    "vdf_cap": ("vdf_cap1",),
    "lanes": ("num_lanes", "number_of_lanes", "n_lanes", "no_lanes", "lane_count", "no_of_lanes", "number_of_"),
    "directed": ("is_directed",),
    "dir_flag": (),
    "geometry_id": (),
    "allowed_uses": ("allowed_use", "allowed_modes", "vdf_allowed_uses1", "allowed_uses_p1"),
    **dict.fromkeys(kinds.TYPE_COLUMNS, ()),
    "toll": ("vdf_toll",),
    "vdf_length_mi": (),
    "vdf_free_speed_mph": (),
}
_LOOKS = {"name": ("street_name", "road_name", "link_name"), "geometry": ("wkt",)}
_CONCERNS = (
    Concern("capacities", r"cap|kapa", "capacity"),
    Concern("lanes", r"lane|\b(lns?|nl)\b|spur|fahrstreifen", "lanes", always=True),
    Concern(
        "uses",
        r"\b(modes?|uses?|allow\w*|access\w*|vclass|tsysset|cars?|auto|drive|motor\w*)\b",
        "allowed_uses",
        True,
        are_modes,
    ),
    Concern(
        "directions", r"(one|two|both) ?way|\b(dir|direct\w*|bidir\w*|undirected|reversible)\b", "directed", always=True
    ),
    Concern(
        "kinds of road",
        r"facil|road ?(type|class)|f ?class|func\w* ?class",
        "facility_type",
        values=lambda cells: any(
            kinds.facility_kind(cell, Uses()) in (kinds.NO_ROAD, kinds.CONNECTOR) for cell in cells
        ),
    ),
    Concern("speeds", r"speed|\b(spd|ffs|v0)\b", "free_speed"),
    Concern("lengths", r"\b(len\w*|dist\w*)\b", "length"),
    Concern("closures", r"\b(closed|closure|status|active|enabled|restrict\w*)\b", must_vary=True),
    PERIODS._replace(column=None),
)
_HARMLESS = (
    r".*name|notes?|geometry|(bike|ped)\w*|parking|\w*width|turn\w*|laneids?|ref\w*|obs\w*|osm\w*|jurisdiction"
    r"|\w*(toll|alpha|beta|plf|phf)\w*"
)


class Network(NamedTuple):
    """`is_named_road` marks the links whose type is that of a real road."""

    links: Links
    is_named_road: Bools
    pace_kind: str
    stated_units: Stated
    time_speed_ratio: float | None
    street_names: Names | None
    lines: dict[int, Floats]
    timetable: Timetable | None


def read_link_table(folder: Folder) -> Table:
    return folder.required("link", _COLUMNS, _ENDS)


def read_links(
    folder: Folder,
    table: Table,
    nodes: list[str],
    xy: Floats,
    settings: Settings,
    uses: Uses,
    readmes: list[Said],
    period: Floats,
) -> Network:
    options, statement, name = folder.options, folder.statement, table.path.name
    index = NameIndex(nodes)
    tail, head = (table.positions(end, index, "node", "add it to the node table, or remove the link") for end in _ENDS)
    facility = kinds.read_facilities(folder, table, settings, uses)
    # A column of types that says nothing is as good as none.
    has_types = (facility.kind != kinds.UNKNOWN).any()
    concerns = [concern for concern in _CONCERNS if concern.column != "facility_type" or not has_types]
    statement.warnings += unread_columns(table, concerns, options.dialect, _HARMLESS)
    stated: Stated = {"time": ("min", "the custom of GMNS tools")}
    length, speed, time = (
        read_measure(folder, table, quantity, settings, stated) for quantity in ("length", "speed", "time")
    )
    in_degrees = flatten(xy)[1]
    needs_shapes = in_degrees and median(length) is None
    names, shapes = _names_and_shapes(folder, table, needs_shapes)
    if needs_shapes and median(along := np.array([_km(shape) for shape in shapes])):
        length, stated["length"] = along, ("km", "the links' geometry, as they have no lengths")
    with np.errstate(all="ignore"):
        ratio = median(length / time / speed)

    said, allowed = kinds.allows_cars(folder, table, uses)
    is_connector = facility.kind == kinds.CONNECTOR
    supply = Supply(
        np.where(said, allowed, facility.kind != kinds.NO_ROAD),
        numbers(table, "lanes"),
        numbers(table, "capacity"),
        speed,
    )
    texts = [Said(table.headings.get("capacity", ""), f"the header of {name}"), *readmes]
    check_periods(table.path, texts, options, statement)
    per = _capacity_per(folder, table, supply, facility.group, supply.is_open & ~is_connector, texts)
    stated_lanes = supply.lanes
    count_lanes(folder, table, supply, uses)
    usual = replace(supply)
    if per == "link":  # Cars keep their lanes' share of it.
        usual.capacity = supply.capacity / np.where(stated_lanes > 0, stated_lanes, np.fmax(supply.lanes, 1))
        supply.capacity = supply.capacity * np.where(stated_lanes > 0, supply.lanes / np.maximum(stated_lanes, 1e-9), 1)
    if timed := read_link_times(folder, table, uses):
        supply = supply_in_period(folder, supply, timed, period)
    if not (supply.lanes > 0).any() and (supply.lanes == 0).any():
        statement.warnings.append(f"no link in {name} has a lane, so 0 was read as not given; fill the lanes in")
        usual.lanes = supply.lanes = np.full(len(table), math.nan)
    _state(folder, table, supply)
    capacity = _capacity(folder, table, supply, per)
    pace_kind = _pace_kind(table, supply.free_speed, folder)
    written = Links(tail, head, length, supply.free_speed if pace_kind == "speed" else time, capacity, is_connector)
    links, rows = _directed(folder, table, written, supply.is_open)
    timetable = None
    if len((capacities := capacities_by_time(folder, table, length, usual, per, timed, uses)).link):
        pace = np.where(written.pace > 0, written.pace, speed) if pace_kind == "speed" else time
        timetable = _timetable(folder, table, written._replace(pace=pace), supply.is_open, names, capacities)
    lines = _lines(folder, [shapes[row] for row in rows], xy[np.column_stack([links.tail, links.head])], in_degrees)
    is_road = facility.kind[rows] == kinds.ROAD
    return Network(links, is_road, pace_kind, stated, ratio, names[rows] if any(names) else None, lines, timetable)


def _directed(
    folder: Folder, table: Table, written: Links, is_open: Bools, kept: Bools | bool = True
) -> tuple[Links, Ints]:
    """The open links that are `kept`, in each direction in which they may be driven, and each one's row."""
    two_way, backwards = read_directions(folder, table, written.tail, written.head, is_open)
    forth = np.flatnonzero(is_open & kept)
    rows = np.append(forth, np.flatnonzero(two_way & kept))
    is_turned = backwards[rows] ^ (np.arange(len(rows)) >= len(forth))
    links = written.take(rows)
    tail, head = np.where(is_turned, (links.head, links.tail), (links.tail, links.head))
    return links._replace(tail=tail, head=head), rows


def _timetable(
    folder: Folder, table: Table, written: Links, is_open: Bools, names: Names, capacities: Changes
) -> Timetable:
    """`is_open` is as in the trips' period, and `capacities` are by row."""
    opens = np.bincount(capacities.link, ~(capacities.share <= 0), len(table)) > 0
    widest = np.full(len(table), math.nan)
    np.fmax.at(widest, capacities.link, np.where(capacities.share > 0, capacities.share, math.nan))
    written = written._replace(capacity=np.where(opens & ~(is_open & (written.capacity > 0)), widest, written.capacity))
    quiet = replace(folder, statement=AssumptionLog())
    parts = _directed(quiet, table, written, is_open), _directed(quiet, table, written, is_open | opens, ~is_open)
    links = Links._make(map(np.append, parts[0][0], parts[1][0]))
    rows = np.append(parts[0][1], parts[1][1])
    forth, back = np.full((2, len(table)), -1)
    _, first = np.unique(rows, return_index=True)
    forth[rows[first]] = first
    second = np.setdiff1d(np.arange(len(rows)), first)
    back[rows[second]] = second
    both = capacities._replace(link=forth[capacities.link]).joined(capacities._replace(link=back[capacities.link]))
    return Timetable(links, names[rows] if any(names) else None, both.take(np.flatnonzero(both.link >= 0)))


def _pace_kind(table: Table, speed: Floats, folder: Folder) -> str:
    if folder.options.time_unit is None and ((speed > 0).any() or "vdf_fftt" not in table):
        return "speed"
    if "vdf_fftt" not in table:
        raise InputError(f"{table.path}: --time-unit needs a column free_flow_time; for speeds give --speed-unit")
    return "time"


def _capacity_per(folder: Folder, table: Table, supply: Supply, group: Ints, is_road: Bools, texts: list[Said]) -> str:
    """DTALite's `VDF_cap` is that of the whole link."""
    whole, stated = numbers(table, "vdf_cap"), capacity_stated_per(texts)
    if not (supply.capacity > 0).any() and (whole > 0).any():
        supply.capacity, stated = whole, ("link", f"the column {table.headings['vdf_cap']}")
    elif stated is None and (wide := (supply.lanes > 1) & (whole > 0) & (supply.capacity > 0)).any():
        for per, lanes in (("lane", supply.lanes[wide]), ("link", 1)):
            if np.isclose(whole[wide], supply.capacity[wide] * lanes, rtol=0.01).mean() > 0.9:
                stated = per, f"the column {table.headings['vdf_cap']}"
    # Without types, roads of one speed are taken to be of one kind.
    kind = group if group.any() else np.unique(np.nan_to_num(supply.free_speed, nan=-1), return_inverse=True)[1]
    columns = supply.capacity[is_road], supply.lanes[is_road], kind[is_road]
    return capacity_per(table.path, *columns, stated, "lane", folder.options, folder.statement)


def _capacity(folder: Folder, table: Table, supply: Supply, per: str) -> Floats:
    options, capacity, lanes = folder.options, supply.capacity, supply.lanes
    total = capacity * (np.where(lanes > 0, lanes, 1) if per == "lane" else 1)
    if (counted := np.isnan(capacity) & (lanes > 0) & supply.is_open).any():
        text = f"{counted.sum():,} links without a capacity get {options.lane_capacity:,.0f} veh/h for each lane."
        folder.statement.assume("Capacity", text, "--lane-capacity")
        total[counted] = lanes[counted] * options.lane_capacity / options.capacity_scale
    if per == "lane" and (single := np.isnan(lanes) & (capacity > 0) & supply.is_open).any():
        folder.statement.assume(
            "Capacity", f"{single.sum():,} links do not give their lanes, and get one.", "--column lanes=NAME"
        )
    # That closes a road, and on a connector it stands for "not given".
    return np.where(lanes == 0, 0.0, total)


def _state(folder: Folder, table: Table, supply: Supply) -> None:
    if not supply.is_open.any():
        raise InputError(f"{table.path}: no link is open to cars; name the uses or types that are with --car-use")
    if closed := int((~supply.is_open).sum()):
        text = f"Links that are closed to cars are left out ({closed:,} of them)."
        folder.statement.assume("Links", text, f"allowed_uses in {table.path.name}, --car-use, --other-use")
    state_tolls(table.path, numbers(table, "toll", signed=True), folder.statement)


def _names_and_shapes(folder: Folder, table: Table, needs_shapes: bool) -> tuple[Names, list[list[Floats]]]:
    """By row. They are read apart, since a fault in what is only drawn should not stop an import."""
    names = np.full(len(table), "")
    shapes: list[list[Floats]] = [[] for _ in range(len(table))]
    try:
        own = folder.required("link", _COLUMNS | _LOOKS, _ENDS)
        rows = np.searchsorted(own.lines, table.lines)  # A row with only a name is none of `table`.
        names = np.array([street_name(name) for name in own.texts("name")[rows]])
        if "geometry" in own:
            shapes = own.convert("geometry", parse_shape, object)[rows].tolist()
        keys = ("geometry_id", "geometry")
        if "geometry_id" in table and (
            shared := folder.optional("geometry|link_geometry", dict.fromkeys(keys, ()), keys)
        ):
            by_id = dict(zip(shared.ids("geometry_id"), shared.convert("geometry", parse_shape, object), strict=True))
            shapes = [shape or by_id.get(key, []) for shape, key in zip(shapes, table.ids("geometry_id"), strict=True)]
    except InputError as error:
        if needs_shapes:
            raise
        folder.statement.assume("Links", f"Some names or shapes are not kept: {error}.", table.path.name)
    return names, shapes


def _km(shape: list[Floats]) -> float:
    lines = [flatten(line, as_degrees=True)[0] for line in shape]
    return sum(float(np.hypot(*np.diff(line, axis=0).T).sum()) for line in lines) or math.nan


def _lines(folder: Folder, shapes: list[list[Floats]], ends: Floats, in_degrees: bool) -> dict[int, Floats]:
    """As `Source.lines`. `ends` is [link, tail or head, axis]."""
    squeeze = np.array([math.cos(math.radians(np.nanmedian(ends[..., 1]))) if in_degrees else 1, 1])
    lines = {
        link: line_between(np.concatenate(shapes[link]) * squeeze, ends[link] * squeeze)
        for link in np.flatnonzero(np.isfinite(ends).all(axis=(1, 2))).tolist()
        if sum(map(len, shapes[link])) > 2
    }
    if astray := sum(line is None for line in lines.values()):
        text = f"{astray:,} links are drawn straight, since their geometry does not run between their nodes."
        folder.statement.assume("Links", text, "geometry")
    return {link: line for link, line in lines.items() if line is not None}
