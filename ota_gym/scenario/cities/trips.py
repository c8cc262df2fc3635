"""Who travels in a generated city, and when they want to arrive."""

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.scenario.cities.dice import Dice

_SHARPNESS = 8.0


def draw_pairs(dice: Dice, places: Floats, most: int) -> tuple[Ints, Ints, Floats]:
    """Origins, destinations and relative sizes: to a few centres, across town, or from anywhere to anywhere."""
    regions, kind = len(places), dice.whole(0, 2)
    if kind == 0:
        centres = np.argsort(np.hypot(*places.T) + dice.between(0.0, 2.0, regions), kind="stable")[: dice.whole(1, 4)]
        is_wanted = np.zeros((regions, regions), dtype=np.bool_)
        is_wanted[:, centres] = True
    elif kind == 1:
        distances = np.hypot(*(places[:, None] - places).T)
        is_wanted = distances > dice.between(0.4, 0.7) * distances.max()
    else:
        is_wanted = np.ones((regions, regions), dtype=np.bool_)
    origin, destination = np.nonzero(is_wanted)
    kept = np.sort(dice.order(len(origin))[: dice.whole(8, most)])
    return origin[kept], destination[kept], dice.factors(dice.between(1.0, 3.0), len(kept))


def draw_peak(dice: Dice, pairs: int, steps: int, widest: float) -> Floats:
    """[step, pair] shares of each pair's vehicles: a trapezoid, at times with a dip or in blocks, as surveys give.

    It reaches about `widest` of the horizon to either side of its middle, at most.
    """
    middle = steps * dice.between(0.46, 0.54) + dice.between(0.0, 10.0) * dice.between(-1.0, 1.0, pairs)
    half = steps * dice.between(0.13, widest) * dice.factors(1.12, pairs)
    block = dice.whole(8, 20) if dice.between(0.0, 1.0) < 0.25 else 1
    place = ((np.arange(steps)[:, None] // block + 0.5) * block - middle) / half
    rise, fall = dice.between(0.3, 1.0, 2)
    profile = np.minimum(np.maximum(np.minimum((1 + place) / rise, (1 - place) / fall), 0), 1)
    dip, where = max(dice.between(-1.5, 0.7), 0), dice.between(-0.3, 0.3)
    profile *= 1 - dip * np.maximum(1 - np.abs(place - where) / 0.35, 0)
    return profile / profile.sum(axis=0)


@kernel
def busiest_steps(ends: Ints, pairs: Ints, vehicles: Floats, capacity: Floats, cost_of: Floats, rounds: int) -> float:
    """The steps that the busiest place needs to pass all `vehicles[pair]`, on routes that are found in `rounds`.

    `capacity` and `cost_of` are of the regions, their admissions, and then the boundaries, whose `ends` are
    [2, boundary]. Each round sends a part of everybody on the cheapest routes, and busy places then cost more.
    Those are real routes, so the best ones need no more steps than this.
    """
    regions = (len(capacity) - ends.shape[1]) // 2
    busy, weight = np.zeros(len(capacity)), np.empty(len(capacity))
    cost, first = np.empty((regions, regions)), np.empty((regions, regions), dtype=np.int64)
    most = 1e-300
    for _ in range(rounds):
        for place in range(len(capacity)):
            weight[place] = np.exp(_SHARPNESS * busy[place] / most) * cost_of[place]
        for here in range(regions):
            for there in range(regions):
                cost[here, there] = 0.0 if here == there else 1e300
        for boundary in range(ends.shape[1]):
            here, there = ends[0, boundary], ends[1, boundary]
            cost[here, there], first[here, there] = weight[2 * regions + boundary] + weight[there], boundary
        for via in range(regions):
            for here in range(regions):
                for there in range(regions):
                    if cost[here, via] + cost[via, there] < cost[here, there]:
                        cost[here, there], first[here, there] = cost[here, via] + cost[via, there], first[here, via]
        for pair in range(len(vehicles)):
            here, part = pairs[0, pair], vehicles[pair] / rounds
            busy[here] += part / capacity[here]
            busy[regions + here] += part / capacity[regions + here]
            while here != pairs[1, pair]:
                boundary = first[here, pairs[1, pair]]
                here = ends[1, boundary]
                busy[2 * regions + boundary] += part / capacity[2 * regions + boundary]
                busy[here] += part / capacity[here]
        for place in range(len(capacity)):
            most = max(most, busy[place])
    return most
