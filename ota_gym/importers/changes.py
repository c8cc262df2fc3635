"""A table of roadworks, closures and tidal lanes, as changes to a city's streets."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import ScenarioWarning
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import COPY_MARK, ROAD, Streets
from ota_gym.tables import Dialect, NameIndex, Table, read_table, suggestion, tidy
from ota_gym.tables.unread import CASES, Concern, unread_columns

LINK_AND_TIMES = {
    "link": ("edge", "street", "street_name", "road"),
    "from": ("from_time", "start", "start_time", "begin"),
    "to": ("to_time", "until", "end", "end_time"),
}
COLUMNS = LINK_AND_TIMES | {"capacity_share": ("share",)}
CONCERNS = (CASES, Concern("a direction or a lane", r"\b(dir(ection)?|lanes?)\b"))
# A tidal lane may double a capacity. Much more than that is a percentage, a number of lanes or a flow.
_LARGEST_SHARE = 4


def read_changes(path: PathLike, streets: Streets, dialect: Dialect | None = None) -> Changes:
    """Read `link,from,to,capacity_share`: between two times of day, a link lets in that share of its capacity.

    A link is named as in `tolls.csv`, or by its street's name, which stands for all its links in both directions.
    A share of 0 closes it. A `to` before `from` runs past midnight.
    """
    dialect = dialect or Dialect()
    table = read_table(Path(path), COLUMNS, COLUMNS, dialect, set(streets.street_names.tolist()))
    named = named_links(table, streets)
    first, last = daily_spans(table, "change")
    share = table.amounts("capacity_share", percent=True)
    table.refuse("capacity_share", share > _LARGEST_SHARE, f"is over {_LARGEST_SHARE}; write half as 0.5 or 50%")
    is_limited = np.array([np.isfinite(streets.capacity_veh_h[links]).any() for links in named])
    cause = "has no limit to its capacity, so a share of that changes nothing; close it with 0, or name a road"
    table.refuse("link", (share > 0) & ~is_limited, cause)
    row = np.repeat(np.arange(len(table)), [len(links) for links in named])
    changes = Changes(np.concatenate(named), first[row], last[row], share[row])
    refuse_overlap(table, streets, changes, row, "share")
    for message in unread_columns(table, CONCERNS, dialect, has_options=False):
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return changes


def refuse_overlap(table: Table, streets: Streets, spans: Changes, row: Ints, what: str) -> None:
    """Each of the `spans` is from a `row` of the table."""
    if overlap := spans.overlap():
        earlier, later = sorted(row[list(overlap)])
        raise table.error(
            later,
            f"its times overlap those of line {table.lines[earlier]} on the link "
            f"{str(streets.link_ids[spans.link[overlap[0]]])!r}; give a link one {what} at a time",
        )


def named_links(table: Table, streets: Streets) -> list[Ints]:
    return list(table.convert("link", link_finder(streets), object))


def link_finder(streets: Streets) -> Callable[[str], Ints]:
    """It raises `ValueError` for an unknown name. Parallel links share an id, and an edge stands for its copies too."""
    by_id, by_street = defaultdict(list), defaultdict(list)
    for link, name in enumerate(streets.link_ids.tolist()):
        for key in {name, re.sub(COPY_MARK, "", name)}:
            by_id[key].append(link)
    for link, name in enumerate(streets.street_names.tolist()):
        if name and streets.kind[link] == ROAD:
            by_street[tidy(name).casefold()].append(link)
    ids = NameIndex(by_id)

    def find(cell: str) -> Ints:
        position = ids.find(cell)
        if links := by_street.get(tidy(cell).casefold()) if position is None else by_id[ids.names[position]]:
            return np.array(links)
        known = [*by_id, *streets.street_names.tolist()] if cell.strip() else []
        way = "by its edge's id" if streets.has_edges else "by its two nodes"
        raise ValueError(
            f"is an unknown link{suggestion(tidy(cell), known)}; name one {way}, such as {ids.names[0]!r}"
            + ", or give a street's name" * bool(by_street)
        )

    return find


def daily_spans(table: Table, what: str) -> tuple[Floats, Floats]:
    """Each begins on the first day, and ends after it begins."""
    if not table.spans_one_day("from", "to"):
        raise table.error(0, f"the dates span a day or more, and a {what} holds on every day; give times without dates")
    first, last = table.times("from"), table.times("to")
    for name, seconds in (("from", first), ("to", last)):
        table.refuse(name, np.isnan(seconds), "is no time; write it like 08:30, and a whole day as 00:00 to 24:00")
    length = np.where(last < first, (last - first) % SECONDS_PER_DAY, last - first)
    table.refuse("to", length == 0, f"is also when the {what} begins; write a whole day as 00:00 to 24:00")
    table.refuse("to", length > SECONDS_PER_DAY, f"is more than a day after the {what} begins; write it like 08:30")
    first %= SECONDS_PER_DAY
    return first, first + length
