"""The times of day that a table gives its trips."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.shifts import WORK_STARTS, starts_work
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.units import UNITS, unit_in_heading, with_units
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.scenario.demand import TIME_COLUMNS
from ota_gym.tables import Table, parse_clock
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import is_missing
from ota_gym.tables.table import Column
from ota_gym.tables.times import parse_window
from ota_gym.tables.unread import are_times, as_argument

_UXSIM = ("start_t", "t_start"), ("end_t", "t_end")
COLUMNS = {
    name: with_units("time", name, *others)
    for name, others in {
        **TIME_COLUMNS,
        "arrival": (*TIME_COLUMNS["arrival"], *WORK_STARTS),
        "departure": ("departure_time", "depart", "depart_time", "dep_time", "leave", "leave_at"),
        "depart_from": ("departure_from", "start_time", "begin", "from_time", *_UXSIM[0]),
        "depart_to": ("departure_to", "end_time", "to_time", *_UXSIM[1]),
    }.items()
}
_LONGEST_PAUSE_SECONDS = 3600  # within one period


def is_uxsim(table: Table) -> bool:
    return heading_key(table.headings.get("depart_from", "")) in map(heading_key, _UXSIM[0])


def read_windows(table: Table, options: ImportOptions, statement: AssumptionLog) -> tuple[Floats, Bools] | None:
    """[row, 2] seconds, and whether they are of departures. A wanted arrival counts before a departure."""
    window = np.full((len(table), 2), math.nan)
    leaves = np.zeros(len(table), dtype=bool)
    seconds = cache(lambda name: read_seconds(table, name, options, statement))

    def readings() -> Iterator[tuple[str, str, bool]]:
        yield from (("arrival", "arrival", False), ("arrive_from", "arrive_to", False))
        yield "departure", "departure", True
        if np.isnan(window[:, 0]).any() and "depart_from" in table:
            ends = seconds("depart_to")[:, 1] if "depart_to" in table else None
            if starts_work(table, seconds("depart_from")[:, 0], ends, statement):
                yield "depart_from", "depart_from", False
                return
        if "volume" in table or "rate" in table:
            yield "depart_from", "depart_to" if "depart_to" in table else "depart_from", True
        else:  # Each row is one trip, with its start and its end.
            yield from (("depart_to", "depart_to", False), ("depart_from", "depart_from", True))

    used = []
    for first, last, is_departure in readings():
        if (first not in table and last not in table) or not np.isnan(window[:, 0]).any():
            continue
        if first not in table or last not in table:
            raise InputError(f"{table.path}: a window needs both of the columns {first} and {last}; add the other")
        used.append(first)
        ends = seconds(first)
        if first != last:
            ends = _closed(table, (first, last), ends[:, 0], seconds(last)[:, 1])
        rows = np.isnan(window[:, 0]) & ~np.isnan(ends[:, 0])
        window[rows] = ends[rows]
        leaves[rows] = is_departure
    # Programs write an empty column for times that a table of volumes does not have.
    if not used or (np.isnan(window).all() and used != ["arrival"]):
        return None
    table.refuse(used[0], np.isnan(window[:, 0]), "is no time; write it like 08:30")
    return window, leaves


def refuse_unread(table: Table, limits: Iterable[str], options: ImportOptions) -> None:
    """People who are listed with times of their own, if only with hard `limits`, must not get those of a profile."""
    stated = {table.headings[name]: set(table.texts(name)) - {""} for name in limits if name in table}
    for heading, cells in (table.samples | stated).items():
        if heading and cells and are_times(cells) and not options.ignores(heading):
            shown = as_argument(heading)
            raise InputError(
                f"{table.path}: there is no column 'arrival', and {heading[:60]!r} holds times; say what they are with "
                f"--column arrival={shown} or --column departure={shown}, or pass --ignore {shown}"
            )


def windows_as_periods(table: Table, options: ImportOptions) -> Floats | None:
    """[row, 2] seconds, if the column of periods holds spans of time and no names."""
    cells, codes = table.columns["period"]
    try:
        spans = np.array([parse_window(cell) for cell in cells])
    except ValueError:
        return None
    order = np.argsort(spans[:, 0])
    pauses = spans[order[1:], 0] - np.maximum.accumulate(spans[order, 1])[:-1]
    if pauses.max(initial=0) > _LONGEST_PAUSE_SECONDS and not options.period:
        before, after = (cells[order[pauses.argmax() + step]].strip() for step in (0, 1))
        raise InputError(
            f"{table.path}: it holds separate periods, such as {before} and {after}; choose with --period {before}, or "
            "take the whole day with --period 00:00-24:00"
        )
    return spans[codes]


def clock_start_seconds(options: ImportOptions) -> float:
    try:
        return parse_clock(options.clock_start or "00:00")
    except ValueError as error:
        raise InputError(f"--clock-start {options.clock_start!r} {error}") from None


def _closed(table: Table, names: tuple[str, str], first: Floats, last: Floats) -> Floats:
    for name, own, other in ((names[0], first, last), (names[1], last, first)):
        table.refuse(name, np.isnan(own) & ~np.isnan(other), "is no time; write it like 08:30")
    backwards = (last > 0) & (last < first) & (first - last < SECONDS_PER_DAY / 2)
    table.refuse(names[1], backwards, "is before the window's start; swap them")
    return np.column_stack([first, last + SECONDS_PER_DAY * (last < first)])


def read_seconds(table: Table, name: str, options: ImportOptions, statement: AssumptionLog) -> Floats:
    """[row, 2], since a cell may hold a span. grid2demand writes `time:0730`, and DTALite `0730:15`."""
    cells, codes = table.columns[name]
    bare = [re.sub(r"(?i)^time:", "", "" if is_missing(cell) else cell.strip()) for cell in cells]
    filled = [cell for cell in bare if cell]
    if filled and all(re.fullmatch(r"\d{4}_\d{4}|\d\d?:\d\d ?[–-] ?\d\d?:\d\d", cell) for cell in filled):
        spans = table.convert(name, lambda cell: (math.nan,) * 2 if is_missing(cell) else parse_window(cell), object)
        return np.array(spans.tolist())
    unit = options.trip_time_unit or ("s" if is_uxsim(table) else unit_in_heading("time", table.headings[name]))
    has_mark = any(cell.strip().lower().startswith("time:") or re.match(r"0\d{3}", cell.strip()) for cell in cells)
    if unit == "hhmm" or (unit is None and has_mark):
        bare = [
            re.sub(r"^(\d?\d)([0-5]\d)(:\d\d(\.\d+)?)?$", r"\1:\2\3", cell.zfill(3) if cell else "") for cell in bare
        ]
        statement.assume("Arrival times", f"In {table.path.name}, 0730 is 07:30.", "--trip-time-unit")
    table = table.with_column(name, Column(bare, codes))
    if filled and all(re.fullmatch(r"[\d.,]+([eE][+-]?\d+)?", cell) for cell in bare if cell) and unit != "hhmm":
        if unit is None:
            raise table.error(
                0,
                f"{table.headings[name]} {table.cell(name, 0)!r} is not a time of day; write it like 08:30, or say "
                "what the numbers are with --trip-time-unit s, min, h or hhmm",
            )
        start = clock_start_seconds(options)
        seconds = start + table.amounts(name, blank=math.nan) * round(UNITS["time"][unit] * 3600)
        text = f"{table.headings[name]} in {table.path.name} is in {unit}, and counts from {format_clock(start)}."
        statement.assume("Arrival times", text, "--trip-time-unit, --clock-start")
    else:
        seconds = table.times(name)
    table.refuse(name, seconds >= 2 * SECONDS_PER_DAY, "is more than a day after midnight; write it like 08:30")
    return np.column_stack([seconds, seconds])
