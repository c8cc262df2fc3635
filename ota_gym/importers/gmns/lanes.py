"""What lane.csv and link_tod.csv change about the links."""

import re
from dataclasses import dataclass

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.importers.gmns.folder import Folder, numbers
from ota_gym.importers.gmns.uses import allows_cars
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.tables import NameIndex, Table
from ota_gym.tables.times import parse_window
from ota_gym.tables.uses import GOODS, Uses, use_key

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_MOTOR = r"bus|brt|psv|coach|transit|hov|sr\d"


@dataclass
class Supply:
    """By link, in the files' units, with NaN where they are silent."""

    is_open: Bools
    lanes: Floats
    capacity: Floats
    free_speed: Floats


def count_lanes(folder: Folder, links: Table, supply: Supply, uses: Uses) -> None:
    """A link's `lanes` are those of motor vehicles, and lane.csv tells which of them cars may use."""
    columns = {"link_id": ("road_link_id",), "lane_num": (), "allowed_uses": ("allowed_use",), "segment_id": ()}
    if (table := folder.optional("lane", columns, ["link_id"])) is None:
        return
    link = _links_of(table, links)
    said, is_open = allows_cars(folder, table, uses)
    is_motor = np.zeros(len(table), dtype=bool)
    if "allowed_uses" in table:
        is_motor = table.convert(
            "allowed_uses",
            lambda cell: any(
                kind == GOODS or re.match(_MOTOR, use_key(use)) for use, kind in uses.kinds_in(cell).items()
            ),
            bool,
        )
    # Lanes to the left of the first, and those of a segment, are for turning.
    through = ~(numbers(table, "lane_num", signed=True) < 0) & ~table.filled("segment_id")
    listed, for_cars, for_others = (
        np.bincount(link, through & rows, len(links)) for rows in (through, is_open | ~said, is_motor & ~is_open)
    )
    stated = supply.lanes
    # Where fewer lanes are listed than the link has, the others are ordinary ones.
    lanes = np.where(
        listed >= stated, np.minimum(stated, for_cars), np.where(np.isnan(stated), for_cars, stated - for_others)
    )
    supply.lanes = np.where(listed > 0, lanes, stated)
    changed = int(((listed > 0) & (supply.lanes != stated)).sum())
    text = f"{table.path.name} gives the lanes that are open to cars, which changes {changed:,} links."
    folder.statement.assume("Links", text, f"--ignore {table.path.name}")


def apply_times_of_day(folder: Folder, links: Table, supply: Supply, uses: Uses, period: Floats) -> None:
    """The rows that hold on most weekdays, at the middle one of the demand's three times in `period`."""
    values = ("capacity", "lanes", "free_speed")
    columns = dict.fromkeys(("link_id", "time_day", "timeday_id", "allowed_uses", *values), ())
    if (table := folder.optional("link_tod", columns, ["link_id"])) is None:
        return
    link, (on_weekdays, first, last) = _links_of(table, links), _times(folder, table).T
    holds = [(on_weekdays > 0) & ((time - first) % SECONDS_PER_DAY < last - first) for time in period]
    now = holds[1]
    for name in values:
        rows = now & table.filled(name)
        getattr(supply, name)[link[rows]] = numbers(table, name)[rows]
    said, is_open = allows_cars(folder, table, uses)
    supply.is_open[link[now & said]] = is_open[now & said]
    name, middle = table.path.name, format_clock(period[1])
    text = f"{now.sum():,} of the {len(table):,} rows of {name} hold on a weekday at {middle}, and are used throughout."
    folder.statement.assume("Links", text, f"--period, --profile, --ignore {name}")
    begins_within = (on_weekdays > 0) & ((first - period[0]) % SECONDS_PER_DAY < period[2] - period[0])
    if (partly := (holds[0] | holds[2] | begins_within | now) & ~(holds[0] & now & holds[2])).any():
        folder.statement.warnings.append(
            f"{partly.sum():,} rows of {name}, such as line {table.lines[partly.argmax()]}, hold "
            "for only a part of the "
            f"trips' period, and the streets are as at {middle}; narrow --period, or pass --ignore {name}"
        )


def _links_of(table: Table, links: Table) -> Ints:
    index = NameIndex(links.texts("link_id").tolist())
    return table.positions("link_id", index, "link", f"add it to the link table, or pass --ignore {table.path.name}")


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
            times[row] = (found[1][1:6].count("1") >= 3, *parse_window(found[2])) if found else sets[name]
        except (ValueError, KeyError):
            raise table.error(
                row,
                "the row needs a time_day like 01111100_0700_0900, or a timeday_id of "
                "time_set_definitions.csv; mend it, "
                f"or pass --ignore {table.path.name}",
            ) from None
    return times
