"""What each traveller would choose under tolls: proposals for the plan, and the least costs that make the bound."""

from typing import Any

import numpy as np

from controllers.itineraries.labels import Workspace, find_corridor, label_nodes
from controllers.itineraries.problem import BLOCKED, Choices, Clock, Ints32, Problem, Tolls
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import borrowing_kernel, inlined

_NARROWEST_LOOK = 0.2  # as a share of the slots that might pay
# A new route may share intervals with the old one. That shows only if the old one is priced as for a newcomer too.
_NEWCOMER_SHARE = 0.1


@inlined
def shift_ticks(clock: Clock, shift: Any) -> Any:
    """The cost of arriving this many slots late, or early if it is negative."""
    return np.maximum(shift * clock.late_ticks, -shift * clock.early_ticks)


@inlined
def own_ticks(problem: Problem, choices: Choices, traveller: int) -> float:
    """What an itinerary costs without tolls."""
    shift = choices.slot[traveller] - problem.demand.wanted[traveller]
    return choices.detour_ticks[traveller] + shift_ticks(problem.clock, shift)


@inlined
def chance(seed: int, number: int) -> float:
    """A random number from 0 to 1 that is the same on any thread (the SplitMix64 finaliser)."""
    mixed = np.uint64(seed) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(number) * np.uint64(0xD1B54A32D192ED03)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(mixed >> np.uint64(11)) / 2.0**53


