"""One step of the regional model that moves vehicles along listed routes only."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.compiling.lanes import clear, copy_into
from ota_gym.model import sparse
from ota_gym.model.control import RoutedControl
from ota_gym.model.day import Day
from ota_gym.model.route_index import RouteIndex
from ota_gym.model.state import STEP, StateLayout
from ota_gym.model.step import Days, begin_step, end_step, workspace_for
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
    return _advance(network, layout, days.parts, states, admissions, index, shares, costs)


@kernel
def _advance(
    network: Network,
    layout: StateLayout,
    days: Days,
    states: Floats,
    admissions: Floats,
    index: RouteIndex,
    shares: Floats,
    costs: Floats,
) -> bool:
    (steps, pairs), nodes, arcs = network.cumulative_desired.shape, len(index.place), len(index.moves.kind)
    counts = np.empty((len(states), nodes + pairs))
    for copy in range(len(states)):
        vehicles, strays = states[copy, layout.vehicles :], 0
        for place in range(len(vehicles)):
            strays += vehicles[place] != 0
        for node in range(nodes):
            counts[copy, node] = vehicles[index.place[node]]
            strays -= counts[copy, node] != 0
        for arc in range(arcs, len(shares)):
            strays += shares[arc] * counts[copy, index.tail[arc]] != 0
        if strays:
            return False

    space = workspace_for(network, pairs, nodes)
    for copy in range(len(states)):
        state, after, tally = states[copy], counts[copy], space.tally
        costs[copy, 0] = costs[copy, 1] = 0.0
        if state[STEP] >= steps:
            continue
        copy_into(state[layout.arrived :], pairs, after[nodes:])
        copy_into(after, nodes, space.before)
        clear(tally.accumulation[0])
        clear(tally.aiming[0])
        sparse.count(index.region, (0, nodes), space.before, tally.accumulation[0])
        sparse.aim(index.moves, (0, arcs), shares, space.before, tally.aiming[0])
        begin_step(network, layout, days, copy, state, admissions, space)
        sparse.transfer(index.moves, (0, arcs), shares, tally.rate[0], space.before, after)
        copy_into(after[nodes:], pairs, state[layout.arrived :])
        vehicles = state[layout.vehicles :]
        for node in range(nodes):
            vehicles[index.place[node]] = after[node]
        costs[copy, 0], costs[copy, 1] = end_step(network, layout, days, copy, state, space)
    return True
