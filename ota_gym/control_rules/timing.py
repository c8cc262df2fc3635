"""Admissions that run ahead of no control, or behind it."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.model.departures import arrival_step
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network


@equation
def owed_departures(
    desired: Floats, pair: int, step: int, lead: int, shift: float, ready: float, admitted: float
) -> float:
    """Who should have left, if the pair leaves `shift` steps earlier than no control. Negative when it is ahead."""
    last = len(desired) - 1
    ahead = min(max(step + lead + shift, -1.0), last)
    before = int(np.floor(ahead))
    earlier = desired[before, pair] if before >= 0 else 0.0
    target = earlier + (ahead - before) * (desired[min(before + 1, last), pair] - earlier)
    # Those who are ready show how today's demand compares with the announced one.
    announced = desired[arrival_step(step, lead, len(desired)), pair]
    return ready - admitted + (target - announced) * (ready / announced if announced > 0 else 1.0)


@kernel
def shifted_admissions(network: Network, layout: StateLayout, states: Floats, shifts: Floats) -> Floats:
    """[copy, pair] who should leave now, if each pair leaves `shifts[copy, pair]` steps earlier than no control."""
    desired, admissions = network.cumulative_desired, np.empty(shifts.shape)
    for copy in range(len(states)):
        for pair in range(shifts.shape[1]):
            step, lead = int(states[copy, STEP]), network.lead[pair]
            ready, admitted = states[copy, layout.ready + pair], states[copy, layout.admitted + pair]
            owed = owed_departures(desired, pair, step, lead, shifts[copy, pair], ready, admitted)
            admissions[copy, pair] = max(owed, 0.0)
    return admissions
