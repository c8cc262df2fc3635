"""When each detector reading was taken, and how long it lasts."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Floats, Ints
from ota_gym.tables import Table
from ota_gym.tables.numbers import parse_number
from ota_gym.tables.times import parse_moment
from ota_lab.calibration.units import Measures

_NUMBER = r"[\d.,]+([eE]\+?\d+)?"
# Unix time since 2001 has ten digits, and three more for each finer unit. A date without marks has 12 or 14.
_UNIX = r"(1\d{9})((?:\d{3}){0,3})(?:[.,]\d+)?"
_PACKED_DATE = r"((?:19|20)\d{6})(\d{4}|\d{6})"
_USUAL_INTERVAL_SECONDS = (20, 3600)


class Moments(NamedTuple):
    """`day` is each row's among `days`. `lasts_seconds` is the usual interval, unless the rows have their own ends."""

    days: list[str]
    day: Ints
    seconds: Floats
    interval_seconds: float
    lasts_seconds: float | Floats


def read_moments(measures: Measures, detector: Ints) -> Moments:
    table = measures.table
    days, day, seconds = _parse(measures, "time")
    if "day" in table:
        numbers: dict[str, int] = {}
        day = table.numbered("day", numbers)
        days = list(numbers)
    interval = _interval(table, detector, day, seconds)
    shortest, longest = _USUAL_INTERVAL_SECONDS
    # Only counts depend on the interval's length.
    if "time" in measures.assumed and (interval > longest or (interval < shortest and "flow" not in table)):
        raise InputError(
            f"{table.path}: if {table.headings['time']} is in seconds, a detector reports every {interval:,.6g} s, "
            "which is unusual; write times like 08:30, or give their unit with --unit time=s, min, h or ms"
        )
    if "end" not in table:
        return Moments(days, day, seconds, interval, interval)
    lasts = _parse(measures, "end")[2] - seconds
    table.refuse("end", lasts <= 0, "is not after the interval's begin; correct it")
    return Moments(days, day, seconds, interval, lasts)


def _parse(measures: Measures, name: str) -> tuple[list[str], Ints, Floats]:
    """The dates as they are written, and each row's date and seconds."""
    table = measures.table
    dates: dict[str, int] = {}
    mark = table.decimal_mark(name)
    numbers = [cell.strip() for cell in table.columns[name].cells if re.fullmatch(_NUMBER, cell.strip())]
    are_dated = "time" not in measures.asked and all(re.fullmatch(f"{_UNIX}|{_PACKED_DATE}", cell) for cell in numbers)
    size = float(measures.size("time", "s")) if numbers and not are_dated else 1.0

    def parse(cell: str) -> tuple[int, float]:
        text = cell.strip()
        if re.fullmatch(_NUMBER, text) and not are_dated:
            return dates.setdefault("", len(dates)), size * parse_number(text, mark)
        if unix := re.fullmatch(_UNIX, text):
            measures.read["time"] = f"{table.headings[name]} as Unix time, with days in UTC (by its digits)"
            text = datetime.fromtimestamp(int(unix[1]), UTC).isoformat()
        elif packed := re.fullmatch(_PACKED_DATE, text):
            text = "T".join(packed.groups())
        with suppress(ValueError):  # A time zone is dropped, since only the order within a day matters.
            text = datetime.fromisoformat(text).strftime("%Y-%m-%d %H:%M:%S")
        date, seconds = parse_moment(text)
        return dates.setdefault(date or "", len(dates)), seconds

    day, seconds = np.array(table.convert(name, parse, object).tolist()).T
    return list(dates), day.astype(np.int64), seconds


def _interval(table: Table, detector: Ints, day: Ints, seconds: Floats) -> float:
    order = np.lexsort((seconds, day, detector))
    gaps = np.diff(seconds[order])
    follows = (np.diff(detector[order]) == 0) & (np.diff(day[order]) == 0)
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:]] = follows & (gaps == 0)
    table.refuse(
        "time", repeated, "comes twice for this detector; add a column 'day', or give each lane an id of its own"
    )
    if not follows.any():
        raise InputError(
            f"{table.path}: no detector has two readings on one day; give a row for each detector and time"
        )
    return float(np.median(gaps[follows]))
