"""A user's table of travellers."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError, ScenarioWarning
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.scenario.demand import TIME_COLUMNS, count_columns
from ota_gym.streets.network import Streets
from ota_gym.streets.travellers import Travellers
from ota_gym.tables import Dialect, NameIndex, Table, read_table, suggestion, tidy
from ota_gym.tables.text import confirm_guess

_COLUMNS = {
    "traveller": ("traveler", "traveller_id", "traveler_id", "id", "name", "person", "person_id", "trip_id"),
    "origin": ("from", "o_zone_id", "origin_zone", "from_edge"),
    "destination": ("to", "d_zone_id", "destination_zone", "to_edge"),
    "arrival": TIME_COLUMNS["arrival"],
    "vehicles": ("volume", "trips", "count", "cars"),
}
_LINES_NAMED = 8


def read_travellers(path: PathLike, streets: Streets, dialect: Dialect | None = None) -> Travellers:
    """Read `traveller,origin,destination,arrival,vehicles` from CSV or xlsx. The middle three are required.

    A row without a name is named by its number, from 1. Rows of 0 vehicles hold nobody, and are passed over.
    """
    index = NameIndex(streets.places.tolist())
    table = read_table(Path(path), _COLUMNS, ("origin", "destination", "arrival"), dialect, index.names)
    kind = "edge or zone" if streets.simulator == "sumo" else "zone"
    ends = [_places(table, end, index, kind) for end in ("origin", "destination")]
    arrival = table.times("arrival")
    table.refuse("arrival", np.isnan(arrival), "is no time; write it like 08:30")
    table.refuse("arrival", arrival >= 2 * SECONDS_PER_DAY, "is more than a day after midnight; write it like 08:30")
    travellers = Travellers.of(ends[0], ends[1], _within_one_period(arrival, streets), _vehicles(table))
    names = travellers.names
    if "traveller" in table:
        given = table.convert("traveller", tidy, object).astype(np.str_)
        names = np.where(given == "", names, given)
        if table.encoding_guessed:
            confirm_guess(table.path, names.tolist(), "--encoding")
    travellers = dataclasses.replace(travellers, names=names, line=table.lines.astype(np.int64), source=str(path))
    return travellers.take(travellers.vehicles > 0)


def _places(table: Table, column: str, index: NameIndex, kind: str) -> Ints:
    found = table.convert(column, lambda cell: -1 if (at := index.find(cell)) is None else at, np.int64)
    if len(unknown := np.flatnonzero(found < 0)):
        cell, others = table.cell(column, unknown[0]), table.lines[unknown[1:]].tolist()
        listed = ", ".join(map(str, others[:_LINES_NAMED])) + (", ..." if len(others) > _LINES_NAMED else "")
        also = f", as is that of {len(others):,} more rows (lines {listed})" if others else ""
        raise table.error(
            unknown[0],
            f"{table.headings[column]} {cell[:60]!r} is an unknown {kind}{suggestion(cell, index.names)}{also}; give "
            f"an id from the imported files, such as {index.names[0]!r}, or remove the row",
        )
    return found


def _vehicles(table: Table) -> Floats:
    if "vehicles" not in table:
        if others := count_columns(table):
            message = f"{table.path}: there is no column vehicles; if {others[0]!r} holds them, rename it"
            if "traveller" not in table:
                raise InputError(f"{message}, and else remove it or add a column traveller")
            warnings.warn(f"{message}. Each row is read as one vehicle", ScenarioWarning, stacklevel=3)
        return np.ones(len(table))
    vehicles = table.amounts("vehicles", blank=1.0)
    if not vehicles.any():
        raise InputError(f"{table.path}: every row has 0 vehicles; give at least one")
    return vehicles


def _within_one_period(seconds: Floats, streets: Streets) -> Floats:
    """23:50 and 00:10 are twenty minutes apart: the period begins after its longest pause."""
    times = np.unique(seconds)
    pauses = np.diff(times, prepend=times[-1] - SECONDS_PER_DAY)
    if streets.simulator == "sumo" or pauses.max() < SECONDS_PER_DAY / 2 or times[-1] >= SECONDS_PER_DAY:
        return seconds
    return np.where(seconds < times[pauses.argmax()], seconds + SECONDS_PER_DAY, seconds)
