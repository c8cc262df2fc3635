"""A city's coming peak as a graph of pairs and busy places, in units that mean the same in every city."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.control_rules.assignment import (
    Demand,
    Graph,
    Places,
    Routes,
    Trips,
    add_flow,
    assign,
    blank_assignment,
    place_capacity,
    route_cost,
)
from ota_gym.control_rules.timing import owed_departures
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network, Scenario

# The times ahead, in trip times, at which demand is read, and those of them that are shown.
_AHEAD = np.array([0.4 * index + 0.035 * index**2 for index in range(28)])
_SHOWN = np.array([0, 1, 2, 4, 6, 9, 12, 16, 21])
PAIR_FEATURES, PLACE_FEATURES = 8 + len(_SHOWN), 10 + len(_SHOWN)
FEWEST_PLACES = 20
LIMIT = 10.0

# Routes avoid a place from the first share of its capacity on, and it is shown from the second.
_CROWDED, _BUSY = 0.9, 0.8
# In trip times: the charge on twice the capacity, the time in which a backlog is to clear, and a queue that counts.
_STIFFNESS, _CLEARING, _NOTICED = 5.0, 3.0, 0.1
_FIRST_ROUNDS, _ROUNDS, _TURNS = 16, 3, 2
_ANY_PRICE = 1e9


class Outlook(NamedTuple):
    """Rows of zeros are padding. Arrays may have more axes in front."""

    pairs: Floats32
    """[pair, feature] the first is 1, and the second the pair's share of the coming peak."""
    places: Floats32
    """[place, feature] the first is 1."""
    usage: Floats32
    """[pair, place] the share of the pair's vehicles that would pass the place."""


class Lookout:
    """Spreads the coming peak over the routes, whether it fits or not, and reports the queues that would form."""

    def __init__(self, scenario: Scenario) -> None:
        network = self._network = scenario.network
        self._layout, self._trips, self._rounds = StateLayout.of(scenario), Trips.of(network), _FIRST_ROUNDS
        self._assignment, self._capacity = blank_assignment(network), place_capacity(network)
        _, _, places, demand = self._assignment
        places.steps[: len(network.jam)] = 1 / network.leave_share
        demand.high[:], demand.slope[:] = _ANY_PRICE, 1.0

    def __call__(self, state: Floats, critical: Floats | None = None) -> Outlook:
        """It reads the step, who is ready and who has left. `critical` replaces the announced one."""
        network, regions, pairs = self._network, len(self._network.jam), len(self._network.origin)
        capacity = self._capacity if critical is None else place_capacity(network._replace(critical=critical))
        count = max(regions, FEWEST_PLACES)
        shapes = ((pairs, PAIR_FEATURES), (count, PLACE_FEATURES), (pairs, count))
        outlook = Outlook(*(np.zeros(shape, dtype=np.float32) for shape in shapes))
        owed = _spread_peak(network, self._layout, self._trips, self._assignment, capacity, state, self._rounds)
        self._rounds = _ROUNDS
        _, routes, places, _ = self._assignment
        loads = places.load / capacity
        order = np.argsort(-loads)
        # Places that tie for the last seat all go, since only their numbers could choose among them.
        least = max(_BUSY, loads[order[count]] + 1e-9 if count < len(loads) else 0.0)
        seats, chosen = np.full(len(loads), -1), order[: np.count_nonzero(loads > least)]
        seats[chosen] = np.arange(len(chosen))
        steps_left = len(network.cumulative_desired) - state[STEP]
        _describe(self._trips, routes, places, capacity, regions, steps_left, owed, seats, outlook)
        for part in outlook[:2]:
            np.clip(part, -LIMIT, LIMIT, out=part)
        return outlook


