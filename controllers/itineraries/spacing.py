"""Spacing departures out to the second.

The search counts by intervals, so those who want the same time would leave in one crowd. Here each may move by up to
one interval, on exact link times, until the stream at each busy limit is even. Together the moves never make the plan
cheaper: such a gain would come from crowding past a limit, and the bound would not cover it.
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.formulation import Formulation
from controllers.itineraries.problem import Ints32, Uses
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.streets import Itineraries

_BINS, _REACH, _WINDOW = 9, 9, 3  # in an interval; that a traveller may move; over which a load is counted
_SWEEPS = 3
# Moving those who are shifted anyway costs nothing on average. At their true costs they would crowd past the limits.
_SHIFTED_WEIGHT = 0.02


class _Terms(NamedTuple):
    """By traveller, with times in bins."""

    vehicles: Floats
    allowed: Ints  # how far earlier, and how far later
    moving: Floats  # what a bin's move counts for
    shift: Floats
    early_weight: float
    late_weight: float


def spaced_out(form: Formulation, planned: Itineraries, booked: Floats) -> Itineraries:
    """`booked[limit, interval]` is the load of the itineraries."""
    limits, travellers, settings = form.limits, form.travellers, form.settings
    width = limits.interval_seconds / _BINS
    is_busy = np.any(booked > form.room * _WINDOW / _BINS, axis=1)
    row = np.where(is_busy, np.cumsum(is_busy) - 1, -1)
    room = np.repeat(form.room[is_busy] * _WINDOW / _BINS, _BINS, axis=1)
    routes = planned.routes
    entries = routes.entry_seconds(planned.leave_seconds, form.streets.seconds)
    first_bin = np.floor((entries - form.start_seconds) / width).astype(np.int64) - _WINDOW // 2

    shift = planned.arrive_seconds - travellers.arrival_seconds
    most = settings.max_shift_seconds
    allowed = np.clip(np.column_stack([most + shift, most - shift]) / width + 1e-6, 0, _REACH).astype(np.int64)
    weights = settings.weights
    moving = np.where(np.abs(shift) < width, (weights.early + weights.late) / 2, _SHIFTED_WEIGHT * weights.driving)
    # A queue of n vehicles costs about n² / 2 headways, on the road and late, and each window sees it anew.
    queueing = (weights.driving + weights.late) * limits.interval_seconds / limits.capacity[is_busy] / 2 / _WINDOW
    turns = np.random.default_rng(settings.seed).permutation(len(shift))
    terms = _Terms(
        travellers.vehicles, allowed, moving * width, shift / width, float(weights.early), float(weights.late)
    )
    moves = _space(limits.uses, row, room, queueing, *routes, first_bin, terms, turns)
    return planned._replace(
        leave_seconds=planned.leave_seconds + moves * width, arrive_seconds=planned.arrive_seconds + moves * width
    )


@kernel
def _penalty(terms: _Terms, traveller: int, move: int) -> float:
    shift = terms.shift[traveller] + move
    return terms.vehicles[traveller] * max(terms.late_weight * shift, -terms.early_weight * shift)


@kernel
def _space(
    uses: Uses,
    row: Ints,
    room: Floats,
    queueing: Floats,
    first: Ints,
    links: Ints32,
    first_bin: Ints,
    terms: _Terms,
    turns: Ints,
) -> Ints:
    """Each traveller's move in bins. `room[row[limit], bin]` is what is left in the window around that bin."""
    vehicles, allowed, moving = terms.vehicles, terms.allowed, terms.moving
    added_penalty = 0.0
    moves, cost = np.zeros(len(vehicles), dtype=np.int64), np.zeros(2 * _REACH + _WINDOW)
    busy, bins, taken = (
        np.empty(len(uses.limit), np.int64),
        np.empty(len(uses.limit), np.int64),
        np.empty(len(uses.limit)),
    )
    for sweep in range(1 + _SWEEPS):
        for traveller in turns:
            count = 0
            for at in range(first[traveller], first[traveller + 1]):
                for use in range(uses.first[links[at]], uses.first[links[at] + 1]):
                    busy[count], bins[count] = row[uses.limit[use]], first_bin[at] + _BINS * uses.lag[use]
                    if busy[count] >= 0 and _REACH <= bins[count] <= room.shape[1] - len(cost):
                        taken[count] = vehicles[traveller] * uses.amount[use]
                        count += 1
            is_content = moves[traveller] == 0
            for use in range(count):
                for i in range(_WINDOW):
                    is_content &= room[busy[use], bins[use] + i] >= 0
            if sweep > 0 and is_content:
                continue
            if sweep > 0:
                for i in range(len(cost)):
                    cost[i] = 0.0
                for use in range(count):
                    for i in range(_WINDOW):
                        room[busy[use], bins[use] + moves[traveller] + i] += taken[use]
                    for i in range(len(cost)):
                        over = -room[busy[use], bins[use] - _REACH + i]
                        cost[i] += queueing[busy[use]] * (max(over + taken[use], 0.0) ** 2 - max(over, 0.0) ** 2)
                least = np.inf
                before = _penalty(terms, traveller, moves[traveller])
                for move in range(-allowed[traveller, 0], allowed[traveller, 1] + 1):
                    total = vehicles[traveller] * moving[traveller] * abs(move)
                    for i in range(_WINDOW):
                        total += cost[_REACH + move + i]
                    if total < least and before - _penalty(terms, traveller, move) <= added_penalty:
                        least, moves[traveller] = total, move
                added_penalty -= before - _penalty(terms, traveller, moves[traveller])
            for use in range(count):
                for i in range(_WINDOW):
                    room[busy[use], bins[use] + moves[traveller] + i] -= taken[use]
    return moves
