"""Tables of trips as travellers on a city's streets, for an import and for a plan alike."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ota_gym.arrays import Bools, Ints
from ota_gym.errors import InputError, ScenarioWarning
from ota_gym.files import PathLike
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import DemandFile, Schedule, read_trips
from ota_gym.importers.demand.finding import asked_files
from ota_gym.importers.demand.terms import with_terms
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.points import snap_trips
from ota_gym.importers.profile import arrival_profile
from ota_gym.importers.source import NODE_PREFIX, Trips
from ota_gym.streets import Streets, Travellers
from ota_gym.streets.positions import ENDS, LINES_NAMED, TooFar, describe_far
from ota_gym.streets.quickest import quickest_routes
from ota_gym.streets.travellers import PLATOON
from ota_gym.tables import Dialect, NameIndex, suggestion


def read_travellers(
    path: PathLike,
    streets: Streets,
    dialect: Dialect | None = None,
    *,
    snap_metres: float | None = None,
    too_far: list[TooFar] | None = None,
) -> Travellers:
    """Read `traveller,origin,destination,arrival,vehicles`, or any other table that `ota import --trips` takes.

    Each row may have its own terms: `group`, `advised`, `departure` in place of `arrival`, `earliest_departure`,
    `latest_arrival`, `driving_weight`, `early_weight` and `late_weight`. A blank takes the default.

    A place may also be a longitude and a latitude, as in `origin_lon,origin_lat`. Rows that are more than `snap_metres`
    from every place are left out with a warning, and added to `too_far`. So are those whose `mode` is not by road.
    A row without a name is named by its number, from 1. Rows of 0 vehicles hold nobody, and are passed over.
    Times that are not plainly wanted arrivals give a warning that says how they were read.
    """
    options = ImportOptions(trips=Path(path), snap_metres=snap_metres or None).in_dialect(dialect or Dialect())
    statement = AssumptionLog()
    travellers = travellers_to_plan(streets, options, statement)
    if lines := statement.not_by_car:
        statement.warnings.append(
            f"{Path(path).name}: {len(lines):,} rows are left out, as they do not go by car, such as line {lines[0]}; "
            "remove them, or ignore the column of modes to plan for all"
        )
    if rows := statement.too_far:
        reason = describe_far(rows, snap_metres or streets.geography.snap_metres)
        statement.warnings.append(f"{len(rows):,} rows are left out, as {reason}; mend them, or raise --snap-metres")
    statement.warnings += [item.text for item in statement.assumptions if item.topic == "Arrival times"]
    for message in statement.warnings:
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    if too_far is not None:
        too_far += statement.too_far
    return travellers


def travellers_to_plan(streets: Streets, options: ImportOptions, statement: AssumptionLog) -> Travellers:
    """Those of `options.trips`. Who gives a departure wants to arrive one light-traffic trip later."""
    travellers, leaves = placed_travellers(asked_files(options), streets, options, statement)
    if not len(travellers):
        raise InputError(f"{travellers.source}: every row has 0 vehicles; give at least one")
    if not leaves.any():
        return travellers
    text = "Each who has a departure wants to arrive when it would in light traffic."
    statement.assume("Arrival times", text, "--column arrival=NAME")
    # Those without a route keep their time, and the planner names them.
    seconds = np.nan_to_num(quickest_routes(streets, travellers.take(leaves)).seconds, posinf=0)
    arrival = travellers.arrival_seconds.copy()
    arrival[leaves] += np.ceil(seconds - 1e-3)
    return replace(travellers, arrival_seconds=arrival)


def placed_travellers(
    files: list[DemandFile], streets: Streets, options: ImportOptions, statement: AssumptionLog
) -> tuple[Travellers, Bools]:
    """With the rows whose times are departures. Trips without one time of their own are spread over theirs."""
    places = streets.places.tolist()
    trips = read_trips(files, Schedule(), options, statement, exact_ids=True, places=places)
    trips = snap_trips(trips.take(trips.volume > 0), streets.geography, places, options, statement)
    first, last = trips.filled("window").T
    usual = arrival_profile(options, statement if np.isnan(first).any() else AssumptionLog())
    travellers = Travellers.of(*_ends(trips, streets), first, trips.volume).named(trips.names)
    travellers = with_terms(travellers, trips, first, usual)
    # `line` carries each row through the cutting.
    travellers = replace(travellers, line=np.arange(len(first)), source=", ".join(str(file.path) for file in files))
    if not (first == last).all():
        travellers = travellers.spread(usual, 1 if streets.has_edges else PLATOON, np.nan_to_num(last - first))
    rows = travellers.line
    return replace(travellers, line=trips.filled("lines")[rows, 1].astype(np.int64)), trips.filled("leaves")[rows]


def _ends(trips: Trips, streets: Streets) -> tuple[Ints, Ints]:
    """Each trip's origin and destination among the streets' places."""
    index = NameIndex(streets.places.tolist())
    nodes = [] if streets.has_edges else streets.node_ids[streets.starts].tolist()
    at_node = {NODE_PREFIX + node: place for place, node in enumerate(nodes)}
    found = [at_node.get(zone, -1) if (at := index.find(zone)) is None else at for zone in trips.zones]
    place = np.array(found, dtype=np.int64)
    for end, zone in zip(ENDS, (trips.origin, trips.destination), strict=True):
        if len(unknown := np.flatnonzero(place[zone] < 0)):
            file, line = trips.filled("lines")[unknown].T
            path = trips.files[file[0]]
            name = trips.zones[zone[unknown[0]]]
            others = sorted(set(line[file == file[0]].tolist()) - {0, line[0]})
            listed = ", ".join(map(str, others[:LINES_NAMED])) + ", ..." * (len(others) > LINES_NAMED)
            also = f", as is that of {len(others):,} more rows (lines {listed})" * bool(others)
            raise InputError(
                f"{path}{f', line {line[0]}' * bool(line[0])}: {end} {name[:60]!r} is an unknown "
                f"{'edge or zone' if streets.has_edges else 'zone'}{suggestion(name, index.names)}{also}; give an id "
                f"from the imported files, such as {index.names[0]!r}, or remove the row"
            )
    return streets.as_origins(place[trips.origin]), place[trips.destination]
