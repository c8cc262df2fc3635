"""How much steady flow each place has room for, beside the vehicles that are already on their way to it.

The regional model is run ahead twice at today's speeds: with the vehicles on the road, and with the last flows alone.
The second shows how soon a new flow reaches each place, as the step response does in dynamic matrix control.
"""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.control_rules.assignment import Places, Routes
from ota_gym.model.boundary import receiving_share
from ota_gym.model.mfd import leaving_share
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Network

# A step counts once this share of the new flow has reached the place. Before that, little can be done about it.
_REACHED = 0.15
# A cut is made as if at least this share had arrived. A harder one overshoots, and departures then swing up and down.
_DAMPING = 0.45
# An empty place may be filled with this many times what it can pass.
_FASTEST_FILLING = 1.6
_HARDLY_ANY = 1e-9


@kernel
def find_headroom(
    network: Network,
    layout: StateLayout,
    state: Floats,
    shares: Floats,
    routes: Routes,
    places: Places,
    fullest: Floats,
    steps: int,
) -> None:
    """Fill `places.allowed`, so that for so many `steps` no region passes `fullest[region]`, and no boundary fills.

    Vehicles on the road keep to `shares[move, group]`, and drivers who ignore advice go on leaving as they do now.
    """
    regions, boundaries, pairs, groups = len(network.jam), len(network.source), len(network.origin), layout.groups
    source, target, origin, allowed, load = network.source, network.target, network.origin, places.allowed, places.load
    old, new = state[layout.vehicles :].copy().reshape(regions, groups), np.zeros((regions, pairs))
    old_out, new_out = np.empty((regions, groups)), np.empty((regions, pairs))
    rates, splits = _route_splits(network, routes)
    leaving, limit = np.empty(regions), np.empty(regions + boundaries)
    for region in range(regions):
        leaving[region] = max(leaving_share(network.leave_share[region], state[layout.speed + region]), _HARDLY_ANY)
        limit[region] = leaving[region] * fullest[region]
        allowed[regions + boundaries + region] = network.admission_limit[region]
    for boundary in range(boundaries):
        there = target[boundary]
        open_share = receiving_share(_total(old, there), network.jam[there], network.alpha[boundary])
        limit[regions + boundary] = network.capacity[boundary] * open_share
    for place in range(regions + boundaries):
        allowed[place] = _FASTEST_FILLING * limit[place]

    for step in range(steps):
        is_last = step == steps - 1
        for region in range(regions):
            for group in range(groups):
                old_out[region, group] = leaving[region] * old[region, group]
                old[region, group] -= old_out[region, group]
            for pair in range(pairs):
                new_out[region, pair] = leaving[region] * new[region, pair]
                new[region, pair] -= new_out[region, pair]
        for boundary in range(boundaries):
            here, there, place, old_flow, new_flow = source[boundary], target[boundary], regions + boundary, 0.0, 0.0
            for group in range(groups):
                moved = old_out[here, group] * shares[boundary, group]
                old[there, group] += moved
                old_flow += moved
            for pair in range(pairs):
                moved = new_out[here, pair] * splits[boundary, pair]
                new[there, pair] += moved
                new_flow += moved
            allowed[place] = _fitted(allowed[place], limit[place] - old_flow, new_flow, load[place], is_last)
        for pair in range(pairs):
            new[origin[pair], pair] += rates[pair]
        for group in range(pairs, groups):
            unadvised = state[layout.ready + group] - state[layout.admitted + group]
            old[origin[group - pairs], group] += max(unadvised, 0.0)
        for region in range(regions):
            room, new_flow = (
                limit[region] - leaving[region] * _total(old, region),
                leaving[region] * _total(new, region),
            )
            allowed[region] = _fitted(allowed[region], room, new_flow, load[region], is_last)


@equation
def _total(vehicles: Floats, region: int) -> float:
    total = 0.0
    for group in range(vehicles.shape[1]):
        total += vehicles[region, group]
    return total


@equation
def _fitted(allowed: float, room: float, arriving: float, load: float, is_last: bool) -> float:
    """Lowered to the steady flow that would fill `room`, where the flow `load` has brought `arriving` so far."""
    reached = arriving / load if load > _HARDLY_ANY else 1.0
    if reached >= _REACHED and room < arriving:
        return max(min(allowed, load - (arriving - room) / max(reached, _DAMPING)), 0.0)
    return max(min(allowed, room / max(reached, _REACHED)), 0.0) if reached >= _REACHED or is_last else allowed


@kernel
def _route_splits(network: Network, routes: Routes) -> tuple[Floats, Floats]:
    """The routes' flows as a rate [pair] and split ratios [boundary, pair]."""
    regions, pairs = network.steps_to_go.shape
    rates, splits, through = np.zeros(pairs), np.zeros((len(network.source), pairs)), np.zeros((regions, pairs))
    for pair in range(pairs):
        for route in range(routes.flow.shape[1]):
            rates[pair] += routes.flow[pair, route]
            for position in range(2, routes.length[pair, route], 2):
                boundary = routes.places[pair, route, position] - regions
                splits[boundary, pair] += routes.flow[pair, route]
                through[network.source[boundary], pair] += routes.flow[pair, route]
    for boundary in range(len(splits)):
        here = network.source[boundary]
        for pair in range(pairs):
            splits[boundary, pair] /= max(through[here, pair], 1e-300)
    return rates, splits
