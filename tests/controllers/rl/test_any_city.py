import json
import subprocess
import sys

import numpy as np
import pytest
from cities import ROOT, line3, realistic_line, shared_case
from commands import ota

from controllers import MPC, NoControl, Pretrained, lower_bound
from controllers.rl import load_policy
from controllers.rl.any_city.policy import SHIPPED, AnyCityPolicy
from controllers.rl.any_city.teacher import Teacher
from ota_gym import InputError, OTAEnv, Scenario, draw_city, load_scenario
from ota_lab.evaluation.episodes import play_episode, play_named


def coc(city, name, seed=0):
    return play_named(city, name, seed=seed, keep_applied=False).scores.coc


def test_pretrained_has_under_half_of_feedbacks_regret_and_owes_that_to_learning():
    cities = [draw_city("validation", number) for number in range(100, 110)]
    bounds = np.array([lower_bound(city, gap=0.005) for city in cities])
    learned, *others = (
        np.mean([coc(city, name) for city in cities] / bounds - 1) for name in ("pretrained", "feedback", "zero-bids")
    )
    assert 0 < learned < min(others) / 2


def test_pretrained_beats_feedback_on_the_congested_grid():
    city = load_scenario("grid16-congested")
    assert coc(city, "pretrained") < coc(city, "feedback")


@pytest.mark.slow
def test_finetuning_comes_within_three_percent_of_the_congested_grids_optimum(tmp_path):
    pytest.importorskip("torch")
    ota("finetune", "grid16-congested", "--out", tmp_path)
    assert coc(load_scenario("grid16-congested"), str(tmp_path)) < 1.03 * 53_964


@pytest.mark.slow
def test_pretrained_plays_1260_pairs():
    episode = play_named(shared_case("grid36-all-pairs"), "pretrained", keep_applied=False)
    assert not episode.gridlocked
    assert episode.scores.unserved < 1


def test_names_numbers_and_the_scale_of_vehicles_do_not_matter():
    city, rng = draw_city("validation", 0), np.random.default_rng(0)
    new = {region.name: f"zone {index}" for region, index in zip(city.regions, rng.permutation(99), strict=False)}
    order = rng.permutation(len(city.pairs))
    regions = [
        r.model_copy(
            update={"name": new[r.name], "length_km": 8 * r.length_km, "max_admission_veh_h": 8 * r.max_admission_veh_h}
        )
        for r in city.regions
    ]
    boundaries = [
        b.model_copy(update={"source": new[b.source], "target": new[b.target], "capacity_veh_h": 8 * b.capacity_veh_h})
        for b in city.boundaries
    ]
    other = Scenario(
        "other",
        [regions[index] for index in rng.permutation(len(regions))],
        [boundaries[index] for index in rng.permutation(len(boundaries))],
        [(new[city.pairs[pair][0]], new[city.pairs[pair][1]]) for pair in order],
        8 * city.desired_arrivals[:, order],
        city.step_seconds,
    )
    assert coc(other, "pretrained") == pytest.approx(8 * coc(city, "pretrained"), rel=2e-3)


def test_it_copes_with_curves_and_sensors_and_starts_each_day_afresh():
    city = realistic_line()
    policy = Pretrained(city)
    first, again = (play_episode(city, policy, seed=1) for _ in range(2))
    assert not first.gridlocked
    assert first.scores == again.scores


def test_the_planners_bids_split_a_bottlenecks_delay_into_early_and_late():
    city = line3(vehicles=300, capacity_veh_h=900)
    actions = iter([lesson.action for lesson in Teacher(city).lessons(2)])
    taught = play_episode(city, AnyCityPolicy(city, lambda _: next(actions, np.zeros(1, dtype=np.float32))))
    assert taught.scores.coc < 1.15 * lower_bound(city) < 0.85 * coc(city, "zero-bids")
    assert 0.4 < taught.trips.mean_minutes_early / taught.trips.mean_minutes_late < 2.5


def test_the_planners_values_charge_a_late_start_before_it_has_cost_anything():
    city = line3(vehicles=300, capacity_veh_h=900)
    values, paid, foreseen = Teacher(city).values(4), [], []
    for controller in (MPC(city), NoControl(city)):
        env = OTAEnv(city)
        shown = env.reset()
        for _ in range(16):
            shown = env.step(controller.act(*shown))[::4]
        paid.append(env.copies.scores().coc)
        foreseen.append(paid[-1] + values.cost_to_go(env.state))
    # The best cost to go is convex, so its slopes never overstate a loss.
    lost = paid[1] + Teacher(city, env.state).bound - values.bound
    assert paid[1] < paid[0]
    assert 0.1 * lost < foreseen[1] - foreseen[0] < 1.05 * lost


def test_the_weights_are_small_and_play_without_torch():
    assert SHIPPED.stat().st_size < 2_000_000
    code = (
        "import sys; sys.modules['torch'] = None; import controllers, ota_gym; env = ota_gym.OTAEnv('city-test-0'); "
        "env.step(controllers.Pretrained(env.scenario).act(*env.reset()))"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: arrays.pop("pair0_own"), "do not fit together"),
        (lambda arrays: arrays.update(place_out=np.zeros((3, 1))), "do not fit together"),
        (lambda arrays: arrays.update(pair_out_bias=np.array([np.nan])), "not finite"),
        (lambda arrays: arrays.update(about=json.dumps({"format": 2, "rounds": 10**9})), "claims"),
        (lambda arrays: arrays.update(about=json.dumps({"format": 2, "rounds": "3"})), "damaged"),
        (lambda arrays: arrays.update(about=json.dumps({"format": 3})), "upgrade ota-gym"),
    ],
)
def test_a_damaged_policy_is_refused(tmp_path, change, message):
    arrays = dict(np.load(SHIPPED))
    change(arrays)
    np.savez(tmp_path / "policy.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_policy(tmp_path, line3())
