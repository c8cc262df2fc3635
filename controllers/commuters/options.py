"""What each traveller could gain by another departure or another known route, if nobody else changed."""

from typing import NamedTuple

import numpy as np

from controllers.commuters.people import BEST_TASTE, Pairs, People, chance, taste, trip_cost
from controllers.commuters.tables import ByTime, Conditions, trip, value_at
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.cores import in_batches
from ota_gym.streets import Routes

_STEPS_FOR_A_TRAVELLER = 1000


class Choices(NamedTuple):
    """By traveller. The routes of a pair are those from `first_route[pair]`."""

    leave: Floats
    route: Ints
    routes: Routes
    first_route: Ints


class Options(NamedTuple):
    """By traveller, in minutes with tolls, less their tastes. The *offer* is one better choice, drawn at random.

    Its chance grows with the fourth power of its gain. If all took their best, they would all crowd into the same
    minute.
    """

    own: Floats
    best: Floats
    best_route: Ints
    toll: Floats  # on their own trip
    offer_leave: Floats
    offer_route: Ints
    offer_gain: Floats
    first_leave: Floats  # No departure outside these two can be better than their own.
    last_leave: Floats


class Look(NamedTuple):
    """Who looks, at departures `step_seconds` apart, less the offset. `draw` decides their offers."""

    who: Bools
    step_seconds: float
    offset_seconds: float
    draw: int


class _Scratch(NamedTuple):
    """For one pair. Its *places* are the steps that it needs, and an *entry* is a route worth a look at one."""

    place: Ints  # [step]
    leave: Floats  # [place]
    arrive: Floats  # [route of the pair, place]
    toll: Floats
    quickest: Ints  # [place]
    first_entry: Ints  # [place]
    entry: Ints