@borrowing_kernel
def search(
    problem: Problem,
    tolls: Tolls,
    choices: Choices,
    asked: Bools,
    origins: Ints,
    seed: int,
    sweeps: int,
    may_circle: bool,
    space: Workspace,
    least_ticks: Floats,
    proposals: Choices,
) -> int:
    """For the `asked` travellers of some origins, find itineraries that are cheaper under the tolls.

    With a `seed` of -1 the search is exact, and only `least_ticks` is filled in. Otherwise each traveller looks at a
    random part of the slots, so that not all rush for one, and gets a proposal. Returns the longest route's links.
    """
    clock, demand, exact, longest = problem.clock, problem.demand, seed < 0, 0
    for origin in origins:
        start, stop = problem.origins.first[origin], problem.origins.first[origin + 1]
        first, last, ceiling = clock.slots, -1, 0.0
        for traveller in range(start, stop):
            proposals.active[traveller] = False
            ticks = (
                _tolled_ticks(problem, tolls, choices, traveller, chance(seed, traveller) < _NEWCOMER_SHARE)
                if asked[traveller]
                else 0.0
            )
            least_ticks[traveller] = ticks
            if ticks > 0:
                low, high = _slots_within(clock, demand.wanted[traveller], ticks)
                longest_detour = int(ticks / (clock.driving_ticks * clock.step_seconds) + 1e-3)
                leave = max(low - longest_detour, min(low, demand.wanted[traveller] - longest_detour))
                first, last, ceiling = min(first, max(leave, 0)), max(last, high), max(ceiling, ticks)
        if last < first:
            continue
        window = last + 1 - first
        reached = find_corridor(problem, origin, least_ticks, not exact, space)
        label_nodes(problem, tolls, origin, reached, first, window, int(ceiling) + 1, sweeps, space)
        for traveller in range(start, stop):
            ticks, wanted = least_ticks[traveller], demand.wanted[traveller]
            if ticks <= 0:
                continue
            row = demand.end[traveller] * window - first
            low, high = _slots_within(clock, wanted, ticks)
            if not exact and choices.active[traveller] and low < high:
                size = 1 + int((high - low) * max(chance(seed + 1, traveller), _NARROWEST_LOOK))
                middle = low + int(chance(seed + 2, traveller) * (high + 1 - low))
                low, high = max(middle - size // 2, low), min(middle + size // 2, high)
            least = _least_in(space.labels, row, low, high, wanted, clock)
            if exact:
                least_ticks[traveller] = min(ticks, least)
            elif least < ticks - 1:
                while low < high:
                    middle = (low + high) // 2
                    is_early = _least_in(space.labels, row, low, middle, wanted, clock) == least
                    low, high = (low, middle) if is_early else (middle + 1, high)
                longest = max(
                    longest, _trace(problem, tolls, space, origin, first, window, traveller, low, may_circle, proposals)
                )
    return longest


@inlined
def _tolled_ticks(problem: Problem, tolls: Tolls, choices: Choices, traveller: int, as_newcomer: bool) -> float:
    if not choices.active[traveller]:
        return float(BLOCKED)
    total = 0
    for at in range(choices.length[traveller]):
        link = choices.route[traveller, at, 0]
        if tolls.highest[link] > 0:
            toll = tolls.ticks[link, choices.slot[traveller] + choices.route[traveller, at, 1]]
            total += toll if as_newcomer else max(toll - tolls.crowding[link], 0)
    return min(own_ticks(problem, choices, traveller) + total, BLOCKED)


@inlined
def _slots_within(clock: Clock, wanted: int, ticks: float) -> tuple[int, int]:
    """The first and last slot that are allowed, and whose shift alone costs no more than `ticks`."""
    early = min(int(ticks / clock.early_ticks + 1e-6), clock.most_shift)
    late = min(int(ticks / clock.late_ticks + 1e-6), clock.most_shift)
    return max(wanted - early, 0), min(wanted + late, clock.slots - 1)


@inlined
def _least_in(labels: Ints32, row: int, low: int, high: int, wanted: int, clock: Clock) -> int:
    """The least label with the cost of its shift, which is rounded down."""
    least, early, late = np.int32(2 * BLOCKED), np.int32(clock.early_ticks), np.int32(clock.late_ticks)
    for i in range(high + 1 - low):
        shift = np.int32(low - wanted + i)
        cost = max(np.int32(shift * late), np.int32(-shift * early))
        least = min(least, np.int32(labels[np.uint64(row + low + i)] + cost))
    return int(least)


@inlined
def _trace(
    problem: Problem,
    tolls: Tolls,
    space: Workspace,
    origin: int,
    first: int,
    window: int,
    traveller: int,
    slot: int,
    may_circle: bool,
    proposals: Choices,
) -> int:
    """Follow the labels back from the destination, cutting out loops unless it `may_circle`.

    Returns how many links that needs room for.
    """
    graph, links, root = problem.graph, proposals.route[traveller, :, 0], problem.origins.nearest_first[origin, 0]
    node, at, length, end = problem.demand.end[traveller], slot - first, 0, problem.demand.end[traveller]
    space.visited[end], circles = 0, False
    while node != root and length < len(links):
        best, least = -1, 4 * BLOCKED
        for position in range(graph.in_first[node], graph.in_first[node + 1]):
            link = graph.in_link[position]
            tail, before = graph.tail[link], at - space.delay[link]
            if space.ticks[link] < BLOCKED and before >= 0 and space.spare[tail] >= 0:
                cost = space.ticks[link] + space.labels[tail * window + before]
                if tolls.highest[link] > 0:
                    cost += tolls.ticks[link, first + before + space.offset[tail]]
                if cost < least:
                    best, least = link, cost
        node, at = graph.tail[best], at - space.delay[best]
        if space.visited[node] < 0 or may_circle:
            circles |= space.visited[node] >= 0
            links[length] = best
            length += 1
            space.visited[node] = length
        while length > space.visited[node]:
            length -= 1
            space.visited[graph.tail[links[length]]] = -1
    space.visited[end] = -1
    delay, detour_ticks = 0, 0.0
    for position in range(length):
        link = links[position]
        space.visited[graph.tail[link]] = -1
        delay, detour_ticks = delay + space.delay[link], detour_ticks + space.detour_ticks[link]
        proposals.route[traveller, position, 1] = space.offset[graph.tail[link]] - delay
    proposals.slot[traveller], proposals.length[traveller] = slot, length
    proposals.delay[traveller], proposals.detour_ticks[traveller] = delay, detour_ticks
    proposals.circles[traveller], proposals.active[traveller] = circles, node == root
    return length if node == root else length + 1
