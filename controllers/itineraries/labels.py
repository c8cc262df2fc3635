"""Shortest paths in space and time: the cheapest way between a root and each node near it, in each slot, under tolls.

A link's *detour* is what it adds to the quickest way from the root. Tolls only add to that, so no itinerary within a
budget leaves the *corridor* of nodes that the budget's detour reaches. A link is relaxed for eight slots at a time.
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.pool import Roads, slots_lost
from controllers.itineraries.problem import OUT_OF_REACH, intervals_from_root
from ota_gym.arrays import Bools, Floats32, Ints, Ints32
from ota_gym.compiling import borrowing_kernel
from ota_gym.compiling.lanes import WIDTH, least_of, load, smaller, smallest, splat, store
from ota_gym.streets.trees import Tree, pop, push

_TIE_MINUTES = 1e-5


class LinkTolls(NamedTuple):
    """To enter a link in an interval `t` from `begin[link]` until `end[link]` costs `minutes[0, base[link] + t]`.

    At other times it is free. Each link's tolls have `WIDTH` zeros on both sides.
    """

    begin: Ints
    end: Ints
    base: Ints
    minutes: Floats32


class Search(NamedTuple):
    """Labels are for `slots` slots from `first_slot`, which is a multiple of `WIDTH` of them."""

    layer: int
    root: int
    driving: float  # the cost of a unit of detour
    first_slot: int
    slots: int
    surplus: float  # how much more than a node's spare detour a label may cost


class Corridor(NamedTuple):
    """One thread's arrays. A node's labels begin at `position[node] * (slots + WIDTH)`."""

    spare: Ints  # [node] the detour that a route may have made on coming here, or 0 outside the corridor
    position: Ints32  # [node] in `nodes`
    nodes: Ints32  # nearest to the root first
    offset: Ints32  # [node] the interval in which slot 0 passes it
    is_pending: Bools  # [position] whether its labels fell since its links were last relaxed
    counts: Ints32
    visited: Ints  # [node] the slot in which the route that is being traced passes it, or -1

    @classmethod
    def of(cls, nodes: int) -> "Corridor":
        position, order, offset, counts = np.zeros((4, nodes + 2), dtype=np.int32)
        spare = np.zeros(nodes, dtype=np.int64)
        return cls(spare, position, order, offset, np.zeros(nodes, dtype=bool), counts, np.full(nodes, -1))


@borrowing_kernel
def find_corridor(roads: Roads, layer: int, tree: Tree, settled: int, targets: Ints, slack: Ints, out: Corridor) -> int:
    """Dijkstra's method on detours, back from the targets over the `settled` nodes. Returns the corridor's size."""
    graph, spare = roads.graph, out.spare
    for at in range(len(targets)):
        spare[targets[at]] = slack[at]
        push(tree.heap, at, (-slack[at] << graph.node_bits) + targets[at])
    queued, farthest = len(targets), 1
    while queued:
        entry = pop(tree.heap, queued)
        queued -= 1
        node, left = entry & ((1 << graph.node_bits) - 1), -(entry >> graph.node_bits)
        if left < spare[node]:
            continue
        farthest = max(farthest, tree.units[node])
        for arc in range(graph.first[layer ^ 1, node], graph.first[layer ^ 1, node + 1]):
            nearer = np.uint32(graph.onward[np.uint32(arc)])
            kept = left - (tree.units[nearer] + graph.units[np.uint32(arc)] - tree.units[node])
            if tree.rank[nearer] >= 0 and kept > spare[nearer]:
                spare[nearer] = kept
                push(tree.heap, queued, (-kept << graph.node_bits) + np.int64(nearer))
                queued += 1
    # A counting sort by distance, so that one sweep follows nearly all links that lead away from the root.
    scale, sign = (settled - 1) / farthest, 1 - 2 * (layer & 1)
    for bucket in range(settled + 1):
        out.counts[bucket] = 0
    for node in tree.order[:settled]:
        if spare[node] > 0:
            out.counts[int(tree.units[node] * scale) + 1] += 1
    for bucket in range(settled):
        out.counts[bucket + 1] += out.counts[bucket]
    for node in tree.order[:settled]:
        if spare[node] > 0:
            bucket = int(tree.units[node] * scale)
            out.position[node] = out.counts[bucket]
            out.nodes[out.counts[bucket]] = node
            out.counts[bucket] += 1
            out.offset[node] = sign * intervals_from_root(tree.units[node] * graph.unit, roads.step)
    return int(out.counts[settled])


@borrowing_kernel
def label_nodes(
    roads: Roads, tolls: LinkTolls, search: Search, units: Ints, corridor: Corridor, size: int, labels: Floats32
) -> None:
    """From the root's labels, find the others by label correcting.

    Each label starts at its node's spare cost, since no dearer one can lead to a route within a budget.
    """
    graph, spare, stride = roads.graph, corridor.spare, search.slots + WIDTH
    is_backward = search.layer & 1
    for position in range(1, size):
        left = spare[corridor.nodes[position]]
        ceiling = splat(np.float32(search.driving * left + search.surplus if left < graph.most_units else OUT_OF_REACH))
        corridor.is_pending[position] = False
        for at in range(0, stride, WIDTH):
            store(labels, 0, position * stride + at, ceiling)
    corridor.is_pending[0] = True
    start = 0
    while start < size:
        begin, start = start, size
        for position in range(begin, size):
            if not corridor.is_pending[position]:
                continue
            corridor.is_pending[position] = False
            node = np.uint32(corridor.nodes[position])
            for arc in range(graph.first[search.layer, node], graph.first[search.layer, node + 1]):
                onward = np.uint32(graph.onward[np.uint32(arc)])
                detour = units[node] + graph.units[np.uint32(arc)] - units[onward]
                if spare[onward] == 0 or detour >= spare[onward]:
                    continue
                link, delay = np.uint32(graph.link[np.uint32(arc)]), slots_lost(roads, detour)
                other = corridor.position[onward]
                source = position * stride + delay * is_backward
                target = other * stride + delay * (1 - is_backward)
                interval = search.first_slot + corridor.offset[onward if is_backward else node]
                cost, change = splat(np.float32(search.driving * detour)), splat(np.float32(0))
                tolled_from, tolled_to = tolls.begin[link] - WIDTH - interval, tolls.end[link] - interval
                for at in range(0, search.slots - delay, WIDTH):
                    offer = load(labels, 0, source + at) + cost
                    if tolled_from < at < tolled_to:
                        offer = offer + load(tolls.minutes, 0, tolls.base[link] + interval + at)
                    old = load(labels, 0, target + at)
                    store(labels, 0, target + at, least_of(offer, old))
                    change = smaller(change, offer - old)
                if smallest(change) < 0:
                    corridor.is_pending[other] = True
                    start = min(start, other if other <= position else size)


@borrowing_kernel
def trace(
    roads: Roads,
    tolls: LinkTolls,
    search: Search,
    units: Ints,
    corridor: Corridor,
    labels: Floats32,
    far: int,
    slot: int,
    links: Ints32,
) -> int:
    """Follow the labels from a far end to the root, and write the `links` in that order. Returns their number.

    It is -1 if cycles make the route too long to hold.
    """
    graph, stride, is_backward = roads.graph, search.slots + WIDTH, search.layer & 1
    node, at, length = far, slot - search.first_slot, 0
    while node != search.root:
        corridor.visited[node] = at
        best, best_at, least = -1, 0, np.inf
        for arc in range(graph.first[search.layer ^ 1, node], graph.first[search.layer ^ 1, node + 1]):
            nearer, link = graph.onward[arc], graph.link[arc]
            if corridor.spare[nearer] == 0:
                continue
            detour = units[nearer] + graph.units[arc] - units[node]
            before = at + slots_lost(roads, detour) * (2 * is_backward - 1)
            if not 0 <= before < stride or corridor.visited[nearer] == before:
                continue
            cost = labels[0, corridor.position[nearer] * stride + before] + search.driving * detour
            cost += _TIE_MINUTES * (detour > 0)
            interval = search.first_slot + (
                at + corridor.offset[node] if is_backward else before + corridor.offset[nearer]
            )
            if tolls.begin[link] <= interval < tolls.end[link]:
                cost += tolls.minutes[0, tolls.base[link] + interval]
            if cost < least:
                best, best_at, least = arc, before, cost
        if best < 0 or length == len(links):
            break
        links[length] = graph.link[best]
        length += 1
        node, at = graph.onward[best], best_at
    corridor.visited[far] = -1
    for link in links[:length]:
        corridor.visited[roads.head[link] if is_backward else roads.tail[link]] = -1
    return length if node == search.root else -1


@borrowing_kernel
def remove_cycles(roads: Roads, links: Ints32, visited: Ints) -> int:
    """Move a route's other links up, and return their number. `visited` is -1 throughout, before and after."""
    length = 0
    for link in links:
        visited[roads.tail[link]] = length
        links[length] = link
        length += 1
        back_to = visited[roads.head[link]]
        while 0 <= back_to < length:
            length -= 1
            visited[roads.tail[links[length]]] = -1
    for link in links[:length]:
        visited[roads.tail[link]] = -1
    return length
