"""The numbers behind the map of a street report. Only what is drawn is ever held by frame."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from controllers.itineraries import StreetPlan
from ota_gym.arrays import Floats, Ints
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets import Routes, Streets, Travellers
from ota_gym.streets.changes import Changes
from ota_gym.streets.geography import halves
from ota_gym.streets.groups import means_by
from ota_gym.streets.network import ROAD, TURN
from ota_gym.streets.titles import Titles
from ota_lab.evaluation.simulated import Simulation

SIDES = ("Just in time", "The plan")
_MOST_CELLS, _MOST_ROADS, _LEAST_FRAMES = 250_000, 20_000, 12
_MOST_PERCENT = 9999
_MOST_SITES, _MOST_QUEUES, _LEAST_QUEUE_HOURS = 100, 5, 0.1
_LINKS_AT_ONCE = 500_000  # of all routes together


def street_map(
    simulation: Simulation, plan: StreetPlan | None, days: dict[str, Day], period: tuple[int, int]
) -> dict[str, Any]:
    """Of the `days`, or without any of the plan's loads: by frame and road, the flow over the capacity in percent."""
    streets, travellers = simulation.streets, simulation.travellers
    edges = frame_edges(streets, period)
    if days:
        return days_map([streets] * len(days), travellers, {title: [day] for title, day in days.items()}, edges)
    assert plan is not None
    usual = _load(streets, simulation.unadvised_leave_seconds, simulation.quickest.routes, travellers.vehicles, edges)
    planned = _load(plan.streets, plan.itineraries.leave_seconds, plan.itineraries.routes, travellers.vehicles, edges)
    sides = dict(zip(SIDES, (usual, planned), strict=True))
    return _drawn([streets] * 2, Titles(streets), travellers, sides, edges) | {"isSimulated": False}


def frame_edges(streets: Streets, period: tuple[int, int]) -> Ints:
    """The `period` counts in a simulated day's frames. The map merges as many of those as its size asks for."""
    most_frames = max(_MOST_CELLS // max(int((streets.kind == ROAD).sum()), 1), _LEAST_FRAMES)
    merged = math.ceil((period[1] - period[0]) / most_frames)
    return FRAME_SECONDS * np.arange(period[0], period[1] + merged, merged)


def days_map(
    networks: Sequence[Streets], travellers: Travellers, days: Mapping[str, Sequence[Day]], edges: Ints
) -> dict[str, Any]:
    """By frame and road, the time over the light-traffic time in percent. A side with several days shows its first.

    Each side has its own of the `networks`, which differ only in their capacities and times.
    """
    sides = {title: _slowness(streets, days[title][0], edges) for title, streets in zip(days, networks, strict=True)}
    lost = np.array([np.mean([day.lost_seconds.sum(axis=0) for day in own], axis=0) for own in days.values()])
    titles = Titles(networks[-1])
    return _drawn(networks, titles, travellers, sides, edges) | {"isSimulated": True, "queues": _queues(titles, lost)}


def middle_of(streets: Streets, link: int) -> list[float] | None:
    place = halves(streets.lines_km(np.array([link]))[0])[0][-1]
    return None if np.isnan(place).any() else place.round(4).tolist()


def _drawn(
    networks: Sequence[Streets], titles: Titles, travellers: Travellers, sides: Mapping[str, Floats], edges: Ints
) -> dict[str, Any]:
    streets = networks[-1]
    ends = np.hstack([streets.xy_km[streets.tail], streets.xy_km[streets.head]])
    roads = np.flatnonzero((streets.kind == ROAD) & np.isfinite(ends).all(axis=1))
    steps = [own.changes.between(edges[0], edges[-1]) for own in networks]
    if len(roads) > _MOST_ROADS:
        is_changed = np.isin(roads, streets.road_of_link[np.concatenate([own.link for own in steps])])
        peak = np.max([side.max(axis=0) for side in sides.values()], axis=0)[roads]
        roads = np.sort(roads[np.lexsort((peak, streets.capacity_veh_h[roads], peak > 0, is_changed))[-_MOST_ROADS:]])
    percents = [np.minimum(100 * side[:, roads], _MOST_PERCENT).round().astype(int) for side in sides.values()]
    widths = np.sqrt(streets.capacity_veh_h[roads] / np.median(streets.capacity_veh_h[streets.kind == ROAD]))
    marks = [_marks(titles, own, roads) for own in steps]
    return {
        "titles": list(sides),
        "seconds": edges[:-1].tolist(),
        "frameSeconds": int(edges[1] - edges[0]),
        "ends": ends[roads].round(4).tolist(),
        "bends": [line[1:-1].round(3).tolist() for line in streets.lines_km(roads)] if len(streets.bends.link) else [],
        "names": [titles.roads[road] for road in roads.tolist()],
        "streets": streets.street_names[roads].tolist() if len(streets.street_names) else [],
        "widths": widths.clip(0.6, 1.8).round(2).tolist(),
        "isToScale": streets.has_edges or bool(streets.geography.projection),
        "sides": [side.tolist() for side in percents],
        "firstFrame": int((percents[0].clip(100, 1000) + percents[0].clip(0, 100) / 100).sum(axis=1).argmax()),
        "changes": marks[-1],
        **({} if marks[0] == marks[-1] else {"sideChanges": marks}),
        "sites": _sites(streets, travellers),
    }


def _sites(streets: Streets, travellers: Travellers) -> list[dict[str, Any]]:
    """Where most of each group go, with the largest group first."""
    groups = [row for row in means_by(travellers.group, travellers.vehicles, {}) if row["group"]]
    sites = []
    for row in sorted(groups, key=lambda row: -row["travellers"])[:_MOST_SITES]:
        own = travellers.group == row["group"]
        place = np.bincount(travellers.destination[own], travellers.vehicles[own]).argmax()
        is_edge = place < streets.edges
        xy = np.array(middle_of(streets, int(place)) or np.nan) if is_edge else streets.xy_km[streets.ends[place]]
        if np.isfinite(xy).all():
            sites.append({"name": row["group"], "xy": xy.round(4).tolist(), "vehicles": round(row["travellers"])})
    return sites


def _queues(titles: Titles, lost_seconds: Floats) -> list[dict[str, Any]]:
    """The streets that lose most hours on any side, each marked at its worst link. `lost_seconds` is [side, link]."""
    streets = titles.streets
    names, street = np.unique(titles.roads, return_inverse=True)
    hours = np.array([np.bincount(street, np.maximum(lost, 0) / 3600) for lost in lost_seconds])
    worst = hours.max(axis=0)
    return [
        {
            "name": str(names[at]),
            "hours": hours[:, at].round(2).tolist(),
            "xy": middle_of(streets, streets.road_of_link[(lost_seconds.max(axis=0) * (street == at)).argmax()]),
        }
        for at in np.argsort(-worst, kind="stable")[:_MOST_QUEUES]
        if worst[at] >= max(_LEAST_QUEUE_HOURS, worst.max() / 100)
    ]


def _marks(titles: Titles, steps: Changes, roads: Ints) -> list[list[Any]]:
    """A position among the `roads`, the two times, the share and any turn's name. A turn marks the road before it."""
    position = dict(zip(roads.tolist(), range(len(roads)), strict=True))
    streets = titles.streets
    return [
        [position[road], begin, end, share, titles.of_link(link) if streets.kind[link] == TURN else ""]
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
