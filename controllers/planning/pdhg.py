"""One kernel: Halpern-anchored primal-dual hybrid gradient steps on the time-expanded routes.

Variables are the admissions, and the flows out of *forks*, the nodes with a choice. Every other flow follows from them:
a region is a geometric filter from its inflow to its outflow, which the kernel applies forward along the routes, and
whose adjoint it applies backward. Holding a vehicle still is an arc from a node to itself. Lateness is not a variable
either: its dual is a value of arrival, which `arrival_values` keeps within its limits.

Arrays are float32 with time last, padded with steps in which nothing may move. Pairs are dealt into fixed *chunks*,
whose loads are added up in order, so the result is the same for any number of threads.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.planning.arrival_values import project_slope as project_slope
from controllers.planning.arrival_values import project_values
from controllers.planning.problem import Limits
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import WIDTH, Lanes, between, larger, load, prefetch, splat, store
from ota_gym.cores import in_parts, team

# Added to every inflow, whose tail would otherwise decay into slow denormal numbers.
_TINY = np.float32(1e-20)
# The toll of a padded step, and the limit there.
CLOSED = 1e15
# A filter reads this far before and after a row's steps.
_HALO = WIDTH
# A region's rows in `Graph.filters`: the leave share, and five factors for each direction.
_FORWARD, _BACKWARD, _FILTER_ROWS = 1, 6, 11
# The parts of an iteration. Following is moving with no step, only to see the flows.
_SPREAD, _MOVE, _PRICE, _FOLLOW = 1, 2, 4, 8


class Point(NamedTuple):
    flow: Floats32  # [arc, step]
    to_go: Floats32  # [fork, step] cost from leaving it
    arrival: Floats32  # [pair, step] and after the last step, "never"
    price: Floats32  # [limit, step] for pieces of MFDs, boundaries, receiving boundaries and admissions


class StepSizes(NamedTuple):
    flow: Floats32  # [arc]
    to_go: Floats32  # [fork]
    arrival: Floats32  # [pair, 2] within the horizon, and for "never"
    price: Floats32  # [limit]


class Graph(NamedTuple):
    """A pair's forks come first, and each other node after the one that it leads to.

    Tails and heads count within their pair, whose node count stands for home as a tail and exit as a head. A *kind* of
    move is a boundary; then by region the exit, admission and holding.
    """

    first_node: Ints  # [pair + 1]
    first_arc: Ints  # [pair + 1]
    tail: Ints  # [arc]
    head: Ints  # [arc]
    kind: Ints  # [arc]
    region: Ints  # [node]
    initial: Floats32  # [node]
    demand: Floats32  # [pair, step]
    leave_share: Floats32  # [region, step] without padding
    target: Ints  # [boundary]
    piece_region: Ints  # [piece]
    source: Ints  # [boundary]
    first_fork: Ints  # [pair + 1]
    onward: Ints  # [node, 2] the head and the kind of its only move, if it is no fork
    wanted: Ints  # [pair, 2] the first and the last step with demand
    first_pair: Ints  # [chunk + 1]
    filters: Floats32  # see `region_filters`


class Costs(NamedTuple):
    ota: float
    ttt: float
    unserved: float
    hold: float


def padded(steps: int) -> int:
    """Whole lanes, with room for the state after the last step."""
    return (steps // WIDTH + 1) * WIDTH


def region_filters(leave_shares: Floats) -> Floats32:
    """[region × row, step] the share that leaves, and the shares that stay for 1, 2, 3, 4 and 8 steps on end.

    Those steps lie before the column's step, for the filter, or after it, for its adjoint. If no share changes in time,
    one set of lanes serves for all steps.
    """
    steps = leave_shares.shape[1]
    columns = WIDTH if (leave_shares == leave_shares[:, :1]).all() else padded(steps)
    share = leave_shares[:, np.clip(np.arange(-WIDTH, columns + WIDTH), 0, steps - 1)]
    rows = [share[:, WIDTH:-WIDTH]]
    for direction in (-1, 1):
        stays = np.cumprod([1 - share[:, WIDTH + direction * age :][:, :columns] for age in range(1, WIDTH + 1)], 0)
        rows += [*stays[:4], stays[-1]]
    return np.stack(rows, axis=1).reshape(-1, columns).astype(np.float32)


class _Tables(NamedTuple):
    limit: Floats32  # [limit, step]
    hold_relief: NDArray[np.floating]  # [piece, step]
    crowding: NDArray[np.floating]  # [boundary, step]
    leaving_cost: Floats32  # [region, step] without prices; one more row is for leaving home
    by_region: Floats32  # [region, step] the price of leaving, and later the outflow
    kind_price: Floats32  # [kind, step]
    loads: Floats32  # [chunk × kind, step]


class Stepper:
    """Takes steps on one graph, and keeps the working space for them. `limits` are float32, and padded."""

    def __init__(self, graph: Graph, limits: Limits, costs: Costs) -> None:
        self._graph, self._costs = graph, Costs(*map(float, costs))
        (regions, steps), columns = graph.leave_share.shape, graph.demand.shape[1]
        self._chunks, kinds = len(graph.first_pair) - 1, len(graph.target) + 3 * regions
        blanks = (aligned_zeros(rows, columns) for rows in (regions + 1, regions, kinds, self._chunks * kinds))
        self._tables = _Tables(np.vstack(limits[:4]), limits.hold_relief, limits.crowding, *blanks)
        self._tables.leaving_cost[:-1, :steps] = costs.ttt / graph.leave_share
        self._tables.leaving_cost[:, steps:] = CLOSED
        self._spaces: dict[int, tuple[Floats32, Floats]] = {}

    def run(self, sizes: StepSizes, point: Point, anchor: Point, blends: Floats32, into: Point) -> None:
        """For each row (a, b, c) of `blends`, set `into` to a·T(point) + b·point + c·anchor, T being one PDHG step."""
        if self._chunks == 1:
            self._call(_SPREAD | _MOVE | _PRICE, sizes, point, anchor, blends, into, 0, 1)
            return
        with team(self._chunks) as share:
            for blend in blends[:, None]:
                self._call(_SPREAD, sizes, point, anchor, blend, into, 0, 0)
                share(partial(self._call, _MOVE, sizes, point, anchor, blend, into))
                self._call(_PRICE, sizes, point, anchor, blend, into, 0, 0)

    def follow(self, sizes: StepSizes, point: Point, flows: Floats32, row_of_node: Ints) -> None:
        """Write the flow out of each node that is no fork into its row of `flows`."""
        still, same = sizes._replace(flow=0 * sizes.flow), np.array([[0, 1, 0]], np.float32)
        follow = partial(self._call, _FOLLOW, still, point, point, same, point, record=(flows, row_of_node))
        in_parts(follow, self._chunks)

    def _call(
        self,
        work: int,
        sizes: StepSizes,
        point: Point,
        anchor: Point,
        blends: Floats32,
        into: Point,
        first: int,
        after: int,
        record: tuple[Floats32, Ints] | None = None,
    ) -> None:
        graph = self._graph
        if first not in self._spaces:
            rows, columns = 3 * (int(np.diff(graph.first_node).max()) + 1) + 1, graph.demand.shape[1]
            self._spaces[first] = aligned_zeros(rows, columns + 2 * _HALO), np.empty(6 * (columns + 1))
        points, record = (point, anchor, into), record or (point.flow, graph.region)
        _turns(
            work, graph, self._tables, self._costs, sizes, points, blends, record, *self._spaces[first], first, after
        )


def iterate(
    graph: Graph, limits: Limits, costs: Costs, sizes: StepSizes, point: Point, anchor: Point, blends: Floats32
) -> None:
    """`Stepper.run` in place, once."""
    Stepper(graph, limits, costs).run(sizes, point, anchor, blends, point)


def aligned_zeros(rows: int, columns: int) -> Floats32:
    """Lanes that straddle two cache lines are slow."""
    memory = np.zeros(rows * columns + 2 * WIDTH, np.float32)
    skipped = -memory.ctypes.data % (2 * WIDTH * memory.itemsize) // memory.itemsize
    return memory[skipped : skipped + rows * columns].reshape(rows, columns)


@borrowing_kernel
def _turns(
    work: int,
    graph: Graph,
    tables: _Tables,
    costs: Costs,
    sizes: StepSizes,
    points: tuple[Point, Point, Point],
    blends: Floats32,
    record: tuple[Floats32, Ints],
    space: Floats32,
    scratch: Floats,
    first_chunk: int,
    after_chunk: int,
) -> None:
    """`space` has a pair's costs of entering, inflows and outflows by node, and one row for a filter's input."""
    (point, anchor, into), kinds = points, len(tables.kind_price)
    steps, columns, rows = graph.leave_share.shape[1], graph.demand.shape[1], len(space) // 3
    zero, inflows, outflows, signal = splat(np.float32(0)), rows, 2 * rows, 3 * rows
    varies = graph.filters.shape[1] > WIDTH
    for turn in range(len(blends)):
        blend = splat(blends[turn, 0]), splat(blends[turn, 1]), splat(blends[turn, 2])
        if work & _SPREAD:
            _spread_prices(graph, tables, costs.hold, point.price)
        for chunk in range(first_chunk, after_chunk):
            for row in range(chunk * kinds, (chunk + 1) * kinds):
                for step in range(0, columns, WIDTH):
                    store(tables.loads, row, step, zero)
            for pair in range(graph.first_pair[chunk], graph.first_pair[chunk + 1]):
                first, fork = graph.first_node[pair], graph.first_fork[pair]
                nodes, forks = graph.first_node[pair + 1] - first, graph.first_fork[pair + 1] - fork

                # Backward along the routes: what it costs to enter each node, and the exit.
                for step in range(0, columns, WIDTH):
                    store(space, nodes, _HALO + step, zero - load(point.arrival, pair, step))
                for node in range(nodes + 1):
                    for step in range(_HALO, _HALO + columns, WIDTH):
                        store(space, inflows + node, step, splat(_TINY))
                for node in range(nodes if work & _MOVE else 0):
                    here, head, kind = graph.region[first + node], *_onward(graph.onward, first + node)
                    for step in range(0, columns, WIDTH):
                        if node < forks:
                            cost = load(point.to_go, fork + node, step)
                        else:
                            cost = load(tables.kind_price, kind, step) + load(space, head, _HALO + step)
                        store(
                            space, signal, _HALO + step, load(graph.filters, here * _FILTER_ROWS, step * varies) * cost
                        )
                    for step in range(steps + 1, columns):
                        space[signal, _HALO + step] = 0
                    space[signal, _HALO + steps] = costs.unserved + costs.ttt - point.arrival[pair, steps]
                    memory, factors = (zero, zero), _factors(graph.filters, here, _BACKWARD, 0)
                    next_kind = graph.onward[min(first + node + 1, len(graph.onward) - 1), 1]
                    for step in range(columns - WIDTH, -1, -WIDTH):
                        prefetch(tables.kind_price, next_kind, step)
                        prefetch(tables.loads, chunk * kinds + kind, step)
                        if varies:
                            factors = _factors(graph.filters, here, _BACKWARD, step)
                        memory = _filter(factors, space, signal, step, 1, memory)
                        store(space, node, _HALO + step, memory[0])

                # Admissions and the flows out of forks move toward the cheaper ways.
                for node in range(forks):
                    for step in range(_HALO, _HALO + columns, WIDTH):
                        store(space, outflows + node, step, zero)
                for arc in range(graph.first_arc[pair], graph.first_arc[pair + 1]):
                    tail, head, kind, size = graph.tail[arc], graph.head[arc], graph.kind[arc], splat(sizes.flow[arc])
                    for step in range(0, columns, WIDTH):
                        old = load(point.flow, arc, step)
                        cost = load(tables.kind_price, kind, step) + load(space, head, _HALO + step)
                        if tail < forks:
                            cost = cost - load(point.to_go, fork + tail, step)
                        new = larger(zero, old - size * cost)
                        store(into.flow, arc, step, _blended(blend, new, old, load(anchor.flow, arc, step)))
                        ahead = new + new - old
                        if tail < forks:
                            _add(space, outflows + tail, _HALO + step, ahead)
                        _add(space, inflows + head, _HALO + step, ahead)
                        _add(tables.loads, chunk * kinds + kind, step, ahead)

                # Forward along the routes. A fork's price moves by what reaches its edge and does not leave.
                left_over = 0.0
                for node in range(nodes - 1, -1, -1):
                    here, head, kind = graph.region[first + node], *_onward(graph.onward, first + node)
                    space[inflows + node, _HALO - 1], memory = graph.initial[first + node], (zero, zero)
                    size = splat(sizes.to_go[fork + node]) if node < forks else zero
                    factors, row = _factors(graph.filters, here, _FORWARD, 0), record[1][first + node]
                    for step in range(0, columns, WIDTH):
                        if varies:
                            factors = _factors(graph.filters, here, _FORWARD, step)
                        memory = _filter(factors, space, inflows + node, step, -1, memory)
                        leaving = factors[5] * memory[0]
                        if node < forks:
                            old, kept = load(point.to_go, fork + node, step), load(anchor.to_go, fork + node, step)
                            new = old + size * (leaving - load(space, outflows + node, _HALO + step))
                            store(into.to_go, fork + node, step, _blended(blend, new, old, kept))
                        else:
                            _add(space, inflows + head, _HALO + step, leaving)
                            _add(tables.loads, chunk * kinds + kind, step, leaving)
                            if work & _FOLLOW:
                                store(record[0], row, step, leaving)
                    store(space, signal, _HALO, memory[0])
                    left_over += space[signal, _HALO + steps % WIDTH]
                    for step in range(steps, columns if node < forks else 0):
                        into.to_go[fork + node, step] = 0

                if work & _MOVE:
                    size = splat(sizes.arrival[pair, 0])
                    for step in range(0, columns, WIDTH):
                        missing = load(graph.demand, pair, step) - load(space, inflows + nodes, _HALO + step)
                        store(space, signal, _HALO + step, load(point.arrival, pair, step) + size * missing)
                    never = sizes.arrival[pair, 1] * (graph.demand[pair, steps] - left_over)
                    space[signal, _HALO + steps] = point.arrival[pair, steps] + never
                    wanted, weight = _onward(graph.wanted, pair), sizes.arrival[pair, 0] / sizes.arrival[pair, 1]
                    values = space[signal, _HALO : _HALO + steps + 1]
                    project_values(values, wanted, weight, costs.ota, costs.unserved, scratch)
                    for step in range(steps + 1, columns):
                        space[signal, _HALO + step] = 0
                    for step in range(0, columns, WIDTH):
                        old, kept = load(point.arrival, pair, step), load(anchor.arrival, pair, step)
                        store(into.arrival, pair, step, _blended(blend, load(space, signal, _HALO + step), old, kept))
        if work & _PRICE:
            _update_prices(graph, tables, sizes.price, point.price, anchor.price, blend, into.price)


@inlined
def _onward(table: Ints, row: int) -> tuple[int, int]:
    return table[row, 0], table[row, 1]


@inlined
def _add(table: Floats32, row: int, step: int, lanes: Lanes) -> None:
    store(table, row, step, load(table, row, step) + lanes)


@inlined
def _blended(blend: tuple[Lanes, Lanes, Lanes], new: Lanes, old: Lanes, anchor: Lanes) -> Lanes:
    return blend[0] * new + (blend[1] * old + blend[2] * anchor)


@inlined
def _factors(filters: Floats32, region: int, first: int, step: int) -> tuple[Lanes, ...]:
    """One direction's five, and then the share that leaves."""
    row = region * _FILTER_ROWS + first
    stays = load(filters, row, step), load(filters, row + 1, step), load(filters, row + 2, step)
    return *stays, load(filters, row + 3, step), load(filters, row + 4, step), load(filters, row - first, step)


