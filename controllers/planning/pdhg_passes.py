"""The passes of a PDHG step, in vector code. `pdhg` has their equations. `at` counts sets of `WIDTH` steps.

A thread's `space` holds the pair that it works on. For its n nodes and the exit, there are n + 1 rows for the cost of
entering, then as many for the inflow, then one for the outflow of each fork.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controllers.planning.arrival_values import Block
from controllers.planning.limit_prices import Coupling
from controllers.planning.pdhg_arrays import Graph
from controllers.planning.region_filter import BACKWARD, FORWARD, factors_at, filtered_backward, filtered_forward
from ota_gym.arrays import Floats32, Ints
from ota_gym.compiling import inlined
from ota_gym.compiling.lanes import WIDTH, Lanes, larger, load, run_of, smaller, splat, store, total

_ZERO = np.float32(0)
# Added to every inflow, whose tail would otherwise decay into slow denormal numbers.
_TINY = np.float32(1e-20)


class Chains(NamedTuple):
    """What the passes read of a `Graph`. Each kind of move is a row of tolls, and each variable a row of a point."""

    pairs: Ints  # [pair + 1, 5] its first node, fork and arc, and its first and last step with demand
    arcs: Ints  # [arc, 3] tail, head and kind
    nodes: Ints  # [node, 3] region, and the head and kind of its only move
    initial: Floats32
    demand: Floats32
    filters: Floats32
    most_departures: Floats32
    masks: Floats32  # [3, lane] in the last set the steps of the day, and the one after them; and the last lane
    steps: int
    first_value: int
    first_price: int

    @staticmethod
    def of(graph: Graph, kind_row: Ints) -> Chains:
        first_fork = len(graph.tail) + graph.first_fork
        lane, steps = np.arange(WIDTH), graph.leave_share.shape[1]
        return Chains(
            np.column_stack([graph.first_node, first_fork, graph.first_arc, np.vstack([graph.wanted, [0, 0]])]),
            np.column_stack([graph.tail, graph.head, kind_row[graph.kind]]),
            np.column_stack([graph.region, graph.onward[:, 0], kind_row[graph.onward[:, 1]]]),
            graph.initial,
            graph.demand,
            graph.filters,
            graph.most_departures,
            np.array([lane < steps % WIDTH, lane == steps % WIDTH, lane == WIDTH - 1], np.float32),
            steps,
            int(first_fork[-1]),
            int(first_fork[-1]) + len(graph.demand),
        )


class Turn(NamedTuple):
    """The points that one step mixes, each as one table, and how."""

    point: Floats32
    anchor: Floats32
    latest: Floats32
    sizes: Floats32  # [row] and then [pair] for "never"
    blend: tuple[float, float, float]
    is_last: bool


@inlined
def set_tolls(coupling: Coupling, prices: Floats32, tolls: Floats32, span: tuple[int, int]) -> None:
    for kind in range(len(tolls)):
        toll, base_cost = run_of(tolls, kind, 0), run_of(coupling.base_cost, kind, 0)
        for at in range(span[0], span[1]):
            toll[at] = base_cost[at]
    for entry in range(len(coupling.entries)):
        limit, kind, row = _three(coupling.entries, entry)
        toll, factor, price = run_of(tolls, kind, 0), run_of(coupling.factors, row, 0), run_of(prices, limit, 0)
        for at in range(span[0], span[1]):
            toll[at] += factor[at] * price[at]


@inlined
def cost_to_enter(chains: Chains, point: Floats32, tolls: Floats32, at_end: float, pair: int, space: Floats32) -> None:
    """Backward along the routes, and backward in time. A vehicle that is on the road at the end pays `at_end`."""
    first, nodes, fork, forks = _nodes_of(chains.pairs, pair)
    sets, filters = tolls.shape[1] // WIDTH, chains.filters
    zero = splat(_ZERO)
    varies = filters.shape[1] > WIDTH
    exiting, value = run_of(space, nodes, 0), run_of(point, chains.first_value + pair, 0)
    for at in range(sets):
        exiting[at] = zero - value[at]
    # In the last set, the cost of being there at the end follows the day's steps.
    is_day, end_cost = load(chains.masks, 0, 0), load(chains.masks, 1, 0) * (at_end - value[sets - 1])
    for node in range(nodes):
        here, head, kind = _three(chains.nodes, first + node)
        to_go, toll, onward = run_of(point, fork + node, 0), run_of(tolls, kind, 0), run_of(space, head, 0)
        entering, memory = run_of(space, node, 0), (zero, zero, zero)
        factors = factors_at(filters, here, BACKWARD, 0)
        for at in range(sets - 1, -1, -1):
            if varies:
                factors = factors_at(filters, here, BACKWARD, at * WIDTH)
            cost = factors[5] * (to_go[at] if node < forks else toll[at] + onward[at])
            memory = filtered_backward(factors, is_day * cost + end_cost if at == sets - 1 else cost, memory)
            entering[at] = memory[0]


@inlined
def move_flows(chains: Chains, turn: Turn, tolls: Floats32, pair: int, space: Floats32, loads: Floats32) -> None:
    """Admissions and the flows out of forks move toward the cheaper ways."""
    _, nodes, fork, forks = _nodes_of(chains.pairs, pair)
    fill(space, nodes + 1, 2 * (nodes + 1) + forks, _TINY)
    for arc in range(chains.pairs[pair, 2], chains.pairs[pair + 1, 2]):
        tail, head, kind = _three(chains.arcs, arc)
        size, flow = turn.sizes[arc], run_of(turn.point, arc, 0)
        toll, onward, to_go = run_of(tolls, kind, 0), run_of(space, head, 0), run_of(turn.point, fork + tail, 0)
        inflow, outflow = run_of(space, nodes + 1 + head, 0), run_of(space, 2 * (nodes + 1) + tail, 0)
        used = run_of(loads, kind, 0)
        is_capped, most = tail == nodes and len(chains.most_departures) > 0, run_of(chains.most_departures, pair, 0)
        for at in range(tolls.shape[1] // WIDTH):
            cost = toll[at] + onward[at]
            if tail < forks:
                cost -= to_go[at]
            new = larger(0, flow[at] - size * cost)
            if is_capped:
                new = smaller(new, most[at])
            ahead = new + new - flow[at]
            mix(turn, arc, at, new)
            if tail < forks:
                outflow[at] += ahead
            inflow[at] += ahead
            used[at] += ahead


@inlined
def carry_flows(
    chains: Chains, turn: Turn, pair: int, space: Floats32, loads: Floats32, record: Floats32, record_row: Ints
) -> float:
    """Forward along the routes. Returns the vehicles that are on the road at the end."""
    first, nodes, fork, forks = _nodes_of(chains.pairs, pair)
    columns, filters = loads.shape[1], chains.filters
    varies = filters.shape[1] > WIDTH
    zero = left_over = splat(_ZERO)
    for node in range(nodes - 1, -1, -1):
        here, head, kind = _three(chains.nodes, first + node)
        inflow = run_of(space, nodes + 1 + node, 0)
        onward, used = run_of(space, nodes + 1 + head, 0), run_of(loads, kind, 0)
        to_go, outflow = run_of(turn.point, fork + node, 0), run_of(space, 2 * (nodes + 1) + node, 0)
        size, row = turn.sizes[fork + min(node, forks)], record_row[first + node]
        memory = zero, zero, load(chains.masks, 2, 0) * chains.initial[first + node]
        factors = factors_at(filters, here, FORWARD, 0)
        for at in range(columns // WIDTH):
            if varies:
                factors = factors_at(filters, here, FORWARD, at * WIDTH)
            memory = filtered_forward(factors, inflow[at], memory)
            leaving = factors[5] * memory[0]
            if node < forks:
                mix(turn, fork + node, at, to_go[at] + size * (leaving - outflow[at]))
            else:
                onward[at] += leaving
                used[at] += leaving
                if row >= 0:
                    store(record, row, at * WIDTH, leaving)
        left_over += memory[0]
        if node < forks:  # After the day's steps there is nothing to price.
            last = columns // WIDTH - 1
            to_go[last] *= load(chains.masks, 0, 0)
            if turn.is_last:
                run_of(turn.latest, fork + node, 0)[last] *= load(chains.masks, 0, 0)
    return total(left_over * load(chains.masks, 1, 0))


@inlined
def aim_values(chains: Chains, turn: Turn, pair: int, space: Floats32, left_over: float, block: Block) -> None:
    """Put the pair's values, moved by the arrivals that it lacks, in its row of the block."""
    never, lane, row = chains.steps, pair % WIDTH, chains.first_value + pair
    size, never_size = turn.sizes[row], turn.sizes[len(turn.point) + pair]
    arrivals = run_of(space, 2 * _nodes_of(chains.pairs, pair)[1] + 1, 0)
    target, value, demand = run_of(block.values, lane, 0), run_of(turn.point, row, 0), run_of(chains.demand, pair, 0)
    for at in range(block.values.shape[1] // WIDTH):
        target[at] = value[at] + size * (demand[at] - arrivals[at])
    for step in range(never + 1, block.values.shape[1]):
        block.values[lane, step] = 0
    block.values[lane, never] = turn.point[row, never] + never_size * (chains.demand[pair, never] - left_over)
    block.terms[0, lane] = chains.pairs[pair, 3]
    block.terms[1, lane] = chains.pairs[pair, 4]
    block.terms[2, lane] = size / never_size


@inlined
def move_prices(
    coupling: Coupling, turn: Turn, first_price: int, loads: Floats32, excess: Floats32, span: tuple[int, int]
) -> None:
    """`loads` has each chunk's kinds in turn. `excess[limit]` gets A·loads − b."""
    kinds = len(coupling.base_cost)
    for row in range(kinds, len(loads)):
        everyone, chunk = run_of(loads, row % kinds, 0), run_of(loads, row, 0)
        for at in range(span[0], span[1]):
            everyone[at] += chunk[at]
    entry = 0
    while entry < len(coupling.entries):
        limit = coupling.entries[entry, 0]
        over, bound = run_of(excess, limit, 0), run_of(coupling.bound, limit, 0)
        for at in range(span[0], span[1]):
            over[at] = 0 - bound[at]
        while entry < len(coupling.entries) and coupling.entries[entry, 0] == limit:
            _, kind, row = _three(coupling.entries, entry)
            factor, used = run_of(coupling.factors, row, 0), run_of(loads, kind, 0)
            for at in range(span[0], span[1]):
                over[at] += factor[at] * used[at]
            entry += 1
        size, price = turn.sizes[first_price + limit], run_of(turn.point, first_price + limit, 0)
        for at in range(span[0], span[1]):
            mix(turn, first_price + limit, at, larger(0, price[at] + size * over[at]))


@inlined
def mix(turn: Turn, row: int, at: int, new: Lanes) -> None:
    """Blend T(z), which is `new`, into z."""
    kept = turn.blend[1] * load(turn.point, row, at * WIDTH) + turn.blend[2] * load(turn.anchor, row, at * WIDTH)
    store(turn.point, row, at * WIDTH, turn.blend[0] * new + kept)
    if turn.is_last:
        store(turn.latest, row, at * WIDTH, new)


@inlined
def fill(table: Floats32, first: int, after: int, value: np.float32) -> None:
    for row in range(first, after):
        for step in range(0, table.shape[1], WIDTH):
            store(table, row, step, splat(value))


@inlined
def _three(table: Ints, row: int) -> tuple[int, int, int]:
    return table[row, 0], table[row, 1], table[row, 2]


@inlined
def _nodes_of(pairs: Ints, pair: int) -> tuple[int, int, int, int]:
    """The pair's first node and their count, and the same for its forks."""
    return pairs[pair, 0], pairs[pair + 1, 0] - pairs[pair, 0], pairs[pair, 1], pairs[pair + 1, 1] - pairs[pair, 1]
