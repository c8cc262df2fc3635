"""The main routes of each slot's travellers, found by following their departures through the splits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.scenario import Network
from ota_lab.evaluation.applied import Applied
from ota_lab.evaluation.splits import as_kept, in_any_order, listed_cells

ROUTES_LISTED = 3
_LEAST_SHARE = 0.02
# Regions drain geometrically, so a slot is followed only until this share of it is left.
_TRACE_SHARE = 1e-12
_NONE = -1

Moves = NDArray[np.int32]


class Ways(NamedTuple):
    """For each slot, its routes from the largest down. Those that it lacks have a share of 0."""

    shares: Floats  # [slot, route]
    lengths: Ints  # [slot, route] how many boundaries it crosses
    moves: Moves  # [slot, route, move] those boundaries, and then anything


class WayFinder:
    def __init__(self, network: Network, applied: Applied) -> None:
        self._network, (moves, pairs) = network, network.fastest_shares.shape
        # Only the moves that some step lists get a column, and a pair's columns lie side by side.
        cells = listed_cells(as_kept(applied.splits), moves * pairs)
        self._column = np.full((moves, pairs), _NONE, dtype=np.int32)
        self._column.put(cells[np.argsort(cells % pairs, kind="stable")], np.arange(len(cells)))
        self._shares = np.zeros((len(applied.splits), len(cells)), dtype=np.float32)
        for row, (indices, shares) in zip(self._shares, in_any_order(applied.splits), strict=True):
            row[self._column.take(indices)] = shares
        outcome = applied.outcome
        # [boundary, then each region's exit; step] the share of those who head there that gets out.
        self._rates = np.ascontiguousarray(np.hstack([outcome.moving, outcome.leaving]).T)
        self._by_source = np.argsort(network.source, kind="stable")
        self._first_out = np.searchsorted(network.source[self._by_source], np.arange(len(network.jam) + 1))
        self._passed = np.cumsum(np.pad(np.maximum(self._rates, 1e-9), ((0, 0), (1, 0))), axis=1)
        self._best_rates = np.maximum(self._rates.max(axis=1), 1e-9)

    def find(self, pairs: Ints, left: Floats, low: Floats, high: Floats) -> Ways:
        """For slots that are sorted by pair, and hold the travellers from `low` to `high` of `left[step, pair]`."""
        network, (moves, steps), regions = self._network, self._rates.shape, len(self._network.jam)
        longest = 2 * regions  # A route with more regions than this circles, and is no advice.
        shape = (len(pairs), ROUTES_LISTED)
        ways = Ways(np.zeros(shape), np.zeros(shape, dtype=np.int64), np.empty((*shape, longest), dtype=np.int32))
        going, leaving, present = np.empty((moves, steps)), np.empty((regions, steps)), np.empty((longest, steps))
        graph = (self._first_out, self._by_source, network.target)
        splits = (self._column, self._shares, network.fastest_shares, self._rates)
        work = (going, leaving, present, np.full(regions, _NONE), np.empty((5, longest), dtype=np.int64))
        slots = (pairs, network.origin[pairs], network.destination[pairs], low, high)
        _find(graph, splits, work, slots, left, ways.shares, ways.lengths, ways.moves)
        return ways

    def trip_steps(self, pairs: Ints, ways: Ways, arrive: Floats) -> Floats:
        """[slot, rank] the mean over a slot's routes of the time that they take to arrive then, or NaN with none."""
        exits = len(self._network.source) + self._network.destination[pairs]
        entered = np.repeat(np.nan_to_num(arrive)[:, None], ROUTES_LISTED, axis=1)
        _go_back(self._passed, self._best_rates, exits, ways.lengths, ways.moves, entered)
        weighted, total = (ways.shares[..., None] * (arrive[:, None] - entered)).sum(axis=1), ways.shares.sum(axis=1)
        return weighted / np.where(total > 0, total, np.nan)[:, None]


@borrowing_kernel
def _find(
    graph: tuple[Ints, Ints, Ints],
    splits: tuple[Moves, Floats32, Floats, Floats],
    work: tuple[Floats, Floats, Floats, Ints, Ints],
    slots: tuple[Ints, Ints, Ints, Floats, Floats],
    left: Floats,
    shares: Floats,
    lengths: Ints,
    moves: Moves,
) -> None:
    """A depth-first search for each slot. `present[depth, step]` is the share of it that is in the route's region."""
    first_out, by_source, target = graph
    going, leaving, present, prepared_for, stack = work
    pairs, origins, destinations, low, high = slots
    # For each depth: the region, the move into it, how many ways out are untried, and the steps with somebody in it.
    place, came_by, untried, first, after = stack[0], stack[1], stack[2], stack[3], stack[4]
    steps, boundaries = going.shape[1], len(target)
    for slot in range(len(pairs)):
        pair, first[0], after[0] = pairs[slot], steps, 0
        for step in range(steps - 1):
            present[0, step + 1] = _between(left[step + 1, pair], low[slot], high[slot]) - _between(
                left[step, pair], low[slot], high[slot]
            )
            if present[0, step + 1] > 0:
                first[0], after[0] = min(first[0], step + 1), step + 2
        total = _between(left[steps, pair], low[slot], high[slot]) - low[slot]
        for step in range(first[0], after[0]):
            present[0, step] /= total
        depth, place[0], untried[0] = 0, origins[slot], _NONE

        while depth >= 0:
            region, here = place[depth], present[depth]
            if untried[depth] == _NONE:
                if prepared_for[region] != pair:
                    _prepare(first_out, by_source, splits, pair, region, destinations[slot], going, leaving[region])
                    prepared_for[region] = pair
                after[depth] = _linger(here, leaving[region], first[depth], after[depth])
                untried[depth] = first_out[region + 1] - first_out[region] if depth + 1 < len(place) else 0
                if region == destinations[slot]:
                    share = _flow(going[boundaries + region], here, first[depth], after[depth])
                    _rank(share, came_by, depth, shares[slot], lengths[slot], moves[slot])
            if untried[depth] == 0:
                depth -= 1
                continue
            untried[depth] -= 1
            move = by_source[first_out[region] + untried[depth]]
            # A route's share only falls along the way, so one that is already too small to be listed is dropped.
            if going[move, 0] != _NONE and _flow(going[move], here, first[depth], after[depth]) >= max(
                shares[slot, ROUTES_LISTED - 1], _LEAST_SHARE
            ):
                depth += 1
                place[depth], came_by[depth], untried[depth] = target[move], move, _NONE
                first[depth], after[depth] = first[depth - 1] + 1, min(after[depth - 1] + 1, steps)
                for step in range(np.uint64(first[depth]), np.uint64(after[depth])):
                    present[depth, step] = going[move, step - np.uint64(1)] * here[step - np.uint64(1)]


