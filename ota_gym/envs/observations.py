"""The observation: the whole state, the time left and the announced demand, scaled into a box."""

from itertools import accumulate

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import borrowing_kernel, equation, inlined, kernel
from ota_gym.errors import InputError
from ota_gym.model.departures import arrival_step
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network, Scenario
from ota_gym.scenario.parts import SPREAD_LIMIT

# Coming demand is told in windows of 1, 2, 4, ... steps; the last one runs to the horizon.
DEMAND_WINDOWS = 8
# What float32 can lose of a share between 0 and 1, with some to spare.
_ROUNDING = 2.0**-22


def observation_parts(scenario: Scenario) -> dict[str, slice]:
    """Where each named part lies in the observation. `OTAEnv` says what they mean."""
    regions, pairs, groups = len(scenario.regions), len(scenario.pairs), StateLayout.of(scenario).groups
    sizes = {
        "time_left": 1,
        "occupancy": regions,
        "speed": regions,
        "waiting": groups,
        "due": groups,
        "late": pairs,
        "coming": DEMAND_WINDOWS * pairs,
        "vehicles": regions * groups,
    }
    ends = accumulate(sizes.values())
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def observation_space(scenario: Scenario) -> Box:
    parts = observation_parts(scenario)
    low = np.zeros(parts["vehicles"].stop, dtype=np.float32)
    low[parts["due"]] = low[parts["late"]] = -1
    return Box(low, np.ones_like(low))


def pair_scale(scenario: Scenario) -> Floats:
    """[pair] one over the most vehicles that the pair can have on any day."""
    surprises = scenario.surprises
    most = (1 + SPREAD_LIMIT * surprises.demand_error) * (1 + SPREAD_LIMIT * surprises.demand_drift)
    return 1 / (scenario.network.cumulative_desired[-1] * most)


class Observer:
    """Turns a stack of states into observations, and back."""

    def __init__(self, scenario: Scenario) -> None:
        self.space = observation_space(scenario)
        self._network, self._layout, self.scale = scenario.network, StateLayout.of(scenario), pair_scale(scenario)
        self.size = self.space.shape[0]

    def observe(self, states: Floats) -> Floats32:
        """[copy, observation], in a new array."""
        observations = np.empty((len(states), self.size), dtype=np.float32)
        observe_into(self._network, self._layout, self.scale, states, observations)
        return observations

    def observe_clipped(self, measured: Floats) -> Floats32:
        """For measurements, which noise can carry out of the space."""
        return np.clip(self.observe(measured), self.space.low, self.space.high)

    def states_shown_by(self, observations: Floats32) -> Floats:
        """[copy, state] as far as observations tell it: without the flows over boundaries and the costs so far."""
        observations = np.ascontiguousarray(observations, dtype=np.float32)
        if observations.shape[1:] != (self.size,):
            raise InputError(f"the observation has shape {observations.shape[1:]}; this scenario's is ({self.size},)")
        states = np.zeros((len(observations), self._layout.size))
        _recover_states(self._network, self._layout, self.scale, observations, states)
        return states


@equation
def _part_starts(regions: int, groups: int, pairs: int) -> tuple[int, int, int]:
    """Where `waiting`, `late` and `vehicles` begin."""
    waiting_at = 1 + 2 * regions
    late_at = waiting_at + 2 * groups
    return waiting_at, late_at, late_at + (1 + DEMAND_WINDOWS) * pairs


@borrowing_kernel
def observe_into(network: Network, layout: StateLayout, scale: Floats, states: Floats, observations: Floats32) -> None:
    for copy in range(len(states)):
        observe_copy(network, layout, scale, states[copy], observations[copy])


@inlined
def observe_copy(network: Network, layout: StateLayout, scale: Floats, state: Floats, observation: Floats32) -> None:
    """Fill `observation`. Rounding to float32 absorbs float64 noise at ±1, so only 0 needs a floor."""
    steps, pairs = network.cumulative_desired.shape
    regions, groups, desired = len(network.jam), layout.groups, network.cumulative_desired
    waiting_at, late_at, vehicles_at = _part_starts(regions, groups, pairs)
    step = int(state[STEP])
    observation[0] = (steps - step) / steps
    for region in range(regions):
        total, per_jam = 0.0, 1 / network.jam[region]
        held, shown = np.uint64(layout.vehicles + region * groups), np.uint64(vehicles_at + region * groups)
        for group in range(np.uint64(groups)):
            total += state[held + group]
            observation[shown + group] = state[held + group] * per_jam
        observation[1 + region] = total * per_jam
        observation[1 + regions + region] = min(state[layout.speed + region], 1.0)

    for pair in range(pairs):
        late = state[layout.desired + pair]
        for group in (pair, pair + pairs):
            if group < groups:
                admitted = state[layout.admitted + group]
                observation[waiting_at + group] = max(1 - admitted * scale[pair], 0.0)
                observation[waiting_at + groups + group] = (state[layout.ready + group] - admitted) * scale[pair]
                late -= state[layout.arrived + group]
        observation[late_at + pair] = late * scale[pair]

    before = step - 1
    for window in range(DEMAND_WINDOWS):
        last = steps - 1 if window == DEMAND_WINDOWS - 1 else min(before + (1 << window), steps - 1)
        shown, counted = np.uint64(late_at + (1 + window) * pairs), before >= 0
        for pair in range(np.uint64(pairs)):
            observation[shown + pair] = (desired[last, pair] - counted * desired[max(before, 0), pair]) * scale[pair]
        before = last


@kernel
def _recover_states(
    network: Network, layout: StateLayout, scale: Floats, observations: Floats32, states: Floats
) -> None:
    (steps, pairs), regions, groups = network.cumulative_desired.shape, len(network.jam), layout.groups
    waiting_at, late_at, vehicles_at = _part_starts(regions, groups, pairs)
    for copy in range(len(states)):
        state, observation = states[copy], observations[copy]
        elapsed = 1.0 - observation[0]
        step = int(min(elapsed, 1.0) * steps + 0.5) if elapsed > 0 else 0
        state[STEP] = step

        # A region's total is its occupancy, even where a wrapper has changed that and not its parts.
        vehicles = state[layout.vehicles :].reshape(regions, groups)
        scaled = observation[vehicles_at:].reshape(regions, groups)
        for region in range(regions):
            parts, total = 0.0, max(observation[1 + region], 0.0) * network.jam[region]
            for group in range(groups):
                vehicles[region, group] = max(scaled[region, group], 0.0) + 1e-100
                parts += vehicles[region, group]
            for group in range(groups):
                vehicles[region, group] *= total / parts
                state[layout.arrived + group] -= vehicles[region, group]
            state[layout.speed + region] = min(max(observation[1 + regions + region], 0.0), 1.0)

        for pair in range(pairs):
            surplus = -network.cumulative_desired[arrival_step(step, network.lead[pair], steps), pair]
            state[layout.desired + pair] = observation[late_at + pair] / scale[pair]
            for group in range(pair, groups, pairs):
                admitted = (1.0 - observation[waiting_at + group]) / scale[pair]
                state[layout.admitted + group] = admitted
                state[layout.ready + group] = admitted + observation[waiting_at + groups + group] / scale[pair]
                state[layout.arrived + group] += admitted
                state[layout.desired + pair] += state[layout.arrived + group]
                surplus += state[layout.ready + group]
            # Rounding must not pass for a change in demand, least of all beside the morning's first few drivers.
            if abs(surplus) * scale[pair] < _ROUNDING:
                state[layout.ready + pair] -= surplus
                state[layout.admitted + pair] -= surplus
