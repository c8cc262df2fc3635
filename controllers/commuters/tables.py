"""Delays and tolls by link and time, and what they make of a trip. Times count from the start of the model's day."""

import math
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Floats32, Ints, Ints32
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Routes
from ota_gym.streets.changes import CLOSING_MARGIN_SECONDS, Changes
from ota_gym.streets.tolls import Tolls

STEP_SECONDS = 30.0


class ByTime(NamedTuple):
    """A value for entering a queue at each step from `first_step`, and linear between. It is 0 at all other times.

    A queue without a row has -1.
    """

    row: Ints32
    first_step: int
    values: Floats32

    @classmethod
    def zeros(cls, queues: int, used: Ints, first_seconds: float, last_seconds: float) -> "ByTime":
        """With rows for the queues `used`, and a step to spare at either end."""
        row = np.full(queues, -1, dtype=np.int32)
        row[used] = np.arange(len(used))
        first_step = math.floor(first_seconds / STEP_SECONDS) - 1
        steps = math.ceil(last_seconds / STEP_SECONDS) + 2 - first_step
        return cls(row, first_step, np.zeros((len(used), steps), dtype=np.float32))

    @property
    def seconds(self) -> Floats:
        return STEP_SECONDS * (self.first_step + np.arange(self.values.shape[1], dtype=np.float64))


class Conditions(NamedTuple):
    """What a traveller meets, by queue: each link, and then each node, where those who set out wait."""

    seconds: Floats  # in free flow
    closed: ByTime  # the seconds until it opens
    delays: ByTime  # seconds
    tolls: ByTime  # minutes


def closure_table(queues: int, changes: Changes) -> ByTime:
    closures = changes.closures
    closes = closures.from_seconds - CLOSING_MARGIN_SECONDS
    span = (closes.min(), closures.to_seconds.max()) if len(closes) else (0, 0)
    table = ByTime.zeros(queues, np.unique(closures.link), *span)
    times = table.seconds
    for row, first, last in zip(table.row[closures.link], closes, closures.to_seconds, strict=True):
        is_closed = (first <= times) & (times < last)
        table.values[row, is_closed] = last - times[is_closed]
    return table


def toll_table(queues: int, tolls: Tolls, start_seconds: float, end_seconds: float) -> ByTime:
    """For a day between these two times."""
    blend = max(tolls.blend_seconds, STEP_SECONDS)
    days = SECONDS_PER_DAY * np.arange(-2, (end_seconds - start_seconds) / SECONDS_PER_DAY + 1)
    rises = days[:, None] + (tolls.from_seconds - start_seconds - blend / 2) % SECONDS_PER_DAY
    falls = rises + (tolls.to_seconds - tolls.from_seconds)
    is_met = (falls + blend > 0) & (rises < end_seconds - start_seconds)
    row = np.nonzero(is_met)[1]
    rises, falls = rises[is_met], falls[is_met]
    span = (rises.min(), falls.max() + blend) if len(rises) else (0, 0)
    table = ByTime.zeros(queues, np.unique(tolls.link), *span)
    _add_tolls(table, tolls.link[row], rises, falls, tolls.minutes[row], float(blend))
    return table


@borrowing_kernel
def _add_tolls(table: ByTime, link: Ints, rises: Floats, falls: Floats, minutes: Floats, blend: float) -> None:
    for toll in range(len(link)):
        for step in range(math.ceil(rises[toll] / STEP_SECONDS), math.ceil((falls[toll] + blend) / STEP_SECONDS)):
            seconds = step * STEP_SECONDS
            share = min((seconds - rises[toll]) / blend, 1.0) - max((seconds - falls[toll]) / blend, 0.0)
            table.values[table.row[link[toll]], step - table.first_step] += share * minutes[toll]


@inlined
def value_at(table: ByTime, row: int, seconds: float) -> float:
    steps = min(max(seconds * (1 / STEP_SECONDS) - table.first_step, 0.0), table.values.shape[1] - 1.0001)
    step = np.uint32(steps)
    before = table.values[np.uint32(row), step]
    return float(before + (steps - step) * (table.values[np.uint32(row), step + np.uint32(1)] - before))


@inlined
def through(conditions: Conditions, queue: int, seconds: float) -> tuple[float, float]:
    """When one who comes to a queue at this time leaves it, and the toll."""
    toll = 0.0
    if conditions.closed.row[queue] >= 0:
        seconds += value_at(conditions.closed, conditions.closed.row[queue], seconds)
    if conditions.tolls.row[queue] >= 0:
        toll = value_at(conditions.tolls, conditions.tolls.row[queue], seconds)
    if conditions.delays.row[queue] >= 0:
        seconds += value_at(conditions.delays, conditions.delays.row[queue], seconds)
    return seconds + conditions.seconds[queue], toll


@inlined
def trip(conditions: Conditions, home: int, routes: Routes, route: int, leave: float) -> tuple[float, float]:
    """The arrival and the tolls, from the queue `home`."""
    seconds, paid = through(conditions, home, leave)
    for at in range(routes.first[route], routes.first[route + 1]):
        seconds, toll = through(conditions, routes.links[at], seconds)
        paid += toll
    return seconds, paid
