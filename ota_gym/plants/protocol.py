"""What a plant is."""

from typing import Protocol, runtime_checkable

import numpy as np

from ota_gym.model.control import Control
from ota_gym.model.state import State


@runtime_checkable
class Plant(Protocol):
    """A city that can be steered. It is built as `Class(scenario)`, once for each environment.

    Rewards and scores are read from its state. `State.at_start` and `close_step` keep the clock, the demand and the
    costs there, so a plant only has to move vehicles. One that holds resources may add `close()`.
    """

    def reset(self, rng: np.random.Generator) -> None:
        """Start a new day. All chance must come from `rng`."""

    def step_control(self, control: Control) -> None:
        """Take one step. Vehicles that cannot be admitted keep waiting."""

    def state(self) -> State:
        """The true state, by region and pair."""
