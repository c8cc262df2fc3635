"""Curved MFDs as points: what makes one possible, and the shapes that are common in the literature.

A curve is straight between its points of (density in veh/km, flow in veh/h). It starts at (0, 0), which is not
written, and ends with no flow.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import ScenarioError

Points = tuple[tuple[float, float], ...]

MOST_POINTS = 100


def checked_points(given: Any) -> Points:
    """The points as numbers, or a `ValueError` that names the one at fault."""
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(rows, list | tuple) or len(rows) < 2:
        raise ValueError(
            f"mfd_points is {given!r:.60}; give at least two points of [density, flow], as in [[30, 1800], [130, 0]]"
        )
    if len(rows) > MOST_POINTS:
        raise ValueError(f"mfd_points has {len(rows):,} points; thin them to at most {MOST_POINTS}")
    points: list[tuple[float, float]] = []
    for number, row in enumerate(rows, start=1):
        fault = _fault(row, points[-1][0] if points else None, is_last=number == len(rows))
        if fault:
            raise ValueError(
                f"mfd_points, point {number}, {list(row) if isinstance(row, tuple) else row!r:.60}, {fault}"
            )
        points.append((float(row[0]), float(row[1])))
    return tuple(points)


def _fault(row: Any, last_density: float | None, *, is_last: bool) -> str:
    if not (isinstance(row, list | tuple | np.ndarray) and len(row) == 2 and all(map(is_finite_number, row))):
        return "is not two finite numbers; give [density, flow]"
    density, flow = row
    if last_density is None and density <= 0:
        return "has no positive density; leave out (0, 0), where every curve starts"
    if last_density is not None and density <= last_density:
        return f"is no denser than the point before it, at {last_density:g}; give [density, flow] by rising density"
    if flow < 0:
        return "has a negative flow; give one from 0 up"
    if is_last and flow > 0:
        return "is the last, and still has a flow; end with [jam density, 0]"
    if not is_last and flow == 0:
        return "has no flow, so traffic would never get past it; give it a flow, or end the curve there"
    return ""


def is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < math.inf


def landmarks(points: Points) -> dict[str, float]:
    """The first slope, the first highest point and the last point."""
    return {
        "free_speed_kmh": points[0][1] / points[0][0],
        "critical_density": max(points, key=lambda point: point[1])[0],
        "jam_density": points[-1][0],
    }


def two_parabola_mfd(*, critical_density: float, capacity_veh_h: float, jam_density: float, pieces: int = 4) -> Points:
    """Two parabolas that meet at the top, each cut into `pieces` straight ones."""
    _require(
        0 < critical_density < jam_density < math.inf and 0 < capacity_veh_h < math.inf,
        "a positive capacity_veh_h, and a critical_density between 0 and jam_density",
    )
    densities = _on_both_sides(critical_density, jam_density, pieces)
    widths = np.where(densities <= critical_density, critical_density, jam_density - critical_density)
    return _ended(densities, capacity_veh_h * (1 - ((densities - critical_density) / widths) ** 2))


def cubic_mfd(a: float, b: float, c: float, *, pieces: int = 4) -> Points:
    """The flow `a·k³ + b·k² + c·k` at density `k`, cut into `pieces` on each side of its peak.

    It ends where it first falls to nothing. One that would rise again before that is ended at its lowest point.
    """
    _require(all(map(is_finite_number, (a, b, c))) and c > 0, "finite coefficients, with the free speed c above 0")
    turns, roots = _positive_roots([3 * a, 2 * b, c]), _positive_roots([a, b, c])
    _require(bool(turns and roots + turns[1:]), "a cubic that rises to a peak and then falls")
    densities = _on_both_sides(turns[0], min(roots + turns[1:]), pieces)
    return _ended(densities, ((a * densities + b) * densities + c) * densities)


def trapezoid_mfd(*, free_speed_kmh: float, capacity_veh_h: float, wave_speed_kmh: float, jam_density: float) -> Points:
    """Flow rises at the free speed, stays at the capacity, and falls at the wave speed."""
    values = (free_speed_kmh, capacity_veh_h, wave_speed_kmh, jam_density)
    _require(all(0 < value < math.inf for value in values), "positive speeds, capacity_veh_h and jam_density")
    first, last = capacity_veh_h / free_speed_kmh, jam_density - capacity_veh_h / wave_speed_kmh
    most = jam_density / (1 / free_speed_kmh + 1 / wave_speed_kmh)
    is_triangle = math.isclose(first, last)
    _require(is_triangle or first < last, f"a capacity_veh_h of at most {most:g}, where the two sides meet")
    densities = np.array([first, jam_density] if is_triangle else [first, last, jam_density])
    return _ended(densities, np.full(len(densities), float(capacity_veh_h)))


def _require(holds: bool, remedy: str) -> None:
    if not holds:
        raise ScenarioError(f"these values make no MFD; give {remedy}")


def _positive_roots(coefficients: list[float]) -> list[float]:
    return sorted(float(root.real) for root in np.roots(coefficients) if root.imag == 0 and root.real > 0)


def _on_both_sides(critical: float, jam: float, pieces: int) -> Floats:
    _require(isinstance(pieces, int) and 1 <= pieces <= MOST_POINTS // 2, f"from 1 to {MOST_POINTS // 2} pieces")
    return np.concatenate([np.linspace(0, critical, pieces + 1)[1:], np.linspace(critical, jam, pieces + 1)[1:]])


def _ended(densities: Floats, flows: Floats) -> Points:
    return checked_points(np.column_stack([densities, np.append(flows[:-1], 0)]))
