"""At which minutes of a working day the trips travel, and at which a condition of the map is met."""

import operator
import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools
from ota_gym.extras import require
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import Schedule, read_trips
from ota_gym.importers.demand.finding import asked_files
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.profile import arrival_profile
from ota_gym.streets.hours import MINUTES_PER_DAY, minutes_within

# Trips take time, and a plan moves them.
_MARGIN_SECONDS = 3600
_DAYS_AHEAD = 364
# Our round figures, in tonnes and metres, for a car with its driver alone.
_CAR = {"weight": 2, "weightrating": 2.5, "axleload": 1, "length": 4.5, "width": 1.8, "height": 1.6, "occupants": 1}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}
_NOT_OURS = (
    r"wet|rain|snow|ice|fog|flood(ing|ed)?|hazmat(:\w+)?|trailer|caravan|hgv|bus|psv|taxi|emergency|disabled|permit"
    r"|delivery|destination|customers?|residents?|private|agricultural|forestry"
)
# These need a place or a calendar, or are a comment or an open end.
_NOT_TOLD = r'sunrise|sunset|dawn|dusk|SH(?! *(off|closed))|"|\d\+'


class When(NamedTuple):
    """By minute of the day, whether a condition is met on some working days, and on all."""

    sometimes: Bools
    always: Bools


def travel_minutes(options: ImportOptions) -> Bools:
    """The whole day for the vehicles of route files, which can only be read with the net."""
    if any(".xml" in map(str.lower, path.suffixes) for path in options.trip_files):
        return np.ones(MINUTES_PER_DAY, dtype=bool)
    window = np.full((1, 2), np.nan)
    if options.trip_files and options.profile is None:
        trips = read_trips(asked_files(options), Schedule(), options, AssumptionLog(), exact_ids=True)
        window = trips.filled("window")[trips.volume > 0]
    is_timed = ~np.isnan(window[:, 0])
    if not is_timed.all():
        usual = arrival_profile(options, AssumptionLog())
        window = np.vstack([window[is_timed], np.column_stack([usual.first, usual.last])])
    return minutes_within(window[:, 0] - _MARGIN_SECONDS, window[:, 1] + _MARGIN_SECONDS)


@lru_cache(maxsize=4096)
def when(condition: str) -> When:
    """For a private car on a dry day. What is not understood may be met at any time, and never for certain."""
    parts = [_when(part.strip()) for part in re.split(r"(?i)\band\b", re.sub("[()]", " ", condition))]
    together = When(*np.all(parts, axis=0))
    # Times that exclude each other were meant as a list, as in "07:00-09:00 and 16:00-18:00".
    if not together.sometimes.any() and all(part.sometimes.any() for part in parts):
        return When(np.any(parts, axis=0)[0], together.always)
    return together


def _when(part: str) -> When:
    size = re.fullmatch(r"(?:max)?([a-z]+) *([<>]=?|=) *(\d+(?:[.,]\d+)?) *[tm]?", part)
    if size and size[1] in _CAR:
        is_met = _COMPARISONS[size[2]](_CAR[size[1]], float(size[3].replace(",", ".")))
        return When(*np.full((2, MINUTES_PER_DAY), is_met))
    if re.fullmatch(f"dry|{_NOT_OURS}", part):
        return When(*np.full((2, MINUTES_PER_DAY), part == "dry"))
    library = require("opening_hours", "osm")
    if re.search(_NOT_TOLD, part) or not library.validate(part):
        return When(np.ones(MINUTES_PER_DAY, dtype=bool), np.zeros(MINUTES_PER_DAY, dtype=bool))
    monday = datetime.combine(date.today() - timedelta(date.today().weekday()), time())
    met = np.zeros((2, _DAYS_AHEAD * MINUTES_PER_DAY), dtype=bool)
    for *ends, state, _ in library.OpeningHours(part).intervals(monday, monday + timedelta(_DAYS_AHEAD)):
        first, last = (None if end is None else (end - monday) // timedelta(minutes=1) for end in ends)
        met[0, first:last] = state != library.State.CLOSED
        met[1, first:last] = state == library.State.OPEN
    working_days = met.reshape(2, -1, 7, MINUTES_PER_DAY)[:, :, :5]
    return When(working_days[0].any(axis=(0, 1)), working_days[1].all(axis=(0, 1)))
