"""Small actions and observations, as functions of a stack of plant states."""

from typing import Literal

import numpy as np
from gymnasium.spaces import Box

from ota_gym.actions import as_actions, encode_controls
from ota_gym.arrays import Floats, Floats32, Ints, kernel
from ota_gym.errors import InputError
from ota_gym.scenario import Network, Scenario
from ota_gym.state import STEP, Layout
from ota_gym.steering.routing import Router
from ota_gym.steering.timing import shifted_admissions

Timing = Literal["pair", "origin", "city"]

# Timing reaches this share of the horizon either way.
_REACH = 0.1
# The toll at a price of 1, in `Router`'s units.
_PRICE_GAIN = 12.0
# Announced demand is told in windows that end this many trip times ahead.
_WINDOW_ENDS = np.array([1.0, 2.0, 4.0, 8.0, 16.0])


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
    """

    def __init__(self, scenario: Scenario, timing: Timing = "pair") -> None:
        self.scenario, self.layout = scenario, Layout.of(scenario)
        self.classes = timing_classes(scenario, timing)
        self.timings = int(self.classes.max()) + 1
        self.space = Box(-1.0, 1.0, (self.timings + len(scenario.regions),), np.float32)
        self.router = Router(scenario.network)
        self._prices = self._shares = np.empty(0)

    def __call__(self, states: Floats, actions: Floats32) -> Floats32:
        """[copy, action] the environment's own actions."""
        actions = as_actions(actions, (len(states), *self.space.shape))
        if not np.isfinite(actions).all():
            index = np.argwhere(~np.isfinite(actions))[0]
            raise InputError(f"the action holds {actions[tuple(index)]} at index {index[1]}; give numbers in [-1, 1]")
        levels = np.clip(actions, -1, 1, dtype=np.float64)
        admissions = self.admissions(states, levels[:, : self.timings])
        prices = levels[:, self.timings :]
        # Routes hang on the prices alone, so an action that is held needs them only once.
        if not np.array_equal(prices, self._prices):
            self._prices, self._shares = prices, self.router.by_pair(self.splits(prices))
        return encode_controls(self.scenario.network, self.layout, states, admissions, self._shares)

    def admissions(self, states: Floats, timings: Floats) -> Floats:
        """[copy, pair] the vehicles that these timings ask to admit."""
        shifts = _REACH * self.scenario.steps * timings * (1 + 7 * timings * timings) / 8
        return shifted_admissions(self.scenario.network, self.layout, states, shifts.take(self.classes, axis=1))

    def splits(self, prices: Floats) -> Floats:
        """[copy, boundary, destination] the split ratios under these prices."""
        return self.router.choose(_PRICE_GAIN * np.maximum(prices, 0)[:, self.scenario.network.target])[0]


class CompactObservations:
    """A summary of the state, all in [−1, 1].

    | part | size | meaning |
    |---|---|---|
    | time | 1 | −1 at the start and 1 at the horizon |
    | coming | 5 | Announced demand, over its peak, up to 1, 2, 4, 8 and 16 trip times ahead |
    | load | regions | Accumulation over critical, minus 1 |
    | slowdown | regions | 1 minus the last step's share of free speed |
    | due | classes | Should have left by now; negative when admissions run ahead |
    | late | classes | Desired minus actual cumulative arrivals |
    | surplus | classes | Today's demand so far over the announced one, minus 1 |

    `due` and `late` are counted in trip times of the class's peak demand, and squashed by `x/(1 + |x|)`.
    """

    def __init__(self, scenario: Scenario, timing: Timing = "pair") -> None:
        self.scenario, self.layout = scenario, Layout.of(scenario)
        self.classes = timing_classes(scenario, timing)
        network, desired = scenario.network, scenario.desired_arrivals
        trip_steps = np.average(network.lead, weights=network.cumulative_desired[-1])
        by_class = np.array([np.bincount(self.classes, step) for step in desired])
        self._units = by_class.max(axis=0) * trip_steps

        steps = np.arange(scenario.steps + 1)
        edges = steps[:, None] + np.concatenate([[0], _WINDOW_ENDS * trip_steps])
        cumulative = np.interp(edges, steps, np.concatenate([[0], network.cumulative_desired.sum(axis=1)]))
        coming = np.diff(cumulative) / np.diff(edges) / desired.sum(axis=1).max()
        self._by_step = np.column_stack([2 * steps / scenario.steps - 1, coming.clip(0, 1)])
        size = self._by_step.shape[1] + 2 * len(scenario.regions) + 3 * len(self._units)
        self.space = Box(-1.0, 1.0, (size,), np.float32)

    def __call__(self, states: Floats) -> Floats32:
        """[copy, observation] in a new array."""
        summaries = np.empty((len(states), *self.space.shape), dtype=np.float32)
        network = self.scenario.network
        _summarise(network, self.layout, self.classes, self._units, self._by_step, states, summaries)
        return summaries


@kernel
def _summarise(
    network: Network,
    layout: Layout,
    classes: Ints,
    units: Floats,
    by_step: Floats,
    states: Floats,
    summaries: Floats32,
) -> None:
    regions, pairs, count = len(network.jam), len(classes), len(units)
    due, late, ready, announced = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    load_at = by_step.shape[1]
    due_at = load_at + 2 * regions
    for copy in range(len(states)):
        state, summary = states[copy], summaries[copy]
        step = int(state[STEP])
        summary[:load_at] = by_step[step]
        for region in range(regions):
            total = 0.0
            for group in range(layout.groups):
                total += state[layout.vehicles + region * layout.groups + group]
            summary[load_at + region] = min(total / network.critical[region] - 1, 1.0)
            summary[load_at + regions + region] = 1 - state[layout.speed + region]

        due[:] = late[:] = ready[:] = announced[:] = 0.0
        for pair in range(pairs):
            own = classes[pair]
            ahead = min(step + network.lead[pair], len(network.cumulative_desired) - 1)
            announced[own] += network.cumulative_desired[ahead, pair]
            late[own] += state[layout.desired + pair]
            for group in range(pair, layout.groups, pairs):
                ready[own] += state[layout.ready + group]
                due[own] += state[layout.ready + group] - state[layout.admitted + group]
                late[own] -= state[layout.arrived + group]
        for own in range(count):
            summary[due_at + own] = due[own] / (units[own] + abs(due[own]))
            summary[due_at + count + own] = late[own] / (units[own] + abs(late[own]))
            surplus = ready[own] / announced[own] - 1 if announced[own] > 0 else 0.0
            summary[due_at + 2 * count + own] = min(surplus, 1.0)
