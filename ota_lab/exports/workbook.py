"""A workbook with an overview, and a sheet for each group."""

import datetime
import re
from collections.abc import Iterable
from typing import IO, Any

from ota_gym import InputError
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.groups import MOST_GROUPS, means_by, start_seconds
from ota_lab.exports.trips import Export, printable
from ota_lab.reports.caveats import source_title
from ota_lab.reports.decision import OTHER_TRAFFIC
from ota_lab.reports.score_tables import counted

_MOST_ROWS, _MOST_LETTERS, _LONGEST_TITLE = 1_048_575, 32_767, 31  # Excel's
_OVERVIEW = "Overview"
# Each with its width.
_TRIP_COLUMNS = {"Traveller": 22, "Group": 20, "Vehicles": 10, "From": 28, "To": 28, "Wanted arrival": 15, "Leave": 11}
_TRIP_COLUMNS |= {"Arrive": 11, "On the road, min": 17, "Distance, km": 13, "By way of": 80}


def write_workbook(export: Export, file: IO[bytes]) -> str:
    from openpyxl import Workbook

    if len(export.rows) > _MOST_ROWS:
        raise InputError(f"{export.folder} has more trips than a sheet can hold; give --group, or use itineraries.csv")
    travellers, done = export.morning.travellers.take(export.rows), export.morning.itineraries.take(export.rows)
    minutes = export.morning.weights.of(travellers).minutes(*done[:2], travellers.arrival_seconds)
    groups = means_by(travellers.group, travellers.vehicles, minutes)
    if len(groups) > MOST_GROUPS + 1:
        raise InputError(f"{export.folder} has over {MOST_GROUPS} groups, which is too many sheets; give --group")
    starts = start_seconds(travellers)
    today = export.outcome.summary.get("today_starts")
    nameless = OTHER_TRAFFIC if starts else "Travellers"
    book = Workbook(write_only=True)
    columns = {"Group": 28, "Drivers": 10, **({"Start today": 13} if today else {}), "Start": 10}
    overview = _sheet(book, _OVERVIEW, columns | {"On the road, min": 17, "Early, min": 11, "Late, min": 11})
    sheets = {}
    for row in groups:
        name = printable(row["group"])
        sheets[name] = _sheet(book, name or nameless, _TRIP_COLUMNS)
        before = [datetime.time.fromisoformat(today[row["group"]]) if name else None] if today else []
        means = [round(row[f"{part}_minutes"], 1) for part in ("driving", "early", "late")]
        start = _time(starts[row["group"]]) if name else None
        _append(overview, [name or nameless, round(row["travellers"]), *before, start, *means], "hh:mm")
    notes = [
        f"The figures are from {source_title(export.outcome.figures_from)}.",
        *export.outcome.doubts,
        export.credit,
    ]
    for text in ["", *filter(None, notes)]:
        _append(overview, [text])
    for trip in export.trips():
        times = map(_time, (trip.wanted, trip.leave, trip.arrive))
        who = trip.traveller, trip.group, trip.vehicles, trip.origin, trip.destination
        _append(sheets[trip.group], [*who, *times, round((trip.arrive - trip.leave) / 60, 1), trip.km, trip.way])
    book.save(file)
    return f"{counted(len(export.rows), 'trip')} on {counted(len(sheets), 'sheet')}"


def _sheet(book: Any, name: str, widths: dict[str, int]) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    # Excel keeps History for itself, and tells titles apart without case.
    taken = {"history", *map(str.casefold, book.sheetnames)}
    title = stem = re.sub(r"[\\/*?:\[\]\s]", " ", name)[:_LONGEST_TITLE].strip("' ") or "Group"
    number = 1
    while title.casefold() in taken:
        number += 1
        title = f"{stem[: _LONGEST_TITLE - len(str(number)) - 1]} {number}"
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2"
    header = [WriteOnlyCell(sheet, heading) for heading in widths]
    for column, (cell, width) in enumerate(zip(header, widths.values(), strict=True), 1):
        cell.font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.append(header)
    return sheet


def _append(sheet: Any, values: Iterable[Any], time_format: str = "hh:mm:ss") -> None:
    from openpyxl.cell import WriteOnlyCell

    cells = []
    for value in values:
        cell = WriteOnlyCell(sheet, value[:_MOST_LETTERS] or None if isinstance(value, str) else value)
        if cell.data_type in "fe":  # It took the text for a formula or an error.
            cell.data_type = "s"
            cell.quotePrefix = True
        elif isinstance(value, datetime.time):
            cell.number_format = time_format
        cells.append(cell)
    sheet.append(cells)


def _time(seconds: float) -> datetime.time:
    return (datetime.datetime.min + datetime.timedelta(seconds=round(seconds) % SECONDS_PER_DAY)).time()
