"""Controllers that plan nothing: the levels that planners and agents have to beat."""

from typing import Any

import numpy as np

from ota_gym import Control, Scenario, State, encode_action
from ota_gym.actions import action_space
from ota_gym.arrays import Floats32
from ota_gym.gating import gate_into
from ota_gym.routing import route_into


class NoControl:
    """Everybody leaves one free-flow trip time ahead and takes the fastest route."""

    def __init__(self, scenario: Scenario) -> None:
        self._shape = action_space(scenario).shape

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        return np.zeros(self._shape, dtype=np.float32)


class Feedback:
    """Gating and congestion-aware routing, from the present state alone."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        state = State.from_info(self.scenario, info)
        return encode_action(self.scenario, state, self.control(state))

    def control(self, state: State) -> Control:
        """The physical control for any state of this scenario."""
        network, pairs = self.scenario.network, len(self.scenario.pairs)
        crowding = np.clip(4 * (state.accumulation / network.critical - 0.7), 0, 1)
        costs = np.exp(2 * crowding) / network.leave_share
        routes = np.empty((1, *network.fastest_shares.shape))
        route_into(network, costs[None], crowding.max(keepdims=True), routes)
        shares = np.concatenate([routes, network.fastest_shares[None]], axis=2)[
            :, :, : state.layout.groups
        ].copy()
        admissions = np.maximum(state.ready - state.admitted, 0)[None]
        gate_into(network, state.layout, state.vector[None], admissions, shares)
        return Control(admissions[0, :pairs], routes[0])
