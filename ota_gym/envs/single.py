"""The Gymnasium environment."""

import os
from typing import Any, cast

import gymnasium as gym
from gymnasium.spaces import Box

from ota_gym.arrays import Floats32
from ota_gym.envs.actions import action_space, as_actions
from ota_gym.envs.copies import (
    Copies,
    PlantSource,
    RegionalCopies,
    ScenarioCopies,
    SensorSource,
    make_copies,
    scenario_for,
)
from ota_gym.envs.infos import check_reset_options
from ota_gym.envs.observations import observation_space
from ota_gym.envs.rendering import CityView, Picture
from ota_gym.errors import InputError
from ota_gym.model.control import Control, RoutedControl
from ota_gym.model.state import State
from ota_gym.plants import Plant
from ota_gym.scenario import Scenario

StepResult = tuple[Floats32, float, bool, bool, dict[str, Any]]


class SingleEnv(gym.Env[Floats32, Floats32]):
    """Gymnasium's interface to one copy of a plant, for `OTAEnv` and `CitiesEnv`."""

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    copies: Copies
    cost_load: float | None = None
    """Set by `safety_cost`."""
    _view: CityView

    def __init__(self, actions: Box, observations: Box, steps: int, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode is {render_mode!r}; give 'human', 'rgb_array' or None")
        self.render_mode, self._action_shape = render_mode, actions.shape
        self.action_space, self.observation_space = cast(gym.Space, actions), cast(gym.Space, observations)
        self._steps = self._step = steps

    @property
    def state(self) -> State:
        """A snapshot of the plant's true state."""
        return self.copies.state()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        check_reset_options(options)
        super().reset(seed=seed)
        self.copies.reset(self.np_random)
        self._step = 0
        return self.copies.observe()[0], self._info()

    def step(self, action: Floats32) -> StepResult:
        self._require_episode()
        return self._finish_step(self.copies.step_actions(as_actions(action, self._action_shape)[None]))

    def render(self) -> Picture | None:
        if self.render_mode == "human":
            self._view.show(self.state, pause_seconds=1 / self.metadata["render_fps"])
        return self._view.draw(self.state) if self.render_mode == "rgb_array" else None

    def close(self) -> None:
        self._view.close()
        self.copies.close()

    def _require_episode(self) -> None:
        if self._step >= self._steps:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")

    def _finish_step(self, observations: Floats32) -> StepResult:
        self._step += 1
        info = self._info()
        terminated = self._step == self._steps
        if terminated:
            info["scores"] = self.copies.scores().as_dict()
        return observations[0], -(info["ota"] + info["ttt"]), terminated, False, info

    def _info(self) -> dict[str, Any]:
        if self.render_mode == "human":
            self.render()
        ota, ttt = self.copies.costs[0].tolist()
        info = {"step": self._step, "ota": ota, "ttt": ttt, "state": self.copies.measured[0].copy()}
        if self.cost_load is not None:
            info["cost"] = float((self.copies.loads() > self.cost_load).sum()) if self._step else 0.0
        if not self.copies.is_exact:
            info["exact"] = False
        if self.copies.platoon:
            info["platoon"] = self.copies.platoon
        if self.copies.missing is not None:
            info["missing"] = self.copies.missing[0].copy()
        return info


class OTAEnv(SingleEnv):
    """Choose when drivers leave and which way they go, so that all arrive on time and no jam forms.

    ## Action

    A flat `Box(-1, 1)`; reshaped to `(boundaries + 2, pairs)`, its rows are:

    | row | meaning |
    |---|---|
    | 0 | Admissions. −1 admits nobody, and 0 those who are due. `a > 0` adds the share `a³` of those due later |
    | 1 + boundary | Added to the fastest route's share of that boundary |
    | last | Added to the share that exits in the destination |

    Negative shares become 0, and each region's shares are normalised; all zero means the fastest route. So the
    all-zero action is no control. Values outside the box are clipped. A NaN, an infinity or a wrong shape raises
    `InputError` and changes nothing. `encode_action` and `decode_action` convert to and from physical controls.

    Where the scenario fixes departures or routes, their rows are left out. Any gates come last, in the order of their
    boundaries, from −1 for a gate's least share to 1 for its most. No control has them at 1.

    ## Observation

    A flat `Box`, whose parts `observation_parts` locates. Counts by pair are shares of the pair's demand.

    | part | size | meaning |
    |---|---|---|
    | time_left | 1 | Share of the horizon |
    | occupancy | regions | Vehicles over jam accumulation |
    | speed | regions | In the last step, over free speed; at most 1 |
    | waiting | groups | Still at home |
    | due | groups | Should have left by now; negative when admissions run ahead |
    | late | pairs | Desired minus actual cumulative arrivals |
    | coming | 8 × pairs | Announced demand in the next 1, 2, 4, ..., 64 steps, and the rest |
    | vehicles | regions × groups | Over jam accumulation |

    Groups are pairs, twice over if some drivers ignore advice.

    ## Reward

    `−(ota + ttt)`: minus the vehicles that are early or late (on-time arrival cost, OTA) and those on the road
    (total travel time, TTT). The return is minus their sum over the episode, the combined cost (COC).

    `info` holds the step's `ota` and `ttt`, the count of steps taken as `step`, and the measured `state` for
    `State.from_info`. The last one adds the episode's `scores`. With sensors, or a plant of your own,
    every `info` also holds `exact`, which is False.

    If the scenario has `sensors`, the observation and `state` show their late and noisy readings, and not whose the
    vehicles in a region are. `info["missing"]` marks the counts and speeds that did not come, by region.

    ## Episode end

    The horizon ends the episode as `terminated`.

    ## Arguments

    `scenario` is a built-in name, a path or a `Scenario`. `render_mode` is `"rgb_array"` or `"human"`.

    `plant` is the city that is steered, by default the regional model. `sensor` measures it, in place of the
    scenario's own sensors. Give each as a class that takes the scenario, as `"module:Class"`, or as an object.
    `plant="uxsim"` or `"sumo"` plays the city's streets, as `StreetsEnv` does.
    `reset` takes no options.
    """

    copies: ScenarioCopies

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "grid16-congested",
        render_mode: str | None = None,
        *,
        plant: PlantSource | None = None,
        sensor: SensorSource | None = None,
    ) -> None:
        city = self.scenario = scenario_for(scenario, plant)
        super().__init__(action_space(city), observation_space(city), city.steps, render_mode)
        self.copies = make_copies(city, 1, plant, sensor)
        self.plant: Plant = self.copies if isinstance(self.copies, RegionalCopies) else self.copies.plants[0]
        self._view = CityView(city)

    def step_control(self, control: Control | RoutedControl) -> StepResult:
        """`step` for a physical control, without the rounding to float32."""
        self._require_episode()
        self.copies.step_control(control)
        return self._finish_step(self.copies.observe())
