"""A matrix in a CSV file or on a sheet, with origins down the side and destinations along the top."""

import itertools
import math
import re
from array import array
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips, zero_for_blank
from ota_gym.tables import tidy
from ota_gym.tables.header import ROWS_SEARCHED, heading_key
from ota_gym.tables.names import as_id, is_missing
from ota_gym.tables.numbers import decimal_mark, parse_number
from ota_gym.tables.rows import Reading, Rows
from ota_gym.tables.table import TOTALS, TableFile
from ota_gym.tables.uses import words_of

_ORIGIN, _DESTINATION = r"o|orig\w*|from|von|quelle", r"d|dest\w*|to|nach|ziel"
_CELLS_SAMPLED = 200_000


class Layout(NamedTuple):
    """`columns` are the labels over a row's cells after its first."""

    reading: Reading
    line: int
    corner: str
    columns: list[str]


def find_matrix(file: TableFile) -> Layout | None:
    """The first row whose labels are those down the side, or are whole numbers, or follow a corner like `from/to`."""
    for reading in file.readings:
        try:
            rows = [(line, _trimmed(cells)) for line, cells in itertools.islice(_filled(reading), ROWS_SEARCHED)]
        except InputError:
            continue
        if margin := _margin([cells for _, cells in rows]):
            reading = reading._replace(rows=partial(_without_margin, reading, margin))
            rows = [(line, cells[margin:]) for line, cells in rows if cells[margin:]]
        for at, (line, cells) in enumerate(rows[:-1]):
            side = [_label(below[0]) for _, below in rows[at + 1 :] if len(below) > 1]
            top = [_label(cell) for cell in cells]
            if side and len(top) > 1 and len(rows[at + 1][1]) == len(top) + 1 and top[: len(side)] == side[: len(top)]:
                return Layout(reading, line, "", cells)  # R leaves the corner out.
            zones = [label for label in top[1:] if label not in TOTALS]
            # A title, or the line above a pivot table's labels, has gaps or is short.
            if len(zones) < 2 or not side or not all(zones) or len(cells) < len(rows[at + 1][1]) - 1:
                continue
            is_square = zones[: len(side)] == side[: len(zones)]
            if re.fullmatch(r"[\d.,]+", cells[0].strip()):
                if is_square and len(side) >= min(len(zones), len(rows) - at - 1) > 1:
                    return Layout(reading, line, "", cells[1:])
                break  # Rows of numbers with no header.
            if set(zones) & set(side) or all(map(str.isdecimal, zones)) or len(set(_sides(cells[0]))) == 2:
                return Layout(reading, line, cells[0], cells[1:])
            if len(cells) >= len(rows[at + 1][1]):
                break  # The header of some other table.
    return None


