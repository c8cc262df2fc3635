"""A generated city's observations, actions and infos in the fixed sizes of `OTA-Cities-v0`, and back."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats32
from ota_gym.envs.actions import as_actions
from ota_gym.envs.observations import DEMAND_WINDOWS, observation_parts
from ota_gym.errors import InputError
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Scenario
from ota_gym.scenario.cities import MOST_BOUNDARIES, MOST_PAIRS, MOST_REGIONS

ACTION_SHAPE = (MOST_BOUNDARIES + 2, MOST_PAIRS)
STATE_SIZE = StateLayout.sized(MOST_REGIONS, MOST_BOUNDARIES, MOST_PAIRS, 2 * MOST_PAIRS).size
# No generated region holds as many vehicles.
_LARGEST_UNIT = 10_000

# The observation's parts. Those that `OTAEnv` gives by group have an axis for who follows advice and who does not.
_SHAPES = {
    "region_mask": (MOST_REGIONS,),
    "boundary_mask": (MOST_BOUNDARIES,),
    "pair_mask": (MOST_PAIRS,),
    "unit": (1,),
    "regions": (MOST_REGIONS, 4),
    "boundaries": (MOST_BOUNDARIES, 2),
    "boundary_ends": (MOST_BOUNDARIES, 2),
    "pair_ends": (MOST_PAIRS, 2),
    "demand": (MOST_PAIRS,),
    "time_left": (1,),
    "occupancy": (MOST_REGIONS,),
    "speed": (MOST_REGIONS,),
    "waiting": (2, MOST_PAIRS),
    "due": (2, MOST_PAIRS),
    "late": (MOST_PAIRS,),
    "coming": (DEMAND_WINDOWS, MOST_PAIRS),
    "vehicles": (MOST_REGIONS, 2, MOST_PAIRS),
}
_ENDS = list(accumulate(map(math.prod, _SHAPES.values()), initial=0))
OBSERVATION_SIZE = _ENDS[-1]


def city_parts(observation: Any) -> dict[str, Any]:
    """Named views of an observation of `OTA-Cities-v0`, or of a stack of them, in NumPy or PyTorch."""
    if observation.shape[-1] != OBSERVATION_SIZE:
        raise InputError(f"the observation has {observation.shape[-1]} numbers; OTA-Cities-v0 gives {OBSERVATION_SIZE}")
    return {
        name: observation[..., start:end].reshape(*observation.shape[:-1], *shape)
        for (name, shape), start, end in zip(_SHAPES.items(), _ENDS, _ENDS[1:], strict=False)
    }


_POSITIONS = city_parts(np.arange(OBSERVATION_SIZE))
_ACTION_POSITIONS = np.arange(math.prod(ACTION_SHAPE)).reshape(ACTION_SHAPE)


def padded_action_space() -> Box:
    return Box(-1.0, 1.0, (_ACTION_POSITIONS.size,), np.float32)


def padded_observation_space() -> Box:
    low, high = np.zeros(OBSERVATION_SIZE, dtype=np.float32), np.ones(OBSERVATION_SIZE, dtype=np.float32)
    low[_POSITIONS["due"]] = low[_POSITIONS["late"]] = -1
    high[_POSITIONS["boundary_ends"]] = high[_POSITIONS["pair_ends"]] = MOST_REGIONS - 1
    return Box(low, high)


class Padding:
    """Converts between a city's own sizes, which controllers use, and those of `OTA-Cities-v0`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._layout = scenario, StateLayout.of(scenario)
        regions, boundaries, pairs = len(scenario.regions), len(scenario.boundaries), len(scenario.pairs)
        if regions > MOST_REGIONS or boundaries > MOST_BOUNDARIES or pairs > MOST_PAIRS:
            raise InputError(
                f"{scenario.name} has {regions} regions, {boundaries} boundaries and {pairs} pairs, and OTA-Cities-v0 "
                f"has room for {MOST_REGIONS}, {MOST_BOUNDARIES} and {MOST_PAIRS}; give a smaller city"
            )
        kinds = self._layout.groups // pairs
        used = {
            "time_left": np.s_[:],
            "occupancy": np.s_[:regions],
            "speed": np.s_[:regions],
            "waiting": np.s_[:kinds, :pairs],
            "due": np.s_[:kinds, :pairs],
            "late": np.s_[:pairs],
            "coming": np.s_[:, :pairs],
            "vehicles": np.s_[:regions, :kinds, :pairs],
        }
        self.observed = np.concatenate([_POSITIONS[name][used[name]].ravel() for name in observation_parts(scenario)])
        """Where each number of the city's own observation lies in the padded one."""
        self.acted = np.concatenate(
            [_ACTION_POSITIONS[: 1 + boundaries, :pairs].ravel(), _ACTION_POSITIONS[-1, :pairs]]
        )
        """Likewise for its action. All other numbers of an action have no effect."""

    def own_observation(self, observation: Floats32) -> Floats32:
        return observation[self.observed]

    def own_info(self, info: Mapping[str, Any]) -> dict[str, Any]:
        own = {**info, "state": info["state"][: self._layout.size]}
        return own | ({"missing": info["missing"][:, : len(self.scenario.regions)].copy()} if "missing" in info else {})

    def own_action(self, action: Floats32) -> Floats32:
        return as_actions(action, (_ACTION_POSITIONS.size,))[self.acted]

    def padded_observation(self, observation: Floats32) -> Floats32:
        padded = self.description.copy()
        padded[self.observed] = observation
        return padded

    def padded_action(self, action: Floats32) -> Floats32:
        padded = np.zeros(_ACTION_POSITIONS.size, dtype=np.float32)
        padded[self.acted] = as_actions(action, self.acted.shape)
        return padded

    @cached_property
    def description(self) -> Floats32:
        """An observation that holds the parts which stay the same all day."""
        network, observation = self.scenario.network, np.zeros(OBSERVATION_SIZE, dtype=np.float32)
        parts, unit = city_parts(observation), network.jam.max()
        regions = (network.leave_share, network.critical / unit, network.jam / unit, network.admission_limit / unit)
        values = {
            "unit": np.array([unit / _LARGEST_UNIT]),
            "regions": np.array(regions).T,
            "boundaries": np.array([network.capacity / unit, network.alpha]).T,
            "boundary_ends": np.array([network.source, network.target]).T,
            "pair_ends": np.array([network.origin, network.destination]).T,
            "demand": network.cumulative_desired[-1] / (self.scenario.steps * unit),
        }
        for name, value in values.items():
            parts[name][: len(value)] = value
        for mask, name in (("region_mask", "regions"), ("boundary_mask", "boundaries"), ("pair_mask", "demand")):
            parts[mask][: len(values[name])] = 1
        return observation
