import numpy as np
import pytest
from commands import ota, ota_json, refusal

from controllers.rl import load_policy
from controllers.rl.any_city.lessons import Lessons
from controllers.rl.any_city.settings import PretrainingSettings
from ota_gym import draw_city
from ota_gym.wrappers import outlook_parts

torch = pytest.importorskip("torch")

from controllers.rl.agent import quick_torch  # noqa: E402
from controllers.rl.any_city.learner import Learner  # noqa: E402
from ota_lab.training.pretraining import pretrain  # noqa: E402

TINY = {"cities": 2, "takeovers": 1, "dagger_rounds": 1, "cloning_updates": 60, "groups": 1, "validation_cities": 1}


def test_a_stopped_run_resumes_and_its_policy_plays_another_city(tmp_path):
    def stop(stage, done, *_):
        if stage == "PPO" and done > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pretrain(PretrainingSettings(**TINY, steps=400, evaluations=2), tmp_path, watch=stop)
    assert "already holds a training run" in refusal("pretrain", "--out", tmp_path)
    assert "ota pretrain --resume" in refusal("train", "--resume", tmp_path)
    summary = ota_json("pretrain", "--resume", tmp_path)
    assert summary["steps"] == 400
    assert 0 < summary["validation_regret"] <= summary["clone_regret"]
    assert load_policy(tmp_path / "clone", draw_city("test", 0))
    ota("evaluate", "grid16-normal", "--controller", tmp_path, "--no-bound", "--out", tmp_path / "played")


def test_cloning_learns_and_numpy_gives_torchs_actions_whatever_the_padding():
    lessons = Lessons()
    lessons.demonstrate(0)
    with quick_torch():
        learner = Learner(PretrainingSettings(**TINY), lessons)
        assert learner.clone(1, lambda _: None) > 4 * learner.clone(120, lambda _: None)
    seen, pairs = lessons.arrays()[0][15], len(draw_city("train", 0).pairs)
    expected, (rows, places, usage) = learner.model.predict(seen, deterministic=True)[0], outlook_parts(seen)
    count = int(places[:, 0].sum())
    assert not expected[pairs:].any()
    assert learner.network()((rows[:pairs], places[:count], usage[:pairs, :count])) == pytest.approx(
        expected[:pairs], abs=1e-5
    )


def test_the_reward_adds_up_to_each_copys_lead_over_its_group():
    lessons = Lessons()
    env = Learner(PretrainingSettings(**TINY), lessons).model.env
    env.reset()
    steps = [env.step(np.repeat([[0], [0.2], [0.4], [1]], 32, axis=1)) for _ in range(50)]
    last = steps[-1][3]
    costs = np.array([info["scores"]["coc"] for info in last])
    assert len({info["city"] for info in last}) == 1
    expected = 100 * (costs.mean() - costs) / lessons.values_of(last[0]["city"]).bound
    assert sum(step[1] for step in steps) == pytest.approx(expected, abs=1e-3)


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
