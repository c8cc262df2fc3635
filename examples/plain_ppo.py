"""Stable-Baselines3's PPO, with its defaults. `ota train` learns more in less time: see docs/rl.md.

python examples/plain_ppo.py [DECISIONS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

env = gym.make("ota_gym:OTA-16Region-Compact-v0")
model = PPO("MlpPolicy", env, seed=0).learn(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000)

observation, info = env.reset(seed=0)
done = False
while not done:
    observation, reward, done, _, info = env.step(model.predict(observation, deterministic=True)[0])
print(f"COC {info['scores']['coc']:.0f}")
