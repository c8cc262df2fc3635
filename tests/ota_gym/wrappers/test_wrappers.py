import copy

import gymnasium as gym
import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, at_random, play, scores
from gymnasium.utils.env_checker import check_env, data_equivalence

from ota_gym import InputError, OTAEnv, State, decode_action, grid_scenario, load_scenario
from ota_gym.model.scores import is_gridlocked
from ota_gym.wrappers import CompactActions, Wrapping, act_every, compact_actions, compact_observations, guard

EVERYTHING = Wrapping(guard=True, compact_actions=True, act_every=7, compact_observations=True)


@pytest.mark.parametrize("seed", range(12))
def test_wrappers_report_the_plants_own_coc_and_stay_in_bounds(seed):
    scenario = random_city(seed).replace(surprises=ALL_SURPRISES) if seed % 2 else random_city(seed)
    env = EVERYTHING.model_copy(update={"timing": ("pair", "origin", "city")[seed % 3]}).apply(OTAEnv(scenario))
    results = play(env, at_random(env, seed))
    assert [result[4]["step"] for result in results] == [*range(0, 60, 7), 60]
    assert sum(result[1] for result in results) == pytest.approx(-env.unwrapped.plant.scores().coc)
    for observation, reward, _, _, info in results:
        assert observation in env.observation_space
        assert reward == pytest.approx(-info["ota"] - info["ttt"])


@pytest.mark.parametrize("seed", range(8))
def test_the_zero_compact_action_is_no_control(seed):
    city = random_city(seed).replace(surprises=ALL_SURPRISES)
    assert play(compact_actions(OTAEnv(city)))[-1][4]["scores"] == pytest.approx(scores(city), rel=1e-6)


@pytest.mark.parametrize(("timing", "steps_early"), [(1, 6), (-1, -6), (0.5, 1.03125)])
def test_a_timing_shifts_departures(timing, steps_early):
    # No control admits five a step from step 14 on.
    results = play(compact_actions(OTAEnv(line3())), lambda *_: np.array([timing, 0, 0, 0]))
    admitted = [State.from_info(line3(), result[4]).admitted[0] for result in results]
    assert admitted == pytest.approx(np.clip(5 * (np.arange(61) - 14 + steps_early), 0, 100), abs=1e-4)


def test_a_price_splits_two_equal_routes_by_the_logit():
    square = grid_scenario(2, 2, mean_demand_veh_h=100, origins=[1], destinations=[4])
    env = OTAEnv(square)
    env.reset()
    action = CompactActions(square)(env.plant.states, np.array([[0, 0, 0.125, -1, 0]]))[0]
    shares = decode_action(square, env.state, action).shares[:, 0]
    by_way = {(b.source, b.target): share for b, share in zip(square.boundaries, shares, strict=False)}
    assert by_way["1", "2"] == pytest.approx(1 / (1 + np.exp(12 * 0.125)), abs=0.01)
    assert (by_way["1", "2"] + by_way["1", "3"], by_way["3", "4"]) == pytest.approx((1, 1))


def test_a_high_price_buys_a_detour_but_cannot_close_the_only_way():
    block = grid_scenario(2, 3, mean_demand_veh_h=100, origins=[1], destinations=[3])
    direct, detour = (
        play(compact_actions(OTAEnv(block)), lambda *_, price=price: np.array([0, 0, price, 0, 0, 0, 0]))[-1][4]
        for price in (0, 1)
    )
    assert detour["scores"]["ttt"] / direct["scores"]["ttt"] == pytest.approx(5 / 3, rel=0.01)
    tolled = play(compact_actions(OTAEnv(line3())), lambda *_: np.array([0, 1, 1, 1]))[-1][4]["scores"]
    assert tolled == pytest.approx(scores(line3()))


def test_the_compact_observation_on_paper():
    # After 16 steps: 7.5 in A, 2.5 in B, 5 due. Five want to arrive in each of steps 20 to 39; a trip takes six.
    observation = play(compact_observations(OTAEnv(line3())))[16][0]
    coming, load, due = [2 / 6, 1, 1, 0, 0], [7.5 / 30 - 1, 2.5 / 30 - 1, -1], 5 / (30 + 5)
    assert observation == pytest.approx([2 * 16 / 60 - 1, *coming, *load, 0, 0, 0, due, 0, 0])


def test_the_guard_leaves_a_quiet_city_alone():
    assert play(guard(OTAEnv(line3())))[-1][4]["scores"] == pytest.approx(scores(line3()))


@pytest.mark.parametrize("name", ["grid16-congested", "grid16-uncertain"])
@pytest.mark.parametrize("policy", ["zero", "everybody at once", "random prices", "random"])
def test_the_guard_keeps_the_grid_out_of_gridlock(name, policy):
    scenario = load_scenario(name)
    env = guard(OTAEnv(scenario))
    env = compact_actions(env) if policy == "random prices" else env
    rush = np.concatenate([np.ones(16), np.zeros(784)])
    choose = {"zero": None, "everybody at once": lambda *_: rush}.get(policy, at_random(env))
    states = np.array([result[4]["state"] for result in play(env, choose)[1:]])
    assert not is_gridlocked(scenario, State(env.unwrapped.plant.layout, states).accumulation)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapped_environment_passes_the_checker_and_copies():
    env = EVERYTHING.apply(gym.make("OTA-v0", scenario=line3()))
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    env.step(np.ones(4))
    twin = copy.deepcopy(env)
    assert data_equivalence(*([each.step(np.ones(4)) for _ in range(3)] for each in (env, twin)), exact=True)


@pytest.mark.parametrize("action", [[0, 0, -np.inf, 0], [np.nan, 0, 0, 0], [0, 0, 0]])
def test_a_bad_compact_action_raises_and_leaves_the_state_whole(action):
    env = EVERYTHING.apply(OTAEnv(line3()))
    env.reset()
    with pytest.raises(InputError, match="the action"):
        env.step(action)
    assert env.unwrapped.state.step == 0


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda env: guard(compact_actions(env)), "before"),
        (lambda env: act_every(env, 0), "from 1 up"),
        (lambda env: compact_actions(env, "street"), "'origin'"),
        (lambda env: guard(gym.vector.SyncVectorEnv([lambda: env])), "make_vec"),
    ],
)
def test_misuse_names_the_remedy(misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse(OTAEnv(line3()))
