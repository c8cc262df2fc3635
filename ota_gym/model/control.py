"""What a controller decides in each step, in physical terms."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.errors import InputError
from ota_gym.model.state import State
from ota_gym.scenario import Network, Scenario


class Control(NamedTuple):
    """One step's physical control, for the drivers who follow advice.

    `admissions[pair]` is in vehicles. `shares[move, pair]` has a row for each boundary, the share of its source
    region's outflow that takes it (Eq. 37), and a last row for the exit in the pair's destination.
    """

    admissions: Floats
    shares: Floats


def no_control(scenario: Scenario, state: State) -> Control:
    """Leave one free-flow trip time ahead, by the fastest route. The all-zero action decodes to this."""
    return Control(state.due[: len(scenario.pairs)], scenario.network.fastest_shares.copy())


@kernel
def region_totals(network: Network, by_move: Floats) -> Floats:
    """For each [move, pair], the sum over all the moves that leave the same region."""
    boundaries, pairs = len(network.source), by_move.shape[1]
    by_region, totals = np.zeros((len(network.jam), pairs)), np.empty(by_move.shape)
    for boundary in range(boundaries):
        here = network.source[boundary]
        for pair in range(pairs):
            by_region[here, pair] += by_move[boundary, pair]
    for pair in range(pairs):
        by_region[network.destination[pair], pair] += by_move[boundaries, pair]
        totals[boundaries, pair] = by_region[network.destination[pair], pair]
    for boundary in range(boundaries):
        here = network.source[boundary]
        for pair in range(pairs):
            totals[boundary, pair] = by_region[here, pair]
    return totals


def check_control(scenario: Scenario, control: Control) -> Control:
    """The control as float64, with each region's shares adding up to 1. All zero means the fastest route."""
    fastest = scenario.network.fastest_shares
    admissions, shares = (np.ascontiguousarray(part, dtype=np.float64) for part in control)
    for name, part, shape in (
        ("admissions", admissions, fastest.shape[1:]),
        ("shares", shares, fastest.shape),
    ):
        if part.shape != shape:
            raise InputError(f"the control's {name} have shape {part.shape}; this scenario needs {shape}")
        if not (part.min() >= 0 and part.max() < np.inf):
            raise InputError(f"the control's {name} hold a negative or non-finite value; give numbers from 0 up")
    totals = region_totals(scenario.network, shares)
    return Control(admissions, np.divide(shares, totals, out=fastest.copy(), where=totals > 0))
