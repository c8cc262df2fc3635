"""Speeds that can be compared with the MFD, from detectors whose errors nobody has stated."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.model.state import STEP, StateLayout
from ota_gym.scenario import Scenario
from ota_gym.scenario.parts import SPREAD_LIMIT

# A region is taken to flow freely up to this share of its free-flow range, or less if surprises can leave it less.
_SURELY_FREE = 0.4
# A reading that is further than this from free speed is a slowdown, however empty the region.
_LARGEST_ERROR = 0.1
_MEMORY_READINGS = 40
# A reading within so many standard deviations of free speed is free speed. Rounding sets the floor.
_DEVIATIONS, _LEAST_TOLERANCE = 3.0, 1e-9


class SpeedCalibration:
    """Learns each detector's bias, and the noise of all, from regions that are too empty to be slow.

    It takes the bias out, and reads what is within the noise of free speed as free speed. So a reading of 99.9% in
    an empty region is no incident. Exact readings pass unchanged.
    """

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        network, surprises = scenario.network, scenario.surprises
        least = min((incident.capacity_share for incident in surprises.incidents), default=1.0)
        share = min(_SURELY_FREE, least * (1 - SPREAD_LIMIT * surprises.capacity_variation))
        self._free = share * network.critical * (network.curves[:, 1, 0] if network.is_curved else 1.0)
        self._layout = StateLayout.of(scenario)
        # By region: the last accumulation, the readings taken, their mean, and their squared deviations.
        self._memory = np.zeros((copies, 4, len(self._free)))
        self.tolerance = np.full(copies, _LEAST_TOLERANCE)
        """[copy] the share by which a corrected speed may still be wrong."""

    def corrected(self, states: Floats) -> Floats:
        """[copy, state] with corrected speeds, in a new array if any has changed. Step 0 starts a copy afresh."""
        return _correct(self._layout, self._free, self._memory, self.tolerance, states)


@kernel
def _correct(layout: StateLayout, free: Floats, memory: Floats, tolerance: Floats, states: Floats) -> Floats:
    corrected, is_copied = states, False
    for copy in range(len(states)):
        last, readings, mean, squares = memory[copy, 0], memory[copy, 1], memory[copy, 2], memory[copy, 3]
        pooled = freedom = 0.0
        for region in range(len(free)):
            if states[copy, STEP] == 0:
                last[region] = readings[region] = mean[region] = squares[region] = 0.0
            total, error = 0.0, states[copy, layout.speed + region] - 1
            for group in range(layout.groups):
                total += states[copy, layout.vehicles + region * layout.groups + group]
            if max(total, last[region]) < free[region] and abs(error) < _LARGEST_ERROR:
                if readings[region] >= _MEMORY_READINGS:
                    squares[region] *= 1 - 1 / readings[region]
                else:
                    readings[region] += 1
                change = error - mean[region]
                mean[region] += change / readings[region]
                squares[region] += change * (error - mean[region])
            last[region] = total
            pooled, freedom = pooled + squares[region], freedom + max(readings[region] - 1, 0.0)
        tolerance[copy] = max(_DEVIATIONS * np.sqrt(pooled / max(freedom, 1.0)), _LEAST_TOLERANCE)
        for region in range(len(free)):
            read = states[copy, layout.speed + region]
            speed = read / (1 + mean[region])
            speed = 1.0 if abs(speed - 1) <= tolerance[copy] else speed
            if abs(speed - read) > _LEAST_TOLERANCE:
                if not is_copied:
                    corrected, is_copied = states.copy(), True
                corrected[copy, layout.speed + region] = speed
    return corrected
