import numpy as np
import pytest
from cities import line3, random_city

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import roll_out
from controllers.mpc.tracking import Tracker
from controllers.planning.routes import all_routes, build_routes
from controllers.planning.solution import Flows, Plan


@pytest.mark.parametrize("seed", range(30))
def test_a_senseless_plan_stays_in_free_flow(seed):
    situation, rng = BelievedCity.at_start(random_city(seed)), np.random.default_rng(seed)
    problem, routes = situation.problem, all_routes(situation.problem)
    moves = rng.random((len(routes.move), 1)) * rng.uniform(0.5, 1, (len(routes.move), problem.steps))
    everybody_at_once = np.outer(problem.waiting, np.arange(problem.steps) == 0)
    rollout = roll_out(situation, Plan.from_flows(problem, Flows(routes, moves, everybody_at_once)))
    assert rollout.scores.peak_load < 1.005
    assert rollout.admitted[-1].sum() > 0


def test_it_fills_a_bottleneck_and_retries_what_it_held():
    # A boundary of 600 veh/h passes 5 vehicles a step, so 100 need 20 steps.
    situation = BelievedCity.at_start(line3(capacity_veh_h=600))
    problem, routes = situation.problem, build_routes(situation.problem)
    at_once = np.outer(problem.waiting, np.arange(problem.steps) == 0)
    plan = Plan.from_flows(problem, Flows(routes, np.zeros((3, problem.steps)), at_once))
    guarded = roll_out(situation, plan)
    assert guarded.admitted[1:5, 0] == pytest.approx([10, 15, 20, 25], rel=1e-4)
    assert guarded.scores.ttt == pytest.approx(600, rel=1e-4)
    assert guarded.scores.unserved < 1e-3
    assert roll_out(situation, plan, Tracker(situation, plan, guarded=False).control).scores.peak_load > 2
