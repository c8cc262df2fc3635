"""Whether a table's `start_time` is when a trip starts, or when work does."""

import re

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.tables import Table
from ota_gym.tables.header import heading_key
from ota_gym.tables.unread import as_argument
from ota_gym.tables.uses import words_of

# Headings that leave no doubt.
WORK_STARTS = tuple(
    f"{what}_{start}" for what in ("work", "shift", "school") for start in ("start", "starts", "start_time", "begin")
)
_EITHER = r"(starttime|begin|fromtime)(in)?(s|sec|seconds|min|minutes|h|hours)?"
_AT_WORK = r"work(place)?|employe[er]|staff|shift|office|company|department|job|school|venue"
# Surveys round to five minutes too, so only quarter hours show a timetable by themselves.
_ROUND_SECONDS = 300
_TIMETABLE_SECONDS = 900
_LONGEST_TRIP_SECONDS = 3 * 3600
_SHORTEST_SHIFT_SECONDS = 6 * 3600


def starts_work(table: Table, start: Floats, end: Floats | None, statement: AssumptionLog) -> bool:
    """`start` and `end` are each row's seconds. Says what the evidence shows, and stops if that is not enough."""
    heading = table.headings["depart_from"]
    known = start[np.isfinite(start)]
    if "depart_from" in table.named_by_user or not len(known) or not re.fullmatch(_EITHER, heading_key(heading)):
        return False
    headings = [*table.unused, *table.headings.values()]
    sign = next((other for other in headings if any(re.fullmatch(_AT_WORK, word) for word in words_of(other))), None)
    spans = np.zeros(0) if end is None else (end - start)[np.isfinite(end - start)] % SECONDS_PER_DAY
    if len(spans):
        span = float(np.median(spans))
        is_window = "volume" in table and not sign
        is_trip = is_window or span <= _LONGEST_TRIP_SECONDS
        is_work = bool(sign) and span >= _SHORTEST_SHIFT_SECONDS
    else:
        is_shared = not (known % _ROUND_SECONDS).any() and _is_set_by_destination(table, start)
        is_trip = not sign and not is_shared
        is_work = bool(sign) and (is_shared or not (known % _TIMETABLE_SECONDS).any())
    as_arrival, as_departure = (f"--column {name}={as_argument(heading)}" for name in ("arrival", "departure"))
    if is_work:
        text = (
            f"{heading} in {table.path.name} is when work starts, and so the wanted arrival: the table has the column "
            f"{sign}, and {'its rows last a working day' if len(spans) else 'round times only'}."
        )
        statement.assume("Arrival times", text, as_departure)
    elif is_trip:
        statement.assume("Arrival times", f"{heading} in {table.path.name} is when the trips start.", as_arrival)
    else:
        raise InputError(
            f"{table.path}: {heading} may be when people leave, or when they must be there; settle it with "
            f"{as_departure} or {as_arrival}"
        )
    return is_work


def _is_set_by_destination(table: Table, start: Floats) -> bool:
    """Whether those who go to one place share its time, and some place has three rows or more."""
    names = [name for name in ("destination", "destination_lon", "destination_lat") if name in table]
    places = np.column_stack([table.columns[name].codes for name in names])
    _, rows = np.unique(places, axis=0, return_counts=True)
    return rows.max() >= 3 and len(np.unique(np.column_stack([places, np.nan_to_num(start)]), axis=0)) == len(rows)
