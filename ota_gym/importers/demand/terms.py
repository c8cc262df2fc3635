"""Each traveller's own terms: a group, whether they take advice, hard limits and weights."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import times
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips
from ota_gym.importers.units import with_units
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.streets.travellers import TERMS, Profile, Travellers
from ota_gym.tables import Table
from ota_gym.tables.text import confirm_guess
from ota_gym.tables.unread import Concern

# Each with the side of the wanted time on which it usually lies.
LIMITS = {"earliest_departure": -1, "latest_arrival": 1}
_WEIGHTS = ("driving_weight", "early_weight", "late_weight")
COLUMNS = {
    "group": ("employer",),
    "advised": (),
    **{name: with_units("time", name, f"{name}_time") for name in LIMITS},
    **dict.fromkeys(_WEIGHTS, ()),
}
CONCERNS = (
    Concern("a hard limit of a kind that plans do not have", r"\b(earliest arr|latest dep)"),
    Concern("hard limits", r"\b(earliest|not before)\b", "earliest_departure"),
    Concern("hard limits", r"\b(latest|deadline)\b", "latest_arrival"),
    Concern("who takes advice", r"\b(un)?advi[sc]", "advised"),
    *(Concern("own weights", rf"(?=.*\b{name[:4]}).*(weight|penalty)", name) for name in _WEIGHTS),
)
_NEAR_SECONDS = 2 * 3600


def read_terms(table: Table, options: ImportOptions, statement: AssumptionLog) -> dict[str, Any]:
    """Those of `TERMS` that the table has. Its hard limits are times of day, until `with_terms` gives them a day."""
    terms: dict[str, Any] = {}
    if "group" in table:
        terms["group"] = table.texts("group").astype(np.str_)
        if table.encoding_guessed:
            confirm_guess(table.path, terms["group"].tolist(), "--encoding")
    if "advised" in table:
        terms["advised"] = ~table.flags("advised", "yes nor no")[1]
    for name, side in LIMITS.items():
        if name in table:
            seconds = times.read_seconds(table, name, options, statement)[:, max(side, 0)]
            _refuse_other_dates(table, name, seconds, options)
            terms[f"{name}_seconds"] = np.where(np.isnan(seconds), side * math.inf, seconds)
    for name in _WEIGHTS:
        if name in table:
            terms[name] = weight = table.numbers(name, blank=math.nan)
            table.refuse(name, (weight < 0.01) | (weight > 100), "is not from 0.01 to 100; give such, or a blank")
    return terms


def with_terms(travellers: Travellers, trips: Trips, wanted_seconds: Floats, usual: Profile) -> Travellers:
    """`travellers` are the `trips`, row by row. Where `wanted_seconds` is NaN, the `usual` profile gives the time."""
    terms = {name: own for name in TERMS if (own := getattr(trips, name)) is not None}
    middle = usual.quantiles(np.array([0.5]))
    travellers = with_limits_near(
        replace(travellers, **terms), np.where(np.isnan(wanted_seconds), middle, wanted_seconds)
    )
    earliest, latest = travellers.earliest_departure_seconds, travellers.latest_arrival_seconds
    if len(rows := np.flatnonzero(latest < earliest)):
        lines = trips.filled("lines")
        row = rows[lines[rows, 1].argmin()]
        file, line = lines[row]
        raise InputError(
            f"{trips.files[file]}, line {line}: latest_arrival {format_clock(latest[row])} is before "
            f"earliest_departure {format_clock(earliest[row])}; swap them, or leave one blank"
        )
    return travellers


def with_limits_near(travellers: Travellers, wanted_seconds: Floats) -> Travellers:
    """With each hard limit on the day that goes with this time."""
    limits: dict[str, Any] = {
        f"{name}_seconds": _near(getattr(travellers, f"{name}_seconds"), wanted_seconds, side)
        for name, side in LIMITS.items()
    }
    return replace(travellers, **limits)


def _near(limit: Floats, wanted: Floats, side: int) -> Floats:
    """A limit is on the wanted time's own day, unless it plainly lies across midnight.

    It does if it would else be over 12 hours on the wrong side, or if that brings it within two hours. The day's first
    and last minute say that there is no limit, and so stay.
    """
    clock = np.nan_to_num(limit, posinf=0, neginf=0) % SECONDS_PER_DAY
    slack = side * (clock - wanted % SECONDS_PER_DAY)
    is_days_end = clock < 60 if side < 0 else clock >= SECONDS_PER_DAY - 60
    is_across = (slack > SECONDS_PER_DAY - _NEAR_SECONDS) & ~is_days_end
    # A latest arrival at midnight is the end of the day, though its clock shows the start.
    is_closing = (side > 0) & (clock == 0) & ((slack < -_NEAR_SECONDS) | (wanted < limit))
    is_too_tight = (slack < -SECONDS_PER_DAY / 2) | is_closing
    slack += SECONDS_PER_DAY * (is_too_tight.astype(np.int64) - is_across)
    return np.where(np.isfinite(limit), np.round(wanted + side * slack, 6), limit)


def _refuse_other_dates(table: Table, name: str, seconds: Floats, options: ImportOptions) -> None:
    """A date must not say otherwise than `_near` will."""
    if not (table.has_dates(name) and any(map(table.has_dates, times.COLUMNS))):
        return
    if not table.spans_one_day(*LIMITS, *times.COLUMNS):
        raise InputError(
            f"{table.path}: with {table.headings[name]}, its dated times span a day or more; leave a limit blank where "
            "it is that far off"
        )
    if windows := times.read_windows(table, options, AssumptionLog()):
        is_moved = np.abs(_near(seconds, windows[0][:, 0], LIMITS[name]) - seconds) > 1
        table.refuse(name, is_moved, "is too many hours from the row's own time; mend its date, or leave it blank")
