"""The numbers behind the map of a street report. Only what is drawn is ever held by frame."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from controllers.itineraries import StreetPlan
from ota_gym.arrays import Floats, Ints
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets import Routes, Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import ROAD, TURN
from ota_lab.evaluation.simulated import Simulation

SIDES = ("Just in time", "The plan")
_MOST_CELLS, _MOST_ROADS, _LEAST_FRAMES = 250_000, 20_000, 12
_MOST_PERCENT = 9999
_LINKS_AT_ONCE = 500_000  # of all routes together


def street_map(
    simulation: Simulation, plan: StreetPlan | None, days: dict[str, Day], period: tuple[int, int]
) -> dict[str, Any]:
    """By frame and road, in percent: the time over the light-traffic time, or the flow over the capacity.

    The `period` counts in a simulated day's frames. The map merges as many of those as its size asks for.
    """
    streets = simulation.streets
    ends = np.hstack([streets.xy_km[streets.tail], streets.xy_km[streets.head]])
    roads = np.flatnonzero((streets.kind == ROAD) & np.isfinite(ends).all(axis=1))
    most_frames = max(_MOST_CELLS // max(len(roads), 1), _LEAST_FRAMES)
    merged = math.ceil((period[1] - period[0]) / most_frames)
    edges = FRAME_SECONDS * np.arange(period[0], period[1] + merged, merged)
    if days:
        sides = [_slowness(streets, day, edges) for day in days.values()]
    else:
        assert plan is not None
        vehicles = plan.travellers.vehicles
        sides = [
            _load(streets, simulation.unadvised_leave_seconds, simulation.quickest.routes, vehicles, edges),
            _load(plan.streets, plan.itineraries.leave_seconds, plan.itineraries.routes, vehicles, edges),
        ]
    steps = streets.changes.between(edges[0], edges[-1])
    if len(roads) > _MOST_ROADS:
        is_changed = np.isin(roads, streets.road_of_link[steps.link])
        peak = np.max([side.max(axis=0) for side in sides], axis=0)[roads]
        roads = np.sort(roads[np.lexsort((peak, streets.capacity_veh_h[roads], peak > 0, is_changed))[-_MOST_ROADS:]])
    percents = [np.minimum(100 * side[:, roads], _MOST_PERCENT).round().astype(int) for side in sides]
    widths = np.sqrt(streets.capacity_veh_h[roads] / np.median(streets.capacity_veh_h[streets.kind == ROAD]))
    return {
        "isSimulated": bool(days),
        "titles": list(days or SIDES),
        "seconds": edges[:-1].tolist(),
        "frameSeconds": merged * FRAME_SECONDS,
        "ends": ends[roads].round(4).tolist(),
        "bends": [line[1:-1].round(3).tolist() for line in streets.lines_km(roads)] if len(streets.bends.link) else [],
        "names": streets.link_ids[roads].tolist(),
        "streets": streets.street_names[roads].tolist() if len(streets.street_names) else [],
        "widths": widths.clip(0.6, 1.8).round(2).tolist(),
        "sides": [side.tolist() for side in percents],
        "firstFrame": int(np.minimum(percents[0], 400).sum(axis=1).argmax()),
        "changes": _marks(streets, steps, roads),
    }


def _marks(streets: Streets, steps: Changes, roads: Ints) -> list[list[Any]]:
    """A position among the `roads`, the two times, the share and any turn's name. A turn marks the road before it."""
    position = dict(zip(roads.tolist(), range(len(roads)), strict=True))
    return [
        [position[road], begin, end, share, str(streets.link_ids[link]) if streets.kind[link] == TURN else ""]
        for link, begin, end, share in zip(*(column.tolist() for column in steps), strict=True)
        if (road := streets.road_of_link[link]) in position
    ]


def _slowness(streets: Streets, day: Day, edges: Ints) -> Floats:
    """Between each two `edges`, and 0 where nobody drove. A turn's time counts on the road before it."""
    slowness = []
    for first, after in pairwise(np.maximum(edges // FRAME_SECONDS - day.first_frame, 0)):
        taken, lost, left = (
            table[first:after].sum(axis=0) for table in (day.vehicle_seconds, day.lost_seconds, day.left)
        )
        taken, lost, light, cars = (
            np.bincount(streets.road_of_link, amount, len(streets.tail))
            for amount in (taken, lost, left * streets.seconds, left * (streets.kind == ROAD))
        )
        # On a very short road, a few seconds' wait is no jam.
        slowness.append(np.where(taken > 0, 1 + np.maximum(lost, 0) / np.maximum(light, 20 * np.maximum(cars, 1)), 0))
    return np.array(slowness)


def _load(streets: Streets, leave: Floats, routes: Routes, vehicles: Floats, edges: Ints) -> Floats:
    """Between each two `edges`. A road is as loaded as the fullest of itself and its turns."""
    entered = np.zeros((len(edges) - 1, len(streets.tail)))
    for rows in np.array_split(np.arange(len(leave)), len(routes.links) // _LINKS_AT_ONCE + 1):
        part = routes.take(rows)
        frame = np.searchsorted(edges, part.entry_seconds(leave[rows], streets.seconds), side="right") - 1
        inside = (frame >= 0) & (frame < len(entered))
        np.add.at(entered, (frame[inside], part.links[inside]), np.repeat(vehicles[rows], part.lengths)[inside])
    open_hours = _open_seconds(streets, edges) / 3600
    needed_hours = entered / streets.capacity_veh_h
    load = np.divide(needed_hours, open_hours, out=np.where(entered > 0, np.inf, 0), where=open_hours > 0)
    by_road = np.zeros_like(load)
    np.maximum.at(by_road.T, streets.road_of_link, load.T)
    return by_road


def _open_seconds(streets: Streets, edges: Ints) -> Floats:
    """[frame, link] for how long the link's usual capacity would let in what its changes do."""
    seconds = np.tile(np.diff(edges)[:, None].astype(np.float64), len(streets.tail))
    for link, begin, end, share in zip(*streets.changes.between(edges[0], edges[-1]), strict=True):
        seconds[:, link] += (share - 1) * np.diff(edges.clip(begin, end))
    return seconds
