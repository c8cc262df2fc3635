"""The environments that the policy practises in, and the reward that it learns from. No score ever sees that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from controllers.rl.any_city.policy import steps_a_bid
from controllers.rl.any_city.settings import GROUP
from controllers.rl.any_city.teacher import Teacher, Values
from ota_gym import Scenario
from ota_gym.arrays import Floats, Floats32
from ota_gym.control_rules.assignment import Trips
from ota_gym.envs.cities import CitiesVectorEnv
from ota_gym.envs.city_copies import CityCopies
from ota_gym.envs.infos import Infos
from ota_gym.envs.vector import BatchedEnv, OTAVectorEnv, VectorStep
from ota_gym.scenario.cities import STEPS
from ota_gym.wrappers import BID_STEPS, bidding

# Seeds of the days of practice, far from any that is reported or validated on.
_DAYS = range(2**40, 2**41)


class RegretReward(VectorWrapper, ABC):
    """Charges each decision, at once, for what it adds to the best cost that is still within reach.

    The planner's prices say what that is, to first order. Groups of copies play the same day, drawn from `seeds`, and
    each copy is paid what it does better than its group, in percent of the bound. Needs same-step autoreset.
    """

    def __init__(self, env: BatchedEnv, seeds: range, steps: int, steps_a_decision: int) -> None:
        super().__init__(bidding(env, steps_a_decision))
        self.copies, self.decisions = env.copies, math.ceil(steps / steps_a_decision)
        self._seeds, self._rng = seeds, np.random.default_rng(0)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats32, Infos]:
        if seed is not None and seed[0] is not None:
            self._rng = np.random.default_rng(seed[0])
        first = self.env.reset(seed=cast(Any, self._draw()), options=options)
        self._prepare_next()
        return first

    def step(self, actions: Floats32) -> VectorStep:
        values = [self._values(copy) for copy in range(self.num_envs)]
        before = self._costs_to_go(values)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if terminated.any():
            self._prepare_next()
        after = 0.0 if terminated.any() else self._costs_to_go(values)
        gains = (100 * (rewards + before - after) / [value.bound for value in values]).reshape(-1, GROUP)
        return observations, (gains - gains.mean(axis=1, keepdims=True)).ravel(), terminated, truncated, infos

    @abstractmethod
    def _values(self, copy: int) -> Values: ...

    def _prepare_next(self) -> None:
        """Copies that were seeded alike go on drawing the same days."""

    def _draw(self) -> list[int]:
        return self._rng.integers(self._seeds.start, self._seeds.stop, self.num_envs // GROUP).repeat(GROUP).tolist()

    def _costs_to_go(self, values: list[Values]) -> Floats:
        return np.array([value.cost_to_go(self.copies.state(copy)) for copy, value in enumerate(values)])


class TrainingCities(RegretReward):
    copies: CityCopies

    def __init__(self, groups: int, cities: range, values_of: Callable[[int], Values]) -> None:
        env = CitiesVectorEnv(GROUP * groups, autoreset_mode=AutoresetMode.SAME_STEP)
        super().__init__(env, cities, STEPS, BID_STEPS)
        self._values_of = values_of

    def _values(self, copy: int) -> Values:
        return self._values_of(int(self.copies.numbers[copy]))

    def _prepare_next(self) -> None:
        self.copies.next_numbers = dict(enumerate(self._draw()))


class OneCity(RegretReward):
    """The prices are those of the announced day."""

    def __init__(self, groups: int, city: Scenario) -> None:
        every = steps_a_bid(Trips.of(city.network))
        super().__init__(OTAVectorEnv(GROUP * groups, city, AutoresetMode.SAME_STEP), _DAYS, city.steps, every)
        self._announced = Teacher(city).values(every)

    def _values(self, copy: int) -> Values:
        return self._announced
