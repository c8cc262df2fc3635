"""What link_tod, lane_tod, segment_tod and segment_lane_tod make of each link's capacity through a weekday."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.importers.gmns.folder import Folder, numbers, positions_in
from ota_gym.importers.gmns.lanes import LANE_COLUMNS, Supply
from ota_gym.importers.gmns.timed import Timed, Values, or_else, read_timed, read_values
from ota_gym.importers.source import NEVER_GIVEN
from ota_gym.importers.units import UNITS
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.streets.changes import Changes
from ota_gym.tables import Table
from ota_gym.tables.uses import Uses

_OF_SEGMENTS = ("capacity", "lanes", "l_lanes_added", "r_lanes_added")
_COVER_TOLERANCE = 0.02
Part = TypeVar("Part")


class _Lanes(NamedTuple):
    """Those of links or of segments. `holder` is each one's link or segment."""

    holder: Ints
    usual: Values
    timed: Timed

    @property
    def timed_holders(self) -> Ints:
        return self.holder[self.timed.owner]

    def gained(self, time: float, holders: int) -> Floats:
        """By holder, the through lanes that cars have then and not usually."""
        said = self.timed.at(time)
        was_open = self.usual["is_open"] != 0
        is_open = (or_else(said["is_open"], was_open) > 0) & (said["lane_num"] != 0)  # Lane 0 is dropped.
        # Left of the first lie turning lanes, and tidal ones, which are usually closed.
        is_through = ~(was_open & (self.usual["lane_num"] < 0))
        return np.bincount(self.holder, is_through * (is_open.astype(float) - was_open), holders).astype(float)


class _Segments(NamedTuple):
    """`added` is the lanes that each usually has more than its link. `covers` is by link."""

    link: Ints
    usual: Values
    added: Floats
    covers: Bools
    timed: Timed | None
    lanes: _Lanes | None

    @property
    def tables(self) -> list[tuple[Timed, Ints]]:
        """Those by time of day, each with the links that it names."""
        own = [(self.timed, self.link[self.timed.owner])] if self.timed else []
        return own + ([(self.lanes.timed, self.link[self.lanes.timed_holders])] if self.lanes else [])


@dataclass
class _Day:
    """`usual` has the capacity of one lane. `is_per_link` is whether the tables' capacities are of all lanes."""

    usual: Supply
    is_per_link: bool
    blank_lane_capacity: float
    links: Timed | None
    lanes: _Lanes | None
    segments: _Segments | None

    def capacity(self, time: float) -> Floats:
        """By link, in the files' units: 0 if it is closed, and NaN if nothing tells."""
        usual = self.usual
        said = self.links.at(time) if self.links else _silent(len(usual.lanes))
        lanes = _lanes_with(usual.lanes, said["lanes"], self.lanes.gained(time, len(usual.lanes)) if self.lanes else 0)
        each = or_else(self._of_one_lane(said["capacity"], or_else(said["lanes"], usual.lanes)), usual.capacity)
        capacity = self._of_all(lanes, each)
        if self.segments:
            capacity = self._narrowest(self.segments, time, capacity, lanes, each)
        is_open = (or_else(said["is_open"], usual.is_open) > 0) & (said["free_speed"] != 0)
        capacity[(capacity == 0) & (self._of_all(usual.lanes, usual.capacity) == 0)] = NEVER_GIVEN
        return np.where(is_open, capacity, 0.0)

    def _narrowest(self, segments: _Segments, time: float, capacity: Floats, lanes: Floats, each: Floats) -> Floats:
        """A link passes what its narrowest part does."""
        link = segments.link
        said = segments.timed.at(time) if segments.timed else _silent(len(link))
        of_link = or_else(lanes[link], 1.0)
        stated = or_else(said["lanes"], of_link + _sides_added(said))
        gained = segments.lanes.gained(time, len(link)) if segments.lanes else 0
        own_lanes = _lanes_with(np.where(segments.added == 0, lanes[link], of_link + segments.added), stated, gained)
        own_each = self._of_one_lane(or_else(said["capacity"], segments.usual["capacity"]), own_lanes)
        own = self._of_all(own_lanes, or_else(own_each, each[link]))
        own[or_else(said["is_open"], segments.usual["is_open"]) == 0] = 0
        counts = np.isin(link, np.concatenate([named for _, named in segments.tables]))
        narrowest = np.where(segments.covers & (capacity != 0), np.nan, capacity)
        np.fmin.at(narrowest, link[counts], own[counts])
        return or_else(narrowest, capacity)

    def _of_one_lane(self, capacity: Floats, lanes: Floats) -> Floats:
        return capacity / np.where(lanes > 0, lanes, 1) if self.is_per_link else capacity

    def _of_all(self, lanes: Floats, each: Floats) -> Floats:
        count = np.where(lanes > 0, lanes, 1)
        return np.where(lanes <= 0, 0.0, or_else(each * count, lanes * self.blank_lane_capacity))


