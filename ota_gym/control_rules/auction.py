"""Each step's road space goes to the pairs that bid the most for it.

A pair's *bid* is the time that one of its drivers would give for a departure, beyond the fastest route's own. Tolls
rise until the routes fit. A pair whose bid is well over its toll sends drivers early, one whose bid is well under it
keeps them at home, and the others leave on time. The auction looks one trip ahead, and not at the coming peak.

Its constants are ours, and the same for every city. Stored policies have learned them, so they are frozen.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.control_rules.assignment import (
    Assignment,
    Graph,
    Routes,
    Trips,
    assign,
    blank_assignment,
    copy_flows,
    place_capacity,
    sent_by,
)
from ota_gym.control_rules.gating import brisk_accumulation, divert_into
from ota_gym.control_rules.headroom import find_headroom
from ota_gym.control_rules.routing import steady_loads
from ota_gym.control_rules.timing import owed_departures
from ota_gym.model.curves import speeds
from ota_gym.model.departures import due_vehicles
from ota_gym.model.mfd import leaving_share
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network, Scenario

# In trip times: drivers leave early while their toll is this far under the bid, and stay while it is this far over.
_EARLY_MARGIN, _LATE_MARGIN = 0.85, 1.15
# A pair takes this share off its bid for each usual rate that it sends beyond its demand, and so others get their part.
# The share is of the bid plus so many trip times.
_ELASTICITY, _LEAST_BID = 0.75, 0.6
# The share of its backlog that a pair asks to send in a step, and that by which its lead moves to its routes' time.
_CATCHING_UP, _SETTLING = 0.55, 0.6
# Leads come from flows that are this many trip times ahead, and that overlook a backlog of this many steps.
_LEAD_AHEAD, _OVERLOOKED_STEPS = 0.55, 1.2
# In trip times: how far the roads are run ahead, and the charge on a place that has twice its capacity.
_LOOK_AHEAD, _STIFFNESS = 0.8, 4.0
_ROUNDS = 3
# A curved region is filled past a brisk speed as far as its toll pays for that. Its limit moves by this share a step.
_OPENING = 0.1
# Jams are counted on to clear, down to this share of free speed.
_SLOWEST = 0.5
# In vehicles: the weight of the cheapest way in a split, which decides only where no route was promised.
_TRACE = 1e-9


class _Memory(NamedTuple):
    promised: Floats  # [boundary, pair] the vehicles on the road whose route still has the boundary ahead
    heading: Floats  # [boundary, pair] those who would have reached it in the last step, at free speed
    lead: Floats  # [pair] steps


class Auction:
    """For one day of one city. It must be called in every step, and its control must be the one applied."""

    def __init__(self, scenario: Scenario) -> None:
        network = self._network = scenario.network
        self.trips, self._layout = Trips.of(network), StateLayout.of(scenario)
        self._steady, self._actual = blank_assignment(network), blank_assignment(network)
        for assignment in (self._steady, self._actual):
            assignment.places.stiffness[:] = _STIFFNESS * self.trips.mean_steps / place_capacity(network)
        self._brisk_share = brisk_accumulation(network) / network.critical
        self._fullest_share = self._brisk_share.copy()
        self._marginal_steps = _marginal_steps(network) if network.is_curved else None
        promised, heading = np.zeros((2, len(network.source), len(network.origin)))
        self._memory = _Memory(promised, heading, self.trips.free_steps.copy())
        self.admissions = np.zeros((1, self._layout.groups))
        """[1, group] the last control's."""
        self.shares = np.tile(network.fastest_shares, (1, 1, self._layout.groups // len(network.origin)))
        """[1, move, group] likewise."""

    def decide(self, state: Floats, bids: Floats, critical: Floats | None = None) -> None:
        """Fill `admissions` and `shares`, for `bids[pair]` in steps. `critical` replaces the announced one."""
        network = self._network if critical is None else self._network.with_arrays(critical=critical)
        if self._marginal_steps is not None:
            places, regions = self._steady.places, len(network.jam)
            worth_filling = (self._marginal_steps <= (1 + _TRACE) * (places.steps + places.price)[:regions]).mean(
                axis=0
            )
            self._fullest_share += _OPENING * (np.maximum(worth_filling, self._brisk_share) - self._fullest_share)
        parts = (self._steady, self._actual, self._memory, self.trips, self._fullest_share * network.critical)
        _decide(network, self._layout, *parts, state, bids, self.admissions[0], self.shares)


def _marginal_steps(network: Network) -> Floats:
    """[level, region] the time that one more trip costs everybody, at even levels up to the critical accumulation."""
    crowds = np.linspace(0, 1, 101)[:, None] * network.critical
    outflows = leaving_share(network.leave_share, speeds(network, crowds)) * crowds
    return np.maximum.accumulate(np.diff(crowds, axis=0) / np.maximum(np.diff(outflows, axis=0), _TRACE))


@kernel
def _decide(
    network: Network,
    layout: StateLayout,
    steady: Assignment,
    actual: Assignment,
    memory: _Memory,
    trips: Trips,
    fullest: Floats,
    state: Floats,
    bids: Floats,
    admissions: Floats,
    shares: Floats,
) -> None:
    """Leads follow a `steady` assignment. On the `actual` one, catching up and detours would feed each other."""
    (regions, pairs), routes, places = network.steps_to_go.shape, actual.routes, actual.places
    _keep_promises(network, layout, actual.graph, routes, memory, state, shares[0])
    divert_into(network, layout, state.reshape(1, -1), shares)
    for boundary in range(len(network.source)):
        here = network.source[boundary]
        for pair in range(pairs):
            leaving = network.leave_share[here] * state[layout.vehicles + here * layout.groups + pair]
            memory.heading[boundary, pair] = leaving * shares[0, boundary, pair]
    for group in range(pairs, layout.groups):
        admissions[group] = due_vehicles(state[layout.ready + group], state[layout.admitted + group])
    for region in range(regions):
        leaving = leaving_share(network.leave_share[region], max(state[layout.speed + region], _SLOWEST))
        places.steps[region] = steady.places.steps[region] = 1 / leaving

    _set_demand(network, layout, memory.lead, trips, state, bids, steady, _LEAD_AHEAD, _OVERLOOKED_STEPS)
    _settle_leads(network, steady, fullest, admissions, memory.lead)
    if _set_demand(network, layout, memory.lead, trips, state, bids, actual, 0.0, 0.0):
        steps = int(_LOOK_AHEAD * trips.mean_steps) + 1
        find_headroom(network, layout, state, shares[0], routes, places, fullest, steps)
    copy_flows(steady, actual)
    assign(actual, _ROUNDS)
    for pair in range(pairs):
        admissions[pair] = sent_by(routes, pair)
        for route in range(routes.flow.shape[1]):
            for position in range(2, routes.length[pair, route], 2):
                memory.promised[routes.places[pair, route, position] - regions, pair] += routes.flow[pair, route]


@kernel
def _keep_promises(
    network: Network, layout: StateLayout, graph: Graph, routes: Routes, memory: _Memory, state: Floats, shares: Floats
) -> None:
    """Split so that in the end each boundary has carried the vehicles that were sent for it."""
    totals, promised = np.zeros(network.steps_to_go.shape), memory.promised
    for boundary in range(len(network.source)):
        here = network.source[boundary]
        crossed = state[layout.speed + here] * state[layout.passed + boundary]
        for pair in range(len(network.origin)):
            promised[boundary, pair] = max(promised[boundary, pair] - crossed * memory.heading[boundary, pair], 0.0)
            is_cheapest = routes.onward[graph.column[pair], here] == boundary
            shares[boundary, pair] = promised[boundary, pair] + _TRACE * is_cheapest
            totals[here, pair] += shares[boundary, pair]
    for boundary in range(len(network.source)):
        here = network.source[boundary]
        for pair in range(len(network.origin)):
            share, total = shares[boundary, pair], totals[here, pair]
            shares[boundary, pair] = share / total if total > 0 else network.fastest_shares[boundary, pair]


@kernel
def _settle_leads(network: Network, steady: Assignment, fullest: Floats, admissions: Floats, lead: Floats) -> None:
    """`admissions` are read for the drivers who ignore advice, who take their part of each capacity first."""
    (regions, pairs), boundaries = network.steps_to_go.shape, len(network.source)
    routes, places = steady.routes, steady.places
    for region in range(regions):
        places.allowed[region] = fullest[region] / places.steps[region]
        places.allowed[regions + boundaries + region] = network.admission_limit[region]
    for boundary in range(boundaries):
        places.allowed[regions + boundary] = network.capacity[boundary]
    if len(admissions) > pairs:
        starting = np.zeros((regions, pairs))
        for pair in range(pairs):
            starting[network.origin[pair], pair] = admissions[pairs + pair]
        taken = steady_loads(network.source, network.target, network.fastest_shares, starting)
        for place in range(len(taken)):
            places.allowed[place] = max(places.allowed[place] - taken[place], 0.0)
    assign(steady, _ROUNDS)
    for pair in range(pairs):
        sent, driving = sent_by(routes, pair), 0.0
        for route in range(routes.flow.shape[1]):
            for position in range(1, routes.length[pair, route], 2):
                driving += routes.flow[pair, route] * places.steps[routes.places[pair, route, position]]
        if sent > _TRACE:
            lead[pair] += _SETTLING * (driving / sent - lead[pair])


@kernel
def _set_demand(
    network: Network,
    layout: StateLayout,
    leads: Floats,
    trips: Trips,
    state: Floats,
    bids: Floats,
    assignment: Assignment,
    ahead: float,
    overlooked_steps: float,
) -> bool:
    """For the rate that is wanted `ahead` trip times from now. Returns whether anybody might leave."""
    desired, step, trip, demand = network.cumulative_desired, int(state[STEP]), trips.mean_steps, assignment.demand
    is_wanted = False
    for pair in range(len(bids)):
        lead, ready, admitted = network.lead[pair], state[layout.ready + pair], state[layout.admitted + pair]
        shift, spread, day = leads[pair] - lead, np.sqrt(leads[pair]), (step, lead, ready, admitted)
        backlog, later = _owed_on_time(desired, pair, day, shift - 1, spread), shift + ahead * trip
        rate = _owed_on_time(desired, pair, day, later, spread) - _owed_on_time(desired, pair, day, later - 1, spread)
        backlog -= max(min(backlog, overlooked_steps * trips.rate[pair]), -overlooked_steps * trips.rate[pair])
        waiting = owed_departures(desired, pair, step, lead, float(len(desired)), ready, admitted)
        demand.due[pair] = max(min(rate + _CATCHING_UP * backlog, waiting), 0.0)

        eagerness = bids[pair] - _EARLY_MARGIN * trip
        slope = _ELASTICITY * (max(eagerness, 0.0) + _LEAST_BID * trip) / trips.rate[pair]
        level = trips.free_steps[pair] + slope * max(rate, 0.0)
        demand.high[pair], demand.low[pair] = level + bids[pair] + _LATE_MARGIN * trip, level + eagerness
        demand.slope[pair], demand.most[pair] = slope, max(waiting, 0.0) if eagerness > 0 else demand.due[pair]
        is_wanted |= demand.most[pair] > _TRACE
    return is_wanted


@equation
def _owed_on_time(desired: Floats, pair: int, day: tuple[int, int, float, float], shift: float, spread: float) -> float:
    """Trip times vary by about `spread` steps, which blurs arrivals. So departures are sharpened by as much."""
    step, lead, ready, admitted = day
    owed = 2 * owed_departures(desired, pair, step, lead, shift, ready, admitted)
    for side in (-spread, spread):
        owed -= owed_departures(desired, pair, step, lead, shift + side, ready, admitted) / 2
    return owed