@kernel
def _spread_peak(
    network: Network,
    layout: StateLayout,
    trips: Trips,
    assignment: tuple[Graph, Routes, Places, Demand],
    capacity: Floats,
    state: Floats,
    rounds: int,
) -> Floats:
    """Returns [pair, time ahead] the vehicles still at home who should have left by then."""
    graph, routes, places, demand = assignment
    pairs, trip, desired, step = len(network.origin), trips.mean_steps, network.cumulative_desired, int(state[STEP])
    owed, everyone = np.empty((pairs, len(_AHEAD))), np.zeros(len(_AHEAD))
    for pair in range(pairs):
        ready = admitted = 0.0
        for group in range(pair, layout.groups, pairs):
            ready, admitted = ready + state[layout.ready + group], admitted + state[layout.admitted + group]
        lead = network.lead[pair]
        for time in range(len(_AHEAD)):
            shift = trips.free_steps[pair] - lead - 1 + _AHEAD[time] * trip
            owed[pair, time] = owed_departures(desired, pair, step, lead, shift, ready, admitted)
            everyone[time] += owed[pair, time]

    # The peak is a mean over time that leans to the busiest moments.
    for pair in range(pairs):
        vehicles, steps = 0.0, 1e-300
        for time in range(1, len(_AHEAD)):
            span = (_AHEAD[time] - _AHEAD[time - 1]) * trip
            weight = (max(everyone[time] - everyone[time - 1], 0.0) / span) ** 4
            vehicles, steps = vehicles + weight * (owed[pair, time] - owed[pair, time - 1]), steps + weight * span
        rate = max(vehicles / steps, 1e-6 * trips.rate[pair]) + max(owed[pair, 0], 0.0) / (_CLEARING * trip)
        demand.due[pair] = demand.most[pair] = rate
        sent = 1e-300
        for route in range(routes.flow.shape[1]):
            sent += routes.flow[pair, route]
        for route in range(routes.flow.shape[1]):
            add_flow(routes, places, pair, route, routes.flow[pair, route] / sent * (rate - sent))
    for place in range(len(capacity)):
        places.allowed[place], places.stiffness[place] = _CROWDED * capacity[place], _STIFFNESS * trip / capacity[place]
    assign(graph, routes, places, demand, rounds, _TURNS, 0.0)
    return owed


@kernel
def _describe(
    trips: Trips,
    routes: Routes,
    places: Places,
    capacity: Floats,
    regions: int,
    steps_left: float,
    owed: Floats,
    seats: Ints,
    outlook: Outlook,
) -> None:
    """Times are in trip times, and most values are squashed by asinh."""
    trip, count, everyone = trips.mean_steps, len(outlook.places), 0.0
    coming, lags = np.zeros((count, len(_AHEAD))), np.zeros(count)
    for pair in range(len(owed)):
        sent = driving = cost = 0.0
        for route in range(routes.flow.shape[1]):
            sent += routes.flow[pair, route]
        for route in range(routes.flow.shape[1]):
            flow, steps = routes.flow[pair, route], 0.0
            for position in range(routes.length[pair, route]):
                place = routes.places[pair, route, position]
                steps += places.steps[place]
                if seats[place] >= 0:
                    outlook.usage[pair, seats[place]] += flow / sent
                    lags[seats[place]] += flow * steps
            driving, cost = driving + flow * steps, cost + flow * route_cost(routes, places, pair, route)
        for seat in range(count):
            if outlook.usage[pair, seat] > 0:
                for time in range(len(_AHEAD)):
                    coming[seat, time] += outlook.usage[pair, seat] * owed[pair, time]
        row, free, everyone = outlook.pairs[pair], trips.free_steps[pair], everyone + sent
        row[0], row[1], row[2], row[3] = 1.0, sent, np.log(free / trip), (driving / sent - free) / trip
        row[4], row[5] = np.arcsinh((cost - driving) / sent / trip), min(steps_left / trip / 4, 1.0)
        row[6] = np.arcsinh(owed[pair, len(_AHEAD) - 1] / trips.rate[pair] / trip)
        for index in range(len(_SHOWN)):
            row[8 + index] = np.arcsinh(owed[pair, _SHOWN[index]] / trips.rate[pair] / trip)

    for place in range(len(seats)):
        seat = seats[place]
        if seat >= 0:
            # If the place ran at capacity from now on, one more vehicle would cost the time late less the time early.
            balance, worth, end, longest = 0.0, -2.0, 0.0, -np.inf
            for time in range(1, len(_AHEAD)):
                queue = coming[seat, time] / capacity[place] / trip - _AHEAD[time]
                balance += np.tanh(queue / _NOTICED) * (_AHEAD[time] - _AHEAD[time - 1])
                longest = max(longest, queue)
                if queue > 0:
                    worth, end = max(worth, balance), _AHEAD[time]
            row, load = outlook.places[seat], places.load[place] / capacity[place]
            row[0], row[1], row[2] = 1.0, place >= regions, place >= len(seats) - regions
            row[3], row[4] = 4 * np.log(load), np.arcsinh(_STIFFNESS * max(load - _CROWDED, 0.0))
            row[5], row[6], row[7] = np.arcsinh(worth), np.arcsinh(end), np.arcsinh(4 * longest)
            row[8] = lags[seat] / places.load[place] / trip
            row[9] = (coming[seat, 1] - coming[seat, 0]) / capacity[place] / (_AHEAD[1] * trip)
            for index in range(len(_SHOWN)):
                time = _SHOWN[index]
                row[10 + index] = np.arcsinh(2 * (coming[seat, time] / capacity[place] / trip - _AHEAD[time]))
            for pair in range(len(owed)):
                outlook.pairs[pair, 7] += outlook.usage[pair, seat] * max(worth, 0.0)
    for pair in range(len(owed)):
        outlook.pairs[pair, 1] /= everyone
        outlook.pairs[pair, 7] = np.arcsinh(outlook.pairs[pair, 7])
