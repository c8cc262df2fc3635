"""Routes that beat all that a pair knows, for a departure at a given time. This is A* on times that change."""

from typing import NamedTuple

import numpy as np

from controllers.commuters.options import Choices
from controllers.commuters.people import Pairs
from controllers.commuters.tables import Conditions, through, trip
from ota_gym.arrays import Floats, Ints, Ints32
from ota_gym.compiling import borrowing_kernel, kernel
from ota_gym.cores import in_batches
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Routes
from ota_gym.streets.trees import SearchGraph, Tree, least_units, new_tree, pop, push, with_room

_LEAST_GAIN_SECONDS = 1.0
_FEW_PAIRS = 3  # More share one search without landmarks.
_MOST_SECONDS = 8.0 * SECONDS_PER_DAY  # The graph's units hold no more.


class Searches(NamedTuple):
    """Each is from an origin at a time, for those of its pairs that have a use for a departure then."""

    origin: Ints
    leave: Floats
    toll_seconds: Floats  # the driving that a minute of toll is worth
    first_leave: Floats  # [pair]
    last_leave: Floats  # [pair]


class _Labels(NamedTuple):
    tree: Tree
    cost: Floats  # [node] seconds, with the tolls
    seconds: Floats  # [node] when it is reached
    wanted: Ints  # pairs
    bound: Floats  # for each of those, what it has


def better_routes(
    graph: SearchGraph, conditions: Conditions, pairs: Pairs, choices: Choices, searches: Searches, threads: int
) -> tuple[Ints, Routes]:
    """Each one's pair, and the routes. Some may be there twice."""

    def work(low: int, high: int) -> tuple[Ints32, Ints32, Ints32]:
        nodes, most = len(graph.landmarks), np.diff(pairs.first_pair).max()
        labels = _Labels(new_tree(graph), np.full(nodes, np.inf), np.zeros(nodes), np.zeros(most, int), np.zeros(most))
        return _search(graph, conditions, pairs, choices, searches, labels, low, high)

    found = in_batches(work, len(searches.origin), len(graph.link_units), threads)
    pair, lengths, links = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return pair.astype(np.int64), Routes(np.append(0, np.cumsum(lengths)), links)


@kernel
def _search(
    graph: SearchGraph,
    conditions: Conditions,
    pairs: Pairs,
    choices: Choices,
    searches: Searches,
    labels: _Labels,
    low: int,
    high: int,
) -> tuple[Ints32, Ints32, Ints32]:
    owners = lengths = links = np.empty(0, dtype=np.int32)
    found = used = 0
    for search in range(low, high):
        leave = searches.leave[search]
        wanted = _wanted(conditions, pairs, choices, searches, search, labels)
        for at in range(wanted):
            if wanted <= _FEW_PAIRS or at == 0:
                after = at + 1 if wanted <= _FEW_PAIRS else wanted
                _grow(graph, conditions, pairs, leave, searches.toll_seconds[search], labels, at, after)
            pair = labels.wanted[at]
            if labels.cost[pairs.end[pair]] >= labels.bound[at]:
                continue
            length = 0
            node = pairs.end[pair]
            while node != pairs.start[pair]:
                length += 1
                node = labels.tree.parent[node]
            owners = with_room(owners, found + 1)
            lengths = with_room(lengths, found + 1)
            links = with_room(links, used + length)
            node = pairs.end[pair]
            for step in range(length):
                links[used + length - 1 - step] = graph.link[labels.tree.arc[node]]
                node = labels.tree.parent[node]
            owners[found] = pair
            lengths[found] = length
            found += 1
            used += length
    return owners[:found], lengths[:found], links[:used]


@borrowing_kernel
def _wanted(
    conditions: Conditions, pairs: Pairs, choices: Choices, searches: Searches, search: int, labels: _Labels
) -> int:
    """List the pairs whose known routes are all slower than in free flow. Returns how many there are."""
    origin, leave = searches.origin[search], searches.leave[search]
    wanted = 0
    for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
        if not searches.first_leave[pair] <= leave <= searches.last_leave[pair]:
            continue
        least = _MOST_SECONDS
        for route in range(choices.first_route[pair], choices.first_route[pair + 1]):
            arrive, toll = trip(conditions, pairs.home[pair], choices.routes, route, leave)
            least = min(least, arrive - leave + searches.toll_seconds[search] * toll)
        if least - _LEAST_GAIN_SECONDS > pairs.free_seconds[pair]:
            labels.wanted[wanted] = pair
            labels.bound[wanted] = least - _LEAST_GAIN_SECONDS
            wanted += 1
    return wanted


@borrowing_kernel
def _grow(
    graph: SearchGraph,
    conditions: Conditions,
    pairs: Pairs,
    leave: float,
    toll_seconds: float,
    labels: _Labels,
    first: int,
    after: int,
) -> None:
    """For these of the wanted pairs, as far as any could gain. With tolls, a node keeps only its cheapest way."""
    tree, pair = labels.tree, labels.wanted[first]
    for at in range(1, tree.seen[0] + 1):
        labels.cost[tree.seen[at]] = np.inf
        tree.rank[tree.seen[at]] = -1
    bound = 0.0
    for at in range(first, after):
        bound = max(bound, labels.bound[at])
    target = pairs.end[pair] if after == first + 1 else -1
    root, layer = pairs.start[pair], 2 * pairs.vehicle_class[pair]
    labels.seconds[root] = through(conditions, pairs.home[pair], leave)[0]
    labels.cost[root] = labels.seconds[root] - leave
    tree.seen[1] = tree.heap[0] = root
    seen = queued = 1
    while queued:
        node = pop(tree.heap, queued) & ((1 << graph.node_bits) - 1)
        queued -= 1
        if node == target:
            break
        if tree.rank[node] >= 0:
            continue
        tree.rank[node] = 0
        for arc in range(graph.first[layer, node], graph.first[layer, node + 1]):
            onward = graph.onward[arc]
            seconds, toll = through(conditions, graph.link[arc], labels.seconds[node])
            cost = labels.cost[node] + seconds - labels.seconds[node] + toll_seconds * toll
            if tree.rank[onward] >= 0 or cost >= labels.cost[onward]:
                continue
            least = cost + (graph.unit * least_units(graph, 1, onward, target) if target >= 0 else 0.0)
            if least >= bound:
                continue
            if labels.cost[onward] == np.inf:
                seen += 1
                tree.seen[seen] = onward
            labels.cost[onward] = cost
            labels.seconds[onward] = seconds
            tree.parent[onward] = node
            tree.arc[onward] = arc
            push(tree.heap, queued, (int(least / graph.unit) << graph.node_bits) + onward)
            queued += 1
    tree.seen[0] = seen
