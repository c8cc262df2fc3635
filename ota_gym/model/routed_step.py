"""One step of the regional model that moves vehicles along listed routes only. Its equations are those of `step`."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.model.control import RoutedControl
from ota_gym.model.day import Day, SteadyDay
from ota_gym.model.route_index import Indices
from ota_gym.model.state import STEP, StateLayout
from ota_gym.model.step import admit, close_steps, is_rounding_debt, limit_crossings, set_speeds
from ota_gym.scenario import Network


def advance_routed(
    network: Network, layout: StateLayout, days: Day, states: Floats, control: RoutedControl, costs: Floats
) -> bool:
    """`advance` with one control for all copies.

    Returns False, and changes nothing, if some vehicles are off the routes, would leave them, or ignore advice.
    """
    if layout.groups > len(network.origin):
        return False
    admissions, index, shares = control.checked(network)
    return _advance(network, layout, days, days.desired, days.scatter, states, admissions, index[:5], shares, costs)


@kernel
def _advance(
    network: Network,
    layout: StateLayout,
    days: SteadyDay,
    desired: Floats,
    scatters: Floats,
    states: Floats,
    admissions: Floats,
    graph: tuple[Indices, ...],
    shares: Floats,
    costs: Floats,
) -> bool:
    region, place, move, tail, head = graph
    (steps, pairs), regions, boundaries = network.cumulative_desired.shape, len(network.jam), len(network.source)
    nodes, arcs = len(place), len(head)
    # The nodes' vehicles side by side, and after them each pair's arrivals, so that an exit is an arc like any other.
    counts, accumulations = np.empty((len(states), nodes + pairs)), np.empty((len(states), regions))
    leaving, entering, admitting = np.empty(regions), np.empty(regions), np.empty(pairs)
    flows, crossing = np.empty(arcs), np.empty(boundaries + 1)
    scatter, drifted = scatters.ravel(), desired.ravel()

    for copy in range(len(states)):
        vehicles, count, accumulation = states[copy, layout.vehicles :], counts[copy], accumulations[copy]
        strays = 0
        for at in range(len(vehicles)):
            strays += vehicles[at] != 0
        for at in range(regions):
            accumulation[at] = 0.0
        for node in range(nodes):
            count[node] = vehicles[place[node]]
            accumulation[region[node]] += count[node]
            strays -= count[node] != 0
        for arc in range(arcs, len(shares)):
            strays += shares[arc] * count[tail[arc]] != 0
        if strays:
            return False

    for copy in range(len(states)):
        state, count, accumulation = states[copy], counts[copy], accumulations[copy]
        if state[STEP] >= steps:
            continue
        vehicles = state[layout.vehicles :]
        set_speeds(network, layout, days, scatter, copy, state, accumulation, leaving)
        for at in range(boundaries):
            crossing[at] = 0.0
        crossing[boundaries] = 1.0
        for arc in range(arcs):
            flows[arc] = leaving[region[tail[arc]]] * count[tail[arc]] * shares[arc]
            crossing[move[arc]] += flows[arc]
        limit_crossings(network, layout, days, copy, state, accumulation, entering, crossing)

        crossing[boundaries] = 1.0
        for pair in range(pairs):
            count[nodes + pair] = state[layout.arrived + pair]
        for arc in range(arcs):
            flow = crossing[move[arc]] * flows[arc]
            count[tail[arc]] -= flow
            count[head[arc]] += flow
        for pair in range(pairs):
            state[layout.arrived + pair] = count[nodes + pair]

        for at in range(regions):
            accumulation[at] = 0.0
        for node in range(nodes):
            staying = 0.0 if is_rounding_debt(count[node], network.jam[region[node]]) else count[node]
            vehicles[place[node]] = staying
            accumulation[region[node]] += staying
        admit(network, layout, days, drifted, copy, state, admissions, accumulation, entering, admitting)

    close_steps(network, layout, days.demand_share, drifted, accumulations, states, costs)
    return True
