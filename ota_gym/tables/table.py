"""A table, read once and held by column."""

import itertools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym import limits
from ota_gym.arrays import Floats, Ints
from ota_gym.errors import EmptyTableError, InputError
from ota_gym.tables.dialect import Dialect
from ota_gym.tables.header import Columns, Header, find_header, heading_key, whole_headers
from ota_gym.tables.names import NameIndex, as_id, is_missing, suggestion, tidy
from ota_gym.tables.numbers import decimal_mark, parse_number
from ota_gym.tables.packed import first_chunk
from ota_gym.tables.rows import Reading, delimited_readings, workbook_readings
from ota_gym.tables.text import decode, read_bytes
from ota_gym.tables.times import midnights, parse_moment, within_one_day

TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt"}
_YES = ("1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui")
_NO = ("0", "false", "f", "no", "n", "falsch", "nein", "faux", "non")
_SAMPLES = 30
# Four numbers at least: those of a date, and an hour. This spares parsing the other cells.
_MAY_BE_DATED = re.compile(r"\d\D+\d+\D+\d+\D+\d")


class Column(NamedTuple):
    """Row `i` holds `cells[codes[i]]`. Cells repeat, so this saves both memory and parsing."""

    cells: list[str]
    codes: NDArray[np.intc]


@dataclass(frozen=True)
class Table:
    """Each method gives one value a row, or raises `InputError` for the first row that has none."""

    path: Path
    headings: dict[str, str]
    columns: dict[str, Column]
    lines: NDArray[np.intc]
    # The headings of the columns that were not asked for, each with its first cell.
    unused: dict[str, str]
    delimiter: str | None
    decimal: str | None
    encoding_guessed: bool
    # Some of the different values in each unused column, and the columns whose headings the user gave.
    samples: dict[str, set[str]] = field(default_factory=dict)
    named_by_user: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def cell(self, name: str, row: int) -> str:
        return self.columns[name].cells[self.columns[name].codes[row]].strip()

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def refuse(self, name: str, rows: NDArray[np.bool_], cause: str) -> None:
        """Raise for the first of the marked rows, if any, and quote its cell."""
        if rows.any():
            row = int(rows.argmax())
            cell = self.cell(name, row)
            shown = f"{cell[:60]!r}" if cell else "is empty, which"
            has_digits = any(mark.isdigit() for other in self.columns for mark in self.cell(other, row))
            hint = "" if has_digits or row > 0 else ", or remove this row if it only holds units"
            raise self.error(row, f"{self.headings[name]} {shown} {cause}{hint}")

    def convert(self, name: str, parse: Callable[[str], Any], dtype: type) -> NDArray[Any]:
        """`parse` raises `ValueError` with the rest of a sentence that starts with the cell."""
        cells, codes = self.columns[name]
        values: NDArray[Any] = np.empty(len(cells), dtype=dtype)
        for code, cell in enumerate(cells):
            try:
                values[code] = parse(cell)
            except ValueError as error:
                self.refuse(name, codes == code, str(error))
        return values[codes]

    def ids(self, name: str) -> NDArray[np.object_]:
        return self.convert(name, as_id, object)

    def with_column(self, name: str, column: Column, heading: str | None = None) -> "Table":
        headings = self.headings | ({name: heading} if heading else {})
        return replace(self, columns=self.columns | {name: column}, headings=headings)

    def without(self, *names: str) -> "Table":
        return replace(self, columns={name: column for name, column in self.columns.items() if name not in names})

    def filled(self, name: str) -> NDArray[np.bool_]:
        """The rows that have a value, of which there are none if the column is missing."""
        return ~self.convert(name, is_missing, bool) if name in self else np.zeros(len(self), dtype=bool)

    def texts(self, name: str) -> NDArray[np.object_]:
        """Tidy text, which is empty where the value or the column is missing."""
        if name not in self:
            return np.full(len(self), "", dtype=object)
        return self.convert(name, lambda cell: "" if is_missing(cell) else tidy(cell), object)

    def flags(self, name: str, neither: str = "true nor false") -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows that say yes, and those that say no. A blank says neither."""
        if name not in self:
            return self.filled(name), self.filled(name)
        words = self.convert(name, lambda cell: as_id(cell).casefold(), object)
        yes, no = np.isin(words, _YES), np.isin(words, _NO)
        self.refuse(name, self.filled(name) & ~(yes | no), f"is neither {neither}; write one of them")
        return yes, no

    def numbered(self, name: str, numbers: dict[str, int]) -> Ints:
        """Each row's id as a number from `numbers`, to which new ids are added."""

        def number(cell: str) -> int:
            if not as_id(cell):
                raise ValueError("is no id; fill it in")
            return numbers.setdefault(as_id(cell), len(numbers))

        return self.convert(name, number, np.int64)

    def positions(self, name: str, index: NameIndex, kind: str, remedy: str) -> Ints:
        """Where in `index` each row's name is."""

        def find(cell: str) -> int:
            if (position := index.find(cell)) is not None:
                return position
            if self.encoding_guessed and not cell.isascii():
                raise ValueError(f"is an unknown {kind}, and the encoding is not UTF-8; save it as CSV UTF-8")
            raise ValueError(f"is an unknown {kind}{suggestion(cell.strip(), index.names)}; {remedy}")

        return self.convert(name, find, np.int64)

    def numbers(
        self, name: str, *, blank: float | None = None, infinite: bool = False, percent: bool = False
    ) -> Floats:
        """`blank` is the value of an empty cell, which is otherwise refused. `percent` allows `12%`."""
        mark = self.decimal_mark(name)

        def parse(cell: str) -> float:
            if blank is not None and (is_missing(cell) or cell.strip().lower() == "none"):
                return blank
            in_percent = percent and cell.rstrip().endswith("%")
            value = parse_number(cell.rstrip()[:-1], mark) / 100 if in_percent else parse_number(cell, mark)
            if math.isnan(value) or (math.isinf(value) and not infinite):
                raise ValueError("is not a finite number; write one like 12.5")
            return value

        return self.convert(name, parse, np.float64)

    def amounts(
        self, name: str, *, blank: float | None = None, infinite: bool = False, percent: bool = False
    ) -> Floats:
        """`numbers` that may not be negative."""
        values = self.numbers(name, blank=blank, infinite=infinite, percent=percent)
        self.refuse(name, values < 0, "is negative; give 0 or more")
        return values

    def times(self, name: str) -> Floats:
        """Seconds after midnight, or NaN for an empty cell. Dated times count from the table's first date."""
        midnight: dict[str, float] | None = {}
        if dated := list(self._dated(name)):
            # A window may end on the day after all of them begin.
            others = [moment for other in self.columns if other != name for moment in self._dated(other)]
            midnight = midnights(dated + others) or midnights(dated)
        if midnight is None:
            raise InputError(
                f"{self.path}: {self.headings[name]} holds several dates, and spans a day or more; keep one day's "
                "trips, or remove the dates to add the days up"
            )
        passes_midnight = any(midnight.values())

        def parse(cell: str) -> float:
            day, seconds = parse_moment(cell) if cell.strip() else (None, math.nan)
            if day is None and cell.strip() and passes_midnight:
                raise ValueError("has no date, where other times have several; give each its date")
            return seconds + midnight.get(day or "", 0.0)

        return self.convert(name, parse, np.float64)

    def has_dates(self, name: str) -> bool:
        return name in self and any(self._dated(name))

    def spans_one_day(self, *names: str) -> bool:
        """Whether the dated times of these columns lie within 24 hours."""
        return within_one_day([moment for name in names if name in self for moment in self._dated(name)])

    def _dated(self, name: str) -> Iterator[tuple[str, float]]:
        for cell in filter(_MAY_BE_DATED.search, self.columns[name].cells):
            with suppress(ValueError):
                day, seconds = parse_moment(cell)
                if day:
                    yield day, seconds

    def decimal_mark(self, name: str) -> str | None:
        others = (column.cells for column in self.columns.values())
        return self.decimal or decimal_mark(self.columns[name].cells, others, self.delimiter)


