"""One kernel: Halpern-anchored primal-dual hybrid gradient steps on the time-expanded routes.

Variables are flows on arcs in each step. The vehicles in a region are not variables: a region is a geometric
filter from its inflow to its outflow, which the kernel applies forward, and whose adjoint it applies backward.
Holding a vehicle still is an arc from a node to itself. Lateness is not a variable either: its dual is a value of
arrival that changes by at most the OTA weight a step, and the kernel projects onto those exactly.
Arrays are float32 with time last, so that loops over time vectorise.
"""

from typing import NamedTuple

import numpy as np

from controllers.planning.problem import Limits
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import kernel

# Added inside the filters, whose tails would otherwise decay into slow denormal numbers.
_TINY = np.float32(1e-20)


class Point(NamedTuple):
    flow: Floats32  # [arc, step]
    to_go: Floats32  # [node, step] cost from leaving the node
    arrival: Floats32  # [pair, step + 1]
    price: Floats32  # [limit, step] for pieces of MFDs, boundaries, receiving boundaries and admissions


class StepSizes(NamedTuple):
    flow: Floats32  # [arc]
    to_go: Floats32  # [node]
    arrival: Floats32  # [pair, 2] within the horizon, and for "never"
    price: Floats32  # [limit]


class Graph(NamedTuple):
    """Tails and heads count within their pair, whose node count stands for home as a tail and exit as a head."""

    first_node: Ints  # [pair + 1]
    first_arc: Ints  # [pair + 1]
    tail: Ints  # [arc]
    head: Ints  # [arc]
    kind: Ints  # [arc] a boundary; then the exit; then admission by origin; then holding by region
    region: Ints  # [node]
    initial: Floats32  # [node]
    demand: Floats32  # [pair, step + 1]
    leave_share: Floats32  # [region, step]
    target: Ints  # [boundary]
    piece_region: Ints  # [piece]


class Costs(NamedTuple):
    ota: float
    ttt: float
    unserved: float
    hold: float


def iterate(
    graph: Graph, limits: Limits, costs: Costs, sizes: StepSizes, point: Point, anchor: Point, blends: Floats32
) -> None:
    """For each row (a, b, c) of `blends`, set the point to a·T(point) + b·point + c·anchor, T being one PDHG step."""
    steps, regions, boundaries = point.flow.shape[1], len(graph.leave_share), len(graph.target)
    rows, kinds = np.diff(graph.first_node).max() + 4, boundaries + 1 + 2 * regions
    shapes = [(rows, steps)] * 4 + [(kinds, steps), (regions, steps)] * 2 + [(rows,), (steps,)]
    tables = tuple(np.zeros(shape, np.float32) for shape in shapes)
    wish, scratch = np.empty(steps + 1), np.empty(5 * (steps + 2))
    _iterate(graph, limits, costs, sizes, point, anchor, blends, tables, wish, scratch)


