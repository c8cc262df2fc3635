"""Quickest paths between single pairs of nodes, without a search of the whole network for each.

This is A* with landmarks: the times to and from a few outlying nodes bound the rest of a trip.
"""

import heapq

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.streets import Routes
from ota_gym.streets.routes import cost_matrix

FEW_DESTINATIONS = 16  # For an origin with more, one plain search serves them all sooner.
_LANDMARKS = 12
_UNREACHED = 1e30


def quickest_paths(
    nodes: int, links: tuple[Ints, Ints, Floats], origin: Ints, destination: Ints
) -> tuple[Floats, Routes]:
    """Each trip's cost and its links. Where there is no path, the cost is infinite and the route is empty."""
    tail, head, cost = links
    graph, kept = cost_matrix(nodes, tail, head, cost)
    pairs, pair = np.unique(origin * nodes + destination, return_inverse=True)
    first_out = np.searchsorted(tail[kept], np.arange(nodes + 1))
    starts, ends = np.divmod(pairs, nodes)
    weights = np.asarray(graph[tail[kept], head[kept]], dtype=np.float64).ravel()
    is_guided = np.bincount(starts, minlength=nodes) <= FEW_DESTINATIONS
    first, steps = _search(
        first_out,
        tail[kept].astype(np.int64),
        head[kept].astype(np.int64),
        weights,
        _landmarks(graph),
        is_guided,
        starts,
        ends,
    )
    total = np.where(
        (np.diff(first) > 0) | (starts == ends), Routes(first, steps.astype(np.int32)).total(weights), np.inf
    )
    return total[pair], Routes(first, kept[steps].astype(np.int32)).take(pair)


def _landmarks(graph: csr_matrix) -> Floats:
    """[node, column] such that no path from a to b costs less than any column's value at b less that at a."""
    labels = csgraph.connected_components(graph, connection="strong")[1]
    is_main = labels == np.bincount(labels).argmax()
    reverse, columns = graph.T.tocsr(), list[Floats]()
    nearest = csgraph.dijkstra(graph, indices=int(is_main.argmax()))
    for _ in range(_LANDMARKS):
        landmark = int(np.where(is_main, nearest, -1).argmax())
        away, back = (np.minimum(csgraph.dijkstra(way, indices=landmark), _UNREACHED) for way in (graph, reverse))
        nearest = np.minimum(nearest, away) if columns else away
        columns += [away, -back]
    return np.column_stack(columns)


@kernel
def _search(
    first_out: Ints,
    tail: Ints,
    head: Ints,
    cost: Floats,
    marks: Floats,
    is_guided: np.ndarray,
    starts: Ints,
    ends: Ints,
) -> tuple[Ints, Ints]:
    """The pairs are sorted by their starts. Returns the two arrays of `Routes`."""
    nodes = len(first_out) - 1
    best, last_link = np.zeros(nodes), np.zeros(nodes, np.int64)
    seen, settled = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)  # Each holds the number of a search.
    first, steps, search, heap = np.zeros(len(starts) + 1, np.int64), np.zeros(1024, np.int64), 0, [(0.0, 0)]
    for pair in range(len(starts)):
        start, end = starts[pair], ends[pair]
        if pair == 0 or start != starts[pair - 1] or is_guided[start]:
            search += 1
            heap, best[start], seen[start] = [(0.0, start)], 0.0, search
        while settled[end] != search and len(heap):
            node = heapq.heappop(heap)[1]
            if settled[node] == search:
                continue
            settled[node] = search
            for link in range(first_out[node], first_out[node + 1]):
                onward, total = head[link], best[node] + cost[link]
                if settled[onward] == search or (seen[onward] == search and total >= best[onward]):
                    continue
                left = 0.0
                for column in range(marks.shape[1] if is_guided[start] else 0):
                    left = max(left, marks[end, column] - marks[onward, column])
                if left < _UNREACHED / 2:
                    best[onward], last_link[onward], seen[onward] = total, link, search
                    heapq.heappush(heap, (total + left, onward))
        length, node = 0, end if settled[end] == search else start
        while node != start:
            length, node = length + 1, tail[last_link[node]]
        first[pair + 1], node = first[pair] + length, end
        if first[pair + 1] > len(steps):
            longer = np.zeros(2 * first[pair + 1], np.int64)
            for at in range(first[pair]):
                longer[at] = steps[at]
            steps = longer
        for at in range(first[pair + 1] - 1, first[pair] - 1, -1):
            steps[at], node = last_link[node], tail[last_link[node]]
    return first, steps[: first[-1]]
