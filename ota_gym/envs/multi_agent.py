"""The environment for PettingZoo, with an agent for each region."""

import os
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32
from ota_gym.envs.actions import as_actions
from ota_gym.envs.copies import PlantSource, SensorSource
from ota_gym.envs.observations import DEMAND_WINDOWS, observation_parts
from ota_gym.envs.rendering import Picture
from ota_gym.envs.single import OTAEnv
from ota_gym.errors import InputError
from ota_gym.extras import require
from ota_gym.scenario import Scenario

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "multi-agent").ParallelEnv

# Loads are cut here, which is past the jam of any usual MFD.
_HIGHEST_LOAD = 10.0


class RegionsEnv(ParallelEnv):
    """`OTAEnv` as a PettingZoo parallel environment. Each region's agent holds its own drivers and directs its traffic.

    Agents have the regions' names. All have the same spaces, so they can share a policy. A region's *ways* are its
    outgoing boundaries in the scenario's order, padded to the most that any region has. *Destinations* are the regions
    in which some trip ends.

    ## Action

    A flat `Box(-1, 1)`. Reshaped to `(ways + 1, destinations)`, its rows are the region's own rows of `OTAEnv`'s
    action: admissions first, and then what is added to each way's share. Drivers exit in their destination, unless
    its agent gives a way a share. All zero is no control. In a city with gates, one more number for each way follows.
    It sets the way's gate, if it has one. Numbers for what the scenario fixes are ignored.

    ## Observation

    A flat `Box`, whose parts `observation_parts` locates. It shows the region and its neighbours, and nothing else.

    | part | size | meaning |
    |---|---|---|
    | time_left | 1 | Share of the horizon |
    | load, speed | 1 each | Accumulation over critical, and the last step's share of free speed |
    | way_mask, next_load, next_speed | ways each | 1 for a way that exists, and the same two of the region behind it |
    | fastest | ways × destinations | The split ratios of no control |
    | vehicles | destinations | In the region, over its jam accumulation |
    | waiting, due | destinations each | Of the trips that start here and follow advice, as in `OTAEnv` |
    | coming | 8 × destinations | Likewise |

    ## Reward

    With `reward="shared"`, each agent gets an equal part of `OTAEnv`'s. With `"local"`, it pays for the vehicles in its
    region, and for the early and late ones whose trips start there. Either way all returns add up to −COC.

    Each `info` holds the `step`, and the last one the city's `scores`. `state()` is `OTAEnv`'s observation, for a
    central critic. `reset` ignores its options, as PettingZoo's tests require. Other arguments are `OTAEnv`'s.
    """

    metadata = {"name": "ota_regions_v0", **OTAEnv.metadata}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "grid16-congested",
        render_mode: str | None = None,
        *,
        reward: str = "shared",
        plant: PlantSource | None = None,
        sensor: SensorSource | None = None,
    ) -> None:
        if reward not in ("shared", "local"):
            raise InputError(f"reward is {reward!r}; give 'shared' or 'local'")
        self.city = OTAEnv(scenario, render_mode, plant=plant, sensor=sensor)
        self.scenario, self.render_mode, self._is_local = self.city.scenario, render_mode, reward == "local"
        self.possible_agents = [region.name for region in self.scenario.regions]
        self.agents: list[str] = []
        network, self._city_parts = self.scenario.network, observation_parts(self.scenario)
        ends, first, self._column = np.unique(network.destination, return_index=True, return_inverse=True)
        self.destinations = [self.possible_agents[region] for region in ends]
        self._way = np.array([np.sum(network.source[:b] == here) for b, here in enumerate(network.source)], dtype=int)
        regions, ways = len(network.jam), int(self._way.max(initial=-1)) + 1
        self._way_mask, self._next = np.zeros((regions, ways)), np.zeros((regions, ways), dtype=np.int64)
        self._way_mask[network.source, self._way], self._next[network.source, self._way] = 1, network.target
        self._fastest = np.zeros((regions, ways, len(ends)))
        self._fastest[network.source, self._way] = network.fastest_shares[:-1, first]
        self._bound_for = np.eye(len(ends))[np.resize(self._column, self.city.copies.layout.groups)]

        self._shown: Floats32 = np.zeros(self._city_parts["vehicles"].stop, dtype=np.float32)
        sizes = {name: part.shape[1] for name, part in self._local_parts().items()}
        self.observation_parts = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), accumulate(sizes.values()), strict=True)
        }
        low, high = np.zeros(sum(sizes.values()), dtype=np.float32), np.ones(sum(sizes.values()), dtype=np.float32)
        low[self.observation_parts["due"]] = -1
        high[self.observation_parts["load"]] = high[self.observation_parts["next_load"]] = _HIGHEST_LOAD
        self._limits, self._action_shape = (low, high), ((ways + 1) * len(ends) + ways * bool(network.gate_count),)
        self.observation_spaces = {agent: Box(low, high) for agent in self.possible_agents}
        self.action_spaces = {agent: Box(-1.0, 1.0, self._action_shape, np.float32) for agent in self.possible_agents}
        self.state_space = self.city.observation_space

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, dict[str, Any]]]:
        self._shown, info = self.city.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._observe(), self._infos(info)

    def step(self, actions: dict[str, Floats32]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        self._shown, reward, is_over, _, info = self.city.step(self._joint(actions))
        agents, self.agents = self.agents, [] if is_over else self.agents
        rewards = -self._local_costs() if self._is_local else np.full(len(agents), reward / len(agents))
        ends = dict.fromkeys(agents, is_over), dict.fromkeys(agents, False)
        return self._observe(), dict(zip(agents, rewards.tolist(), strict=True)), *ends, self._infos(info)

    def state(self) -> Floats32:
        return self._shown.copy()

    def render(self) -> Picture | None:
        return self.city.render()

    def close(self) -> None:
        self.city.close()

    def _joint(self, actions: dict[str, Floats32]) -> Floats32:
        for agent in actions.keys() ^ set(self.agents):
            fault = "is no agent" if agent in actions else "has no action"
            raise InputError(f"{agent!r} {fault}; give one action for each name in env.agents")
        rows = np.empty((len(actions), *self._action_shape), dtype=np.float32)
        for row, agent in zip(rows, self.agents, strict=True):
            try:
                row[:] = as_actions(actions[agent], self._action_shape)
            except InputError as error:
                raise InputError(f"agent {agent!r}: {error}") from None
        for region in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
            raise InputError(f"agent {self.agents[region]!r}: the action is not finite; give numbers in [-1, 1]")
        network, first_gate = self.scenario.network, (self._way_mask.shape[1] + 1) * len(self.destinations)
        own = rows[:, :first_gate].reshape(len(rows), -1, len(self.destinations))
        admissions, splits = own[network.origin, 0, self._column], own[network.source, 1 + self._way][:, self._column]
        timing = [] if network.fixed_departures else [admissions]
        routing = [] if network.fixed_routes else [splits.ravel(), np.zeros_like(admissions)]
        gates = rows[network.source[network.gated], first_gate + self._way[network.gated]]
        return np.concatenate([*timing, *routing, gates])

    def _local_parts(self) -> dict[str, Floats]:
        """Each is [region, size]."""
        network, shown = self.scenario.network, {name: self._shown[part] for name, part in self._city_parts.items()}
        regions, pairs = network.steps_to_go.shape
        load, speed = shown["occupancy"] * network.jam / network.critical, shown["speed"]
        by_pair = np.vstack([shown["waiting"][:pairs], shown["due"][:pairs], shown["coming"].reshape(-1, pairs)])
        starting = np.zeros((regions, 2 + DEMAND_WINDOWS, len(self.destinations)))
        starting[network.origin, :, self._column] = by_pair.T
        parts = {
            "time_left": np.full(regions, shown["time_left"][0]),
            "load": load,
            "speed": speed,
            "way_mask": self._way_mask,
            "next_load": self._way_mask * load[self._next],
            "next_speed": self._way_mask * speed[self._next],
            "fastest": self._fastest,
            "vehicles": shown["vehicles"].reshape(regions, -1) @ self._bound_for,
            "waiting": starting[:, 0],
            "due": starting[:, 1],
            "coming": starting[:, 2:],
        }
        return {name: part.reshape(regions, part.size // regions) for name, part in parts.items()}

    def _observe(self) -> dict[str, Floats32]:
        rows = np.concatenate(list(self._local_parts().values()), axis=1, dtype=np.float32).clip(*self._limits)
        return dict(zip(self.possible_agents, rows, strict=True))

    def _local_costs(self) -> Floats:
        state, network = self.city.state, self.scenario.network
        off_schedule = np.abs(state.desired - state.by_pair(state.arrived))
        return state.accumulation + np.bincount(network.origin, off_schedule, len(network.jam))

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {agent: {key: info[key] for key in ("step", "scores") if key in info} for agent in self.possible_agents}


parallel_env = RegionsEnv
