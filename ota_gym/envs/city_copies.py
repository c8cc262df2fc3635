"""Copies that each hold another generated city, and still step in one kernel call."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.envs.actions import are_finite, decode_finite, non_finite_error
from ota_gym.envs.detectors import Detectors
from ota_gym.envs.observations import observation_size, observe_into, pair_scale
from ota_gym.envs.padding import ACTION_SHAPE, OBSERVATION_SIZE, STATE_SIZE, Padding, padded_observation_space
from ota_gym.model.day import SteadyDay, cumulative_demand, draw_day
from ota_gym.model.scores import Scores, scores_so_far
from ota_gym.model.state import OTA, PEAK_LOAD, State, StateLayout
from ota_gym.model.step import advance_kernel
from ota_gym.scenario import Network, Scenario, Surprises
from ota_gym.scenario.cities import LEVELS, MOST_REGIONS, SPLITS, STEPS, check_choice, draw_city

# City numbers go into arrays of int64.
NUMBERS = 2**63


class _Stack(NamedTuple):
    """Each copy's arrays lie flat, one after another, in its row of `floats` or of `wholes`."""

    floats: Floats
    wholes: Ints
    layouts: Ints  # [copy, field]


class CityCopies:
    """It has the attributes and methods of `RegionalCopies` that the environments use. States are padded with zeros."""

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
        self._incidents = len(LEVELS[level].get("surprises", Surprises()).incidents)
        regions, (moves, pairs) = MOST_REGIONS, ACTION_SHAPE
        floats = 5 * regions + 2 * moves + (3 + regions + moves + 2 * STEPS) * pairs + STEPS * regions
        wholes = 2 * moves + (3 + moves) * pairs + OBSERVATION_SIZE
        self._stack = _Stack(
            np.zeros((copies, floats + 4 * self._incidents)),
            np.zeros((copies, wholes), dtype=np.int64),
            np.zeros((copies, len(StateLayout._fields)), dtype=np.int64),
        )
        self._descriptions = np.zeros((copies, OBSERVATION_SIZE), dtype=np.float32)
        self._everyone, self._arrived = np.zeros((2, copies))
        self._detectors: dict[int, Detectors] = {}
        self._space, self._nobody = padded_observation_space(), np.zeros(copies, dtype=np.bool_)

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        """A city's day is that of `OTAEnv(city).reset(seed=number)`, however the number was come by."""
        number = self.next_numbers.pop(copy, None)
        number = self.numbers[copy] = int(rng.integers(NUMBERS)) if number is None else number % NUMBERS
        scenario, day_rng = draw_city(self.split, number, self.level), np.random.default_rng(number)
        padding = self.paddings[copy] = Padding(scenario)
        network, day = scenario.network, draw_day(scenario, day_rng)
        start = State.at_start(scenario, day.demand_share, day.desired)
        floats = (
            *(network.leave_share, network.critical, network.jam, network.admission_limit, network.capacity),
            *(network.alpha, network.steps_to_go, network.fastest_shares, network.cumulative_desired),
            *(pair_scale(scenario), *day.parts),
        )
        wholes = (network.source, network.target, network.origin, network.destination, network.lead)
        for row, parts in (
            (self._stack.floats, floats),
            (self._stack.wholes, (*wholes, padding.acted, padding.observed)),
        ):
            flat = np.concatenate([part.ravel() for part in parts])
            row[copy, : len(flat)] = flat
        self._stack.layouts[copy], self._descriptions[copy] = start.layout, padding.description
        self._everyone[copy] = cumulative_demand(network, day)[-1] @ start.by_pair(day.demand_share)
        self.states[copy] = self.measured[copy] = self.costs[copy] = self._arrived[copy] = 0
        self.states[copy, : start.layout.size] = start.vector
        if self.missing is not None:
            self.missing[copy], self._detectors[copy] = False, Detectors(scenario)
            self._detectors[copy].reset(day_rng.spawn(1)[0])
            self._measure(copy)

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> None:
        """Step each copy that is not `skipped`. A non-finite action raises before any state changes."""
        skipped = self._nobody if skipped is None else skipped
        wanders = not self.is_exact
        if not _step(self._stack, self._incidents, wanders, skipped, actions, self.states, self.costs, self._arrived):
            raise non_finite_error(actions)
        for copy in self._detectors:
            self._measure(copy)

    def observe(self) -> Floats32:
        """[copy, observation], in a new array."""
        observations = self._descriptions.copy()
        _observe(self._stack, self.measured, observations)
        return observations if self.is_exact else np.clip(observations, self._space.low, self._space.high)

    def scenario_of(self, copy: int) -> Scenario:
        return self.paddings[copy].scenario

    def shown(self, copy: int) -> tuple[Floats, Bools | None]:
        """Views of `measured` and `missing`, in the city's own size."""
        regions = len(self.scenario_of(copy).regions)
        missing = None if self.missing is None else self.missing[copy, :, :regions]
        return self.measured[copy, : self._stack.layouts[copy, -1]], missing

    def state(self, copy: int = 0) -> State:
        """A snapshot in the city's own size."""
        layout = StateLayout(*self._stack.layouts[copy].tolist())
        return State(layout, self.states[copy, : layout.size].copy())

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
        size = self._stack.layouts[copy, -1]
        measured, missing = self._detectors[copy].measure_copies(self.states[copy : copy + 1, :size])
        self.measured[copy, :size], self.missing[copy, :, : missing.shape[2]] = measured[0], missing[0]


