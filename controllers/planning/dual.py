"""The dual value of P3: a lower bound from any prices.

With prices on the shared limits and on arrivals, P3 falls apart into one shortest-path problem in space and time
for each pair. Solving those over *all* boundaries, in float64, gives a bound that is valid however the prices were
found. Better prices only make it tighter.
"""

import numpy as np

from controllers.planning.cheapest_ways import (
    BLOCK,
    TolledCity,
    average,
    backward,
    block_count,
    in_blocks,
    share_blocks,
    tolled_city,
    tolls_and_worth,
)
from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.smoothing import averaging_passes
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import borrowing_kernel
from ota_gym.compiling.lanes import least_of, run_of, splat

# Repairs of a block of pairs end when one gains less than this share of its value.
_NO_GAIN = 2e-6


def price_bound(
    problem: Problem,
    objective: Objective,
    prices: Prices,
    *,
    hold_charge: float = 0.0,
    repairs: int = 6,
    smoothing: float = 0.0,
) -> float:
    """A value that no solution of P3 can beat, or with a `hold_charge`, no solution of that tighter LP.

    Every vehicle takes the cheapest of all departure times, and so gains by any ripple in the prices. `smoothing` is
    the variance, in steps squared, of a moving average that is taken of them first.
    """
    tolls, shared = tolls_and_worth(problem, objective, prices, hold_charge, smoothing)
    city = tolled_city(problem, objective, tolls)
    best, steps, regions = np.full((block_count(problem), BLOCK), -np.inf), problem.steps, len(problem.network.jam)
    is_given = problem.network.given_departures
    weights = float(objective.ota * (not is_given)), float(objective.unserved), float(objective.ttt * is_given)
    fixed = np.empty((len(problem.waiting), 0))
    if problem.due is not None:
        fixed, repairs = problem.most_departures.T, 0
        shared -= objective.ttt * problem.ttt_at_home(fixed)  # What the origins' limits cost.
    passes = averaging_passes(smoothing)

    def work(first: int, after: int) -> None:
        pairs = slice(first * BLOCK, after * BLOCK)
        present = np.column_stack([problem.vehicles.T[pairs], problem.waiting[pairs]])
        blocks = (
            in_blocks(prices.arrival[pairs]),
            in_blocks(problem.demand[pairs]),
            in_blocks(present),
            in_blocks(fixed[pairs]),
        )
        space = np.empty((steps, BLOCK)), np.empty((2 * regions, BLOCK))
        _value_pairs(city, weights, problem.network.lead, repairs, passes, first, *blocks, *space, best)

    share_blocks(problem, work)
    # The first step's TTT was charged above, but belongs to the past.
    return float(best.ravel()[: len(problem.waiting)].sum() - shared - objective.ttt * problem.vehicles.sum())


@borrowing_kernel
def _value_pairs(
    city: TolledCity,
    weights: tuple[float, float, float],
    lead: Ints,
    repairs: int,
    passes: tuple[int, float],
    first_block: int,
    arrivals: Floats,
    demands: Floats,
    present: Floats,
    fixed: Floats,
    departure: Floats,
    on_road: Floats,
    best: Floats,
) -> None:
    """Fill `best[block, lane]`. `present` has each pair's vehicles in each region, and then at home.

    `weights` are those of OTA, of the unserved and of a step's wait at home. `fixed` has any fixed departures by step.
    """
    (slope, ceiling, per_wait), (steps, regions) = weights, city.staying.shape
    for index in range(len(arrivals)):
        block, arrival = first_block + index, arrivals[index]
        values = run_of(arrival, 0, 0)
        average(values, steps + 1, passes)
        for repair in range(repairs + 1):
            # Lower the values until they change by at most the slope in a step, and end under the ceiling.
            values[steps] = least_of(splat(ceiling), values[steps])
            for step in range(steps):
                values[step + 1] = least_of(values[step] + slope, values[step + 1])
            for step in range(steps, 0, -1):
                values[step - 1] = least_of(values[step] + slope, values[step - 1])
            backward(city, block, arrival, departure, on_road)

            gain = total = 0.0
            for lane in range(min(BLOCK, len(lead) - block * BLOCK)):
                cheapest, value = np.inf, arrival[steps, lane] * demands[index, steps, lane]
                for step in range(steps):
                    cheapest = min(cheapest, departure[step, lane])
                    value += arrival[step, lane] * demands[index, step, lane]
                for region in range(regions):
                    value += on_road[region, lane] * present[index, region, lane]
                # Raising all of a pair's arrival values together is free while the charge on the unserved allows it.
                never = ceiling - arrival[steps, lane]
                value += (never if fixed.size else min(cheapest, never)) * present[index, regions, lane]
                for step in range(fixed.shape[1]):  # These leave on time or never.
                    value += min(departure[step, lane] - never, per_wait * (steps - step)) * fixed[index, step, lane]
                gain, total = gain + max(value - best[block, lane], 0.0), total + abs(value)
                best[block, lane] = max(best[block, lane], value)
                # Level the costs of departure, since a whole pair is charged the cheapest of them.
                slack, ahead = max(-cheapest, 0.0) / 2, lead[block * BLOCK + lane]
                for step in range(steps + 1 if repair < repairs else 0):
                    arrival[step, lane] += min(departure[min(max(step - ahead, 0), steps - 1), lane], slack)
            if gain <= _NO_GAIN * total:
                break
