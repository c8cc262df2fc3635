"""When the trips want to arrive."""

from pathlib import Path

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.scenario.demand import TIME_COLUMNS, count_columns, read_windows, spread
from ota_gym.streets.travellers import Profile
from ota_gym.tables import read_table
from ota_gym.tables.times import next_day_seconds
from ota_gym.tables.unread import CASES, Concern, unread_columns

# Our own round figures: percent of the trips in each quarter of an hour from 07:00.
_MORNING = (6, 9, 13, 17, 19, 16, 12, 8)
_WINDOW_SECONDS = 300
_TIMES = {
    "arrive_from": (*TIME_COLUMNS["arrive_from"], "start", "from", "start_time"),
    "arrive_to": (*TIME_COLUMNS["arrive_to"], "end", "to", "end_time"),
    "arrival": TIME_COLUMNS["arrival"],
}
_SHARE = ("weight", "percent", "fraction", "vehicles", "trips", "volume", "count")


def arrival_profile(options: ImportOptions, statement: AssumptionLog) -> Profile:
    if options.profile is None:
        first = np.array([7 * 3600 + 900 * quarter for quarter in range(len(_MORNING))], dtype=np.float64)
        profile = Profile(first, first + 900, np.array(_MORNING) / 100)
        basis = f"a default morning profile ({', '.join(map(str, _MORNING))}% by quarter hour)"
    else:
        profile, basis = _read_profile(options.profile, options, statement), options.profile.name
    first_seconds, last_seconds = profile.first[0], profile.last.max()
    period = f"from {format_clock(first_seconds)} to {format_clock(last_seconds)}"
    if last_seconds - first_seconds >= SECONDS_PER_DAY:
        period = "over the whole day"
    statement.assume("Arrival times", f"Every pair wants to arrive {period}, by {basis}.", "--profile")
    return profile


def profile_of_trips(window: Floats, vehicles: Floats, usual: Profile | None = None) -> Profile:
    """Trips' own [trip, 2] times, gathered into short windows. Those with NaN follow the `usual` profile."""
    is_timed = ~np.isnan(window[:, 0])
    first, last, share = *window[is_timed].T, vehicles[is_timed]
    if usual is not None and not is_timed.all():
        rest = usual._replace(share=usual.share * vehicles[~is_timed].sum())
        first, last, share = (np.concatenate(both) for both in zip((first, last, share), rest, strict=True))
    start = first.min() // _WINDOW_SECONDS * _WINDOW_SECONDS
    first, last = ((edge - start) / _WINDOW_SECONDS for edge in (first, last))
    shares = spread(np.zeros(len(share), np.int64), first, last, share, int(last.max()) + 1)[:, 0]
    edges = start + np.flatnonzero(shares > 0) * _WINDOW_SECONDS
    return Profile(edges, edges + _WINDOW_SECONDS, shares[shares > 0] / shares.sum())


def _read_profile(path: Path, options: ImportOptions, statement: AssumptionLog) -> Profile:
    if options.profile_column is not None:
        column = options.profile_column
        table = read_table(path, _TIMES | {column: ()}, [column], options.dialect)
    else:
        column, table = "share", read_table(path, _TIMES | {"share": _SHARE}, [], options.dialect)
        others = [] if column in table else count_columns(table)
        if len(others) > 1:
            raise InputError(f"{path}: the shares could be {' or '.join(others)}; choose with --profile-column")
        if others:
            column, table = others[0], read_table(path, _TIMES | {others[0]: ()}, others, options.dialect)
    apart = Concern(
        "a profile for each place or mode", r"\b(zone|orig\w*|dest\w*|region|mode|purpose)\b", must_vary=True
    )
    statement.warnings += unread_columns(table, (apart, CASES), options.dialect)
    first, last = read_windows(table)
    share = table.amounts(column, percent=True) if column in table else np.ones(len(table))
    if not share.any():
        raise InputError(f"{path}: every share is 0; give at least one above it")
    length = np.where(last < first, last + SECONDS_PER_DAY, last) - first
    if "arrive_to" in table:
        backwards = (last < first) & (length > SECONDS_PER_DAY / 2) & (last > 0)
        table.refuse("arrive_to", backwards, "is before the window's start; swap them")
    first, length, share = first[share > 0], length[share > 0], share[share > 0]
    if not any(map(table.has_dates, _TIMES)):
        first = first % SECONDS_PER_DAY
        first += next_day_seconds(first, first + length)
    order = np.lexsort((share, length, first))
    return Profile(first[order], (first + length)[order], share[order] / share[order].sum())