@kernel
def _iterate(
    graph: Graph,
    limits: Limits,
    costs: Costs,
    sizes: StepSizes,
    point: Point,
    anchor: Point,
    blends: Floats32,
    tables: tuple[Floats32, ...],
    wish: Floats,
    scratch: Floats,
) -> None:
    leave_cost, enter_cost, outflow, inflow, kind_price, region_price, kind_load, region_load, carry, excess = tables
    (flow, to_go, arrival, price), steps = point, point.flow.shape[1]
    zero, two, share = np.float32(0), np.float32(2), graph.leave_share

    for turn in range(len(blends)):
        of_new, of_old, of_anchor = blends[turn, 0], blends[turn, 1], blends[turn, 2]
        _spread_prices(graph, limits, costs, price, kind_price, region_price)
        _fill(kind_load, len(kind_load), zero)
        _fill(region_load, len(region_load), zero)
        for pair in range(len(arrival)):
            first = graph.first_node[pair]
            nodes = graph.first_node[pair + 1] - first
            for node in range(nodes):
                here = graph.region[first + node]
                carry[node] = costs.unserved + costs.ttt - arrival[pair, steps]
                for step in range(steps):
                    enter_cost[node, step] = share[here, step] * to_go[first + node, step] + _TINY
                    leave_cost[node, step] = region_price[here, step] - to_go[first + node, step]
            _filter(enter_cost, share, graph.region, first, carry, nodes, np.int64(-1))
            for step in range(steps):
                leave_cost[nodes, step], enter_cost[nodes, step] = zero, -arrival[pair, step]
            _fill(outflow, nodes + 1, zero)
            _fill(inflow, nodes + 1, _TINY)

            for arc in range(graph.first_arc[pair], graph.first_arc[pair + 1]):
                tail, head, kind, size = graph.tail[arc], graph.head[arc], graph.kind[arc], sizes.flow[arc]
                row = np.uint64(arc)
                for step in range(steps):
                    old = flow[row, step]
                    cost = leave_cost[tail, step] + enter_cost[head, step] + kind_price[kind, step]
                    new = max(old - size * cost, zero)
                    flow[row, step] = of_new * new + of_old * old + of_anchor * anchor.flow[row, step]
                    ahead = two * new - old
                    outflow[tail, step] += ahead
                    inflow[head, step] += ahead
                    kind_load[kind, step] += ahead

            for step in range(steps):
                missing = graph.demand[pair, step] - inflow[nodes, step]
                wish[step] = arrival[pair, step] + sizes.arrival[pair, 0] * missing
            for node in range(nodes):
                carry[node] = graph.initial[first + node]
            _filter(inflow, share, graph.region, first, carry, nodes, np.int64(1))
            left_over = zero
            for node in range(nodes):
                left_over += carry[node]
                row, here, size = np.uint64(first + node), graph.region[first + node], sizes.to_go[first + node]
                for step in range(steps):
                    old = to_go[row, step]
                    new = old + size * (share[here, step] * inflow[node, step] - outflow[node, step])
                    to_go[row, step] = of_new * new + of_old * old + of_anchor * anchor.to_go[row, step]
                    region_load[here, step] += outflow[node, step]
            wish[steps] = arrival[pair, steps] + sizes.arrival[pair, 1] * (graph.demand[pair, steps] - left_over)
            project_slope(wish, sizes.arrival[pair, 0] / sizes.arrival[pair, 1], costs.ota, costs.unserved, scratch)
            for step in range(steps + 1):
                kept = of_old * arrival[pair, step] + of_anchor * anchor.arrival[pair, step]
                arrival[pair, step] = of_new * np.float32(wish[step]) + kept

        _update_prices(graph, limits, sizes.price, kind_load, region_load, price, anchor.price, blends[turn], excess)


@kernel
def _fill(table: Floats32, rows: int, value: np.float32) -> None:
    for row in range(rows):
        for step in range(table.shape[1]):
            table[row, step] = value


@kernel
def _filter(
    signal: Floats32, share: Floats32, region: Ints, first: int, carry: Floats32, rows: int, direction: np.int64
) -> None:
    """Replace each signal by the carry that meets it, where carry ← (1 − share)·carry + signal.

    Rows are the nodes from `first` on. Four go at once, since each is a chain of dependent operations.
    Row `rows` is left alone.
    """
    one, start = np.float32(1), 0 if direction > 0 else signal.shape[1] - 1
    for row in range(0, rows, 4):
        spare = len(signal) - 1
        a, b = np.uint64(row), np.uint64(row + 1 if row + 1 < rows else spare)
        c, d = np.uint64(row + 2 if row + 2 < rows else spare), np.uint64(row + 3 if row + 3 < rows else spare)
        at, last = first + row, first + rows - 1
        in_region_a, in_region_b = np.uint64(region[at]), np.uint64(region[min(at + 1, last)])
        in_region_c, in_region_d = np.uint64(region[min(at + 2, last)]), np.uint64(region[min(at + 3, last)])
        now_a, now_b, now_c, now_d = carry[a], carry[b], carry[c], carry[d]
        for count in range(signal.shape[1]):
            step = np.uint64(start + direction * count)
            in_a, in_b, in_c, in_d = signal[a, step], signal[b, step], signal[c, step], signal[d, step]
            signal[a, step], signal[b, step], signal[c, step], signal[d, step] = now_a, now_b, now_c, now_d
            keep_a, keep_b = one - share[in_region_a, step], one - share[in_region_b, step]
            keep_c, keep_d = one - share[in_region_c, step], one - share[in_region_d, step]
            now_a, now_b = keep_a * now_a + in_a, keep_b * now_b + in_b
            now_c, now_d = keep_c * now_c + in_c, keep_d * now_d + in_d
        carry[a], carry[b], carry[c], carry[d] = now_a, now_b, now_c, now_d


