"""The demand table: rows of trips with the times at which they want to arrive."""

import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError, ScenarioError, ScenarioWarning
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.parts import Departures
from ota_gym.tables import Dialect, NameIndex, Table, read_table, suggestion
from ota_gym.tables.header import heading_key
from ota_gym.tables.unread import CASES, MODES, WEIGHTS, unread_columns

HEADER = ("origin", "destination", "arrive_from", "arrive_to", "vehicles")
TIME_COLUMNS: dict[str, tuple[str, ...]] = {
    "arrive_from": ("arrival_from", "arrive_start", "arrival_start"),
    "arrive_to": ("arrival_to", "arrive_end", "arrival_end", "arrive_until"),
    "arrival": ("arrive", "arrival_time", "arrive_at", "arrive_by", "desired_arrival"),
}
_DEPARTURE_COLUMNS: dict[str, tuple[str, ...]] = {
    "depart_from": ("departure_from", "depart_start", "departure_start", "leave_from"),
    "depart_to": ("departure_to", "depart_end", "departure_end", "leave_to"),
    "departure": ("depart", "departure_time", "depart_at", "leave", "leave_at"),
}
_COLUMNS = {
    "origin": ("from", "origin_region", "from_region"),
    "destination": ("to", "dest", "destination_region", "to_region"),
    "vehicles": ("vehicle_count", "veh", "volume", "trips", "count", "cars", "demand", "total"),
}
# Times are written to the microsecond, so one this close to the edge of a step is on it.
_ROUNDING_SECONDS = 2e-6
# The columns for a window's start, for its end and for a single time, each with its other names.
Times = dict[str, tuple[str, ...]]


def times_for(departures: Departures) -> Times:
    return _DEPARTURE_COLUMNS if departures == "given" else TIME_COLUMNS


class Horizon(NamedTuple):
    start_seconds: float
    step_seconds: float
    steps: int

    def seconds_in(self, clock_seconds: Floats) -> Floats:
        """Seconds since the start. A time of day before the start belongs to the next day."""
        elapsed = clock_seconds - self.start_seconds
        return np.where(elapsed < -_ROUNDING_SECONDS, elapsed % SECONDS_PER_DAY, elapsed)

    def in_steps(self, seconds: Floats) -> Floats:
        steps = seconds / self.step_seconds
        whole = np.round(steps)
        return np.where(np.abs(steps - whole) * self.step_seconds <= _ROUNDING_SECONDS, whole, steps)

    def clock(self, seconds: float) -> str:
        """The text that `seconds_in` reads back. Hours count on past 24 where a time of day comes twice."""
        moment = round(self.start_seconds % SECONDS_PER_DAY + seconds, 6)
        text = format_clock(moment)
        if self.steps * self.step_seconds < SECONDS_PER_DAY:
            return text
        return f"{int(moment // 3600):02d}{text[2:]}"


