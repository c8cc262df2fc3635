"""The travellers as choosers, sorted by their trips, and what a trip costs each of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Bools, Floats, Ints, kinds
from ota_gym.compiling import inlined
from ota_gym.streets import Streets, Travellers, Weights
from ota_gym.streets.quickest import trip_ends

# Nobody can promise to be in by their latest arrival, so each minute past it costs so many minutes of driving more.
_PAST_LATEST = 10.0
TASTE_SECONDS = 60.0  # Each has a taste of their own for each minute of the day.
_TASTE_BITS = 12
_GUMBEL = -np.log(-np.log((np.arange(2**_TASTE_BITS) + 0.5) / 2**_TASTE_BITS))
BEST_TASTE = float(_GUMBEL[-1])


class People(NamedTuple):
    """Weights are for a second, and give minutes. One whose two departures are the same keeps that time."""

    wanted: Floats
    latest: Floats
    first_leave: Floats
    last_leave: Floats
    driving: Floats
    early: Floats
    late: Floats
    vehicles: Floats
    key: Ints  # from which their tastes are drawn
    scatter_minutes: float


class Pairs(NamedTuple):
    """Trips with the same ends and vehicle class. Their travellers are those from `first[pair]`.

    They are sorted by *origin*, which is a start with a vehicle class, and whose pairs are from `first_pair[origin]`.
    """

    first: Ints
    start: Ints
    end: Ints
    home: Ints  # the queue at the start
    vehicle_class: Ints
    free_seconds: Floats
    first_pair: Ints


def pairs_of(streets: Streets, travellers: Travellers, free_seconds: Floats) -> tuple[Pairs, Ints]:
    """And the row of each of their travellers."""
    start, end = trip_ends(streets, travellers)
    origin = kinds(travellers.vehicle_class, start)
    pair = kinds(origin, end)
    rows = np.lexsort((travellers.arrival_seconds, pair))
    first = np.searchsorted(pair[rows], np.arange(pair.max() + 2))
    one = rows[first[:-1]]
    first_pair = np.searchsorted(origin[one], np.arange(origin.max() + 2))
    home = len(streets.tail) + start[one]
    vehicle_class = travellers.vehicle_class[one].astype(np.int64)
    return Pairs(first, start[one], end[one], home, vehicle_class, free_seconds[one], first_pair), rows


def can_settle(travellers: Travellers, weights: Weights) -> Bools:
    own = weights.of(travellers)
    return np.asarray(own.early) < own.driving


def require_regular(streets: Streets, travellers: Travellers, weights: Weights, who: Bools) -> None:
    if not (is_odd := who & ~can_settle(travellers, weights)).any():
        return
    cause = (
        "a minute early costs at least as much as a minute on the road, so they would rather sit in a queue than "
        "arrive, and no equilibrium exists"
    )
    if weights.early >= weights.driving:
        raise InputError(f"for commuters with these weights, {cause}; give an early_weight under driving_weight")
    raise InputError(f"{travellers.name_rows(is_odd, streets.places)}: {cause}; give them a lower early weight")


def with_spread(travellers: Travellers, weights: Weights, spread: float, seed: int) -> Travellers:
    """With early and late weights drawn for those who state none. The medians stay, and early stays under driving."""
    if not spread:
        return travellers
    early_factor, late_factor = np.exp(spread * np.random.default_rng([seed, 3]).normal(size=(2, len(travellers))))
    own = weights.of(travellers)
    early = own.driving * own.early * early_factor / (own.driving + own.early * (early_factor - 1))
    return replace(
        travellers,
        early_weight=np.where(np.isnan(travellers.early_weight), early, travellers.early_weight),
        late_weight=np.where(np.isnan(travellers.late_weight), own.late * late_factor, travellers.late_weight),
    )


@inlined
def trip_cost(people: People, who: int, leave: float, arrive: float) -> float:
    late = arrive - people.wanted[who]
    on_road = arrive - leave + _PAST_LATEST * max(arrive - people.latest[who], 0.0)
    return float(people.driving[who] * on_road + max(people.late[who] * late, -people.early[who] * late))


@inlined
def taste(people: People, who: int, leave: float) -> float:
    """What this minute is worth to them. Choosing the best under such Gumbel draws is choosing by a logit."""
    if people.scatter_minutes == 0:
        return 0.0
    draw = _mixed(people.key[who], int(leave * (1 / TASTE_SECONDS))) >> np.uint64(64 - _TASTE_BITS)
    return float(people.scatter_minutes * _GUMBEL[draw])


@inlined
def chance(key: int, number: int) -> float:
    """Between 0 and 1, and always the same for the same two numbers, so threads cannot change a result."""
    return float((np.int64(_mixed(key, number) >> np.uint64(12)) + 0.5) * 2.0**-52)


@inlined
def _mixed(key: int, number: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(key) + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.uint64((bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB))
