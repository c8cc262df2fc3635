"""One step of the regional model. The regional plant and every rehearsal of a plan run this."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import borrowing_kernel, inlined, kernel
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
    accumulations, leaving, entering = np.empty((len(states), regions)), np.empty(regions), np.empty(regions)
    outflow, crossing, admitting = np.empty((regions, groups)), np.empty(boundaries), np.empty(groups)
    scatter, drifted = scatters.ravel(), desired.ravel()

    for copy in range(len(states)):
        state, accumulation = states[copy], accumulations[copy]
        if state[STEP] >= steps:
            continue
        vehicles = state[layout.vehicles :].reshape(regions, groups)
        for region in range(regions):
            total = 0.0
            for group in range(groups):
                total += vehicles[region, group]
            accumulation[region] = total
        set_speeds(network, layout, days, scatter, copy, state, accumulation, leaving)

        # Groups share a region's outflow in proportion to their vehicles (Eq. 5).
        for region in range(regions):
            share = leaving[region]
            for group in range(groups):
                outflow[region, group] = share * vehicles[region, group]
        for boundary in range(boundaries):
            here, wanted = source[boundary], 0.0
            for group in range(groups):
                wanted += outflow[here, group] * shares[copy, boundary, group]
            crossing[boundary] = wanted
        limit_crossings(network, layout, days, copy, state, accumulation, entering, crossing)

        for boundary in range(boundaries):
            if state[layout.crossed + boundary] > 0:
                here, there, scale = source[boundary], target[boundary], crossing[boundary]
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
            total, most = 0.0, jam[region]
            for group in range(groups):
                if is_rounding_debt(vehicles[region, group], most):
                    vehicles[region, group] = 0.0
                total += vehicles[region, group]
            accumulation[region] = total
        admit(network, layout, days, drifted, copy, state, admissions[copy], accumulation, entering, admitting)

    close_steps(network, layout, days.demand_share, drifted, accumulations, states, costs)


@inlined
def set_speeds(
    network: Network,
    layout: StateLayout,
    days: SteadyDay,
    scatter: Floats,
    copy: int,
    state: Floats,
    accumulation: Floats,
    leaving: Floats,
) -> None:
    """Put the step's speeds in the state, and in `leaving[region]` the share that reaches the region's edge."""
    step, steps, regions = int(state[STEP]), len(network.cumulative_desired), len(network.jam)
    for region in range(regions):
        critical = days.critical[copy, region] * _share_left(days.incidents, copy, step, region)
        speed = speed_in(network.curves, region, accumulation[region], critical, network.jam[region])
        if len(scatter):
            speed = min(speed * scatter[(copy * steps + step) * regions + region], 1 / network.leave_share[region])
        state[layout.speed + region] = speed
        leaving[region] = leaving_share(network.leave_share[region], speed)


@inlined
def limit_crossings(
    network: Network,
    layout: StateLayout,
    days: SteadyDay,
    copy: int,
    state: Floats,
    accumulation: Floats,
    entering: Floats,
    crossing: Floats,
) -> None:
    """Turn `crossing[boundary]` from the vehicles that want to cross into the share of them that does.

    Flows are scaled together to the boundary's capacity (Eq. 10), and then to the room behind it.
    """
    step, jam, target = int(state[STEP]), network.jam, network.target
    for region in range(len(jam)):
        entering[region] = 0.0
    for boundary in range(len(target)):
        there, wanted = target[boundary], crossing[boundary]
        capacity = network.capacity[boundary] * _share_left(days.incidents, copy, step, len(jam) + boundary)
        open_share = receiving_share(accumulation[there], jam[there], network.alpha[boundary])
        passed = fitting_share(wanted, capacity * open_share)
        state[layout.passed + boundary], state[layout.crossed + boundary] = passed, passed * wanted
        entering[there] += passed * wanted
    for region in range(len(jam)):
        entering[region] = fitting_share(entering[region], jam[region] - accumulation[region])
    for boundary in range(len(target)):
        crossing[boundary] = state[layout.passed + boundary] * entering[target[boundary]]


@inlined
def admit(
    network: Network,
    layout: StateLayout,
    days: SteadyDay,
    drifted: Floats,
    copy: int,
    state: Floats,
    admissions: Floats,
    accumulation: Floats,
    entering: Floats,
    admitting: Floats,
) -> None:
    """Admissions are cut to those who wait, then scaled together to the origin's limit and room."""
    (steps, pairs), groups, jam = network.cumulative_desired.shape, layout.groups, network.jam
    for region in range(len(jam)):
        entering[region] = 0.0
    for first in range(0, groups, pairs):
        for pair in range(pairs):
            group = first + pair
            everyone = _desired(network.cumulative_desired, drifted, copy, steps - 1, pair)
            everyone *= days.demand_share[copy, group]
            admitting[group] = min(admissions[group], max(everyone - state[layout.admitted + group], 0.0))
            entering[network.origin[pair]] += admitting[group]
    for region in range(len(jam)):
        room = min(network.admission_limit[region], jam[region] - accumulation[region])
        scale = fitting_share(entering[region], room)
        accumulation[region] += scale * entering[region]
        entering[region] = scale
    for first in range(0, groups, pairs):
        for pair in range(pairs):
            group, here = first + pair, network.origin[pair]
            state[layout.vehicles + here * groups + group] += entering[here] * admitting[group]
            state[layout.admitted + group] += entering[here] * admitting[group]


@inlined
def is_rounding_debt(vehicles: float, jam: float) -> bool:
    """A region with p = 1 empties in one step, and rounding can then leave −1e-17."""
    return -1e-12 * jam < vehicles < 0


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
    close_steps(
        scenario.network, state.layout, shares, drifted, state.accumulation[None], state.vector[None], np.empty((1, 2))
    )


@borrowing_kernel
def close_steps(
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
