"""Planning and bounding cities with gates, a crowded start and fixed controls."""

import dataclasses
import math

import numpy as np
import pytest
from cities import gated, line3, random_gated_city
from driving import at_random, play, scores

from controllers import MPC, P3MPC, hindsight_bound, lower_bound
from controllers.gate_rules import GreedyGates, PIGates
from controllers.mpc import PlanFollower
from controllers.planning import footprint
from controllers.planning.cvxpy_lp import formulate
from controllers.planning.problem import COC, Problem
from controllers.planning.solution import Plan
from controllers.planning.sparse_lp import solve_sparse
from controllers.rl.labels import Labeller
from ota_gym import InputError, OnRoad, OTAEnv, Surprises, load_scenario, no_control
from ota_gym.wrappers import Wrapping
from ota_lab.evaluation.episodes import play_episode, play_named

TWO_REGION = load_scenario("two-region")


def test_the_baselines_and_mpc_reach_the_values_of_the_exact_cubic():
    ttt = {name: play_named(TWO_REGION, name).scores.ttt for name in ("open-gates", "greedy-gates", "pi-gates")}
    assert (ttt["open-gates"], ttt["greedy-gates"]) == pytest.approx((497_003, 735_043), rel=0.005)
    episode = play_named(TWO_REGION, "mpc")
    assert (episode.scores.ttt, ttt["pi-gates"]) == pytest.approx((434_437, 434_437), rel=0.005)
    plain = solve_sparse(dataclasses.replace(Problem.announced(TWO_REGION), is_tightened=False)).cost
    assert 1.04 * plain < episode.summary["lower_bound"] < episode.scores.ttt


def test_mpc_keeps_a_noisy_day_moving_on_which_open_gates_jam():
    noisy = load_scenario("two-region-noisy")
    assert play_named(noisy, "open-gates").gridlocked
    episode = play_named(noisy, "mpc")
    assert not episode.gridlocked
    assert hindsight_bound(noisy, 0) < episode.scores.ttt < play_named(noisy, "greedy-gates").scores.ttt


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 6, 9])
def test_all_forms_of_p3_agree_and_no_bound_passes_them_or_any_play(seed, monkeypatch):
    scenario = random_gated_city(seed, steps=30)
    problem, env = Problem.announced(scenario), OTAEnv(scenario)
    solution = solve_sparse(problem)
    assert formulate(problem).solve() == pytest.approx(solution.cost, rel=1e-5)
    assert solution.ota + solution.ttt == pytest.approx(solution.cost, rel=1e-5)
    assert 0.97 * solution.cost < lower_bound(scenario) <= (1 + 1e-7) * solution.cost
    monkeypatch.setattr(footprint, "_HIGHS_CELLS", 0)
    is_exact = scenario.routes == "advised" and (scenario.network.open_gates == 1).all()
    assert (0.97 if is_exact else 0.5) * solution.cost < lower_bound(scenario) <= (1 + 1e-7) * solution.cost
    played = [play(env, choose)[-1][4]["scores"]["coc"] for choose in (at_random(env), GreedyGates(scenario).act)]
    assert solution.cost <= min(played)


def test_the_bound_of_a_start_that_nothing_can_hasten_is_its_cost():
    """Of 40 in the destination, 13.5 leave at first, and half of the rest in each later step."""
    scenario = line3().replace(
        desired_arrivals=np.zeros((60, 1)),
        vehicles_at_start=[OnRoad(origin="A", destination="C", region="C", vehicles=40)],
        departures="given",
    )
    assert lower_bound(scenario) == pytest.approx(2 * 26.5, rel=1e-4)
    assert scores(scenario)["ttt"] == pytest.approx(2 * 26.5)