def read_link_times(folder: Folder, links: Table, uses: Uses) -> Timed | None:
    return read_timed(folder, "link", links, ("capacity", "lanes", "free_speed"), uses)


def supply_in_period(folder: Folder, usual: Supply, timed: Timed, period: Floats) -> Supply:
    """As on most weekdays at the middle one of the demand's three times in `period`."""
    begun, now, ended = map(timed.holds, period)
    name = timed.table.path.name
    middle = format_clock(period[1])
    text = (
        f"{now.sum():,} of the {len(now):,} rows of {name} hold on a weekday at {middle}, and the regional scenario "
        "uses them throughout."
    )
    folder.statement.assume("Links", text, f"--period, --profile, --ignore {name}")
    begins_within = (timed.seconds > 0) & ((timed.first - period[0]) % SECONDS_PER_DAY < period[2] - period[0])
    partly = (begun | ended | begins_within | now) & ~(begun & now & ended)
    speed = timed.values["free_speed"]
    if (unused := partly & (speed > 0) & (speed != usual.free_speed[timed.owner])).any():
        folder.statement.warnings.append(
            f"{unused.sum():,} rows of {name}, such as line {timed.table.lines[unused.argmax()]}, give a speed for "
            f"only a part of the trips' period, and speeds are as at {middle}; narrow --period, or pass --ignore {name}"
        )
    said = timed.at(period[1])
    amounts = (or_else(said[key], getattr(usual, key)) for key in ("lanes", "capacity", "free_speed"))
    return Supply(or_else(said["is_open"], usual.is_open) > 0, *amounts)


def capacities_by_time(
    folder: Folder, links: Table, length: Floats, usual: Supply, per: str, timed: Timed | None, uses: Uses
) -> Changes:
    """For each row of `links` that these tables name, its capacity at every time of day, in place of a share.

    `usual` has the capacity of one lane.
    """
    lanes = _unless_faulty(folder, "lane_tod", lambda: _read_lanes(folder, links, uses))
    segments = _unless_faulty(
        folder, "segment_tod|segment_lane_tod", lambda: _read_segments(folder, links, length, uses)
    )
    # Each table with the links that it names.
    tables = [(timed, timed.owner)] if timed else []
    tables += [(lanes.timed, lanes.timed_holders)] if lanes else []
    tables += segments.tables if segments else []
    if not tables:
        return Changes()
    found = [table for table, _ in tables]
    named = np.unique(np.concatenate([own for _, own in tables]))
    edges = np.concatenate([[0], *(edge for table in found for edge in (table.first, table.first + table.seconds))])
    begins = np.unique(edges % SECONDS_PER_DAY)
    ends = np.append(begins[1:], SECONDS_PER_DAY)
    options = folder.options
    day = _Day(usual, per == "link", options.lane_capacity / options.capacity_scale, timed, lanes, segments)
    capacity = np.concatenate([day.capacity(time)[named] for time in (begins + ends) / 2])
    names = [table.table.path.name for table in found]
    text = f"Street plans follow the capacities, lanes and uses of {' and '.join(names)} through a weekday."
    folder.statement.assume("Links", text, ", ".join(f"--ignore {name}" for name in names))
    return Changes(np.tile(named, len(begins)), np.repeat(begins, len(named)), np.repeat(ends, len(named)), capacity)


def _unless_faulty(folder: Folder, stems: str, read: Callable[[], Part | None]) -> Part | None:
    """Only street plans use these tables, so a fault in them does not stop an import."""
    paths = [path for stem in stems.split("|") if (path := folder.find(stem))]
    try:
        return read() if paths else None
    except InputError as error:
        folder.statement.warnings.append(f"nothing in {' or '.join(path.name for path in paths)} was used: {error}")
        return None


