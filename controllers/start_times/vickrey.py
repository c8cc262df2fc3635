"""A quick estimate of what queues cost commuters, from Vickrey's equilibrium at each bottleneck by itself.

At one bottleneck people pass in the order of their wanted times w, and each takes it up for h seconds. In equilibrium
they pass at the times t that a planner would choose, and pay its prices p by waiting:

    minimise Σ early · (wᵢ − tᵢ)⁺ + late · (tᵢ − wᵢ)⁺    subject to    tᵢ₊₁ ≥ tᵢ + hᵢ                            (1)
    pᵢ₊₁ = pᵢ + (tᵢ₊₁ − tᵢ) · (early if tᵢ₊₁ ≤ wᵢ₊₁ else −late), from 0 wherever a queue begins                 (2)

Each keeps today's route, and pays for the dearest bottleneck on it. That is exact for one bottleneck, and for several
that are in a row or apart. Elsewhere it only tells the search where to look.
"""

import heapq
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Routes, Streets, Travellers, Weights

_LEAST_SHARE = 0.01  # A closure must let the clock of a bottleneck run on.
_MOST_BOTTLENECKS = 40


class _Passes(NamedTuple):
    """Who passes which limit. A limit is a link, or is numbered after those if it is a shared one."""

    limit: Ints
    traveller: Ints
    wanted_seconds: Floats
    need_seconds: Floats

    def take(self, rows: Ints | Bools) -> "_Passes":
        return _Passes._make(column[rows] for column in self)


class Bottlenecks:
    """Those on these `routes` that cost most under some of the `shifts_seconds`, which are [case, traveller]."""

    def __init__(
        self, streets: Streets, travellers: Travellers, routes: Routes, weights: Weights, shifts_seconds: Floats
    ) -> None:
        self._travellers = travellers
        _, self._early, self._late = (np.asarray(weight) / 60 for weight in weights.of(travellers))
        self._clocks = _clocks(streets, travellers.arrival_seconds)
        self._passes = _passes(streets, travellers, routes)
        self._soonest_seconds = travellers.earliest_departure_seconds + routes.total(streets.seconds)
        paid = np.zeros(self._passes.limit.max(initial=0) + 1)
        for shifts in shifts_seconds:
            passes, costs = self._costs(shifts)
            order = np.lexsort((costs, passes.traveller))
            dearest = order[np.diff(passes.traveller[order], append=-1) != 0]
            np.add.at(paid, passes.limit[dearest], (costs * travellers.vehicles[passes.traveller])[dearest])
        kept = np.argsort(-paid, kind="stable")[: min(_MOST_BOTTLENECKS, np.count_nonzero(paid))]
        self._passes = self._passes.take(np.isin(self._passes.limit, kept))

    def delay_minutes(self, shifts_seconds: Floats) -> float:
        """The mean cost above that of empty streets, if each traveller's wanted time moves by so much."""
        passes, costs = self._costs(shifts_seconds)
        # Whoever cannot leave in time is late without any queue.
        dearest = self._late * np.maximum(self._soonest_seconds - self._travellers.arrival_seconds - shifts_seconds, 0)
        np.maximum.at(dearest, passes.traveller, costs)
        return self._travellers.mean(dearest)

    def _costs(self, shifts_seconds: Floats) -> tuple[_Passes, Floats]:
        """The passes in their order at each limit, and what each costs."""
        wanted = self._passes.wanted_seconds + shifts_seconds[self._passes.traveller]
        order = np.argsort(self._passes.limit * 10 * SECONDS_PER_DAY + wanted, kind="stable")
        passes, wanted = self._passes.take(order), wanted[order]
        early, late = self._early[passes.traveller], self._late[passes.traveller]
        vehicles = self._travellers.vehicles[passes.traveller]
        is_first = np.diff(passes.limit, prepend=-1) != 0
        ahead = np.cumsum(passes.need_seconds) - passes.need_seconds
        # Less the time that those ahead take, (1) only asks for times that do not fall.
        level = self._on_clocks(passes.limit, wanted, 1) - ahead
        _make_rising(level, is_first, early * vehicles, late * vehicles)
        lateness = self._on_clocks(passes.limit, level + ahead, -1) - wanted
        begins = is_first | (np.diff(level, prepend=0) != 0)
        rises = np.cumsum(np.diff(lateness + wanted, prepend=0) * np.where(lateness > 0, -late, early) * ~begins)
        price = rises - rises[begins][np.cumsum(begins) - 1]
        return passes, np.maximum(price, 0) + np.maximum(late * lateness, -early * lateness)

    def _on_clocks(self, limit: Ints, seconds: Floats, direction: int) -> Floats:
        """To the clocks of the limits, or back from them. `limit` is sorted."""
        seconds = seconds.copy()
        for link, clock in self._clocks.items():
            own = slice(*np.searchsorted(limit, [link, link + 1]))
            known, wanted = clock[::direction]
            seconds[own] = np.interp(seconds[own], known, wanted)
        return seconds


def _passes(streets: Streets, travellers: Travellers, routes: Routes) -> _Passes:
    from scipy.sparse import csr_array  # Slow to import.

    links, shared = np.arange(len(streets.tail)), streets.shared
    hours = np.append(1 / streets.capacity_veh_h, shared.amount / shared.capacity_veh_h[shared.limit])
    needs = csr_array((3600 * hours, (np.append(links, shared.link), np.append(links, len(links) + shared.limit))))
    uses = needs[routes.links].tocoo()
    traveller = np.repeat(np.arange(len(travellers)), routes.lengths)[uses.row]
    leave = travellers.arrival_seconds - routes.total(streets.seconds)
    wanted = (routes.entry_seconds(leave, streets.seconds) + streets.seconds[routes.links])[uses.row]
    return _Passes(uses.col.astype(np.int64), traveller, wanted, uses.data * travellers.vehicles[traveller])


def _clocks(streets: Streets, wanted_seconds: Floats) -> dict[int, tuple[Floats, Floats]]:
    """For each link whose capacity changes: times of day, and those on a clock that runs as fast as it lets cars in."""
    span = wanted_seconds.min() - SECONDS_PER_DAY, wanted_seconds.max() + SECONDS_PER_DAY
    steps, clocks = streets.changes.between(*span), {}
    for link in np.unique(steps.link).tolist():
        own = steps.take(np.flatnonzero(steps.link == link))
        times = np.unique([*span, *own.from_seconds, *own.to_seconds])
        past = np.clip(times[:, None], own.from_seconds, own.to_seconds) - own.from_seconds
        clocks[link] = times, times + past @ (np.maximum(own.share, _LEAST_SHARE) - 1)
    return clocks


@kernel
def _make_rising(values: Floats, is_first: Bools, cost_under: Floats, cost_over: Floats) -> None:
    """Change each run of the values, at the least cost, so that it never falls. This is isotonic quantile regression.

    The heap holds the kinks of the least cost so far, as a function of the last value, with the highest on top.
    """
    kinks = [(0.0, 0.0)]
    for at in range(len(values)):
        if is_first[at]:
            kinks.clear()
        heapq.heappush(kinks, (-values[at], cost_under[at] + cost_over[at]))
        slope = cost_over[at]
        while kinks[0][1] < slope:
            slope -= heapq.heappop(kinks)[1]
        kinks[0] = kinks[0][0], kinks[0][1] - slope
        values[at] = -kinks[0][0]
    for at in range(len(values) - 1, 0, -1):
        if not is_first[at]:
            values[at - 1] = min(values[at - 1], values[at])
