"""MFDs of any shape. For a city of triangles, each function gives what `ota_gym.model.mfd` does.

A curve is kept scaled. Its *position* runs from 0 to 1 as the accumulation rises to the critical one, and on to 2 at
jam. Its *height* is the outflow over `leave_share × critical`. So a triangle passes through (1, 1), and a day that
changes the critical accumulation scales the capacity with it, while free speed and the jam accumulation stay.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import equation, kernel
from ota_gym.model.mfd import Amount, Line, congested_line, critical_from_speed, peak_outflow, speed_share, supply_share
from ota_gym.scenario import Network

_TRIANGLE = np.array([[0.0, 0.0], [1.0, 1.0], [2.0, 0.0]])
_HALVINGS = 45
# Points that are this near a straight line are on it.
_STRAIGHT = 1e-9


@equation
def _position(accumulation: Amount, critical: Amount, jam: Amount) -> Amount:
    return np.minimum(accumulation / critical, 1.0) + (1 - supply_share(accumulation, critical, jam))


@equation
def _height(curves: Floats, region: int, position: float) -> float:
    point = 1
    while point < curves.shape[1] - 1 and curves[region, point, 0] < position:
        point += 1
    start, end = curves[region, point - 1, 0], curves[region, point, 0]
    share = (position - start) / (end - start)
    return (1 - share) * curves[region, point - 1, 1] + share * curves[region, point, 1]


@equation
def speed_in(curves: Floats, region: int, accumulation: float, critical: float, jam: float) -> float:
    """One region's speed, as a share of free speed. It is exactly 1 up to the curve's first point."""
    if curves.size == 0:
        return speed_share(accumulation, critical, jam) if accumulation > critical else 1.0
    if accumulation <= critical * curves[region, 1, 0]:
        return 1.0
    return critical * _height(curves, region, _position(accumulation, critical, jam)) / accumulation


@equation
def most_moving(curves: Floats, region: int, accumulation: float, critical: float, jam: float) -> float:
    """What a region can still pass in a step, over its `leave_share`: its capacity up to critical, then less."""
    if curves.size == 0:
        return critical * supply_share(accumulation, critical, jam)
    return critical * _height(curves, region, _position(max(accumulation, critical), critical, jam))


def speeds(network: Network, accumulation: Floats, critical: Floats | None = None) -> Floats:
    """[..., region] `speed_in` each region."""
    critical = network.critical if critical is None else critical
    if not network.is_curved:
        return speed_share(accumulation, critical, network.jam)
    parts = np.array(np.broadcast_arrays(accumulation, critical), dtype=np.float64)
    return _speeds(network.curves, network.jam, *parts.reshape(2, -1, len(network.jam))).reshape(parts.shape[1:])


@kernel
def _speeds(curves: Floats, jam: Floats, accumulation: Floats, critical: Floats) -> Floats:
    shares = np.empty(accumulation.shape)
    for row in range(len(shares)):
        for region in range(len(jam)):
            shares[row, region] = speed_in(
                curves, region, accumulation[row, region], critical[row, region], jam[region]
            )
    return shares


def region_capacity(network: Network, critical: Floats | None = None) -> Floats:
    """[..., region] the most vehicles that leave in one step."""
    triangles = peak_outflow(network.leave_share, network.critical if critical is None else critical)
    return triangles * network.curves[:, :, 1].max(axis=1) if network.is_curved else triangles


def remaining_capacity(network: Network, accumulation: Floats) -> Floats:
    """[..., region] the share of its announced capacity that a region can still pass: 1 up to critical, 0 at jam."""
    if not network.is_curved:
        return supply_share(accumulation, network.critical, network.jam)
    crowd = np.maximum(accumulation, network.critical)
    return network.leave_share * speeds(network, crowd) * crowd / region_capacity(network)


def critical_showing(network: Network, accumulation: Floats, speed: Floats) -> Floats:
    """[region] the least critical accumulation at which the regions would have these speeds."""
    if not network.is_curved:
        return critical_from_speed(accumulation, speed, network.jam)
    return _bisect(network.curves, network.jam, np.ascontiguousarray(accumulation), np.ascontiguousarray(speed))


@kernel
def _bisect(curves: Floats, jam: Floats, accumulation: Floats, speed: Floats) -> Floats:
    high = jam.copy()
    for region in range(len(jam)):
        low = 0.0
        for _ in range(_HALVINGS):
            middle = (low + high[region]) / 2
            if speed_in(curves, region, accumulation[region], middle, jam[region]) < speed[region]:
                low = middle
            else:
                high[region] = middle
    return high


def corners(network: Network, critical: Floats | None = None) -> tuple[Floats, Floats]:
    """[..., region, point] the accumulations at each curve's points from (0, 0) on, and the outflows there.

    A curve with fewer points than another has some past jam.
    """
    critical = (network.critical if critical is None else critical)[..., None]
    position, height = np.moveaxis(network.curves if network.is_curved else _TRIANGLE, -1, 0)
    accumulation = critical * np.minimum(position, 1) + (network.jam[:, None] - critical) * np.maximum(position - 1, 0)
    return accumulation, peak_outflow(network.leave_share[:, None], critical) * height


class Envelope(NamedTuple):
    """The least concave curve that is nowhere under an MFD. It is the lowest of its pieces."""

    top_speed: Floats
    """[region] the slope of its first piece, as a share of free speed. It is 1 for a concave MFD."""
    region: Ints
    """[piece] whose each later piece is."""
    lines: Line
    """[..., piece] those pieces."""


def envelope(network: Network, critical: Floats) -> Envelope:
    """For `critical[..., region]`. The peak is on the envelope, so the same points are at any critical accumulation."""
    regions = np.arange(len(network.jam))
    if not network.is_curved:
        return Envelope(np.ones(len(regions)), regions, congested_line(network.leave_share, critical, network.jam))
    hulls = [_upper_hull(curve[curve[:, 0] <= 2]) for curve in network.curves]
    tops = network.curves[regions, [hull[1] for hull in hulls]]
    pieces = [(region, *ends) for region, hull in enumerate(hulls) for ends in pairwise(hull[1:])]
    region, start, end = np.array(pieces, dtype=np.int64).T.copy()
    accumulation, outflow = corners(network, critical)
    left, low = accumulation[..., region, start], outflow[..., region, start]
    slope = (outflow[..., region, end] - low) / (accumulation[..., region, end] - left)
    return Envelope(tops[:, 1] / tops[:, 0], region, Line(low - slope * left, slope))


def _upper_hull(points: Floats) -> list[int]:
    def slope(one: int, other: int) -> float:
        run, rise = points[other] - points[one]
        return float(rise / run)

    hull = [0]
    for index in range(1, len(points)):
        while len(hull) > 1 and points[hull[-1], 0] != 1 and slope(*hull[-2:]) <= slope(hull[-1], index) + _STRAIGHT:
            hull.pop()
        hull.append(index)
    return hull
