"""Spacing departures out to the second.

The search counts by intervals, so those who want the same time would leave in one crowd. Here each may move by up to
one interval, on exact link times, until the stream at each busy limit is even. Together the moves never make the plan
cheaper: such a gain would come from crowding past a limit, and the bound would not cover it.
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.limits import Uses
from controllers.itineraries.pool import Choices, Pool
from controllers.itineraries.problem import Problem, schedule_delay_cost
from controllers.itineraries.recount import recount
from controllers.itineraries.timing import departures
from ota_gym.arrays import Floats, Floats32, Ints, Ints32
from ota_gym.compiling import kernel
from ota_gym.streets import Itineraries, Routes

_BINS, _REACH, _WINDOW = 9, 9, 3  # in an interval; that a traveller may move; over which a load is counted
_SWEEPS = 3
# Moving those who are shifted anyway costs nothing on average. At their true costs they would crowd past the limits.
_SHIFTED_WEIGHT = 0.02


class _Terms(NamedTuple):
    """By traveller, with times in bins and costs for a bin."""

    vehicles: Floats
    leave: Floats
    allowed: Ints  # how far earlier, and how far later
    moving: Floats  # what a move counts for, earlier and later
    queueing: Floats  # what a wait does
    schedule_delay: Floats
    early: Floats
    late: Floats


class _Busy(NamedTuple):
    """`room[row[limit], bin]` is what is left in the window around that bin. A limit that is not busy has row -1."""

    row: Ints
    room: Floats32
    headway: Floats  # [row] bins


def spaced_out(problem: Problem, pool: Pool, choices: Choices, rng: np.random.Generator) -> Itineraries:
    """The itineraries of a plan that keeps to its terms."""
    limits, timing = problem.supply.limits, problem.timing
    width = timing.step / _BINS
    leave, earlier, later = departures(problem, pool, choices)
    trip = timing.free_flow + pool.detour_seconds[choices.route]
    is_busy = recount(problem, pool, choices).excess > (_WINDOW / _BINS - 1) * limits.capacity
    first_interval = int(leave.min() // timing.step) - 2
    intervals = int((leave + trip).max() // timing.step) + 4 - first_interval + int(limits.uses.lag.max(initial=0))
    capacity = problem.supply.capacities.rows(np.flatnonzero(is_busy), first_interval, intervals)
    busy = _Busy(
        row=np.where(is_busy, np.cumsum(is_busy) - 1, -1),
        room=np.repeat((capacity * _WINDOW / _BINS).astype(np.float32), _BINS, axis=1),
        headway=_BINS / limits.capacity[is_busy],
    )
    driving, early, late = (np.asarray(weight) for weight in problem.weights)
    delay = (leave + trip - problem.travellers.arrival_seconds) / width
    terms = _Terms(
        vehicles=problem.terms.vehicles,
        leave=leave / width - first_interval * _BINS,
        allowed=np.clip(np.column_stack([earlier, later]) / width + 1e-6, 0, _REACH).astype(np.int64),
        moving=np.where(np.abs(delay) < 1, [early, late], _SHIFTED_WEIGHT * driving),
        # A queue of n vehicles costs about n² / 2 headways, on the road and late, and each window sees it anew.
        queueing=(driving + late) / 2 / _WINDOW,
        schedule_delay=delay,
        early=early,
        late=late,
    )
    routes = pool.routes.take(choices.route)
    leave = leave + width * _space(
        limits.uses, busy, routes, timing.link_seconds / width, terms, rng.permutation(len(leave))
    )
    return Itineraries(leave, leave + trip, routes, np.ones(len(leave), dtype=bool))


@kernel
def _space(uses: Uses, busy: _Busy, routes: Routes, link_bins: Floats, terms: _Terms, turns: Ints) -> Ints:
    """Each traveller's move in bins."""
    first, rows, bins, amounts = _busy_cells(uses, busy.row, routes, link_bins, terms.leave)
    room = busy.room
    moves, crowding = np.zeros(len(turns), dtype=np.int64), np.zeros(2 * _REACH + _WINDOW)
    added_cost = 0.0
    for sweep in range(1 + _SWEEPS):
        for traveller in turns:
            cells, vehicles = range(first[traveller], first[traveller + 1]), terms.vehicles[traveller]
            if sweep > 0:
                is_content = moves[traveller] == 0
                for cell in cells:
                    for at in range(_WINDOW):
                        is_content &= room[rows[cell], np.uint64(bins[cell] + at)] >= 0
                if is_content:
                    continue
                for at in range(len(crowding)):
                    crowding[at] = 0.0
                for cell in cells:
                    row, taken = np.uint64(rows[cell]), vehicles * amounts[cell]
                    headway, earliest = busy.headway[row], bins[cell] - _REACH
                    for at in range(_WINDOW):
                        room[row, np.uint64(bins[cell] + moves[traveller] + at)] += taken
                    for at in range(2 * _REACH + _WINDOW):
                        over = -room[row, np.uint64(earliest + at)]
                        crowding[at] += headway * (max(over + taken, 0.0) ** 2 - max(over, 0.0) ** 2)
                delay, early, late = terms.schedule_delay[traveller], terms.early[traveller], terms.late[traveller]
                before = schedule_delay_cost(delay + moves[traveller], early, late)
                least, saved = np.inf, 0.0
                for move in range(-terms.allowed[traveller, 0], terms.allowed[traveller, 1] + 1):
                    total = vehicles * terms.moving[1 if move > 0 else 0, traveller] * abs(move)
                    for at in range(_WINDOW):
                        total += terms.queueing[traveller] * crowding[_REACH + move + at]
                    saving = vehicles * (before - schedule_delay_cost(delay + move, early, late))
                    if total < least and saving <= added_cost:
                        least, saved, moves[traveller] = total, saving, move
                added_cost -= saved
            for cell in cells:
                for at in range(_WINDOW):
                    room[rows[cell], np.uint64(bins[cell] + moves[traveller] + at)] -= vehicles * amounts[cell]
    return moves


@kernel
def _busy_cells(
    uses: Uses, row: Ints, routes: Routes, link_bins: Floats, leave: Floats
) -> tuple[Ints, Ints32, Ints32, Floats32]:
    """Takes of busy limits, from `first[traveller]`: the row, the window's first bin and the amount."""
    busy_uses = np.zeros(len(link_bins), dtype=np.int32)
    for use in range(len(uses.link)):
        busy_uses[uses.link[use]] += row[uses.limit[use]] >= 0
    count = 0
    for link in routes.links:
        count += busy_uses[link]
    first = np.zeros(len(routes.first), dtype=np.int64)
    rows, bins, amounts = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count, np.float32)
    count = 0
    for traveller in range(len(leave)):
        time = leave[traveller]
        for link in routes.links[routes.first[traveller] : routes.first[traveller + 1]]:
            for use in range(uses.first[link], uses.first[link + 1] if busy_uses[link] else 0):
                if row[uses.limit[use]] >= 0:
                    rows[count] = row[uses.limit[use]]
                    bins[count] = int(time) - _WINDOW // 2 + _BINS * uses.lag[use]
                    amounts[count] = uses.amount[use]
                    count += 1
            time += link_bins[link]
        first[traveller + 1] = count
    return first, rows, bins, amounts
