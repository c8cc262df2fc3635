"""The numbers behind the charts of a report for those who decide."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.plants.simulators.day import FRAME_SECONDS
from ota_lab.evaluation.mornings import Morning
from ota_lab.reports.street_data import CURVE_POINTS, vehicles_by
from ota_lab.reports.street_map import days_map, frame_edges

_TAIL = 0.002  # So many of the first and the last trips may lie outside the charts.


def decision_charts(titles: Sequence[str], before: Sequence[Morning], after: Sequence[Morning]) -> dict[str, Any]:
    """One map with two sides, or two maps if the streets differ. The curves are means over the mornings."""
    sides, trips = (before, after), [morning.itineraries for morning in (*before, *after)]
    first = min(np.quantile(own.leave_seconds, _TAIL) for own in trips)
    last = max(np.quantile(own.arrive_seconds, 1 - _TAIL) for own in trips)
    period = math.floor(first / FRAME_SECONDS), math.floor(last / FRAME_SECONDS) + 1
    seconds = np.linspace(*period, CURVE_POINTS) * FRAME_SECONDS
    held_up = [np.mean([_held_up(morning, seconds) for morning in side], axis=0).round(1).tolist() for side in sides]
    edges = frame_edges(after[0].streets, period)
    days = {title: [morning.day for morning in side] for title, side in zip(titles, sides, strict=True)}
    if before[0].streets.has_layout_of(after[0].streets):
        maps = [days_map([side[0].streets for side in sides], after[0].travellers, days, edges)]
    else:
        maps = [
            days_map([side[0].streets], side[0].travellers, {title: days[title]}, edges)
            for title, side in zip(titles, sides, strict=True)
        ]
    return {"maps": maps, "heldUp": {"seconds": seconds.round().tolist(), "sides": held_up}}


def _held_up(morning: Morning, seconds: Floats) -> Floats:
    """The vehicles that would have arrived by each time on empty streets, and have not."""
    leave, arrive, *_ = morning.itineraries
    due, vehicles = np.minimum(leave + morning.free_seconds, arrive), morning.travellers.vehicles
    return vehicles_by(seconds, due, vehicles) - vehicles_by(seconds, arrive, vehicles)
