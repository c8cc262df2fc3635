"""The numbers behind the charts of a street plan and of its simulation, thinned to what a screen can show."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.commuters import Equilibrium
from controllers.itineraries import StreetPlan
from ota_gym.arrays import Floats, Ints, Names
from ota_gym.plants.simulators.day import FRAME_SECONDS
from ota_gym.scenario.clock import format_clock
from ota_gym.streets import Streets
from ota_gym.streets.network import GIVING_WAY
from ota_gym.streets.titles import Titles
from ota_lab.evaluation.simulated import COMMUTERS, TOLLED, Played, Simulation
from ota_lab.reports.data import vehicles_by_lateness
from ota_lab.reports.street_map import SIDES, middle_of, street_map
from ota_lab.reports.streets import own_weights

_SHIFT_EDGES_MINUTES = np.array([1, 5, 15, 30, 60])
_MISS_EDGES_MINUTES = np.array([0.5, 1, 2, 5, 15])
DAY_SIDES = {COMMUTERS: "Commuters who learn", TOLLED: "Under the tolls"}
_ROWS, _PRICE_LINES = 10, 6
CURVE_POINTS = 200


def street_charts(
    simulation: Simulation, plan: StreetPlan | None, own: Played | None = None, baseline: Played | None = None
) -> dict[str, Any]:
    """The map is of the simulated days, or without any of the plan's own model."""
    travellers = simulation.travellers
    played = {key: day for key, day in (("noAdvice", baseline), ("simulated", own)) if day}
    titles = dict(zip(played, SIDES[not baseline :], strict=False))
    titles |= {key: DAY_SIDES[day.row["name"]] for key, day in played.items() if day.row["name"] in DAY_SIDES}
    times = [travellers.arrival_seconds, *(day.trial.task.departures.leave_seconds for day in played.values())]
    ends = np.concatenate([*times, *(plan.itineraries[:2] if plan else ())])
    arrivals = (np.append(day.day.arrive_seconds, ends.max()) for day in played.values())
    last = max([ends.max(), *(np.nanquantile(seconds, 0.99) for seconds in arrivals)])
    period = math.floor(ends.min() / FRAME_SECONDS), math.floor(last / FRAME_SECONDS) + 1
    points = np.linspace(*period, CURVE_POINTS) * FRAME_SECONDS

    def curve(seconds: Floats, vehicles: Floats) -> list[float]:
        return (100 * vehicles_by(points, seconds, vehicles) / vehicles.sum()).round(2).tolist()

    # Simulated days hold only those who use a road, so all curves do.
    moving = travellers.vehicles * (simulation.moving | ~simulation.moving.any())
    curves = {"wanted": curve(travellers.arrival_seconds, moving)}
    if plan:
        curves["promised"] = curve(plan.itineraries.arrive_seconds, moving)
    curves |= {key: curve(day.day.arrive_seconds, np.ones(len(day.promised_seconds))) for key, day in played.items()}
    misses = np.zeros(0)
    if own and simulation.simulator.is_independent | bool(plan):
        misses = (np.nan_to_num(own.day.arrive_seconds, nan=np.inf) - own.promised_seconds) / 60
        misses = misses[~np.isnan(misses)]
    days = {titles[key]: day.day for key, day in played.items()}
    return {
        "map": street_map(simulation, plan, days, period) if plan or days else {},
        "arrivals": {"seconds": points.round().tolist(), **curves},
        "curveTitles": titles,
        "misses": _bins(misses, np.ones(len(misses)), _MISS_EDGES_MINUTES) if len(misses) else None,
        "bottlenecks": _bottlenecks(plan) if plan else [],
        **(_shift_charts(plan) if plan else {}),
        **own_weights(travellers),
    }


