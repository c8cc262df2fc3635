"""The guard for agents. It has no plan to look ahead along, so it reacts to the present state."""

import numpy as np

from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import kernel
from ota_gym.control_rules.gating import divert_into, gate_into
from ota_gym.envs.actions import action_space, as_actions, decode_into, encode_controls
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Network, Scenario


class ReactiveGuard:
    """Lowers admissions to what their routes have room for, and turns traffic away from regions that jam."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.layout = scenario, StateLayout.of(scenario)
        self.space = action_space(scenario)
        self._shares: Floats = np.empty(0)

    def __call__(self, states: Floats, actions: Floats32) -> Floats32:
        """[copy, action] the guarded actions, in a new array."""
        network, layout, copies = self.scenario.network, self.layout, len(states)
        actions = as_actions(actions, (copies, *self.space.shape))
        if len(self._shares) != copies:  # Kept, because a large array costs a page fault for each 4 kB that is new.
            self._shares = np.empty((copies, len(network.source) + 1, layout.groups))
        admissions, shares = np.empty((copies, layout.groups)), self._shares
        decode_into(network, layout, states, actions, admissions, shares)
        return _guarded_actions(network, layout, states, admissions, shares)


@kernel
def _guarded_actions(
    network: Network, layout: StateLayout, states: Floats, admissions: Floats, shares: Floats
) -> Floats32:
    """One call from Python in place of three: for a single small city, a call costs as much as its work."""
    gate_into(network, layout, states, admissions, shares)
    divert_into(network, layout, states, shares)
    return encode_controls(network, layout, states, admissions, shares)
