"""An `info` whose keys never change, for recorders that stack it."""

from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs


class SteadyInfo(gym.Wrapper, RecordConstructorArgs):
    """Puts the `scores` so far into every `info`."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.copies = env.get_wrapper_attr("copies")

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._with_scores(info)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._with_scores(info)

    def _with_scores(self, info: dict[str, Any]) -> dict[str, Any]:
        return info if "scores" in info else info | {"scores": self.copies.scores().as_dict()}
