"""Which of the trips are imported: those by road, in one period."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.parts import SUM_WORDS, Part, Schedule
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.tables.table import Column
from ota_gym.tables.times import next_day_seconds, parse_window
from ota_gym.tables.uses import CARS, GOODS, OTHER, Uses, use_key

Window = tuple[float, float]


class _Periods(NamedTuple):
    """What --period asks for. `names` has a window for each that was given as NAME=07:00-09:00."""

    names: dict[str, Window | None]
    span: Window | None


def choose_trips(parts: list[Part], schedule: Schedule, options: ImportOptions, statement: AssumptionLog) -> Trips:
    """All others are counted in the statement."""
    source = ", ".join(dict.fromkeys(str(part.trips.files[0]) for part in parts))
    parts = _of_modes(source, parts, schedule.uses or options.uses, options, statement)
    asked = _asked_periods(options)
    windows = schedule.windows | {use_key(name): window for name, window in asked.names.items() if window}
    parts = _of_periods(source, parts, asked, windows, statement)
    untimed = _totals([part for part in parts if part.trips.window is None], "period")
    # The default morning suits a morning period, unless the settings have times that it should have matched.
    odd = [
        label
        for label in untimed
        if label and use_key(label) not in windows and (schedule.windows or not re.match("am|morning", use_key(label)))
    ]
    if odd and not (options.profile or asked.span):
        statement.warnings.append(
            f"the trips of the period {odd[0]!r} have no times, so they got those of the default morning; give theirs "
            f"with --period {odd[0]}=HH:MM-HH:MM, or with --profile"
        )
    for label in untimed:
        if window := windows.get(use_key(label)):
            text = f"The trips{f' of the period {label}' * bool(label)} leave evenly from {_shown(window)}."
            statement.assume("Arrival times", text, "--period, --profile")
    trips = Trips.joined([_timed(part, windows, asked.span) for part in parts])
    if asked.span:
        return _within(trips, asked.span, statement)
    if trips.window is None or trips.is_dated:
        return trips
    first, last = np.where(trips.volume > 0, trips.window.T, np.nan)
    return trips._replace(window=trips.window + next_day_seconds(first, last)[:, None])


def _totals(parts: list[Part], kind: str) -> dict[str, float]:
    """The trips under each label that has any. Labels that differ only in case count as the first of them."""
    totals: dict[str, float] = defaultdict(float)
    first: dict[str, str] = {}
    for part in parts:
        labels, codes = getattr(part, kind)
        for label, trips in zip(labels, np.bincount(codes, part.trips.volume, len(labels)).tolist(), strict=True):
            if trips > 0:
                totals[first.setdefault(use_key(label), label)] += trips
    return dict(totals)


def _listed(totals: dict[str, float]) -> str:
    shown = [f"{label[:40]} ({trips:,.0f} trips)" for label, trips in totals.items() if label]
    return ", ".join(shown[:12]) + ", ..." * (len(shown) > 12) or "none"


def _keep(parts: list[Part], kind: str, is_kept: Callable[[str], bool], statement: AssumptionLog) -> list[Part]:
    if others := {label: trips for label, trips in _totals(parts, kind).items() if not is_kept(label)}:
        names = ", ".join(list(others)[:8]) + ", ..." * (len(others) > 8)
        statement.keep_aside(math.fsum(others.values()), f"they are of another {kind} ({names})")
    kept = []
    for part in parts:
        labels, codes = getattr(part, kind)
        rows = np.array([is_kept(label) for label in labels])[codes]
        mode, period = (Column(column.cells, column.codes[rows]) for column in (part.mode, part.period))
        kept.append(part if rows.all() else Part(part.trips.take(rows), mode, period, part.is_asked))
    return kept


def _of_modes(
    source: str, parts: list[Part], uses: Uses, options: ImportOptions, statement: AssumptionLog
) -> list[Part]:
    totals = _totals(parts, "mode")
    labels = [label for label in totals if label]
    kinds = {label: set(uses.kinds_in(label).values()) for label in labels}
    if asked := options.listed("modes"):
        names = {label: {use_key(label), use_key(uses.groups.get(use_key(label), ""))} for label in labels}
        if unknown := [name for name in asked if not any(use_key(name) in found for found in names.values())]:
            raise InputError(
                f"{source}: --modes {unknown[0]} is not among its modes, which are {_listed(totals)}; give one of "
                "them, or name their column with --column mode=NAME"
            )
        chosen = [label for label in labels if names[label] & set(map(use_key, asked))]
    else:
        for label in labels:
            is_sum = len(labels) > 1 and re.fullmatch(SUM_WORDS, use_key(label))
            if is_sum or None in kinds[label] or (OTHER in kinds[label] and len(kinds[label]) > 1):
                raise InputError(
                    f"{source}: its modes are {_listed(totals)}, and nothing tells whether "
                    f"{label[:40]!r} adds vehicles "
                    "to the roads; list those to import with --modes"
                )
        chosen = [label for label in labels if OTHER not in kinds[label]]
    if labels and not chosen and "" not in totals:
        raise InputError(f"{source}: none of its modes, {_listed(totals)}, goes by car; choose some with --modes")
    if len(labels) > 1 or any(kinds[label] != {CARS} for label in labels) or (labels and "" in totals):
        lorries = " Goods vehicles count as one car each." * any(GOODS in kinds[label] for label in chosen)
        unnamed = f", and {totals['']:,.0f} trips of no stated mode" if "" in totals else ""
        text = f"These modes are imported: {_listed({label: totals[label] for label in chosen})}{unnamed}.{lorries}"
        statement.assume("Trip table", text, "--modes")
    keys = {"", *map(use_key, chosen)}
    return _keep(parts, "mode", lambda label: use_key(label) in keys, statement)


def _asked_periods(options: ImportOptions) -> _Periods:
    names: dict[str, Window | None] = {}
    spans = []
    for text in options.listed("period"):
        name, equals, span = text.rpartition("=")
        try:
            if equals:
                names[name.strip()] = parse_window(span)
            elif re.search(r"\d:\d|^\d{4}[_-]\d{4}$", text):
                spans.append(parse_window(text))
            else:
                names[text] = None
        except ValueError as error:
            raise InputError(f"--period {text!r} {error}") from None
    if len(spans) > 1:
        raise InputError("--period gives several spans of time; give one that covers them")
    return _Periods(names, next(iter(spans), None))


def _of_periods(
    source: str, parts: list[Part], asked: _Periods, windows: dict[str, Window], statement: AssumptionLog
) -> list[Part]:
    totals = _totals(parts, "period")
    if unknown := [name for name in asked.names if use_key(name) not in map(use_key, totals)]:
        raise InputError(
            f"{source}: --period {unknown[0]} is not among its periods, which are "
            f"{_listed(totals)}; give one of them, or "
            "a span like 07:00-09:00"
        )
    if asked.names:
        keys = {"", *map(use_key, asked.names)}
        if "" in totals:
            statement.warnings.append(
                f"{totals['']:,.0f} trips have no period, and are imported whatever --period says; leave their "
                "file out of --trips, or give them one"
            )
        return _keep(parts, "period", lambda label: use_key(label) in keys, statement)
    # A span of time can choose among those that have times.
    open_parts = [part for part in parts if not part.is_asked and not (asked.span and part.trips.window is not None)]
    labels = [label for label in _totals(open_parts, "period") if label]
    if len(labels) > 1 and not (asked.span and all(use_key(label) in windows for label in labels)):
        raise InputError(
            f"{source}: it holds several periods: {_listed(totals)}; choose with --period "
            f"{labels[0][:40]}, which may be "
            "repeated to add some up"
        )
    return parts


def _timed(part: Part, windows: dict[str, Window], span: Window | None) -> Trips:
    """Trips without times of their own get those of their period."""
    by_label = np.array([windows.get(use_key(label)) or span or (math.nan, math.nan) for label in part.period.cells])
    if part.trips.window is not None or np.isnan(by_label).all():
        return part.trips
    return part.trips._replace(window=by_label[part.period.codes], leaves=np.ones(len(part.trips.volume), dtype=bool))


def _within(trips: Trips, span: Window, statement: AssumptionLog) -> Trips:
    """A window that lies partly in the span keeps that part of its trips."""
    window = trips.filled("window")
    # A span is a time of day, so each window is taken on the first day on which it does not end before that.
    window = window + SECONDS_PER_DAY * np.ceil((span[0] - window[:, 1:]) / SECONDS_PER_DAY)
    inside, length = np.clip(window, *span), np.diff(window)[:, 0]
    is_inside = (window[:, 0] >= span[0]) & (window[:, 0] < span[1])
    share = np.where(length > 0, np.diff(inside)[:, 0] / np.maximum(length, 1e-9), is_inside)
    if not (trips.volume * share).any() and trips.volume.any():
        given = trips.filled("window")
        raise InputError(
            f"--period {_shown(span)} holds no trip: they run from {_shown((given.min(), given.max()))}; give another"
        )
    statement.keep_aside(math.fsum(trips.volume * (1 - share)), f"they lie outside {_shown(span)}")
    return trips._replace(window=inside, volume=trips.volume * share).take(share > 0)


def _shown(window: Window) -> str:
    return " to ".join(map(format_clock, window))
