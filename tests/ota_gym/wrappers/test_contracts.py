"""Our wrappers among Gymnasium's own."""

import json

import gymnasium as gym
import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, at_random, play
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import DelayObservation, FrameStackObservation, TransformObservation, vector

from ota_gym import InputError, OTAEnv, observation_parts
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.wrappers import CompactObservations, Wrapping, act_every, compact_observations


@pytest.mark.parametrize("seed", range(8))
def test_the_compact_observation_from_the_observation_is_that_from_the_state(seed):
    scenario = random_city(seed).replace(surprises=ALL_SURPRISES) if seed % 2 else random_city(seed)
    env = compact_observations(OTAEnv(scenario))
    results = play(env, at_random(env, seed), seed)
    from_states = CompactObservations(scenario)(np.array([result[4]["state"] for result in results]))
    np.testing.assert_allclose([result[0] for result in results], from_states, atol=2e-5)


def test_a_delay_beneath_the_compact_observation_shows_in_it():
    prompt = [result[0] for result in play(compact_observations(OTAEnv(line3())))]
    delayed = [result[0] for result in play(compact_observations(DelayObservation(OTAEnv(line3()), 3)))]
    assert np.array_equal(delayed[3:], prompt[:-3])


@pytest.mark.parametrize("is_vector", [False, True])
def test_a_change_to_one_part_reaches_the_compact_observation(is_vector):
    def crowd(observation):
        observation = observation.copy()
        observation[..., observation_parts(line3())["occupancy"]] = 45 / 130
        return observation

    if is_vector:
        env = vector.TransformObservation(OTAVectorEnv(2, line3()), crowd)
    else:
        env = TransformObservation(OTAEnv(line3()), crowd, None)
    assert compact_observations(env).reset()[0][..., 6:9] == pytest.approx(0.5)


def test_any_noise_leaves_the_compact_observation_in_its_space():
    env, rng = compact_observations(OTAEnv(random_city(1).replace(surprises=ALL_SURPRISES))), np.random.default_rng(0)
    for scale in np.geomspace(1e-3, 1e3, 100):
        assert env.observation(rng.normal(0, scale, env.env.observation_space.shape)) in env.observation_space


def test_an_observation_of_another_shape_is_refused():
    with pytest.raises(InputError, match="apply it before"):
        compact_observations(FrameStackObservation(OTAEnv(line3()), 2))


def test_the_spec_of_a_wrapped_environment_goes_to_json_and_back():
    wrapping = Wrapping(guard=True, compact_actions=True, act_every=70, compact_observations=True, timing="origin")
    env = wrapping.apply(gym.make("OTA-16Region-Uncertain-v0", sensor="loop_parts:NoisySensor"))
    text = env.spec.to_json()
    assert len(json.loads(text)["additional_wrappers"]) == 4
    again = gym.make(EnvSpec.from_json(text))
    assert data_equivalence(play(env, at_random(env)), play(again, at_random(again)), exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [None, 45])
def test_holding_actions_keeps_the_episode_statistics_of_staggered_copies(mode, limit):
    plain = OTAVectorEnv(3, line3(), mode, max_episode_steps=limit)
    recorder = vector.RecordEpisodeStatistics(plain)
    recorder.reset(seed=0)
    zero = np.zeros((3, 6))
    for copy in (1, 2):
        recorder.step(zero)
        recorder.step(zero)
        recorder.reset(options={"reset_mask": np.arange(3) == copy})
    env, records, endings = act_every(recorder, 7), [], 0
    for _ in range(40):
        _, _, terminated, truncated, infos = env.step(zero)
        endings += (terminated | truncated).sum()
        assert np.array_equal(infos.get("_episode", [False] * 3), terminated | truncated)
        records += [
            (infos["episode"]["r"][i], infos["episode"]["l"][i]) for i in np.flatnonzero(terminated | truncated)
        ]
    expected = sum(result[1] for result in play(OTAEnv(line3()))[: 1 + (limit or 60)])
    assert len(records) == endings == recorder.episode_count >= 12
    assert [reward for reward, _ in records] == pytest.approx([expected] * endings)
    # Older versions of the recorder drop a step of their own in same-step mode, so it is its own reference.
    alone = vector.RecordEpisodeStatistics(OTAVectorEnv(3, line3(), mode, max_episode_steps=limit))
    alone.reset()
    for _ in range(130):
        alone.step(zero)
    assert {length for _, length in records} == set(alone.length_queue)


def test_a_copy_that_waits_for_the_others_earns_nothing():
    env = act_every(vector.TransformReward(OTAVectorEnv(2, line3(), "SameStep"), np.ones_like), 50)
    env.reset()
    env.step(np.zeros((2, 6)))
    env.reset(options={"reset_mask": np.array([False, True])})
    assert env.step(np.zeros((2, 6)))[1].tolist() == [10, 50]
