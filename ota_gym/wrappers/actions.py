"""A small action: a timing for each class of pairs, and a price for each region."""

from typing import Literal

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.control_rules.routing import Router
from ota_gym.control_rules.timing import shifted_admissions
from ota_gym.envs.actions import are_finite, as_actions, encode_controls, gate_part, non_finite_error
from ota_gym.errors import InputError
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Scenario

Timing = Literal["pair", "origin", "city"]

# Timing reaches this share of the horizon either way.
_REACH = 0.1
# The toll at a price of 1, in `Router`'s units.
_PRICE_GAIN = 12.0


def timing_classes(scenario: Scenario, timing: Timing) -> Ints:
    """[pair] the class whose timing the pair shares, counted from 0."""
    origin = scenario.network.origin
    keys = {"pair": np.arange(len(origin)), "origin": origin, "city": np.zeros_like(origin)}
    if timing not in keys:
        raise InputError(f"timing is {timing!r}; give 'pair', 'origin' or 'city'")
    return np.unique(keys[timing], return_inverse=True)[1].astype(np.int64)


class CompactActions:
    """One timing for each class of pairs, then one price for each region, all in [−1, 1].

    A timing `a` sends its pairs `(a + 7a³)/8` tenths of the horizon earlier than no control would. A price above 0
    is a toll on entering the region, and drivers choose among routes by a logit: on a grid, a price of 0.5 is
    worth a detour of two regions. The all-zero action is no control.

    What the scenario fixes is left out, and any gates come last, as in the environment's own action.

    Parameters
    ----------
    scenario
        The city that is steered.
    timing
        What a class of pairs is: one "pair", those from one "origin", or the whole "city".
    """

    def __init__(self, scenario: Scenario, timing: Timing = "pair") -> None:
        self.scenario, self.layout = scenario, StateLayout.of(scenario)
        self.classes = timing_classes(scenario, timing)
        network = scenario.network
        self.timings = 0 if network.fixed_departures else int(self.classes.max()) + 1
        self._tolled = 0 if network.fixed_routes else len(scenario.regions)
        self.space = Box(-1.0, 1.0, (self.timings + self._tolled + network.gate_count,), np.float32)
        self.router = Router(scenario.network)
        self._prices, self._shares = b"", np.empty(0)

    def __call__(self, states: Floats, actions: Floats32) -> Floats32:
        """[copy, action] the environment's own actions."""
        actions = as_actions(actions, (len(states), *self.space.shape))
        if not are_finite(actions):
            raise non_finite_error(actions)
        levels = np.minimum(np.maximum(actions.astype(np.float64), -1.0), 1.0)  # Quicker than `clip`.
        timings, prices = levels[:, : self.timings], levels[:, self.timings : self.timings + self._tolled]
        admissions = self.admissions(states, timings if self.timings else np.zeros((len(states), len(self.classes))))
        if not self._tolled:
            prices = np.zeros((len(states), len(self.scenario.regions)))
        # Routes hang on the prices alone, so an action that is held needs them only once.
        if prices.tobytes() != self._prices:
            self._prices, self._shares = prices.tobytes(), self.router.by_pair(self.splits(prices))
        network = self.scenario.network
        own = encode_controls(network, self.layout, states, admissions, self._shares)
        if network.gate_count:
            gate_part(network, own)[:] = gate_part(network, actions)
        return own

    def admissions(self, states: Floats, timings: Floats) -> Floats:
        """[copy, pair] the vehicles that these timings ask to admit."""
        shifts = _REACH * self.scenario.steps * timings * (1 + 7 * timings * timings) / 8
        return shifted_admissions(self.scenario.network, self.layout, states, shifts.take(self.classes, axis=1))

    def splits(self, prices: Floats) -> Floats:
        """[copy, boundary, destination] the split ratios under these prices."""
        return self.router.choose(_PRICE_GAIN * np.maximum(prices, 0)[:, self.scenario.network.target])[0]
