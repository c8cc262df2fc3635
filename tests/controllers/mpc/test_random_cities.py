import pytest
from cities import random_city
from planning import play

from controllers import MPC
from controllers.planning.errors import SolveFailed
from controllers.planning.problem import Problem
from controllers.planning.sparse_lp import solve_sparse


def optimum_of(problem):
    """HiGHS's interior point fails on about one city in a thousand."""
    try:
        return solve_sparse(problem).cost
    except SolveFailed:
        return solve_sparse(problem, method="simplex").cost


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", range(1000, 2000, 50))
def test_in_a_thousand_random_cities_no_bound_is_false_and_nothing_gridlocks(first_seed):
    for seed in range(first_seed, first_seed + 50):
        city = random_city(seed)
        optimum, episode = optimum_of(Problem.announced(city)), play(city, MPC)
        assert episode.summary["lower_bound"] <= optimum * (1 + 1e-6), seed
        assert episode.summary["lower_bound"] > 0.98 * optimum, seed
        assert optimum * (1 - 1e-6) <= episode.scores.coc, seed
        assert episode.summary["failed_solves"] == 0, seed
        assert episode.scores.peak_load < 1.005, seed
        assert not episode.gridlocked, seed
