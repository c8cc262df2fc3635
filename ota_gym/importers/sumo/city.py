"""A SUMO scenario as streets, travellers and fixed traffic, and as the source from which regions are derived."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Bools, Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.terms import with_limits_near
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.profile import arrival_profile, profile_of_trips
from ota_gym.importers.source import Source
from ota_gym.importers.sumo.closures import closures, round_closures
from ota_gym.importers.sumo.definitions import DEFAULT_TYPE, ROAD_CLASSES
from ota_gym.importers.sumo.demand import Batch, Demand, read_demand
from ota_gym.importers.sumo.graph import SPEED_SHARE, SumoStreets, Zones, build_streets
from ota_gym.importers.sumo.inputs import Inputs, find_inputs
from ota_gym.importers.sumo.junctions import junction_source
from ota_gym.importers.sumo.keeping import city_files
from ota_gym.importers.sumo.net import Net, read_net
from ota_gym.importers.sumo.places import Place
from ota_gym.importers.sumo.routing import outlines, quickest, some_names
from ota_gym.importers.sumo.travellers import SYNTHETIC, synthetic_travellers, table_travellers
from ota_gym.importers.sumo.turns import CAR, STOP_SECONDS
from ota_gym.importers.sumo.unread import name_unread
from ota_gym.streets import FixedTraffic, Routes, StreetCity, Streets, Travellers

_BUS_CARS = 2.0
_LONG_CLASSES = ("bus", "coach", "truck", "trailer")
_ADVICE_SECONDS = 1800  # Advice and the trip itself take a traveller about this far from their own time.
_FOR_TABLES = ("period", "modes", "matrix", "matrix_rows", "lookup", "trip_time_unit", "snap_metres")


@dataclass(frozen=True)
class SumoCity:
    """`files` are what a simulation needs, by name."""

    city: StreetCity
    source: Source
    files: dict[str, bytes]
    is_from_osm: bool = False


def read_sumo(path: Path, options: ImportOptions, statement: AssumptionLog) -> SumoCity:
    return read_inputs(path, find_inputs(path, options), options, statement, has_side_files=True)


def read_inputs(
    path: Path, inputs: Inputs, options: ImportOptions, statement: AssumptionLog, *, has_side_files: bool
) -> SumoCity:
    """`path` is what the user gave."""
    if not inputs.tables:
        options.refuse(_FOR_TABLES, "that option chooses from tables of trips, and --trips gives none")
    net = read_net(inputs.net)
    demand = read_demand(inputs, net, statement)
    if inputs.is_on("tls.all-off"):
        net.programs.clear()
        net.adaptive.clear()
    others = " and ".join(file.name for file in options.trip_files) or "--synthetic-trips"
    statement.keep_aside(demand.replaced, f"{others} takes their place")
    on_roads = [batch for batch in demand.fixed if batch.kind.vehicle_class in ROAD_CLASSES]
    classes = list(dict.fromkeys([CAR, *(batch.kind.vehicle_class for batch in (*demand.advised, *on_roads))]))
    name = (options.name or inputs.name) + SYNTHETIC * bool(options.synthetic_trips)
    graph = build_streets(name, net, _zones(net, demand), classes, options.lane_capacity)
    graph = graph._replace(streets=_at_own_speeds(graph.streets, demand.advised, statement))
    _state(inputs, net, demand, options, statement)
    if has_side_files:
        name_unread(path, inputs, demand, options, statement)
    travellers = _travellers(demand.advised, graph, classes)
    fixed = _fixed_traffic(on_roads, graph, classes)
    leaves = np.ones(len(travellers), dtype=bool)
    if inputs.tables:
        more, more_leave = table_travellers(inputs, graph.streets, options, statement)
        travellers, leaves = travellers.joined(fixed.met_by(more)), np.append(leaves, more_leave)
    elif options.synthetic_trips:
        travellers = synthetic_travellers(graph.streets, options, statement)
        leaves = np.zeros(len(travellers), dtype=bool)
    span = _span_seconds(travellers, options) - inputs.clock_start_seconds
    closed = list(closures(demand.definitions, *span))
    streets, travellers = round_closures(closed, graph, net, classes, travellers, statement)
    travellers, routes = _routed(path, streets, travellers, leaves, demand, statement)
    if options.profile is not None and not options.synthetic_trips:
        ranks = (np.argsort(np.argsort(travellers.arrival_seconds, kind="stable")) + 0.5) / len(travellers)
        wanted = arrival_profile(options, statement).quantiles(ranks)
        travellers = with_limits_near(dataclasses.replace(travellers, arrival_seconds=wanted), wanted)
    elif leaves.any():
        text = "Each who has a departure wants to arrive when it would in light traffic."
        statement.assume("Arrival times", text, "--profile")
    window = np.column_stack([travellers.arrival_seconds] * 2)
    profile = profile_of_trips(window, travellers.vehicles)
    source = junction_source(inputs, streets, routes, travellers.vehicles, window, options)
    city = StreetCity(streets, _scaled(travellers, options.demand_scale), profile, fixed)
    return SumoCity(city, source, city_files(inputs, demand, streets))


def _at_own_speeds(streets: Streets, cars: list[Batch], statement: AssumptionLog) -> Streets:
    """A road has one time for all, so that is the mean over the cars, each at no more than its type's top speed."""
    fleet: dict[float, float] = defaultdict(float)
    for batch in cars:
        for share, top in batch.kind.top_speeds:
            fleet[top] += share * len(batch.names)
    lost = sum(count * np.maximum(1000 * streets.length_km / top - streets.seconds, 0) for top, count in fleet.items())
    if not np.any(lost):
        return streets
    text = f"Types with a maxSpeed as low as {3.6 * min(fleet):.0f} km/h slow the roads, by their share of the cars."
    statement.assume("Roads", text, "ota plan --rehearse")
    return dataclasses.replace(streets, seconds=streets.seconds + lost / sum(fleet.values()))


