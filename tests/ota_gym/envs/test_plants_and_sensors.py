import copy

import gymnasium as gym
import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, at_random, play
from gymnasium.utils.env_checker import check_env, data_equivalence
from loop_parts import HalfSensor, NoisySensor, OwnPlant

from ota_gym import InputError, OTAEnv, State, no_control, observation_parts
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.wrappers import ReactiveGuard, guard


@pytest.mark.parametrize("seed", range(6))
def test_an_independent_plant_behind_the_protocol_gives_the_models_rewards_and_scores(seed):
    scenario = random_city(seed)
    ours, own = OTAEnv(scenario), OTAEnv(scenario, plant=OwnPlant)
    expected, results = play(ours, at_random(ours, seed)), play(own, at_random(own, seed))
    assert [result[1] for result in results] == pytest.approx([result[1] for result in expected], rel=1e-6, abs=1e-6)
    assert results[-1][4]["scores"] == pytest.approx(expected[-1][4]["scores"], rel=1e-6, abs=1e-6)
    assert {result[4]["exact"] for result in results} == {False}
    assert "exact" not in expected[0][4]


@pytest.mark.parametrize("source", [OwnPlant, "loop_parts:OwnPlant", OwnPlant(line3())])
def test_a_plant_is_given_as_a_class_a_name_or_an_object_and_is_closed(source):
    env = gym.make("OTA-v0", scenario=line3(), plant=source).unwrapped
    env.reset()
    for _ in range(60):
        *_, info = env.step_control(no_control(line3(), env.state))
    assert info["scores"]["ttt"] == pytest.approx(599.999935)
    env.close()
    assert env.plant.closed


def test_the_checker_passes_with_a_plant_and_a_noisy_sensor(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    env = gym.make("OTA-v0", scenario=line3(3000), plant=OwnPlant, sensor=NoisySensor).unwrapped
    check_env(env)
    assert all(result[0] in env.observation_space for result in play(env))
    env.reset(seed=1)
    twin = copy.deepcopy(env)
    assert data_equivalence(*([each.step(np.ones(6)) for _ in range(5)] for each in (env, twin)), exact=True)


def test_a_sensor_changes_what_is_shown_and_not_the_day_or_the_scores():
    scenario = random_city(3).replace(surprises=ALL_SURPRISES)
    exact, sensed, occupancy = OTAEnv(scenario), OTAEnv(scenario, sensor=HalfSensor), observation_parts(scenario)
    for seed in (5, None):
        for truth, shown in zip(play(exact, seed=seed), play(sensed, seed=seed), strict=True):
            assert shown[0][occupancy["occupancy"]] == pytest.approx(truth[0][occupancy["occupancy"]] / 2)
            true_state, measured = (State.from_info(scenario, result[4]) for result in (truth, shown))
            assert measured.vehicles == pytest.approx(true_state.vehicles / 2)
            assert shown[1] == pytest.approx(truth[1])
        assert shown[4]["scores"] == pytest.approx(truth[4]["scores"])


def test_the_guard_sees_no_more_than_the_sensor():
    city, zero = line3(600, capacity_veh_h=600), np.zeros((1, 6))
    env = guard(OTAEnv(city, sensor=HalfSensor))
    env.reset()
    for _ in range(17):
        info = env.step(zero[0])[4]
    by_sensor, by_truth = (
        ReactiveGuard(city)(state[None], zero)[0] for state in (info["state"], env.unwrapped.state.vector)
    )
    assert env.action(zero[0])[0] == by_sensor[0] > by_truth[0]


class Frozen(OwnPlant):
    def step_control(self, control):
        pass


class Mute(HalfSensor):
    def measure(self, state):
        pass


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: OTAEnv(line3(), plant=HalfSensor), "not a plant; give it the methods reset, step_control, state"),
        (lambda: OTAEnv(line3(), sensor=OwnPlant), "not a sensor; give it the methods reset, measure"),
        (lambda: OTAEnv(line3(), plant="loop_parts:Absent"), "cannot be loaded"),
        (lambda: OTAEnv(line3(), plant="vissim"), "give module:Class"),
        (lambda: OTAEnv(line3(), plant="sumo"), "has no streets"),
        (lambda: OTAVectorEnv(2, line3(), plant=OwnPlant(line3())), "give its class"),
        (lambda: play(OTAEnv(line3(), plant=Frozen)), "end each step with close_step"),
        (lambda: play(OTAEnv(line3(), sensor=Mute)), "Mute.measure gave no state"),
        (lambda: play(OTAEnv(line3(), plant=OwnPlant(random_city(1)))), "OwnPlant.state gave no state of line3"),
    ],
)
def test_misuse_names_the_remedy(misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse()
