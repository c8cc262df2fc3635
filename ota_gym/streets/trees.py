"""Shortest-path trees that grow only as far as their targets need, away from a root or towards it.

This is A* with landmarks (Goldberg and Harrelson, 2005). Costs are whole *units*, so a node's distance from a root is
the same number in every search that reaches it.
"""

import math
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Ints32
from ota_gym.compiling import borrowing_kernel, inlined, kernel
from ota_gym.scenario.clock import SECONDS_PER_DAY

FEW_TARGETS = 8  # For a root with more, a search without landmarks serves them all sooner.
_LANDMARKS = 8  # A node's distances to and from them fill one cache line.
_LANDMARK_BITS = 29
_SEEDS_TRIED = 5


class SearchGraph(NamedTuple):
    """The arcs from a node are those from `first[layer, node]` up to the next node's.

    Layer `2 * k` holds the links that are open to the vehicle class `k`, and layer `2 * k + 1` holds them backwards.
    No path from a to b has fewer units than any of `(landmarks[b] - landmarks[a]) << landmark_shift`.
    """

    first: Ints32
    onward: Ints32  # [arc] node
    link: Ints32  # [arc]
    units: Ints  # [arc]
    link_units: Ints  # [link]
    unit: float  # what one costs
    most_units: int  # no path has more
    node_bits: int
    landmarks: Ints32
    landmark_shift: int


class Tree(NamedTuple):
    """One search's arrays. `order` lists the settled nodes, each after its `parent`."""

    units: Ints  # [node] from the root, or -1
    rank: Ints32  # [node] its position in `order`, or -1
    parent: Ints32  # [node]
    arc: Ints32  # [node] from its parent
    order: Ints32
    potential: Ints  # [node]
    slack: Ints  # [node] that of a target that has yet to be settled, or -1
    seen: Ints32  # the nodes to clear before the next search, after their count
    heap: Ints


def search_graph(
    nodes: int, tail: Ints, head: Ints, cost: Floats, allowed: Bools, spare_cost: float = SECONDS_PER_DAY
) -> SearchGraph:
    """`allowed` is by vehicle class and link. A path may come to cost `spare_cost` more than all links together."""
    node_bits = nodes.bit_length()
    # A heap entry holds a node and a key, which may be several paths long.
    unit = 2.0 ** (math.frexp(cost.sum() + spare_cost)[1] + node_bits - 58)
    units = np.maximum(np.round(cost / unit), 1).astype(np.int64)
    total = int(units.sum()) + 1
    shift = max(total.bit_length() - _LANDMARK_BITS, 0)
    marks = np.zeros((nodes, 2 * _LANDMARKS), dtype=np.int32)

    def layered(arc_units: Ints, is_open: Bools) -> SearchGraph:
        first, onward, link = _layers(nodes, tail, head, is_open)
        return SearchGraph(first, onward, link, arc_units[link], units, unit, total, node_bits, marks, shift)

    coarse = layered(units >> shift, np.any(allowed, axis=0, keepdims=True))
    return layered(units, allowed)._replace(landmarks=_landmarks(coarse))


def with_costs(graph: SearchGraph, cost: Floats) -> SearchGraph:
    """For costs that are no less than the graph's own, so that its landmarks still hold."""
    units = np.maximum(np.round(cost / graph.unit), 1).astype(np.int64)
    return graph._replace(units=units[graph.link], link_units=units)


def _layers(nodes: int, tail: Ints, head: Ints, allowed: Bools) -> tuple[Ints32, Ints32, Ints32]:
    first, onward, links = [], [], list[Ints]()
    for is_open in allowed:
        for near, far in ((tail, head), (head, tail)):
            own = np.flatnonzero(is_open)[np.argsort(near[is_open], kind="stable")]
            first.append(np.searchsorted(near[own], np.arange(nodes + 1)) + sum(map(len, links)))
            onward.append(far[own])
            links.append(own)
    link = np.concatenate(links, dtype=np.int32)
    return np.array(first, dtype=np.int32), np.concatenate(onward, dtype=np.int32), link


def _landmarks(graph: SearchGraph) -> Ints32:
    """Each lies as far from the others as the largest part of the network allows in which all can reach all."""
    nodes = len(graph.landmarks)
    tree = new_tree(graph)
    nobody = np.zeros(0, dtype=np.int64)

    def distances(root: int) -> Ints:
        """[away or back, node]"""
        both = np.empty((2, nodes), dtype=np.int64)
        for layer in range(2):
            grow(graph, layer, root, nobody, nobody, tree)
            both[layer] = np.where(tree.units < 0, 2**_LANDMARK_BITS, tree.units)
        return both

    nearest = np.full(nodes, -1)
    for seed in np.linspace(0, nodes, _SEEDS_TRIED + 2)[1:-1].astype(int).tolist():
        if (nearest >= 0).mean() <= 0.5:
            farthest = distances(seed).max(axis=0)
            joined = np.where(farthest < 2**_LANDMARK_BITS, farthest, -1)
            nearest = max(nearest, joined, key=lambda found: int((found >= 0).sum()))
    columns = list[Ints]()
    for _ in range(_LANDMARKS):
        away, back = distances(int(nearest.argmax()))
        nearest = np.minimum(nearest, away) if columns else np.where(nearest < 0, -1, away)
        columns += [away, -back]
    return np.column_stack(columns).astype(np.int32)


