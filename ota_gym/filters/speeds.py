"""Speeds that can be compared with the MFD, from detectors whose errors nobody has stated."""

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import equation, kernel
from ota_gym.model.rates import gate_at
from ota_gym.model.state import GATES, STEP, StateLayout, accumulation_in
from ota_gym.scenario import Scenario
from ota_gym.scenario.parts import SPREAD_LIMIT

# A region is taken to flow freely up to this share of its free-flow range, or less if surprises can leave it less.
_SURELY_FREE = 0.4
# A reading that is further than this from free speed is a slowdown, however empty the region.
_LARGEST_ERROR = 0.1
_MEMORY_READINGS = 40
# A reading within so many standard deviations of free speed is free speed. Rounding sets the floor.
_DEVIATIONS, _LEAST_TOLERANCE = 3.0, 1e-7
# A region's counts are trusted when they balance to this share of its vehicles, and it holds more than a trace.
_BALANCED, _TRACE_VEHICLES = 1e-7, 1e-3

# What is remembered of each region: its last counts, and the running statistics of its detector's error.
_VEHICLES, _ADMITTED, _ARRIVED, _READINGS, _MEAN, _SQUARES = range(6)


class SpeedCalibration:
    """Checks each speed against the counts, so that a reading of 99.9% in an empty region is no incident.

    Where a region's counts balance, its outflow over its accumulation gives its speed. Elsewhere the detector's bias
    is taken out, and what is within the noise of free speed is read as free speed. Bias and noise are learned from
    regions that are too empty to be slow. Exact readings pass unchanged.
    """

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        network, surprises = scenario.network, scenario.surprises
        least = min((incident.capacity_share for incident in surprises.incidents), default=1.0)
        share = min(_SURELY_FREE, least * (1 - SPREAD_LIMIT * surprises.capacity_variation))
        self._free = share * network.critical * (network.curves[:, 1, 0] if network.is_curved else 1.0)
        self._city = (network.source, network.target, network.origin, network.destination, network.leave_share)
        self._layout, self._memory = StateLayout.of(scenario), np.zeros((copies, _SQUARES + 1, len(self._free)))
        self.tolerance = np.full((copies, len(self._free)), _LEAST_TOLERANCE)
        """[copy, region] the share by which a corrected speed may still be wrong."""

    def corrected(self, states: Floats) -> Floats:
        """[copy, state] with corrected speeds, in a new array if any has changed. Step 0 starts a copy afresh."""
        return _correct(self._city, self._layout, self._free, self._memory, self.tolerance, states)


_City = tuple[Ints, Ints, Ints, Ints, Floats]


@kernel
def _correct(
    city: _City, layout: StateLayout, free: Floats, memory: Floats, tolerance: Floats, states: Floats
) -> Floats:
    corrected, is_copied, counted, crowds = states, False, np.empty(len(free)), np.empty(len(free))
    for copy in range(len(states)):
        state, known = states[copy], memory[copy]
        if state[STEP] == 0:
            known[:] = 0.0
        for region in range(len(free)):
            crowds[region] = accumulation_in(layout, state, region)
        noise = _DEVIATIONS * _learn_errors(layout, free, known, state, crowds)
        _count_speeds(city, layout, known, state, crowds, counted)
        for region in range(len(free)):
            read = state[layout.speed + region]
            speed, within = read / (1 + known[_MEAN, region]), max(noise, _LEAST_TOLERANCE)
            if abs(counted[region] - read) <= _LARGEST_ERROR * read:
                speed, within = counted[region], _LEAST_TOLERANCE
            speed, tolerance[copy, region] = 1.0 if abs(speed - 1) <= within else speed, within
            if abs(speed - read) > _LEAST_TOLERANCE:
                if not is_copied:
                    corrected, is_copied = states.copy(), True
                corrected[copy, layout.speed + region] = speed
    return corrected


@equation
def _learn_errors(layout: StateLayout, free: Floats, known: Floats, state: Floats, crowds: Floats) -> float:
    """Update each detector's mean error. Returns the standard deviation of all detectors about theirs."""
    squares = freedom = 0.0
    for region in range(len(free)):
        error = state[layout.speed + region] - 1
        if max(crowds[region], known[_VEHICLES, region]) < free[region] and abs(error) < _LARGEST_ERROR:
            if known[_READINGS, region] >= _MEMORY_READINGS:
                known[_SQUARES, region] *= 1 - 1 / known[_READINGS, region]
            else:
                known[_READINGS, region] += 1
            change = error - known[_MEAN, region]
            known[_MEAN, region] += change / known[_READINGS, region]
            known[_SQUARES, region] += change * (error - known[_MEAN, region])
        squares, freedom = squares + known[_SQUARES, region], freedom + max(known[_READINGS, region] - 1, 0.0)
    return np.sqrt(squares / max(freedom, 1.0))


@equation
def _count_speeds(
    city: _City, layout: StateLayout, known: Floats, state: Floats, crowds: Floats, speeds: Floats
) -> None:
    """Fill `speeds[region]` from the last step's flows, or with −1 where the counts do not balance."""
    source, target, origin, destination, leave_share = city
    sums = np.zeros((4, len(speeds)))
    admitted, arrived, gained, heading = sums[0], sums[1], sums[2], sums[3]
    for first in range(0, layout.groups, len(origin)):
        for pair in range(len(origin)):
            admitted[origin[pair]] += state[layout.admitted + first + pair]
            arrived[destination[pair]] += state[layout.arrived + first + pair]
    for boundary in range(len(source)):
        crossed = state[layout.crossed + boundary]
        gained[source[boundary]] -= crossed
        gained[target[boundary]] += crossed
        gate = gate_at(state[GATES : layout.admitted], boundary)
        # A closed boundary does not show how many it turned back, which leaves the speed too low to be believed.
        heading[source[boundary]] += crossed / max(state[layout.passed + boundary], 1e-300) / gate if gate else -np.inf
    for region in range(len(speeds)):
        before, now = known[_VEHICLES, region], crowds[region]
        exits = arrived[region] - known[_ARRIVED, region]
        unexplained = now - before - gained[region] - (admitted[region] - known[_ADMITTED, region]) + exits
        is_balanced = before > _TRACE_VEHICLES and abs(unexplained) < _BALANCED * before
        speeds[region] = (heading[region] + exits) / (leave_share[region] * before) if is_balanced else -1.0
        known[_VEHICLES, region], known[_ADMITTED, region], known[_ARRIVED, region] = (
            now,
            admitted[region],
            arrived[region],
        )
