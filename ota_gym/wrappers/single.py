"""The wrappers of a single environment."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.utils import RecordConstructorArgs

from ota_gym.arrays import Floats32
from ota_gym.envs.actions import as_actions
from ota_gym.envs.copies import ScenarioCopies
from ota_gym.envs.infos import STANDING
from ota_gym.envs.observations import Observer
from ota_gym.envs.single import SingleEnv
from ota_gym.scenario import Scenario

Builder = Callable[..., Any] | str


class MapActions(gym.ActionWrapper, RecordConstructorArgs):
    """Pass each action through `build(scenario, **settings)`, a function of the measured states and the actions.

    `build` may be named as `"module:Class"`, which lets the environment's spec be written as JSON.
    """

    def __init__(self, env: gym.Env, build: Builder, **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, build=build, **settings)
        super().__init__(env)
        self.copies = env.get_wrapper_attr("copies")
        self.mapping = build_mapping(build, self.copies.scenario, settings)
        self.action_space = self.mapping.space

    def action(self, action: Floats32) -> Floats32:
        return map_actions(self.mapping, self.copies, as_actions(action, self.mapping.space.shape)[None])[0]


class MapObservations(gym.ObservationWrapper, RecordConstructorArgs):
    """Pass the state that each observation shows through `build(scenario, **settings)`, a function of states."""

    def __init__(self, env: gym.Env, build: Builder, **settings: Any) -> None:
        RecordConstructorArgs.__init__(self, build=build, **settings)
        super().__init__(env)
        scenario = env.get_wrapper_attr("scenario")
        self.mapping, self._observer = build_mapping(build, scenario, settings), Observer(scenario)
        self.observation_space = self.mapping.space

    def observation(self, observation: Floats32) -> Floats32:
        return self.mapping(self._observer.states_shown_by(np.asarray(observation)[None]))[0]


def map_actions(mapping: Any, copies: ScenarioCopies, actions: Floats32) -> Floats32:
    """A mapping with a method `on_copies` is handed the whole measurement, and any other the measured states."""
    return mapping.on_copies(copies, actions) if hasattr(mapping, "on_copies") else mapping(copies.measured, actions)


def build_mapping(build: Builder, scenario: Scenario, settings: Mapping[str, Any]) -> Any:
    found: Any = load_env_creator(build) if isinstance(build, str) else build
    return found(scenario, **settings)


class ActEvery(gym.Wrapper, RecordConstructorArgs):
    """Hold each action for `steps` steps, or until the episode ends, and add up their rewards and numbers."""

    def __init__(self, env: gym.Env, steps: int, last: Sequence[str] = ()) -> None:
        RecordConstructorArgs.__init__(self, steps=steps, last=list(last))
        super().__init__(env)
        self.steps, self._standing = steps, {*STANDING, *last}

    def step(self, action: Floats32) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        total: Any = 0.0
        sums: dict[str, Any] = {}
        for _ in range(self.steps):
            observation, reward, terminated, truncated, info = self.env.step(action)
            total = total + reward
            for key, value in info.items():
                if _is_number(value.__class__) and key not in self._standing:
                    sums[key] = sums.get(key, 0) + value
            if terminated or truncated:
                break
        return observation, total, terminated, truncated, info | sums


@cache
def _is_number(kind: Any) -> bool:
    return issubclass(kind, Real) and kind is not bool


class VectorReward(gym.Wrapper, RecordConstructorArgs):
    """The reward as [−ota, −ttt]."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        declare_objectives(env.unwrapped)

    def step(self, action: Floats32) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, -np.array([info["ota"], info["ttt"]], dtype=np.float32), terminated, truncated, info


def declare_objectives(base: Any) -> None:
    """MO-Gymnasium looks for them on the unwrapped environment."""
    base.reward_space = gym.spaces.Box(-np.inf, 0.0, (2,), np.float32)
    base.reward_dim = 2


class SafetyCost(gym.Wrapper, RecordConstructorArgs):
    """Has the environment itself report the cost, so that no wrapper in between can hide a step or the true state."""

    def __init__(self, env: gym.Env, load: float) -> None:
        RecordConstructorArgs.__init__(self, load=load)
        super().__init__(env)
        cast(SingleEnv, env.unwrapped).cost_load = load
