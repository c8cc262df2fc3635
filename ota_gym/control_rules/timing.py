"""Admissions that run ahead of no control, or behind it."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.model.departures import arrival_step
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network


@kernel
def shifted_admissions(network: Network, layout: StateLayout, states: Floats, shifts: Floats) -> Floats:
    """[copy, pair] who should leave now, if each pair leaves `shifts[copy, pair]` steps earlier than no control."""
    desired, last = network.cumulative_desired, len(network.cumulative_desired) - 1
    admissions = np.empty(shifts.shape)
    for copy in range(len(states)):
        for pair in range(shifts.shape[1]):
            step, lead = int(states[copy, STEP]), network.lead[pair]
            ahead = min(max(step + lead + shifts[copy, pair], -1.0), last)
            before = int(np.floor(ahead))
            earlier = desired[before, pair] if before >= 0 else 0.0
            target = earlier + (ahead - before) * (desired[min(before + 1, last), pair] - earlier)
            # Those who are ready show how today's demand compares with the announced one.
            announced, ready = desired[arrival_step(step, lead, len(desired)), pair], states[copy, layout.ready + pair]
            extra = (target - announced) * (ready / announced if announced > 0 else 1.0)
            admissions[copy, pair] = max(ready - states[copy, layout.admitted + pair] + extra, 0.0)
    return admissions
