"""Shortest paths in space and time: one origin's cheapest way to every node in every slot, under tolls.

Each link is relaxed for a whole window of slots at once, in a loop that the compiler turns into vector instructions.
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.problem import BLOCKED, Clock, Graph, Ints32, Problem, Tolls
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import inlined

# The corridors of more travellers than this, or of one with no itinerary yet, cover most of a city.
_FEW_TRAVELLERS = 32


class Workspace(NamedTuple):
    """One thread's arrays. The label of a node in the window's slot `i` is `labels[node * window + i]`."""

    labels: Ints32
    offset: Ints  # [node] the step at which slot 0 passes it
    highest: Ints  # [node] none of its labels is above this
    pending: Bools  # [node] whether its labels fell, or its `spare` rose, since its links were last followed
    improved: Bools  # [node] whether they are below those of the quickest way
    visited: Ints  # [node] its position on the route that is being traced, or -1
    spare: Ints  # [node] the most ticks that a route may have cost on coming here and still pay, or -1
    corridor: Ints  # the nodes with any `spare`, nearest first
    delay: Ints  # [link] slots
    detour_ticks: Floats  # [link]
    ticks: Ints  # [link] the detour as the search charges it, or BLOCKED

    @classmethod
    def of(cls, problem: Problem) -> "Workspace":
        nodes, links = problem.origins.seconds.shape[1], len(problem.graph.tail)
        return cls(
            labels=np.empty(nodes * problem.clock.slots, dtype=np.int32),
            offset=np.zeros(nodes, dtype=np.int64),
            highest=np.zeros(nodes, dtype=np.int64),
            pending=np.zeros(nodes, dtype=bool),
            improved=np.zeros(nodes, dtype=bool),
            visited=np.full(nodes, -1),
            spare=np.zeros(nodes, dtype=np.int64),
            corridor=np.zeros(nodes, dtype=np.int64),
            delay=np.zeros(links, dtype=np.int64),
            detour_ticks=np.zeros(links),
            ticks=np.zeros(links, dtype=np.int64),
        )


@inlined
def steps_to(seconds: float, step_seconds: float) -> int:
    """How many steps after its slot a traveller passes a node that is this far from the origin."""
    return int(seconds / step_seconds + 0.5)


@inlined
def slots_lost(detour_seconds: float, step_seconds: float) -> int:
    """Rounded down, or else circling would be a cheaper way to pass time than being early."""
    return int((detour_seconds + 1e-3) / step_seconds)


@inlined
def find_corridor(problem: Problem, origin: int, budget_ticks: Floats, break_ties: bool, space: Workspace) -> int:
    """List the nodes that an origin's travellers can pass within their budgets, and measure the links into them.

    Tolls only add to a detour, so no cheaper itinerary leaves the corridor. Returns the number of its nodes.
    """
    graph, clock, origins, spare = problem.graph, problem.clock, problem.origins, space.spare
    seconds, order, start, stop = (
        origins.seconds[origin],
        origins.nearest_first[origin],
        origins.first[origin],
        origins.first[origin + 1],
    )
    tree = seconds, origins.last_link[origin], graph.allowed[origins.vehicle_class[origin]]
    is_whole = stop - start > _FEW_TRAVELLERS or budget_ticks[start] >= BLOCKED
    for node in range(len(seconds)):
        spare[node], space.pending[node] = BLOCKED if is_whole and seconds[node] < np.inf else -1, False
    if is_whole:
        for link in range(len(graph.tail)):
            _measure_detour(graph, clock, tree, link, break_ties, space)
    else:
        for traveller in range(start, stop):
            if budget_ticks[traveller] > 0:
                _offer(space, problem.demand.end[traveller], int(budget_ticks[traveller]) + 1)
    settled = is_whole
    while not settled:
        settled = True
        # Farthest first, so that one sweep follows all the links that lead away from the origin.
        for rank in range(len(order) - 1, -1, -1):
            head = order[rank]
            if not space.pending[head]:
                continue
            space.pending[head] = False
            for at in range(graph.in_first[head], graph.in_first[head + 1]):
                link = graph.in_link[at]
                _measure_detour(graph, clock, tree, link, break_ties, space)
                tail = graph.tail[link]
                if space.ticks[link] < BLOCKED and _offer(space, tail, spare[head] - space.ticks[link]):
                    settled &= seconds[tail] < seconds[head]
    size = 0
    for node in order:
        if spare[node] >= 0:
            space.corridor[size], space.offset[node] = node, steps_to(seconds[node], clock.step_seconds)
            size += 1
    return size


@inlined
def _offer(space: Workspace, node: int, ticks: int) -> bool:
    """Raise a node's spare ticks to these, and say whether that changed them."""
    if ticks <= space.spare[node]:
        return False
    space.spare[node], space.pending[node] = ticks, True
    return True


