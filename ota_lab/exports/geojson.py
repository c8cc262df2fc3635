"""Routes, and links by time, as GeoJSON in WGS 84 (RFC 7946)."""

import json
from collections.abc import Iterator
from itertools import chain, groupby
from typing import IO, Any

import numpy as np

from ota_gym import InputError
from ota_gym.plants.simulators.day import FRAME_SECONDS
from ota_gym.scenario.clock import format_seconds
from ota_gym.streets.network import ROAD
from ota_lab.exports.trips import Export
from ota_lab.reports.score_tables import counted

_FRAMES = 3  # in a period
Line = list[tuple[float, float]]
Feature = tuple[Line, dict[str, Any]]


def write_geojson(export: Export, file: IO[bytes]) -> str:
    """The links carry all traffic, so they are left out of an export of some trips alone."""
    streets = export.morning.streets
    if not streets.geography.projection:
        raise InputError(
            f"{export.folder}: the network does not say where on Earth it lies, and GeoJSON needs that; import the "
            "city from a map, or from files that have longitudes and latitudes"
        )
    lines = [[*map(tuple, line[np.isfinite(line).all(axis=1)].round(6).tolist())] for line in streets.lines_degrees()]
    is_whole = len(export.rows) == len(export.morning.travellers)
    counts = {"route": 0, "link": 0}
    heading = {"type": "FeatureCollection", **({"attribution": export.credit} if export.credit else {})}
    file.write(json.dumps(heading)[:-1].encode() + b', "features": [')
    for line, properties in chain(_routes(export, lines), _links(export, lines) if is_whole else ()):
        geometry = {"type": "LineString", "coordinates": line} if len(line) > 1 else None
        feature = {"type": "Feature", "properties": properties, "geometry": geometry}
        file.write(b",\n"[not any(counts.values()) :] + json.dumps(feature, separators=(",", ":")).encode())
        counts[properties["kind"]] += 1
    file.write(b"\n]}\n")
    return f"{counted(counts['route'], 'route')} and {counts['link']:,} links by quarter hour"


def _routes(export: Export, lines: list[Line]) -> Iterator[Feature]:
    """Whoever stays in their zone, or found their own way in a simulator, has none."""
    for trip in export.trips():
        if trip.links:
            points = [point for point, _ in groupby(chain.from_iterable(lines[link] for link in trip.links))]
            yield (
                points,
                {
                    "kind": "route",
                    "traveller": trip.traveller,
                    "group": trip.group,
                    "vehicles": trip.vehicles,
                    "origin": trip.origin,
                    "destination": trip.destination,
                    "arrival": format_seconds(trip.wanted),
                    "leave": format_seconds(trip.leave),
                    "expected_arrival": format_seconds(trip.arrive),
                    "minutes": round((trip.arrive - trip.leave) / 60, 2),
                    "km": trip.km,
                },
            )


def _links(export: Export, lines: list[Line]) -> Iterator[Feature]:
    """A turn's lost time counts on the road before it."""
    streets, day = export.morning.streets, export.morning.day
    period = (day.first_frame + np.arange(len(day.entered))) // _FRAMES
    for number in np.unique(period).tolist():
        begin, end = (format_seconds(edge * _FRAMES * FRAME_SECONDS) for edge in (number, number + 1))
        entered = day.entered[period == number].sum(axis=0)
        lost = np.bincount(streets.road_of_link, day.lost_seconds[period == number].sum(axis=0), len(entered))
        for link in np.flatnonzero((streets.kind == ROAD) & ((entered > 0) | (lost > 1))).tolist():
            yield (
                lines[link],
                {
                    "kind": "link",
                    "link": str(streets.link_ids[link]),
                    "street": "".join(streets.streets_along([link])),
                    "from": begin,
                    "to": end,
                    "vehicles": round(float(entered[link]), 3),
                    "lost_minutes": round(max(float(lost[link]), 0) / 60, 1),
                },
            )
