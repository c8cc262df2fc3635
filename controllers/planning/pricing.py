"""Growing a solver's routes: the moves that its prices show to be worth adding."""

from typing import NamedTuple

import numpy as np

from controllers.planning.cheapest_ways import (
    BLOCK,
    TolledCity,
    backward,
    in_blocks,
    share_blocks,
    tolled_city,
    tolls_at,
)
from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.solver import Solver
from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel

# A move is added when this share of a pair would save this share of a step's cost by it.
_WANTED_SHARE, _WANTED_SAVING = 0.005, 0.02
# Routes grow by at most this share, and so many moves more, at a time. The pairs that would save most go first.
_MOST_GROWTH, _FREE_GROWTH = 0.07, 500
# Less than this share of a pair's vehicles is not followed.
_TRACE = 1e-5


class Wishes(NamedTuple):
    """What each pair would do if all chose their cheapest way. A *move* is a boundary, or then holding in a region."""

    vehicles: Floats32  # [pair, move]
    saving: Floats  # [pair] by the moves that are not allowed


def crossings_to_add(solver: Solver) -> Bools:
    """[boundary, pair] crossings outside the solver's routes that its prices favour."""
    flows, boundaries = solver.flows(), len(solver.problem.network.source)
    allowed = _with_holding(solver.problem, flows.routes.allowed(boundaries))
    return moves_to_add(solver, flows.admissions, allowed)[:boundaries]


def moves_to_add(solver: Solver, admissions: Floats | Floats32, allowed: Bools, fineness: float = 1.0) -> Bools:
    """[move, pair] those not `allowed` that the prices favour. A `fineness` under 1 takes smaller gains."""
    problem, objective = solver.problem, solver.objective
    step_cost = max(min(objective.ttt, objective.ota), 0.1 * objective.ota)
    reluctance = fineness * _WANTED_SAVING * step_cost + 1e-6 * objective.ttt
    wishes = _wishes(problem, objective, solver.prices(), solver.hold_charge, admissions, allowed, reluctance)
    everyone = problem.waiting + problem.vehicles.sum(axis=0)
    new = (wishes.vehicles > fineness * _WANTED_SHARE * everyone[:, None] + 1e-9) & ~allowed.T
    order = np.argsort(-wishes.saving, kind="stable")
    counts = new.sum(axis=1)[order]
    room = _FREE_GROWTH + _MOST_GROWTH * allowed[: len(problem.network.source)].sum()
    new[order[np.cumsum(counts) - counts > room]] = False
    return new.T


def wanted_crossings(
    problem: Problem,
    objective: Objective,
    prices: Prices,
    *,
    hold_charge: float,
    admissions: Floats | Floats32,
    allowed: Bools,
    reluctance: float,
) -> Floats:
    """[boundary, pair] vehicles that would cross if all chose their cheapest way at these prices.

    A crossing that is not `allowed` must save `reluctance`, so that mere ties do not count.
    """
    wishes = _wishes(problem, objective, prices, hold_charge, admissions, _with_holding(problem, allowed), reluctance)
    return wishes.vehicles.T[: len(allowed)].astype(np.float64)


def _with_holding(problem: Problem, crossings: Bools) -> Bools:
    return np.vstack([crossings, np.ones(problem.vehicles.shape, dtype=np.bool_)])


def _wishes(
    problem: Problem,
    objective: Objective,
    prices: Prices,
    hold_charge: float,
    admissions: Floats | Floats32,
    allowed: Bools,
    reluctance: float,
) -> Wishes:
    city = tolled_city(problem, objective, tolls_at(problem, objective, prices, hold_charge))
    (steps, regions), by_pair = city.staying.shape, np.ascontiguousarray(allowed.T)
    wishes = Wishes(np.zeros(by_pair.shape, np.float32), np.zeros(len(by_pair)))

    def work(first: int, after: int) -> None:
        pairs = slice(first * BLOCK, after * BLOCK)
        blocks = in_blocks(prices.arrival[pairs]), in_blocks(admissions[pairs]), in_blocks(problem.vehicles.T[pairs])
        space = np.empty((steps, BLOCK)), np.empty(((steps + 1) * regions, BLOCK)), np.zeros((2, regions))
        visited = np.empty(2 * regions, dtype=np.int64)
        _follow(city, by_pair, float(reluctance), first, *blocks, *space, visited, wishes)

    share_blocks(problem, work)
    return wishes


@borrowing_kernel
def _follow(
    city: TolledCity,
    allowed: Bools,
    reluctance: float,
    first_block: int,
    arrivals: Floats,
    admissions: Floats,
    on_road: Floats,
    departure: Floats,
    costs: Floats,
    space: Floats,
    visited: Ints,
    wishes: Wishes,
) -> None:
    (steps, regions), boundaries, vehicles, entering = city.staying.shape, len(city.ways_out), space[0], space[1]
    for index in range(len(arrivals)):
        block = first_block + index
        backward(city, block, arrivals[index], departure, costs)
        for lane in range(min(BLOCK, len(allowed) - block * BLOCK)):
            # Only the regions that the pair has been in are looked at. The first half of `visited` lists them.
            pair, trace, count = block * BLOCK + lane, 1e-9, 0
            for region in range(regions):
                vehicles[region], entering[region] = on_road[index, region, lane], 0.0
                trace += _TRACE * vehicles[region]
                visited[regions + region] = vehicles[region] > 0 or region == city.ends[pair, 0]
                visited[count] = region
                count += visited[regions + region]
            for step in range(steps):
                trace += _TRACE * admissions[index, step, lane]
            for step in range(steps):
                later = (step + 1) * regions
                for visit in range(count):
                    region = visited[visit]
                    if vehicles[region] < trace:
                        continue
                    # The best move that is allowed, and the best of the others.
                    known = -arrivals[index, step, lane] if region == city.ends[pair, 1] else np.inf
                    other, known_way, other_way = np.inf, -1, -1
                    last = city.first_way_out[region + 1]
                    for way in range(city.first_way_out[region], last + 1):
                        move = boundaries + region if way == last else city.ways_out[way, 0]
                        if way == last:
                            cost = costs[later + region, lane] + city.holding[step, region]
                        else:
                            cost = costs[later + city.ways_out[way, 1], lane] + city.crossing[step, move]
                        if allowed[pair, move]:
                            if cost < known:
                                known, known_way = cost, way
                        elif cost < other:
                            other, other_way = cost, way
                    moving = city.leave_shares[step, region] * vehicles[region]
                    vehicles[region] -= moving
                    if other + reluctance < known:
                        known_way = other_way
                        wishes.saving[pair] += moving * (known - other) if known < np.inf else 0.0
                    if known_way == last:
                        entering[region] += moving
                        wishes.vehicles[pair, boundaries + region] += moving
                    elif known_way >= 0:
                        there = city.ways_out[known_way, 1]
                        if not visited[regions + there]:
                            visited[count], visited[regions + there], count = there, 1, count + 1
                        entering[there] += moving
                        wishes.vehicles[pair, city.ways_out[known_way, 0]] += moving
                entering[city.ends[pair, 0]] += admissions[index, step, lane]
                for visit in range(count):
                    vehicles[visited[visit]] += entering[visited[visit]]
                    entering[visited[visit]] = 0.0
