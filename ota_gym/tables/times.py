"""Times of day, as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from ota_gym.arrays import Floats

SECONDS_PER_DAY = 86_400
# What modellers call the parts of a day.
PERIOD_WORDS = (
    r"ea|am|md|pm|ev|nt|op|ip|morning|mid ?day|afternoon|evening|night|off ?peak|inter ?peak|daily|24 ?h|all ?day"
)

# Where the year, the month and the day may stand.
_DATE_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})(?:t|,?\s+))?"
    r"(?P<hour>\d{1,4})"
    r"(?:\s*(?P<mark>[:h])\s*(?:(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|h|uhr)?",
    re.ASCII,
)


def parse_clock(text: str) -> float:
    """Seconds after midnight, from `8:00`, `08:00:00`, `8:00 AM`, `8h30` or `25:10`. Raises `ValueError`."""
    return parse_moment(text)[1]


def parse_moment(text: str) -> tuple[str | None, float]:
    """The date as it is written, if there is one, and the seconds after midnight."""
    match = _CLOCK.fullmatch(unicodedata.normalize("NFKC", text).strip().lower())
    # A bare 8 or 8.30 could be hours, minutes or a share of a day.
    if not match or not (match["minute"] or match["half"] or match["mark"] == "h"):
        raise ValueError("is not a time of day; write it like 08:30, 08:30:15 or 8:30 AM")
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12 and (match["half"] == "a" or hour > 23):
            raise ValueError("has an hour that does not go with AM or PM; write it like 08:30 or 20:30")
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    second = float((match["second"] or "0").replace(",", "."))
    return match["date"], hour * 3600 + int(match["minute"] or 0) * 60 + second


def midnights(moments: Iterable[tuple[str, float]]) -> dict[str, float] | None:
    """By date as written, its seconds after the first one. None unless the dated times span under 24 hours.

    That span also settles whether the day or the month is written first.
    """
    moments = list(moments)
    parts = {day: [int(part) for part in re.split(r"[-/.]", day)] for day, _ in moments}
    if len(parts) <= 1:
        return dict.fromkeys(parts, 0.0)
    for year, month, day in _DATE_ORDERS:
        with suppress(ValueError):
            days = {text: date(at[year] or 2000, at[month], at[day]).toordinal() for text, at in parts.items()}
            first = min(days.values())
            seconds = {text: float((number - first) * SECONDS_PER_DAY) for text, number in days.items()}
            if np.ptp([seconds[text] + time for text, time in moments]) < SECONDS_PER_DAY:
                return seconds
    return None


def within_one_day(moments: list[tuple[str, float]]) -> bool:
    return midnights(moments) is not None


def next_day_seconds(first: Floats, last: Floats) -> Floats:
    """What to add to spans of time that have no date: a day, or 0.

    A period begins after its longest pause, so 23:50 is shortly before 00:10. Where hours count on past 24:00, all
    stand as they are written.
    """
    known = np.flatnonzero(~np.isnan(first))
    order = known[np.argsort(first[known])]
    if not len(order) or first[order[-1]] >= SECONDS_PER_DAY:
        return np.zeros(len(first))
    reached = np.maximum.accumulate(last[order])
    pauses = first[order] - np.append(reached[-1] - SECONDS_PER_DAY, reached[:-1])
    return np.where(first < first[order[pauses.argmax()]], float(SECONDS_PER_DAY), 0.0)


def parse_window(text: str, *, may_be_long: bool = False) -> tuple[float, float]:
    """The seconds of `07:00-09:00`, `7:00 to 9:00` or DTALite's `0700_0900`. Raises `ValueError`.

    Over 12 hours across midnight are taken for swapped times, unless the window `may_be_long`.
    """
    ends = re.split(r"\s*(?:[_–-]|\bto\b)\s*", text.strip())
    if len(ends) != 2:
        raise ValueError("is no span of time; write it like 07:00-09:00")
    first, last = (parse_clock(re.sub(r"^([0-2]\d)([0-5]\d)(:\d\d)?$", r"\1:\2\3", end)) for end in ends)
    if 0 < last < first < last + SECONDS_PER_DAY / 2 and not may_be_long:
        raise ValueError("ends before it begins; swap the two")
    return first, last + SECONDS_PER_DAY * (last < first)
