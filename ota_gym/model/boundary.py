"""What a boundary lets through, given how full the region that it leads into is (Eq. 9, 10).

Capacity is whole until that region is `alpha` of the way to jam, and then falls in a straight line to nothing.
"""

import numpy as np

from ota_gym.compiling import equation
from ota_gym.model.mfd import Amount, Line

_HARDLY_OPEN = 1e-12


@equation
def receiving_share(accumulation: Amount, jam: Amount, alpha: Amount) -> Amount:
    """The share of a boundary's capacity that is open (Eq. 9, made continuous)."""
    return np.minimum(np.maximum(1 - accumulation / jam, 0.0) / (1 - alpha), 1.0)


def capacity_from_flow(crossed: Amount, accumulation: Amount, jam: Amount, alpha: Amount) -> Amount:
    """The inverse of Eq. 9: the capacity of a boundary that let `crossed` vehicles through and turned others back.

    If it turned nobody back, this is the least that the capacity can be.
    """
    return crossed / np.maximum(receiving_share(accumulation, jam, alpha), _HARDLY_OPEN)


def receiving_line(capacity: Amount, jam: Amount, alpha: Amount) -> Line:
    """The falling part of Eq. 9 (Eq. 31). The other part is `capacity` itself (Eq. 30)."""
    intercept = capacity / (1 - alpha)
    return Line(intercept, -intercept / jam)


@equation
def fitting_share(wanted: float, room: float) -> float:
    """The share by which flows that want the same room are all scaled down (Eq. 10)."""
    room = max(room, 0.0)
    return room / wanted if wanted > room else 1.0