@inlined
def _measure_detour(
    graph: Graph, clock: Clock, tree: tuple[Floats, Ints32, Bools], link: int, break_ties: bool, space: Workspace
) -> None:
    """What a link adds to the quickest way from an origin. `break_ties` favours waiting at home over circling."""
    (seconds, last_link, allowed), tail, head = tree, graph.tail[link], graph.head[link]
    if last_link[head] == link:
        space.delay[link], space.detour_ticks[link], space.ticks[link] = 0, 0.0, 0
    elif allowed[link] and seconds[tail] < np.inf:
        detour = max(seconds[tail] + graph.seconds[link] - seconds[head], 0.0)
        ticks = detour * clock.driving_ticks
        space.delay[link], space.detour_ticks[link] = slots_lost(detour, clock.step_seconds), ticks
        space.ticks[link] = int(min(ticks * 1.001 + 2 if break_ties else ticks, BLOCKED))
    else:
        space.ticks[link] = BLOCKED


@inlined
def label_nodes(
    problem: Problem,
    tolls: Tolls,
    origin: int,
    reached: int,
    first: int,
    window: int,
    ceiling: int,
    sweeps: int,
    space: Workspace,
) -> None:
    """Fill in the labels of a corridor of `reached` nodes, for `window` slots from `first`.

    Those under `ceiling` and within their node's spare ticks are exact, given enough `sweeps`.
    """
    graph, labels, order, last_link = problem.graph, space.labels, space.corridor, problem.origins.last_link[origin]
    for i in range(window):
        labels[order[0] * window + i] = 0
    space.highest[order[0]], space.pending[order[0]], space.improved[order[0]] = 0, True, False
    for rank in range(1, reached):
        node = order[rank]
        link = last_link[node]
        tail = graph.tail[link]
        step = first + space.offset[tail]
        is_tolled = tolls.span[link, 0] < step + window and step < tolls.span[link, 1]
        _extend(labels, tail * window, node * window, window, tolls.ticks[link], step if is_tolled else -1)
        space.highest[node] = space.highest[tail] + (tolls.highest[link] if is_tolled else 0)
        space.pending[node], space.improved[node] = True, False
    for _ in range(sweeps):
        settled = True
        for rank in range(reached):
            tail = order[rank]
            if not space.pending[tail]:
                continue
            space.pending[tail] = False
            step = first + space.offset[tail]
            for at in range(graph.out_first[tail], graph.out_first[tail + 1]):
                link = graph.out_link[at]
                head, delay, ticks = graph.head[link], space.delay[link], space.ticks[link]
                if ticks >= min(space.highest[head], ceiling) or ticks > space.spare[head] or delay >= window:
                    continue
                if last_link[head] == link and not space.improved[tail]:
                    continue
                is_tolled = tolls.span[link, 0] < step + window and step < tolls.span[link, 1]
                tolled_at = step if is_tolled else -1
                if _relax(
                    labels, tail * window, head * window + delay, window - delay, ticks, tolls.ticks[link], tolled_at
                ):
                    space.pending[head] = space.improved[head] = True
                    settled = False
        if settled:
            break


# Unsigned indices spare the check for negative ones, which would keep these loops from vectorising.
@inlined
def _extend(labels: Ints32, source: int, target: int, count: int, toll: Ints32, tolled_at: int) -> None:
    if tolled_at < 0:
        for i in range(count):
            labels[np.uint64(target + i)] = labels[np.uint64(source + i)]
    else:
        for i in range(count):
            cost = np.int32(labels[np.uint64(source + i)] + toll[np.uint64(tolled_at + i)])
            labels[np.uint64(target + i)] = min(cost, np.int32(BLOCKED))


@inlined
def _relax(labels: Ints32, source: int, target: int, count: int, ticks: int, toll: Ints32, tolled_at: int) -> bool:
    """Whether any label fell."""
    changes, detour = np.int32(0), np.int32(ticks)
    if tolled_at < 0:
        for i in range(count):
            old = labels[np.uint64(target + i)]
            new = min(old, np.int32(labels[np.uint64(source + i)] + detour))
            labels[np.uint64(target + i)] = new
            changes = np.int32(changes | np.int32(old ^ new))
    else:
        for i in range(count):
            old = labels[np.uint64(target + i)]
            new = min(old, np.int32(labels[np.uint64(source + i)] + detour + toll[np.uint64(tolled_at + i)]))
            labels[np.uint64(target + i)] = new
            changes = np.int32(changes | np.int32(old ^ new))
    return bool(changes != 0)
