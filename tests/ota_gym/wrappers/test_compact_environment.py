import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from ota_gym.wrappers import Wrapping

ID = "OTA-16Region-Compact-v0"


def test_it_is_the_wrapped_environment_with_other_scales_and_the_same_scores():
    wrapping = Wrapping(guard=True, compact_actions=True, act_every=8, compact_observations=True, timing="origin")
    env, plain, copies = gym.make(ID), wrapping.apply(gym.make("OTA-16Region-v0")), gym.make_vec(ID, 2)
    for each in (env, plain, copies):
        each.reset(seed=0)
    total, scales = 0.0, np.repeat([0.35, 0.5], [4, 16])
    for action in np.random.default_rng(0).uniform(-1.5, 1.5, (35, 20)).astype(np.float32):
        observation, reward, done, _, info = env.step(action)
        expected, unscaled, *_ = plain.step(scales * action.clip(-1, 1))
        observations, rewards, *_ = copies.step(np.array([action, action]))
        assert observation in env.observation_space
        assert observation == pytest.approx(expected, abs=0.01)
        assert observations[1] == pytest.approx(observation, abs=1e-5)
        assert [reward, rewards[1]] == pytest.approx([unscaled / 10_000] * 2, rel=0.01, abs=1e-4)
        total += reward
    assert done
    assert info["scores"]["coc"] == pytest.approx(-10_000 * total)


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version")
def test_it_passes_gymnasiums_checks_and_its_spec_is_json():
    env = gym.make(ID, render_mode="rgb_array")
    check_env(env, skip_render_check=True)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).action_space == env.action_space
    assert env.render().ndim == 3
