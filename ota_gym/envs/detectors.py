"""The sensors of a scenario's `[sensors]` table."""

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.compiling import kernel
from ota_gym.model.day import limited
from ota_gym.model.departures import arrival_step
from ota_gym.model.state import PEAK_LOAD, STEP, State, StateLayout, accumulation_in
from ota_gym.scenario import Network, Scenario, Sensors


class Detectors:
    """Reads each region's count and speed, for one copy of a city or for several. It is a `Sensor`.

    Beside the readings, a measurement holds only what an operator knows: who has asked for advice, who has been sent,
    and who has arrived. A region's count is spread evenly over the groups, boundaries are not measured, and the
    drivers who ignore advice are shown to leave as announced.
    """

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        self._network, self._layout = scenario.network, StateLayout.of(scenario)
        self._sensors, self._unadvised = scenario.sensors or Sensors(), 1 - scenario.surprises.compliance
        # [copy, step, count or speed, region]. A factor of 0 is a reading that is lost.
        self._factors = np.ones((copies, scenario.steps + 1, 2, len(scenario.regions)))
        self._readings = np.zeros_like(self._factors)

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        """Draw all of the day's errors, so that no policy can change them."""
        sensors, shape = self._sensors, self._factors.shape[1:]
        bias = _lognormal(rng, sensors.biases, shape[1:])
        self._factors[copy] = bias * _lognormal(rng, sensors.noises, shape) * (rng.random(shape) >= sensors.missing)

    def measure(self, state: State) -> State:
        measured, missing = self.measure_copies(np.ascontiguousarray(state.vector[None]))
        return State(state.layout, measured[0], missing[0])

    def measure_copies(self, states: Floats, first_copy: int = 0) -> tuple[Floats, Bools]:
        """[copy, state] measurements, and [copy, 2, region] the readings that are missing from them.

        It must see every step of each copy. Seeing one again changes nothing.
        """
        measured, missing = states.copy(), np.empty((len(states), *self._factors.shape[2:]), dtype=np.bool_)
        _read(
            self._layout,
            self._sensors.delay_steps,
            self._factors[first_copy:],
            self._readings[first_copy:],
            measured,
            missing,
        )
        _hide_unmeasured(self._network, self._layout, self._unadvised, measured)
        return measured, missing


def _lognormal(rng: np.random.Generator, spreads: tuple[float, float], shape: tuple[int, ...]) -> Floats:
    """[..., 2, region] factors with a mean of 1, which unlike normal ones stay positive at any spread."""
    variance = np.log1p(np.square(spreads))[:, None]
    return np.exp(np.sqrt(variance) * limited(rng.standard_normal(shape)) - variance / 2)


@kernel
def _read(layout: StateLayout, delay: int, factors: Floats, readings: Floats, states: Floats, missing: Bools) -> None:
    regions, groups = factors.shape[3], layout.groups
    for copy in range(len(states)):
        state, step = states[copy], int(states[copy, STEP])
        shown = max(step - delay, 0)
        for region in range(regions):
            first, count = layout.vehicles + region * groups, accumulation_in(layout, state, region)
            for kind, (true, when_empty) in enumerate(((count, 0.0), (state[layout.speed + region], 1.0))):
                factor = factors[copy, step, kind, region]
                last = readings[copy, step - 1, kind, region] if step else when_empty
                readings[copy, step, kind, region] = true * factor if factor > 0 else last
                missing[copy, kind, region] = step < delay or factors[copy, shown, kind, region] == 0
            for group in range(groups):
                state[first + group] = readings[copy, shown, 0, region] / groups
            state[layout.speed + region] = readings[copy, shown, 1, region] if step >= delay else 1.0


@kernel
def _hide_unmeasured(network: Network, layout: StateLayout, unadvised: float, states: Floats) -> None:
    announced = network.cumulative_desired
    steps, pairs = announced.shape
    for copy in range(len(states)):
        state, step = states[copy], int(states[copy, STEP])
        state[PEAK_LOAD] = 0.0
        for boundary in range(len(network.source)):
            state[layout.crossed + boundary], state[layout.passed + boundary] = 0.0, 1.0
        for group in range(pairs, layout.groups):
            pair = group - pairs
            everyone = state[layout.ready + pair] + state[layout.ready + group]
            state[layout.desired + pair] *= state[layout.ready + pair] / everyone if everyone > 0 else 0.0
            state[layout.ready + group] = unadvised * announced[arrival_step(step, network.lead[pair], steps), pair]
            if step:
                state[layout.desired + pair] += unadvised * announced[step - 1, pair]
                left = unadvised * announced[arrival_step(step - 1, network.lead[pair], steps), pair]
                state[layout.admitted + group] = left
