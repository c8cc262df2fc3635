"""Stable-Baselines3's PPO, with every default, on OTA-16Region-Compact-v0.

    python benchmarks/plain_ppo.py [SEED ...]

Each seed takes a few minutes of one core. The last policy is played without noise. The script fails if one costs more
than 1.25 times the bound.
"""

import sys
import time

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from controllers import lower_bound

ENVIRONMENT, DECISIONS, MOST_OVER_BOUND = "OTA-16Region-Compact-v0", 200_000, 1.25


def combined_cost(model: PPO | None) -> float:
    """Without a model, that of the zero action."""
    env = gym.make(ENVIRONMENT)
    observation, info = env.reset(seed=0)
    while "scores" not in info:
        action = model.predict(observation, deterministic=True)[0] if model else np.zeros(env.action_space.shape)
        observation, *_, info = env.step(action)
    return info["scores"]["coc"]


def main() -> None:
    bound, worst = lower_bound("grid16-congested"), 0.0
    print(f"The bound is {bound:,.0f}, and the zero action costs {combined_cost(None) / bound:.3f} times that")
    for seed in map(int, sys.argv[1:] or "012"):
        began = time.process_time()
        cost = combined_cost(PPO("MlpPolicy", ENVIRONMENT, seed=seed).learn(DECISIONS))
        print(f"seed {seed}: {cost:,.0f}, or {cost / bound:.3f}, in {time.process_time() - began:.0f} s", flush=True)
        worst = max(worst, cost / bound)
    sys.exit(worst > MOST_OVER_BOUND)


if __name__ == "__main__":
    main()