class TableFile(NamedTuple):
    """The ways to read a file: by each delimiter, or as each sheet."""

    path: Path
    readings: list[Reading]
    encoding_guessed: bool

    def by_sheet(self) -> Iterator["TableFile"]:
        if self.readings and self.readings[0].sheet is None:
            yield self
        else:
            yield from (self._replace(readings=[reading]) for reading in self.readings)


def open_table(path: Path, dialect: Dialect, names: Collection[str] = ()) -> TableFile:
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or locked Excel workbook; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return TableFile(path, workbook_readings(path, data), False)
    text = decode(path, data, dialect.encoding, names)
    return TableFile(path, delimited_readings(text), text.guessed)


def peek_table(path: Path, dialect: Dialect) -> TableFile:
    """The top of a file that may be large, or no table at all."""
    start = first_chunk(path)
    if start.startswith(b"PK\x03\x04"):
        return open_table(path, dialect)
    whole_lines = start[: start.rfind(b"\n") + 1] if len(start) > 100_000 and b"\0" not in start else start
    return TableFile(path, delimited_readings(decode(path, whole_lines, dialect.encoding)), False)


def read_table(
    path: Path,
    columns: Columns,
    required: Collection[str],
    dialect: Dialect | None = None,
    names: Collection[str] = (),
) -> Table:
    """Read those of `columns` that a CSV or xlsx file has. `names` expected in it help to tell its code page."""
    dialect = dialect or Dialect()
    return table_in(open_table(path, dialect, names), columns, required, dialect)