def read_demand(
    path: Path,
    regions: Sequence[str],
    horizon: Horizon,
    dialect: Dialect,
    times: Times = TIME_COLUMNS,
    started: Sequence[tuple[str, str]] = (),
) -> tuple[list[tuple[str, str]], Floats]:
    """The pairs that have vehicles, in the order of the regions, and their [step, pair] desired arrivals.

    The pairs that have `started` already need no row.
    """
    table = read_table(path, _COLUMNS | times, ("origin", "destination"), dialect, regions)
    index = NameIndex(regions)
    origin, destination = (
        table.positions(end, index, "region", "mend the name or add it to regions") for end in ("origin", "destination")
    )
    vehicles = _vehicles(table)
    for message in unread_columns(table, (MODES, CASES, WEIGHTS), dialect, has_options=False):
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    table_rows = vehicles > 0
    first, last = _windows_in_steps(table, times, horizon, table_rows)
    listed = (origin * len(regions) + destination)[table_rows]
    others = np.array([regions.index(start) * len(regions) + regions.index(end) for start, end in started], np.int64)
    keys, pair = np.unique(np.append(listed, others), return_inverse=True)
    if not len(keys):
        raise InputError(f"{path}: there is no demand, as every row has 0 vehicles; give at least one trip")
    try:
        limits.check_size(pairs=len(keys), steps=horizon.steps)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    first, last, vehicles = (np.pad(part[table_rows], (0, len(others))) for part in (first, last, vehicles))
    desired = spread(pair, first, last, vehicles, horizon.steps)
    return [(regions[key // len(regions)], regions[key % len(regions)]) for key in keys.tolist()], desired


def read_windows(table: Table, times: Times = TIME_COLUMNS) -> tuple[Floats, Floats]:
    """Each row's first and last time of day. They are equal in a row that has a single time."""
    start, end, single = times
    has_window = start in table and end in table
    if not has_window and (single not in table or start in table or end in table):
        raise InputError(
            f"{table.path}: the desired {single} times are missing; give both of the columns {start} and {end}, "
            f"or one column {single}"
        )
    moment = table.times(single) if single in table else np.full(len(table), np.nan)
    if not has_window:
        table.refuse(single, np.isnan(moment), "is not a time of day; write one like 08:30")
        return moment, moment
    first, last = table.times(start), table.times(end)
    is_single = ~np.isnan(moment)
    if single in table:
        both = is_single & ~(np.isnan(first) & np.isnan(last))
        table.refuse(single, both, "stands beside a window; keep either the time or the window")
    for name, clocks in ((start, first), (end, last)):
        table.refuse(name, np.isnan(clocks) & ~is_single, "is not a time of day; write one like 08:30")
    return np.where(is_single, moment, first), np.where(is_single, moment, last)


def count_columns(table: Table) -> list[str]:
    """The unused columns that might hold counts: they begin with a number or have mostly such, and are not ids."""

    def has_counts(heading: str) -> bool:
        cells = [table.unused[heading], *table.samples.get(heading, ())]
        first, *others = (bool(re.fullmatch(r"\d[\d.,\s]*%?", cell.strip())) for cell in cells)
        return first or 2 * sum(others) >= len(others) > 0

    return [
        heading
        for heading in table.unused
        if heading and not heading_key(heading).endswith("id") and has_counts(heading)
    ]


def spread(pair: Ints, first: Floats, last: Floats, vehicles: Floats, steps: int) -> Floats:
    """[step, pair] sums of rows, each spread evenly from `first` to `last`, which are counted in steps."""
    pairs = int(pair.max()) + 1

    def total(step: Ints, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(step * pairs + pair, amounts, steps * pairs), np.float64).reshape(steps, pairs)

    head = np.minimum(np.floor(first), steps - 1).astype(np.int64)
    tail = np.maximum(np.ceil(last) - 1, head).astype(np.int64)
    rate = np.where(tail > head, vehicles / np.where(tail > head, last - first, 1), 0)
    desired = total(head, np.where(tail > head, rate * (head + 1 - first), vehicles))
    desired += total(tail, rate * (last - tail))
    # Whole steps in between come from running sums, so that a long window costs no more than a short one.
    inner = (tail > head + 1).astype(np.float64)
    after = np.minimum(head + 1, tail)
    covered = np.cumsum(total(after, inner) - total(tail, inner), axis=0) > 0
    running = np.cumsum(total(after, rate * inner) - total(tail, rate * inner), axis=0)
    return desired + np.where(covered, np.maximum(running, 0), 0)


def demand_rows(scenario: Scenario, horizon: Horizon) -> Iterator[tuple[str, str, str, str, float]]:
    """The rows that `read_demand` reads back. Steps in a row with the same demand share one."""
    clocks = [horizon.clock(step * scenario.step_seconds) for step in range(scenario.steps + 1)]
    for (origin, destination), desired in zip(scenario.pairs, scenario.desired_arrivals.T, strict=True):
        edges = [0, *((desired[1:] != desired[:-1]).nonzero()[0] + 1).tolist(), scenario.steps]
        for first, last, each in zip(edges, edges[1:], desired[edges[:-1]].tolist(), strict=False):
            while each > 0 and first < last:
                steps, vehicles = _exact_run(each, last - first)
                yield origin, destination, clocks[first], clocks[first + steps], vehicles
                first += steps


def _exact_run(each: float, steps: int) -> tuple[int, float]:
    """As many of the steps as have a total that divides back to exactly `each`, and that total."""
    for total in (float(f"{each * steps:.12g}"), each * steps):
        if total / steps == each:
            return steps, total
    steps = 2 ** (steps.bit_length() - 1)
    return steps, each * steps


def _vehicles(table: Table) -> Floats:
    if "vehicles" in table:
        vehicles = table.amounts("vehicles")
        table.refuse("vehicles", vehicles > 1e12, "is too many for any city; give a count of vehicles")
        return vehicles
    others = count_columns(table)
    for heading in others:
        if suggestion(heading, ["vehicles"]) and heading_key(heading) != "vehicle":
            raise InputError(f"{table.path}: the column {heading!r} is unknown; did you mean 'vehicles'?")
    if others:
        warnings.warn(
            f"{table.path}: there is no column vehicles, so each row counts as one traveller; if {others[0]!r} "
            "holds the counts, rename it to vehicles",
            ScenarioWarning,
            stacklevel=2,
        )
    return np.ones(len(table))


def _windows_in_steps(table: Table, times: Times, horizon: Horizon, rows: np.ndarray) -> tuple[Floats, Floats]:
    (start, end, single), (from_clock, to_clock) = times, read_windows(table, times)
    first, last = (horizon.in_steps(horizon.seconds_in(clock)) for clock in (from_clock, to_clock))
    day = horizon.in_steps(np.array(float(SECONDS_PER_DAY)))
    last = np.where((last == 0) & (first > 0) & (day <= horizon.steps), day, last)
    outside = rows & (np.maximum(first, last) > horizon.steps)
    if outside.any():
        row = int(outside.argmax())
        when = " to ".join(dict.fromkeys(format_clock(clock[row]) for clock in (from_clock, to_clock)))
        raise table.error(
            row,
            f"the {single} at {when} is outside the horizon, {horizon.clock(0)} to "
            f"{horizon.clock(horizon.steps * horizon.step_seconds)}; mend the time, or change start or "
            "horizon_minutes",
        )
    if end in table:
        table.refuse(end, rows & (last < first), f"is before {start}; swap them")
    return first, last