def _read_lanes(folder: Folder, links: Table, uses: Uses) -> _Lanes | None:
    keys = ("lane_id", "link_id")
    table = folder.optional("lane", LANE_COLUMNS | {"lane_id": ()}, keys)
    timed = read_timed(folder, "lane", table, ["lane_num"], uses)
    if timed is None:
        return None
    usual = read_values(folder, timed.owners, ["lane_num"], uses)
    usual["lane_num"][timed.owners.filled("segment_id")] = -1  # As in `count_lanes`, these are for turning.
    return _Lanes(positions_in(links, timed.owners, "link"), usual, timed)


def _read_segments(folder: Folder, links: Table, length: Floats, uses: Uses) -> _Segments | None:
    # The segments of other links stay unused, so their tables still count as unread.
    aside = replace(folder, read=set())
    columns = dict.fromkeys(("segment_id", "link_id", "start_lr", "end_lr", "allowed_uses", *_OF_SEGMENTS), ())
    table = aside.optional("segment", columns, ["segment_id", "link_id"])
    keys = ("segment_lane_id", "segment_id")
    lane_table = aside.optional(
        "segment_lane", dict.fromkeys((*keys, "lane_num", "parent_lane_id", "allowed_uses"), ()), keys
    )
    timed = read_timed(folder, "segment", table, (*_OF_SEGMENTS, "free_speed"), uses)
    timed_lanes = read_timed(folder, "segment_lane", lane_table, ["lane_num"], uses)
    if not (timed or timed_lanes):
        return None
    if table is None:
        raise InputError(f"{folder.path}: the lanes of segments need the rows of segment.csv; add those")
    if timed and (speeds := timed.table.filled("free_speed")).any():
        folder.statement.warnings.append(
            f"the speeds in {timed.table.path.name}, such as on line {timed.table.lines[speeds.argmax()]}, were not "
            "used; work them into link_tod.csv, or remove them"
        )
    link = positions_in(links, table, "link")
    usual = read_values(folder, table, _OF_SEGMENTS, uses)
    lanes = None
    listed = np.zeros(len(table))
    if lane_table:
        segment = positions_in(table, lane_table, "segment")
        own = read_values(folder, lane_table, ["lane_num"], uses)
        own["is_open"][own["lane_num"] == 0] = 0
        is_added = ~lane_table.filled("parent_lane_id") & (own["is_open"] != 0)
        listed = np.bincount(segment, is_added, len(table)).astype(float)
        lanes = timed_lanes and _Lanes(segment, own, timed_lanes)
    added = or_else(usual["lanes"] - numbers(links, "lanes")[link], or_else(_sides_added(usual), listed))
    return _Segments(link, usual, added, _covers(table, link, length), timed, lanes)


def _covers(segments: Table, link: Ints, length: Floats) -> Bools:
    """By link, whether its segments run from end to end. They may be measured in another unit than its length."""
    start, end = (numbers(segments, name) for name in ("start_lr", "end_lr"))
    reached = np.zeros(len(length))
    for row in np.argsort(start):
        if start[row] <= reached[link[row]] * (1 + _COVER_TOLERANCE):
            reached[link[row]] = np.fmax(reached[link[row]], end[row])
    sizes = UNITS["length"]
    ratios = np.array([1, sizes["km"] / sizes["m"], sizes["mi"] / sizes["ft"]])
    return np.isclose(reached[:, None], length[:, None] * ratios, rtol=_COVER_TOLERANCE, atol=0).any(axis=1)


def _lanes_with(usual: Floats, stated: Floats, gained: Floats | int) -> Floats:
    """A count of lanes and the lanes' own rows often tell of one change, so they do not add up.

    A stated count includes bus lanes, so lanes that cars lose can still lower it.
    """
    counted = np.where(gained == 0, usual, or_else(usual, 1.0) + gained)
    return np.where(np.less(gained, 0), np.fmin(stated, counted), or_else(stated, counted))


def _sides_added(values: Values) -> Floats:
    left, right = values["l_lanes_added"], values["r_lanes_added"]
    return or_else(left + np.nan_to_num(right), right)


def _silent(count: int) -> Values:
    return defaultdict(lambda: np.full(count, math.nan))
