"""The planner's demonstrations on the training cities, from the start of a day and from where a clone has led it."""

import numpy as np

from controllers.rl.any_city.policy import AnyCityPolicy, BiddingNetwork
from controllers.rl.any_city.teacher import Lesson, Teacher, Values
from ota_gym import OTAEnv, draw_city
from ota_gym.arrays import Floats32
from ota_gym.scenario.cities import MOST_PAIRS
from ota_gym.wrappers import BID_STEPS
from ota_gym.wrappers.bids import padded_outlook

# The clone drives with this much error in all of its actions together, and in each pair's, until a step between these
# shares of the horizon. Only the first lessons after that are unlike those of a whole plan.
_COMMON_ERROR, _OWN_ERROR, _TAKEOVER, _LESSONS_A_TAKEOVER = 0.06, 0.03, (0.2, 0.62), 12


class Lessons:
    """Observations and actions of the `bidding` wrapper, and what the planner's prices say of each city."""

    def __init__(self) -> None:
        self._observations: list[Floats32] = []
        self._actions: list[Floats32] = []
        self._values: dict[int, Values] = {}

    def demonstrate(self, number: int) -> None:
        teacher = Teacher(draw_city("train", number))
        self._keep(teacher.lessons(BID_STEPS))
        self._values[number] = teacher.values(BID_STEPS)

    def correct(self, number: int, clone: BiddingNetwork) -> None:
        """The clone drives into the peak, and the planner takes over (the DAgger method)."""
        city, rng = draw_city("train", number), np.random.default_rng(number)
        errors = rng.normal(rng.normal(0, _COMMON_ERROR), _OWN_ERROR, len(city.pairs)).astype(np.float32)
        env, driver = OTAEnv(city), AnyCityPolicy(city, lambda outlook: clone(outlook) + errors)
        observation, info = env.reset(seed=number)
        for _ in range(int(rng.uniform(*_TAKEOVER) * city.steps)):
            observation, _, _, _, info = env.step(driver.act(observation, info))
        self._keep(Teacher(city, env.state).lessons(BID_STEPS)[:_LESSONS_A_TAKEOVER])

    def values_of(self, number: int) -> Values:
        if number not in self._values:
            self._values[number] = Teacher(draw_city("train", number)).values(BID_STEPS)
        return self._values[number]

    def arrays(self) -> tuple[Floats32, Floats32]:
        return np.array(self._observations), np.array(self._actions)

    def _keep(self, lessons: list[Lesson]) -> None:
        for outlook, action in lessons:
            self._observations.append(padded_outlook(outlook))
            self._actions.append(np.pad(action, (0, MOST_PAIRS - len(action))))
