"""The quickest routes at free flow. Each is searched from the end that more trips share."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Ints32
from ota_gym.compiling import kernel
from ota_gym.cores import allowed_threads, in_batches
from ota_gym.errors import InputError
from ota_gym.streets.network import Streets
from ota_gym.streets.routes import Routes
from ota_gym.streets.travellers import Travellers
from ota_gym.streets.trees import SearchGraph, Tree, grow, new_tree, search_graph, with_room


class Quickest(NamedTuple):
    """By traveller. Where there is no route, the time is infinite and the route is empty."""

    seconds: Floats
    routes: Routes

    def take(self, rows: Ints | Bools) -> "Quickest":
        return Quickest(self.seconds[rows], self.routes.take(rows))


def graph_of(streets: Streets) -> SearchGraph:
    return search_graph(len(streets.node_ids), streets.tail, streets.head, streets.seconds, streets.allowed)


def trip_ends(streets: Streets, travellers: Travellers) -> tuple[Ints, Ints]:
    """The nodes at which each trip starts and ends."""
    start = streets.starts[travellers.origin]
    # A trip within a zone uses no road. One along a single SUMO edge does, and that edge leads from start to end.
    stays = (travellers.origin == travellers.destination) & (not streets.has_edges)
    return start, np.where(stays, start, streets.ends[travellers.destination])


def quickest_routes(streets: Streets, travellers: Travellers) -> Quickest:
    ends = trip_ends(streets, travellers)
    return shortest_paths(graph_of(streets), streets.seconds, travellers.vehicle_class, *ends, allowed_threads())


def require_routes(streets: Streets, travellers: Travellers, cut_off: Bools) -> None:
    if cut_off.any():
        raise InputError(
            f"{travellers.name_rows(cut_off, streets.places)}: no route that is open to cars leads there; check the "
            "places and the one-way streets, or remove these rows"
        )


def quickest_paths(nodes: int, links: tuple[Ints, Ints, Floats], origin: Ints, destination: Ints) -> Quickest:
    """Between nodes of any graph, whose `links` are tails, heads and costs."""
    graph = search_graph(nodes, *links, np.ones((1, len(links[0])), dtype=bool))
    return shortest_paths(graph, links[2], np.zeros_like(origin), origin, destination, allowed_threads())


def shortest_paths(
    graph: SearchGraph, link_cost: Floats, vehicle_class: Ints, start: Ints, end: Ints, threads: int
) -> Quickest:
    nodes = len(graph.landmarks)
    trips, trip = np.unique((vehicle_class.astype(np.int64) * nodes + start) * nodes + end, return_inverse=True)
    kind = trips // nodes**2
    start, end = np.divmod(trips % nodes**2, nodes)
    is_backward = np.bincount(end, minlength=nodes)[end] > np.bincount(start, minlength=nodes)[start]
    tree = (2 * kind + is_backward) * nodes + np.where(is_backward, end, start)
    order = np.argsort(tree, kind="stable")
    trees, first = np.unique(tree[order], return_index=True)
    first = np.append(first, len(order))
    far = np.where(is_backward, start, end)[order]
    found = in_batches(
        lambda low, high: _paths(graph, trees[low:high], first[low : high + 1], far, new_tree(graph)),
        len(trees),
        len(graph.link_units),
        threads,
    )
    lengths, links = (np.concatenate(parts) for parts in zip(*found, strict=True))
    routes = Routes(np.append(0, np.cumsum(np.maximum(lengths, 0))), links)
    cost = np.where(lengths < 0, np.inf, routes.total(link_cost))
    return Quickest(cost, routes).take(np.argsort(order)[trip])


@kernel
def _paths(graph: SearchGraph, trees: Ints, first: Ints, far: Ints, tree: Tree) -> tuple[Ints, Ints32]:
    """Each tree's targets are a run of `far`. Returns each path's length, or -1 if there is none, and their links."""
    lengths = np.zeros(first[-1] - first[0], dtype=np.int64)
    no_slack = np.zeros(len(lengths), dtype=np.int64)
    links = np.empty(0, dtype=np.int32)
    used = 0
    for number in range(len(trees)):
        layer, root = divmod(trees[number], len(tree.units))
        grow(graph, layer, root, far[first[number] : first[number + 1]], no_slack, tree)
        for trip in range(first[number], first[number + 1]):
            if tree.rank[far[trip]] < 0:
                lengths[trip - first[0]] = -1
                continue
            length = 0
            node = far[trip]
            while node != root:
                length += 1
                node = tree.parent[node]
            links = with_room(links, used + length)
            node = far[trip]
            for step in range(length):
                links[used + (step if layer & 1 else length - 1 - step)] = graph.link[tree.arc[node]]
                node = tree.parent[node]
            lengths[trip - first[0]] = length
            used += length
    return lengths, links[:used]
