"""A teacher's physical control as an action of the wrapped environment."""

import numpy as np

from ota_gym import Control, Scenario, State, encode_action
from ota_gym.arrays import Floats, Floats32
from ota_gym.control_rules.routing import steady_flows
from ota_gym.envs.actions import gate_actions
from ota_gym.model.curves import region_capacity
from ota_gym.wrappers import CompactActions, Wrapping

_LEVELS = np.linspace(-1, 1, 201)
_ROUNDS, _STEP, _MOMENTUM = 60, 0.12, 0.7


class Labeller:
    """Compact actions cannot write every control, so it finds the one that is closest in effect."""

    def __init__(self, scenario: Scenario, wrapping: Wrapping) -> None:
        self.scenario = scenario
        self._compact = CompactActions(scenario, wrapping.timing) if wrapping.compact_actions else None

    def __call__(self, state: State, control: Control) -> Floats32:
        if self._compact is None:
            return encode_action(self.scenario, state, control)
        network = self.scenario.network
        timings = [] if network.fixed_departures else [_fit_timings(self._compact, state, control)]
        prices = [] if network.fixed_routes else [_fit_prices(self._compact, state, control)]
        gates = [] if control.gates is None else [gate_actions(network, control.gates)]
        return np.concatenate([*timings, *prices, *gates]).astype(np.float32)


def _fit_timings(compact: CompactActions, state: State, control: Control) -> Floats:
    """[class] the timings that admit as many vehicles as `control`; of several, the one nearest zero."""
    levels = np.repeat(_LEVELS[:, None], compact.timings, axis=1)
    by_pair = compact.admissions(np.tile(state.vector[: state.layout.desired], (len(levels), 1)), levels)
    excess = np.array([np.bincount(compact.classes, row) for row in by_pair - control.admissions])
    return _LEVELS[np.argmin(np.abs(excess) + 1e-3 * np.abs(levels), axis=0)]


def _fit_prices(compact: CompactActions, state: State, control: Control) -> Floats:
    """[region] the lowest prices at which the admitted vehicles load no region more than under `control`."""
    network, router = compact.scenario.network, compact.router
    regions, pairs = len(network.jam), len(control.admissions)
    by_pair, by_destination = np.zeros((regions, pairs)), np.zeros((regions, len(router.destinations)))
    by_pair[network.origin, np.arange(pairs)] = by_destination[network.origin, router.column] = control.admissions
    taught = steady_flows(network.source, network.target, np.ascontiguousarray(control.shares[:-1]), by_pair).sum(
        axis=1
    )
    capacity = region_capacity(network)
    prices, change = np.zeros(regions), np.zeros(regions)
    for _ in range(_ROUNDS):
        flows = steady_flows(network.source, network.target, compact.splits(prices[None])[0], by_destination)
        excess = (flows.sum(axis=1) - taught) / capacity
        change = np.clip(prices + _MOMENTUM * change + _STEP * excess, 0, 1) - prices
        if np.abs(change).max() < 1e-4:
            break
        prices += change
    return prices