def read_matrix(file: TableFile, layout: Layout, options: ImportOptions, statement: AssumptionLog) -> Trips:
    path, reading = file.path, layout.reading
    where = f"{path}, sheet {reading.sheet!r}" if reading.sheet else str(path)
    counted = np.array([heading_key(label) not in TOTALS for label in layout.columns])

    def body() -> Iterator[tuple[int, list[str]]]:
        for line, cells in _filled(reading):
            if line > layout.line and heading_key(cells[0]) not in TOTALS and _trimmed(cells)[1:] != layout.columns:
                yield line, cells

    sample = set(itertools.islice((cell for _, cells in body() for cell in cells[1:]), _CELLS_SAMPLED))
    mark = (reading.sheet is None and options.decimal) or decimal_mark(sample, (), reading.delimiter)

    @lru_cache(_CELLS_SAMPLED)
    def number(cell: str) -> float:
        value = math.nan if is_missing(cell) or cell.strip() in "-–—" else parse_number(cell, mark)
        if value < 0 or value > 1e12:
            raise ValueError("is no number of trips; give 0 or more")
        return value

    side: dict[str, int] = {}
    origins, destinations, volumes, blanks = array("q"), array("q"), array("d"), 0
    for line, cells in body():
        zone, values = tidy(cells[0]), _trimmed(cells[1:])
        if not zone or zone in side or len(values) > len(counted):
            cause = (
                "has more cells than there are zones along the top"
                if zone and zone not in side
                else "needs a zone of its own in its first cell"
            )
            raise InputError(f"{where}, line {line}: the row {cause}; mend it, or label a row or column of sums Total")
        if len(cells) <= len(counted) and reading.sheet is None:
            raise InputError(
                f"{where}, line {line}: the row has fewer cells than there are zones along the top; fill it up"
            )
        row = np.full(len(counted), math.nan)
        for at, cell in enumerate(values):
            try:
                row[at] = number(cell)
            except ValueError as error:
                raise InputError(
                    f"{where}, line {line}: {cell.strip()[:60]!r} under {layout.columns[at][:30]!r} {error}"
                ) from None
        blanks += int(np.isnan(row[counted]).sum())
        found = np.flatnonzero(row[counted] > 0)
        origins.extend([side.setdefault(zone, len(side))] * len(found))
        destinations.extend(found.tolist())
        volumes.extend(row[counted][found].tolist())
    top = _as_down_the_side([tidy(label) for label in itertools.compress(layout.columns, counted)], list(side))
    if len(set(map(as_id, top))) < len(top):
        raise InputError(f"{where}, line {layout.line}: a zone is there twice along the top; keep one")
    zero_for_blank(path, np.broadcast_to(math.nan, blanks), statement)
    ends = [np.array(origins), np.array(destinations) + len(side)]
    rows_are = _rows_are(where, layout.corner, options)
    statement.assume("Trip table", f"{path.name} is a matrix, and its rows are {rows_are}.", "--matrix-rows")
    origin, destination = ends if rows_are == "origins" else ends[::-1]
    return Trips([*side, *top], origin, destination, np.array(volumes), files=(path,))


def _margin(rows: list[list[str]]) -> int:
    """The columns before the zones: empty ones, or a data frame's row numbers."""
    wide = [cells for cells in rows if sum(bool(cell.strip()) for cell in cells) > 1]
    if (
        len(wide) > 2
        and [cells[0].strip() for cells in wide] == ["", *map(str, range(len(wide) - 1))]
        and not _label(wide[0][1]).isdecimal()
    ):
        return 1
    return min((next(at for at, cell in enumerate(cells) if cell.strip()) for cells in wide), default=0)


def _without_margin(reading: Reading, margin: int) -> Rows:
    return ((line, cells[margin:]) for line, cells in reading.rows())


def _filled(reading: Reading) -> Iterator[tuple[int, list[str]]]:
    """The rows that are neither empty nor comments."""
    for line, cells in reading.rows():
        filled = _trimmed(cells)
        if filled and not (len(filled) == 1 and filled[0].lstrip().startswith(("#", "```"))):
            yield line, cells


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _label(cell: str) -> str:
    """`7`, `X7` and `Zone 7` alike."""
    text = as_id(cell[:200])
    return (
        heading_key(text) if heading_key(text) in TOTALS else re.sub(r"(?i)^(x|v|z|zone|taz)[ _.]?0*(?=\d+$)", "", text)
    )


def _as_down_the_side(top: list[str], side: list[str]) -> list[str]:
    """Programs put a letter before a heading that is a number."""
    by_label = {_label(zone): zone for zone in side}
    return top if len(by_label) < len(side) else [by_label.get(_label(zone), zone) for zone in top]


def _sides(corner: str) -> list[str]:
    return [
        side
        for word in words_of(corner)
        for side, pattern in (("origins", _ORIGIN), ("destinations", _DESTINATION))
        if re.fullmatch(pattern, word)
    ]


def _rows_are(where: str, corner: str, options: ImportOptions) -> str:
    sides = _sides(corner)
    if options.matrix_rows is None and set(sides) == {"destinations"}:
        raise InputError(
            f"{where}: the corner says {corner.strip()[:40]!r}, which may name the rows or the columns; settle it with "
            "--matrix-rows origins or destinations"
        )
    return options.matrix_rows or next(iter(sides), "origins")
