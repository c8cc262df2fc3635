"""MORL-Baselines' CAPQL on the vector reward, against the true front.

    pip install morl-baselines
    python benchmarks/multi_objective.py [DECISIONS]

The hypervolume is taken above twice the return of the compact environment's zero action, which is the guard alone.
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from morl_baselines.multi_policy.capql.capql import CAPQL

from ota_gym.wrappers import vector_reward
from ota_gym.wrappers.scaled import REWARD_UNIT
from ota_lab.evaluation.true_front import hypervolume, true_front


def make() -> gym.Env:
    return gym.wrappers.TransformReward(vector_reward(gym.make("OTA-16Region-Compact-v0")), lambda r: r / REWARD_UNIT)


def episode_return(agent: CAPQL | None, weights: np.ndarray) -> np.ndarray:
    env = make()
    observation, info = env.reset(seed=0)
    while "scores" not in info:
        action = agent.eval(observation, weights) if agent else np.zeros(env.action_space.shape)
        observation, *_, info = env.step(action)
    return -np.array([info["scores"]["ota"], info["scores"]["ttt"]])


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    front, reference = true_front("grid16-congested"), 2 * episode_return(None, np.ones(2))
    agent, decisions = CAPQL(make(), gamma=0.9, alpha=0.005, log=False, seed=0), int((sys.argv[1:] or [10_000])[0])
    agent.train(decisions, make(), reference / REWARD_UNIT, known_pareto_front=list(front.returns / REWARD_UNIT))
    returns = [episode_return(agent, np.array([share, 1 - share], np.float32)) for share in np.linspace(0, 1, 21)]
    most = front.most_hypervolume(reference)
    print(f"Above {reference.round()}, the proven most is {most:.4g}")
    print(f"The true front has {hypervolume(front.returns, reference) / most:.1%} of it")
    print(f"CAPQL has {hypervolume(returns, reference) / most:.1%} after {decisions:,} decisions")


if __name__ == "__main__":
    main()
