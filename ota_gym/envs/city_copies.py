"""Copies that each hold another generated city, and still step in one kernel call."""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.envs.actions import are_finite, decode_copy, non_finite_error
from ota_gym.envs.detectors import Detectors
from ota_gym.envs.observations import observe_copy, pair_scale
from ota_gym.envs.padding import OBSERVATION_SIZE, STATE_SIZE, Padding, padded_observation_space
from ota_gym.model.day import cumulative_demand, draw_day
from ota_gym.model.scores import Scores, scores_so_far
from ota_gym.model.state import OTA, PEAK_LOAD, State, StateLayout
from ota_gym.model.step import Days, advance_copy, workspace_for
from ota_gym.scenario import Network, Scenario
from ota_gym.scenario.cities import LEVELS, MOST_REGIONS, SPLITS, check_choice, draw_city

# City numbers go into arrays of int64.
NUMBERS = 2**63


class _City(NamedTuple):
    """What the kernels need of one copy."""

    network: Network
    layout: StateLayout
    days: Days
    scale: Floats
    acted: Ints
    observed: Ints


class CityCopies:
    """`Copies` whose states are padded with zeros."""

    platoon = 0

    def __init__(self, split: str, level: str, copies: int) -> None:
        check_choice("split", split, SPLITS)
        check_choice("level", level, LEVELS)
        self.split, self.level, self.is_exact = split, level, "sensors" not in LEVELS[level]
        self.states, self.costs = np.zeros((copies, STATE_SIZE)), np.zeros((copies, 2))
        self.measured = self.states if self.is_exact else np.zeros_like(self.states)
        self.missing = None if self.is_exact else np.zeros((copies, 2, MOST_REGIONS), dtype=np.bool_)
        self.numbers, self.paddings = np.zeros(copies, dtype=np.int64), dict[int, Padding]()
        self.next_numbers: dict[int, int] = {}
        """By copy: the city of its next reset, which otherwise draws one."""
        self._cities: dict[int, _City] = {}
        self._listed: Any = None
        self._descriptions = np.zeros((copies, OBSERVATION_SIZE), dtype=np.float32)
        self._everyone, self._arrived = np.zeros((2, copies))
        self._detectors: dict[int, Detectors] = {}
        self._space, self._nobody = padded_observation_space(), np.zeros(copies, dtype=np.bool_)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_listed": None}

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        """A city's day is that of `OTAEnv(city).reset(seed=number)`, however the number was come by."""
        number = self.next_numbers.pop(copy, None)
        number = self.numbers[copy] = int(rng.integers(NUMBERS)) if number is None else number % NUMBERS
        scenario, day_rng = draw_city(self.split, number, self.level), np.random.default_rng(number)
        padding = self.paddings[copy] = Padding(scenario)
        network, day = scenario.network, draw_day(scenario, day_rng)
        start = State.at_start(scenario, day.demand_share, day.desired)
        days: Any = tuple(part[None] for part in day.parts)
        self._cities[copy] = _City(network, start.layout, days, pair_scale(scenario), padding.acted, padding.observed)
        if self._listed is not None:
            _put(self._listed, copy, self._cities[copy])
        self._descriptions[copy] = padding.description
        self._everyone[copy] = cumulative_demand(network, day)[-1] @ start.by_pair(day.demand_share)
        self.states[copy] = self.measured[copy] = self.costs[copy] = self._arrived[copy] = 0
        self.states[copy, : start.layout.size] = start.vector
        if self.missing is not None:
            self.missing[copy], self._detectors[copy] = False, Detectors(scenario)
            self._detectors[copy].reset(day_rng.spawn(1)[0])
            self._measure(copy)

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> Floats32:
        skipped = self._nobody if skipped is None else skipped
        if not _step(self._all_cities(), skipped, actions, self.states, self.costs, self._arrived):
            raise non_finite_error(actions)
        for copy in self._detectors:
            self._measure(copy)
        return self.observe()

    def observe(self) -> Floats32:
        observations = self._descriptions.copy()
        _observe(self._all_cities(), self.measured, observations)
        return observations if self.is_exact else np.clip(observations, self._space.low, self._space.high)

    def _all_cities(self) -> Any:
        """As Numba's own list, which a kernel takes at once. Before its first reset, a copy holds another's city."""
        if self._listed is None:
            self._listed = _repeated(next(iter(self._cities.values())), len(self.states))
            for copy, city in self._cities.items():
                _put(self._listed, copy, city)
        return self._listed

    def scenario_of(self, copy: int) -> Scenario:
        return self.paddings[copy].scenario

    def shown(self, copy: int) -> tuple[Floats, Bools | None]:
        """Views of `measured` and `missing`, in the city's own size."""
        regions = len(self.scenario_of(copy).regions)
        missing = None if self.missing is None else self.missing[copy, :, :regions]
        return self.measured[copy, : self._cities[copy].layout.size], missing

    def state(self, copy: int = 0) -> State:
        """A snapshot in the city's own size."""
        layout = self._cities[copy].layout
        return State(layout, self.states[copy, : layout.size].copy())

    def loads(self) -> Floats:
        loads = np.zeros((len(self.states), MOST_REGIONS))
        for copy, (network, layout, *_) in self._cities.items():
            loads[copy, : len(network.jam)] = (
                State(layout, self.states[copy, : layout.size]).accumulation / network.critical
            )
        return loads

    def scores(self, copy: int = 0) -> Scores:
        return scores_so_far(self.state(copy), self._everyone[copy])

    def all_scores(self) -> dict[str, Floats]:
        """Each of `scores`, as [copy]."""
        ota, ttt, peak_load = self.states[:, OTA : PEAK_LOAD + 1].T.copy()
        unserved = np.maximum(self._everyone - self._arrived, 0.0)
        return {"ota": ota, "ttt": ttt, "unserved": unserved, "peak_load": peak_load, "coc": ota + ttt}

    def close(self) -> None:
        """There is nothing to release."""

    def _measure(self, copy: int) -> None:
        assert self.missing is not None
        size = self._cities[copy].layout.size
        measured, missing = self._detectors[copy].measure_copies(self.states[copy : copy + 1, :size])
        self.measured[copy, :size], self.missing[copy, :, : missing.shape[2]] = measured[0], missing[0]


