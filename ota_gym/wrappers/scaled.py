"""OTA-16Region-Compact-v0: the wrappers, with scales at which an algorithm learns with its defaults.

The values are ours, and were tuned with Stable-Baselines3's PPO on that city.
"""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import TransformReward

from ota_gym.arrays import Floats
from ota_gym.envs.single import OTAEnv
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.wrappers import act_every, compact_observations, guard, single, vector
from ota_gym.wrappers.actions import CompactActions

STEPS_PER_ACTION = 8
REWARD_UNIT = 10_000  # vehicle-steps
# Algorithms begin by trying actions all over their range, and at the full range most of those are ruinous.
TIMING_SCALE, PRICE_SCALE = 0.35, 0.5
_GENTLE_ACTIONS = f"{__name__}:GentleActions"


class GentleActions(CompactActions):
    """`CompactActions` in which 1 stands for a part of the full range."""

    def admissions(self, states: Floats, timings: Floats) -> Floats:
        return super().admissions(states, TIMING_SCALE * timings)

    def splits(self, prices: Floats) -> Floats:
        return super().splits(PRICE_SCALE * prices)


class ScaleReward(gym.RewardWrapper, RecordConstructorArgs):
    """Gymnasium's own takes a function, with which the environment's spec could not be written as JSON."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reward(self, reward: SupportsFloat) -> float:
        return float(reward) / REWARD_UNIT


def make(**options: Any) -> gym.Env:
    """`options` are those of `OTAEnv`."""
    acting = single.MapActions(guard(OTAEnv(**options)), _GENTLE_ACTIONS, timing="origin")
    return ScaleReward(compact_observations(act_every(acting, STEPS_PER_ACTION), "origin"))


def make_vector(**options: Any) -> VectorEnv:
    """`options` are those of `OTAVectorEnv`."""
    acting = vector.MapActions(guard(OTAVectorEnv(**options)), _GENTLE_ACTIONS, timing="origin")
    return TransformReward(compact_observations(act_every(acting, STEPS_PER_ACTION), "origin"), _in_units)


def _in_units(rewards: Any) -> Floats:
    return np.asarray(rewards) / REWARD_UNIT


make.metadata = OTAEnv.metadata  # type: ignore[attr-defined]  # Gymnasium looks for the render modes here.
