"""A table with a row for each trip, or for each pair of places."""

import math

import numpy as np

from ota_gym.arrays import Floats, Names
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import terms, times
from ota_gym.importers.demand.counts import read_volume, trip_columns
from ota_gym.importers.demand.parts import Part
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import NODE_PREFIX, Trips
from ota_gym.streets.positions import ENDS, POSITION_COLUMNS, read_degrees, required_places
from ota_gym.streets.travellers import numbered_names
from ota_gym.tables import Table, tidy
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import as_id, is_missing
from ota_gym.tables.table import Column, TableFile, has_columns, table_in
from ota_gym.tables.text import confirm_guess
from ota_gym.tables.unread import (
    CASES,
    MODE_HEADINGS,
    MODES,
    PERIODS,
    WEIGHTS,
    Concern,
    are_times,
    as_argument,
    unread_columns,
)

_SIDES = {"origin": ("o", "orig", "origin", "from"), "destination": ("d", "dest", "destination", "to")}
_COMMUTE = {
    "origin": (
        *("home_zone", "home_taz", "residence", "area_of_residence", "area_of_usual_residence", "place_of_residence"),
        *("middle_layer_super_output_areas_code", "output_areas_code", "sa2_code_usual_residence_address", "h_geocode"),
    ),
    "destination": (
        *("work_zone", "work_taz", "workplace", "area_of_workplace", "place_of_work"),
        *("msoa_of_workplace_code", "oa_of_workplace_code", "sa2_code_workplace_address", "w_geocode"),
    ),
}
COLUMNS: dict[str, tuple[str, ...]] = {
    **{
        end: (
            *(f"{side}_{kind}" for kind in ("zone_id", "taz", "zone", "taz_id", "edge", "id") for side in sides),
            *sides,
            *(f"{side}_{kind}" for kind in ("node_id", "node") for side in sides),
            end[:10],
            *_COMMUTE[end],
        )
        for end, sides in _SIDES.items()
    },
    **POSITION_COLUMNS,
    "volume": ("vehicles", "total", "trips", "demand", "flow", "count", "cars", "vol", "od_volume", "num_trips"),
    "rate": ("q",),
    "traveller": (
        *("traveler", "traveller_id", "traveler_id", "id", "name", "person", "person_id", "trip_id", "agent_id"),
        *("vehicle_id", "employee", "employee_id", "staff_id"),
    ),
    "mode": MODE_HEADINGS,
    "period": ("time_period", "demand_period", "time_of_day", "tod", "period_id", "time_perio", "demand_per"),
    **times.COLUMNS,
    **terms.COLUMNS,
}
_CONCERNS = (
    *terms.CONCERNS,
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
    split, unread = trip_columns(table, options, statement)
    if split:
        # The first stands in as the volume, so that the rows are not taken for single trips.
        more = {"volume": (next(iter(split)),)} | {f"trips {at}": (heading,) for at, heading in enumerate(split)}
        table = table_in(file, {**COLUMNS, **more}, required, options.dialect)
    optional = "mode", "period", *terms.COLUMNS
    table = table.without(*(name for name in optional if options.ignores(table.headings.get(name, "?"))))
    trips = _ends(table)._replace(files=(table.path,), lines=np.column_stack([np.zeros_like(table.lines), table.lines]))
    trips = trips._replace(**terms.read_terms(table, options, statement))
    # The dates of hard limits must not move the wanted times to another day.
    window, leaves = times.read_windows(table.without(*terms.COLUMNS), options, statement) or (None, None)
    period = _labels(table, "period")
    if "period" in table and (spans := times.windows_as_periods(table, options)) is not None:
        period = Column([""] * len(period.cells), period.codes)
        window, leaves = (spans, np.ones(len(table), dtype=bool)) if window is None else (window, leaves)
    if window is not None:
        is_dated = any(map(table.has_dates, times.COLUMNS))
        trips = trips._replace(window=window, leaves=leaves, names=_names(table, window), is_dated=is_dated)
    elif "volume" not in table or "traveller" in table:
        times.refuse_unread(table, terms.LIMITS, options)
    concerns = [
        c
        for c in _CONCERNS
        if not (c.column == "departure" and window is not None) and not (c.column == "volume" and split)
    ]
    named = list(unread_columns(table, concerns, options.dialect, _HARMLESS))
    statement.warnings += named + [
        f"{table.path.name}: the column {heading[:60]!r} looks as if it gives more trips, and was not used; "
        f"name all that count with --matrix, or pass --ignore {as_argument(heading)}"
        for heading in unread
        if not any(repr(heading[:60]) in message for message in named)
    ]
    parts = []
    for at, (own_mode, own_period, is_asked) in enumerate(split.values() or [("", "", False)]):
        volume = read_volume(table, f"trips {at}" if split else "volume", window, options, statement)
        own = Part.of(trips._replace(volume=volume), own_mode, own_period, is_asked)
        parts.append(
            own._replace(
                mode=own.mode if own_mode else _labels(table, "mode"), period=own.period if own_period else period
            )
        )
    return parts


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
    if "traveller" not in table:
        return numbers if (window[:, 0] == window[:, 1]).all() else None
    given = table.convert("traveller", tidy, object).astype(np.str_)
    if table.encoding_guessed:
        confirm_guess(table.path, given.tolist(), "--encoding")
    return np.where(given == "", numbers, given)


def _labels(table: Table, name: str) -> Column:
    cells, codes = table.columns.get(name) or ([""], np.zeros(len(table), dtype=np.intc))
    return Column(["" if is_missing(cell) else as_id(cell) for cell in cells], codes)
