import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cities import line3, random_city, shared_case
from planning import OPTIMUM, finish, play, uncontrolled

from controllers import MPC, P3MPC, Feedback, OpenLoop
from controllers.planning import convergence
from controllers.planning.errors import PlanningWarning, SolveFailed
from controllers.planning.structured import StructuredSolver
from ota_gym import InputError, load_scenario
from ota_gym.model.day import announced_day
from ota_lab.evaluation.episodes import play_episode

CONGESTED = load_scenario("grid16-congested")


@pytest.mark.parametrize("controller", [MPC, P3MPC])
@pytest.mark.parametrize("name", ["grid16-normal", "grid16-congested", "anaheim6"])
def test_it_comes_within_half_a_percent_and_proves_it(controller, name):
    scenario = shared_case(name) if name == "anaheim6" else load_scenario(name)
    episode = play(scenario, controller)
    scores, summary = episode.scores, episode.summary
    assert summary["lower_bound"] <= OPTIMUM[name] <= scores.coc <= 1.005 * OPTIMUM[name]
    assert summary["gap"] == pytest.approx(scores.coc / summary["lower_bound"] - 1)
    assert summary["gap"] < 0.005
    assert scores.unserved < 1e-4 * scenario.vehicles
    assert summary["solves"] == (1 if controller is MPC else scenario.steps / 40)
    json.dumps(summary)


@pytest.mark.slow
def test_it_plans_a_thousand_pairs():
    episode = play(shared_case("grid36-all-pairs"), MPC)
    assert episode.scores.unserved < 1
    assert episode.summary["gap"] < 0.005


@pytest.mark.parametrize("controller", [MPC, P3MPC])
def test_highs_stays_selectable(controller):
    episode = play(line3(), controller, solver="highs")
    assert episode.scores.coc == pytest.approx(OPTIMUM["line3"], rel=1e-5)
    assert episode.summary["gap"] < 1e-4


def test_the_papers_controller_to_the_letter_plays_line3():
    episode = play(line3(), P3MPC, guard=False, even_split=True, window_steps=15, solver="highs")
    assert episode.summary["solves"] == 4
    assert episode.scores.coc == pytest.approx(OPTIMUM["line3"], rel=1e-3)


def test_a_short_look_ahead_plans_in_each_window():
    episode = play(line3(), MPC, look_ahead_steps=30, window_steps=5)
    assert episode.summary["solves"] == 12
    assert episode.summary["lower_bound"] <= OPTIMUM["line3"] <= episode.scores.coc < 1.01 * OPTIMUM["line3"]


def test_weights_move_the_plan_along_the_front():
    episode = play(CONGESTED, MPC, trade_off=(1, 4))
    assert episode.scores.ota + 4 * episode.scores.ttt == pytest.approx(1_585.9 + 4 * 53_418.9, rel=0.0025)
    assert episode.summary["gap_met"]
    assert episode.summary["gap"] > 0.015 > episode.summary["objective_gap"]


def test_it_recovers_a_congested_city_better_than_feedback():
    results = {}
    for controller in (MPC, Feedback):
        env, observation, info = uncontrolled(CONGESTED, 100)
        assert env.plant.scores().peak_load > 2
        results[controller] = finish(env, controller(CONGESTED), observation, info)
    assert results[MPC]["unserved"] < 0.1
    assert results[MPC]["coc"] < results[Feedback]["coc"]


def test_it_plans_again_when_the_plant_leaves_the_plan():
    scenario = line3()
    env, observation, info = uncontrolled(scenario, 0)
    controller = MPC(scenario, window_steps=2)
    for step in range(8):
        action = controller.act(observation, info)
        action[0] = 0.6 if step == 3 else action[0]
        observation, _, _, _, info = env.step(action)
    finish(env, controller, observation, info)
    assert controller.summary()["solves"] == 2


def test_a_second_episode_starts_afresh():
    scenario = random_city(4)
    controller = MPC(scenario)
    first, second = (play_episode(scenario, controller) for _ in range(2))
    assert (first.scores, first.summary) == (second.scores, second.summary)


def test_open_loop_is_the_plan_itself_on_the_announced_day():
    assert play(CONGESTED, OpenLoop).scores.coc == pytest.approx(play(CONGESTED, MPC).scores.coc, rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (line3(300, capacity_veh_h=300), "The bottleneck is the boundary from '[AB]' to '[BC]'"),
        (line3(5000, capacity_veh_h=9000), "The bottleneck is the capacity of region"),
        (line3().replace(desired_arrivals=np.ones((2, 1))), "Lengthen horizon_minutes"),
    ],
)
def test_unservable_demand_gets_a_partial_plan_and_names_the_cause(scenario, cause):
    episode = play(scenario, MPC)
    assert re.search(cause, episode.summary["messages"][0])
    assert episode.scores.peak_load < 1.001


