"""Proven lower bounds on COC, against which any controller's regret can be measured."""

import os

from gymnasium.utils.seeding import np_random

from controllers.planning.bound import price_bound
from controllers.planning.convergence import Effort, Search
from controllers.planning.problem import COC, Problem
from controllers.planning.solver import Progress
from ota_gym import Scenario, load_scenario
from ota_gym.days import capacities
from ota_gym.plant import Plant

BOUND_GAP = 0.001


def lower_bound(
    scenario: Scenario | str | os.PathLike[str],
    *,
    gap: float = BOUND_GAP,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> float:
    """A COC that no controller can beat on the announced day, whether it serves everybody or not.

    It is a dual value of P3 over all boundaries. `gap` and `time_limit` decide how near it gets to P3's optimum,
    never whether it is valid. A day with surprises has its own bound: see `hindsight_bound`.
    """
    return _bound(Problem.announced(load_scenario(scenario)), gap, time_limit, progress)


def hindsight_bound(
    scenario: Scenario | str | os.PathLike[str],
    seed: int,
    *,
    gap: float = BOUND_GAP,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> float:
    """A COC that no controller can beat on the day that `reset(seed=seed)` draws.

    It knows the whole day beforehand and lets every driver follow advice, so no real controller is likely to near it.
    """
    scenario = load_scenario(scenario)
    plant = Plant(scenario)
    plant.reset(np_random(seed)[0])
    desired, (critical, capacity) = plant.demand(), capacities(scenario, plant.day())
    empty = Problem.announced(scenario).vehicles
    return _bound(Problem(scenario.network, empty, desired[-1], desired, critical, capacity), gap, time_limit, progress)


def _bound(problem: Problem, gap: float, time_limit: float | None, progress: Progress | None) -> float:
    effort = Effort(gap=gap, time_limit=time_limit, progress=progress)
    search = Search(problem, COC, 0.0, effort)
    search.converge(effort.deadline(), gap=gap)
    return max(search.bound, price_bound(problem, COC, search.solver.prices(), repairs=30))