@kernel
def _spread_prices(
    graph: Graph, limits: Limits, costs: Costs, price: Floats32, kind_price: Floats32, region_price: Floats32
) -> None:
    """From the prices of limits to the price of each kind of arc, and of leaving each region."""
    steps, regions, boundaries = price.shape[1], len(graph.leave_share), len(graph.target)
    pieces, hold, travel = len(graph.piece_region), np.float32(costs.hold), np.float32(costs.ttt)
    for region in range(regions):
        admission, holding = boundaries + 1 + region, boundaries + 1 + regions + region
        for step in range(steps):
            region_price[region, step] = travel / graph.leave_share[region, step]
            kind_price[admission, step] = price[pieces + 2 * boundaries + region, step]
            kind_price[holding, step] = hold
    for piece in range(pieces):
        region = graph.piece_region[piece]
        holding = boundaries + 1 + regions + region
        for step in range(steps):
            region_price[region, step] += price[piece, step]
            kind_price[holding, step] -= limits.hold_relief[piece, step] * price[piece, step]
    for boundary in range(boundaries):
        target = graph.target[boundary]
        for step in range(steps):
            receiving = price[pieces + boundaries + boundary, step]
            kind_price[boundary, step] = price[pieces + boundary, step] + receiving
            region_price[target, step] += limits.crowding[boundary, step] * receiving


@kernel
def _update_prices(
    graph: Graph,
    limits: Limits,
    sizes: Floats32,
    kind_load: Floats32,
    region_load: Floats32,
    price: Floats32,
    anchor: Floats32,
    blend: Floats32,
    excess: Floats32,
) -> None:
    steps, regions, boundaries = price.shape[1], len(graph.leave_share), len(graph.target)
    of_new, of_old, of_anchor, pieces = blend[0], blend[1], blend[2], len(graph.piece_region)
    for row in range(len(price)):
        if row < pieces:
            region = graph.piece_region[row]
            holding = boundaries + 1 + regions + region
            for step in range(steps):
                relief = limits.hold_relief[row, step] * kind_load[holding, step]
                excess[step] = region_load[region, step] - relief - limits.region[row, step]
        elif row < pieces + boundaries:
            for step in range(steps):
                excess[step] = kind_load[row - pieces, step] - limits.boundary[row - pieces, step]
        elif row < pieces + 2 * boundaries:
            boundary = row - pieces - boundaries
            target = graph.target[boundary]
            for step in range(steps):
                crowd = limits.crowding[boundary, step] * region_load[target, step]
                excess[step] = kind_load[boundary, step] + crowd - limits.receiving[boundary, step]
        else:
            region = row - pieces - 2 * boundaries
            for step in range(steps):
                excess[step] = kind_load[boundaries + 1 + region, step] - limits.admission[region, step]
        size = sizes[row]
        for step in range(steps):
            old = price[row, step]
            new = max(old + size * excess[step], np.float32(0))
            price[row, step] = of_new * new + of_old * old + of_anchor * anchor[row, step]


@kernel
def project_slope(values: Floats, last_weight: float, slope: float, ceiling: float, scratch: Floats) -> None:
    """Replace `values` by the nearest sequence that changes by at most `slope` a step and ends under `ceiling`.

    Least squares, with `last_weight` on the last entry. This is a dynamic program: the derivative of the cost so
    far is piecewise linear, and its kinks lie in two stacks, left and right of its root, which drift apart by
    `slope` in each step. `scratch` holds 5 · (len(values) + 1) numbers.
    """
    count = len(values)
    end = 2 * (count + 1)
    # The left stack grows up from the start of these, and the right one down from the end.
    at, bend, roots = scratch[:end], scratch[end : 2 * end], scratch[2 * end :]
    left, right = 0, end
    root, rise = values[0], 1.0
    roots[0] = root
    for index in range(1, count):
        drift = index * slope
        at[left], bend[left] = root - slope + drift, -rise
        left += 1
        right -= 1
        at[right], bend[right] = root + slope - drift, rise
        rise = last_weight if index == count - 1 else 1.0
        # Between the two new kinks, the derivative is this step's term alone.
        position, height = values[index], 0.0
        while right < end and height + rise * (at[right] + drift - position) < 0:
            kink = at[right] + drift
            height += rise * (kink - position)
            position = kink
            rise += bend[right]
            at[left], bend[left] = kink + drift, bend[right]
            left += 1
            right += 1
        if height == 0:
            while left > 0 and height + rise * (at[left - 1] - drift - position) > 0:
                left -= 1
                kink = at[left] - drift
                height += rise * (kink - position)
                position = kink
                rise -= bend[left]
                right -= 1
                at[right], bend[right] = kink - drift, bend[left]
        root = position - height / rise if height != 0 else position
        roots[index] = root
    values[count - 1] = min(root, ceiling)
    for index in range(count - 2, -1, -1):
        values[index] = min(max(roots[index], values[index + 1] - slope), values[index + 1] + slope)