@pytest.mark.parametrize(
    ("departures", "routes"), [("advised", "fastest"), ("on_time", "advised"), ("given", "advised")]
)
def test_the_plant_follows_the_free_flow_lp_through_gates_that_never_quite_open(departures, routes):
    scenario = gated(line3(), (0.1, 0.8)).replace(departures=departures, routes=routes)
    problem = Problem.announced(scenario)
    objective = COC.serving_everybody(problem)
    solution = solve_sparse(problem, objective, hold_charge=math.inf)
    assert formulate(problem, free_flow=True).solve(objective) == pytest.approx(solution.cost, rel=1e-5)
    follower = PlanFollower(scenario, Plan.from_flows(problem, solution.flows), guarded=False)
    assert scores(scenario, follower)["coc"] == pytest.approx(solution.ota + solution.ttt, rel=1e-4)


@pytest.mark.parametrize(("seed", "most"), [(0, 1), (8, 1), (10, 0.95), (182, 1)])
def test_gates_never_make_mpc_worse(seed, most):
    scenario = random_gated_city(seed)
    with_gates, without = (scores(city, MPC(city))["coc"] for city in (scenario, gated(scenario, None)))
    assert with_gates <= most * without * (1 + 1e-4)


def test_p3s_gates_pass_what_it_planned():
    """In the first step, half of each region's outflow heads for its gate."""
    episode = play_episode(TWO_REGION, controller := P3MPC(TWO_REGION, replan=False))
    flows = solve_sparse(controller._strategy._last[0].problem, controller._strategy._last[0].objective).flows
    crossing = 0.9 * np.bincount(flows.routes.move, flows.moves[:, 0])[:2]
    least, most = episode.trace.outflow[0] * 0.5 * np.array([[0.1], [0.9]])
    assert episode.trace.crossed[0] == pytest.approx(np.clip(crossing, least, most), rel=1e-3)


@pytest.mark.parametrize("settings", [{"look_ahead_steps": 20}, {"time_limit": 0.0}, {"margin": 0.1}])
def test_settings_and_surprises_leave_it_no_worse_than_open_gates(settings):
    scenario = random_gated_city(146, steps=30).replace(surprises=Surprises(compliance=0.8, demand_error=0.05))
    episode = play_episode(scenario, MPC(scenario, **settings))
    assert episode.scores.coc <= 1.02 * play_named(scenario, "open-gates").scores.coc


def test_a_regulator_follows_its_formula():
    """Region 2 starts at 4,000 of a critical 3,400, and region 1 at 5,400."""
    controller = PIGates(TWO_REGION, proportional=2.0, integral=0.5, set_point=1.0, upstream=0.0)
    trace = play_episode(TWO_REGION, controller).trace
    first, second = np.array([4000, 5400]) / 3400 - 1, trace.accumulation[0, ::-1] / 3400 - 1
    assert trace.gates[0] == pytest.approx(0.9 - 0.5 * first)
    assert trace.gates[1] == pytest.approx(trace.gates[0] - 2 * (second - first) - 0.5 * second)


def test_what_makes_no_sense_is_refused():
    with pytest.raises(InputError, match="has no gates to set"):
        GreedyGates(line3())
    with pytest.raises(InputError, match="integral is 'high'; give a number"):
        PIGates(TWO_REGION, integral="high")
    with pytest.raises(InputError, match="there is no trade-off"):
        play_named(TWO_REGION, "mpc", {"trade_off": "nash"})


@pytest.mark.parametrize("scenario", [TWO_REGION, gated(line3()).replace(routes="fastest")])
def test_a_teachers_gates_become_the_end_of_a_compact_action(scenario):
    env = Wrapping(compact_actions=True).apply(OTAEnv(scenario))
    env.reset(seed=0)
    state, gates = env.unwrapped.state, np.linspace(0.2, 0.8, len(scenario.boundaries))
    env.step(
        Labeller(scenario, Wrapping(compact_actions=True))(state, no_control(scenario, state)._replace(gates=gates))
    )
    assert env.unwrapped.state.gates == pytest.approx(gates)