@inlined
def _filter(
    factors: tuple[Lanes, ...], space: Floats32, row: int, step: int, toward: int, memory: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """The sum of a row over all earlier steps, or `toward` later ones, each weighed by the share that stays so long.

    That is the sum over four steps, the same from four steps away, and the result from eight away. So no lane waits for
    its neighbour. Returns the result and the sum over four, which are the next call's `memory`.
    """
    at = _HALO + step + toward
    near = load(space, row, at) + factors[0] * load(space, row, at + toward)
    near = near + factors[1] * load(space, row, at + 2 * toward) + factors[2] * load(space, row, at + 3 * toward)
    further = between(memory[1], near) if toward < 0 else between(near, memory[1])
    return near + factors[3] * further + factors[4] * memory[0], near


@inlined
def _spread_prices(graph: Graph, tables: _Tables, hold_charge: float, price: Floats32) -> None:
    """From the prices of limits to the price of each kind of move, that of leaving its region included."""
    regions, boundaries, pieces = len(graph.leave_share), len(graph.target), len(graph.piece_region)
    leaving, kind_price, holding = tables.by_region, tables.kind_price, boundaries + 2 * regions
    for step in range(0, price.shape[1], WIDTH):
        for region in range(regions):
            store(leaving, region, step, load(tables.leaving_cost, region, step))
            store(kind_price, holding + region, step, splat(np.float32(hold_charge)))
        for piece in range(pieces):
            region, toll = graph.piece_region[piece], load(price, piece, step)
            _add(leaving, region, step, toll)
            _add(
                kind_price, holding + region, step, splat(np.float32(-1)) * load(tables.hold_relief, piece, step) * toll
            )
        for boundary in range(boundaries):
            toll = load(price, pieces + boundaries + boundary, step)
            _add(leaving, graph.target[boundary], step, load(tables.crowding, boundary, step) * toll)
            store(kind_price, boundary, step, load(price, pieces + boundary, step) + toll)
        for boundary in range(boundaries):
            _add(kind_price, boundary, step, load(leaving, graph.source[boundary], step))
        for region in range(regions):
            store(kind_price, boundaries + region, step, load(leaving, region, step))
            admission = load(tables.leaving_cost, regions, step) + load(price, pieces + 2 * boundaries + region, step)
            store(kind_price, boundaries + regions + region, step, admission)
            _add(kind_price, holding + region, step, load(leaving, region, step))


@inlined
def _update_prices(
    graph: Graph,
    tables: _Tables,
    sizes: Floats32,
    price: Floats32,
    anchor: Floats32,
    blend: tuple[Lanes, Lanes, Lanes],
    into: Floats32,
) -> None:
    regions, boundaries, pieces = len(graph.leave_share), len(graph.target), len(graph.piece_region)
    loads, outflow, columns, holding = tables.loads, tables.by_region, price.shape[1], boundaries + 2 * regions
    for row in range(holding + regions, len(loads)):
        for step in range(0, columns, WIDTH):
            _add(loads, row % (holding + regions), step, load(loads, row, step))
    for step in range(0, columns, WIDTH):
        for region in range(regions):
            store(outflow, region, step, load(loads, boundaries + region, step) + load(loads, holding + region, step))
        for boundary in range(boundaries):
            _add(outflow, graph.source[boundary], step, load(loads, boundary, step))
    for row in range(len(price)):
        receiving = row - pieces - boundaries
        for step in range(0, columns, WIDTH):
            if row < pieces:
                region = graph.piece_region[row]
                relief = load(tables.hold_relief, row, step) * load(loads, holding + region, step)
                used = load(outflow, region, step) - relief
            elif receiving < 0:
                used = load(loads, row - pieces, step)
            elif receiving < boundaries:
                crowd = load(tables.crowding, receiving, step) * load(outflow, graph.target[receiving], step)
                used = load(loads, receiving, step) + crowd
            else:
                used = load(loads, regions + receiving, step)
            old = load(price, row, step)
            new = larger(splat(np.float32(0)), old + splat(sizes[row]) * (used - load(tables.limit, row, step)))
            store(into, row, step, _blended(blend, new, old, load(anchor, row, step)))
