"""Trips whose ends a table gives as longitudes and latitudes."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints, Names
from ota_gym.errors import InputError
from ota_gym.files import write_csv
from ota_gym.streets.geography import Snapper
from ota_gym.tables import Dialect, Table
from ota_gym.tables.header import Columns
from ota_gym.tables.table import TableFile, has_columns

ENDS = ("origin", "destination")
TOO_FAR = "too-far.csv"
_PREFIXES = {
    "origin": ("origin", "orig", "o", "from", "start", "home", "source", "pickup"),
    "destination": ("destination", "dest", "d", "to", "end", "work", "target", "dropoff"),
}
_AXES = {"lon": ("lon", "longitude", "long", "lng", "x", "x_coord"), "lat": ("lat", "latitude", "y", "y_coord")}
POSITION_COLUMNS = {
    f"{end}_{axis}": tuple(
        "_".join(parts) for pair in itertools.product(_PREFIXES[end], words) for parts in (pair, pair[::-1])
    )
    for end in ENDS
    for axis, words in _AXES.items()
}
LINES_NAMED = 8


class TooFar(NamedTuple):
    """A row of a table, with the end that is further from any place."""

    file: str
    line: int
    traveller: str
    vehicles: float
    end: str
    metres: float
    group: str = ""


def required_places(file: TableFile, columns: Columns, dialect: Dialect) -> list[str]:
    """For each end, its two coordinates if the table has either, and else its id."""
    required = []
    for end in ENDS:
        axes = [f"{end}_{axis}" for axis in _AXES]
        required += axes if any(has_columns(file, columns, [axis], dialect) for axis in axes) else [end]
    return required


def read_degrees(table: Table, end: str) -> Floats:
    """[row, 2] longitudes and latitudes."""
    axes = []
    for axis, most in (("lon", 180), ("lat", 90)):
        axes.append(table.numbers(f"{end}_{axis}"))
        table.refuse(
            f"{end}_{axis}", np.abs(axes[-1]) > most, f"is not from -{most} to {most}; give degrees, like 50.868"
        )
    return np.column_stack(axes)


def snap(snapper: Snapper, degrees: Floats, end: str, source: object) -> tuple[Ints, Floats]:
    """As `Snapper.nearest`, but columns that are the wrong way round are refused."""
    found, metres = snapper.nearest(degrees, starting=end == "origin")
    if (found < 0).mean() > 0.5 and (snapper.nearest(degrees[:, ::-1], starting=end == "origin")[0] >= 0).mean() > 0.5:
        raise InputError(
            f"{source}: the {end}s lie far from the streets, and their longitudes and latitudes look "
            "swapped; swap the two headings"
        )
    return found, metres


def far_rows(file: str, lines: Ints, names: Names, groups: Names, vehicles: Floats, metres: Floats) -> list[TooFar]:
    """`metres` is [end, row]."""
    ends = [ENDS[at] for at in metres.argmax(axis=0)]
    columns = lines.tolist(), names.tolist(), vehicles.tolist(), ends, np.round(metres.max(axis=0)).tolist()
    return [TooFar(file, *row) for row in zip(*columns, groups.tolist(), strict=True)]


def describe_far(rows: list[TooFar], limit_metres: float) -> str:
    lines = [str(row.line) for row in rows if row.file == rows[0].file]
    listed = ", ".join(lines[:LINES_NAMED]) + (", ..." if len(rows) > min(len(lines), LINES_NAMED) else "")
    return (
        "they start or end too far from the main network, from "
        f"{min(row.metres for row in rows):,.0f} m against a limit of "
        f"{limit_metres:,.0f} m ({rows[0].file}, line{'s' * (len(lines) > 1)} {listed})"
    )


def write_far(folder: Path, rows: Sequence[TooFar]) -> None:
    if rows:
        header = TooFar._fields if any(row.group for row in rows) else TooFar._fields[:-1]
        write_csv(folder / TOO_FAR, header, (row[: len(header)] for row in rows))