def new_tree(graph: SearchGraph) -> Tree:
    nodes = len(graph.landmarks)
    return Tree(
        units=np.full(nodes, -1),
        rank=np.full(nodes, -1, dtype=np.int32),
        parent=np.zeros(nodes, dtype=np.int32),
        arc=np.zeros(nodes, dtype=np.int32),
        order=np.zeros(nodes, dtype=np.int32),
        potential=np.zeros(nodes, dtype=np.int64),
        slack=np.full(nodes, -1),
        seen=np.zeros(nodes + 1, dtype=np.int32),
        heap=np.empty(len(graph.link_units) + nodes + 1 + FEW_TARGETS, dtype=np.int64),
    )


@borrowing_kernel
def grow(graph: SearchGraph, layer: int, root: int, targets: Ints, slack: Ints, tree: Tree) -> int:
    """Settle the targets, and each node on a way to one that is less than its `slack` longer than the shortest.

    The targets are distinct. Without any, all nodes are settled. Returns how many were.
    """
    for at in range(1, tree.seen[0] + 1):
        tree.units[tree.seen[at]] = -1
        tree.rank[tree.seen[at]] = -1
    guides = len(targets) if len(targets) <= FEW_TARGETS else 0
    sign = 1 - 2 * (layer & 1)
    for at in range(len(targets)):
        tree.slack[targets[at]] = min(slack[at], graph.most_units)
    # A node's potential is the least over the targets of its distance from one, less that target's allowance.
    allowance = tree.heap[len(tree.heap) - guides :]
    for at in range(guides):
        allowance[at] = least_units(graph, sign, root, targets[at]) + tree.slack[targets[at]]
    base = -_potential(graph, sign, root, targets, allowance)
    tree.units[root] = 0
    tree.potential[root] = 0
    tree.seen[1] = root
    tree.heap[0] = root
    seen = queued = 1
    settled = last_key = 0
    waiting = len(targets) if len(targets) else -1
    while queued and (waiting or tree.heap[0] >> graph.node_bits < last_key):
        node = pop(tree.heap, queued) & ((1 << graph.node_bits) - 1)
        queued -= 1
        if tree.rank[node] >= 0:
            continue
        tree.rank[node] = settled
        tree.order[settled] = node
        settled += 1
        so_far = tree.units[node]
        if tree.slack[node] >= 0:
            waiting -= 1
            ahead = base - least_units(graph, sign, root, node) if guides else tree.slack[node]
            last_key = max(last_key, so_far + ahead)
        for arc in range(graph.first[layer, node], graph.first[layer, node + 1]):
            onward = np.uint32(graph.onward[np.uint32(arc)])
            units = so_far + graph.units[np.uint32(arc)]
            if tree.units[onward] < 0:
                seen += 1
                tree.seen[seen] = onward
                tree.potential[onward] = base + _potential(graph, sign, int(onward), targets, allowance)
            elif units >= tree.units[onward]:
                continue
            tree.units[onward] = units
            tree.parent[onward] = node
            tree.arc[onward] = arc
            push(tree.heap, queued, ((units + tree.potential[onward]) << graph.node_bits) + np.int64(onward))
            queued += 1
    tree.seen[0] = seen
    for target in targets:
        tree.slack[target] = -1
    return settled


@inlined
def least_units(graph: SearchGraph, sign: int, node: int, target: int) -> int:
    least = np.int32(0)
    for column in range(2 * _LANDMARKS):
        apart = np.int32(graph.landmarks[np.uint32(target), column] - graph.landmarks[np.uint32(node), column])
        least = max(least, np.int32(apart * np.int32(sign)))
    return int(least) << graph.landmark_shift


@inlined
def _potential(graph: SearchGraph, sign: int, node: int, targets: Ints, allowance: Ints) -> int:
    least = 2**62 if len(allowance) else 0
    for at in range(len(allowance)):
        least = min(least, least_units(graph, sign, node, targets[np.uint64(at)]) - allowance[np.uint64(at)])
    return least


# Unsigned indices spare the check for negative ones.
@inlined
def push(heap: Ints, size: int, entry: int) -> None:
    while size > 0 and heap[np.uint64((size - 1) >> 1)] > entry:
        heap[np.uint64(size)] = heap[np.uint64((size - 1) >> 1)]
        size = (size - 1) >> 1
    heap[np.uint64(size)] = entry


@inlined
def pop(heap: Ints, size: int) -> int:
    """The hole sinks to a leaf without a branch to mispredict, and the last entry rises from there."""
    least = heap[0]
    hole = 0
    while 2 * hole + 2 < size:
        child = 2 * hole + 1 + (heap[np.uint64(2 * hole + 2)] < heap[np.uint64(2 * hole + 1)])
        heap[np.uint64(hole)] = heap[np.uint64(child)]
        hole = child
    push(heap, hole, heap[np.uint64(size - 1)])
    return int(least)


@kernel
def with_room(array: Ints32, needed: int) -> Ints32:
    """The array, or a longer one that begins with it."""
    if needed <= len(array):
        return array
    longer = np.empty(2 * needed, dtype=np.int32)
    for at in range(len(array)):
        longer[at] = array[at]
    return longer
