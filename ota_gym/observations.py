"""The observation: the whole state, the time left and the announced demand, scaled into a box."""

from itertools import accumulate

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32, kernel
from ota_gym.scenario import Network, Scenario
from ota_gym.scenario.parts import SPREAD_LIMIT
from ota_gym.state import STEP, Layout

# Coming demand is told in windows of 1, 2, 4, ... steps; the last one runs to the horizon.
DEMAND_WINDOWS = 8


def observation_parts(scenario: Scenario) -> dict[str, slice]:
    """Where each named part lies in the observation. `OTAEnv` says what they mean."""
    regions, pairs, groups = len(scenario.regions), len(scenario.pairs), Layout.of(scenario).groups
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
    return 1 / (scenario.network.cumulative_desired[-1] * (1 + SPREAD_LIMIT * scenario.surprises.demand_error))


@kernel
def observe_into(network: Network, layout: Layout, scale: Floats, states: Floats, observations: Floats32) -> None:
    """Fill `observations[copy]`. Rounding to float32 absorbs float64 noise at ±1, so only 0 needs a floor."""
    steps, pairs = network.cumulative_desired.shape
    regions, groups, desired = len(network.jam), layout.groups, network.cumulative_desired
    waiting_at = 1 + 2 * regions
    late_at = waiting_at + 2 * groups
    vehicles_at = late_at + (1 + DEMAND_WINDOWS) * pairs
    for copy in range(len(states)):
        state, observation = states[copy], observations[copy]
        step = int(state[STEP])
        observation[0] = (steps - step) / steps

        vehicles = state[layout.vehicles :].reshape(regions, groups)
        scaled = observation[vehicles_at:].reshape(regions, groups)
        for region in range(regions):
            total, per_jam = 0.0, 1 / network.jam[region]
            for group in range(groups):
                total += vehicles[region, group]
                scaled[region, group] = vehicles[region, group] * per_jam
            observation[1 + region] = total * per_jam
            observation[1 + regions + region] = state[layout.speed + region]

        for pair in range(pairs):
            late = state[layout.desired + pair]
            for group in range(pair, groups, pairs):
                admitted = state[layout.admitted + group]
                observation[waiting_at + group] = max(1 - admitted * scale[pair], 0.0)
                observation[waiting_at + groups + group] = (state[layout.ready + group] - admitted) * scale[pair]
                late -= state[layout.arrived + group]
            observation[late_at + pair] = late * scale[pair]

        coming = observation[late_at + pairs : vehicles_at].reshape(DEMAND_WINDOWS, pairs)
        before = step - 1
        for window in range(DEMAND_WINDOWS):
            last = steps - 1 if window == DEMAND_WINDOWS - 1 else min(before + 2**window, steps - 1)
            for pair in range(pairs):
                earlier = desired[before, pair] if before >= 0 else 0.0
                coming[window, pair] = (desired[last, pair] - earlier) * scale[pair]
            before = last
