"""A city's coming peak as a graph of pairs and busy places, in units that mean the same in every city."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.control_rules.assignment import (
    Assignment,
    Demand,
    Places,
    Routes,
    Trips,
    assign,
    blank_assignment,
    place_capacity,
    route_cost,
    sent_by,
)
from ota_gym.control_rules.timing import owed_departures
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network, Scenario

# The times ahead, in trip times, at which demand is read, and those of them that are shown.
_AHEAD = np.array([0.4 * index + 0.035 * index**2 for index in range(28)])
_SHOWN = np.array([0, 1, 2, 4, 6, 9, 12, 16, 21])
_PAIR_OWN, _PLACE_OWN, _QUEUE = 9, 7, 4 + len(_SHOWN)
PAIR_FEATURES, PLACE_FEATURES = _PAIR_OWN + _QUEUE, _PLACE_OWN + _QUEUE
FEWEST_PLACES = 20
LIMIT = 10.0

# A place is shown from this share of its capacity on.
_BUSY = 0.85
# In trip times: the charge on twice the capacity, the time in which a backlog is to clear, and a queue that counts.
_STIFFNESS, _CLEARING, _NOTICED = 5.0, 3.0, 0.1
_FIRST_ROUNDS, _ROUNDS = 24, 4
# A pair is routed at this share of its usual rate at least, so that it has routes to show.
_LEAST = 0.02


class Outlook(NamedTuple):
    """The observation of `bidding`. Rows of zeros are padding, and arrays may have more axes in front.

    The city's capacity is shared fairly among the pairs at their rates in the coming *peak*, which is a mean over the
    next 36 trip times that leans to the busiest moments, plus a part of any backlog. A *place* is a region, a boundary
    or an origin's admission limit. Those that are filled to 85% are shown, the busiest first, up to 20 or the number of
    regions. Times are in *trip times*, the free-flow time of the city's average trip. All is cut to ±10.

    | `pairs[:, i]` | meaning |
    |---|---|
    | 0 | 1 |
    | 1 | Its share of the peak's departures |
    | 2 | The logarithm of its free-flow time |
    | 3 | How much longer its routes in the peak take than that |
    | 4 | asinh of the toll on those routes |
    | 5 | The time left in the horizon, over 4, and at most 1 |
    | 6 | asinh of those at home who are due within 36 trip times, as the time that they take at the pair's usual rate |
    | 7 | Twice the share of its peak rate that does not fit |
    | 8 | asinh of its peak rate over its usual one, which is the rate in the step of its average vehicle |
    | 9 to 21 | Its queue, if it is served at the rate that fits |

    | `places[:, i]` | meaning |
    |---|---|
    | 0 | 1 |
    | 1 | 1 for a boundary or an admission limit, and 0 for a region |
    | 2 | 1 for an admission limit |
    | 3 | 4 × the logarithm of 0.02 plus the peak's demand on it over its capacity |
    | 4 | asinh of its toll |
    | 5 | The mean time from home until a vehicle has passed it |
    | 6 | 5 × the share of its capacity that stays free |
    | 7 to 19 | The queue of all who use it, if they are served at its capacity |

    A *queue* is those who should have left home and could not, as the time that it takes to serve them. Below 0,
    service runs ahead of demand. Its 13 features are, each through asinh:

    | feature | meaning |
    |---|---|
    | first | What one more vehicle costs: the time with a queue less the time without, up to its end. With none, −2 |
    | second | When the queue ends for good. With none, 0 |
    | third | 4 × the longest queue |
    | fourth | The rate of demand now, over the rate of service |
    | the other nine | 2 × the queue in 0, 0.4, 0.9, 2.2, 3.7, 6.4, 9.8, 15 and 24 trip times |
    """

    pairs: Floats32
    """[pair, 22]"""
    places: Floats32
    """[place, 20]"""
    usage: Floats32
    """[pair, place] the share of the pair's vehicles that would pass the place."""


class Lookout:
    """Shares the city fairly among the pairs of the coming peak, and reports the queues that would form at home."""

    def __init__(self, scenario: Scenario) -> None:
        network = self._network = scenario.network
        self._layout, self._trips, self._rounds = StateLayout.of(scenario), Trips.of(network), _FIRST_ROUNDS
        self._assignment, self._capacity = blank_assignment(network), place_capacity(network)
        self._assignment.places.steps[: len(network.jam)] = 1 / network.leave_share

    def __call__(self, state: Floats, critical: Floats | None = None) -> Outlook:
        """It reads the step, who is ready and who has left. `critical` replaces the announced one."""
        network, regions, pairs = self._network, len(self._network.jam), len(self._network.origin)
        capacity = self._capacity if critical is None else place_capacity(network.with_arrays(critical=critical))
        count = max(regions, FEWEST_PLACES)
        shapes = ((pairs, PAIR_FEATURES), (count, PLACE_FEATURES), (pairs, count))
        outlook = Outlook(*(np.zeros(shape, dtype=np.float32) for shape in shapes))
        owed = _spread_peak(network, self._layout, self._trips, self._assignment, capacity, state, self._rounds)
        self._rounds = _ROUNDS
        _, routes, places, demand = self._assignment
        loads = places.load / capacity + places.price / self._trips.mean_steps
        order = np.argsort(-loads)
        # Places that tie for the last seat all go, since only their numbers could choose among them.
        least = max(_BUSY, loads[order[count]] + 1e-9 if count < len(loads) else 0.0)
        seats, chosen = np.full(len(loads), -1), order[: np.count_nonzero(loads > least)]
        seats[chosen] = np.arange(len(chosen))
        steps_left = len(network.cumulative_desired) - state[STEP]
        _describe(self._trips, routes, places, demand, capacity, regions, steps_left, owed, seats, outlook)
        for part in outlook[:2]:
            np.clip(part, -LIMIT, LIMIT, out=part)
        return outlook


