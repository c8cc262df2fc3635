"""Which of the trips are imported: those by road, in one period."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.modes import TOTAL, Mode, adds_up, modes_of, sums_among
from ota_gym.importers.demand.parts import Part, Schedule
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.tables.table import Column
from ota_gym.tables.times import next_day_seconds, parse_window
from ota_gym.tables.unread import as_argument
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


def _totals(parts: list[Part], kind: str, least: float = math.ulp(0)) -> dict[str, float]:
    """The trips under each label that has the `least`. Labels that differ only in case count as the first of them."""
    totals: dict[str, float] = defaultdict(float)
    first: dict[str, str] = {}
    for part in parts:
        labels, codes = getattr(part, kind)
        for label, trips in zip(labels, np.bincount(codes, part.trips.volume, len(labels)).tolist(), strict=True):
            if trips >= least:
                totals[first.setdefault(use_key(label), label)] += trips
    return dict(totals)


def _listed(totals: dict[str, float]) -> str:
    shown = [f"{label[-60:]} ({trips:,.0f} trips)" for label, trips in totals.items() if label]
    return ", ".join(shown[:12]) + ", ..." * (len(shown) > 12) or "none"


def _keep(parts: list[Part], kind: str, is_kept: Callable[[str], bool], statement: AssumptionLog) -> list[Part]:
    if others := {label: trips for label, trips in _totals(parts, kind).items() if not is_kept(label)}:
        names = ("; " if "," in "".join(others) else ", ").join([*others][:12] + ["..."] * (len(others) > 12))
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
    """Those by road, as vehicles."""
    labels = list(dict.fromkeys(label for part in parts for label in part.mode.cells if label))
    modes = modes_of(labels, uses)
    asked = options.listed("modes", labels)
    by_file: dict[Path, list[Part]] = defaultdict(list)
    for part in parts:
        by_file[part.trips.files[0]].append(part)
    parts = [part for own in by_file.values() for part in _without_sums(own, modes, asked, options, statement)]
    totals = _totals(parts, "mode")
    labels = [label for label in totals if label]
    if asked:
        names = {label: {use_key(label), use_key(uses.groups.get(use_key(label), ""))} for label in modes}
        if unknown := [name for name in asked if not any(use_key(name) in found for found in names.values())]:
            raise InputError(
                f"{source}: --modes {unknown[0]} is not among its modes, which are {_listed(totals)}; give one of "
                "them, or name their column with --column mode=NAME"
            )
        chosen = [label for label in labels if names[label] & set(map(use_key, asked))]
    else:
        for label in labels:
            if modes[label].kind is None and (modes[label].group != TOTAL or len(labels) > 1):
                raise InputError(
                    f"{source}: its modes are {_listed(totals)}, and nothing tells whether {label[:60]!r} adds "
                    "vehicles to the roads; list those to import with --modes"
                )
        chosen = [label for label in labels if modes[label].kind != OTHER]
    if labels and not chosen and "" not in totals:
        raise InputError(f"{source}: none of its modes, {_listed(totals)}, goes by car; choose some with --modes")
    if len(labels) > 1 or any(modes[label].kind != CARS for label in labels) or (labels and "" in totals):
        lorries = " Goods vehicles and motorcycles count as one car each." * any(
            modes[label].kind == GOODS for label in chosen
        )
        unnamed = f", and {totals['']:,.0f} trips of no stated mode" if "" in totals else ""
        text = f"These modes are imported: {_listed({label: totals[label] for label in chosen})}{unnamed}.{lorries}"
        statement.assume("Trip table", text, "--modes")
    has_passengers = any(mode.group == "passenger" for mode in modes.values())
    for label in chosen:
        if modes[label].group == "car or van" and not has_passengers and options.demand_scale == 1 and not asked:
            statement.warnings.append(
                f"{label[:60]!r} may count passengers too, and each is read as one vehicle; give the drivers alone, or "
                "their share as --demand-scale"
            )
    keys = {"", *map(use_key, chosen)}
    for part in parts:
        if len(part.mode.cells) > 1:
            is_out = np.array([use_key(label) not in keys for label in part.mode.cells])[part.mode.codes]
            statement.not_by_car += part.trips.filled("lines")[is_out, 1].tolist()
    parts = _keep(parts, "mode", lambda label: use_key(label) in keys, statement)
    return _as_vehicles(parts, modes, statement)


def _without_sums(
    parts: list[Part], modes: dict[str, Mode], asked: list[str], options: ImportOptions, statement: AssumptionLog
) -> list[Part]:
    """One file's, with each trip once. A sum that was asked for stands in for its parts."""
    name = parts[0].trips.files[0].name
    totals = {label: trips for label, trips in _totals(parts, "mode", least=0).items() if label}
    sums = sums_among(totals, modes)
    if not sums:
        return parts
    keys = set(map(use_key, asked))
    covered = {part for label in sums if use_key(label) in keys for part in sums[label]}
    repeated = [label for label in totals if (label in sums or label in covered) and use_key(label) not in keys]
    for label, own in sums.items():
        trips = [totals[part] for part in own]
        if not (asked or options.ignores(label) or adds_up(totals[label], trips)):
            statement.warnings.append(
                f"{name}: {label[:60]!r} has {totals[label]:,.0f} trips, but its modes add up to {sum(trips):,.0f}, "
                f"and only those are read; check that each mode is there once, or pass --ignore {as_argument(label)}"
            )
    text = f"In {name}, these repeat the trips of other modes: {_listed({label: totals[label] for label in repeated})}."
    statement.assume("Trip table", text, "--modes")
    dropped = set(map(use_key, repeated))
    return _keep(parts, "mode", lambda label: use_key(label) not in dropped, AssumptionLog())


def _as_vehicles(parts: list[Part], modes: dict[str, Mode], statement: AssumptionLog) -> list[Part]:
    """A census counts everybody in a car pool."""
    sizes = {label: modes[label].persons_per_vehicle for label in _totals(parts, "mode") if label}
    if not (pools := [f"{size:g} in {label[-40:]!r}" for label, size in sizes.items() if size > 1]):
        return parts
    statement.assume("Trip table", f"So many persons share each vehicle: {', '.join(pools)}.", "--modes")
    divided = []
    for part in parts:
        size = np.array([modes[label].persons_per_vehicle if label else 1.0 for label in part.mode.cells])
        vehicles = part.trips.volume / size[part.mode.codes]
        statement.keep_aside(math.fsum(part.trips.volume - vehicles), "they are passengers in a car pool")
        divided.append(part._replace(trips=part.trips._replace(volume=vehicles)))
    return divided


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
    # A span of time can choose among those that have times, and travellers keep theirs whatever their period.
    open_parts = [
        part
        for part in parts
        if not (part.is_asked or part.trips.names is not None or (asked.span and part.trips.window is not None))
    ]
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
