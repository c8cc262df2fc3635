"""The numbers behind the charts of a street plan and of its simulation, thinned to what a screen can show."""

import math
from typing import Any

import numpy as np

from controllers.itineraries import StreetPlan
from ota_gym.arrays import Floats, Ints
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.scenario.clock import format_clock
from ota_gym.streets import Routes, Streets
from ota_gym.streets.geography import halves
from ota_gym.streets.network import ROAD, TURN
from ota_gym.streets.quickest import quickest_routes
from ota_lab.evaluation.simulated import Played, Simulation
from ota_lab.reports.data import vehicles_by_lateness

_MOST_CELLS, _MOST_ROADS, _LEAST_FRAMES = 250_000, 20_000, 12
_SHIFT_EDGES_MINUTES = np.array([1, 5, 15, 30, 60])
_MISS_EDGES_MINUTES = np.array([0.5, 1, 2, 5, 15])
_SIDES = ("No advice", "The plan")
_ROWS, _PRICE_LINES, _CURVE_POINTS = 10, 6, 200


def street_charts(
    simulation: Simulation, plan: StreetPlan, advised: Played | None = None, no_advice: Played | None = None
) -> dict[str, Any]:
    """The map is of the simulated days, or without any of the plan's own model."""
    travellers, planned = (
        plan.travellers.take(plan.itineraries.advised),
        plan.itineraries.take(plan.itineraries.advised),
    )
    shift_minutes = (planned.arrive_seconds - travellers.arrival_seconds) / 60
    ends = np.concatenate([plan.itineraries.leave_seconds, planned.arrive_seconds, plan.travellers.arrival_seconds])
    days = {title: played.day for title, played in zip(_SIDES, (no_advice, advised), strict=True) if played}
    last = max(
        [ends.max(), *(np.nanquantile(np.append(day.arrive_seconds, ends.max()), 0.99) for day in days.values())]
    )
    period = math.floor(ends.min() / FRAME_SECONDS), math.floor(last / FRAME_SECONDS) + 1
    times = np.linspace(*period, _CURVE_POINTS) * FRAME_SECONDS

    def curve(seconds: Floats, vehicles: Floats) -> list[float]:
        counts = np.bincount(np.searchsorted(times, seconds), vehicles, len(times) + 1)
        return (100 * np.cumsum(counts)[:-1] / vehicles.sum()).round(2).tolist()

    # Simulated days hold only those who use a road, so all curves do.
    moving = plan.travellers.vehicles * (simulation.moving | ~simulation.moving.any())
    curves = {
        "wanted": curve(plan.travellers.arrival_seconds, moving),
        "promised": curve(plan.itineraries.arrive_seconds, moving),
    }
    for name, played in (("simulated", advised), ("noAdvice", no_advice)):
        if played:
            curves[name] = curve(played.day.arrive_seconds, np.ones(len(played.day.arrive_seconds)))
    misses = np.zeros(0)
    if advised:
        misses = (np.nan_to_num(advised.day.arrive_seconds, nan=np.inf) - advised.promised_seconds) / 60
        misses = misses[~np.isnan(misses)]
    return {
        "map": _map(simulation, plan, days, period),
        "arrivals": {"seconds": times.round().tolist(), **curves},
        "misses": _bins(misses, np.ones(len(misses)), _MISS_EDGES_MINUTES) if len(misses) else None,
        "shifts": _bins(shift_minutes, travellers.vehicles, _SHIFT_EDGES_MINUTES),
        "shiftsByTime": _shifts_by_time(travellers.arrival_seconds, shift_minutes, travellers.vehicles),
        "shiftedTrips": _most_shifted(
            plan.streets, travellers.origin, travellers.destination, shift_minutes, travellers.vehicles
        ),
        "bottlenecks": _bottlenecks(plan),
    }


