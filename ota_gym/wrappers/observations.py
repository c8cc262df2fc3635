"""A small observation: loads by region, and backlogs by class of pairs."""

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.model.departures import arrival_step, mean_lead_steps
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Network, Scenario
from ota_gym.wrappers.actions import Timing, timing_classes

# Announced demand is told in windows that end this many trip times ahead.
_WINDOW_ENDS = np.array([1.0, 2.0, 4.0, 8.0, 16.0])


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

    Parameters
    ----------
    scenario
        The city that is observed.
    timing
        Which pairs share a class, as in `CompactActions`.
    """

    def __init__(self, scenario: Scenario, timing: Timing = "pair") -> None:
        self.scenario, self.layout = scenario, StateLayout.of(scenario)
        self.classes = timing_classes(scenario, timing)
        network, desired = scenario.network, scenario.demand
        trip_steps = mean_lead_steps(network)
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
        """[copy, observation] for a stack of states, in a new array."""
        summaries = np.empty((len(states), *self.space.shape), dtype=np.float32)
        network = self.scenario.network
        _summarise(network, self.layout, self.classes, self._units, self._by_step, states, summaries)
        return summaries


@kernel
def _summarise(
    network: Network,
    layout: StateLayout,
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
            summary[load_at + regions + region] = max(1 - state[layout.speed + region], -1.0)

        due[:] = late[:] = ready[:] = announced[:] = 0.0
        for pair in range(pairs):
            own = classes[pair]
            ahead = arrival_step(step, network.lead[pair], len(network.cumulative_desired))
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
            summary[due_at + 2 * count + own] = min(max(surplus, -1.0), 1.0)
