"""A table with a row for each trip, or for each pair of places."""

import math
import re

import numpy as np

from ota_gym.arrays import Floats, Names
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import times
from ota_gym.importers.demand.parts import Part, choose_matrices, labels_in
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import NODE_PREFIX, Trips, zero_for_blank
from ota_gym.scenario.demand import count_columns
from ota_gym.streets.positions import ENDS, POSITION_COLUMNS, read_degrees, required_places
from ota_gym.streets.table import TRAVELLER_HEADINGS, name_each_row
from ota_gym.streets.travellers import numbered_names
from ota_gym.tables import Table, tidy
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import as_id, is_missing
from ota_gym.tables.table import Column, TableFile, has_columns, table_in
from ota_gym.tables.unread import CASES, MODE_HEADINGS, MODES, PERIODS, WEIGHTS, Concern, are_times, unread_columns

_SIDES = {"origin": ("o", "orig", "origin", "from"), "destination": ("d", "dest", "destination", "to")}
COLUMNS: dict[str, tuple[str, ...]] = {
    **{
        end: (
            *(f"{side}_{kind}" for kind in ("zone_id", "taz", "zone", "taz_id", "edge", "id") for side in sides),
            *sides,
            *(f"{side}_{kind}" for kind in ("node_id", "node") for side in sides),
            end[:10],
        )
        for end, sides in _SIDES.items()
    },
    **POSITION_COLUMNS,
    "volume": ("total", "trips", "vehicles", "demand", "flow", "count", "cars", "vol", "od_volume", "num_trips"),
    "rate": ("q",),
    "traveller": TRAVELLER_HEADINGS,
    "mode": MODE_HEADINGS,
    "period": ("time_period", "demand_period", "time_of_day", "tod", "period_id", "time_perio", "demand_per"),
    **times.COLUMNS,
}
_CONCERNS = (
    MODES,
    PERIODS,
    Concern(
        "times", r"\b(dep(art\w*)?|arr(iv\w*)?|start|begin|abfahrt|ankunft)\b|^time$", "departure", values=are_times
    ),
    Concern(
        "more trips",
        r"\b(vol\w*|trips|demand|flows?|veh\w*|cars|trucks?|hov\d?|sov|autos?|persons|people)\b",
        "volume",
        always=True,
    ),
    CASES,
    WEIGHTS,
)
_HARMLESS = (
    r".*(name|geometry|nodeid|nodeseq\w*|linkseq\w*)|bcompletetrip|bgenerated|(trip)?purpose|traveltime\w*|veh\w*id"
)


def is_trip_table(file: TableFile, options: ImportOptions) -> bool:
    return has_columns(file, COLUMNS, required_places(file, COLUMNS, options.dialect), options.dialect)


def read_table_parts(file: TableFile, options: ImportOptions, statement: AssumptionLog) -> list[Part]:
    """One, or one for each column of trips."""
    required = required_places(file, COLUMNS, options.dialect)
    table = table_in(file, COLUMNS, required, options.dialect)
    split = _trip_columns(table, options)
    if split:
        # The first stands in as the volume, so that the rows are not taken for single trips.
        more = {"volume": (next(iter(split)),)} | {f"trips {heading}": (heading,) for heading in split}
        table = table_in(file, {**COLUMNS, **more}, required, options.dialect)
    trips = _ends(table)._replace(files=(table.path,), lines=np.column_stack([np.zeros_like(table.lines), table.lines]))
    window, leaves = times.read_windows(table, options, statement) or (None, None)
    period = _labels(table, "period")
    if "period" in table and (spans := times.windows_as_periods(table, options)) is not None:
        period = Column([""] * len(period.cells), period.codes)
        window, leaves = (spans, np.ones(len(table), dtype=bool)) if window is None else (window, leaves)
    if window is not None:
        is_dated = any(map(table.has_dates, times.COLUMNS))
        trips = trips._replace(window=window, leaves=leaves, names=_names(table, window), is_dated=is_dated)
    concerns = [
        c
        for c in _CONCERNS
        if not (c.column == "departure" and window is not None) and not (c.column == "volume" and split)
    ]
    statement.warnings += unread_columns(table, concerns, options.dialect, _HARMLESS)
    parts = []
    for heading, (own_mode, own_period, is_asked) in (split or {"": ("", "", False)}).items():
        volume = _volume(table, f"trips {heading}" if split else "volume", window, options, statement)
        own = Part.of(trips._replace(volume=volume), own_mode, own_period, is_asked)
        parts.append(
            own._replace(
                mode=own.mode if own_mode else _labels(table, "mode"), period=own.period if own_period else period
            )
        )
    return parts


