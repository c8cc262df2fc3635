import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from ota_gym import InputError, OTAEnv, State, city_parts, draw_city, grid_scenario
from ota_gym.envs.infos import infos_by_copy
from ota_gym.envs.padding import Padding
from ota_gym.wrappers import act_every, bidding, guard, outlook_parts

CITIES = "OTA-Cities-v0"
levels = pytest.mark.parametrize("level", ["plain", "realistic"])


@levels
def test_gymnasiums_checker_passes(level):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(CITIES, level=level).unwrapped, skip_render_check=True)


@levels
def test_an_episode_is_that_of_the_citys_own_environment(level):
    env = gym.make(CITIES, split="validation", level=level)
    env.action_space.seed(0)
    for seed in (1, 0, 5):  # A smaller city after a larger one must keep nothing of it.
        padded, own = env.reset(seed=seed), OTAEnv(draw_city("validation", seed, level))
        expected, padding = own.reset(seed=seed), env.unwrapped.padding
        for _ in range(200):
            action = 0.3 * env.action_space.sample()
            padded, expected = env.step(action), own.step(padding.own_action(action))
            # The same kernel, compiled into another caller, may add in another order.
            assert np.allclose(padded[0], padding.padded_observation(expected[0]), rtol=1e-6, atol=1e-9)
            assert padded[0] in env.observation_space
            assert padded[1:4] == (pytest.approx(expected[1], rel=1e-9), *expected[2:4])
        info = padded[4]
        assert info["city"] == seed
        assert info["scores"] == pytest.approx(expected[4]["scores"])
        ours, theirs = (State.from_info(own.scenario, last).vehicles for last in (info, expected[4]))
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)
        assert not info["state"][len(expected[4]["state"]) :].any()


def test_the_observation_describes_the_city():
    env = gym.make(CITIES, split="test")
    parts, network = city_parts(env.reset(seed=4)[0]), env.unwrapped.scenario.network
    regions, boundaries, pairs = (parts[f"{name}_mask"] > 0 for name in ("region", "boundary", "pair"))
    unit = 10_000 * parts["unit"][0]
    assert unit * parts["regions"][regions, 1] == pytest.approx(network.critical, rel=1e-5)
    assert unit * parts["boundaries"][boundaries, 0] == pytest.approx(network.capacity, rel=1e-5)
    assert parts["boundary_ends"][boundaries].T.tolist() == [network.source.tolist(), network.target.tolist()]
    assert parts["pair_ends"][pairs].T.tolist() == [network.origin.tolist(), network.destination.tolist()]
    assert 200 * unit * parts["demand"].sum() == pytest.approx(env.unwrapped.scenario.vehicles, rel=1e-5)
    assert not parts["coming"][:, ~pairs].any()


def test_a_reset_without_a_seed_draws_a_new_city_that_its_number_brings_back():
    env = gym.make(CITIES, level="realistic")
    env.reset(seed=2**64 - 1)
    first, second = (env.reset()[1]["city"] for _ in range(2))
    played = [env.step(np.zeros(env.action_space.shape))[1] for _ in range(90)]
    assert first != second
    env.reset(seed=second)
    assert [env.step(np.zeros(env.action_space.shape))[1] for _ in range(90)] == played


@levels
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: bidding(env, 7)], ids=["plain", "bidding"])
def test_the_native_vector_equals_single_environments(level, mode, wrap):
    native = wrap(gym.make_vec(CITIES, 2, level=level, autoreset_mode=mode))
    singles = gym.make_vec(CITIES, 2, "sync", {"autoreset_mode": mode}, [wrap], level=level)
    assert data_equivalence(native.reset(seed=3), singles.reset(seed=3))
    native.action_space.seed(0)
    ended = 0
    while ended < 2:
        actions = 0.5 * native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert data_equivalence(ours[:4], theirs[:4], exact=True)
        for one, other in zip(infos_by_copy(ours[4], 2), infos_by_copy(theirs[4], 2), strict=True):
            assert (one["city"], one["scores"]) == (other["city"], pytest.approx(other["scores"], abs=1e-9))
            assert np.array_equal(one.get("final_obs"), other.get("final_obs"))
        ended += bool(ended or ours[2].all())
    assert ours[4]["city"].min() > 4


def test_a_copy_or_a_pickle_keeps_the_episode():
    env = gym.make(CITIES)
    env.reset(seed=1)
    action = np.full(env.action_space.shape, 0.3, dtype=np.float32)
    env.step(action)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(action)
    assert all(data_equivalence(twin.step(action), expected, exact=True) for twin in twins)


def test_each_city_is_drawn_on_its_own_map():
    env = gym.make(CITIES, render_mode="rgb_array")
    for seed in (0, 1):
        own = OTAEnv(draw_city("train", seed), "rgb_array")
        env.reset(seed=seed), own.reset()
        assert np.array_equal(env.render(), own.render())


def test_bidding_shows_a_graph_and_keeps_the_return():
    env = bidding(gym.make(CITIES))
    recovered = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    observation, _ = env.reset(seed=2)
    assert np.array_equal(recovered.reset(seed=2)[0], observation)
    pairs, places, usage = outlook_parts(observation)
    assert pairs[:, 0].sum() == len(env.unwrapped.scenario.pairs)
    assert pairs[:, 1].sum() == pytest.approx(1)
    assert np.array_equal(usage.sum(axis=0) > 0, places[:, 0] > 0)
    steps = [env.step(np.zeros(32)) for _ in range(50)]
    assert all(step[0] in env.observation_space for step in steps)
    assert steps[-1][2]
    assert sum(step[1] for step in steps) == pytest.approx(-steps[-1][4]["scores"]["coc"])


def test_mistakes_are_refused_with_their_remedy():
    for build, message in (
        (lambda: gym.make(CITIES, split="dev"), "give one of train, validation, test"),
        (lambda: gym.make_vec(CITIES, 2, level="hard"), "give one of plain, realistic"),
        (lambda: guard(gym.make(CITIES)), "wrap it in bidding"),
        (lambda: bidding(gym.make("Pendulum-v1")), "bidding cannot wrap"),
        (lambda: outlook_parts(bidding(gym.make("OTA-v0")).reset()[0]), "give the length of an action"),
        (lambda: Padding(grid_scenario(3, 3, mean_demand_veh_h=100)), "72 pairs.*smaller city"),
    ):
        with pytest.raises(InputError, match=message):
            build()
    for env in (act_every(gym.make(CITIES), 2), bidding(gym.make(CITIES))):
        env.reset(seed=0)
        with pytest.raises(InputError, match="nan at index 0"):
            env.step(np.full(env.action_space.shape, np.nan))
        assert env.unwrapped.state.step == 0
