"""One kernel: Halpern-anchored primal-dual hybrid gradient steps on the time-expanded routes.

Variables are the admissions, and the flows out of *forks*, the nodes with a choice. Every other flow follows from them:
a region is a geometric filter from its inflow to its outflow, which the kernel applies forward along the routes, and
whose adjoint it applies backward. Holding a vehicle still is an arc from a node to itself. Lateness is not a variable
either: its dual is a value of arrival, which `arrival_values` keeps within its limits.

Pairs are dealt into fixed *chunks*, whose loads are added up in order, so any number of threads gives the same result.
"""

from functools import partial

import numpy as np

from controllers.planning.arrival_values import project_slope as project_slope
from controllers.planning.arrival_values import project_values
from controllers.planning.limit_prices import spread_prices, update_prices
from controllers.planning.pdhg_arrays import (
    CLOSED,
    Costs,
    Graph,
    Point,
    StepSizes,
    Tables,
    add_to,
    aligned_zeros,
    blended,
)
from controllers.planning.problem import Limits
from controllers.planning.region_filter import BACKWARD, FILTER_ROWS, FORWARD, HALO, factors_at, filtered
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import WIDTH, larger, load, prefetch, splat, store
from ota_gym.cores import in_parts, team

# Added to every inflow, whose tail would otherwise decay into slow denormal numbers.
_TINY = np.float32(1e-20)
# The parts of an iteration. Following is moving with no step, only to see the flows.
_SPREAD, _MOVE, _PRICE, _FOLLOW = 1, 2, 4, 8


class Stepper:
    """Takes steps on one graph, and keeps the working space for them. `limits` are float32, and padded."""

    def __init__(self, graph: Graph, limits: Limits, costs: Costs) -> None:
        self._graph, self._costs = graph, Costs(*map(float, costs))
        (regions, steps), columns = graph.leave_share.shape, graph.demand.shape[1]
        self._chunks, kinds = len(graph.first_pair) - 1, len(graph.target) + 3 * regions
        blanks = (aligned_zeros(rows, columns) for rows in (regions + 1, regions, kinds, self._chunks * kinds))
        self._tables = Tables(np.vstack(limits[:4]), limits.hold_relief, limits.crowding, *blanks)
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
            self._spaces[first] = aligned_zeros(rows, columns + 2 * HALO), np.empty(6 * (columns + 1))
        points, record = (point, anchor, into), record or (point.flow, graph.region)
        _turns(
            work, graph, self._tables, self._costs, sizes, points, blends, record, *self._spaces[first], first, after
        )


def iterate(
    graph: Graph, limits: Limits, costs: Costs, sizes: StepSizes, point: Point, anchor: Point, blends: Floats32
) -> None:
    """`Stepper.run` in place, once."""
    Stepper(graph, limits, costs).run(sizes, point, anchor, blends, point)


