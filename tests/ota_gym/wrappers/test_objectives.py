"""The vector reward, the safety cost, and the sums of `act_every`."""

import gymnasium as gym
import numpy as np
import pytest
from cities import line3
from driving import play

from ota_gym import InputError, OTAEnv, Sensors
from ota_gym.envs.infos import infos_by_copy
from ota_gym.wrappers import act_every, safety_cost, vector_reward
from ota_lab.evaluation.true_front import hypervolume, true_front

# It jams, and its sensors show little of that.
CITY = line3(600).replace(sensors=Sensors(noise=0.5, delay_steps=5))


class Counting(gym.Wrapper):
    def step(self, action):
        *results, info = self.env.step(action)
        return *results, info | {"fuel": 0.5, "level": info["step"], "is_odd": info["step"] % 2 == 1}


class CountingAll(gym.vector.VectorWrapper):
    """It counts only for the first copy."""

    def step(self, actions):
        *results, infos = self.env.step(actions)
        return *results, infos | {"fuel": np.full(self.num_envs, 0.5), "_fuel": np.arange(self.num_envs) == 0}


def steps_over_critical():
    env, count = OTAEnv(CITY), 0
    env.reset(seed=0)
    for _ in range(CITY.steps):
        env.step(np.zeros(env.action_space.shape))
        count += (env.state.accumulation > 1.01 * 30).sum()
    return count


@pytest.mark.parametrize("is_held_first", [False, True])
def test_rewards_costs_and_a_users_numbers_add_up_in_any_order(is_held_first):
    env = Counting(gym.make("OTA-v0", scenario=CITY))
    held = act_every(env if is_held_first else safety_cost(vector_reward(env)), 7, last=["level"])
    _, *results = play(safety_cost(vector_reward(held)) if is_held_first else held)
    infos = [result[4] for result in results]
    total = sum(result[1] for result in results)
    assert total == pytest.approx([-infos[-1]["scores"]["ota"], -infos[-1]["scores"]["ttt"]], rel=1e-6)
    assert all(env.unwrapped.reward_space.contains(result[1]) for result in results)
    assert sum(info["cost"] for info in infos) == steps_over_critical() > 20
    assert [info["fuel"] for info in infos] == [3.5] * 8 + [2]
    assert [infos[1][key] for key in ("level", "step", "is_odd")] == [14, 14, False]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_environment_gives_each_copy_the_same(mode):
    envs = CountingAll(gym.make_vec("OTA-v0", 2, scenario=CITY, autoreset_mode=mode))
    envs, zeros = act_every(safety_cost(vector_reward(envs)), 7), np.zeros(envs.action_space.shape)
    _, *results = play(act_every(safety_cost(vector_reward(OTAEnv(CITY))), 7))
    envs.reset(seed=0)
    for index, (_, reward, is_over, _, info) in enumerate(results):
        _, rewards, _, _, infos = envs.step(zeros)
        first, second = infos_by_copy(infos, 2)
        assert rewards[0] == pytest.approx(reward)
        own = first["final_info"] if is_over and mode == "SameStep" else first
        assert [own[key] for key in ("ota", "ttt", "cost")] == [info[key] for key in ("ota", "ttt", "cost")]
        assert (first["fuel"], "fuel" in second) == (3.5 if index < 8 else 2, False)
    fresh = first if mode == "SameStep" else infos_by_copy(envs.step(zeros)[4], 2)[0]
    assert [fresh[key] for key in ("step", "ttt", "cost")] == [0, 0, 0]


def test_generated_cities_have_a_cost_and_keep_their_number():
    results = play(act_every(safety_cost(gym.make("OTA-Cities-v0")), 50), seed=5)
    assert [result[4]["city"] for result in results] == [5] * 5
    assert (sum(result[4]["cost"] for result in results) > 0) == (results[-1][4]["scores"]["peak_load"] > 1.01)
    with pytest.raises(InputError, match="give a multiple of the critical"):
        safety_cost(OTAEnv(CITY), load=float("nan"))


def test_mo_gymnasiums_own_wrappers_take_it():
    pytest.importorskip("mo_gymnasium")
    from mo_gymnasium import wrappers

    def make():
        return act_every(vector_reward(gym.make("OTA-v0", scenario=CITY)), 10)

    *_, (_, _, _, _, info) = results = play(
        wrappers.LinearReward(wrappers.MORecordEpisodeStatistics(make()), np.ones(2))
    )
    assert sum(result[1] for result in results) == pytest.approx(-info["scores"]["coc"], rel=1e-6)
    assert info["episode"]["r"] == pytest.approx([-info["scores"]["ota"], -info["scores"]["ttt"]], rel=1e-6)
    assert play(wrappers.MOClipReward(wrappers.MONormalizeReward(make(), 1), 0, -1, 0))[-1][1][0] == -1
    envs = wrappers.vector.MORecordEpisodeStatistics(wrappers.vector.MOSyncVectorEnv([make] * 2))
    envs.reset(seed=0)
    last = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(6)][-1][4]
    assert last["episode"]["r"][0] == pytest.approx(info["episode"]["r"])


def test_hypervolume_on_paper():
    assert hypervolume([[-1, -3], [-2, -2], [-3, -2.5], [-9, 0]], [-4, -4]) == 3 * 1 + 2 * 1


def test_the_true_front_nearly_meets_its_proof_and_no_policy_passes_that():
    scenario = line3(300)
    front, reference = true_front(scenario, 25), [-6000, -2500]
    assert front.returns[-1] == pytest.approx([-scenario.network.cumulative_desired.sum(), 0], abs=1)
    assert 0.93 < hypervolume(front.returns, reference) / front.most_hypervolume(reference) <= 1
    for push in (-0.9, -0.5, 0, 0.2):
        scores = play(OTAEnv(scenario), lambda *_, push=push: np.append(push, np.zeros(5)))[-1][4]["scores"]
        assert (scores["ota"] + front.ttt_weights * scores["ttt"] >= front.bounds).all()