def options_of(
    people: People,
    pairs: Pairs,
    choices: Choices,
    arrive: Floats,
    met: Conditions,
    expected: ByTime,
    look: Look,
    threads: int,
) -> Options:
    """They did `arrive` under the conditions that they `met`, and reckon with the `expected` delays."""
    own, best, toll, offer_leave, gain, first, last = np.zeros((7, len(arrive)))
    options = Options(own, best, choices.route.copy(), toll, offer_leave, choices.route.copy(), gain, first, last)
    shape = np.diff(choices.first_route).max(), int(people.last_leave.max() / look.step_seconds) + 4
    conditions = met._replace(delays=expected)

    def work(low: int, high: int) -> None:
        place, quickest, first_entry = np.zeros((3, shape[1]), dtype=np.int64)
        entry = np.empty(np.prod(shape), dtype=np.int64)
        scratch = _Scratch(place, np.empty(shape[1]), np.empty(shape), np.empty(shape), quickest, first_entry, entry)
        _look(people, pairs, choices, arrive, met, conditions, look, options, scratch, low, high)

    in_batches(work, len(pairs.start), _STEPS_FOR_A_TRAVELLER * len(arrive) // len(pairs.start), threads)
    return options


@borrowing_kernel
def _look(
    people: People,
    pairs: Pairs,
    choices: Choices,
    arrive: Floats,
    met: Conditions,
    conditions: Conditions,
    look: Look,
    options: Options,
    scratch: _Scratch,
    low: int,
    high: int,
) -> None:
    for pair in range(low, high):
        first_step, after_step = len(scratch.place), 0
        for who in range(pairs.first[pair], pairs.first[pair + 1]):
            if look.who[who]:
                own_trip = pairs.home[pair], choices.routes, choices.route[who], choices.leave[who]
                expected, options.toll[who] = trip(conditions, *own_trip)
                _begin(people, who, choices.leave[who], arrive[who] + expected - trip(met, *own_trip)[0], options)
                _bound(people, who, pairs.free_seconds[pair], options)
                first, last = _steps(options, look, who)
                for step in range(first, last + 2):
                    scratch.place[step] = -1
                first_step = min(first_step, first)
                after_step = max(after_step, last + 2)
        places = 0
        for step in range(first_step, after_step):
            if scratch.place[step] < 0:
                scratch.place[step] = places
                scratch.leave[places] = step * look.step_seconds - look.offset_seconds
                places += 1
        if not places:
            continue
        first_route = choices.first_route[pair]
        routes = choices.first_route[pair + 1] - first_route
        for route in range(routes):
            profile = scratch.leave[:places], scratch.arrive[route], scratch.toll[route]
            _profile(conditions, pairs.home[pair], choices.routes, first_route + route, *profile)
        _list_entries(scratch, routes, places)
        for who in range(pairs.first[pair], pairs.first[pair + 1]):
            if look.who[who]:
                _weigh(people, choices, who, first_route, look, options, scratch)


@inlined
def _begin(people: People, who: int, leave: float, arrive: float, options: Options) -> None:
    options.own[who] = trip_cost(people, who, leave, arrive) + options.toll[who] - taste(people, who, leave)
    options.best[who] = options.own[who]


@inlined
def _bound(people: People, who: int, free_seconds: float, options: Options) -> None:
    """Even on empty streets, any other departure would be too early or too late to be worth it."""
    excess = max(options.own[who] - people.driving[who] * free_seconds + BEST_TASTE * people.scatter_minutes, 0.0)
    on_time = people.wanted[who] - free_seconds
    first, last = people.first_leave[who], people.last_leave[who]
    options.first_leave[who] = min(max(on_time - excess / people.early[who], first), last)
    options.last_leave[who] = min(max(on_time + excess / people.late[who], first), last)


@inlined
def _steps(options: Options, look: Look, who: int) -> tuple[int, int]:
    first, last = options.first_leave[who] + look.offset_seconds, options.last_leave[who] + look.offset_seconds
    return int(first / look.step_seconds), int(last / look.step_seconds)


@inlined
def _profile(
    conditions: Conditions, home: int, routes: Routes, route: int, leave: Floats, arrive: Floats, toll: Floats
) -> None:
    """`tables.trip` for many departures. A link that has no rows only adds to the time that all are `ahead`."""
    places = len(leave)
    for place in range(places):
        arrive[place] = leave[place]
        toll[place] = 0.0
    ahead = 0.0
    for at in range(routes.first[route] - 1, routes.first[route + 1]):
        queue = routes.links[at] if at >= routes.first[route] else home
        _add(conditions.closed, queue, arrive, ahead, places, arrive)
        _add(conditions.tolls, queue, arrive, ahead, places, toll)
        _add(conditions.delays, queue, arrive, ahead, places, arrive)
        ahead += conditions.seconds[queue]
    for place in range(places):
        arrive[place] += ahead


@inlined
def _add(table: ByTime, queue: int, seconds: Floats, ahead: float, places: int, sums: Floats) -> None:
    row = table.row[queue]
    for place in range(places if row >= 0 else 0):
        sums[np.uint32(place)] += value_at(table, row, seconds[np.uint32(place)] + ahead)


@inlined
def _list_entries(scratch: _Scratch, routes: int, places: int) -> None:
    """A route that is no quicker than another at either end of a step, and no cheaper, is nobody's best in it."""
    for place in range(places):
        quickest = 0
        for route in range(1, routes):
            if scratch.arrive[route, place] < scratch.arrive[quickest, place]:
                quickest = route
        scratch.quickest[place] = quickest
    entries = 0
    for place in range(places - 1):
        scratch.first_entry[place] = entries
        here, there = scratch.quickest[place], scratch.quickest[place + 1]
        for route in range(routes):
            is_cheaper = scratch.toll[route, place] < scratch.toll[here, place]
            if route in (here, there) or is_cheaper or scratch.toll[route, place + 1] < scratch.toll[there, place + 1]:
                scratch.entry[entries] = route
                entries += 1
    scratch.first_entry[places - 1] = entries


@inlined
def _weigh(
    people: People, choices: Choices, who: int, first_route: int, look: Look, options: Options, scratch: _Scratch
) -> None:
    """One departure in each step. With scatter it is always the same, and else the one that is on time, if any."""
    first, last = _steps(options, look, who)
    has_scatter = people.scatter_minutes > 0
    phase = chance(people.key[who], -1 if has_scatter else -2 - look.draw)
    aim = min(people.wanted[who], people.latest[who])
    own = options.own[who]
    weight = threshold = 0.0  # of all offers so far, and at which the one that is kept is replaced
    for at in range(scratch.place[first], scratch.place[last] + 1):
        place, following = np.uint32(at), np.uint32(at + 1)
        for entry in range(scratch.first_entry[place], scratch.first_entry[following]):
            route = np.uint32(scratch.entry[np.uint32(entry)])
            sooner, later = scratch.arrive[route, place], scratch.arrive[route, following]
            share = (aim - sooner) / (later - sooner) if sooner <= aim < later and not has_scatter else phase
            leave = scratch.leave[place] + share * look.step_seconds
            leave = min(max(leave, people.first_leave[who]), people.last_leave[who])
            share = (leave - scratch.leave[place]) * (1 / look.step_seconds)
            cost = trip_cost(people, who, leave, sooner + share * (later - sooner)) - taste(people, who, leave)
            cost += (1 - share) * scratch.toll[route, place] + share * scratch.toll[route, following]
            if cost >= own or (leave == choices.leave[who] and first_route + route == choices.route[who]):
                continue
            if cost < options.best[who]:
                options.best[who] = cost
                options.best_route[who] = first_route + route
            weight += (own - cost) ** 4
            if weight > threshold:
                threshold = weight / chance(people.key[who] + look.draw, entry)
                options.offer_leave[who] = leave
                options.offer_route[who] = first_route + route
                options.offer_gain[who] = own - cost