@inlined
def _between(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def _prepare(
    first_out: Ints,
    by_source: Ints,
    splits: tuple[Moves, Floats32, Floats, Floats],
    pair: int,
    region: int,
    destination: int,
    going: Floats,
    leaving: Floats,
) -> None:
    """The share of the pair's vehicles in the region that takes each move in each step, and the sum of those.

    A boundary that the pair never takes gets only `going[boundary, 0] = _NONE`.
    """
    column, shares, fastest, rates = splits
    boundaries, steps, crossings_end = len(by_source), len(leaving), first_out[region + 1]
    for step in range(steps):
        leaving[step] = 0.0
    # First what is listed. A step that lists nothing then takes the fastest route.
    for is_last in range(2):
        for way in range(first_out[region], crossings_end + (region == destination)):
            move = by_source[way] if way < crossings_end else boundaries
            row, listed, usual = move if way < crossings_end else move + region, column[move, pair], fastest[move, pair]
            if listed == _NONE and usual == 0:
                going[row, 0] = _NONE
            elif not is_last:
                for step in range(steps):
                    going[row, step] = 0.0 if listed == _NONE else shares[step, listed]
                    leaving[step] += going[row, step]
            else:
                for step in range(steps):
                    going[row, step] = rates[row, step] * (going[row, step] if leaving[step] > 0 else usual)
    for step in range(steps):
        leaving[step] = going[boundaries + region, step] if region == destination else 0.0
    for way in range(first_out[region], crossings_end):
        if going[by_source[way], 0] != _NONE:
            for step in range(steps):
                leaving[step] += going[by_source[way], step]


@inlined
def _linger(present: Floats, leaving: Floats, first: int, after: int) -> int:
    """Turn who enters as each step begins into who is there. Returns the step after the last with somebody."""
    staying = 0.0
    for step in range(np.uint64(first), np.uint64(after)):
        present[step] += staying
        staying = present[step] * (1 - leaving[step])
    while after < len(present) and staying > _TRACE_SHARE:
        present[after] = staying
        staying *= 1 - leaving[after]
        after += 1
    return after


@inlined
def _flow(going: Floats, present: Floats, first: int, after: int) -> float:
    total = 0.0
    for step in range(np.uint64(first), np.uint64(after)):
        total += going[step] * present[step]
    return total


@inlined
def _rank(share: float, came_by: Ints, length: int, shares: Floats, lengths: Ints, moves: Moves) -> None:
    """List a route if it is among the largest. Of two that are equal, the one found first comes first."""
    rank = ROUTES_LISTED
    while rank > 0 and share >= _LEAST_SHARE and share > shares[rank - 1]:
        rank -= 1
        if rank + 1 < ROUTES_LISTED:
            shares[rank + 1], lengths[rank + 1] = shares[rank], lengths[rank]
            for at in range(lengths[rank]):
                moves[rank + 1, at] = moves[rank, at]
    if rank < ROUTES_LISTED:
        shares[rank], lengths[rank] = share, length
        for at in range(length):
            moves[rank, at] = came_by[at + 1]


@borrowing_kernel
def _go_back(passed: Floats, best_rates: Floats, exits: Ints, lengths: Ints, moves: Moves, times: Floats) -> None:
    """Turn `times[slot, route, rank]` from arrivals into the departures that lead to them.

    A visit lasts until the shares that leave in each step add up to 1. The day begins in free flow.
    """
    last_step = passed.shape[1] - 2
    for slot in range(len(times)):
        for route in range(ROUTES_LISTED):
            for at in range(lengths[slot, route], -1, -1):
                move = exits[slot] if at == lengths[slot, route] else moves[slot, route, at]
                for rank in range(times.shape[2]):
                    time = times[slot, route, rank]
                    ended = max(time, 0.0)
                    step = min(int(ended), last_step)
                    began = passed[move, step] + (ended - step) * (passed[move, step + 1] - passed[move, step]) - 1
                    if began < 0:
                        time = min(time, 0.0) + began / best_rates[move]
                    else:
                        while passed[move, step] > began:
                            step -= 1
                        time = step + (began - passed[move, step]) / (passed[move, step + 1] - passed[move, step])
                    times[slot, route, rank] = time
