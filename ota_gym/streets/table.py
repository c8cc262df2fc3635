"""A user's table of travellers."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Names
from ota_gym.errors import InputError, ScenarioWarning
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.scenario.demand import TIME_COLUMNS, count_columns
from ota_gym.streets.geography import Snapper
from ota_gym.streets.network import Streets
from ota_gym.streets.positions import (
    ENDS,
    LINES_NAMED,
    POSITION_COLUMNS,
    TooFar,
    describe_far,
    far_rows,
    read_degrees,
    required_places,
    snap,
)
from ota_gym.streets.travellers import Travellers
from ota_gym.tables import Dialect, NameIndex, Table, suggestion, tidy
from ota_gym.tables.names import is_missing
from ota_gym.tables.table import open_table, table_in
from ota_gym.tables.text import confirm_guess
from ota_gym.tables.times import next_day_seconds
from ota_gym.tables.unread import CASES, MODE_HEADINGS, MODES, WEIGHTS, unread_columns
from ota_gym.tables.uses import OTHER, Uses

TRAVELLER_HEADINGS = (
    *("traveler", "traveller_id", "traveler_id", "id", "name", "person", "person_id", "trip_id", "agent_id"),
    "vehicle_id",
)
_COLUMNS = {
    "traveller": TRAVELLER_HEADINGS,
    "origin": ("from", "o_zone_id", "origin_zone", "from_edge"),
    "destination": ("to", "d_zone_id", "destination_zone", "to_edge"),
    **POSITION_COLUMNS,
    "arrival": TIME_COLUMNS["arrival"],
    "vehicles": ("volume", "trips", "count", "cars"),
    "mode": MODE_HEADINGS,
}


def read_travellers(
    path: PathLike,
    streets: Streets,
    dialect: Dialect | None = None,
    *,
    snap_metres: float | None = None,
    too_far: list[TooFar] | None = None,
) -> Travellers:
    """Read `traveller,origin,destination,arrival,vehicles` from CSV or xlsx. The middle three are required.

    A place may also be a longitude and a latitude, as in `origin_lon,origin_lat`. Rows that are more than `snap_metres`
    from every place are left out with a warning, and added to `too_far`. So are those whose `mode` is not by road.
    A row without a name is named by its number, from 1. Rows of 0 vehicles hold nobody, and are passed over.
    """
    index, dialect = NameIndex(streets.places.tolist()), dialect or Dialect()
    file = open_table(Path(path), dialect, index.names)
    table = table_in(file, _COLUMNS, [*required_places(file, _COLUMNS, dialect), "arrival"], dialect)
    snapper = Snapper(streets.geography, snap_metres, path) if any(f"{end}_lon" in table for end in ENDS) else None
    ends, metres = np.zeros((2, len(table)), dtype=np.int64), np.zeros((2, len(table)))
    for side, end in enumerate(ENDS):
        if snapper and f"{end}_lon" in table:
            ends[side], metres[side] = snap(snapper, read_degrees(table, end), end, path)
        else:
            ends[side] = _places(table, end, index, "edge or zone" if streets.has_edges else "zone")
    arrival = table.times("arrival")
    table.refuse("arrival", np.isnan(arrival), "is no time; write it like 08:30")
    table.refuse("arrival", arrival >= 2 * SECONDS_PER_DAY, "is more than a day after midnight; write it like 08:30")
    travellers = Travellers.of(ends[0], ends[1], arrival, _vehicles(table, dialect))
    travellers = travellers.named(name_each_row(table) if "traveller" in table else None)
    travellers = dataclasses.replace(travellers, line=table.lines.astype(np.int64), source=str(path))
    for message in unread_columns(table, (MODES, CASES, WEIGHTS), dialect):
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    kept = (travellers.vehicles > 0) & _goes_by_road(table, dialect)
    if snapper and (is_far := kept & (ends < 0).any(axis=0)).any():
        far = travellers.take(is_far)
        rows = far_rows(table.path.name, far.line, far.names.tolist(), far.vehicles, metres[:, is_far])
        reason = describe_far(rows, snapper.limit_metres)
        if is_far.sum() == kept.sum():
            raise InputError(
                f"{path}: nobody can be planned for: {reason}; check the area and the columns, or raise --snap-metres"
            )
        warnings.warn(
            f"{len(rows):,} rows are left out, as {reason}; mend them, or raise --snap-metres",
            ScenarioWarning,
            stacklevel=2,
        )
        if too_far is not None:
            too_far += rows
        kept &= ~is_far
    travellers = travellers.take(kept)
    if table.has_dates("arrival"):
        return travellers
    return dataclasses.replace(
        travellers, arrival_seconds=arrival[kept] + next_day_seconds(arrival[kept], arrival[kept])
    )


def name_each_row(table: Table) -> Names:
    names = table.convert("traveller", tidy, object).astype(np.str_)
    if table.encoding_guessed:
        confirm_guess(table.path, names.tolist(), "--encoding")
    return names


def _goes_by_road(table: Table, dialect: Dialect) -> Bools:
    def by_road(cell: str) -> bool:
        if not is_missing(cell) and Uses().kind(cell) is None:
            raise ValueError(f"is no mode that we know; write car or walk, or pass --ignore {table.headings['mode']}")
        return is_missing(cell) or Uses().kind(cell) != OTHER

    if "mode" not in table or dialect.ignores(table.headings["mode"]):
        return np.ones(len(table), dtype=bool)
    kept = table.convert("mode", by_road, bool)
    if not kept.any():
        raise InputError(
            f"{table.path}: nobody goes by car; give some who do, or pass --ignore {table.headings['mode']}"
        )
    if not kept.all():
        warnings.warn(
            f"{table.path.name}: {(~kept).sum():,} rows are left out, as they do not go by car, such as line "
            f"{table.lines[kept.argmin()]}; remove them, or pass --ignore {table.headings['mode']} to plan for all",
            ScenarioWarning,
            stacklevel=3,
        )
    return kept


def unknown_place(cell: str, kind: str, index: NameIndex, other_lines: list[int]) -> str:
    """The rest of a message that begins with a column's name."""
    listed = ", ".join(map(str, other_lines[:LINES_NAMED])) + (", ..." if len(other_lines) > LINES_NAMED else "")
    also = f", as is that of {len(other_lines):,} more rows (lines {listed})" if other_lines else ""
    return (
        f"{cell[:60]!r} is an unknown {kind}{suggestion(cell, index.names)}{also}; give an id from the imported files, "
        f"such as {index.names[0]!r}, or remove the row"
    )


def _places(table: Table, column: str, index: NameIndex, kind: str) -> Ints:
    found = table.convert(column, lambda cell: -1 if (at := index.find(cell)) is None else at, np.int64)
    if len(unknown := np.flatnonzero(found < 0)):
        cause = unknown_place(table.cell(column, unknown[0]), kind, index, table.lines[unknown[1:]].tolist())
        raise table.error(unknown[0], f"{table.headings[column]} {cause}")
    return found


def _vehicles(table: Table, dialect: Dialect) -> Floats:
    if "vehicles" not in table:
        if others := [heading for heading in count_columns(table) if not dialect.ignores(heading)]:
            message = f"{table.path}: there is no column vehicles; if {others[0]!r} holds them, rename it"
            if "traveller" not in table:
                raise InputError(f"{message}, and else remove it or add a column traveller")
            warnings.warn(f"{message}. Each row is read as one vehicle", ScenarioWarning, stacklevel=3)
        return np.ones(len(table))
    vehicles = table.amounts("vehicles", blank=1.0)
    if not vehicles.any():
        raise InputError(f"{table.path}: every row has 0 vehicles; give at least one")
    return vehicles