def _span_seconds(travellers: Travellers, options: ImportOptions) -> Floats:
    times = travellers.arrival_seconds
    if options.profile is not None or not len(times):
        times = arrival_profile(options, AssumptionLog()).quantiles(np.array([0.0, 1.0]))
    return np.array([times.min() - _ADVICE_SECONDS, times.max() + _ADVICE_SECONDS])


def _zones(net: Net, demand: Demand) -> Zones:
    zones: dict[Place, tuple[list[str], list[str]]] = {("taz", name): ends for name, ends in demand.zones.items()}
    ends = {end for batch in (*demand.advised, *demand.fixed) for end in (batch.origin, batch.destination)}
    named = {end for end in ends if end[0] == "junction"}
    zones |= {place: ([], []) for place in sorted(named)}
    for name, edge in net.edges.items():
        for side, junction in enumerate((edge.start, edge.end)):
            if ("junction", junction) in named:
                zones["junction", junction][side].append(name)
    return zones


def _travellers(batches: list[Batch], graph: SumoStreets, classes: list[str]) -> Travellers:
    """With their departures in place of their arrivals, and -1 for a place that is no road."""
    counts = [len(batch.names) for batch in batches]

    def each(values: list, kind: type) -> np.ndarray:
        return np.repeat(np.array(values, dtype=kind), counts)

    return Travellers(
        names=np.array([name for batch in batches for name in batch.names], dtype=np.str_),
        origin=graph.streets.as_origins(each([graph.place.get(batch.origin, -1) for batch in batches], np.int64)),
        destination=each([graph.place.get(batch.destination, -1) for batch in batches], np.int64),
        arrival_seconds=np.concatenate([[], *(batch.depart_seconds for batch in batches)]),
        vehicles=np.ones(sum(counts)),
        vehicle_class=each([classes.index(batch.kind.vehicle_class) for batch in batches], np.int64),
        vehicle_type=each([batch.kind.name * (batch.kind.name != DEFAULT_TYPE) for batch in batches], np.str_),
        line=np.zeros(sum(counts), dtype=np.int64),
    )


