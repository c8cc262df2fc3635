"""Sixteen regions learn one rule together, each from what it sees of itself and its neighbours.

python examples/region_agents.py [GENERATIONS]

It needs the multi-agent extra. The method is cross-entropy search: try many rules, and move toward the best.
"""

import sys

import numpy as np

from ota_gym.envs.multi_agent import parallel_env

env = parallel_env("grid16-congested")
parts, destinations = env.observation_parts, len(env.destinations)


def act(rule, seen):
    """Hold drivers at home as the region and its neighbours fill, and turn traffic away from the fuller neighbours."""
    own, near, ways = seen[:, parts["load"]], seen[:, parts["next_load"]], seen[:, parts["way_mask"]]
    admit = np.minimum(rule[0] + rule[1] * own + rule[2] * near.max(axis=1, keepdims=True), 0)
    turn = ways * np.minimum(rule[3] + rule[4] * near, 0)
    return np.repeat(np.hstack([admit, turn]), destinations, axis=1).clip(-1, 1)


def play(rule):
    observations, _ = env.reset(seed=0)
    cost = 0.0
    while env.agents:
        actions = act(rule, np.array([observations[agent] for agent in env.agents]))
        observations, rewards, _, _, _ = env.step(dict(zip(env.agents, actions, strict=True)))
        cost -= sum(rewards.values())
    return cost


rng, mean, spread = np.random.default_rng(0), np.zeros(5), np.ones(5)
print(f"no control: COC {play(mean):.0f}")
for generation in range(int(sys.argv[1]) if len(sys.argv) > 1 else 10):
    rules = rng.normal(mean, spread, (20, 5))
    best = rules[np.argsort([play(rule) for rule in rules])[:5]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
    print(f"generation {generation + 1}: COC {play(mean):.0f}")
