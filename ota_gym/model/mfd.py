"""A region's macroscopic fundamental diagram (MFD): its outflow at each accumulation (Eq. 2, 3).

The paper's diagram is a triangle. Outflow rises as `leave_share × accumulation` up to the critical accumulation, and
then falls in a straight line to nothing at the jam accumulation. Every function here takes numbers or NumPy arrays,
and kernels can call those that are marked as equations. `ota_gym.model.curves` has diagrams of any shape.
"""

from typing import Any, NamedTuple

import numpy as np

from ota_gym.compiling import equation

# A number, or an array of them.
Amount = Any

# Keeps a quotient finite in an empty region and in a full one.
_HARDLY_ANY_VEHICLES = 1e-12


class Line(NamedTuple):
    """An upper limit on a flow, `intercept + slope × accumulation`, as a linear program takes it."""

    intercept: Amount
    slope: Amount


@equation
def peak_outflow(leave_share: Amount, critical: Amount) -> Amount:
    """The region's capacity: the vehicles that leave it in one step at the critical accumulation."""
    return leave_share * critical


@equation
def highest_critical(critical: Amount, jam: Amount) -> Amount:
    """No day and no belief raises a critical accumulation more than halfway to jam."""
    return (critical + jam) / 2


@equation
def supply_share(accumulation: Amount, critical: Amount, jam: Amount) -> Amount:
    """The share of its capacity that the region can still pass: 1 up to critical, and 0 at jam."""
    return np.minimum(np.maximum(jam - accumulation, 0.0) / (jam - critical), 1.0)


@equation
def speed_share(accumulation: Amount, critical: Amount, jam: Amount) -> Amount:
    """Speed as a share of free speed. It is exactly 1 up to the critical accumulation."""
    moving = critical * supply_share(accumulation, critical, jam)
    return np.minimum(moving / np.maximum(accumulation, _HARDLY_ANY_VEHICLES), 1.0)


@equation
def leaving_share(leave_share: Amount, speed: Amount) -> Amount:
    """The share of a region's vehicles that reach its edge in one step. It is the same for every pair (Eq. 5)."""
    return leave_share * speed


@equation
def critical_from_speed(accumulation: Amount, speed: Amount, jam: Amount) -> Amount:
    """The inverse of `speed_share`: the critical accumulation that explains a speed under 1.

    At a speed of 1 it gives the accumulation, which is the least that the critical one can be.
    """
    moving = speed * accumulation
    return jam * moving / np.maximum(jam - accumulation + moving, _HARDLY_ANY_VEHICLES)


def free_flow_line(leave_share: Amount) -> Line:
    """The rising side of the diagram (Eq. 21, 23)."""
    return Line(0 * leave_share, leave_share)


def congested_line(leave_share: Amount, critical: Amount, jam: Amount) -> Line:
    """The falling side of the diagram (Eq. 22). Outflow is the lower of the two sides."""
    wave_share = peak_outflow(leave_share, critical) / (jam - critical)
    return Line(wave_share * jam, -wave_share)
