"""Steady flows on routes, where each pair's demand answers to the price of its routes.

A *place* is a region, a boundary, or a region's admissions, numbered in that order. Its toll is a standing price plus
a charge on its overload. Pairs take turns to move flow to their cheapest route (gradient projection), and the standing
prices then take up the charges (the method of multipliers). Prices are in steps, and flows in vehicles a step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.model.curves import region_capacity
from ota_gym.scenario import Network

_ROUTES_A_PAIR, _TURNS = 8, 3
# The share of the charges that the prices take up after each turn.
_UPTAKE = 0.6
_TIE = _HARDLY_ANY_FLOW = 1e-9


class Graph(NamedTuple):
    source: Ints  # [boundary]
    target: Ints
    origin: Ints  # [pair]
    column: Ints  # [pair] its place among the destinations
    destinations: Ints
    turns: Ints  # the pairs, in the order in which they move


class Routes(NamedTuple):
    places: NDArray[np.int32]  # [pair, route, position]
    length: Ints  # [pair, route]
    flow: Floats  # [pair, route]
    onward: Ints  # [column, region] the boundary of the cheapest way, or −1
    to_go: Floats  # [column, region] its cost


class Places(NamedTuple):
    """All are [place]."""

    steps: Floats
    allowed: Floats
    stiffness: Floats
    """The charge for each vehicle a step over what is allowed."""
    price: Floats
    load: Floats
    change: Floats
    """Scratch, and otherwise zero."""


class Demand(NamedTuple):
    """By pair, one more trip is worth `high − slope × flow` up to the flow `due`, and then `low − slope × flow`."""

    due: Floats
    most: Floats
    high: Floats
    low: Floats
    slope: Floats


class Assignment(NamedTuple):
    graph: Graph
    routes: Routes
    places: Places
    demand: Demand


class Trips(NamedTuple):
    """The scales in which a city's times and flows are told, so that a rule means the same in every city."""

    free_steps: Floats
    """[pair] on the fastest route."""
    rate: Floats
    """[pair] the vehicles that want to arrive in the same step as its average vehicle."""
    mean_steps: float
    """The free-flow time of the average vehicle: one *trip time*."""

    @staticmethod
    def of(network: Network) -> "Trips":
        free_steps = network.steps_to_go[network.origin, np.arange(len(network.origin))]
        vehicles, demand = network.cumulative_desired[-1], np.diff(network.cumulative_desired, axis=0, prepend=0)
        rate = np.square(demand).sum(axis=0) / vehicles
        return Trips(free_steps, rate, float(free_steps @ vehicles / vehicles.sum()))


def place_capacity(network: Network) -> Floats:
    """[place] vehicles a step."""
    capacity = np.concatenate([region_capacity(network), network.capacity, network.admission_limit])
    return np.maximum(capacity, _HARDLY_ANY_FLOW)


def blank_assignment(network: Network) -> Assignment:
    regions, pairs = network.steps_to_go.shape
    destinations, column = np.unique(network.destination, return_inverse=True)
    # Turns go by what the pairs are, so that numbering them otherwise changes nothing.
    turns = np.lexsort((Trips.of(network).free_steps.round(9), -network.cumulative_desired[-1]))
    routes = Routes(
        places=np.zeros((pairs, _ROUTES_A_PAIR, 2 * regions), dtype=np.int32),
        length=np.zeros((pairs, _ROUTES_A_PAIR), dtype=np.int64),
        flow=np.zeros((pairs, _ROUTES_A_PAIR)),
        onward=np.full((len(destinations), regions), -1),
        to_go=np.zeros((len(destinations), regions)),
    )
    return Assignment(
        Graph(network.source, network.target, network.origin, column, destinations, turns),
        routes,
        Places(*np.zeros((len(Places._fields), 2 * regions + len(network.source)))),
        Demand(*np.zeros((len(Demand._fields), pairs))),
    )


@borrowing_kernel
def assign(assignment: Assignment, rounds: int) -> None:
    """Go on from the flows and prices as they are. Each round looks for new routes, and gives each pair some turns."""
    graph, routes, places, demand = assignment
    for _ in range(rounds):
        find_ways(graph, routes, places)
        for pair in range(len(graph.origin)):
            if demand.most[pair] > 0:
                _add_cheapest(graph, routes, places, pair)
        for _ in range(_TURNS):
            for pair in graph.turns:
                _take_turn(routes, places, demand, pair)
            for place in range(len(places.price)):
                places.price[place] += _UPTAKE * (max(_charged(places, place), 0.0) - places.price[place])


@borrowing_kernel
def copy_flows(source: Assignment, target: Assignment) -> None:
    """The routes, their flows and the prices."""
    routes, into = source.routes, target.routes
    for pair in range(routes.flow.shape[0]):
        for route in range(routes.flow.shape[1]):
            into.flow[pair, route], into.length[pair, route] = routes.flow[pair, route], routes.length[pair, route]
            for position in range(routes.length[pair, route]):
                into.places[pair, route, position] = routes.places[pair, route, position]
    for place in range(len(source.places.load)):
        target.places.load[place], target.places.price[place] = source.places.load[place], source.places.price[place]


@inlined
def _charged(places: Places, place: int) -> float:
    """The toll, before it is cut off at 0."""
    return places.price[place] + places.stiffness[place] * (places.load[place] - places.allowed[place])


@inlined
def _place_cost(places: Places, place: int) -> float:
    return places.steps[place] + max(_charged(places, place), 0.0)


