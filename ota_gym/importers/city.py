"""The import from end to end: files, roads, regions, demand, scenario."""

import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Ints
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.gmns import read_gmns
from ota_gym.importers.graphs import assign_trips
from ota_gym.importers.options import ImportOptions, flag
from ota_gym.importers.osm import CREDIT, read_osm
from ota_gym.importers.partition import Partition, partition, with_islands
from ota_gym.importers.points import place_on_nodes
from ota_gym.importers.regions import Assignment, connector_minutes, derive_boundaries, derive_regions
from ota_gym.importers.roads import Roads, build_roads
from ota_gym.importers.source import Source
from ota_gym.importers.streets import in_regions, street_city
from ota_gym.importers.sumo import SumoCity, read_sumo
from ota_gym.importers.timetable import through_the_day
from ota_gym.importers.timing import spread_over_time, wanted_arrivals
from ota_gym.importers.tntp import read_tntp
from ota_gym.scenario import Scenario
from ota_gym.scenario.origin import ImportNotes
from ota_gym.streets import StreetCity
from ota_gym.streets.travellers import TERMS

READERS = {"tntp": read_tntp, "gmns": read_gmns}
FORMATS = (*READERS, "sumo", "osm")
_ONLY_FOR = {
    ("additional",): ("sumo",),
    ("unsigned_speed", "drive_on"): ("osm",),
    ("synthetic_trips", "seed"): ("sumo", "osm"),
    ("dir_flag",): ("gmns",),
    ("length_unit", "time_unit", "speed_unit", "free_speed", "centroids", "capacity_per", "capacity_scale"): tuple(
        READERS
    ),
}
_STAGES = 4
_TICKS_PER_HOUR = 1e8


@dataclass(frozen=True)
class ImportedCity:
    """`facts` holds the trip account and the figures by which two imports can be compared."""

    scenario: Scenario
    statement: AssumptionLog
    facts: dict[str, Any]
    roads: Roads
    partition: Partition
    street_city: StreetCity | None = None
    sumo_files: dict[str, bytes] = field(default_factory=dict)


def import_city(
    file_format: str,
    folder: str | os.PathLike[str],
    options: ImportOptions,
    progress: Callable[[float, str], None] = lambda share, note: None,
) -> ImportedCity:
    """Read a "tntp" or "gmns" folder, or a "sumo" or "osm" file, and derive a scenario.

    `progress` is told the share done, and the stage.
    """
    statement = AssumptionLog()
    source, sumo = _read(file_format, Path(folder), options, statement, progress)
    source_trips = math.fsum(itertools.chain(source.trips.volume, statement.left_out.values()))
    # What would be said of units, capacities and times is settled by SUMO's format, or has been said.
    roads = build_roads(source, options, AssumptionLog() if sumo else statement)
    progress(1 / _STAGES, "finding regions")
    parts = partition(roads, options, statement)
    if sumo:  # Its travellers all have a route, and a plan has them all.
        parts = with_islands(roads, parts)
    options.dialect.require_applied()
    _name_idle_options(options, statement, ["clock_start"] * (sumo is None))
    assignment = _assign(roads, parts, statement, lambda share: progress((2 + share) / _STAGES, "routing trips"))
    imported_trips = math.fsum(roads.volume[assignment.imported])
    _account(folder, source_trips, imported_trips, options, statement)
    progress(3 / _STAGES, "deriving MFDs")
    trips = source.trips.take(roads.trip_rows[assignment.imported])
    arrivals = wanted_arrivals(
        trips, assignment.seconds[assignment.imported], options, AssumptionLog() if sumo else statement
    )
    outline, pair = _outline(
        source.name if sumo else options.name or source.name, roads, parts, assignment, options, statement
    )
    scenario = spread_over_time(outline, arrivals, pair, trips.volume * options.demand_scale, options, statement)
    statement.warnings += scenario.horizon_warnings()
    network = outline.network
    trip_steps = network.steps_to_go[network.origin, np.arange(len(outline.pairs))]
    mean_steps = np.average(trip_steps, weights=outline.desired_arrivals[0])
    facts = {
        "source_trips": source_trips,
        "imported_trips": imported_trips,
        "left_out_trips": statement.left_out,
        "regions_clustered": options.region_table is None,
        "demand_scale": options.demand_scale,
        "lane_km": math.fsum(region.length_km for region in scenario.regions),
        "mean_free_flow_trip_minutes": float(mean_steps * outline.step_seconds / 60),
        "mean_road_trip_minutes": float(60 * (assignment.flow * roads.road) @ roads.hours / imported_trips),
        "connector_minutes": connector_minutes(roads, parts, assignment),
        "synthetic": options.synthetic_trips is not None,
        "credit": CREDIT if sumo and sumo.is_from_osm else "",
    }
    if sumo:
        streets = in_regions(sumo.city, roads, parts)
    else:
        timed = through_the_day(source, roads, options)
        streets = street_city(scenario.name, timed, parts, assignment.imported, arrivals, trips, options.demand_scale)
    if stated := [term.removesuffix("_seconds") for term in TERMS if streets.trips.states(term)]:
        text = f"The trips' own terms ({', '.join(stated)}) are kept for street plans. The regional scenario has none."
        statement.assume("Trip table", text, "--ignore")
    statement.assumptions = list(dict.fromkeys(statement.assumptions))
    statement.warnings = list(dict.fromkeys(statement.warnings))
    notes = ImportNotes.model_validate(
        facts | {"assumptions": [item._asdict() for item in statement.assumptions], "warnings": statement.warnings}
    )
    scenario = scenario.replace(imported=notes)
    return ImportedCity(scenario, statement, facts, roads, parts, streets, sumo.files if sumo else {})


