"""The part of a step that all vehicles share: from how many aim for each move, to the share of them that gets there.

A *kind* of move is a boundary; then, for each region, the exit; then, for each region, the admission. Given these
shares, a step is linear in the vehicles. So the dense step, its sparse form and the descent differ only in how they
count and move them.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, inlined
from ota_gym.model.boundary import fitting_share, receiving_share
from ota_gym.model.curves import speed_in
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario import Network

# What leaves a jammed region is rounding, and does not show whether a boundary is closed.
_TRACE_VEHICLES = 1e-12


class Tally(NamedTuple):
    """A step in totals. Each is [row, place], where a row is a step that is kept, or just working space."""

    accumulation: Floats
    """[region] at the step's start."""
    leaving: Floats
    """[region] the share of its vehicles that reach its edge (Eq. 5)."""
    aiming: Floats
    """[kind] the vehicles in the region, or at home, that would take the move if they did reach the edge."""
    passed: Floats
    """[boundary] the share of those past any gate that its capacity lets through (Eq. 10)."""
    entering: Floats
    """[region] the vehicles that boundaries let through toward it."""
    moving: Floats
    """[kind] the share of those at the edge that make the move."""
    rate: Floats
    """[kind] the share of those who aim for the move that make it."""
    moved: Floats
    """[region] the accumulation after crossings and exits, and before admissions."""


@equation
def blank_tally(regions: int, boundaries: int, rows: int) -> Tally:
    by_region = np.empty((4, rows, regions))
    by_kind = np.empty((3, rows, boundaries + 2 * regions))
    passed = np.empty((rows, boundaries))
    return Tally(by_region[0], by_region[1], by_kind[0], passed, by_region[2], by_kind[1], by_kind[2], by_region[3])


@equation
def leaving_in(curves: Floats, region: int, vehicles: float, critical: float, jam: float, leave_share: float) -> float:
    """`Tally.leaving`, where `leave_share` may include the day's scatter."""
    return min(leaving_share(leave_share, speed_in(curves, region, vehicles, critical, jam)), 1.0)


@inlined
def gate_at(gates: Floats, boundary: int) -> float:
    """From `gates[boundary]`, which is empty in a city without any."""
    return gates[boundary] if len(gates) else 1.0


@inlined
def set_rates(network: Network, capacity: Floats, gates: Floats, tally: Tally, row: int) -> None:
    """Fill in a row from its `accumulation`, `leaving` and `aiming`, and that step's `capacity` and `gates`.

    Flows pass any gate, and are scaled together to a boundary's capacity (Eq. 9, 10), and then to the room behind it.
    Admissions are scaled together to the origin's limit, and to the room that is left.
    """
    accumulation, leaving, aiming, passed, entering, moving, rate, moved = tally
    jam = network.jam
    regions, boundaries = len(jam), len(network.source)
    for region in range(regions):
        entering[row, region] = 0.0
        moving[row, boundaries + region] = 1.0
        rate[row, boundaries + region] = leaving[row, region]
        moved[row, region] = accumulation[row, region] - leaving[row, region] * aiming[row, boundaries + region]
    for boundary in range(boundaries):
        here, there = np.uint64(network.source[boundary]), np.uint64(network.target[boundary])
        wanted = gate_at(gates, boundary) * leaving[row, here] * aiming[row, boundary]
        passed[row, boundary] = 1.0
        is_closing = accumulation[row, there] > network.alpha[boundary] * jam[there]
        if wanted > capacity[boundary] or (is_closing and wanted > _TRACE_VEHICLES):
            open_share = receiving_share(accumulation[row, there], jam[there], network.alpha[boundary])
            passed[row, boundary] = fitting_share(wanted, capacity[boundary] * open_share)
        entering[row, there] += passed[row, boundary] * wanted
    # Until the admissions need them, their columns hold the share that fits into each region.
    fits = np.uint64(boundaries + regions)
    for region in range(regions):
        moving[row, fits + region] = fitting_share(entering[row, region], jam[region] - accumulation[row, region])
    for boundary in range(boundaries):
        here, there = np.uint64(network.source[boundary]), np.uint64(network.target[boundary])
        share = gate_at(gates, boundary) * passed[row, boundary] * moving[row, fits + there]
        moving[row, boundary] = share
        rate[row, boundary] = share * leaving[row, here]
        flow = rate[row, boundary] * aiming[row, boundary]
        moved[row, here] -= flow
        moved[row, there] += flow
    for region in range(regions):
        kind = boundaries + regions + region
        room = min(network.admission_limit[region], jam[region] - moved[row, region])
        rate[row, kind] = moving[row, kind] = fitting_share(aiming[row, kind], room)
