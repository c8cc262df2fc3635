"""What a sensor is."""

from typing import Protocol, runtime_checkable

import numpy as np

from ota_gym.model.state import State


@runtime_checkable
class Sensor(Protocol):
    """What stands between the plant and the controller. It is built as `Class(scenario)`.

    The observation and `info["state"]` show what it measures, and actions are read against that. Rewards and scores
    stay the plant's own. An environment without a sensor uses the scenario's `sensors`, or else shows the true state.
    """

    def reset(self, rng: np.random.Generator) -> None:
        """Start a new day. `rng` is the sensor's own, so its draws do not change the plant's day."""

    def measure(self, state: State) -> State:
        """The measurement, once after a reset and once after each step. `state` is a copy, and may be changed.

        The count of steps is not measured: it is always the true one.
        """
