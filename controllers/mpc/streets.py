"""What a plan for the regional model needs, to be played by real drivers on streets."""

import numpy as np

from controllers.estimation import Belief
from ota_gym import Control, RoutedControl, Scenario
from ota_gym.arrays import Floats
from ota_gym.model.day import cumulative_demand


class OwnTiming:
    """Makes a plan's departures count from the drivers' own trip times, and not from the model's.

    The model has one trip length for each region, so its time for a pair may be minutes off. The drivers who are
    `ready` show the true one. The belief is moved by the difference, so a plan to be just in time sends exactly them,
    and a plan to leave early sends so many more. It is the output offset of an offset-free controller.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._network = network = scenario.network
        # From the start of the step in which a driver leaves, to the end of that in which they arrive.
        self._span_steps = network.steps_to_go[network.origin, np.arange(len(network.origin))] + 1
        # Of everybody so far, in vehicle-steps at free flow.
        self._own_ttt = self._model_ttt = 0.0

    def offset(self, belief: Belief) -> Belief:
        """Call it once in each step."""
        state, pairs = belief.state.copy(), len(self._span_steps)
        desired = cumulative_demand(self._network, belief.day)
        self._own_ttt += state.ready.sum() - state.desired.sum()
        self._model_ttt += np.sum(
            _wanted_by(desired, state.step + self._span_steps) - _wanted_by(desired, np.full(pairs, state.step))
        )
        # A fitted model's free flow includes the waits at signals. Drivers leave those out, but plans must not.
        driving_share = self._own_ttt / self._model_ttt if self._own_ttt < self._model_ttt else 1.0
        expected = _wanted_by(desired, state.step + driving_share * self._span_steps) * belief.day.demand_share[:pairs]
        surplus = state.ready[:pairs] - expected
        for count in (state.ready, state.admitted, state.arrived):
            count[:pairs] -= surplus
        return belief._replace(state=state)


def _wanted_by(desired: Floats, steps: Floats) -> Floats:
    """[pair] of the cumulative `desired[step, pair]`, after so many `steps[pair]`, which need not be whole."""
    steps, pairs = np.minimum(steps, len(desired)), np.arange(len(steps))
    step = np.minimum(steps.astype(np.int64), len(desired) - 1)
    before = np.where(step > 0, desired[step - 1, pairs], 0.0)
    return before + (steps - step) * (desired[step, pairs] - before)


def in_platoons(control: Control | RoutedControl, platoon: int) -> Control | RoutedControl:
    """Streets save up fractions, so one that is asked for in step after step would send a driver far too early."""
    return control._replace(admissions=platoon * np.round(control.admissions / platoon))


def is_too_light(scenario: Scenario) -> bool:
    """Whether its calibration found that plans do not pay on its streets, at this demand or a higher one."""
    return scenario.imported is not None and round(scenario.vehicles) <= scenario.imported.too_light_vehicles