@kernel
def _spread_peak(
    network: Network,
    layout: StateLayout,
    trips: Trips,
    assignment: Assignment,
    capacity: Floats,
    state: Floats,
    rounds: int,
) -> Floats:
    """Returns [pair, time ahead] the vehicles still at home who should have left by then."""
    _, routes, places, demand = assignment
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
        rate = max(vehicles / steps, _LEAST * trips.rate[pair]) + max(owed[pair, 0], 0.0) / (_CLEARING * trip)
        demand.due[pair] = demand.most[pair] = rate
    for place in range(len(capacity)):
        places.allowed[place], places.stiffness[place] = capacity[place], _STIFFNESS * trip / capacity[place]
    # A pair that is served at the rate x is off schedule for about vehicles/x steps, and at worst by half of that.
    for _ in range(rounds):
        for pair in range(pairs):
            rate = min(max(sent_by(routes, pair), 0.2 * demand.due[pair]), demand.due[pair])
            worth = max(owed[pair, len(_AHEAD) - 1] / rate, trip) / 2
            demand.high[pair], demand.slope[pair] = trips.free_steps[pair] + 2 * worth, worth / rate
        assign(assignment, 1)
    return owed


@kernel
def _describe(
    trips: Trips,
    routes: Routes,
    places: Places,
    demand: Demand,
    capacity: Floats,
    regions: int,
    steps_left: float,
    owed: Floats,
    seats: Ints,
    outlook: Outlook,
) -> None:
    """Times are in trip times, and most values are squashed by asinh."""
    trip, count, everyone = trips.mean_steps, len(outlook.places), 0.0
    coming, lags, asked = np.zeros((count, len(_AHEAD))), np.zeros(count), np.zeros(count)
    for pair in range(len(owed)):
        sent, driving, cost, rate = max(sent_by(routes, pair), 1e-300), 0.0, 0.0, demand.due[pair]
        for route in range(routes.flow.shape[1]):
            share, steps = routes.flow[pair, route] / sent, 0.0
            for position in range(routes.length[pair, route]):
                place = routes.places[pair, route, position]
                steps += places.steps[place]
                if seats[place] >= 0:
                    outlook.usage[pair, seats[place]] += share
                    lags[seats[place]] += share * rate * steps
                    asked[seats[place]] += share * rate
            driving, cost = driving + share * steps, cost + share * route_cost(routes, places, pair, route)
        for seat in range(count):
            if outlook.usage[pair, seat] > 0:
                for time in range(len(_AHEAD)):
                    coming[seat, time] += outlook.usage[pair, seat] * owed[pair, time]
        row, free, everyone = outlook.pairs[pair], trips.free_steps[pair], everyone + rate
        row[0], row[1], row[2], row[3] = 1.0, rate, np.log(free / trip), max(driving - free, 0.0) / trip
        row[4], row[5] = np.arcsinh((cost - driving) / trip), min(steps_left / trip / 4, 1.0)
        row[6] = np.arcsinh(owed[pair, len(_AHEAD) - 1] / trips.rate[pair] / trip)
        row[7], row[8] = 2 * (1 - sent / rate), np.arcsinh(rate / trips.rate[pair])
        _describe_queue(owed[pair], max(sent, _LEAST * trips.rate[pair]) * trip, row[_PAIR_OWN:])

    for place in range(len(seats)):
        seat = seats[place]
        if seat >= 0:
            row = outlook.places[seat]
            row[0], row[1], row[2] = 1.0, place >= regions, place >= len(seats) - regions
            row[3], row[4] = 4 * np.log(asked[seat] / capacity[place] + _LEAST), np.arcsinh(places.price[place] / trip)
            row[5], row[6] = lags[seat] / (asked[seat] + 1e-300) / trip, 5 * (1 - places.load[place] / capacity[place])
            _describe_queue(coming[seat], capacity[place] * trip, row[_PLACE_OWN:])
    for pair in range(len(owed)):
        outlook.pairs[pair, 1] /= everyone


@kernel
def _describe_queue(owed: Floats, served: float, row: Floats32) -> None:
    """The queue at home if `served` vehicles left in each trip time from now on. Below 0 they are early."""
    balance, worth, end, longest = 0.0, -2.0, 0.0, -np.inf
    for time in range(1, len(_AHEAD)):
        # One more vehicle would cost the time for which they are late, less that for which they are early.
        queue = owed[time] / served - _AHEAD[time]
        balance += np.tanh(queue / _NOTICED) * (_AHEAD[time] - _AHEAD[time - 1])
        longest = max(longest, queue)
        if queue > 0:
            worth, end = max(worth, balance), _AHEAD[time]
    row[0], row[1], row[2] = np.arcsinh(worth), np.arcsinh(end), np.arcsinh(4 * longest)
    row[3] = np.arcsinh((owed[1] - owed[0]) / served / _AHEAD[1])
    for index in range(len(_SHOWN)):
        row[4 + index] = np.arcsinh(2 * (owed[_SHOWN[index]] / served - _AHEAD[_SHOWN[index]]))
