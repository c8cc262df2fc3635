"""Each step's road space goes to the pairs that bid the most for it.

A pair's *bid* is the time that one of its drivers would give for a departure, beyond the fastest route's own. Tolls
rise until the routes fit. A pair whose bid is well over its toll sends drivers early, one whose bid is well under it
keeps them at home, and the others leave on time. The auction looks one trip ahead, and knows nothing of the coming peak.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.control_rules.assignment import (
    Demand,
    Graph,
    Places,
    Routes,
    Trips,
    assign,
    blank_assignment,
    place_capacity,
    sent_by,
)
from ota_gym.control_rules.gating import brisk_accumulation, divert_into
from ota_gym.control_rules.headroom import find_headroom
from ota_gym.control_rules.timing import owed_departures
from ota_gym.model.departures import due_vehicles
from ota_gym.model.mfd import leaving_share
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network, Scenario

# Jams are counted on to clear, down to this share of free speed.
_SLOWEST = 0.5
# In vehicles: the weight of the cheapest way in a split, which decides only where no route was promised.
_TRACE = 1e-9


class AuctionRules(NamedTuple):
    """Ours, and the same for every city. Times are in trip times."""

    early_margin: float = 0.6
    """Drivers leave early while their toll is this far under the bid."""
    late_margin: float = 1.2
    """They stay at home once it is this far over the bid."""
    elasticity: float = 0.5
    """The share of its bid that a pair takes off for each usual rate that it sends beyond its demand."""
    least_bid: float = 0.4
    """Added to the bid for that purpose, so that demand is never wholly elastic."""
    catching_up: float = 0.5
    """The share of its backlog that a pair asks to send in a step."""
    settling: float = 0.5
    """The share by which a pair's lead moves to its routes' time in a step."""
    look_ahead: float = 0.7
    stiffness: float = 3.0
    """The charge on a place that has twice its capacity."""
    rounds: int = 3
    turns: int = 3
    uptake: float = 0.7
    gam: float = 0.0
    aim: float = 0.0
    reached: float = 0.2
    sharpen: float = 0.0
    glide: float = 1.0
    prox: float = 0.0
    recover: float = 1.0


class _Memory(NamedTuple):
    promised: Floats  # [boundary, pair] the vehicles on the road whose route still has the boundary ahead
    heading: Floats  # [boundary, pair] those who would have reached it in the last step, at free speed
    lead: Floats  # [pair] steps
    bids: Floats


class Auction:
    """For one day of one city. It must be called in every step, and its control must be the one applied."""

    def __init__(self, scenario: Scenario, rules: AuctionRules | None = None) -> None:
        network = self._network = scenario.network
        self.rules, self.trips, self._layout = rules or AuctionRules(), Trips.of(network), StateLayout.of(scenario)
        self._assignment = blank_assignment(network)
        self._assignment[2].stiffness[:] = self.rules.stiffness * self.trips.mean_steps / place_capacity(network)
        self._brisk_share = brisk_accumulation(network) / network.critical
        promised, heading = np.zeros((2, len(network.source), len(network.origin)))
        self._memory = _Memory(promised, heading, self.trips.free_steps.copy(), np.zeros(len(network.origin)))
        self.admissions = np.zeros((1, self._layout.groups))
        """[1, group] the last control's."""
        self.shares = np.tile(network.fastest_shares, (1, 1, self._layout.groups // len(network.origin)))
        """[1, move, group] likewise."""

    def decide(self, state: Floats, bids: Floats, critical: Floats | None = None) -> None:
        """Fill `admissions` and `shares`, for `bids[pair]` in steps. `critical` replaces the announced one."""
        network = self._network if critical is None else self._network._replace(critical=critical)
        parts = (self._assignment, self._memory, self.trips, self._brisk_share)
        _decide(network, self._layout, self.rules, *parts, state, bids, self.admissions, self.shares)


@kernel
def _decide(
    network: Network,
    layout: StateLayout,
    rules: AuctionRules,
    assignment: tuple[Graph, Routes, Places, Demand],
    memory: _Memory,
    trips: Trips,
    brisk_share: Floats,
    state: Floats,
    bids: Floats,
    admissions: Floats,
    shares: Floats,
) -> None:
    graph, routes, places, demand = assignment
    regions, pairs = network.steps_to_go.shape
    _keep_promises(network, layout, graph, routes, memory, state, shares[0])
    divert_into(network, layout, state.reshape(1, -1), shares)
    for boundary in range(len(network.source)):
        here = network.source[boundary]
        for pair in range(pairs):
            leaving = network.leave_share[here] * state[layout.vehicles + here * layout.groups + pair]
            memory.heading[boundary, pair] = leaving * shares[0, boundary, pair]

    fullest = np.empty(regions)
    for region in range(regions):
        fullest[region] = (1 + rules.aim) * brisk_share[region] * network.critical[region]
        speed = max(state[layout.speed + region], _SLOWEST)
        places.steps[region] = 1 / leaving_share(network.leave_share[region], speed)
    if _set_demand(network, layout, rules, memory, trips, state, bids, routes, demand):
        steps = int(rules.look_ahead * trips.mean_steps) + 1
        find_headroom(network, layout, state, shares[0], routes, places, fullest, steps, rules.reached, rules.recover)
    assign(graph, routes, places, demand, rules.rounds, rules.turns, rules.uptake)

    for pair in range(pairs):
        sent = driving = 0.0
        for route in range(routes.flow.shape[1]):
            flow = routes.flow[pair, route]
            sent += flow
            for position in range(1, routes.length[pair, route]):
                place = routes.places[pair, route, position]
                driving += flow * places.steps[place]
                if place >= regions:
                    memory.promised[place - regions, pair] += flow
        admissions[0, pair] = sent
        if sent > _TRACE:
            memory.lead[pair] += rules.settling * (driving / sent - memory.lead[pair])
    for group in range(pairs, layout.groups):
        admissions[0, group] = due_vehicles(state[layout.ready + group], state[layout.admitted + group])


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
def _set_demand(
    network: Network,
    layout: StateLayout,
    rules: AuctionRules,
    memory: _Memory,
    trips: Trips,
    state: Floats,
    bids: Floats,
    routes: Routes,
    demand: Demand,
) -> bool:
    """Returns whether anybody might leave."""
    desired, step, trip, is_wanted = network.cumulative_desired, int(state[STEP]), trips.mean_steps, False
    for pair in range(len(bids)):
        lead, ready, admitted = network.lead[pair], state[layout.ready + pair], state[layout.admitted + pair]
        shift = memory.lead[pair] - lead
        owed = owed_departures(desired, pair, step, lead, shift, ready, admitted)
        backlog = owed_departures(desired, pair, step, lead, shift - 1, ready, admitted)
        waiting = owed_departures(desired, pair, step, lead, float(len(desired)), ready, admitted)
        spread = np.sqrt(memory.lead[pair] * 1.5)
        for side in (-spread, spread):
            owed += rules.sharpen / 2 * (owed_departures(desired, pair, step, lead, shift, ready, admitted) - owed_departures(desired, pair, step, lead, shift + side, ready, admitted))
            backlog += rules.sharpen / 2 * (owed_departures(desired, pair, step, lead, shift - 1, ready, admitted) - owed_departures(desired, pair, step, lead, shift - 1 + side, ready, admitted))
        memory.bids[pair] += min(rules.glide, 1.0) * (bids[pair] - memory.bids[pair])
        demand.due[pair] = max(owed - (1 - rules.catching_up) * backlog, 0.0)

        eagerness = memory.bids[pair] - rules.early_margin * trip
        slope = rules.elasticity * (max(eagerness, 0.0) + rules.least_bid * trip) / trips.rate[pair]
        level = trips.free_steps[pair] + slope * ((1 - rules.prox) * (owed - backlog) + rules.prox * sent_by(routes, pair) + rules.gam * trips.rate[pair] * np.arcsinh(backlog / trips.rate[pair] / trip))
        demand.high[pair], demand.low[pair] = level + memory.bids[pair] + rules.late_margin * trip, level + eagerness
        demand.slope[pair], demand.most[pair] = slope, max(waiting if eagerness > 0 else demand.due[pair], 0.0)
        is_wanted |= demand.most[pair] > _TRACE
    return is_wanted
