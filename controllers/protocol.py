"""What a controller is."""

from typing import Any, Protocol, runtime_checkable

from ota_gym.arrays import Floats32


@runtime_checkable
class Controller(Protocol):
    """Built as `Class(scenario, **settings)`, and asked for one action in each step.

    A controller with memory starts afresh when `info["step"]` is 0. One that has something to report may add
    `summary() -> dict`, whose JSON-ready values describe the episode just played.

    One that may play large cities can add `decide(info) -> Control | RoutedControl`, which gives what `act` would
    encode. `play_episode` then calls that in place of `act`, and builds neither actions nor observations.
    """

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        """The action, given what the environment's last `reset` or `step` returned."""
