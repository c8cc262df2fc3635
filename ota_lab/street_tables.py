"""The tables with a row for each traveller: what they mean to do, and what they did on a simulated day."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym.files import atomic_write
from ota_gym.scenario.clock import format_seconds
from ota_gym.spreadsheet import protect
from ota_gym.streets import Itineraries, Streets, Travellers
from ota_lab.evaluation.simulated import Played, Simulation

# Half of SUMO's edges begin with a minus. Programs need them as they are, and these characters can run nothing.
_PLAIN_IDS = re.compile(r"-\w[\w#.\[\] >-]*", re.ASCII)


def write_table(path: Path, rows: Iterator[Sequence[Any]]) -> None:
    with atomic_write(path) as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def as_ids(text: str) -> str:
    return text if text[:1] == "-" and _PLAIN_IDS.fullmatch(text) else protect(text)


def itinerary_rows(
    streets: Streets, travellers: Travellers, planned: Itineraries, more: Mapping[str, Sequence[Any]]
) -> Iterator[Sequence[Any]]:
    origins = travellers.origin.tolist()
    routes = map(streets.route_ids, planned.routes.each(), origins)
    columns = {
        "leave": _clocks(planned.leave_seconds),
        "expected_arrival": _clocks(planned.arrive_seconds),
        "route": (as_ids(" ".join(route)) for route in routes),
    }
    return _rows(streets, travellers, {**columns, **more})


def day_rows(simulation: Simulation, played: Played) -> Iterator[Sequence[Any]]:
    """A row that several platoons stand for has their means, and one that none stands for is blank."""
    travellers, sample, trial = simulation.travellers, simulation.sample, played.trial
    platoons = np.bincount(sample, minlength=len(travellers))

    def mean(values: Any, at_home: Any) -> Any:
        total = np.bincount(sample, values, len(travellers))
        return np.where(simulation.moving, total / np.where(platoons > 0, platoons, np.nan), at_home)

    _, minutes = simulation.minutes_of(trial, played.day)
    columns: dict[str, Any] = {
        "leave": _clocks(mean(trial.task.departures.leave_seconds, travellers.arrival_seconds)),
        "arrived": _clocks(mean(played.day.arrive_seconds, travellers.arrival_seconds)),
    }
    for name, values in minutes.items():
        columns[name] = ["" if value != value else value for value in mean(values, 0.0).round(3).tolist()]
    return _rows(simulation.streets, travellers, columns)


def _clocks(seconds: Any) -> Iterator[str]:
    clock = cache(format_seconds)
    return ("" if time != time else clock(time) for time in np.round(seconds).tolist())


def _rows(streets: Streets, travellers: Travellers, more: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    places = [*map(as_ids, streets.places.tolist())]
    columns = {
        "traveller": map(protect, travellers.names.tolist()),
        "origin": map(places.__getitem__, travellers.origin.tolist()),
        "destination": map(places.__getitem__, travellers.destination.tolist()),
        "vehicles": map("{:.12g}".format, travellers.vehicles.tolist()),
        "arrival": _clocks(travellers.arrival_seconds),
        **more,
        **({"group": map(protect, travellers.group.tolist())} if travellers.states("group") else {}),
    }
    yield list(columns)
    yield from zip(*columns.values(), strict=True)