def _routed(
    path: Path,
    streets: Streets,
    travellers: Travellers,
    leaves: Bools,
    demand: Demand,
    statement: AssumptionLog,
) -> tuple[Travellers, Routes]:
    """Those who have a route, with their wanted arrivals. `leaves` marks the times that are departures so far."""
    seconds, routes = outlines(streets, travellers, leaves)
    routed = np.isfinite(seconds)
    if not routed.any():
        cause = "no route is open to any of its cars" if len(travellers) else "it has no cars in its period"
        notes = "".join(f". Note that {warning}" for warning in statement.warnings)
        raise InputError(f"{path}: {cause}; give a route file or a table of travellers with --trips FILE{notes}")
    statement.leave_out(
        travellers.vehicles[~routed].sum(),
        f"no route is open to their class of vehicle ({some_names(travellers, ~routed)})",
        "check their places, and the one-way streets",
    )
    statement.keep_aside(
        sum(len(batch.names) for batch in demand.fixed),
        "they keep their own times in every simulation, like buses, trains and vehicles with stops",
    )
    travellers = travellers.take(routed)
    arrival = np.ceil(travellers.arrival_seconds + seconds[routed] * leaves[routed])
    return dataclasses.replace(travellers, arrival_seconds=arrival), routes


def _scaled(travellers: Travellers, scale: float) -> Travellers:
    """Whole vehicles, copied or dropped evenly through the day."""
    if scale == 1:
        return travellers
    order = np.argsort(travellers.arrival_seconds, kind="stable")
    if (total := travellers.vehicles.sum() * scale) > limits.PLATOONS or total < 1:
        raise InputError(f"--demand-scale makes {total:,.1f} vehicles; give from 1 to {limits.PLATOONS:,}")
    counts = np.diff(np.floor(np.cumsum(travellers.vehicles[order]) * scale + 0.5), prepend=0).astype(np.int64)
    row = np.sort(np.repeat(order, counts))
    copy = np.arange(len(row)) - np.searchsorted(row, row)
    copies = travellers.take(row)
    names = np.where(copy > 0, np.char.add(np.char.add(copies.names, "+"), copy.astype("U7")), copies.names)
    return dataclasses.replace(copies, names=names, vehicles=np.ones(len(row)))


def _fixed_traffic(batches: list[Batch], graph: SumoStreets, classes: list[str]) -> FixedTraffic:
    routed, unrouted = ([batch for batch in batches if bool(batch.edges) == has] for has in (True, False))
    routes = Routes.of(graph.route(batch.edges) for batch in routed for _ in batch.names)
    seconds, found = quickest(graph.streets, _travellers(unrouted, graph, classes))
    vehicles = [(time, batch) for batch in (*routed, *unrouted) for time in batch.depart_seconds]
    kept = np.append(np.ones(len(routes.lengths), dtype=bool), np.isfinite(seconds))
    cars = [_BUS_CARS if batch.kind.vehicle_class in _LONG_CLASSES else 1.0 for _, batch in vehicles]
    return FixedTraffic(np.array([time for time, _ in vehicles])[kept], np.array(cars)[kept], routes.joined(found))


def _state(inputs: Inputs, net: Net, demand: Demand, options: ImportOptions, statement: AssumptionLog) -> None:
    lane = f"{options.lane_capacity:,.0f} veh/h"
    text = f"A lane carries {lane} of green, shared among its turns and with the streams that it gives way to."
    statement.assume("Turns", text, "--lane-capacity")
    text = f"Drivers go at {SPEED_SHARE:.0%} of the limit, wait the mean red, and lose {STOP_SECONDS} s in a stop."
    statement.assume("Turns", text, "ota plan --rehearse")
    if net.adaptive:
        text = f"{len(net.adaptive)} adaptive signals are planned for as if each phase took its stated duration."
        statement.assume("Signals", text, "ota plan --rehearse")
    if steered := sum(len(batch.names) for batch in demand.advised if batch.edges):
        statement.assume("Trips", f"{steered:,} cars have a route; only its first and last edge are kept.", "--trips")
    if demand.random_flows:
        text = f"{demand.random_flows:,} random flows count as even ones with the same mean."
        statement.assume("Trips", text, "--trips")
    if inputs.scale != 1:
        text = f"The configuration scales the vehicles of its route files by {inputs.scale:g}. Persons are not scaled."
        statement.assume("Trips", text, "its scale")
    for batch in demand.advised:
        inputs.findings.note_planned(batch.tag)
    inputs.findings.state(options, statement)
