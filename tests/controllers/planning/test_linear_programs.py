import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cities import line3, random_city, shared_case
from planning import OPTIMUM, situation_after

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import roll_out
from controllers.mpc.tracking import Tracker
from controllers.planning.cvxpy_lp import formulate
from controllers.planning.errors import SolveFailed
from controllers.planning.problem import Objective, Problem
from controllers.planning.routes import build_routes, detour_routes
from controllers.planning.solution import Plan
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import load_scenario


def test_both_formulations_reach_the_reference_optimum():
    problem = Problem.announced(line3())
    solution = solve_sparse(problem, admit_everybody=True)
    assert (solution.cost, solution.ota, solution.ttt) == pytest.approx((614.7118, 14.7119, 599.9999), abs=1e-3)
    assert formulate(problem, admit_everybody=True).solve() == pytest.approx(614.7118, abs=1e-3)


def test_a_method_that_highs_lacks_is_refused():
    """HiGHS itself would go on with simplex, which does not finish on a city."""
    with pytest.raises(SolveFailed, match="does not offer solver = barrier"):
        solve_sparse(Problem.announced(line3()), method="barrier")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grid16-congested", "anaheim6"])
def test_the_sparse_formulation_reaches_the_reference_optimum(name):
    scenario = shared_case(name) if name == "anaheim6" else load_scenario(name)
    cost = solve_sparse(Problem.announced(scenario), admit_everybody=True).cost
    assert cost == pytest.approx(OPTIMUM[name], rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("steps_taken", "free_flow"), [(0, False), (0, True), (16, False)])
def test_the_formulations_agree(seed, steps_taken, free_flow):
    problem = situation_after(random_city(seed, steps=36), steps_taken).problem
    objective = Objective(1.0, [0.3, 1.0, 2.5, 1.0][seed], [40.0, 0.0, 90.0, 5.0][seed])
    sparse = solve_sparse(problem, objective, hold_charge=math.inf if free_flow else 0.0)
    assert sparse.cost == pytest.approx(formulate(problem, free_flow=free_flow).solve(objective), rel=1e-5)


def test_the_least_travel_time_is_six_steps_for_each_vehicle():
    # Three regions of two steps each. A large charge sends everybody, early enough to drain.
    solution = solve_sparse(Problem.announced(line3()), Objective(0, 1, 100))
    assert solution.ttt == pytest.approx(600, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_plant_follows_a_free_flow_plan_with_no_feedback(seed):
    situation = BelievedCity.at_start(random_city(seed, steps=36))
    solution = solve_sparse(situation.problem, Objective(1, 1, 50), hold_charge=math.inf)
    plan = Plan.from_flows(situation.problem, solution.flows)
    scores = roll_out(situation, plan, Tracker(situation, plan, guarded=False).control).scores
    assert (scores.ota, scores.ttt) == pytest.approx((solution.ota, solution.ttt), rel=1e-4)


def test_a_researcher_can_add_a_constraint_and_play_the_result():
    situation = BelievedCity.at_start(line3())
    formulation = formulate(situation.problem, free_flow=True)
    formulation.constraints.append(formulation.accumulation[:, 1] <= 6)
    assert formulation.solve(Objective(1, 1, 100)) > OPTIMUM["line3"] + 100
    rollout = roll_out(situation, Plan.from_flows(situation.problem, formulation.flows()))
    assert rollout.accumulation[:, 1].max() == pytest.approx(6, abs=1e-4)


def test_a_solve_that_does_not_finish_raises():
    with pytest.raises(SolveFailed, match="Time limit"):
        solve_sparse(Problem.announced(load_scenario("grid16-normal")).truncated(60), time_limit=0)
    jammed = situation_after(line3(vehicles=900, capacity_veh_h=600), 25).problem
    with pytest.raises(SolveFailed):
        formulate(jammed, free_flow=True).solve()


def test_routes_hold_the_fastest_ways_and_detours_of_two_regions():
    scenario = load_scenario("grid16-normal")
    problem, pair = Problem.announced(scenario), scenario.pairs.index(("1", "3"))

    def regions(routes):
        return set(routes.region[routes.pair == pair] + 1)

    assert regions(build_routes(problem)) == {1, 2, 3}
    assert regions(detour_routes(problem)) == {1, 2, 3, 5, 6, 7}


def test_where_no_flow_was_planned_vehicles_take_the_fastest_route_or_split_evenly():
    problem = Problem.announced(line3())
    flows = solve_sparse(problem).flows
    idle = flows._replace(moves=np.zeros_like(flows.moves))
    # The moves are A to B, B to A, B to C, C to B, and the exit.
    assert Plan.from_flows(problem, idle).shares_at(problem.network, 5).ravel().tolist() == [1, 0, 1, 0, 1]
    assert Plan.from_flows(problem, idle, even_split=True).shares_at(problem.network, 5).ravel().tolist() == [1] * 5


def test_highs_solves_in_two_threads_at_once():
    problem, is_solving, may_stop = Problem.announced(line3()), threading.Event(), threading.Event()

    def wait_then_stop(_):
        is_solving.set()
        may_stop.wait(60)
        raise KeyboardInterrupt

    with ThreadPoolExecutor() as threads:
        # This one would take minutes, so it is still running when the other starts and ends.
        long = threads.submit(solve_sparse, Problem.announced(load_scenario("grid16-normal")), progress=wait_then_stop)
        try:
            assert is_solving.wait(60)
            assert solve_sparse(problem).cost == pytest.approx(OPTIMUM["line3"], rel=1e-6)
        finally:
            may_stop.set()
        assert isinstance(long.exception(), KeyboardInterrupt)


def test_an_exception_inside_highs_is_a_failed_solve(monkeypatch):
    def run(_):
        raise RuntimeError("no luck")

    monkeypatch.setattr("highspy.Highs.run", run)
    with pytest.raises(SolveFailed, match="no luck"):
        solve_sparse(Problem.announced(line3()))
