"""Geometry in well-known text."""

import re

import numpy as np

from ota_gym.arrays import Floats

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def parse_shape(cell: str) -> list[Floats]:
    """The points of each line or ring, without heights. There are none in an empty cell."""
    shapes = []
    for part in re.findall(r"\(([^()]*)\)", cell):
        points = [point.split()[:2] for point in part.split(",")]
        if not all(len(point) == 2 and all(re.fullmatch(_NUMBER, word) for word in point) for point in points):
            raise ValueError("is not well-known text; write it like POINT (9.7 50.9)")
        shapes.append(np.array(points, dtype=np.float64))
    return shapes


def line_between(points: Floats, ends: Floats) -> Floats | None:
    """From one end to the other by the inner points, in whichever order they are given. None if they lie elsewhere."""
    gaps = [np.hypot(*(own - ends).T).sum() for own in (points[[0, -1]], points[[-1, 0]])]
    if min(gaps) > np.hypot(*np.diff(points, axis=0).T).sum():
        return None
    return np.vstack([ends[0], points[1:-1] if gaps[0] <= gaps[1] else points[-2:0:-1], ends[1]])


def middle(shapes: list[Floats]) -> tuple[float, float]:
    """Of the box around them, or NaN."""
    points = np.concatenate(shapes or [np.full((1, 2), np.nan)])
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    return x, y


def inside(rings: list[Floats], xy: Floats) -> np.ndarray:
    """The positions of the points that an odd number of the rings hold, which leaves holes out."""
    from matplotlib.path import Path  # Slow to import.

    corners = np.concatenate(rings)
    near = np.flatnonzero(((xy >= corners.min(axis=0)) & (xy <= corners.max(axis=0))).all(axis=1))
    return near[sum(Path(ring).contains_points(xy[near]).astype(int) for ring in rings) % 2 == 1] if len(near) else near
