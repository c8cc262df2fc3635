import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, at_random, play, wild_actions, wild_control
from gymnasium.utils.env_checker import check_env, data_equivalence

from ota_gym import (
    ENVIRONMENTS,
    Control,
    InputError,
    OTAEnv,
    decode_action,
    encode_action,
    no_control,
    observation_parts,
)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_gymnasiums_checker_has_no_warning(name, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name).unwrapped)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_stable_baselines_checker_has_no_warning(name):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(gym.make(name))


def test_the_prefixed_id_needs_no_import_and_loads_nothing_heavy():
    code = (
        "import sys, gymnasium; env = gymnasium.make('ota_gym:OTA-v0', scenario='grid16-normal'); env.reset();"
        "print(env.unwrapped.scenario.name, {'matplotlib', 'torch', 'highspy', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["grid16-normal", "set()"]


def test_the_horizon_terminates_and_a_further_step_is_refused():
    env = OTAEnv(line3())
    assert [result[2:4] for result in play(env)[1:]] == [(False, False)] * 59 + [(True, False)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(6))


def test_the_observation_on_paper():
    # Five want to arrive in each of steps 20 to 39, and the lead is six. So five leave in step 14, and five in 15.
    observation = play(OTAEnv(line3()))[16][0]
    parts = {name: observation[part] for name, part in observation_parts(line3()).items()}
    assert parts["time_left"] == pytest.approx([44 / 60])
    assert parts["occupancy"] == pytest.approx([7.5 / 130, 2.5 / 130, 0])
    assert parts["vehicles"] == pytest.approx(parts["occupancy"])
    assert (parts["waiting"], parts["due"], parts["late"]) == pytest.approx((0.9, 0.05, 0))
    assert parts["coming"] == pytest.approx([0, 0, 0.15, 0.4, 0.45, 0, 0, 0])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0, 0, 0, 0, 0, np.nan], "nan at index 5"),
        ([np.inf, 0, 0, 0, 0, 0], "inf at index 0"),
        (np.zeros(5), r"shape \(5,\)"),
        (np.zeros((1, 6)), r"shape \(1, 6\)"),
        (None, "shape"),
        (["a"] * 6, "not an array of numbers"),
    ],
)
def test_a_bad_action_raises_and_leaves_the_state_whole(action, cause):
    env, twin = OTAEnv(line3()), OTAEnv(line3())
    for each in (env, twin):
        each.reset()
        each.step(np.full(6, 0.5))
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert data_equivalence(env.step(np.zeros(6)), twin.step(np.zeros(6)), exact=True)


@pytest.mark.parametrize("admissions", [[-1.0], [np.nan], [1.0, 1.0]])
def test_a_bad_control_raises_and_leaves_the_state_whole(admissions):
    env = OTAEnv(line3())
    before = env.reset()[1]["state"]
    with pytest.raises(InputError, match="admissions"):
        env.step_control(Control(np.array(admissions), env.scenario.network.fastest_shares))
    assert np.array_equal(env.state.vector, before)


def test_actions_outside_the_box_are_clipped():
    env = OTAEnv(random_city(3))
    action = 5 * wild_actions(np.random.default_rng(0), env.action_space.shape)
    assert data_equivalence(play(env, lambda *_: action), play(env, lambda *_: action.clip(-1, 1)), exact=True)


@pytest.mark.parametrize("seed", range(5))
def test_what_is_returned_is_never_overwritten_and_is_the_callers_own(seed):
    env = OTAEnv(random_city(seed).replace(surprises=ALL_SURPRISES))
    expected = play(env, at_random(env), seed)
    choose, copies = at_random(env), []

    def scribble(observation, info):
        copies.append(copy.deepcopy((observation, info)))
        observation[:] = info["state"][:] = np.nan
        return choose()

    play(env, scribble, seed)
    assert data_equivalence(copies, [(result[0], result[4]) for result in expected[:-1]], exact=True)


@pytest.mark.parametrize("seed", range(10))
def test_nothing_survives_a_reset(seed):
    scenario = random_city(seed).replace(surprises=ALL_SURPRISES)
    used, new = OTAEnv(scenario), OTAEnv(scenario)
    used.reset(seed=seed + 100)
    for _ in range(6 * seed + 6):
        used.step(np.ones(used.action_space.shape))
    assert data_equivalence(play(used, at_random(used), seed), play(new, at_random(new), seed), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_with_the_episode_and_with_the_next_days(clone):
    env = gym.make("OTA-v0", scenario=random_city(1).replace(surprises=ALL_SURPRISES))
    env.reset(seed=4)
    actions = wild_actions(np.random.default_rng(0), (60, *env.action_space.shape))
    for action in actions[:20]:
        env.step(action)
    twin = clone(env)
    rests = [[*map(each.step, actions[20:]), each.reset()] for each in (env, twin)]
    assert data_equivalence(*rests, exact=True)


@pytest.mark.parametrize("seed", range(20))
def test_decoding_an_encoded_control_gives_it_back(seed):
    scenario, rng = random_city(seed), np.random.default_rng(seed)
    env = OTAEnv(scenario)
    env.reset()
    for _ in range(scenario.steps):
        state, (admissions, shares) = env.state, wild_control(rng, scenario)
        waiting = np.maximum(scenario.desired_arrivals.sum(axis=0) - state.admitted, 0)
        control = Control(np.minimum(admissions / 4, waiting), shares)
        action = encode_action(scenario, state, control)
        assert action in env.action_space
        for given, back in zip(control, decode_action(scenario, state, action), strict=True):
            np.testing.assert_allclose(back, given, rtol=1e-6, atol=1e-6 * max(1, state.ready.max()))
            assert not back[given == 0].any()
        env.step(action)


@pytest.mark.parametrize("seed", range(5))
def test_the_zero_action_is_no_control(seed):
    scenario = random_city(seed)
    env = OTAEnv(scenario)
    env.reset()
    for _ in range(30):
        zero, control = np.zeros(env.action_space.shape), no_control(scenario, env.state)
        for decoded, expected in zip(decode_action(scenario, env.state, zero), control, strict=True):
            np.testing.assert_allclose(decoded, expected, rtol=1e-14)
        env.step(zero)
