"""The vector environment in the form that Stable-Baselines3 wants."""

import os
from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ota_gym import InputError, Scenario
from ota_gym.arrays import Floats32
from ota_gym.envs.infos import infos_by_copy
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.wrappers import Wrapping
from ota_gym.wrappers.vector import layers_of


def make_vec_env(
    scenario: Scenario | str | os.PathLike[str] = "grid16-congested", copies: int = 1, wrapping: Wrapping | None = None
) -> "OTAVecEnv":
    """Copies of a scenario, stepped by one batched kernel, for any Stable-Baselines3 algorithm."""
    return OTAVecEnv((wrapping or Wrapping()).apply(OTAVectorEnv(copies, scenario, AutoresetMode.SAME_STEP)))


class OTAVecEnv(VecEnv):
    """Adapts a same-step vector environment, wrapped or not.

    Infos keep what wrappers have added. An episode's last one has `TimeLimit.truncated`, `terminal_observation`, and
    `episode` with the unscaled return unless a wrapper has recorded its own, so no monitor is needed.
    The copies are one object: attributes, methods and reset options are shared by all.
    """

    def __init__(self, env: VectorEnv) -> None:
        mode = env.metadata.get("autoreset_mode")
        if mode is not AutoresetMode.SAME_STEP:
            raise InputError(f"Stable-Baselines3 cannot use {mode}; give make_vec autoreset_mode='SameStep'")
        self.env = env
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, dtype=np.int64)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Floats32:
        options = {name: value for own in self._options for name, value in own.items()}
        self._reset_options()
        observations, infos = self.env.reset(seed=cast(Any, self._seeds), options=options or None)
        self.reset_infos = infos_by_copy(infos, self.num_envs)
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        return observations

    def step_async(self, actions: Floats32) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, infos = self.env.step(self._actions)
        by_copy, done = infos_by_copy(infos, self.num_envs), terminated | truncated
        self._lengths += 1
        for copy, info in enumerate(by_copy):
            if done[copy]:
                # The environment's own keys are of the next episode already. The wrappers' are of this step.
                last = info.pop("final_info")
                self.reset_infos[copy] = {key: info[key] for key in last if key in info}
                info |= last | {"terminal_observation": info.pop("final_obs")}
            info["TimeLimit.truncated"] = bool(truncated[copy] and not terminated[copy])
            self._returns[copy] -= info["ota"] + info["ttt"]
            if done[copy]:
                info.setdefault("episode", {"r": float(self._returns[copy]), "l": int(self._lengths[copy])})
        self._returns[done] = self._lengths[done] = 0
        return observations, rewards.astype(np.float32), done, by_copy

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Any]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        result = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Says yes only for `Monitor`, whose episode records the infos already hold."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> VectorEnv:
        """The outermost wrapper that has the attribute, or else the environment."""
        return next((layer for layer in layers_of(self.env) if hasattr(layer, name)), self.env.unwrapped)
