"""Changing the plan one traveller at a time, always against the loads as they are at that moment."""

import numpy as np

from controllers.itineraries.market import Market, book, foresee, has_room
from controllers.itineraries.problem import Choices, Problem
from controllers.itineraries.search import own_ticks, shift_ticks
from ota_gym.arrays import Ints
from ota_gym.compiling import borrowing_kernel, inlined


@borrowing_kernel
def accept(
    problem: Problem, market: Market, tolled: Ints, choices: Choices, proposals: Choices, turns: Ints, strict: bool
) -> None:
    """Take each proposal that lowers the augmented Lagrangian and, if `strict`, overloads nothing."""
    for traveller in turns:
        vehicles, is_booked = problem.demand.vehicles[traveller], choices.active[traveller]
        change = vehicles * (own_ticks(problem, proposals, traveller) - own_ticks(problem, choices, traveller))
        if is_booked:
            # Most proposals fail. Unless the two may share intervals, that shows without booking them.
            apart = abs(choices.slot[traveller] - proposals.slot[traveller])
            if apart > max(choices.delay[traveller], proposals.delay[traveller]):
                saved = -foresee(problem, market, tolled, choices, traveller, -1.0)
                if change + foresee(problem, market, tolled, proposals, traveller, 1.0) >= saved:
                    continue
            change += book(problem, market, choices, traveller, -1.0)
        change += book(problem, market, proposals, traveller, 1.0)
        if (change < -1e-6 or not is_booked) and (
            not strict or has_room(problem, market.room, proposals, traveller, 0.0)
        ):
            _copy(proposals, choices, traveller)
            continue
        book(problem, market, proposals, traveller, -1.0)
        if is_booked:
            book(problem, market, choices, traveller, 1.0)
        else:  # It is the route to slide along, if no later proposal fits.
            _copy(proposals, choices, traveller)
            choices.active[traveller] = False


@borrowing_kernel
def evict(problem: Problem, market: Market, choices: Choices, turns: Ints, needed: float) -> None:
    """Take off the streets each who finds less room than is `needed`. With 0, nothing stays overloaded."""
    for traveller in turns:
        may_stay = needed < np.inf and has_room(problem, market.room, choices, traveller, needed)
        if choices.active[traveller] and not may_stay:
            book(problem, market, choices, traveller, -1.0)
            choices.active[traveller] = False


@borrowing_kernel
def slide_in(problem: Problem, market: Market, choices: Choices, turns: Ints) -> None:
    """Put each traveller who is off the streets back on the same route, in the cheapest slot that has room."""
    clock = problem.clock
    for traveller in turns:
        wanted, tried = problem.demand.wanted[traveller], choices.slot[traveller]
        low = max(wanted - clock.most_shift, choices.delay[traveller])
        high = min(wanted + clock.most_shift, clock.slots - 1)
        earlier, later = min(wanted, high), max(wanted + 1, low)
        while not choices.active[traveller] and (earlier >= low or later <= high):
            is_cheaper = shift_ticks(clock, earlier - wanted) <= shift_ticks(clock, later - wanted)
            if earlier >= low and (is_cheaper or later > high):
                choices.slot[traveller], earlier = earlier, earlier - 1
            else:
                choices.slot[traveller], later = later, later + 1
            if has_room(problem, market.room, choices, traveller, problem.demand.vehicles[traveller]):
                # A route may use one limit several times, so only booking it tells for sure.
                book(problem, market, choices, traveller, 1.0)
                choices.active[traveller] = has_room(problem, market.room, choices, traveller, 0.0)
                if not choices.active[traveller]:
                    book(problem, market, choices, traveller, -1.0)
        if not choices.active[traveller]:
            choices.slot[traveller] = tried


@inlined
def _copy(source: Choices, target: Choices, traveller: int) -> None:
    target.slot[traveller], target.delay[traveller] = source.slot[traveller], source.delay[traveller]
    target.detour_ticks[traveller], target.length[traveller] = source.detour_ticks[traveller], source.length[traveller]
    target.circles[traveller], target.active[traveller] = source.circles[traveller], True
    for at in range(source.length[traveller]):
        for part in range(2):
            target.route[traveller, at, part] = source.route[traveller, at, part]
