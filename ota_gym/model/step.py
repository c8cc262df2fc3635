"""One step of the regional model. The regional plant and every rehearsal of a plan run this."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.model.boundary import fitting_share, receiving_share
from ota_gym.model.curves import speed_in
from ota_gym.model.day import Day, SteadyDay
from ota_gym.model.departures import arrival_step
from ota_gym.model.mfd import leaving_share
from ota_gym.model.state import OTA, PEAK_LOAD, STEP, TTT, State, StateLayout
from ota_gym.scenario import Network, Scenario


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
    `costs[copy]` gets the step's ota and ttt.
    """
    advance_kernel(network, layout, days, days.desired, days.scatter, states, admissions, shares, costs)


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
    regions, boundaries, groups = len(network.jam), len(network.source), layout.groups
    steps, pairs = network.cumulative_desired.shape
    source, target, jam = network.source, network.target, network.jam
    limit = np.empty(regions + boundaries)  # critical accumulations, then boundary capacities
    accumulations, entering = np.empty((len(states), regions)), np.empty(regions)
    outflow = np.empty((regions, groups))
    admitting = np.empty(groups)
    curves, scatter, drifted = network.curves, scatters.ravel(), desired.ravel()

    for copy in range(len(states)):
        state, accumulation = states[copy], accumulations[copy]
        step = int(state[STEP])
        if step >= steps:
            continue
        vehicles = state[layout.vehicles :].reshape(regions, groups)
        for region in range(regions):
            limit[region] = days.critical[copy, region]
        for boundary in range(boundaries):
            limit[regions + boundary] = network.capacity[boundary]
        for incident in range(days.incidents.shape[1]):
            if days.incidents[copy, incident, 1] <= step < days.incidents[copy, incident, 2]:
                limit[int(days.incidents[copy, incident, 0])] *= days.incidents[copy, incident, 3]

        # Groups share a region's outflow in proportion to their vehicles (Eq. 5).
        for region in range(regions):
            total = 0.0
            for group in range(groups):
                total += vehicles[region, group]
            accumulation[region], entering[region] = total, 0.0
            speed = speed_in(curves, region, total, limit[region], jam[region])
            if len(scatter):
                speed = min(speed * scatter[(copy * steps + step) * regions + region], 1 / network.leave_share[region])
            state[layout.speed + region] = speed
            leaving = leaving_share(network.leave_share[region], speed)
            for group in range(groups):
                outflow[region, group] = leaving * vehicles[region, group]

        # Flows are scaled together to the boundary's capacity (Eq. 10), and then to the room behind it.
        for boundary in range(boundaries):
            here, there = source[boundary], target[boundary]
            wanted = 0.0
            for group in range(groups):
                wanted += outflow[here, group] * shares[copy, boundary, group]
            open_share = receiving_share(accumulation[there], jam[there], network.alpha[boundary])
            passed = fitting_share(wanted, limit[regions + boundary] * open_share)
            state[layout.passed + boundary], state[layout.crossed + boundary] = passed, passed * wanted
            entering[there] += passed * wanted
        for region in range(regions):
            entering[region] = fitting_share(entering[region], jam[region] - accumulation[region])
        for boundary in range(boundaries):
            if state[layout.crossed + boundary] > 0:
                here, there = source[boundary], target[boundary]
                scale = state[layout.passed + boundary] * entering[there]
                for group in range(groups):
                    admitting[group] = scale * outflow[here, group] * shares[copy, boundary, group]
                for group in range(groups):
                    vehicles[here, group] -= admitting[group]
                for group in range(groups):
                    vehicles[there, group] += admitting[group]
        for first in range(0, groups, pairs):
            for pair in range(pairs):
                group, here = first + pair, network.destination[pair]
                exits = outflow[here, group] * shares[copy, boundaries, group]
                vehicles[here, group] -= exits
                state[layout.arrived + group] += exits

        for region in range(regions):
            total = 0.0
            for group in range(groups):
                # A region with p = 1 empties in one step, and rounding can then leave −1e-17.
                if -1e-12 * jam[region] < vehicles[region, group] < 0:
                    vehicles[region, group] = 0.0
                total += vehicles[region, group]
            accumulation[region], entering[region] = total, 0.0

        # Admissions are cut to those who wait, then scaled together to the origin's limit and room.
        for first in range(0, groups, pairs):
            for pair in range(pairs):
                group = first + pair
                everyone = _desired(network.cumulative_desired, drifted, copy, steps - 1, pair)
                everyone *= days.demand_share[copy, group]
                admitting[group] = min(admissions[copy, group], max(everyone - state[layout.admitted + group], 0))
                entering[network.origin[pair]] += admitting[group]
        for region in range(regions):
            room = min(network.admission_limit[region], jam[region] - accumulation[region])
            scale = fitting_share(entering[region], room)
            accumulation[region] += scale * entering[region]
            entering[region] = scale
        for first in range(0, groups, pairs):
            for pair in range(pairs):
                group, here = first + pair, network.origin[pair]
                vehicles[here, group] += entering[here] * admitting[group]
                state[layout.admitted + group] += entering[here] * admitting[group]

    _close_steps(network, layout, days.demand_share, drifted, accumulations, states, costs)


@equation
def _desired(announced: Floats, drifted: Floats, copy: int, step: int, pair: int) -> float:
    """From the copies' `Day.desired`, flattened, if they have any."""
    steps, pairs = announced.shape
    return drifted[(copy * steps + step) * pairs + pair] if len(drifted) else announced[step, pair]


def close_step(scenario: Scenario, state: State, demand_share: Floats, desired: Floats | None = None) -> None:
    """End a step whose vehicles have been moved: add its costs, and move the clock and the demand on.

    It changes `state` in place, and is for plants of your own. `demand_share` and `desired` are those of
    `State.at_start`.
    """
    shares = np.ascontiguousarray(demand_share, dtype=np.float64).reshape(1, state.layout.groups)
    drifted = np.ascontiguousarray(() if desired is None else desired, dtype=np.float64).ravel()
    _close_steps(
        scenario.network, state.layout, shares, drifted, state.accumulation[None], state.vector[None], np.empty((1, 2))
    )


@kernel
def _close_steps(
    network: Network,
    layout: StateLayout,
    demand_share: Floats,
    drifted: Floats,
    accumulations: Floats,
    states: Floats,
    costs: Floats,
) -> None:
    """The step's costs come from the new state (Eq. 16, 17)."""
    (steps, pairs), regions, groups = network.cumulative_desired.shape, len(network.jam), layout.groups
    for copy in range(len(states)):
        state = states[copy]
        step = int(state[STEP])
        ota = ttt = 0.0
        if step < steps:
            for region in range(regions):
                ttt += accumulations[copy, region]
                state[PEAK_LOAD] = max(state[PEAK_LOAD], accumulations[copy, region] / network.critical[region])
            for pair in range(pairs):
                ahead = arrival_step(step + 1, network.lead[pair], steps)
                ready = _desired(network.cumulative_desired, drifted, copy, ahead, pair)
                due = _desired(network.cumulative_desired, drifted, copy, step, pair)
                desired = arrived = 0.0
                for group in range(pair, groups, pairs):
                    state[layout.ready + group] = demand_share[copy, group] * ready
                    desired += demand_share[copy, group] * due
                    arrived += state[layout.arrived + group]
                state[layout.desired + pair] = desired
                ota += abs(desired - arrived)
            state[STEP] += 1
            state[OTA] += ota
            state[TTT] += ttt
        costs[copy, 0], costs[copy, 1] = ota, ttt
