"""The rows of a delimited file or a workbook, as lists of text."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.tables.markup import refuse_entities
from ota_gym.tables.text import Text

Rows = Iterator[tuple[int, list[str]]]

_END = "\x03"
# The geometry of one long link can pass the module's default of 128 kB.
csv.field_size_limit(max(csv.field_size_limit(), 20_000_000))


class Reading(NamedTuple):
    """One way to read a file: by a delimiter, or as a sheet. `rows()` gives line numbers and cells."""

    rows: Callable[[], Rows]
    delimiter: str | None = None
    sheet: str | None = None


def delimited_readings(text: Text) -> list[Reading]:
    return [Reading(partial(_delimited_rows, text, delimiter), delimiter) for delimiter in ",;\t|"]


def _delimited_rows(text: Text, delimiter: str) -> Rows:
    # A quote that is never closed swallows the rest of the file, and with it this last line.
    lines = itertools.chain(text.lines(keep_ends=True), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                break
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f'{text.path}, line {line}: a quote (") is opened and never closed; close or remove it')


def workbook_readings(path: Path, data: bytes) -> list[Reading]:
    import openpyxl  # Slow to import, and seldom needed.

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= limits.TABLE_BYTES:
            for member in archive.infolist():
                with archive.open(member) as part:
                    refuse_entities(path, iter(partial(part.read, 1 << 12), b""))  # openpyxl would expand them.
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Reading(partial(_sheet_rows, path, sheet), sheet=sheet.title) for sheet in sheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise _broken_workbook(path) from error
    raise InputError(
        f"{path}: it unpacks to {unpacked / 1e6:,.0f} MB, over the limit of {limits.TABLE_BYTES / 1e6:,.0f} MB; "
        "save it as CSV"
    )


def _sheet_rows(path: Path, sheet: Any) -> Rows:
    # Some programs store a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    try:
        for line, row in enumerate(sheet.iter_rows(), start=1):
            yield line, [_cell_text(cell) for cell in row]
    except Exception as error:
        raise _broken_workbook(path) from error


def _broken_workbook(path: Path) -> InputError:
    return InputError(f"{path}: this is not a readable xlsx workbook; save it again as xlsx or CSV")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        return str(value.time())  # A time past 24:00, which a spreadsheet counts from its first day.
    if isinstance(value, datetime.datetime) and value.time() == datetime.time() and not _shows_hours(cell):
        return str(value.date())  # A workbook stores a bare date as its midnight.
    return "" if value is None else str(value)


def _shows_hours(cell: Any) -> bool:
    """By its number format, without the locale and the quoted text."""
    return "h" in re.sub(r'\[\$.*?\]|".*?"', "", cell.number_format).lower()
