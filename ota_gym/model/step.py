"""One step of the regional model, on a state with every group in every region."""

from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import borrowing_kernel, equation, inlined, kernel
from ota_gym.compiling.lanes import copy_into
from ota_gym.model.curves import speed_in
from ota_gym.model.day import Day, SteadyDay
from ota_gym.model.departures import arrival_step, due_vehicles
from ota_gym.model.mfd import leaving_share
from ota_gym.model.rates import Tally, blank_tally, gate_at, set_rates
from ota_gym.model.state import GATES, OTA, PEAK_LOAD, STEP, TTT, State, StateLayout, accumulation_in
from ota_gym.scenario import Network, Scenario
from ota_gym.scenario.network import GIVEN_DEPARTURES

# `Day.parts`, each with a first axis for the copies. Kernels see only the first three as a `Day`.
Days = tuple[Floats, ...]
_DEMAND_SHARE, _CRITICAL, _INCIDENTS, _DESIRED, _SCATTER = range(5)


class Workspace(NamedTuple):
    tally: Tally
    capacity: Floats  # [boundary] in this step
    admitting: Floats  # [group]
    before: Floats  # the vehicles at the step's start


@equation
def workspace_for(network: Network, groups: int, nodes: int) -> Workspace:
    regions, boundaries = len(network.jam), len(network.source)
    return Workspace(blank_tally(regions, boundaries, 1), np.empty(boundaries), np.empty(groups), np.empty(nodes))


def advance(
    network: Network,
    layout: StateLayout,
    days: Day,
    states: Floats,
    admissions: Floats,
    shares: Floats,
    costs: Floats,
) -> None:
    """Take one step, in place, in each copy of the city whose episode has not ended.

    `states` is [copy, state], `admissions` [copy, group] and `shares` [copy, move, group].
    `costs[copy]` gets the step's ota and ttt. Gates stand as they are in the states.
    """
    desired, scatter = (part if part.ndim == 3 else part[None] for part in (days.desired, days.scatter))
    advance_kernel(network, layout, days, desired, scatter, states, admissions, shares, costs)


@kernel
def advance_kernel(
    network: Network,
    layout: StateLayout,
    days: SteadyDay,
    desired: Floats,
    scatters: Floats,
    states: Floats,
    admissions: Floats,
    shares: Floats,
    costs: Floats,
) -> None:
    """`advance` for kernels, which see only a `Day`'s tuple, and so take its other two arrays apart."""
    space = workspace_for(network, layout.groups, layout.size - layout.vehicles)
    parts = days.demand_share, days.critical, days.incidents, desired, scatters
    for copy in range(len(states)):
        costs[copy, 0], costs[copy, 1] = advance_copy(
            network, layout, parts, copy, states[copy], admissions[copy], shares[copy], space
        )


@inlined
def advance_copy(
    network: Network,
    layout: StateLayout,
    days: Days,
    copy: int,
    state: Floats,
    admissions: Floats,
    shares: Floats,
    space: Workspace,
) -> tuple[float, float]:
    """Returns the step's ota and ttt."""
    (steps, pairs), regions, boundaries = network.cumulative_desired.shape, len(network.jam), len(network.source)
    if state[STEP] >= steps:
        return 0.0, 0.0
    tally, before = space.tally, space.before
    groups: Any = np.uint64(layout.groups)  # Unsigned indices need no test for counting from the end.
    vehicles = state[layout.vehicles :]
    copy_into(vehicles, len(vehicles), before)
    for region in range(regions):
        tally.accumulation[0, region] = accumulation_in(layout, state, region)
        tally.aiming[0, boundaries + region] = 0.0
    for boundary in range(boundaries):
        here, aiming = np.uint64(network.source[boundary]) * groups, 0.0
        for group in range(groups):
            aiming += before[here + group] * shares[boundary, group]
        tally.aiming[0, boundary] = aiming
    for first in range(0, layout.groups, pairs):
        for pair in range(pairs):
            end, whose = np.uint64(network.destination[pair]), np.uint64(first + pair)
            tally.aiming[0, boundaries + end] += before[end * groups + whose] * shares[boundaries, whose]

    begin_step(network, layout, days, copy, state, admissions, space)

    for boundary in range(boundaries):
        if tally.aiming[0, boundary] > 0:
            here, there = np.uint64(network.source[boundary]) * groups, np.uint64(network.target[boundary]) * groups
            rate = tally.rate[0, boundary]
            for group in range(groups):
                flow = rate * before[here + group] * shares[boundary, group]
                vehicles[here + group] -= flow
                vehicles[there + group] += flow
    for first in range(0, layout.groups, pairs):
        for pair in range(pairs):
            end, whose = np.uint64(network.destination[pair]), np.uint64(first + pair)
            exits = tally.rate[0, boundaries + end] * before[end * groups + whose] * shares[boundaries, whose]
            vehicles[end * groups + whose] -= exits
            state[layout.arrived + whose] += exits
    return end_step(network, layout, days, copy, state, space)