@borrowing_kernel
def _turns(
    work: int,
    graph: Graph,
    tables: Tables,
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
            spread_prices(graph, tables, costs.hold, point.price)
        for chunk in range(first_chunk, after_chunk):
            for row in range(chunk * kinds, (chunk + 1) * kinds):
                for step in range(0, columns, WIDTH):
                    store(tables.loads, row, step, zero)
            for pair in range(graph.first_pair[chunk], graph.first_pair[chunk + 1]):
                first, fork = graph.first_node[pair], graph.first_fork[pair]
                nodes, forks = graph.first_node[pair + 1] - first, graph.first_fork[pair + 1] - fork

                # Backward along the routes: what it costs to enter each node, and the exit.
                for step in range(0, columns, WIDTH):
                    store(space, nodes, HALO + step, zero - load(point.arrival, pair, step))
                for node in range(nodes + 1):
                    for step in range(HALO, HALO + columns, WIDTH):
                        store(space, inflows + node, step, splat(_TINY))
                for node in range(nodes if work & _MOVE else 0):
                    here, head, kind = graph.region[first + node], *_onward(graph.onward, first + node)
                    for step in range(0, columns, WIDTH):
                        if node < forks:
                            cost = load(point.to_go, fork + node, step)
                        else:
                            cost = load(tables.kind_price, kind, step) + load(space, head, HALO + step)
                        store(space, signal, HALO + step, load(graph.filters, here * FILTER_ROWS, step * varies) * cost)
                    for step in range(steps + 1, columns):
                        space[signal, HALO + step] = 0
                    space[signal, HALO + steps] = costs.unserved + costs.ttt - point.arrival[pair, steps]
                    memory, factors = (zero, zero), factors_at(graph.filters, here, BACKWARD, 0)
                    next_kind = graph.onward[min(first + node + 1, len(graph.onward) - 1), 1]
                    for step in range(columns - WIDTH, -1, -WIDTH):
                        prefetch(tables.kind_price, next_kind, step)
                        prefetch(tables.loads, chunk * kinds + kind, step)
                        if varies:
                            factors = factors_at(graph.filters, here, BACKWARD, step)
                        memory = filtered(factors, space, signal, step, 1, memory)
                        store(space, node, HALO + step, memory[0])

                # Admissions and the flows out of forks move toward the cheaper ways.
                for node in range(forks):
                    for step in range(HALO, HALO + columns, WIDTH):
                        store(space, outflows + node, step, zero)
                for arc in range(graph.first_arc[pair], graph.first_arc[pair + 1]):
                    tail, head, kind, size = graph.tail[arc], graph.head[arc], graph.kind[arc], splat(sizes.flow[arc])
                    for step in range(0, columns, WIDTH):
                        old = load(point.flow, arc, step)
                        cost = load(tables.kind_price, kind, step) + load(space, head, HALO + step)
                        if tail < forks:
                            cost = cost - load(point.to_go, fork + tail, step)
                        new = larger(zero, old - size * cost)
                        store(into.flow, arc, step, blended(blend, new, old, load(anchor.flow, arc, step)))
                        ahead = new + new - old
                        if tail < forks:
                            add_to(space, outflows + tail, HALO + step, ahead)
                        add_to(space, inflows + head, HALO + step, ahead)
                        add_to(tables.loads, chunk * kinds + kind, step, ahead)

                # Forward along the routes. A fork's price moves by what reaches its edge and does not leave.
                left_over = 0.0
                for node in range(nodes - 1, -1, -1):
                    here, head, kind = graph.region[first + node], *_onward(graph.onward, first + node)
                    space[inflows + node, HALO - 1], memory = graph.initial[first + node], (zero, zero)
                    size = splat(sizes.to_go[fork + node]) if node < forks else zero
                    factors, row = factors_at(graph.filters, here, FORWARD, 0), record[1][first + node]
                    for step in range(0, columns, WIDTH):
                        if varies:
                            factors = factors_at(graph.filters, here, FORWARD, step)
                        memory = filtered(factors, space, inflows + node, step, -1, memory)
                        leaving = factors[5] * memory[0]
                        if node < forks:
                            old, kept = load(point.to_go, fork + node, step), load(anchor.to_go, fork + node, step)
                            new = old + size * (leaving - load(space, outflows + node, HALO + step))
                            store(into.to_go, fork + node, step, blended(blend, new, old, kept))
                        else:
                            add_to(space, inflows + head, HALO + step, leaving)
                            add_to(tables.loads, chunk * kinds + kind, step, leaving)
                            if work & _FOLLOW:
                                store(record[0], row, step, leaving)
                    store(space, signal, HALO, memory[0])
                    left_over += space[signal, HALO + steps % WIDTH]
                    for step in range(steps, columns if node < forks else 0):
                        into.to_go[fork + node, step] = 0

                if work & _MOVE:
                    size = splat(sizes.arrival[pair, 0])
                    for step in range(0, columns, WIDTH):
                        missing = load(graph.demand, pair, step) - load(space, inflows + nodes, HALO + step)
                        store(space, signal, HALO + step, load(point.arrival, pair, step) + size * missing)
                    never = sizes.arrival[pair, 1] * (graph.demand[pair, steps] - left_over)
                    space[signal, HALO + steps] = point.arrival[pair, steps] + never
                    wanted, weight = _onward(graph.wanted, pair), sizes.arrival[pair, 0] / sizes.arrival[pair, 1]
                    values = space[signal, HALO : HALO + steps + 1]
                    project_values(values, wanted, weight, costs.ota, costs.unserved, scratch)
                    for step in range(steps + 1, columns):
                        space[signal, HALO + step] = 0
                    for step in range(0, columns, WIDTH):
                        old, kept = load(point.arrival, pair, step), load(anchor.arrival, pair, step)
                        store(into.arrival, pair, step, blended(blend, load(space, signal, HALO + step), old, kept))
        if work & _PRICE:
            update_prices(graph, tables, sizes.price, point.price, anchor.price, blend, into.price)


@inlined
def _onward(table: Ints, row: int) -> tuple[int, int]:
    return table[row, 0], table[row, 1]
