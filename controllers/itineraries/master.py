"""The restricted master problem: (1) and (2) over the pool's routes, by the method of multipliers.

With prices p and a penalty parameter ρ for each limit, the augmented Lagrangian is

    Σ_i v_i · cost_i  +  Σ_l,t  ((p − ρ · residual)⁺² − p²) / 2ρ                                              (5)

A *sweep* minimises it for one traveller after another, against the loads as they are at that moment (Gauss-Seidel).
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.pool import Choices, Pool, first_of_pairs
from controllers.itineraries.problem import BARRED, OUT_OF_REACH, Problem, Terms, Timing, schedule_delay_cost
from controllers.itineraries.table import Table, book
from controllers.itineraries.timing import departure, first_slot
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import WIDTH, larger, load, smaller, smallest, splat, store

LEAST_GAIN = 1e-4  # minutes; less may be rounding
_MOST_PEAK_TRIPS = 100  # Where no plan is feasible, prices and ρ would otherwise feed each other until they overflow.
_STEEP = 1e25  # minutes for a vehicle, which makes a step of a slope
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)[None]


class Tariff(NamedTuple):
    """For each vehicle of an amount that a traveller takes of a cell, they pay

    max(floor · price,  price + min(ρ · (share · amount − room), ceiling))                                    (6)
    """

    penalty_parameter: Floats32  # ρ, by row
    share: float
    floor: float
    ceiling: float

    @classmethod
    def augmented(cls, penalty_parameter: Floats) -> "Tariff":
        """The gradient of (5), halfway through the traveller's own booking."""
        return cls(penalty_parameter.astype(np.float32), 0.5, 0.0, BARRED)

    @classmethod
    def with_fine(cls, table: Table, minutes: float) -> "Tariff":
        """The price, and a fine wherever there is no room."""
        return cls(np.full(len(table.limit), _STEEP, dtype=np.float32), 1.0, 1.0, float(minutes))


class Rules(NamedTuple):
    """Who may move in a sweep, and where to."""

    routes_tried: int  # of a pair's, beside the traveller's own
    may_cycle: bool = False  # where that is no way round their own costs or hard limits
    must_match_pricing: bool = False  # which cannot rule out any cycle
    content_minutes: float = 0.0  # Whoever pays no more than this, and overloads nothing, stays.


