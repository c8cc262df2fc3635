import dataclasses

import numpy as np
import pytest
from cities import curved, line3, random_curved_city, realistic_line
from planning import play, situation_after

from controllers import MPC, P3MPC, Feedback, hindsight_bound, lower_bound
from controllers.planning.cvxpy_lp import formulate
from controllers.planning.problem import Objective, Problem
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import Surprises, grid_scenario, load_scenario
from ota_gym.model.day import draw_day

# From an implementation that shares no code with ours.
RELAXATION = 74_285.84


def test_a_steady_flow_needs_the_accumulation_that_the_curve_says():
    """With a weight that forbids lateness, 1,260 veh/h through one region hold 25 vehicles."""
    city = curved(grid_scenario(1, 1, mean_demand_veh_h=1, horizon_minutes=30))
    desired = np.zeros((60, 1))
    desired[10:50] = 1260 / 120
    program = formulate(Problem.announced(city.replace(desired_arrivals=desired)))
    program.solve(Objective(100, 1))
    assert program.accumulation.value[15:45, 0] == pytest.approx([25] * 30, abs=1e-3)


@pytest.mark.parametrize(
    ("seed", "steps_taken", "free_flow"), [(0, 0, False), (1, 16, False), (2, 0, True), (3, 16, False)]
)
def test_the_formulations_agree_on_curves_with_scatter(seed, steps_taken, free_flow):
    problem = situation_after(random_curved_city(seed, steps=36), steps_taken).problem
    problem = dataclasses.replace(
        problem, scatter=np.random.default_rng(seed).uniform(0.8, 1.2, problem.critical.shape)
    )
    objective = Objective(1.0, 1.0, 30.0)
    sparse = solve_sparse(problem, objective, hold_charge=np.inf if free_flow else 0.0)
    assert sparse.cost == pytest.approx(formulate(problem, free_flow=free_flow).solve(objective), rel=1e-5)


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 50))])
def test_on_a_random_curved_city_the_bound_is_under_the_relaxation_and_nothing_gridlocks(seed):
    city = random_curved_city(seed)
    optimum, episode, by_rule = solve_sparse(Problem.announced(city)).cost, play(city, MPC), play(city, Feedback)
    assert 0.99 * optimum < lower_bound(city) <= optimum * (1 + 1e-6)
    assert episode.summary["lower_bound"] <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= episode.scores.coc < by_rule.scores.coc
    assert not (episode.gridlocked)
    assert not (by_rule.gridlocked)


def test_the_curved_grid_is_certified_within_three_percent():
    episode = play(load_scenario("grid16-curved"), MPC)
    assert 0.997 * RELAXATION < episode.summary["lower_bound"] <= RELAXATION < episode.scores.coc
    assert episode.summary["gap"] < 0.03
    assert episode.scores.unserved < 0.01


def test_with_one_pair_nobody_overtakes_so_the_descent_nears_the_bound_and_p3_needs_none():
    city = curved(line3(260))
    paper = P3MPC(city)
    assert play(city, MPC).summary["gap"] < 0.005
    assert play(city, lambda _: paper).summary["gap"] < 0.005
    assert paper.plan.expected is None


@pytest.mark.parametrize("seed", range(3))
def test_the_hindsight_bound_knows_the_days_drift_and_scatter(seed):
    city = realistic_line().replace(sensors=None, surprises=Surprises(demand_drift=0.2, outflow_scatter=0.2))
    day = draw_day(city, np.random.default_rng(seed))
    optimum = solve_sparse(Problem.of_day(city, day)).cost
    assert 0.995 * optimum < hindsight_bound(city, seed) <= optimum * (1 + 1e-6)
    assert optimum < play(city, MPC, seed, forecast=lambda _: lambda state: day).scores.coc < 1.05 * optimum
