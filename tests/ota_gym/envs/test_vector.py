import pickle

import gymnasium as gym
import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, wild_actions
from gymnasium.vector import AutoresetMode
from loop_parts import NoisySensor, OwnPlant

from ota_gym import ENVIRONMENTS, InputError, OTAEnv, Surprises, grid_scenario
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.wrappers import Wrapping

CITY = random_city(2, steps=23).replace(surprises=ALL_SURPRISES)
EVERYTHING = Wrapping(guard=True, compact_actions=True, act_every=4, compact_observations=True)
WRAPPINGS = pytest.mark.parametrize("wrapping", [Wrapping(), EVERYTHING], ids=["plain", "wrapped"])
VARIANTS = pytest.mark.parametrize(
    "variant",
    [
        {"scenario": CITY},
        {"scenario": CITY, "max_episode_steps": 10},
        {"scenario": CITY, "max_episode_steps": 23},
        {"scenario": random_city(2, steps=23), "plant": OwnPlant, "sensor": NoisySensor},
    ],
    ids=["whole", "truncated", "limit at the horizon", "own plant and sensor"],
)


def assert_same_infos(ours, theirs):
    """Values count only where their mask is set."""
    assert ours.keys() == theirs.keys()
    for key in (key for key in theirs if not key.startswith("_")):
        mask = theirs[f"_{key}"]
        assert np.array_equal(ours[f"_{key}"], mask)
        if isinstance(theirs[key], dict):
            assert_same_infos(ours[key], theirs[key])
        else:
            np.testing.assert_array_equal(np.stack(ours[key][mask]), np.stack(theirs[key][mask]), err_msg=key)


def assert_same(ours, theirs):
    for one, other in zip(ours[:-1], theirs[:-1], strict=True):
        np.testing.assert_array_equal(one, other, strict=True)
    assert_same_infos(ours[-1], theirs[-1])


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_make_vec_builds_the_native_environment(name):
    env = gym.make_vec(name, num_envs=3)
    assert isinstance(env, OTAVectorEnv)
    assert env.scenario.name == ENVIRONMENTS[name]
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.step(env.action_space.sample())[0] in env.observation_space


@WRAPPINGS
@VARIANTS
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_copy_equals_a_single_environment_even_out_of_phase(mode, variant, wrapping):
    native = wrapping.apply(gym.make_vec("OTA-v0", 3, autoreset_mode=mode, **variant))
    singles = gym.vector.SyncVectorEnv([lambda: wrapping.apply(gym.make("OTA-v0", **variant))] * 3, autoreset_mode=mode)
    assert (native.action_space, native.observation_space) == (singles.action_space, singles.observation_space)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    rng, endings = np.random.default_rng(0), 0
    for step in range(75):
        actions = wild_actions(rng, native.action_space.shape)
        result = native.step(actions)
        assert_same(result, singles.step(actions))
        done = result[2] | result[3]
        endings += done.sum()
        mask = np.array([False, step == 1, step == 30]) | (done & (mode is AutoresetMode.DISABLED))
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, singles)))
    assert endings >= 7


def test_a_nan_in_one_copy_leaves_all_copies_whole():
    env = OTAVectorEnv(3, line3())
    before = env.reset(seed=0)[1]["state"]
    actions = np.ones((3, 6))
    actions[2, 4] = np.nan
    with pytest.raises(InputError, match="nan"):
        env.step(actions)
    assert np.array_equal(env.plant.states, before)


def test_a_pickle_goes_on_and_results_are_never_overwritten():
    env = OTAVectorEnv(2, CITY)
    env.reset(seed=0)
    actions = np.ones(env.action_space.shape)
    first = env.step(actions)
    twin, kept = pickle.loads(pickle.dumps((env, first)))
    for _ in range(30):
        assert_same(env.step(actions), twin.step(actions))
    assert_same(first, kept)


def test_stepping_needs_a_reset_first_and_after_the_end_when_autoreset_is_off():
    env = OTAVectorEnv(2, line3(), "Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros((2, 6)))
    env.reset()
    for _ in range(60):
        env.step(np.zeros((2, 6)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step(np.zeros((2, 6)))


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: OTAVectorEnv(0), "at least 1"),
        (lambda: OTAVectorEnv(2, autoreset_mode="soon"), "'SameStep'"),
        (lambda: OTAVectorEnv(2, render_mode="human"), "rgb_array"),
        (lambda: OTAVectorEnv(2, max_episode_steps=0), "from 1 up"),
        (lambda: OTAVectorEnv(2).reset(options={"reset_masks": np.ones(2, bool)}), "did you mean 'reset_mask'"),
        (lambda: OTAEnv().reset(options={"scenario": "grid16-normal"}), "no option 'scenario'; it takes none"),
        (lambda: OTAVectorEnv(2).reset(seed=[1]), "one for each"),
        (lambda: OTAVectorEnv(2).reset(options={"reset_mask": [1, 0]}), "booleans"),
    ],
)
def test_misuse_names_the_remedy(misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse()


def test_each_copy_is_drawn():
    env = OTAVectorEnv(2, line3(), render_mode="rgb_array")
    env.reset()
    env.step(np.array([np.ones(6), np.zeros(6)]))
    busy, empty = env.render()
    assert not np.array_equal(busy, empty)


@pytest.mark.parametrize("threads", [1, 3])
def test_copies_of_a_large_city_step_on_threads_and_still_equal_single_environments(monkeypatch, threads):
    monkeypatch.setattr("ota_gym.cores.allowed_threads", lambda: threads)
    city = grid_scenario(4, 4, mean_demand_veh_h=9000, horizon_minutes=7).replace(surprises=Surprises(demand_drift=0.2))
    envs, single = gym.make_vec("OTA-v0", 47, scenario=city), gym.make("OTA-v0", scenario=city)
    envs.reset(seed=0), single.reset(seed=46)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, envs.action_space.shape).astype(np.float32)
    for _ in range(10):
        assert np.array_equal(envs.step(actions)[0][46], single.step(actions[46])[0])
    actions[46, 5] = np.nan
    with pytest.raises(InputError, match="nan at index 5"):
        envs.step(actions)
    assert envs.unwrapped.copies.state(0).step == 10