def sweep(
    problem: Problem, pool: Pool, table: Table, choices: Choices, tariff: Tariff, rules: Rules, rng: np.random.Generator
) -> Floats:
    """Give each traveller in turn the cheapest itinerary. Returns what each then pays."""
    count = len(choices.slot)
    # Shuffled in runs of neighbours, which is as fair and kinder to the processor's cache.
    run = 1 + min(count // 2048, 15)
    turns = (rng.permutation(-(-count // run))[:, None] * run + np.arange(run)).ravel()
    paid = np.zeros(count)
    costs = np.empty((1, table.last_slot - table.first_slot + 1 + WIDTH), dtype=np.float32)
    draws = rng.random(count, dtype=np.float32)
    first = first_of_pairs(problem, pool)
    _sweep(
        problem.terms,
        problem.timing,
        pool,
        first,
        table,
        choices,
        tariff,
        rules,
        turns[turns < count],
        draws,
        costs,
        paid,
    )
    return paid


def penalty_parameter(problem: Problem, table: Table, price: Floats32, trip_minutes: float) -> Floats:
    """[row] ρ for a penalty of 1. It rises with the prices, and is lower on a wide limit, where many respond."""
    platoons = problem.supply.limits.capacity[table.limit] / problem.platoon
    scale = max(trip_minutes, 1.0)
    peak = np.minimum(price.max(axis=1, initial=0, where=price < OUT_OF_REACH), _MOST_PEAK_TRIPS * scale)
    return (scale + peak / 2) / (problem.platoon * np.sqrt(np.maximum(platoons, 1) / 6))


@borrowing_kernel
def update_prices(table: Table, step: Floats) -> None:
    """The multiplier update p ← (p − step · residual)⁺. A row with a queue aims at half of its allowance."""
    for row in range(len(table.limit)):
        rate, aim = np.float32(step[row]), np.float32(table.allowance[row] / 2)
        for column in range(table.price.shape[1]):
            price = table.price[row, column] - rate * (table.room[row, column] - aim)
            table.price[row, column] = max(price, np.float32(0))


@borrowing_kernel
def _sweep(
    terms: Terms,
    timing: Timing,
    pool: Pool,
    first_route: Ints,
    table: Table,
    choices: Choices,
    tariff: Tariff,
    rules: Rules,
    turns: Ints,
    draws: Floats32,
    costs: Floats32,
    paid: Floats,
) -> None:
    for traveller in turns:
        route, slot, vehicles = choices.route[traveller], choices.slot[traveller], terms.vehicles[traveller]
        wanted, early, late = terms.wanted[traveller], terms.early[traveller], terms.late[traveller]
        # Where a cycle is cheaper than being early all would drive one, and the prices would be for another problem.
        may_cycle = rules.may_cycle and early <= terms.driving[traveller] * timing.step * (1 + 1e-9)
        may_cycle |= rules.must_match_pricing
        least = OUT_OF_REACH
        if route >= 0:
            own = terms.driving[traveller] * pool.detour_seconds[route] + schedule_delay_cost(
                slot - wanted, early, late
            )
            is_allowed = may_cycle or not pool.has_cycle[route]
            price, room = _price_and_least_room(table, route, slot)
            if is_allowed and room >= 0 and own + price <= rules.content_minutes:
                paid[traveller] = own + price
                continue
            book(table, route, slot, -vehicles)
            own += _toll(table, tariff, route, slot, vehicles)
            if is_allowed and own < least:
                least = own
            else:
                choices.route[traveller] = -1
        first = first_route[terms.pair[traveller]]
        count = first_route[terms.pair[traveller] + 1] - first
        drawn = int(draws[traveller] * count) if count > rules.routes_tried else 0
        for attempt in range(-1, min(count, rules.routes_tried) if route >= 0 else count):
            other = route if attempt < 0 else first + (drawn + attempt) % count
            if other < 0 or (attempt >= 0 and other == route) or (pool.has_cycle[other] and not may_cycle):
                continue
            detour = terms.driving[traveller] * pool.detour_seconds[other]
            spare = least - LEAST_GAIN - detour
            low = max(wanted - int(spare / early), first_slot(terms, pool, traveller, other), table.first_slot)
            if pool.has_cycle[other] and not rules.must_match_pricing:
                low = max(low, terms.first[traveller] + pool.delay[other])
            high = min(wanted + int(spare / late), terms.last[traveller], table.last_slot)
            if spare <= 0 or low > high:
                continue
            cheapest = _price_slots(table, tariff, other, low, high, wanted, early, late, vehicles, costs)
            while cheapest < spare:
                at = 0
                while costs[0, at] != cheapest:
                    at += 1
                if not np.isnan(departure(terms, timing, pool, traveller, other, low + at)[0]):
                    least = detour + cheapest
                    choices.route[traveller], choices.slot[traveller] = other, low + at
                    break
                costs[0, at] = np.inf
                cheapest = _smallest_of(costs, high + 1 - low)
        if choices.route[traveller] >= 0:
            book(table, choices.route[traveller], choices.slot[traveller], vehicles)
        paid[traveller] = least if choices.route[traveller] >= 0 else np.inf


@inlined
def _price_and_least_room(table: Table, route: int, slot: int) -> tuple[float, float]:
    takes = table.takes
    price, room = 0.0, np.inf
    for take in range(takes.first[route], takes.first[route + 1]):
        cell = np.uint64(takes.row[np.uint64(take)]), np.uint64(slot + takes.lag[np.uint64(take)])
        price += takes.amount[np.uint64(take)] * table.price[cell]
        room = min(room, table.room[cell])
    return price, room


@inlined
def _toll_lanes(table: Table, tariff: Tariff, take: int, slot: int, vehicles: float) -> Floats32:
    """(6) for one of a route's takes, in this slot and those after it."""
    row, amount = table.takes.row[np.uint64(take)], table.takes.amount[np.uint64(take)]
    column = slot + table.takes.lag[np.uint64(take)]
    price = load(table.price, row, column)
    lack = splat(np.float32(tariff.share * vehicles) * amount) - load(table.room, row, column)
    penalty = smaller(splat(tariff.penalty_parameter[np.uint32(row)]) * lack, splat(np.float32(tariff.ceiling)))
    return splat(amount) * larger(splat(np.float32(tariff.floor)) * price, price + penalty)


@inlined
def _toll(table: Table, tariff: Tariff, route: int, slot: int, vehicles: float) -> float:
    total = load(_LANE_NUMBERS, 0, 0) * splat(np.float32(1e30))  # Only the first lane can be the smallest.
    for take in range(table.takes.first[route], table.takes.first[route + 1]):
        total = total + _toll_lanes(table, tariff, take, slot, vehicles)
    return float(smallest(total))


@inlined
def _price_slots(
    table: Table,
    tariff: Tariff,
    route: int,
    low: int,
    high: int,
    wanted: int,
    early: float,
    late: float,
    vehicles: float,
    costs: Floats32,
) -> float:
    """Write the schedule delay and the tolls of the slots from `low` to `high` into `costs`. Returns the least."""
    zero = splat(np.float32(0))
    for at in range(0, high + 1 - low, WIDTH):
        shift = load(_LANE_NUMBERS, 0, 0) + splat(np.float32(low + at - wanted))
        beyond = larger(shift - splat(np.float32(high - wanted)), zero) * splat(np.float32(BARRED))
        total = larger(shift * splat(np.float32(late)), shift * splat(np.float32(-early))) + beyond
        for take in range(table.takes.first[route], table.takes.first[route + 1]):
            total = total + _toll_lanes(table, tariff, take, low + at, vehicles)
        store(costs, 0, at, total)
    return _smallest_of(costs, high + 1 - low)


@inlined
def _smallest_of(costs: Floats32, count: int) -> float:
    least = load(costs, 0, 0)
    for at in range(WIDTH, count, WIDTH):
        least = smaller(least, load(costs, 0, at))
    return float(smallest(least))
