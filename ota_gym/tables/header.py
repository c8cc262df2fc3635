"""Finding a table's header, and the columns in it."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ota_gym.errors import InputError
from ota_gym.tables.rows import Reading

# Each column's own name, and the other headings that it goes by, best first.
Columns = Mapping[str, Sequence[str]]

_ROWS_SEARCHED = 100


class Header(NamedTuple):
    reading: Reading
    line: int
    cells: list[str]
    positions: dict[str, int]


def heading_key(heading: str) -> str:
    """`Arrive From (hh:mm)` as `arrivefrom`."""
    plain = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", plain)


def find_header(path: Path, readings: list[Reading], columns: Columns, required: Collection[str]) -> Header:
    candidates = [_best_row(reading, columns, required) for reading in readings]
    found = [header for header in candidates if header is not None]
    whole = [header for header in found if all(name in header.positions for name in required)]
    if not whole:
        raise _missing_columns(path, max(found, key=lambda h: len(h.positions), default=None), required or columns)
    if len(whole) > 1 and whole[0].reading.sheet is not None:
        sheets = " and ".join(repr(header.reading.sheet) for header in whole)
        raise InputError(f"{path}: the sheets {sheets} all hold such a table; keep or show only one")
    header = max(whole, key=lambda header: len(header.positions))
    keys = [heading_key(cell) for cell in header.cells]
    for position in header.positions.values():
        if keys.count(keys[position]) > 1:
            raise InputError(
                f"{path}, line {header.line}: the column {header.cells[position]!r} is there twice; keep one"
            )
    return header


def _best_row(reading: Reading, columns: Columns, required: Collection[str]) -> Header | None:
    """The first row with every required column, or else the row that comes closest."""
    wanted = {name: [heading_key(text) for text in (name, *others)] for name, others in columns.items()}
    best = None
    try:
        for line, cells in itertools.islice(reading.rows(), _ROWS_SEARCHED):
            keys = {heading_key(cell[:200]): position for position, cell in enumerate(cells)}
            positions = {}
            for name, headings in wanted.items():
                if (key := next((key for key in headings if key in keys), None)) is not None:
                    positions[name] = keys[key]
            if positions and all(name in positions for name in required):
                return Header(reading, line, cells, positions)
            if len(positions) > (len(best.positions) if best else 0):
                best = Header(reading, line, cells, positions)
    except InputError:
        # Under the wrong delimiter, sound quotes can look broken.
        if reading.delimiter is None:
            raise
    return best


def _missing_columns(path: Path, closest: Header | None, required: Collection[str]) -> InputError:
    if closest is None:
        return InputError(f"{path}: no header row was found; add one with the columns {', '.join(required)}")
    missing = " or ".join(repr(name) for name in required if name not in closest.positions)
    present = ", ".join(repr(cell.strip()[:30]) for cell in closest.cells[:25])
    return InputError(f"{path}, line {closest.line}: there is no column {missing} among {present}; add or rename one")
