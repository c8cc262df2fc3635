"""Many copies of the environment in one call of the plant's kernel."""

import os
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ota_gym.actions import action_space, as_actions
from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.errors import InputError
from ota_gym.observations import observation_space
from ota_gym.plant import Plant
from ota_gym.rendering import CityView
from ota_gym.scenario import Scenario, load_scenario
from ota_gym.state import STEP

Infos = dict[str, Any]
VectorStep = tuple[Floats32, Floats, Bools, Bools, Infos]


class OTAVectorEnv(VectorEnv):
    """What `gym.make_vec` builds. Each copy equals an `OTAEnv`, step for step.

    `reset(seed=s)` seeds copy `i` with `s + i`, and `options={"reset_mask": mask}` resets only some copies.
    Infos have Gymnasium's vector form: an array for each key, and a mask under `_key`.

    `autoreset_mode` is an `AutoresetMode` or its value: "NextStep", "SameStep" or "Disabled".

    Two attributes serve wrappers. `step` leaves the copies marked in `paused` as they are, with no reward, and
    `costs[copy]` is the ota and ttt of the last call, even where that call began a new episode.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | os.PathLike[str] = "grid16-congested",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs is {num_envs}; give at least 1")
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode is {render_mode!r}; a vector environment takes 'rgb_array' or None")
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise InputError(f"autoreset_mode is {autoreset_mode!r}; give one of {modes}") from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.scenario = load_scenario(scenario)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.single_action_space = action_space(self.scenario)
        self.single_observation_space = observation_space(self.scenario)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.plant = Plant(self.scenario, num_envs)
        self.paused = np.zeros(num_envs, dtype=np.bool_)
        self.costs = np.zeros((num_envs, 2))
        self._action_shape = (num_envs, *action_space(self.scenario).shape)
        self._generators: dict[int, np.random.Generator] = {}
        self._view = CityView(self.scenario)

    @property
    def ended(self) -> Bools:
        """[copy] whether the episode has reached the horizon and awaits a reset."""
        return self.plant.states[:, STEP] >= self.scenario.steps

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, Infos]:
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        elif seed is not None:
            seeds = seed
        if len(seeds) != self.num_envs:
            raise InputError(f"{len(seeds)} seeds were given for {self.num_envs} copies; give one for each")
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise InputError(f"reset_mask is {mask.dtype} of shape {mask.shape}; give {self.num_envs} booleans")
        for copy in np.flatnonzero(mask).tolist():
            if seeds[copy] is not None or copy not in self._generators:
                self._generators[copy] = seeding.np_random(seeds[copy])[0]
        self._restart(mask)
        return self.plant.observe(), self._infos(mask)

    def step(self, actions: Floats32) -> VectorStep:
        restarting = self.ended & ~self.paused
        if len(self._generators) < self.num_envs:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        if self.autoreset_mode is AutoresetMode.DISABLED and restarting.any():
            raise gym.error.ResetNeeded(
                f"copy {restarting.argmax()} has ended and autoreset is disabled; "
                "call reset(options={'reset_mask': terminated})"
            )
        kept = self.plant.states[self.paused]
        self.plant.step_actions(as_actions(actions, self._action_shape))
        self.plant.states[self.paused], self.plant.costs[self.paused] = kept, 0
        self._restart(restarting)
        self.costs = self.plant.costs.copy()

        terminated = self.ended & ~self.paused
        endings = self._end(terminated) if terminated.any() else {}
        infos = self._infos(np.ones_like(terminated)) | endings
        return self.plant.observe(), -self.costs.sum(axis=1), terminated, np.zeros_like(terminated), infos

    def render(self) -> tuple[Any, ...] | None:
        """One picture for each copy."""
        if self.render_mode is None:
            return None
        return tuple(self._view.draw(self.plant.state(copy)) for copy in range(self.num_envs))

    def _restart(self, mask: Bools) -> None:
        for copy in np.flatnonzero(mask).tolist():
            self.plant.reset(self._generators[copy], copy)

    def _infos(self, mask: Bools) -> Infos:
        states, costs = self.plant.states.copy(), self.plant.costs.copy()
        values = {"step": states[:, STEP].astype(np.int64), "ota": costs[:, 0], "ttt": costs[:, 1]}
        return _with_masks(values | {"state": states}, mask)

    def _end(self, terminated: Bools) -> Infos:
        """What the last step of an episode adds to the infos. Same-step autoreset happens here."""
        scores: Infos = {}
        for copy in np.flatnonzero(terminated).tolist():
            for name, value in self.plant.scores(copy).as_dict().items():
                scores.setdefault(name, np.zeros(self.num_envs))[copy] = value
        endings = _with_masks({"scores": _with_masks(scores, terminated)}, terminated)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            return endings
        final = {
            "final_obs": final_observations(self.plant.observe(), terminated),
            "final_info": self._infos(terminated) | endings,
        }
        self._restart(terminated)
        return _with_masks(final, terminated)


def final_observations(observations: Floats32, mask: Bools) -> Any:
    """Gymnasium's form of `final_obs`: an object array with None for the copies that go on."""
    final = np.full(len(mask), None, dtype=object)
    for copy in np.flatnonzero(mask):
        final[copy] = observations[copy]
    return final


def _with_masks(values: Infos, mask: Bools) -> Infos:
    return values | {f"_{key}": mask.copy() for key in values}
