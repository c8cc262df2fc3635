"""Many copies of the environment, stepped together."""

import os
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.envs.actions import action_space, as_actions
from ota_gym.envs.copies import Copies, PlantSource, ScenarioCopies, SensorSource, make_copies, scenario_for
from ota_gym.envs.infos import Infos, check_reset_options, final_observations, with_masks
from ota_gym.envs.observations import observation_space
from ota_gym.envs.rendering import CityView
from ota_gym.errors import InputError
from ota_gym.model.state import STEP
from ota_gym.scenario import Scenario

VectorStep = tuple[Floats32, Floats, Bools, Bools, Infos]


class BatchedEnv(VectorEnv):
    """Gymnasium's vector interface to copies of a plant, for `OTAVectorEnv` and `CitiesVectorEnv`."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    copies: Copies
    cost_load: float | None = None
    """Set by `safety_cost`."""

    def __init__(
        self,
        num_envs: int,
        spaces: tuple[Box, Box],
        steps: int,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
        max_episode_steps: int | None,
    ) -> None:
        is_limited = max_episode_steps not in (None, -1)  # As in `gym.make`, −1 is no limit.
        if is_limited and not (isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0):
            raise InputError(f"max_episode_steps is {max_episode_steps!r}; give a whole number from 1 up")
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
        self.num_envs, self.render_mode, self._steps = num_envs, render_mode, steps
        self.single_action_space, self.single_observation_space = spaces
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._step_limit = max_episode_steps if max_episode_steps and is_limited else self._steps + 1
        self.paused = np.zeros(num_envs, dtype=np.bool_)
        self.costs = np.zeros((num_envs, 2))
        self._action_shape = (num_envs, *spaces[0].shape)
        self._generators: dict[int, np.random.Generator] = {}

    @property
    def ended(self) -> Bools:
        """[copy] whether the episode has reached the horizon or `max_episode_steps`, and awaits a reset."""
        return self.copies.states[:, STEP] >= min(self._steps, self._step_limit)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, Infos]:
        check_reset_options(options, ["reset_mask"])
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
                self._seed(copy, seeds[copy])
        self._restart(mask)
        return self.copies.observe(), self._infos(mask)

    def step(self, actions: Floats32) -> VectorStep:
        restarting = self.ended & ~self.paused
        if len(self._generators) < self.num_envs:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        if self.autoreset_mode is AutoresetMode.DISABLED and restarting.any():
            raise gym.error.ResetNeeded(
                f"copy {restarting.argmax()} has ended and autoreset is disabled; "
                "call reset(options={'reset_mask': terminated | truncated})"
            )
        observations = self.copies.step_actions(as_actions(actions, self._action_shape), restarting | self.paused)
        if restarting.any():
            self._restart(restarting)
        self.costs = self.copies.costs.copy()

        steps, stepped = self.copies.states[:, STEP], ~self.paused
        terminated, truncated = (steps >= self._steps) & stepped, (steps >= self._step_limit) & stepped
        done = terminated | truncated
        endings = self._end(terminated, done) if done.any() else {}
        infos = self._infos(np.ones_like(done)) | endings
        if restarting.any() or (endings and self.autoreset_mode is AutoresetMode.SAME_STEP):
            observations = self.copies.observe()
        return observations, -self.costs.sum(axis=1), terminated, truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        """One picture for each copy."""
        if self.render_mode is None:
            return None
        return tuple(self._view_of(copy).draw(self.copies.state(copy)) for copy in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "copies"):  # Gymnasium may close an environment whose arguments were refused.
            self.copies.close()

    def _view_of(self, copy: int) -> CityView:
        raise NotImplementedError

    def _seed(self, copy: int, seed: int | None) -> None:
        self._generators[copy] = seeding.np_random(seed)[0]

    def _restart(self, mask: Bools) -> None:
        for copy in np.flatnonzero(mask).tolist():
            self.copies.reset(self._generators[copy], copy)

    def _infos(self, mask: Bools) -> Infos:
        states, costs = self.copies.measured.copy(), self.copies.costs.copy()
        values: Infos = {
            "step": states[:, STEP].astype(np.int64),
            "ota": costs[:, 0],
            "ttt": costs[:, 1],
            "state": states,
        }
        if self.cost_load is not None:
            values["cost"] = (self.copies.loads() > self.cost_load).sum(axis=1) * np.sign(states[:, STEP])
        if not self.copies.is_exact:
            values["exact"] = np.zeros_like(mask)
        if self.copies.platoon:
            values["platoon"] = np.full(len(mask), self.copies.platoon)
        if self.copies.missing is not None:
            values["missing"] = self.copies.missing.copy()
        return with_masks(values, mask)

    def _last_scores(self, terminated: Bools) -> Infos:
        scores: Infos = {}
        for copy in np.flatnonzero(terminated).tolist():
            for name, value in self.copies.scores(copy).as_dict().items():
                scores.setdefault(name, np.zeros(self.num_envs))[copy] = value
        return with_masks({"scores": with_masks(scores, terminated)}, terminated) if scores else {}

    def _end(self, terminated: Bools, done: Bools) -> Infos:
        """What the last step of an episode adds to the infos. Same-step autoreset happens here."""
        endings = self._last_scores(terminated)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            return endings
        final = {
            "final_obs": final_observations(self.copies.observe(), done),
            "final_info": self._infos(done) | endings,
        }
        self._restart(done)
        return with_masks(final, done)


class OTAVectorEnv(BatchedEnv):
    """What `gym.make_vec` builds. Each copy equals an `OTAEnv`, step for step.

    `reset(seed=s)` seeds copy `i` with `s + i`, and `options={"reset_mask": mask}` resets only some copies.
    Infos have Gymnasium's vector form: an array for each key, and a mask under `_key`.

    `autoreset_mode` is an `AutoresetMode` or its value: "NextStep", "SameStep" or "Disabled".
    `max_episode_steps` truncates episodes as Gymnasium's `TimeLimit` does; only a whole episode has `scores`.
    With a `plant` or a `sensor`, each copy gets its own, and they step one after another.

    Two attributes serve wrappers. `step` leaves the copies marked in `paused` as they are, with no reward, and
    `costs[copy]` is the ota and ttt of the last call, even where that call began a new episode.
    """

    copies: ScenarioCopies

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | os.PathLike[str] = "grid16-congested",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
        plant: PlantSource | None = None,
        sensor: SensorSource | None = None,
    ) -> None:
        city = self.scenario = scenario_for(scenario, plant)
        spaces = (action_space(city), observation_space(city))
        super().__init__(num_envs, spaces, city.steps, autoreset_mode, render_mode, max_episode_steps)
        self.plant = self.copies = make_copies(city, num_envs, plant, sensor)
        self._view = CityView(city)

    def _view_of(self, copy: int) -> CityView:
        return self._view
