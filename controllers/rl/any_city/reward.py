"""The reward that the policy learns from. No score ever sees it."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from controllers.rl.any_city.settings import GROUP
from controllers.rl.any_city.teacher import Values
from ota_gym.arrays import Floats, Floats32
from ota_gym.envs.cities import CitiesVectorEnv
from ota_gym.envs.infos import Infos
from ota_gym.envs.vector import VectorStep


class RegretReward(VectorWrapper):
    """Charges each decision, at once, for what it adds to the best cost that is still within reach.

    The planner's prices say what that is, to first order. Groups of copies play the same one of the `cities`, and each
    copy is paid what it does better than its group, in percent of the bound. Needs same-step autoreset.
    """

    def __init__(self, env: VectorEnv, cities: range, values_of: Callable[[int], Values]) -> None:
        super().__init__(env)
        self.copies = cast(CitiesVectorEnv, env.unwrapped).copies
        self._cities, self._values_of, self._rng = cities, values_of, np.random.default_rng(0)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats32, Infos]:
        if seed is not None and seed[0] is not None:
            self._rng = np.random.default_rng(seed[0])
        first = self.env.reset(seed=cast(Any, self._draw()), options=options)
        self.copies.next_numbers = dict(enumerate(self._draw()))
        return first

    def step(self, actions: Floats32) -> VectorStep:
        values = [self._values_of(number) for number in self.copies.numbers.tolist()]
        before = self._costs_to_go(values)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if terminated.any():
            self.copies.next_numbers = dict(enumerate(self._draw()))
        after = 0.0 if terminated.any() else self._costs_to_go(values)
        gains = (100 * (rewards + before - after) / [value.bound for value in values]).reshape(-1, GROUP)
        return observations, (gains - gains.mean(axis=1, keepdims=True)).ravel(), terminated, truncated, infos

    def _draw(self) -> list[int]:
        return self._rng.integers(self._cities.start, self._cities.stop, self.num_envs // GROUP).repeat(GROUP).tolist()

    def _costs_to_go(self, values: list[Values]) -> Floats:
        return np.array([value.cost_to_go(self.copies.state(copy)) for copy, value in enumerate(values)])