def equilibrium_charts(
    simulation: Simulation, found: Mapping[str, Equilibrium], days: Mapping[str, Played]
) -> dict[str, Any]:
    """Of the last equilibrium, beside the first."""
    *others, last = found
    charts = street_charts(simulation, None, days.get(last), days.get(others[0]) if others else None)
    courses = [
        {"name": name, **{key: column.round(5).tolist() for key, column in each.course._asdict().items()}}
        for name, each in found.items()
    ]
    return charts | {"courses": courses}


def vehicles_by(points: Floats, seconds: Floats, vehicles: Floats) -> Floats:
    """For each of the `points` in time, how many have their `seconds` by then."""
    return np.cumsum(np.bincount(np.searchsorted(points, seconds), vehicles, len(points) + 1), dtype=np.float64)[:-1]


def place_titles(streets: Streets, places: Ints) -> Names:
    """An edge's street, so that its neighbours count with it, or else the place's own name."""
    used, position = np.unique(places, return_inverse=True)
    names = ["".join(streets.streets_along([place])) if place < streets.edges else "" for place in used.tolist()]
    return np.where(np.array(names) == "", streets.places[used], names)[position]


def _shift_charts(plan: StreetPlan) -> dict[str, Any]:
    travellers = plan.travellers.take(plan.itineraries.advised)
    minutes = (plan.itineraries.arrive_seconds[plan.itineraries.advised] - travellers.arrival_seconds) / 60
    trips = travellers.origin, travellers.destination
    return {
        "shifts": _bins(minutes, travellers.vehicles, _SHIFT_EDGES_MINUTES),
        "shiftsByTime": _shifts_by_time(travellers.arrival_seconds, minutes, travellers.vehicles),
        "shiftedTrips": _most_shifted(plan.streets, *trips, minutes, travellers.vehicles),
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
    """Trips between the same two streets count as one."""
    names, place = np.unique(Titles(streets).places, return_inverse=True)
    pairs, pair = np.unique(place[origin] * len(names) + place[destination], return_inverse=True)
    count, total = np.bincount(pair, vehicles), np.bincount(pair, vehicles * np.abs(minutes))
    return [
        {
            "origin": str(names[pairs[at] // len(names)]),
            "destination": str(names[pairs[at] % len(names)]),
            "vehicles": float(count[at]),
            "mean": float(total[at] / count[at]),
            "earliest": float(max(-minutes[pair == at].min(), 0)),
            "latest": float(max(minutes[pair == at].max(), 0)),
        }
        for at in np.argsort(-total, kind="stable")[:_ROWS]
        if total[at] / count[at] >= 0.05
    ]


def _bottlenecks(plan: StreetPlan) -> list[dict[str, Any]]:
    streets, found, tolls, rows = plan.streets, plan.bottlenecks, plan.tolls, []
    titles = Titles(streets)
    for at, link in enumerate(found.link[:_ROWS].tolist()):
        name, is_region = str(found.names[at]), found.names[at] in np.char.add("region ", streets.region_names)
        own = tolls.link == link
        times = np.arange(
            found.from_seconds[at] - plan.interval_seconds, found.to_seconds[at] + 1, plan.interval_seconds
        )
        minutes = dict(zip(tolls.from_seconds[own].tolist(), tolls.minutes[own].round(2).tolist(), strict=True))
        rows.append(
            {
                "name": name,
                "street": "" if is_region else titles.of_link(link) + GIVING_WAY * name.endswith(GIVING_WAY),
                "capacity": f"{found.capacity[at]:,.0f} {'vehicles' if is_region else 'vehicles an hour'}",
                "period": " to ".join(
                    format_clock(ends[at] // 60 * 60) for ends in (found.from_seconds, found.to_seconds)
                ),
                "peak": float(found.peak_minutes[at]),
                "hours": float(found.total_hours[at]),
                "xy": None if is_region else middle_of(streets, link),
                "tolls": [[time, minutes.get(time, 0.0)] for time in times.tolist()] if at < _PRICE_LINES else [],
            }
        )
    return rows
