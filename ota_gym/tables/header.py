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

ROWS_SEARCHED = 100


class Header(NamedTuple):
    reading: Reading
    line: int
    cells: list[str]
    positions: dict[str, int]


def heading_key(heading: str) -> str:
    """`Arrive From (hh:mm)` as `arrivefrom`."""
    plain = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", plain)


def _keys_of(heading: str) -> list[str]:
    """With what it has in brackets, which tells `Car (driver)` from `Car (passenger)`, and then without."""
    brackets = re.findall(r"[(\[].*[)\]]", heading.casefold())
    return [heading_key(heading) + "".join(text.split()) for text in (*brackets, "")]


def find_header(
    path: Path, readings: list[Reading], columns: Columns, required: Collection[str], chosen: Mapping[str, str] = {}
) -> Header:
    """`chosen` has the headings that the user gave for some columns, which no other column then takes."""
    whole = whole_headers(readings, columns, required, chosen)
    if not whole:
        found = _closest_rows(readings, columns, required, chosen)
        raise _missing_columns(path, max(found, key=lambda h: len(h.positions), default=None), required or columns)
    if len(whole) > 1 and whole[0].reading.sheet is not None:
        sheets = " and ".join(repr(header.reading.sheet) for header in whole)
        raise InputError(f"{path}: the sheets {sheets} all hold such a table; keep or show only one")
    header = max(whole, key=lambda header: len(header.positions))
    keys = _keys(header.cells)
    exact = [_keys_of(cell[:200])[0] for cell in header.cells]
    for name, position in header.positions.items():
        asked = [_keys_of(heading)[0] for heading in (chosen.get(name, name), *columns[name])]
        is_exact = exact[position] != keys[position] and exact[position] in asked and exact.count(exact[position]) == 1
        if keys.count(keys[position]) > 1 and not is_exact:
            raise InputError(
                f"{path}, line {header.line}: the column {header.cells[position]!r} is there twice; keep one"
            )
    return header


def whole_headers(
    readings: list[Reading], columns: Columns, required: Collection[str], chosen: Mapping[str, str]
) -> list[Header]:
    found = _closest_rows(readings, columns, required, chosen)
    return [header for header in found if all(name in header.positions for name in required)]


def _closest_rows(
    readings: list[Reading], columns: Columns, required: Collection[str], chosen: Mapping[str, str]
) -> list[Header]:
    taken = set(map(heading_key, chosen.values()))
    wanted = {name: _keys_of(chosen[name]) if name in chosen else [] for name in columns}
    for name, others in columns.items():
        wanted[name] += [key for other in (name, *others) if heading_key(other) not in taken for key in _keys_of(other)]
    return [header for reading in readings if (header := _best_row(reading, wanted, required))]


def _keys(cells: list[str]) -> list[str]:
    """Programs keep their own copy of `zone_id` as `_zone_id`, and shorten `link_type_name` to `link_type_`."""
    keys = [heading_key(cell[:200]) for cell in cells]
    marked = [cell.strip() != cell.strip().strip("_") for cell in cells]
    plain = {key for key, is_marked in zip(keys, marked, strict=True) if not is_marked}
    return [f"{key}_" if is_marked and key in plain else key for key, is_marked in zip(keys, marked, strict=True)]


def _best_row(reading: Reading, wanted: Columns, required: Collection[str]) -> Header | None:
    """The first row with every required column, or else the row that comes closest."""
    best = None
    try:
        for line, cells in itertools.islice(reading.rows(), ROWS_SEARCHED):
            keys = {_keys_of(cell[:200])[0]: position for position, cell in enumerate(cells)}
            keys |= {key: position for position, key in enumerate(_keys(cells))}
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
