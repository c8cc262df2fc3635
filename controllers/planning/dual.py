"""The dual value of P3: a lower bound from any prices.

With prices on the shared limits and on arrivals, P3 falls apart into one shortest-path problem in space and time
for each pair. Solving those over *all* boundaries, in float64, gives a bound that is valid however the prices were
found. Better prices only make it tighter.
"""

import numpy as np

from controllers.planning.cheapest_ways import by_step, costs_to_go, tolls_at
from controllers.planning.problem import Objective, Prices, Problem
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel


def price_bound(
    problem: Problem, objective: Objective, prices: Prices, *, hold_charge: float = 0.0, repairs: int = 6
) -> float:
    """A value that no solution of P3 can beat, or with a `hold_charge`, no solution of that tighter LP."""
    tolls = tolls_at(problem, objective, prices, hold_charge)
    shared = sum(
        float(np.vdot(np.maximum(price, 0), limit)) for price, limit in zip(prices[:4], problem.limits, strict=False)
    )
    demand, arrival = problem.demand.T, by_step(prices.arrival)
    best = np.full(len(problem.waiting), -np.inf)
    for _ in range(repairs + 1):
        _make_feasible(arrival, objective.ota, objective.unserved)
        departure, on_road, *_ = costs_to_go(problem, objective, tolls, arrival)
        cheapest = departure.min(axis=0)
        # Raising all of a pair's arrival values together is free while the charge on the unserved allows it.
        leaving = np.minimum(cheapest, objective.unserved - arrival[-1])
        value = (arrival * demand).sum(axis=0) + (on_road * problem.vehicles).sum(axis=0) + leaving * problem.waiting
        best = np.maximum(best, value)
        _repair(arrival, departure, problem.network.lead)
    # The first step's TTT was charged above, but belongs to the past.
    return float(best.sum() - shared - objective.ttt * problem.vehicles.sum())


@kernel
def _make_feasible(arrival: Floats, slope: float, ceiling: float) -> None:
    """Lower the values [step, pair] until they change by at most `slope` a step and end under `ceiling`."""
    steps, pairs = arrival.shape
    for pair in range(pairs):
        arrival[steps - 1, pair] = min(arrival[steps - 1, pair], ceiling)
    for step in range(1, steps):
        for pair in range(pairs):
            arrival[step, pair] = min(arrival[step, pair], arrival[step - 1, pair] + slope)
    for step in range(steps - 2, -1, -1):
        for pair in range(pairs):
            arrival[step, pair] = min(arrival[step, pair], arrival[step + 1, pair] + slope)


def _repair(arrival: Floats, departure: Floats, lead: Ints) -> None:
    """Level the costs of departure, since the bound charges a whole pair the cheapest of them."""
    sent = np.clip(np.arange(len(arrival))[:, None] - lead, 0, len(departure) - 1)
    slack = np.maximum(-departure.min(axis=0), 0) / 2
    arrival += np.minimum(np.take_along_axis(departure, sent, axis=0), slack)
