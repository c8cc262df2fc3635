"""The two ways in which a controller and a plant take turns: by actions, or in a large city by physical controls."""

import inspect
from collections.abc import Callable
from typing import Any

from gymnasium.utils.seeding import np_random

from controllers.protocol import Controller
from ota_gym import Control, InputError, OTAEnv, RoutedControl, Scenario
from ota_gym.envs.copies import is_on_streets
from ota_gym.model.state import STEP
from ota_gym.plants import RegionalPlant

Decide = Callable[[dict[str, Any]], Control | RoutedControl]


def decide_of(controller: Controller) -> Decide | None:
    """Its `decide(info)`, unless a subclass or the object itself has since replaced `act`."""
    for names in (getattr(controller, "__dict__", {}), *map(vars, type(controller).__mro__)):
        if "decide" in names:
            decide = getattr(controller, "decide", None)
            # A helper of the user's own may happen to have this name.
            return decide if callable(decide) and list(inspect.signature(decide).parameters) == ["info"] else None
        if "act" in names:
            break
    return None


class ByActions:
    """Through the environment."""

    method = "act"

    def __init__(self, env: OTAEnv, controller: Controller, seed: int) -> None:
        self._env, self._controller, self.copies = env, controller, env.copies
        self._observation, self._info = env.reset(seed=seed)
        self.street_plant: Any = env.plant if is_on_streets(env.plant) else None

    def ask(self) -> Any:
        return self._controller.act(self._observation, self._info)

    def apply(self, action: Any) -> None:
        self._observation, _, _, _, self._info = self._env.step(action)


class ByControls:
    """Straight to the regional plant, with the day and the `info` that the environment would give."""

    method = "decide"
    street_plant: Any = None

    def __init__(self, scenario: Scenario, decide: Decide, seed: int) -> None:
        self._decide, self.copies = decide, RegionalPlant(scenario)
        self.copies.reset(np_random(seed)[0])
        self._show()

    def ask(self) -> Any:
        return self._decide(self._info)

    def apply(self, control: Any) -> None:
        if not isinstance(control, Control | RoutedControl):
            raise InputError(f"it gave {type(control).__name__}; return a Control or a RoutedControl")
        self.copies.step_control(control)
        self._show()

    def _show(self) -> None:
        state, (ota, ttt) = self.copies.states[0], self.copies.costs[0].tolist()
        self._info = {"step": int(state[STEP]), "ota": ota, "ttt": ttt, "state": state.copy()}
