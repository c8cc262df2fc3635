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
from ota_gym.vector import Infos, OTAVectorEnv
from ota_gym.wrappers import Wrapping


def make_vec_env(
    scenario: Scenario | str | os.PathLike[str] = "grid16-congested", copies: int = 1, wrapping: Wrapping | None = None
) -> "OTAVecEnv":
    """Copies of a scenario, stepped by one batched kernel, for any Stable-Baselines3 algorithm."""
    return OTAVecEnv((wrapping or Wrapping()).apply(OTAVectorEnv(copies, scenario, AutoresetMode.SAME_STEP)))


class OTAVecEnv(VecEnv):
    """Adapts a same-step vector environment, wrapped or not.

    An episode's last info has `scores`, and `episode` with the unscaled return, so no monitor is needed.
    The copies are one object: attributes and methods are shared by all.
    """

    def __init__(self, env: VectorEnv) -> None:
        mode = env.metadata.get("autoreset_mode")
        if mode is not AutoresetMode.SAME_STEP:
            raise InputError(f"Stable-Baselines3 cannot use {mode}; give make_vec autoreset_mode='SameStep'")
        self.env = env
        self._lengths = np.zeros(env.num_envs, dtype=np.int64)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Floats32:
        observations, infos = self.env.reset(seed=cast(Any, self._seeds))
        self.reset_infos = _by_copy(infos)
        self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Floats32) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, _, infos = self.env.step(self._actions)
        self._lengths += 1
        by_copy = _by_copy(infos)
        if terminated.any():
            last, scores = _by_copy(infos["final_info"]), infos["final_info"]["scores"]
            for copy in np.flatnonzero(terminated).tolist():
                own = {name: float(values[copy]) for name, values in scores.items() if not name.startswith("_")}
                self.reset_infos[copy] = by_copy[copy]
                by_copy[copy] = last[copy] | {
                    "scores": own,
                    "episode": {"r": -own["coc"], "l": int(self._lengths[copy])},
                    "terminal_observation": infos["final_obs"][copy],
                    "TimeLimit.truncated": False,
                }
            self._lengths[terminated] = 0
        return observations, rewards.astype(np.float32), terminated, by_copy

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Any]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        result = getattr(self.env.unwrapped, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Says yes only for `Monitor`, whose episode records the infos already hold."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _by_copy(infos: Infos) -> list[dict[str, Any]]:
    columns = zip(infos["step"].tolist(), infos["ota"].tolist(), infos["ttt"].tolist(), infos["state"], strict=True)
    return [{"step": step, "ota": ota, "ttt": ttt, "state": state} for step, ota, ttt, state in columns]
