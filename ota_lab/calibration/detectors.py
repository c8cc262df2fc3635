"""A table of detector readings: flow, with speed, density or occupancy, by detector and time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ota_gym import InputError, Scenario
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.streets.regions import RegionalStreets
from ota_gym.tables import Dialect, NameIndex, Table
from ota_lab.calibration.layouts import PEMS, PEMS_LANES, read_places, read_readings
from ota_lab.calibration.moments import read_moments
from ota_lab.calibration.traffic import read_traffic
from ota_lab.calibration.units import Measures

VEHICLE_METRES = 6.5
_PEMS_POINT_SECONDS = 300


class Readings(NamedTuple):
    """A row for each usable reading. `flow` and `density` are for a lane, and `weight` is its share of the roads."""

    path: Path
    days: list[str]
    interval_seconds: float
    notes: list[str]
    day: Ints
    seconds: Floats
    detector: Ints
    region: Ints
    next_region: Ints  # or -1
    lanes: Floats
    weight: Floats
    flow: Floats
    density: Floats
    warnings: tuple[str, ...] = ()


def read_detectors(
    path: Path,
    scenario: Scenario,
    streets: RegionalStreets | None = None,
    *,
    places: Path | None = None,
    vehicle_metres: float = VEHICLE_METRES,
    dialect: Dialect | None = None,
    units: Mapping[str, str] | None = None,
) -> Readings:
    """Read a table of readings, the output of SUMO's detectors, or a file of PeMS.

    `places` has a row for each detector, if the readings do not say where they are from. `units` are by column, as in
    `{"speed": "mph"}`, and count before what the file says.
    """
    names = [region.name for region in scenario.regions]
    dialect = dialect or Dialect()
    table, layout = read_readings(path, dialect, names)
    detector = table.numbered("detector", {})
    sources = [(table, np.arange(len(table)))]
    warnings: list[str] = []
    if places is not None:
        listing = read_places(places, dialect, names)
        sources.insert(0, (listing, _rows_in(listing, table, warnings)))
    is_listed = sources[0][1] >= 0

    def source_of(*columns: str) -> tuple[Table, Ints]:
        """The first table with one of these, and each reading's row in it."""
        return next((source for source in sources if any(name in source[0] for name in columns)), sources[0])

    where, row = source_of("region", "link")
    region, next_region = (column[row] for column in _regions(where, scenario, streets))
    lanes, length = (_positive(source_of(name)[0], name)[source_of(name)[1]] for name in ("lanes", "length"))
    measures = Measures(table, layout, units or {})
    moments = read_moments(measures, detector)
    if layout is PEMS and "lanes" not in source_of("lanes")[0]:
        lanes = _pems_lanes(table, detector, moments.interval_seconds)
    is_sound = is_listed & ~_marked(table)
    free_kmh = np.array([one.free_speed_kmh for one in scenario.regions])[region]
    traffic = read_traffic(measures, moments, np.where(is_sound, lanes, np.nan), free_kmh, vehicle_metres)
    usable = np.isfinite(traffic.flow) & np.isfinite(traffic.density)
    notes = [measures.statement(), *traffic.notes]
    if lost := (is_listed & ~usable).sum():
        notes.append(
            f"{lost:,} of {is_listed.sum():,} readings are blank, marked as errors or as not observed, or without a "
            "speed, and are left out."
        )
    columns: tuple[Any, ...] = (
        *(moments.day, moments.seconds, detector, region, next_region),
        *(lanes, lanes * length, traffic.flow, traffic.density),
    )
    readings = Readings(path, moments.days, moments.interval_seconds, notes, *(column[usable] for column in columns))
    return readings._replace(warnings=(*warnings, *traffic.warnings))


def _rows_in(listing: Table, table: Table, warnings: list[str]) -> Ints:
    """Each reading's row among the places, or -1. An agency's file covers more roads than the city has."""
    listed = listing.numbered("detector", {})
    listing.refuse("detector", np.bincount(listed)[listed] > 1, "is there twice; keep one row")
    index = NameIndex(listing.ids("detector"))
    rows = table.convert("detector", lambda cell: -1 if (at := index.find(cell)) is None else at, np.int64)
    if (rows < 0).all():
        return table.positions("detector", index, "detector", f"add it to {listing.path.name}")
    if unlisted := list(dict.fromkeys(table.ids("detector")[rows < 0])):
        warnings.append(
            f"{len(unlisted):,} detectors of {table.path.name}, such as {unlisted[0][:60]!r}, are not in "
            f"{listing.path.name}, and are left out; add those that stand in the city."
        )
    return rows


def _marked(table: Table) -> Bools:
    """The rows that are errors, or that PeMS made up for a station that was out of order."""
    marked = np.zeros(len(table), dtype=bool)
    if "error" in table:
        marked |= table.convert("error", lambda cell: cell.strip().lower() in ("1", "1.0", "true", "yes"), bool)
    if "observed" in table:
        marked |= table.amounts("observed", blank=np.nan, percent=True) == 0
    return marked


def _pems_lanes(table: Table, detector: Ints, interval_seconds: float) -> Floats:
    """PeMS adds up a station's lanes. Each has columns of its own, or else a point for every five minutes."""
    seen = np.sum([table.filled(lane) for lane in PEMS_LANES], axis=0)
    if not seen.any() and "lane_points" in table:
        seen = table.amounts("lane_points", blank=0) * _PEMS_POINT_SECONDS / interval_seconds
    if not seen.any():
        raise InputError(
            f"{table.path}: PeMS adds up the flows of a station's lanes, and nothing tells how many it has; add a "
            "column 'lanes', here or in --places FILE"
        )
    lanes = np.zeros(detector.max() + 1)
    np.maximum.at(lanes, detector, seen)
    return np.where(lanes > 0, lanes, np.nan)[detector]


def _regions(table: Table, scenario: Scenario, city: RegionalStreets | None) -> tuple[Ints, Ints]:
    """Each row's region, and the one beyond it if it counts a boundary. A detector may be named for its place."""
    regions, beyond = NameIndex(region.name for region in scenario.regions), np.full(len(table), -1)
    remedy = "use the names in scenario.toml"
    if "region" in table:
        region = table.positions("region", regions, "region", remedy)
    elif "link" not in table and (city is None or regions.find(table.cell("detector", 0)) is not None):
        region = table.positions("detector", regions, "region", "add a column 'region', or give --places FILE")
    elif city is None:
        raise InputError(f"{table.path}: {scenario.name} has no streets on which to find links; add a column 'region'")
    else:
        column, streets = "link" if "link" in table else "detector", city.city.streets
        hint = (
            "give a SUMO edge or two nodes, as in '12 13'"
            if "link" in table
            else "add a column 'region' or 'link', or give --places FILE"
        )
        region = city.node_region[
            streets.tail[table.positions(column, NameIndex(streets.link_ids.tolist()), "link", hint)]
        ]
        table.refuse(column, region < 0, "lies in no region; remove its rows")
    if (counts_boundary := table.filled("next_region")).any():
        beyond = table.convert("next_region", lambda cell: -1 if (at := regions.find(cell)) is None else at, np.int64)
        network, count = scenario.network, len(scenario.regions)
        is_known = (beyond >= 0) & np.isin(region * count + beyond, network.source * count + network.target)
        table.refuse("next_region", counts_boundary & ~is_known, f"has no boundary from this row's region; {remedy}")
    return region, beyond


def _positive(table: Table, name: str) -> Floats:
    if name not in table:
        return np.ones(len(table))
    values = table.amounts(name)
    table.refuse(name, values == 0, "is not above 0; correct it, or remove the column")
    return values
