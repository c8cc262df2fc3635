"""When SUMO lets the vehicles of a flow depart. It counts in whole milliseconds, and so do we."""

import math
import re
from typing import NamedTuple

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.sumo_files import seconds_of
from ota_gym.tables.markup import Tag

RATES = ("period", "vehsPerHour", "perHour", "probability", "personsPerHour", "containersPerHour")
_POISSON = re.compile(r"exp\(\s*(\d*\.?\d+(?:e-?\d+)?)\s*\)")
_WAITING = ("triggered", "containerTriggered", "split")


class Departures(NamedTuple):
    seconds: Floats
    outside_period: int


def is_flow(tag: Tag) -> bool:
    return tag.tag.lower().endswith("flow")


def is_random(flow: Tag) -> bool:
    return "probability" in flow.attrib or flow.get("period", "").strip().startswith("exp")


def is_triggered(tag: Tag) -> bool:
    """Whether it waits for another vehicle or a person, and has no time of its own."""
    return tag.get("depart", tag.get("begin")) in _WAITING


def first_seconds(tag: Tag, inputs: Inputs) -> float:
    name = "begin" if is_flow(tag) else "depart"
    return inputs.begin_seconds if tag.get(name) in (*_WAITING, "begin", "now") else seconds_of(tag, name)


def settle(flow: Tag, interval: Tag | None, inputs: Inputs) -> None:
    """Write into the flow the times that it takes from its interval or the configuration, which a simulation lacks."""
    around = {} if interval is None else interval.attrib
    flow.attrib.setdefault("begin", around.get("begin", str(inputs.begin_seconds)))
    rates = [name for name in RATES if name in flow.attrib]
    is_counted = "number" in flow.attrib
    if len(rates) > 1 or not (rates or is_counted) or (rates and is_counted and "end" in flow.attrib):
        raise flow.error(f"needs either a number, or one of {', '.join(RATES[:4])} with an end or a number; mend it")
    begin = first_seconds(flow, inputs)
    if seconds_of(flow, "end", begin) < begin:
        raise flow.error("ends before it begins; swap the two")
    if not (rates and is_counted):
        usual = max(inputs.end_seconds, begin) if inputs.end_seconds < math.inf else begin + SECONDS_PER_DAY
        flow.attrib.setdefault("end", around.get("end", str(usual)))


def flow_departures(flow: Tag, interval: Tag | None, inputs: Inputs, scale: float, room: int) -> Departures:
    """Of a settled flow. A random one counts as an even one with the same mean. It may have `room` vehicles."""
    begin = _milliseconds(first_seconds(flow, inputs))
    end = _milliseconds(
        seconds_of(flow, "end", math.inf if interval is None else seconds_of(interval, "end", math.inf))
    )
    if rate := next((name for name in RATES if name in flow.attrib), None):
        period = max(_milliseconds(_period_seconds(flow, rate)), 1)
        number = int(flow.number("number", least=0)) if "number" in flow.attrib else math.ceil((end - begin) / period)
    else:
        number = int(flow.number("number", least=0))
        period = max(end - begin, 0) // max(number, 1)
    if number <= 0 or scale == 0:
        return Departures(np.zeros(0), 0)
    start, step = _milliseconds(inputs.begin_seconds), _milliseconds(inputs.step_seconds)

    def until(first: float, gap: float, last: float, most: int) -> int:
        """How many of the times from `first` on are not after `last`."""
        return 0 if last < first else int(min((last - first) // gap + 1, most)) if gap and last < math.inf else most

    # SUMO skips those before its begin unscaled, and scales the rest by their gaps.
    skipped = until(begin, period, start - 1, number)
    first, gap = begin + skipped * period, period // scale
    step_of_end = start + np.ceil((end - start) / step) * step
    last_step = start + (np.ceil((_milliseconds(inputs.end_seconds) - start) / step) - 1) * step
    whole = until(first, gap, step_of_end, max(int(number * scale + 0.5) - skipped, 0)) if skipped < number else 0
    if (inside := until(first, gap, last_step, whole)) > room:
        raise flow.error(f"brings the vehicles over the limit of {limits.PLATOONS:,}; give it an earlier end")
    # A flow that is meant to have no end has no trips to miss.
    is_endless = first + whole * gap > last_step + 1000 * SECONDS_PER_DAY
    return Departures((first + gap * np.arange(inside)) / 1000, skipped + (0 if is_endless else whole - inside))


def _milliseconds(seconds: float) -> float:
    return float(np.floor(1000 * seconds + 0.5))


def _period_seconds(flow: Tag, rate: str) -> float:
    poisson = _POISSON.fullmatch(flow.get("period", "").strip())
    value = float(poisson[1]) if poisson else seconds_of(flow, rate)
    if not 1e-9 < value < 1e12 or (rate == "probability" and value > 1):
        raise flow.error(f"has {rate}={flow.get(rate)!r}; give more than 0, and for a probability at most 1")
    return 1 / value if poisson or rate == "probability" else value if rate == "period" else 3600 / value