@inlined
def route_cost(routes: Routes, places: Places, pair: int, route: int) -> float:
    cost = 0.0
    for position in range(routes.length[pair, route]):
        cost += _place_cost(places, routes.places[pair, route, position])
    return cost


@inlined
def sent_by(routes: Routes, pair: int) -> float:
    sent = 0.0
    for route in range(routes.flow.shape[1]):
        sent += routes.flow[pair, route]
    return sent


@borrowing_kernel
def find_ways(graph: Graph, routes: Routes, places: Places) -> None:
    """Fill `onward` and `to_go`, by Bellman–Ford."""
    regions, boundaries, costs = routes.to_go.shape[1], len(graph.source), places.change
    for boundary in range(boundaries):
        costs[boundary] = _place_cost(places, regions + boundary) + _place_cost(places, graph.target[boundary])
    for column in range(len(graph.destinations)):
        for region in range(regions):
            routes.to_go[column, region] = np.inf
        routes.to_go[column, graph.destinations[column]] = 0.0
        for sweep in range(regions):
            is_settled = True
            for index in range(boundaries):
                boundary = boundaries - 1 - index if sweep % 2 else index
                through = costs[boundary] + routes.to_go[column, graph.target[boundary]]
                if through < routes.to_go[column, graph.source[boundary]] - _TIE:
                    routes.to_go[column, graph.source[boundary]] = through
                    routes.onward[column, graph.source[boundary]], is_settled = boundary, False
            if is_settled:
                break
    for boundary in range(boundaries):
        costs[boundary] = 0.0


@borrowing_kernel
def _add_cheapest(graph: Graph, routes: Routes, places: Places, pair: int) -> None:
    """Unless the pair has as cheap a route, the cheapest takes the place of its least used one."""
    regions, here, column = routes.to_go.shape[1], graph.origin[pair], graph.column[pair]
    admissions = regions + len(graph.source) + here
    cheapest = _place_cost(places, admissions) + _place_cost(places, here) + routes.to_go[column, here]
    spare = 0
    for route in range(routes.flow.shape[1]):
        if routes.flow[pair, route] <= 0:
            routes.length[pair, route] = 0
        elif route_cost(routes, places, pair, route) < cheapest + regions * _TIE:
            return
        if routes.flow[pair, route] < routes.flow[pair, spare]:
            spare = route
    _add_flow(routes, places, pair, spare, -routes.flow[pair, spare])
    routes.places[pair, spare, 0], routes.places[pair, spare, 1], length = admissions, here, 2
    while here != graph.destinations[column]:
        boundary = routes.onward[column, here]
        here = graph.target[boundary]
        routes.places[pair, spare, length], routes.places[pair, spare, length + 1] = regions + boundary, here
        length += 2
    routes.length[pair, spare] = length


@inlined
def _add_flow(routes: Routes, places: Places, pair: int, route: int, flow: float) -> None:
    routes.flow[pair, route] += flow
    for position in range(routes.length[pair, route]):
        places.load[routes.places[pair, route, position]] += flow


@inlined
def _take_turn(routes: Routes, places: Places, demand: Demand, pair: int) -> None:
    best, least, total = -1, np.inf, 0.0
    for route in range(routes.flow.shape[1]):
        if routes.length[pair, route]:
            total += routes.flow[pair, route]
            offer = route_cost(routes, places, pair, route)
            if offer < least:
                best, least = route, offer
    if best < 0:
        return
    for route in range(routes.flow.shape[1]):
        if route != best and routes.flow[pair, route] > 0:
            _reroute(routes, places, pair, route, best)

    # The flow at which one more trip is worth what it costs, if the cost keeps its present slope.
    cost, rise, room = route_cost(routes, places, pair, best), 0.0, np.inf
    slope, flow = demand.slope[pair], routes.flow[pair, best]
    worth = (demand.high[pair] if total < demand.due[pair] else demand.low[pair]) - slope * total
    for position in range(routes.length[pair, best]):
        place = routes.places[pair, best, position]
        charged = _charged(places, place)
        if charged > 0:
            rise += places.stiffness[place]
        else:
            room = min(room, (max(worth - cost, 0.0) - charged) / places.stiffness[place])
    urgent = (demand.high[pair] - cost + rise * total) / (slope + rise)
    early = (demand.low[pair] - cost + rise * total) / (slope + rise)
    wanted = min(max(min(urgent, demand.due[pair]), early), demand.most[pair])
    _add_flow(routes, places, pair, best, max(min(wanted - total, room), -flow))


@borrowing_kernel
def _reroute(routes: Routes, places: Places, pair: int, dear: int, cheap: int) -> None:
    """A Newton step on the places that the two routes do not share. No place that is free may overshoot."""
    saving = route_cost(routes, places, pair, dear) - route_cost(routes, places, pair, cheap)
    if saving <= _TIE:
        return
    for route, sign in ((dear, -1.0), (cheap, 1.0)):
        for position in range(routes.length[pair, route]):
            places.change[routes.places[pair, route, position]] += sign
    rise, moved = 1e-300, routes.flow[pair, dear]
    for route in (dear, cheap):
        for position in range(routes.length[pair, route]):
            place = routes.places[pair, route, position]
            charged, sign = _charged(places, place), places.change[place]
            if sign != 0 and charged > 0:
                rise += places.stiffness[place]
            elif sign > 0:
                moved = min(moved, (saving - charged) / places.stiffness[place])
            places.change[place] = 0.0
    moved = min(moved, saving / rise)
    _add_flow(routes, places, pair, dear, -moved)
    _add_flow(routes, places, pair, cheap, moved)
