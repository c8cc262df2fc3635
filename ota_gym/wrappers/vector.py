"""The wrappers of a vector environment."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from ota_gym.arrays import Bools, Floats32
from ota_gym.envs.infos import STANDING, Infos, merge_infos
from ota_gym.envs.observations import Observer
from ota_gym.envs.vector import BatchedEnv, OTAVectorEnv, VectorStep
from ota_gym.wrappers.single import Builder, build_mapping, declare_objectives, map_actions

_TALLIES = ("episode_returns", "episode_lengths", "prev_dones")


class MapActions(VectorWrapper):
    """Pass all actions through `build(scenario, **settings)`, a function of the measured states and the actions."""

    def __init__(self, env: VectorEnv, build: Builder, **settings: Any) -> None:
        super().__init__(env)
        self.copies = cast(OTAVectorEnv, env.unwrapped).copies
        self.mapping = build_mapping(build, self.copies.scenario, settings)
        self.single_action_space = self.mapping.space
        self.action_space = batch_space(self.mapping.space, env.num_envs)

    def step(self, actions: Floats32) -> VectorStep:
        return self.env.step(map_actions(self.mapping, self.copies, actions))


class MapObservations(VectorWrapper):
    """Pass the states that the observations show through `build(scenario, **settings)`, a function of states."""

    def __init__(self, env: VectorEnv, build: Builder, **settings: Any) -> None:
        super().__init__(env)
        scenario = cast(OTAVectorEnv, env.unwrapped).scenario
        self.mapping, self._observer = build_mapping(build, scenario, settings), Observer(scenario)
        self.single_observation_space = self.mapping.space
        self.observation_space = batch_space(self.mapping.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats32, Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self.observations(observations), infos

    def step(self, actions: Floats32) -> VectorStep:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        for copy in np.flatnonzero(infos.get("_final_obs", ())):
            infos["final_obs"][copy] = self.observations(infos["final_obs"][copy][None])[0]
        return self.observations(observations), rewards, terminated, truncated, infos

    def observations(self, observations: Floats32) -> Floats32:
        return self.mapping(self._observer.states_shown_by(observations))


class ActEvery(VectorWrapper):
    """Hold each action for `steps` steps. A copy whose episode ends or begins waits for the others.

    Each copy's info is that of the last step that it took, whichever wrappers wrote it, with its numbers added up.
    """

    def __init__(self, env: VectorEnv, steps: int, last: Sequence[str] = ()) -> None:
        super().__init__(env)
        self.steps, self._standing = steps, {*STANDING, *last}
        self._recorders = [layer for layer in layers_of(env) if isinstance(layer, RecordEpisodeStatistics)]

    def step(self, actions: Floats32) -> VectorStep:
        base = cast(BatchedEnv, self.unwrapped)
        paused, restarting = base.paused, base.ended
        rewards: Any = 0.0
        costs, sums = np.zeros((self.num_envs, 2)), _Sums(self.num_envs, self._standing)
        terminated, truncated = np.zeros((2, self.num_envs), dtype=np.bool_)
        infos: Infos = {}
        try:
            for _ in range(self.steps):
                if base.paused.any():
                    with self._uncounted(base.paused):
                        observations, reward, ending, cut_short, latest = self.env.step(actions)
                    reward, infos = (reward.T * ~base.paused).T, merge_infos(infos or latest, latest, ~base.paused)
                else:
                    observations, reward, ending, cut_short, latest = self.env.step(actions)
                    infos = latest
                sums.add(latest, ~base.paused)
                rewards, costs = rewards + reward, costs + base.costs
                terminated, truncated = terminated | ending, truncated | cut_short
                base.paused = paused | restarting | terminated | truncated
                if base.paused.all():
                    break
        finally:
            base.paused = paused
        base.costs = costs
        sums.write(infos)
        return observations, rewards, terminated, truncated, infos

    @contextmanager
    def _uncounted(self, waiting: Bools) -> Iterator[None]:
        """`RecordEpisodeStatistics` would count a copy's wait as steps of its episode."""
        kept = [(layer, name, getattr(layer, name)[waiting]) for layer in self._recorders for name in _TALLIES]
        yield
        for layer, name, values in kept:
            tally = getattr(layer, name).copy()  # `prev_dones` is also the mask in the infos.
            tally[waiting] = values
            setattr(layer, name, tally)


class _Sums:
    """The numbers in the infos of several steps. Those of an episode's last step may stand in its `final_info`."""

    def __init__(self, copies: int, standing: set[str]) -> None:
        self._copies, self._standing = copies, standing
        self._totals: Infos = {}
        self._given: dict[str, Bools] = {}

    def add(self, infos: Infos, stepped: Bools) -> None:
        final = infos.get("final_info", {})
        for key, values in (infos | final).items():
            is_numbers = (
                isinstance(values, np.ndarray) and values.shape == (self._copies,) and values.dtype.kind in "fiu"
            )
            if is_numbers and key not in self._standing:
                given = infos.get(f"_{key}", key in infos)
                if key in final:
                    values = np.where(infos["_final_info"], values, infos.get(key, 0))
                    given = np.where(infos["_final_info"], final.get(f"_{key}", True), given)
                self._totals[key] = self._totals.get(key, 0) + np.where(given & stepped, values, 0)
                self._given[key] = self._given.get(key, False) | (given & stepped)

    def write(self, infos: Infos) -> None:
        final = infos.get("final_info", {})
        for key, totals in self._totals.items():
            given = self._given[key]
            if key in final:
                final[key], final[f"_{key}"] = totals * infos["_final_info"], given & infos["_final_info"]
                given = given & ~infos["_final_info"]
            infos[f"_{key}"] = given | infos.get(f"_{key}", key in infos)
            infos[key] = totals * given


class VectorReward(VectorWrapper):
    """The rewards as [copy, 2], of −ota and −ttt."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        declare_objectives(env.unwrapped)

    def step(self, actions: Floats32) -> VectorStep:
        observations, _, terminated, truncated, infos = self.env.step(actions)
        rewards: Any = -cast(BatchedEnv, self.unwrapped).costs.astype(np.float32)
        return observations, rewards, terminated, truncated, infos


class SafetyCost(VectorWrapper):
    """As for a single environment."""

    def __init__(self, env: VectorEnv, load: float) -> None:
        super().__init__(env)
        cast(BatchedEnv, env.unwrapped).cost_load = load


def layers_of(env: VectorEnv) -> list[VectorEnv]:
    """The environment and all that it wraps, from the outside in."""
    return [env, *layers_of(env.env)] if isinstance(env, VectorWrapper) else [env]
