"""What an estimator is."""

from typing import NamedTuple, Protocol, runtime_checkable

from ota_gym import Control, State
from ota_gym.model.day import Day


class Belief(NamedTuple):
    """All that a controller acts on: the `state` now, and the demand and capacities of the whole `day`."""

    state: State
    day: Day


@runtime_checkable
class Estimator(Protocol):
    """Built as `Class(scenario)` for each episode, and updated once in each step."""

    def update(self, measurement: State, last_control: Control | None) -> Belief:
        """The belief after this measurement. `last_control` is what was asked for in the step before, if any."""