@kernel
def _repeated(city: _City, copies: int) -> list[_City]:
    return List([city for _ in range(copies)])


@kernel
def _put(cities: list[_City], copy: int, city: _City) -> None:
    cities[copy] = city


@kernel
def _step(
    cities: list[_City], skipped: Bools, actions: Floats32, states: Floats, costs: Floats, arrived: Floats
) -> bool:
    if not are_finite(actions):
        return False
    for copy in range(len(states)):
        costs[copy, 0] = costs[copy, 1] = 0.0
        if skipped[copy]:
            continue
        network, layout, days, _, acted, _ = cities[copy]
        action = np.empty(len(acted), dtype=np.float32)
        for index in range(len(acted)):
            action[index] = actions[copy, np.uint64(acted[index])]
        state, space = states[copy, : layout.size], workspace_for(network, layout.groups, layout.size - layout.vehicles)
        admissions, shares = np.empty(layout.groups), np.empty((len(network.fastest_shares), layout.groups))
        decode_copy(network, layout, state, action, admissions, shares, space.before[: network.steps_to_go.size])
        costs[copy, 0], costs[copy, 1] = advance_copy(network, layout, days, 0, state, admissions, shares, space)
        arrived[copy] = 0.0
        for group in range(layout.groups):
            arrived[copy] += state[layout.arrived + group]
    return True


@kernel
def _observe(cities: list[_City], states: Floats, observations: Floats32) -> None:
    own = np.empty(observations.shape[1], dtype=np.float32)
    for copy in range(len(states)):
        network, layout, _, scale, _, observed = cities[copy]
        observe_copy(network, layout, scale, states[copy], own)
        for index in range(len(observed)):
            observations[copy, np.uint64(observed[index])] = own[index]