@kernel
def _unstack(stack: _Stack, copy: int) -> tuple[Network, StateLayout, Floats, Ints]:
    """Also returns the rest of both rows."""
    f, w, at = stack.floats[copy], stack.wholes[copy], stack.layouts[copy]
    layout = StateLayout(at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7], at[8], at[9])
    r, b, p = layout.crossed - layout.speed, layout.passed - layout.crossed, layout.speed - layout.desired
    to_go = 4 * r + 2 * b
    fastest = to_go + r * p
    desired = fastest + (b + 1) * p
    end = desired + STEPS * p
    network = Network(
        f[:r],
        f[r : 2 * r],
        f[2 * r : 3 * r],
        f[3 * r : 4 * r],
        w[:b],
        w[b : 2 * b],
        f[4 * r : 4 * r + b],
        f[4 * r + b : to_go],
        w[2 * b : 2 * b + p],
        w[2 * b + p : 2 * b + 2 * p],
        f[to_go:fastest].reshape(r, p),
        f[fastest:desired].reshape(b + 1, p),
        w[2 * b + 2 * p : 2 * b + 3 * p],
        f[desired:end].reshape(STEPS, p),
        f[:0].reshape(0, 0, 2),
    )
    return network, layout, f[end:], w[2 * b + 3 * p :]


@kernel
def _step(
    stack: _Stack,
    incidents: int,
    wanders: bool,
    skipped: Bools,
    actions: Floats32,
    states: Floats,
    costs: Floats,
    arrived: Floats,
) -> bool:
    if not are_finite(actions):
        return False
    for copy in range(len(states)):
        costs[copy, 0] = costs[copy, 1] = 0.0
        if skipped[copy]:
            continue
        network, layout, rest, positions = _unstack(stack, copy)
        regions, moves, pairs, groups = len(network.jam), len(network.source) + 1, len(network.origin), layout.groups
        action = np.empty((1, (1 + moves) * pairs), dtype=np.float32)
        for index in range(action.shape[1]):
            action[0, index] = actions[copy, np.uint64(positions[index])]
        state = states[copy, : layout.size].reshape(1, -1)
        admissions, shares = np.empty((1, groups)), np.empty((1, moves, groups))
        decode_finite(network, layout, state, action, admissions, shares)

        critical = pairs + groups
        struck = critical + regions
        drifted = struck + 4 * incidents
        scattered = drifted + wanders * STEPS * pairs
        day = SteadyDay(
            rest[pairs:critical].reshape(1, groups),
            rest[critical:struck].reshape(1, regions),
            rest[struck:drifted].reshape(1, incidents, 4),
        )
        desired = rest[drifted:scattered].reshape(1, wanders * STEPS, pairs)
        scatter = rest[scattered : scattered + wanders * STEPS * regions].reshape(1, wanders * STEPS, regions)
        advance_kernel(network, layout, day, desired, scatter, state, admissions, shares, costs[copy : copy + 1])
        arrived[copy] = 0.0
        for group in range(groups):
            arrived[copy] += state[0, layout.arrived + group]
    return True


@kernel
def _observe(stack: _Stack, states: Floats, observations: Floats32) -> None:
    for copy in range(len(states)):
        network, layout, rest, positions = _unstack(stack, copy)
        regions, pairs = network.steps_to_go.shape
        first = (len(network.source) + 2) * pairs
        own = np.empty((1, observation_size(regions, layout.groups, pairs)), dtype=np.float32)
        observe_into(network, layout, rest[:pairs], states[copy, : layout.size].reshape(1, -1), own)
        for index in range(own.shape[1]):
            observations[copy, np.uint64(positions[first + index])] = own[0, index]