def test_the_partial_plan_keeps_the_bottleneck_full():
    # 2.5 vehicles a step cross from A to B from step 1 on, and each then needs 4 steps: 2.5 · (59 − 4) arrive.
    assert play(line3(300, capacity_veh_h=300), MPC).scores.unserved == pytest.approx(300 - 137.5, abs=0.1)


def test_a_margin_or_a_wrong_forecast_does_not_raise_the_bound():
    def too_many(scenario):
        return lambda state: announced_day(scenario)._replace(demand_share=np.array([1.2]))

    for settings in ({"margin": 0.8}, {"forecast": too_many}):
        episode = play(line3(), MPC, **settings)
        assert episode.summary["lower_bound"] <= OPTIMUM["line3"] < 0.95 * episode.scores.coc


def test_a_run_that_misses_its_gap_says_so():
    # With little weight on TTT, P3 gains by holding vehicles still, so no plan can reach its bound.
    summary = play(line3(600), MPC, gap=1e-9, trade_off="1,0.1").summary
    assert not summary["gap_met"]
    assert "missed its target gap" in summary["messages"][-1]


@pytest.mark.filterwarnings("ignore::controllers.planning.errors.PlanningWarning")
@pytest.mark.parametrize("controller", [MPC, P3MPC])
def test_with_no_time_it_is_still_safe_and_its_bound_valid(controller):
    episode = play(CONGESTED, controller, time_limit=0)
    assert not episode.gridlocked
    assert episode.scores.unserved < 1
    assert episode.summary["lower_bound"] <= OPTIMUM["grid16-congested"]
    assert not episode.summary["gap_met"]


@pytest.mark.parametrize("good_solves", [0, 1])
def test_a_failed_solve_falls_back_warns_and_is_counted(monkeypatch, good_solves):
    class Unreliable(StructuredSolver):
        def improve(self, deadline, progress):
            if self.problem.first_step >= 10 * good_solves:
                raise SolveFailed("no luck")
            return super().improve(deadline, progress)

    monkeypatch.setitem(convergence.SOLVERS, "unreliable", Unreliable)
    with pytest.warns(PlanningWarning, match="the last good plan" if good_solves else "the feedback rule"):
        episode = play(line3(), P3MPC, solver="unreliable", window_steps=10)
    assert episode.summary["failed_solves"] == episode.summary["solves"] - good_solves > 0
    expected = OPTIMUM["line3"] if good_solves else play(line3(), Feedback).scores.coc
    assert episode.scores.coc == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"gapp": 1}, "no setting 'gapp'"),
        ({"gap": -1}, "gap is -1"),
        ({"gap": float("nan")}, "gap is nan"),
        ({"time_limit": "soon"}, "time_limit is 'soon'"),
        ({"solver": "magic"}, "structured, highs"),
        ({"window_steps": 0}, "window_steps is 0"),
        ({"look_ahead_steps": 5, "window_steps": 10}, "from 10"),
        ({"trade_off": "beta=2"}, "0 to 1"),
        ({"trade_off": "0,0"}, "not both 0"),
        ({"trade_off": "fair"}, "give equal, nash"),
        ({"trade_off": None}, "give equal, nash"),
        ({"margin": 1}, "margin is 1"),
        ({"forecast": "oracle"}, "learning, announced"),
        ({"window_steps": 2.5}, "window_steps is 2.5; give a whole number"),
        ({"time_limit": float("nan")}, "time_limit is nan"),
        ({"forecast": ["learning"]}, "forecast is"),
        ({"look_ahead_steps": 5, "replan": False}, "needs replan"),
        ({"guard": "no"}, "true or false"),
    ],
)
def test_a_bad_setting_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        MPC(line3(), **settings)


def test_two_controllers_use_highs_in_two_threads():
    with ThreadPoolExecutor() as threads:
        episodes = list(threads.map(lambda _: play(line3(), P3MPC, solver="highs", window_steps=6), range(2)))
    assert [episode.summary["failed_solves"] for episode in episodes] == [0, 0]
    assert episodes[0].scores.coc == episodes[1].scores.coc == pytest.approx(OPTIMUM["line3"], rel=1e-3)
