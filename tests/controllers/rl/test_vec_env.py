import gymnasium as gym
import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, wild_actions
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from ota_gym import InputError
from ota_gym.wrappers import Wrapping

pytest.importorskip("stable_baselines3")

from stable_baselines3.common.vec_env import DummyVecEnv

from controllers.rl.vec_env import OTAVecEnv, make_vec_env

CITY = random_city(2, steps=23).replace(surprises=ALL_SURPRISES)
EVERYTHING = Wrapping(guard=True, compact_actions=True, act_every=4, compact_observations=True)


def same_step(copies, **options):
    return gym.make_vec("OTA-v0", copies, autoreset_mode="SameStep", **options)


@pytest.mark.parametrize("wrapping", [Wrapping(), EVERYTHING], ids=["plain", "wrapped"])
@pytest.mark.parametrize("limit", [None, 10, 23])
def test_it_equals_single_environments(wrapping, limit):
    options = {"scenario": CITY, "max_episode_steps": limit}
    native = OTAVecEnv(wrapping.apply(same_step(3, **options))) if limit else make_vec_env(CITY, 3, wrapping)
    singles = DummyVecEnv([lambda: wrapping.apply(gym.make("OTA-v0", **options))] * 3)
    assert native.seed(7) == singles.seed(7)
    np.testing.assert_array_equal(native.reset(), singles.reset())
    rng, returns, truncations = np.random.default_rng(0), np.zeros(3), 0
    for _ in range(50):
        actions = wild_actions(rng, (3, *native.action_space.shape))
        ours, theirs = native.step(actions), singles.step(actions)
        for one, other in zip(ours[:3], theirs[:3], strict=True):
            np.testing.assert_array_equal(one, other, strict=True)
        returns += ours[1]
        for copy, (info, expected) in enumerate(zip(ours[3], theirs[3], strict=True)):
            if ours[2][copy]:
                assert info.pop("episode")["r"] == pytest.approx(returns[copy], rel=1e-5)
                returns[copy] = 0
            np.testing.assert_equal(info, expected)
            truncations += info["TimeLimit.truncated"]
        np.testing.assert_equal(native.reset_infos, singles.reset_infos)
    assert (truncations > 0) == (limit == 10)


class Numbering(gym.vector.VectorWrapper):
    first = 100

    def step(self, actions):
        *results, infos = self.env.step(actions)
        return *results, infos | {"number": self.first + np.arange(2), "_number": np.array([False, True])}


def test_wrappers_infos_and_attributes_come_through_to_the_last_step():
    env = OTAVecEnv(Numbering(RecordEpisodeStatistics(same_step(2, scenario=line3(), max_episode_steps=2))))
    env.reset()
    env.set_attr("first", 200)
    for _ in range(2):
        infos = env.step(np.ones((2, 6)))[3]
        assert [info.get("number") for info in infos] == [None, 201]
    assert infos[0]["episode"].keys() == {"r", "l", "t"}
    assert env.get_attr("episode_count") == [2, 2]
    assert env.get_attr("scenario", 0) == [line3()]


def test_reset_options_reach_the_environment():
    env = make_vec_env(line3(), 2)
    env.set_options({"colour": "red"})
    with pytest.raises(InputError, match="no option 'colour'"):
        env.reset()
