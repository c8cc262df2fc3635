"""The wrappers of a single environment."""

from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs

from ota_gym.actions import as_actions
from ota_gym.arrays import Floats32


class MapActions(gym.ActionWrapper, RecordConstructorArgs):
    """Pass each action through `build(scenario, **settings)`, a function of states and actions."""

    def __init__(self, env: gym.Env, build: Callable[..., Any], **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, build=build, **settings)
        super().__init__(env)
        self.plant = env.get_wrapper_attr("plant")
        self.mapping = build(self.plant.scenario, **settings)
        self.action_space = self.mapping.space

    def action(self, action: Floats32) -> Floats32:
        return self.mapping(self.plant.states, as_actions(action, self.mapping.space.shape)[None])[0]


class MapObservations(gym.ObservationWrapper, RecordConstructorArgs):
    """Observe through `build(scenario, **settings)`, a function of states."""

    def __init__(self, env: gym.Env, build: Callable[..., Any], **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, build=build, **settings)
        super().__init__(env)
        self.plant = env.get_wrapper_attr("plant")
        self.mapping = build(self.plant.scenario, **settings)
        self.observation_space = self.mapping.space

    def observation(self, observation: Floats32) -> Floats32:
        return self.mapping(self.plant.states)[0]


class ActEvery(gym.Wrapper, RecordConstructorArgs):
    """Hold each action for `steps` steps, or until the episode ends, and add up their costs."""

    def __init__(self, env: gym.Env, steps: int) -> None:
        RecordConstructorArgs.__init__(self, steps=steps)
        super().__init__(env)
        self.steps = steps

    def step(self, action: Floats32) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        total = ota = ttt = 0.0
        for _ in range(self.steps):
            observation, reward, terminated, truncated, info = self.env.step(action)
            total, ota, ttt = total + float(reward), ota + info["ota"], ttt + info["ttt"]
            if terminated or truncated:
                break
        return observation, total, terminated, truncated, info | {"ota": ota, "ttt": ttt}