@inlined
def begin_step(
    network: Network, layout: StateLayout, days: Days, copy: int, state: Floats, admissions: Floats, space: Workspace
) -> None:
    """Set the rates of a step whose vehicles on the road have been tallied, and note them in the state.

    Admissions are cut to those who wait.
    """
    (steps, pairs), regions, boundaries = network.cumulative_desired.shape, len(network.jam), len(network.source)
    step, tally = int(state[STEP]), space.tally
    for region in range(regions):
        critical = days[_CRITICAL][copy, region] * _share_left(days[_INCIDENTS], copy, step, region)
        speed = speed_in(network.curves, region, tally.accumulation[0, region], critical, network.jam[region])
        if days[_SCATTER].size:
            speed = min(speed * days[_SCATTER][copy, step, region], 1 / network.leave_share[region])
        state[layout.speed + region] = speed
        tally.leaving[0, region] = leaving_share(network.leave_share[region], speed)
        tally.aiming[0, boundaries + regions + region] = 0.0
    for boundary in range(boundaries):
        share = _share_left(days[_INCIDENTS], copy, step, regions + boundary)
        space.capacity[boundary] = network.capacity[boundary] * share
    for first in range(0, layout.groups, pairs):
        for pair in range(pairs):
            group = np.uint64(first + pair)
            everyone = _desired(network, days[_DESIRED], copy, steps - 1, pair) * days[_DEMAND_SHARE][copy, group]
            waiting = everyone - state[layout.admitted + group]
            space.admitting[group] = min(admissions[group], max(waiting, 0.0))
            tally.aiming[0, boundaries + regions + network.origin[pair]] += space.admitting[group]

    gates = state[GATES : layout.admitted]
    set_rates(network, space.capacity, gates, tally, 0)
    for boundary in range(boundaries):
        wanted = tally.leaving[0, np.uint64(network.source[boundary])] * tally.aiming[0, boundary]
        state[layout.passed + boundary] = tally.passed[0, boundary]
        state[layout.crossed + boundary] = tally.passed[0, boundary] * gate_at(gates, boundary) * wanted


@inlined
def end_step(
    network: Network, layout: StateLayout, days: Days, copy: int, state: Floats, space: Workspace
) -> tuple[float, float]:
    """Admit vehicles, once all others have moved, and close the step."""
    regions, pairs, tally = len(network.jam), len(network.origin), space.tally
    admissions = len(network.source) + regions
    for first in range(0, layout.groups, pairs):
        for pair in range(pairs):
            group, origin = first + pair, network.origin[pair]
            sent = tally.rate[0, np.uint64(admissions + origin)] * space.admitting[group]
            state[np.uint64(layout.vehicles + origin * layout.groups + group)] += sent
            state[np.uint64(layout.admitted + group)] += sent
    accumulation = tally.moved[0]
    for region in range(regions):
        accumulation[region] += tally.rate[0, admissions + region] * tally.aiming[0, admissions + region]
        # A region with p = 1 empties in one step, and rounding can then leave −1e-17.
        if tally.leaving[0, region] > 0.999:
            start = layout.vehicles + region * layout.groups
            for place in range(start, start + layout.groups):
                if -1e-12 * network.jam[region] < state[place] < 0:
                    state[place] = 0.0
            accumulation[region] = accumulation_in(layout, state, region)
    return _close(network, layout, days[_DEMAND_SHARE][copy], days[_DESIRED], copy, accumulation, state)


@inlined
def _share_left(incidents: Floats, copy: int, step: int, place: int) -> float:
    """What the copy's incidents leave of a place's capacity."""
    share = 1.0
    for incident in range(incidents.shape[1]):
        if (
            incidents[copy, incident, 0] == place
            and incidents[copy, incident, 1] <= step < incidents[copy, incident, 2]
        ):
            share *= incidents[copy, incident, 3]
    return share


@inlined
def _desired(network: Network, drifted: Floats, copy: int, step: int, pair: int) -> float:
    """From the copies' `Day.desired`, if they have any."""
    return drifted[copy, step, pair] if drifted.size else network.cumulative_desired[step, pair]


def close_step(scenario: Scenario, state: State, demand_share: Floats, desired: Floats | None = None) -> None:
    """End a step whose vehicles have been moved: add its costs, and move the clock and the demand on.

    It changes `state` in place, and is for plants of your own. `demand_share` and `desired` are those of
    `State.at_start`.
    """
    if state.step < scenario.steps:
        shares = np.array(demand_share, dtype=np.float64).reshape(state.layout.groups)
        drifted = np.array(np.empty((0, 0)) if desired is None else desired, dtype=np.float64, order="C", ndmin=3)
        _close_kernel(scenario.network, state.layout, shares, drifted, 0, state.accumulation, state.vector)


@inlined
def _close(
    network: Network,
    layout: StateLayout,
    demand_share: Floats,
    drifted: Floats,
    copy: int,
    accumulation: Floats,
    state: Floats,
) -> tuple[float, float]:
    """The step's costs come from the new state (Eq. 16, 17)."""
    (steps, pairs), step = network.cumulative_desired.shape, int(state[STEP])
    ota = ttt = 0.0
    peak_load = state[PEAK_LOAD]
    for region in range(len(accumulation)):
        ttt += accumulation[region]
        peak_load = max(peak_load, accumulation[region] / network.critical[region])
    is_given = network.controls[GIVEN_DEPARTURES]
    for group in range(layout.groups if is_given else 0):  # Or else a jam that keeps drivers out would save time.
        ttt += due_vehicles(state[layout.ready + group], state[layout.admitted + group])
    for pair in range(pairs):
        ready = _desired(network, drifted, copy, arrival_step(step + 1, network.lead[pair], steps), pair)
        due = _desired(network, drifted, copy, step, pair)
        desired = arrived = 0.0
        for group in (pair, pair + pairs):
            if group < layout.groups:
                state[layout.ready + group] = demand_share[group] * ready
                desired += demand_share[group] * due
                arrived += state[layout.arrived + group]
        desired = arrived if is_given else desired
        state[layout.desired + pair] = desired
        ota += abs(desired - arrived)
    state[STEP] += 1
    state[OTA] += ota
    state[TTT] += ttt
    state[PEAK_LOAD] = peak_load
    return ota, ttt


_close_kernel = borrowing_kernel(_close)
