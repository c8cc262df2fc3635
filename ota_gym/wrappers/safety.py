"""The safety guard, as a function of a stack of plant states."""

import numpy as np

from ota_gym.actions import action_space, as_actions, decode_into, encode_controls
from ota_gym.arrays import Floats, Floats32
from ota_gym.scenario import Scenario
from ota_gym.state import Layout
from ota_gym.steering.gating import divert_into, gate_into


class Guard:
    """Lowers admissions to what their routes have room for, and turns traffic away from regions that jam."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.layout = scenario, Layout.of(scenario)
        self.space = action_space(scenario)

    def __call__(self, states: Floats, actions: Floats32) -> Floats32:
        """[copy, action] the guarded actions, in a new array."""
        network, layout, copies = self.scenario.network, self.layout, len(states)
        actions = as_actions(actions, (copies, *self.space.shape))
        admissions = np.empty((copies, layout.groups))
        shares = np.empty((copies, len(network.source) + 1, layout.groups))
        decode_into(network, layout, states, actions, admissions, shares)
        gate_into(network, layout, states, admissions, shares)
        divert_into(network, layout, states, shares)
        return encode_controls(network, layout, states, admissions, shares)
