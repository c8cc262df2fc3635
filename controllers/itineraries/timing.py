"""From slots to seconds. A slot is rounded, so the hard limits and the closures are met once more on exact times."""

import numpy as np

from controllers.itineraries.pool import Choices, Pool
from controllers.itineraries.problem import SECONDS_TOLERANCE, Problem, Terms, Timing
from ota_gym.arrays import Bools, Floats, Ints32
from ota_gym.compiling import borrowing_kernel, inlined


def departures(problem: Problem, pool: Pool, choices: Choices) -> Floats:
    """[traveller] when each leaves, or NaN if the terms rule it out; and how much earlier and later each could."""
    times = np.full((3, len(choices.slot)), np.nan)
    _fill(problem.terms, problem.timing, pool, choices, times)
    return times


def meets_terms(problem: Problem, pool: Pool, choices: Choices) -> Bools:
    return ~np.isnan(departures(problem, pool, choices)[0])


@borrowing_kernel
def _fill(terms: Terms, timing: Timing, pool: Pool, choices: Choices, times: Floats) -> None:
    for traveller in range(len(choices.slot)):
        route, slot = choices.route[traveller], choices.slot[traveller]
        if route >= 0 and first_slot(terms, pool, traveller, route) <= slot <= terms.last[traveller]:
            found = departure(terms, timing, pool, traveller, route, slot)
            for part in range(3):
                times[part, traveller] = found[part]


@inlined
def first_slot(terms: Terms, pool: Pool, traveller: int, route: int) -> int:
    return int(max(terms.first[traveller], terms.first_departure[traveller] + pool.delay[route]))


@inlined
def departure(
    terms: Terms, timing: Timing, pool: Pool, traveller: int, route: int, slot: int
) -> tuple[float, float, float]:
    """As for `departures`. It moves by less than an interval to keep out of a closure."""
    trip = timing.free_flow[traveller] + pool.detour_seconds[route]
    earliest = max(timing.earliest_departure[traveller], timing.earliest_arrival[traveller] - trip)
    latest = timing.latest_arrival[traveller] - trip
    nominal = max(timing.wanted_arrival[traveller] + (slot - terms.wanted[traveller]) * timing.step - trip, earliest)
    links = pool.links[pool.first[route] : pool.first[route + 1]]
    since, until = _open_for(timing, links, nominal)
    # Inside a closure both are negative. The nearer of its ends is tried first.
    nearer, farther = (until, -since) if until > since else (-since, until)
    for move in (0.0, nearer, farther):
        leave = nominal + move
        if abs(move) < timing.step and earliest <= leave <= latest + SECONDS_TOLERANCE:
            if move:
                since, until = _open_for(timing, links, leave)
            if min(since, until) > -SECONDS_TOLERANCE:
                return leave, min(since, leave - earliest), min(until, latest - leave)
    return np.nan, np.nan, np.nan


@inlined
def _open_for(timing: Timing, links: Ints32, leave: float) -> tuple[float, float]:
    """For how long the route has been open to one who leaves then, and for how long it stays so."""
    since = until = np.inf
    entry = leave
    for link in links if len(timing.closed_to) else links[:0]:
        for closure in range(timing.first_closure[link], timing.first_closure[link + 1]):
            if entry > timing.closed_from[closure] + SECONDS_TOLERANCE:
                since = min(since, entry - timing.closed_to[closure])
            if entry < timing.closed_to[closure] - SECONDS_TOLERANCE:
                until = min(until, timing.closed_from[closure] - entry)
        entry += timing.link_seconds[link]
    return since, until
