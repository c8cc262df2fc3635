"""Record what `mpc` sees and does, for your own imitation learning or offline RL.

python examples/mpc_demonstrations.py demonstrations.npz
"""

import sys

import gymnasium as gym
import numpy as np

from controllers import MPC

env = gym.make("ota_gym:OTA-16Region-v0")
mpc = MPC(env.unwrapped.scenario)
observations, actions, rewards = [], [], []

observation, info = env.reset(seed=0)
done = False
while not done:
    observations.append(observation)
    actions.append(mpc.act(observation, info))
    observation, reward, done, _, info = env.step(actions[-1])
    rewards.append(reward)

with open(sys.argv[1] if len(sys.argv) > 1 else "demonstrations.npz", "xb") as file:
    np.savez_compressed(file, observations=observations, actions=actions, rewards=rewards)
print(f"COC {-sum(rewards):.0f}")
