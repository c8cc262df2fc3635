import numpy as np
import pytest
from cities import STORED, line3, realistic_line
from commands import ota, ota_json, refusal

from controllers import lower_bound
from controllers.rl import load_policy
from controllers.rl.any_city.lessons import Lessons
from controllers.rl.any_city.practice import OneCity, TrainingCities
from controllers.rl.any_city.settings import FinetuningSettings, PretrainingSettings
from controllers.rl.any_city.teacher import Teacher
from ota_gym import OTAEnv, draw_city
from ota_gym.wrappers import bidding, outlook_parts
from ota_lab.evaluation.episodes import play_named

torch = pytest.importorskip("torch")

from controllers.rl.agent import quick_torch  # noqa: E402
from controllers.rl.any_city.learner import Learner  # noqa: E402
from controllers.rl.vec_env import OTAVecEnv  # noqa: E402
from ota_lab.training.finetuning import finetune  # noqa: E402
from ota_lab.training.pretraining import pretrain  # noqa: E402

TINY = {"cities": 2, "takeovers": 1, "dagger_rounds": 1, "cloning_updates": 60, "groups": 1, "validation_cities": 1}


def stop(stage, done, *_):
    if stage == "PPO" and done > 200:
        raise KeyboardInterrupt


def test_a_stopped_run_resumes_and_its_policy_plays_another_city(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        pretrain(PretrainingSettings(**TINY, steps=400, evaluations=2), tmp_path, watch=stop)
    assert "already holds a training run" in refusal("pretrain", "--out", tmp_path)
    assert "ota pretrain --resume" in refusal("train", "--resume", tmp_path)
    summary = ota_json("pretrain", "--resume", tmp_path)
    assert summary["steps"] == 400
    assert 0 < summary["validation_regret"] <= summary["start_regret"]
    assert load_policy(tmp_path / "clone", draw_city("test", 0))
    ota("evaluate", "grid16-normal", "--controller", tmp_path, "--no-bound", "--out", tmp_path / "played")


def test_cloning_learns_and_numpy_gives_torchs_actions_whatever_the_padding():
    lessons = Lessons()
    lessons.demonstrate(0)
    with quick_torch():
        learner = Learner(PretrainingSettings(), TrainingCities(1, range(2), lessons.values_of), width=32, rounds=3)
        assert learner.clone(lessons, 1, lambda _: None) > 4 * learner.clone(lessons, 120, lambda _: None)
    seen, pairs = lessons.arrays()[0][15], len(draw_city("train", 0).pairs)
    expected, (rows, places, usage) = learner.model.predict(seen, deterministic=True)[0], outlook_parts(seen)
    count = int(places[:, 0].sum())
    assert not expected[pairs:].any()
    assert learner.network()((rows[:pairs], places[:count], usage[:pairs, :count])) == pytest.approx(
        expected[:pairs], abs=1e-5
    )


@pytest.mark.parametrize("seed", [1, 2])  # The first weights of one bid, and those of the other do not.
def test_a_run_from_scratch_starts_with_most_pairs_bidding(tmp_path, seed):
    pretrain(PretrainingSettings(**TINY, seed=seed, imitate=False, steps=0), tmp_path)
    city = draw_city("validation", 0)
    outlook = outlook_parts(bidding(OTAEnv(city)).reset(seed=0)[0], len(city.pairs))
    assert np.median(load_policy(tmp_path, city).network(outlook)) > 0


def test_the_reward_adds_up_to_each_copys_lead_over_its_group():
    lessons = Lessons()
    env = OTAVecEnv(TrainingCities(1, range(2), lessons.values_of))
    env.reset()
    steps = [env.step(np.repeat([[0], [0.2], [0.4], [1]], 32, axis=1)) for _ in range(50)]
    last = steps[-1][3]
    costs = np.array([info["scores"]["coc"] for info in last])
    assert len({info["city"] for info in last}) == 1
    expected = 100 * (costs.mean() - costs) / lessons.values_of(last[0]["city"]).bound
    assert sum(step[1] for step in steps) == pytest.approx(expected, abs=1e-3)


def test_in_one_city_each_group_shares_its_days_and_is_paid_its_lead():
    city = realistic_line()
    practice = OneCity(2, city)
    env, bids = OTAVecEnv(practice), np.array([[0], [0], [0.2], [0.6]] * 2)
    env.reset()
    days = []
    for _ in range(2):
        steps = [env.step(bids) for _ in range(practice.decisions)]
        costs = np.array([info["scores"]["coc"] for info in steps[-1][3]]).reshape(2, 4)
        assert costs[:, 0] == pytest.approx(costs[:, 1])
        lead = 100 * (costs.mean(axis=1, keepdims=True) - costs) / Teacher(city).bound
        assert sum(step[1] for step in steps) == pytest.approx(lead.ravel(), abs=1e-3)
        days += costs[:, 0].tolist()
    assert len(set(days)) == 4


def test_finetuning_starts_from_the_policy_that_it_is_given_and_improves_on_it(tmp_path):
    city, first, second = line3(vehicles=300, capacity_veh_h=900), tmp_path / "first", tmp_path / "second"
    with pytest.raises(KeyboardInterrupt):
        finetune(city, FinetuningSettings(steps=8000, evaluations=4), first, watch=stop)
    assert "ota finetune --resume" in refusal("pretrain", "--resume", first)
    summary = ota_json("finetune", "--resume", first)
    costs = [play_named(city, name).scores.coc / lower_bound(city) - 1 for name in ("pretrained", str(first))]
    assert [summary["start_regret"], summary["validation_regret"]] == pytest.approx(costs)
    assert costs[1] < 0.9 * costs[0]

    again = ota_json("finetune", first / "training" / "scenario", "--start", first, "--steps", 0, "--out", second)
    assert again["start_regret"] == pytest.approx(costs[1])
    assert "holds no policy.npz" in refusal("finetune", "grid16-normal", "--start", tmp_path)
    assert "of `ota train`, and bids nothing" in refusal("finetune", "grid16-normal", "--start", STORED / "ppo")
    assert "give a SCENARIO" in refusal("finetune")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "noise=0"], "noise is 0; give a number over 0"),
        (["--set", "colour=red"], "there is no setting 'colour'"),
        (["--resume", "nowhere"], "holds no training run"),
        (["--resume", "nowhere", "--seed", "1"], "leave the other options out"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    assert message in refusal("pretrain", *arguments)
