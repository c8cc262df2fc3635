"""Graph work on arrays of links: components, a canonical order, and loading trips on shortest paths."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_matrix

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.streets.quickest import quickest_paths
from ota_gym.streets.routes import cost_matrix

Hashes = NDArray[np.uint64]

_CELLS_AT_ONCE = 2_000_000
_FEW_DESTINATIONS = 16  # For origins with more, whole trees are loaded sooner than single paths.
_TIES_BROKEN = 50


def adjacency(nodes: int, tail: Ints, head: Ints) -> csr_matrix:
    return csr_matrix((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))


def largest_component(nodes: int, tail: Ints, head: Ints, *, strong: bool) -> Bools:
    _, labels = csgraph.connected_components(adjacency(nodes, tail, head), connection="strong" if strong else "weak")
    sizes = np.bincount(labels)[labels]
    return labels == labels[sizes.argmax()]


def hash_rows(*columns: Floats | Ints | Bools) -> Hashes:
    hashes = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        hashes = _mix(hashes + (np.nan_to_num(column, nan=-1.0).astype(np.float64) + 0.0).view(np.uint64))
    return hashes


def distinguish(labels: Hashes, tail: Ints, head: Ints, edge_labels: Hashes) -> Hashes:
    """Labels that tell vertices apart by their place in the graph alone, whatever their numbers.

    This is Weisfeiler–Leman refinement. Vertices that it cannot tell apart are almost always mirror images, so
    singling one out and refining again gives the same graph whichever is taken.
    """
    labels, classes = labels.copy(), 0
    for _ in range(_TIES_BROKEN):
        while classes < (classes := len(np.unique(labels))) < len(labels):
            refined = _mix(labels)
            np.add.at(refined, tail, _mix(labels[head] + edge_labels))
            np.add.at(refined, head, _mix(_mix(labels[tail]) + edge_labels))
            labels = refined
        _, first, counts = np.unique(labels, return_index=True, return_counts=True)
        if counts.max() == 1:
            break
        labels[first[counts > 1][:1]] += np.uint64(1)
    return labels


def _mix(values: Hashes) -> Hashes:
    """The SplitMix64 finaliser."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def load_shortest_paths(
    links: tuple[Ints, Ints, Floats],
    trips: tuple[Ints, Ints, Floats],
    nodes: int,
    on_progress: Callable[[float], None] | None = None,
) -> tuple[Floats, Bools]:
    """Each link's flow when all take the cheapest path, and which trips have a path."""
    flow, trip_cost = assign_trips(links, trips, nodes, on_progress)
    return flow, np.isfinite(trip_cost)


def assign_trips(
    links: tuple[Ints, Ints, Floats],
    trips: tuple[Ints, Ints, Floats],
    nodes: int,
    on_progress: Callable[[float], None] | None = None,
) -> tuple[Floats, Floats]:
    """Each link's flow when all take the cheapest path, and each trip's cost, which is infinite without one.

    `links` are tails, heads and costs. `trips` are origins in rising order, destinations and volumes.
    """
    (tail, head, cost), (origin, destination, volume) = links, trips
    starts, at_once = np.unique(origin), max(1, _CELLS_AT_ONCE // nodes)
    if len(starts) > at_once and len(origin) <= _FEW_DESTINATIONS * len(starts):
        trip_cost, routes = quickest_paths(nodes, links, origin, destination)
        return np.bincount(routes.links, np.repeat(volume, routes.lengths), len(tail)).astype(np.float64), trip_cost
    graph, kept = cost_matrix(nodes, tail, head, cost)
    keys = tail[kept] * nodes + head[kept]
    flow, trip_cost = np.zeros(len(tail)), np.zeros(len(origin))
    for done in range(0, len(starts), at_once):
        if on_progress:
            on_progress(done / len(starts))
        batch = starts[done : done + at_once]
        rows = slice(np.searchsorted(origin, batch[0]), np.searchsorted(origin, batch[-1], side="right"))
        distance, parent = csgraph.dijkstra(graph, indices=batch, return_predecessors=True)
        cells = np.searchsorted(batch, origin[rows]), destination[rows]
        trip_cost[rows] = distance[cells]
        load = np.zeros(distance.shape)
        np.add.at(load, cells, volume[rows])
        _add_up_trees(np.argsort(-distance, axis=1, kind="stable"), parent, load)
        tree, node = np.nonzero((load > 0) & (parent >= 0))
        link = kept[np.searchsorted(keys, parent[tree, node].astype(np.int64) * nodes + node)]
        flow += np.bincount(link, load[tree, node], len(flow))
    return flow, trip_cost


@kernel
def _add_up_trees(farthest_first: Ints, parent: NDArray[np.int32], load: Floats) -> None:
    """Turn the trips that end at each node into those that pass it."""
    for tree in range(len(load)):
        for node in farthest_first[tree]:
            if parent[tree, node] >= 0:
                load[tree, parent[tree, node]] += load[tree, node]