def has_columns(file: TableFile, columns: Columns, required: Collection[str], dialect: Dialect) -> bool:
    """Whether some row near the top names them all. Other faults are left for `table_in` to report."""
    chosen = _chosen(columns, dialect)
    return bool(whole_headers(file.readings, {name: columns[name] for name in required}, required, chosen))


def _chosen(columns: Columns, dialect: Dialect) -> dict[str, str]:
    return {name: heading for name, (_, heading) in dialect.renamed(columns).items()}


def table_in(file: TableFile, columns: Columns, required: Collection[str], dialect: Dialect) -> Table:
    header = find_header(file.path, file.readings, columns, required, _chosen(columns, dialect))
    found, lines, first_row, samples = _collect(file.path, header)
    headings = {name: " ".join(header.cells[at].split()) for name, at in header.positions.items()}
    return Table(
        path=file.path,
        headings=headings,
        columns=found,
        lines=lines,
        unused={header.cells[at].strip(): first_row[at] for at in samples},
        delimiter=header.reading.delimiter,
        # A workbook's numeric cells arrive with a point, whatever its author saw.
        decimal=dialect.decimal if header.reading.sheet is None else None,
        encoding_guessed=file.encoding_guessed,
        samples={
            header.cells[at].strip(): {cell.strip()[:200] for cell in seen if not is_missing(cell)}
            for at, seen in samples.items()
        },
        named_by_user=dialect.note_applied(columns, headings),
    )


def _collect(path: Path, header: Header) -> tuple[dict[str, Column], NDArray[np.intc], list[str], dict[int, set[str]]]:
    width = len(header.cells)
    named = max(position for position, cell in enumerate(header.cells) if cell.strip()) + 1
    stores: list[tuple[int, dict[str, int], array[int]]] = [
        (position, defaultdict(itertools.count().__next__), array("i")) for position in header.positions.values()
    ]
    samples: dict[int, set[str]] = {at: set() for at in range(width) if at not in header.positions.values()}
    sampling, lines = list(samples.items()), array("i")
    first_row: list[str] = []
    for line, row in header.reading.rows():
        if line <= header.line:
            continue
        if len(row) > named and header.reading.delimiter and _overflows(row, named, width):
            raise InputError(
                f"{path}, line {line}: the row has more cells than the header has names; put quotes around a "
                f"value that holds {header.reading.delimiter!r}, such as a decimal comma, or name the column"
            )
        row += [""] * (width - len(row))
        if ("" in row or row[0].isspace() or row == header.cells) and _is_filler(row, header):
            continue
        first_row = first_row or row
        lines.append(line)
        for position, code_of, codes in stores:
            codes.append(code_of[row[position]])
        for position, seen in sampling:
            seen.add(row[position])
            if len(seen) >= _SAMPLES:
                sampling = [entry for entry in sampling if entry[0] != position]
    if not lines:
        raise EmptyTableError(f"{path}: there are no rows under the header; add at least one")
    columns = {
        name: Column(list(code_of), np.frombuffer(codes, dtype=np.intc))
        for name, (_, code_of, codes) in zip(header.positions, stores, strict=True)
    }
    return columns, np.frombuffer(lines, dtype=np.intc), first_row, samples


def _overflows(row: list[str], named: int, width: int) -> bool:
    """Whether a value was split at a delimiter. Notes in a column with an empty heading are fine."""
    return row[named].strip().isdigit() or any(cell.strip() for cell in row[width:])


def _is_filler(row: list[str], header: Header) -> bool:
    """An empty row, a repeated header, a comment, a code fence or a row of totals."""
    filled = [cell.strip() for cell in row if cell.strip()]
    if not filled or row == header.cells:
        return True
    if len(filled) == 1 and filled[0].startswith(("#", "```")):
        return True
    used = [row[position].strip() for position in header.positions.values()]
    if not any(used):
        return True
    numbers_follow = not any(":" in cell or cell[0].isalpha() for cell in filled[1:])
    return not all(used) and numbers_follow and heading_key(filled[0]) in TOTALS