def _bins(minutes: Floats, vehicles: Floats, edges: Floats) -> dict[str, Any]:
    shares = vehicles_by_lateness(minutes, vehicles, edges) / vehicles.sum()
    return {"edges": edges.tolist(), "shares": shares.round(5).tolist()}


def _shifts_by_time(wanted: Floats, minutes: Floats, vehicles: Floats) -> list[list[float]]:
    """For each stretch of wanted times: its middle, and the 5th, 50th and 95th percentile of the shifts."""
    width = FRAME_SECONDS * max(1, math.ceil(np.ptp(wanted) / FRAME_SECONDS / 60))
    stretch = wanted // width
    return [
        [
            (at + 0.5) * width,
            *np.quantile(
                minutes[stretch == at], [0.05, 0.5, 0.95], weights=vehicles[stretch == at], method="inverted_cdf"
            )
            .round(2)
            .tolist(),
        ]
        for at in np.unique(stretch).tolist()
    ]


def _most_shifted(
    streets: Streets, origin: Ints, destination: Ints, minutes: Floats, vehicles: Floats
) -> list[dict[str, Any]]:
    pairs, pair = np.unique(origin * len(streets.places) + destination, return_inverse=True)
    count, total = np.bincount(pair, vehicles), np.bincount(pair, vehicles * np.abs(minutes))
    return [
        {
            "origin": str(streets.places[pairs[at] // len(streets.places)]),
            "destination": str(streets.places[pairs[at] % len(streets.places)]),
            "streets": [_street_of_place(streets, place) for place in divmod(pairs[at], len(streets.places))],
            "vehicles": float(count[at]),
            "mean": float(total[at] / count[at]),
            "earliest": float(max(-minutes[pair == at].min(), 0)),
            "latest": float(max(minutes[pair == at].max(), 0)),
        }
        for at in np.argsort(-total, kind="stable")[:_ROWS]
        if total[at] / count[at] >= 0.05
    ]


def _street_of_place(streets: Streets, place: int) -> str:
    is_edge = streets.has_edges and place < np.count_nonzero(streets.kind == ROAD)
    return "".join(streets.streets_along([place])) if is_edge else ""


def _street_of_link(streets: Streets, link: int) -> str:
    """A turn has those before and after it."""
    after = np.flatnonzero((streets.tail == streets.head[link]) & (streets.kind[link] == TURN))
    return " into ".join(streets.streets_along([streets.road_of_link[link], *after[:1]]))


def _bottlenecks(plan: StreetPlan) -> list[dict[str, Any]]:
    streets, found, tolls, rows = plan.streets, plan.bottlenecks, plan.tolls, []
    for at, link in enumerate(found.link[:_ROWS].tolist()):
        name, is_region = str(found.names[at]), found.names[at] in np.char.add("region ", streets.region_names)
        own = tolls.link == link
        times = np.arange(
            found.from_seconds[at] - plan.interval_seconds, found.to_seconds[at] + 1, plan.interval_seconds
        )
        minutes = dict(zip(tolls.from_seconds[own].tolist(), tolls.minutes[own].round(2).tolist(), strict=True))
        place = halves(streets.lines_km(np.array([link]))[0])[0][-1]
        rows.append(
            {
                "name": name if is_region or streets.has_edges else name.replace(" ", " > "),
                "street": "" if is_region else _street_of_link(streets, link),
                "capacity": f"{found.capacity[at]:,.0f} {'vehicles' if is_region else 'veh/h'}",
                "period": " to ".join(
                    format_clock(ends[at] // 60 * 60) for ends in (found.from_seconds, found.to_seconds)
                ),
                "peak": float(found.peak_minutes[at]),
                "hours": float(found.total_hours[at]),
                "xy": None if is_region or np.isnan(place).any() else place.round(4).tolist(),
                "tolls": [[time, minutes.get(time, 0.0)] for time in times.tolist()] if at < _PRICE_LINES else [],
            }
        )
    return rows


def _map(simulation: Simulation, plan: StreetPlan, days: dict[str, Day], period: tuple[int, int]) -> dict[str, Any]:
    """By frame and road, in percent: the time over the light-traffic time, or the flow over the capacity."""
    streets = simulation.streets
    ends = np.hstack([streets.xy_km[streets.tail], streets.xy_km[streets.head]])
    roads = np.flatnonzero((streets.kind == ROAD) & np.isfinite(ends).all(axis=1))
    roads = np.sort(roads[np.argsort(-streets.capacity_veh_h[roads], kind="stable")[:_MOST_ROADS]])
    merged = math.ceil((period[1] - period[0]) / max(_MOST_CELLS // max(len(roads), 1), _LEAST_FRAMES))
    starts = np.arange(*period, merged)
    if days:
        sides = [_slowness(streets, day, starts, merged) for day in days.values()]
    else:
        travellers = plan.travellers
        quickest = quickest_routes(streets, travellers).routes
        on_time = travellers.arrival_seconds - simulation.light_seconds
        sides = [
            _load(streets, on_time, quickest, travellers.vehicles, starts, merged),
            _load(
                plan.streets,
                plan.itineraries.leave_seconds,
                plan.itineraries.routes,
                travellers.vehicles,
                starts,
                merged,
            ),
        ]
    percents = [np.minimum(100 * side[:, roads], 9999).round().astype(int) for side in sides]
    return {
        "isSimulated": bool(days),
        "titles": list(days or _SIDES),
        "seconds": (starts * FRAME_SECONDS).tolist(),
        "ends": ends[roads].round(4).tolist(),
        "bends": [line[1:-1].round(3).tolist() for line in streets.lines_km(roads)] if len(streets.bends.link) else [],
        "names": streets.link_ids[roads].tolist(),
        "streets": streets.street_names[roads].tolist() if len(streets.street_names) else [],
        "widths": np.sqrt(streets.capacity_veh_h[roads] / np.median(streets.capacity_veh_h[streets.kind == ROAD]))
        .clip(0.6, 1.8)
        .round(2)
        .tolist(),
        "sides": [side.tolist() for side in percents],
        "firstFrame": int(np.minimum(percents[0], 400).sum(axis=1).argmax()),
    }


def _slowness(streets: Streets, day: Day, starts: Ints, merged: int) -> Floats:
    """0 where nobody drove. A turn's time counts on the road before it."""
    frame = (day.first_frame + np.arange(len(day.left)) - starts[0]) // merged
    inside = (frame >= 0) & (frame < len(starts))
    taken, lost, light, cars = np.zeros((4, len(starts), len(streets.tail)))
    amounts = day.vehicle_seconds, day.lost_seconds, day.left * streets.seconds, day.left * (streets.kind == ROAD)
    for total, amount in zip((taken, lost, light, cars), amounts, strict=True):
        np.add.at(total, (frame[inside, None], streets.road_of_link), amount[inside])
    # On a very short road, a few seconds' wait is no jam.
    return np.where(taken > 0, 1 + np.maximum(lost, 0) / np.maximum(light, 20 * np.maximum(cars, 1)), 0)


def _load(streets: Streets, leave: Floats, routes: Routes, vehicles: Floats, starts: Ints, merged: int) -> Floats:
    """A road is as loaded as the fullest of itself and its turns."""
    entries = routes.entry_seconds(leave, streets.seconds)
    frame, links = ((entries / FRAME_SECONDS - starts[0]) // merged).astype(np.int64), len(streets.tail)
    inside = (frame >= 0) & (frame < len(starts))
    flow = np.bincount(
        (frame * links + routes.links)[inside], np.repeat(vehicles, routes.lengths)[inside], len(starts) * links
    )
    load, by_road = (
        flow.reshape(-1, links) * 3600 / (merged * FRAME_SECONDS) / streets.capacity_veh_h,
        np.zeros((links, len(starts))),
    )
    np.maximum.at(by_road, streets.road_of_link, load.T)
    return by_road.T
