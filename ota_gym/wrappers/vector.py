"""The wrappers of a vector environment."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ota_gym.arrays import Bools, Floats32
from ota_gym.vector import Infos, OTAVectorEnv, VectorStep, final_observations

_ENDINGS = ("scores", "final_obs", "final_info")


class MapActions(VectorWrapper):
    """Pass all actions through `build(scenario, **settings)`, a function of states and actions."""

    def __init__(self, env: VectorEnv, build: Callable[..., Any], **settings: Any) -> None:
        super().__init__(env)
        self.plant = cast(OTAVectorEnv, env.unwrapped).plant
        self.mapping = build(self.plant.scenario, **settings)
        self.single_action_space = self.mapping.space
        self.action_space = batch_space(self.mapping.space, env.num_envs)

    def step(self, actions: Floats32) -> VectorStep:
        return self.env.step(self.mapping(self.plant.states, actions))


class MapObservations(VectorWrapper):
    """Observe through `build(scenario, **settings)`, a function of states."""

    def __init__(self, env: VectorEnv, build: Callable[..., Any], **settings: Any) -> None:
        super().__init__(env)
        self.plant = cast(OTAVectorEnv, env.unwrapped).plant
        self.mapping = build(self.plant.scenario, **settings)
        self.single_observation_space = self.mapping.space
        self.observation_space = batch_space(self.mapping.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats32, Infos]:
        _, infos = self.env.reset(seed=seed, options=options)
        return self.mapping(self.plant.states), infos

    def step(self, actions: Floats32) -> VectorStep:
        _, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:
            last = self.mapping(infos["final_info"]["state"])
            infos["final_obs"] = final_observations(last, infos["_final_obs"])
        return self.mapping(self.plant.states), rewards, terminated, truncated, infos


class ActEvery(VectorWrapper):
    """Hold each action for `steps` steps. A copy whose episode ends or begins waits for the others."""

    def __init__(self, env: VectorEnv, steps: int) -> None:
        super().__init__(env)
        self.steps = steps

    def step(self, actions: Floats32) -> VectorStep:
        base = cast(OTAVectorEnv, self.unwrapped)
        paused, restarting = base.paused, base.ended
        rewards, costs = np.zeros(self.num_envs), np.zeros((self.num_envs, 2))
        terminated = np.zeros(self.num_envs, dtype=np.bool_)
        endings: Infos = {}
        try:
            for _ in range(self.steps):
                observations, reward, ending, truncated, infos = self.env.step(actions)
                rewards, costs, terminated = rewards + reward, costs + base.costs, terminated | ending
                for key in infos.keys() & _ENDINGS:
                    new = {key: infos[key], f"_{key}": ending}
                    endings |= _merge(endings, new, ending) if key in endings else new
                base.paused = paused | restarting | terminated
                if base.paused.all():
                    break
        finally:
            base.paused = paused
        infos |= endings
        base.costs = costs
        if "final_info" in infos:
            infos["final_info"]["ota"], infos["final_info"]["ttt"] = costs.T * terminated
            costs = costs * ~terminated[:, None]
        infos["ota"], infos["ttt"] = costs.T
        return observations, rewards, terminated, truncated, infos


def _merge(old: Infos, new: Infos, mask: Bools) -> Infos:
    """The entries of `new`, with the values of `old` for the copies outside `mask`."""
    merged: Infos = {}
    for key, values in new.items():
        if isinstance(values, dict):
            merged[key] = _merge(old[key], values, mask)
        else:
            merged[key] = old[key].copy()
            merged[key][mask] = values[mask]
    return merged