def _trip_columns(table: Table, options: ImportOptions) -> dict[str, tuple[str, str, bool]]:
    """Where trips stand in a column for each mode or period, those to read."""
    others = [heading for heading in count_columns(table) if not options.ignores(heading)]
    asked = {heading_key(name) for name in options.listed("matrix")}
    candidates = [*others, *([table.headings["volume"]] if "volume" in table else [])]
    if asked & set(map(heading_key, candidates)):
        return choose_matrices(table.path, candidates, "columns", options)
    labelled = [heading for heading in candidates if labels_in(heading, options.uses)[2]]
    if len(labelled) > 1 and ("volume" not in table or table.headings["volume"] in labelled):
        return choose_matrices(table.path, labelled, "columns of trips", options)
    return {}


def _ends(table: Table) -> Trips:
    zones: list[str] = []
    ends, degrees = [], []
    for end in ENDS:
        if f"{end}_lon" in table:
            names, codes, points = [""] * len(table), np.arange(len(table), dtype=np.intc), read_degrees(table, end)
        else:
            table.refuse(end, ~table.filled(end), "is no id; fill it in")
            prefix = NODE_PREFIX * ("node" in heading_key(table.headings[end]))
            # SUMO's ids stay as they are, and others are matched as numbers later.
            cells, codes = table.columns[end]
            names = [prefix + as_id(cell) if prefix else tidy(cell) for cell in cells]
            points = np.full((len(names), 2), math.nan)
        ends.append(codes.astype(np.int64) + len(zones))
        zones += names
        degrees.append(points)
    return Trips(zones, ends[0], ends[1], np.ones(len(table)), degrees=np.concatenate(degrees) if "" in zones else None)


def _names(table: Table, window: Floats) -> Names | None:
    """A row for one moment is a traveller, who goes by the row's number if there is no name."""
    numbers = numbered_names(len(table))
    if "traveller" in table:
        return np.where((given := name_each_row(table)) == "", numbers, given)
    return numbers if (window[:, 0] == window[:, 1]).all() else None


def _labels(table: Table, name: str) -> Column:
    cells, codes = table.columns.get(name) or ([""], np.zeros(len(table), dtype=np.intc))
    return Column(["" if is_missing(cell) else as_id(cell) for cell in cells], codes)


def _volume(table: Table, name: str, window: Floats | None, options: ImportOptions, statement: AssumptionLog) -> Floats:
    path, hours = table.path, math.nan if window is None else np.diff(window)[:, 0] / 3600
    if times.is_uxsim(table) and ("rate" in table or heading_key(table.headings.get(name, "")) == "flow"):
        rate = "rate" if "rate" in table else name
        text = f"{path.name} is in UXsim's form: {table.headings[rate]} is in vehicles a second."
        statement.assume("Trip table", text, "--column volume=NAME")
        stated = table.amounts(name, blank=0.0) if name in table and name != rate else np.zeros(len(table))
        return np.where(stated > 0, stated, table.amounts(rate, blank=0.0) * hours * 3600)
    if name not in table:
        return _one_each(table, options, statement)
    # A table of travellers leaves the count blank for one.
    is_single = window is not None and "traveller" in table
    volume = zero_for_blank(path, table.amounts(name, blank=1.0 if is_single else math.nan), statement)
    table.refuse(name, volume > 1e12, "is too many for any city; give a count of vehicles")
    heading, marks = (
        table.headings[name],
        table.convert(name, lambda cell: bool(cell.strip()) and is_missing(cell), bool),
    )
    if marks.any() and not options.ignores(heading):
        statement.warnings.append(
            f"{path.name}: {marks.sum():,} values of {heading} are marked as unknown, such as on line "
            f"{table.lines[marks.argmax()]}, and count as blank; fill them in, or pass --ignore {heading}"
        )
    if re.search(r"(?i)/ ?h|per h|vph", heading) and np.all(hours > 0):
        statement.assume("Trip table", f"{heading} in {path.name} is multiplied by each row's hours.", "--trips")
        return volume * hours
    if re.search(r"(?i)/ ?[hd]|per [hd]|vp[hd]|daily|24 ?h|person|thousand|000", heading) and options.demand_scale == 1:
        statement.warnings.append(
            f"{path.name}: {heading!r} is read as the vehicles of the whole period; convert it with --demand-scale"
        )
    return volume


def _one_each(table: Table, options: ImportOptions, statement: AssumptionLog) -> Floats:
    others = [*count_columns(table), *([table.headings["rate"]] if "rate" in table else [])]
    others = [heading for heading in others if not options.ignores(heading)]
    if others:
        message = (
            f"there is no column volume; if {others[0]!r} holds the trips, pass --column "
            f"volume={others[0]}, and if each row is one trip, --ignore {others[0]}"
        )
        if "traveller" not in table:
            raise InputError(f"{table.path}: {message}")
        statement.warnings.append(f"{table.path.name}: {message}")
    statement.assume("Trip table", f"{table.path.name} has no volumes, so each row is one trip.", "--trips")
    return np.ones(len(table))
