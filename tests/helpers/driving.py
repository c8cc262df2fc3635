"""Ways to drive an environment in tests."""

import numpy as np

from ota_gym import Control, Incident, OTAEnv, Surprises

ALL_SURPRISES = Surprises(
    demand_error=0.2,
    compliance=0.7,
    capacity_variation=0.1,
    incidents=(Incident(earliest_minute=5, latest_minute=8, duration_minutes=4, capacity_share=0.4),),
)


def wild_actions(rng, shape):
    """Points of the box, many on its faces or at exactly zero."""
    actions = rng.uniform(-1, 1, shape) * rng.choice([0.1, 1.0])
    return np.where(rng.random(shape) < 0.3, rng.choice([-1, 0, 1], shape), actions).astype(np.float32)


def wild_control(rng, scenario):
    """A normalised control with exact zeros in it, which may send drivers anywhere."""
    network, pairs = scenario.network, len(scenario.pairs)
    shares = rng.random(network.fastest_shares.shape) * (rng.random(network.fastest_shares.shape) < 0.6)
    for pair in range(pairs):
        leaves = np.append(network.source, network.destination[pair])
        for region in np.unique(leaves):
            moves = np.flatnonzero(leaves == region)
            shares[rng.choice(moves), pair] += 0.1
            shares[moves, pair] /= shares[moves, pair].sum()
    return Control(rng.exponential(10, pairs) * (rng.random(pairs) < 0.7), shares)


def play(env, choose=None, seed=0):
    """Every result of one episode, the reset's included. `choose(observation, info)` is by default the zero action."""
    observation, info = env.reset(seed=seed)
    results = [(observation, 0.0, False, False, info)]
    while not results[-1][2]:
        action = choose(results[-1][0], results[-1][4]) if choose else np.zeros(env.action_space.shape, np.float32)
        results.append(env.step(action))
    return results


def scores(scenario, controller=None, seed=0):
    return play(OTAEnv(scenario), controller and controller.act, seed)[-1][4]["scores"]


def at_random(env, seed=0):
    rng = np.random.default_rng(seed)
    return lambda *_: wild_actions(rng, env.action_space.shape)
