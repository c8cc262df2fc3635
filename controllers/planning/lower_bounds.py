"""Proven lower bounds on COC, against which any controller's regret can be measured."""

import contextlib
import os
import time
import warnings

from gymnasium.utils.seeding import np_random

from controllers.planning.convergence import LPSearch, SolverOptions
from controllers.planning.errors import PlanningWarning, SolveFailed
from controllers.planning.footprint import check_fits, suits_highs
from controllers.planning.problem import COC, Problem
from controllers.planning.solver import Progress
from controllers.planning.sparse_lp import sparse_bound
from ota_gym import Scenario, load_scenario
from ota_gym.model.day import draw_day

BOUND_GAP = 0.001


def lower_bound(
    scenario: Scenario | str | os.PathLike[str],
    *,
    gap: float = BOUND_GAP,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> float:
    """A combined cost (COC) that no controller can beat on the announced day, whether it serves everybody or not.

    It is a dual value of the paper's linear program P3, over all boundaries. `gap` and `time_limit` decide how near
    it gets to P3's optimum, never whether it is valid.

    A day with surprises can cost less than the announced one, so such a scenario gives a `PlanningWarning`. Each of
    its days has its own bound: see `hindsight_bound`.
    """
    scenario = load_scenario(scenario)
    check_fits(scenario, "bound")
    if scenario.surprises.any:
        warnings.warn(
            f"{scenario.name} has surprises, and lower_bound is for the announced day only, so a policy can beat it "
            "on a lighter day; use hindsight_bound(scenario, seed) for the day that a seed draws",
            PlanningWarning,
            stacklevel=2,
        )
    return _bound(Problem.announced(scenario), gap, time_limit, progress)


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
    check_fits(scenario, "bound")
    return _bound(Problem.of_day(scenario, draw_day(scenario, np_random(seed)[0])), gap, time_limit, progress)


def _bound(problem: Problem, gap: float, time_limit: float | None, progress: Progress | None) -> float:
    effort = SolverOptions(gap=gap, time_limit=time_limit, progress=progress)
    deadline = effort.deadline()
    network = problem.network
    # Our own solver lets drivers leave fixed routes and pass gates freely.
    is_loose = network.fixed_routes or (network.open_gates < 1).any()
    if is_loose and suits_highs(problem):
        with contextlib.suppress(SolveFailed):
            return sparse_bound(problem, deadline - time.monotonic(), progress)
    search = LPSearch(problem, COC, 0.0, effort, deadline=deadline)
    search.converge(deadline, gap=gap)
    if search.is_out_of_time:
        return search.bound
    return max(search.bound, search.bound_on(COC, repairs=30))
