import warnings

import numpy as np
import pytest
from cities import line3, random_city, realistic_line

from ota_gym import InputError, OTAEnv, grid_scenario

pettingzoo_test = pytest.importorskip("pettingzoo.test")

from ota_gym.envs.multi_agent import parallel_env  # noqa: E402

LONE = grid_scenario(1, 1, mean_demand_veh_h=500, horizon_minutes=20)


@pytest.mark.parametrize(
    "city", ["grid16-congested", realistic_line(), random_city(3), LONE], ids=lambda city: str(city)[:24]
)
def test_pettingzoos_tests_pass(city):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pettingzoo_test.parallel_api_test(parallel_env(city))
        pettingzoo_test.parallel_seed_test(lambda: parallel_env(city, reward="local"))


@pytest.mark.parametrize("reward", ["shared", "local"])
@pytest.mark.parametrize("seed", range(3))
def test_the_agents_together_play_the_single_environment(seed, reward):
    city, rng = random_city(seed), np.random.default_rng(seed)
    env, single = parallel_env(city, reward=reward), OTAEnv(city)
    env.reset(), single.reset()
    ways = {name: [b for b in city.boundaries if b.source == name] for name in env.agents}
    while env.agents:
        own = {agent: rng.uniform(-0.4, 0.4, env.action_space(agent).shape) for agent in env.agents}
        rows = {agent: action.reshape(-1, len(env.destinations)) for agent, action in own.items()}
        joint = np.zeros((len(city.boundaries) + 2, len(city.pairs)))
        for pair, (origin, destination) in enumerate(city.pairs):
            column = env.destinations.index(destination)
            joint[0, pair] = rows[origin][0, column]
            for index, way in enumerate(city.boundaries):
                joint[1 + index, pair] = rows[way.source][1 + ways[way.source].index(way), column]
        observations, rewards, _, _, infos = env.step(own)
        seen, expected, _, _, info = single.step(joint.ravel())
        assert sum(rewards.values()) == pytest.approx(expected)
        assert np.array_equal(env.state(), seen)
        assert all(observations[agent] in env.observation_space(agent) for agent in own)
    assert infos["R0"]["scores"] == info["scores"]


def test_an_agent_sees_only_its_region_and_its_neighbours():
    env = parallel_env(line3(), reward="local")
    before, _ = env.reset()
    actions = {agent: np.zeros(3) for agent in "ABC"} | {"A": np.array([1, 0, 0])}
    after, rewards, *_ = env.step(actions)
    parts = env.observation_parts
    # A admits its limit of 30 vehicles, which is also its critical accumulation.
    assert after["A"][parts["load"]] == pytest.approx([1])
    assert after["A"][parts["waiting"]] == pytest.approx([0.7])
    assert after["B"][parts["next_load"]] == pytest.approx([1, 0])
    assert np.array_equal(after["C"][1:], before["C"][1:])
    assert rewards == pytest.approx({"A": -30, "B": 0, "C": 0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda actions: actions.pop("B"), "'B' has no action"),
        (lambda actions: actions.update(D=np.zeros(3)), "'D' is no agent"),
        (lambda actions: actions.update(B=np.zeros(2)), "agent 'B': the action has shape"),
        (lambda actions: actions.update(C=np.full(3, np.inf)), "agent 'C': the action is not finite"),
    ],
)
def test_a_bad_action_names_its_agent(change, message):
    env, actions = parallel_env(line3()), {agent: np.zeros(3) for agent in "ABC"}
    env.reset()
    change(actions)
    with pytest.raises(InputError, match=message):
        env.step(actions)
    assert env.city.state.step == 0
