"""How much steady flow each place has room for, beside the vehicles that are already on their way to it.

The regional model is run ahead twice at today's speeds: with the vehicles on the road, and with the last flows alone.
The second shows how soon a new flow reaches each place, as the step response does in dynamic matrix control.
"""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.compiling.lanes import clear, copy_into
from ota_gym.control_rules.assignment import Places, Routes
from ota_gym.model.boundary import receiving_share
from ota_gym.model.departures import due_vehicles
from ota_gym.model.look_ahead import look_ahead, put_at_nodes, ways_from
from ota_gym.model.mfd import leaving_share
from ota_gym.model.sparse import count
from ota_gym.model.state import StateLayout, accumulation_in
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
    allowed, load = places.allowed, places.load
    # The columns are the groups on the road, and then the pairs' new flows.
    present, splits = np.zeros((regions, groups + pairs)), np.zeros((boundaries, groups + pairs))
    origin, entering = np.empty(groups + pairs, dtype=np.int64), np.zeros(groups + pairs)
    for column in range(groups + pairs):
        origin[column] = network.origin[column % pairs]
    for group in range(groups):
        for region in range(regions):
            present[region, group] = state[layout.vehicles + region * groups + group]
        for boundary in range(boundaries):
            splits[boundary, group] = shares[boundary, group]
        if group >= pairs:
            entering[group] = due_vehicles(state[layout.ready + group], state[layout.admitted + group])
    _split_routes(network, routes, entering[groups:], splits[:, groups:])
    ways = ways_from(network, splits, present, origin)
    # Each column's nodes and arcs follow the last one's, so the new flows' come last.
    first_new = ways.node[origin[groups], groups]
    cut = np.searchsorted(ways.moves.tail, first_new)
    spans = (groups + pairs, first_new, 0, cut), (first_new, len(ways.region), cut, len(ways.shares))

    leaving, limit = np.empty(regions), np.empty(regions + boundaries)
    for region in range(regions):
        leaving[region] = max(leaving_share(network.leave_share[region], state[layout.speed + region]), _HARDLY_ANY)
        limit[region] = leaving[region] * fullest[region]
        allowed[regions + boundaries + region] = network.admission_limit[region]
    for boundary in range(boundaries):
        there = network.target[boundary]
        open_share = receiving_share(accumulation_in(layout, state, there), network.jam[there], network.alpha[boundary])
        limit[regions + boundary] = network.capacity[boundary] * open_share
    for place in range(regions + boundaries):
        allowed[place] = _FASTEST_FILLING * limit[place]

    before, after = np.empty(len(ways.region)), np.empty(len(ways.region))
    crowds, flows = np.empty((2, regions)), np.empty((3, boundaries + regions))
    put_at_nodes(ways, present, after)
    for step in range(steps):
        for part, (first, last, first_arc, last_arc) in enumerate(spans):
            copy_into(after[first:], last - first, before[first:])
            arcs = first_arc, last_arc
            look_ahead(
                network.source, ways.moves, arcs, ways.shares, leaving, limit[:0], before, after, flows[part], flows[2]
            )
        for column in range(pairs, groups + pairs):
            after[ways.node[origin[column], column]] += entering[column]
        for part, (first, last, _, _) in enumerate(spans):
            clear(crowds[part])
            count(ways.region, (first, last), after, crowds[part])
        for place in range(regions + boundaries):
            if place < regions:
                old, new = leaving[place] * crowds[0, place], leaving[place] * crowds[1, place]
            else:
                old, new = flows[0, place - regions], flows[1, place - regions]
            allowed[place] = _fitted(allowed[place], limit[place] - old, new, load[place], step == steps - 1)


@equation
def _fitted(allowed: float, room: float, arriving: float, load: float, is_last: bool) -> float:
    """Lowered to the steady flow that would fill `room`, where the flow `load` has brought `arriving` so far."""
    reached = arriving / load if load > _HARDLY_ANY else 1.0
    if reached >= _REACHED and room < arriving:
        return max(min(allowed, load - (arriving - room) / max(reached, _DAMPING)), 0.0)
    return max(min(allowed, room / max(reached, _REACHED)), 0.0) if reached >= _REACHED or is_last else allowed


@equation
def _split_routes(network: Network, routes: Routes, rates: Floats, splits: Floats) -> None:
    """Turn zeros into the routes' flows, as `rates[pair]` and split ratios `splits[boundary, pair]`."""
    regions, pairs = network.steps_to_go.shape
    through = np.zeros((regions, pairs))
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