def _read(
    file_format: str,
    path: Path,
    options: ImportOptions,
    statement: AssumptionLog,
    progress: Callable[[float, str], None],
) -> tuple[Source, SumoCity | None]:
    if file_format not in FORMATS:
        raise InputError(f"the format {file_format!r} is unknown; give {', '.join(FORMATS[:-1])} or {FORMATS[-1]}")
    for names, formats in _ONLY_FOR.items():
        if file_format not in formats:
            options.refuse(names, f"that option is for {' and '.join(formats)} files")
    progress(0, "reading")
    if file_format in READERS:
        return place_on_nodes(READERS[file_format](path, options, statement), options, statement), None
    if file_format == "osm":
        sumo = read_osm(path, options, statement, lambda share, note: progress(share / _STAGES, note))
    else:
        sumo = read_sumo(path, options, statement)
    return sumo.source, sumo


def _name_idle_options(options: ImportOptions, statement: AssumptionLog, more: list[str]) -> None:
    """Each of these leaves an assumption wherever it applies."""
    applied = {word for assumption in statement.assumptions for word in assumption.option.split(", ")}
    for name in ("lookup", "matrix_rows", "trip_time_unit", "snap_metres", *more):
        if getattr(options, name) is not None and flag(name) not in applied:
            statement.warnings.append(f"{flag(name)} had no effect on these files; check --trips, or leave it out")


def _assign(
    roads: Roads, parts: Partition, statement: AssumptionLog, on_progress: Callable[[float], None]
) -> Assignment:
    nodes, arrival = len(roads.nodes), roads.arrival_node
    staying = roads.origin == roads.destination
    placed = (parts.region[roads.origin] >= 0) & (parts.region[roads.destination] >= 0)
    # Times are rounded so that tied paths stay tied, whatever units they came in.
    links = roads.tail, arrival[roads.head], np.round(roads.hours * _TICKS_PER_HOUR)
    trips = roads.origin, arrival[roads.destination], roads.volume * (placed & ~staying)
    flow, cost = assign_trips(links, trips, nodes + int(roads.centroid.sum()), on_progress)
    routed = np.isfinite(cost)
    statement.leave_out(math.fsum(roads.volume[~placed]), "their zone is cut off from the main network")
    statement.leave_out(
        math.fsum(roads.volume[placed & ~staying & ~routed]), "no route leads from their origin to their destination"
    )
    if (stay := math.fsum(roads.volume[placed & staying])) > 0:
        text = f"{stay:,.1f} trips stay in their zone; they are kept, as trips that stay in its region."
        statement.assume("Trip table", text, "--trips")
    return Assignment(flow, placed & (staying | routed), np.where(routed & ~staying, cost / _TICKS_PER_HOUR * 3600, 0))


def _account(
    folder: str | os.PathLike[str], source: float, imported: float, options: ImportOptions, statement: AssumptionLog
) -> None:
    if source == 0:
        raise InputError(f"{folder}: the trip table holds no trips; give one that does with --trips FILE")
    if imported == 0:
        raise InputError(f"{folder}: no trip can be imported: {statement.losses()}")
    statement.warn_of_losses(source)
    text = f"The trip table, times {options.demand_scale:g}, is all the vehicles of the whole period."
    statement.assume("Trip table", text, "--demand-scale")


def _outline(
    name: str, roads: Roads, parts: Partition, assignment: Assignment, options: ImportOptions, statement: AssumptionLog
) -> tuple[Scenario, Ints]:
    """The city with all of each pair's trips in one step, and each imported trip's pair."""
    count = len(parts.names)
    keys = (parts.region[roads.origin] * count + parts.region[roads.destination])[assignment.imported]
    pairs, pair = np.unique(keys, return_inverse=True)
    regions = derive_regions(roads, parts, assignment, options, statement)
    boundaries = derive_boundaries(roads, parts, assignment, options, statement)
    limits.check_size(pairs=len(pairs), boundaries=len(boundaries))
    outline = Scenario(
        name=name,
        regions=tuple(regions),
        boundaries=tuple(boundaries),
        pairs=tuple((parts.names[key // count], parts.names[key % count]) for key in pairs.tolist()),
        desired_arrivals=np.bincount(pair, roads.volume[assignment.imported])[None] * np.float64(options.demand_scale),
        step_seconds=options.step_seconds or min(region.crossing_seconds for region in regions),
    )
    return outline, pair
