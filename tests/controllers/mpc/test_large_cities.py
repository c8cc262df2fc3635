import multiprocessing
import os
import time

import numpy as np
import pytest
from cities import line3, random_city
from planning import play

from controllers import MPC, lower_bound
from controllers.mpc import rollouts
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import roll_out
from controllers.mpc.tracking import Tracker
from controllers.planning import footprint, guard
from controllers.planning.errors import PlanningWarning
from controllers.planning.pdhg import Stepper
from controllers.planning.routes import all_routes
from controllers.planning.solution import Flows, Plan, as_announced
from ota_gym import InputError, OTAEnv, RoutedControl, Surprises, cores, grid_scenario
from ota_gym.model.control import is_large
from ota_lab.evaluation.episodes import play_episode
from ota_lab.evaluation.pareto import realised_front

# 756 pairs, and more demand than the middle can carry.
CROWDED = grid_scenario(4, 7, mean_demand_veh_h=8_000, horizon_minutes=70)


def planned_costs(_=None):
    episode = play(CROWDED, MPC, gap=0.03)
    return episode.scores.coc, episode.summary["lower_bound"]


def test_a_large_crowded_city_is_planned_along_its_routes():
    assert is_large(CROWDED)
    lines = []
    controller = MPC(CROWDED, gap=0.01, progress=lines.append)
    episode = play_episode(CROWDED, controller, keep_applied=False)
    assert episode.summary["gap"] < 0.01
    assert 0.99 < episode.scores.peak_load < 1.002
    assert episode.scores.unserved < 0.5
    assert len(controller.plan.routes.move) < 0.2 * CROWDED.network.fastest_shares.size
    gaps = [float(line.split()[2].rstrip("%,")) for line in lines if line.startswith("gap about")]
    assert gaps[-1] < gaps[0] / 3
    assert isinstance(controller.decide(OTAEnv(CROWDED).reset(seed=0)[1]), RoutedControl)


def test_any_number_of_threads_gives_the_same_plan_and_bound(monkeypatch):
    results = set()
    for threads in (1, 2, 5):
        monkeypatch.setattr(cores, "allowed_threads", lambda threads=threads: threads)
        results.add(planned_costs())
    assert len(results) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_process_that_has_planned_on_threads_can_be_forked(monkeypatch):
    monkeypatch.setattr(cores, "allowed_threads", lambda: 2)
    here = planned_costs()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(planned_costs).get(timeout=120) == here


def test_actions_play_the_same_day_as_controls():
    class ByActions(MPC):
        def act(self, observation, info):
            return super().act(observation, info)

    assert play(CROWDED, ByActions, gap=0.03).scores.coc == pytest.approx(planned_costs()[0], rel=1e-5)


def test_with_no_time_a_large_city_follows_no_controls_timing_through_the_guard():
    with pytest.warns(PlanningWarning, match="through the guard"):
        episode = play(CROWDED, MPC, time_limit=0)
    assert episode.scores.peak_load < 1.01
    assert episode.scores.unserved < 1e-3 * CROWDED.vehicles
    assert episode.summary["lower_bound"] < planned_costs()[0] < episode.scores.coc


@pytest.mark.parametrize("trade_off", ["equal", "nash"])
def test_a_search_leaves_time_for_its_rollout(monkeypatch, trade_off):
    """On a clock that only iterations and rollouts move."""
    now, run, roll = [0.0], Stepper.run, rollouts.play_plan

    def slow_run(self, sizes, points, blends, record=None):
        now[0] += len(blends)
        run(self, sizes, points, blends, record)

    def slow_roll(*arrays):
        now[0] += 70
        return roll(*arrays)

    controller = MPC(CROWDED, time_limit=250, trade_off=trade_off)
    monkeypatch.setattr(Stepper, "run", slow_run)
    monkeypatch.setattr(rollouts, "play_plan", slow_roll)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    controller.decide(OTAEnv(CROWDED).reset(seed=0)[1])
    assert 200 < now[0] <= 250
    assert controller.summary()["messages"] == ["A search stopped at the time limit of 250 s, with its best safe plan."]


@pytest.mark.parametrize("seed", range(12))
def test_a_guard_that_decides_several_steps_at_once_keeps_a_senseless_plan_in_free_flow(monkeypatch, seed):
    monkeypatch.setattr(guard, "_CELLS_A_STEP", 1)
    situation, rng = BelievedCity.at_start(random_city(seed)), np.random.default_rng(seed)
    problem, routes = situation.problem, all_routes(situation.problem)
    moves = np.tile(rng.random((len(routes.move), 1)), problem.steps)
    bursts = problem.waiting[:, None] * (rng.random((len(problem.waiting), problem.steps)) < 0.2) / 4
    plan = Plan.from_flows(problem, Flows(routes, moves, bursts))
    assert Tracker(situation, plan).guard.stride_steps == 8
    rollout = roll_out(situation, plan)
    assert rollout.scores.peak_load < 1.005
    assert rollout.admitted[-1].sum() > 0


def test_a_plan_that_is_wrongly_thought_calm_is_guarded_all_the_same():
    situation = BelievedCity.at_start(line3(600))
    plan = Plan.from_flows(situation.problem, as_announced(situation.problem))
    assert roll_out(situation, plan, Tracker(situation, plan, guarded=False).control).scores.peak_load > 1.1
    calm = np.zeros(situation.problem.steps, dtype=bool)
    assert roll_out(situation, plan, None, calm).scores == roll_out(situation, plan).scores


def test_the_guard_takes_over_when_the_city_leaves_the_rollout():
    situation = BelievedCity.at_start(line3(600))
    plan = Plan.from_flows(situation.problem, as_announced(situation.problem))
    rollout, plant = roll_out(situation, plan), situation.plant()
    tracker, busy = Tracker(situation, plan, rehearsal=rollout), int(np.argmax(rollout.accumulation[:, 1] > 25))
    for _ in range(busy):
        plant.step_control(tracker.control(plant.state()))
    state = plant.state()
    assert tracker.is_as_rolled_out(state)
    as_rolled_out, crowded = tracker.control(state).admissions, state.copy()
    crowded.vehicles[0] += 5
    assert tracker.control(crowded).admissions < as_rolled_out - 1


def test_work_that_cannot_fit_is_refused_with_the_figure_and_a_remedy(monkeypatch):
    needed = footprint.footprint_of(CROWDED).memory_bytes
    monkeypatch.setattr(footprint, "memory_limit_bytes", lambda: 0.99 * needed)
    for start in (MPC, lower_bound, realised_front):
        with pytest.raises(InputError, match=rf"756 pairs.*needs about {needed / 1e9:.1f} GB.*use fewer regions"):
            start(CROWDED)


def test_a_descent_needs_more_memory_and_the_remedy_says_so(monkeypatch):
    uncertain = CROWDED.replace(surprises=Surprises(compliance=0.8))
    monkeypatch.setattr(footprint, "memory_limit_bytes", lambda: footprint.footprint_of(CROWDED).memory_bytes)
    assert footprint.memory_fault(CROWDED) is None
    assert "leave out the curved MFDs, surprises and sensors" in footprint.memory_fault(uncertain)
