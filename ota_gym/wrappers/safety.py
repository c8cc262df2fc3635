"""The guard for agents. It has no plan to look ahead along, so it reacts to the present state."""

import numpy as np

from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.compiling import kernel
from ota_gym.control_rules.gating import divert_into, gate_into
from ota_gym.envs.actions import action_space, as_actions, decode_into, encode_controls, gate_part
from ota_gym.envs.copies import Copies
from ota_gym.filters.speeds import SpeedCalibration
from ota_gym.filters.traffic import TrafficFilter, margin_share, needs_filter
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Network, Scenario


class ReactiveGuard:
    """Lowers admissions to what their routes have room for, and turns traffic away from regions that jam.

    It leaves gates as they are.

    Where readings leave doubt, it acts on a Kalman filter's estimate for each copy, with a margin for that doubt.
    It must then be called in every step, and be the last to change the action.

    Parameters
    ----------
    scenario
        The city that is guarded.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.layout = scenario, StateLayout.of(scenario)
        self.space = action_space(scenario)
        self._shares: Floats = np.empty(0)

    def __call__(self, states: Floats, actions: Floats32, missing: Bools | None = None) -> Floats32:
        """[copy, action] the guarded actions, in a new array. `missing` is that of the infos, if they have it."""
        return self._guard(states, actions, missing, is_exact=False)

    def on_copies(self, copies: Copies, actions: Floats32) -> Floats32:
        """For an environment's last measurement. Exact speeds need no calibration."""
        return self._guard(copies.measured, actions, copies.missing, is_exact=copies.is_exact)

    def _guard(self, states: Floats, actions: Floats32, missing: Bools | None, *, is_exact: bool) -> Floats32:
        network, actions = self.scenario.network, as_actions(actions, (len(states), *self.space.shape))
        guarded = self._with_open_gates(states, actions, missing, is_exact)
        if network.gate_count:
            gate_part(network, guarded)[:] = gate_part(network, actions)
        return guarded

    def _with_open_gates(self, states: Floats, actions: Floats32, missing: Bools | None, is_exact: bool) -> Floats32:
        network, layout, copies = self.scenario.network, self.layout, len(states)
        if len(self._shares) != copies:  # Kept, because a large array costs a page fault for each 4 kB that is new.
            self._shares = np.zeros((copies, len(network.source) + 1, layout.groups))
            self._calibration = SpeedCalibration(self.scenario, copies)
            self._filter = TrafficFilter(self.scenario, copies) if needs_filter(self.scenario) else None
        admissions, shares, pairs = np.empty((copies, layout.groups)), self._shares, len(network.origin)
        estimate = self._filter.update(states, missing, shares) if self._filter else None
        decode_into(network, layout, states, actions, admissions, shares)
        if estimate is None:
            corrected = states if is_exact else self._calibration.corrected(states)
            return _guarded_actions(network, layout, corrected, admissions, shares)
        admissions[:, pairs:], critical = estimate.state.due[:, pairs:], estimate.critical
        critical *= 1 - margin_share(critical, estimate.accumulation_spread, estimate.critical_spread)
        believed = np.empty(len(network.critical))
        _guard_each(
            network.with_arrays(critical=believed),
            believed,
            layout,
            critical,
            estimate.state.vector,
            admissions,
            shares,
        )
        return encode_controls(network, layout, states, admissions, shares)


@kernel
def _guard_each(
    network: Network,
    believed: Floats,
    layout: StateLayout,
    critical: Floats,
    states: Floats,
    admissions: Floats,
    shares: Floats,
) -> None:
    """Each copy's `critical` accumulations are written in turn into `believed`, of which `network` has a view."""
    for copy in range(len(states)):
        for region in range(len(network.jam)):
            believed[region] = critical[copy, region]
        own = slice(copy, copy + 1)
        gate_into(network, layout, states[own], admissions[own], shares[own])
        divert_into(network, layout, states[own], shares[own])


@kernel
def _guarded_actions(
    network: Network, layout: StateLayout, states: Floats, admissions: Floats, shares: Floats
) -> Floats32:
    """One call from Python in place of three: for a single small city, a call costs as much as its work."""
    gate_into(network, layout, states, admissions, shares)
    divert_into(network, layout, states, shares)
    return encode_controls(network, layout, states, admissions, shares)
