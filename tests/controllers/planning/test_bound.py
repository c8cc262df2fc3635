import math
import warnings

import numpy as np
import pytest
from cities import line3, random_city
from planning import OPTIMUM, play, situation_after

from controllers import MPC, hindsight_bound, lower_bound
from controllers.planning.dual import price_bound
from controllers.planning.errors import PlanningWarning
from controllers.planning.problem import COC, Objective, Prices, Problem
from controllers.planning.routes import build_routes
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import Incident, Surprises, grid_scenario


@pytest.mark.parametrize("seed", range(50))
def test_on_random_cities_the_bound_holds_and_no_plan_jams(seed):
    scenario = random_city(seed, steps=36)
    optimum = solve_sparse(Problem.announced(scenario)).cost
    episode = play(scenario, MPC)
    assert 0.99 * optimum <= episode.summary["lower_bound"] <= optimum * (1 + 1e-7) <= episode.scores.coc * (1 + 1e-6)
    assert episode.scores.peak_load <= 1.001
    assert not episode.gridlocked


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hold_charge", [0.0, 1.5])
def test_any_prices_give_a_bound_and_the_best_prices_give_the_optimum(seed, hold_charge):
    problem, objective = situation_after(random_city(seed, steps=30), 12).problem, Objective(1, 0.5, 20)
    solution, rng = solve_sparse(problem, objective, hold_charge=hold_charge), np.random.default_rng(seed)
    assert price_bound(problem, objective, solution.prices, hold_charge=hold_charge) == pytest.approx(
        solution.cost, rel=1e-4
    )
    for noise in (1e-3, 0.1, 30):
        prices = Prices(*(price + noise * rng.normal(size=price.shape) for price in solution.prices))
        assert price_bound(problem, objective, prices, hold_charge=hold_charge) <= solution.cost * (1 + 1e-7)


def test_the_bound_covers_boundaries_that_the_solver_never_saw():
    scenario = grid_scenario(2, 3, mean_demand_veh_h=2400, origins=(1, 2), destinations=(3, 6), horizon_minutes=28)
    problem = Problem.announced(scenario.replace(pairs=(("1", "3"), ("2", "5"), ("2", "2"), ("1", "2"))))
    on_fastest, on_all = solve_sparse(problem, routes=build_routes(problem)), solve_sparse(problem)
    assert on_fastest.cost > 1.01 * on_all.cost
    assert price_bound(problem, COC, on_fastest.prices) <= on_all.cost


@pytest.mark.parametrize("name", ["line3", "grid16-normal", "grid16-congested"])
def test_lower_bound_is_just_under_the_reference_optimum(name):
    assert 0.998 * OPTIMUM[name] <= lower_bound(line3() if name == "line3" else name) <= OPTIMUM[name]


def test_with_no_time_the_bound_is_free_flow_travel():
    assert lower_bound("grid16-congested", time_limit=0) == pytest.approx(50_000)


def test_the_hindsight_bound_belongs_to_the_day_that_the_seed_draws():
    incident = Incident(earliest_minute=10, latest_minute=12, duration_minutes=5, capacity_share=0.2, region="B")
    scenario = line3(200).replace(surprises=Surprises(demand_error=0.2, compliance=0.8, incidents=(incident,)))
    bounds = [hindsight_bound(scenario, seed) for seed in range(3)]
    assert len(set(bounds)) == 3
    for seed, bound in enumerate(bounds):
        assert 0.5 <= bound / play(scenario, MPC, seed).scores.coc <= 1
    assert math.isclose(hindsight_bound(line3(), 7), lower_bound(line3()))


def test_the_announced_days_bound_warns_under_surprises_where_a_lighter_day_beats_it():
    scenario = line3().replace(surprises=Surprises(demand_error=0.3))
    with pytest.warns(PlanningWarning, match=r"use hindsight_bound\(scenario, seed\)"):
        bound = lower_bound(scenario)
    assert min(play(scenario, MPC, seed).scores.coc for seed in range(5)) < bound
    with warnings.catch_warnings(action="error"):
        assert lower_bound(line3()) == bound
        hindsight_bound(scenario, 0)
