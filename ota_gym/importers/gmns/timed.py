"""A table by time of day, whose rows say what holds for a link, a lane or a segment between two times."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.importers.gmns.folder import Folder, numbers, positions_in
from ota_gym.importers.gmns.uses import allows_cars
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.tables import Table
from ota_gym.tables.times import parse_window
from ota_gym.tables.uses import Uses

# Columns by name, with NaN where they are silent. `is_open` is 1 or 0.
Values = dict[str, Floats]

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_SIGNED = ("lane_num", "l_lanes_added", "r_lanes_added")


class Timed(NamedTuple):
    """`owner` is each row's position in the table that it changes. Rows that miss most weekdays last 0 `seconds`."""

    table: Table
    owners: Table
    owner: Ints
    first: Floats
    seconds: Floats
    values: Values

    def holds(self, time: float) -> Bools:
        return (time - self.first) % SECONDS_PER_DAY < self.seconds

    def at(self, time: float) -> Values:
        """By owner, what its rows say then. Where several hold, the last counts."""
        holds = self.holds(time)
        said = {name: np.full(len(self.owners), np.nan) for name in self.values}
        for name, column in self.values.items():
            rows = holds & ~np.isnan(column)
            said[name][self.owner[rows]] = column[rows]
        return said


def read_timed(folder: Folder, kind: str, owners: Table | None, names: Collection[str], uses: Uses) -> Timed | None:
    """`KIND_tod.csv`, if there is one. `owners` is `KIND.csv`."""
    key = f"{kind}_id"
    columns = dict.fromkeys((key, "time_day", "timeday_id", "allowed_uses", *names), ())
    if (table := folder.optional(f"{kind}_tod", columns, [key])) is None:
        return None
    if owners is None:
        raise InputError(
            f"{table.path}: it needs the rows of {kind}.csv; add those, or pass --ignore {table.path.name}"
        )
    on_weekdays, first, last = _times(folder, table).T
    values = read_values(folder, table, names, uses)
    return Timed(table, owners, positions_in(owners, table, kind), first, on_weekdays * (last - first), values)


def read_values(folder: Folder, table: Table, names: Collection[str], uses: Uses) -> Values:
    said, is_open = allows_cars(folder, table, uses)
    return {name: numbers(table, name, name in _SIGNED) for name in names} | {
        "is_open": np.where(said, is_open, np.nan)
    }


def or_else(said: Floats, usual: Floats | Bools | float) -> Floats:
    return np.where(np.isnan(said), usual, said)


def _times(folder: Folder, table: Table) -> Floats:
    """[row, 3] whether it holds on most weekdays, and from when to when."""
    sets = {}
    names = ("timeday_id", "start_time", "end_time")
    if defined := folder.optional("time_set_definition", dict.fromkeys((*names, *_WEEKDAYS), ()), names):
        weekdays = sum(~defined.flags(day)[1] for day in _WEEKDAYS) >= np.full(len(defined), 3)
        first, last = defined.times("start_time"), defined.times("end_time")
        last = last + SECONDS_PER_DAY * (last <= first)
        sets = dict(zip(defined.ids("timeday_id"), zip(weekdays, first, last, strict=True), strict=True))
    times = np.full((len(table), 3), np.nan)
    ids = table.ids("timeday_id") if "timeday_id" in table else [""] * len(table)
    for row, (text, name) in enumerate(zip(table.texts("time_day"), ids, strict=True)):
        found = re.fullmatch(r"([01]{7,8})_(.+)", text)
        try:
            # The days run from Sunday.
            times[row] = (
                (found[1][1:6].count("1") >= 3, *parse_window(found[2], may_be_long=True)) if found else sets[name]
            )
        except (ValueError, KeyError):
            raise table.error(
                row,
                "the row needs a time_day like 01111100_0700_0900, or a timeday_id of "
                "time_set_definitions.csv; mend it, "
                f"or pass --ignore {table.path.name}",
            ) from None
    return times
