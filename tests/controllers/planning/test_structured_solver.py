import math

import cvxpy as cp
import numpy as np
import pytest
from cities import random_city
from planning import situation_after

from controllers.planning.convergence import LPSearch, SolverOptions
from controllers.planning.pdhg import project_slope
from controllers.planning.problem import COC, Objective
from controllers.planning.routes import build_routes
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import load_scenario


@pytest.mark.parametrize("seed", range(12))
def test_the_slope_projection_equals_a_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=25).cumsum() * rng.choice([0.1, 3]) + rng.normal(size=25)
    slope, last_weight, ceiling = rng.choice([0, 0.2, 1.5]), rng.uniform(0.2, 5), rng.normal()
    nearest, weights = cp.Variable(25), np.append(np.ones(24), last_weight)
    constraints = [cp.abs(cp.diff(nearest)) <= slope, nearest[-1] <= ceiling]
    cp.Problem(cp.Minimize(weights @ cp.square(nearest - values)), constraints).solve(solver=cp.CLARABEL)
    project_slope(values, last_weight, slope, ceiling, np.empty(5 * 26))
    assert values == pytest.approx(nearest.value, abs=2e-4)


@pytest.mark.parametrize("seed", range(60, 66))
@pytest.mark.parametrize(
    ("steps_taken", "hold_charge", "objective"),
    [(0, 0.0, Objective(1, 0.3, 40)), (0, 2.0, Objective(1, 6, 200)), (18, 0.0, COC), (18, 2.0, Objective(1, 1, 50))],
)
def test_it_reaches_the_optimum_of_highs(seed, steps_taken, hold_charge, objective):
    problem = situation_after(random_city(seed, steps=36), steps_taken).problem
    optimum = solve_sparse(problem, objective, hold_charge=hold_charge).cost
    search = LPSearch(problem, objective, hold_charge, SolverOptions())
    search.converge(math.inf, gap=5e-4)
    assert 0.995 * optimum <= search.bound <= optimum * (1 + 1e-7)
    assert search.solver.estimate().cost == pytest.approx(optimum, rel=5e-3)


def test_pricing_adds_the_detours_and_a_warm_start_keeps_them():
    scenario = load_scenario("grid16-congested")
    first, later = (situation_after(scenario, steps).problem for steps in (0, 20))
    cold = LPSearch(first, COC, math.inf, SolverOptions())
    cold.converge(math.inf, gap=SolverOptions().gap)
    assert len(cold.solver.flows().routes.move) > len(build_routes(first).move)
    warm = LPSearch(later, COC, math.inf, SolverOptions(), [cold.solver])
    warm.converge(math.inf, gap=SolverOptions().gap)
    assert warm.solver.iterations < cold.solver.iterations / 2
