"""Where on Earth a city's places are, and which of them is nearest to a longitude and latitude."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.extras import require

DEGREES = "degrees"
SNAP_METRES = 500.0
KM_PER_DEGREE = 111.195
_EARTH_METRES = 6_371_009
_SPACING_METRES, _MOST_POINTS_ON_A_STRETCH = 5, 400


class Geography(NamedTuple):
    """Points of places. Those of one place follow each other, and are joined to a line.

    `projection` is "degrees", a PROJ string, or empty where nothing is known. The last three are by place: whether
    trips may start or end there, and whether it is taken only if no other is near, as a motorway is.
    """

    projection: str = ""
    points: Floats = np.zeros((0, 2))
    place: Ints = np.zeros(0, dtype=np.int64)
    may_start: Bools = np.zeros(0, dtype=bool)
    may_end: Bools = np.zeros(0, dtype=bool)
    last_resort: Bools = np.zeros(0, dtype=bool)
    snap_metres: float = SNAP_METRES

    @classmethod
    def of_points(cls, degrees: Floats, usable: Bools) -> "Geography":
        """A point for each place, or NaN. Nobody is too far who is nearer than places are to each other."""
        from scipy.spatial import KDTree  # Slow to import.

        place = np.flatnonzero(np.isfinite(degrees).all(axis=1) & usable)
        if not len(place):
            return cls()
        space = _in_space(degrees[place])
        apart = KDTree(space).query(space, k=2)[0][:, 1]
        widest = float(np.ceil(apart[np.isfinite(apart)].max(initial=SNAP_METRES)))
        return cls(DEGREES, degrees[place], place, usable, usable, np.zeros(len(usable), dtype=bool), widest)


class Bends(NamedTuple):
    """The points that links pass between their ends, in the order of the links and of travel."""

    xy_km: Floats = np.zeros((0, 2))
    link: Ints = np.zeros(0, dtype=np.int64)

    @classmethod
    def of(cls, shapes_km: Mapping[int, Floats]) -> "Bends":
        """From the points of some links, in rising order of those."""
        link = np.repeat(np.array(list(shapes_km), dtype=np.int64), [len(shape) for shape in shapes_km.values()])
        return cls(np.concatenate(list(shapes_km.values())), link) if len(link) else cls()


def halves(line: Floats) -> tuple[Floats, Floats]:
    """A line's points up to the middle of its length, and from there."""
    if len(line) == 2:  # Most are straight, and a city has very many.
        centre = (line[0] + line[1]) / 2
        return np.array([line[0], centre]), np.array([centre, line[1]])
    along = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
    middle = [np.interp(along[-1] / 2, along, axis) for axis in line.T]
    before = along < along[-1] / 2
    return np.vstack([line[before], middle]), np.vstack([middle, line[~before]])


def moved_onto(line: Floats, ends: Floats) -> Floats:
    """A line, turned and scaled so that it runs between two other points."""
    points = line @ (1, 1j)
    start, end = ends @ (1, 1j)
    if points[0] == points[-1]:
        return ends
    points = start + (points - points[0]) * (end - start) / (points[-1] - points[0])
    return np.column_stack([points.real, points.imag])


class Snapper:
    """Finds the nearest places, to within a few metres."""

    def __init__(self, geography: Geography, snap_metres: float | None, source: object) -> None:
        if not geography.projection:
            raise InputError(
                f"{source}: it gives longitudes and latitudes, but the network does not say where on Earth it lies; "
                "give the ids of zones or edges, or import the city again from files that have longitudes and latitudes"
            )
        self.geography, self.limit_metres = geography, snap_metres or geography.snap_metres
        corners, place = _in_space(in_degrees(geography)), geography.place
        steps = np.where((np.diff(place, append=-1) == 0)[:, None], np.roll(corners, -1, axis=0) - corners, 0)
        counts = np.clip(np.ceil(np.linalg.norm(steps, axis=1) / _SPACING_METRES), 1, _MOST_POINTS_ON_A_STRETCH)
        row = np.repeat(np.arange(len(place)), counts.astype(np.int64))
        along = (np.arange(len(row)) - np.searchsorted(row, row)) / counts[row]
        self._points, self._place = corners[row] + along[:, None] * steps[row], place[row]

    def nearest(self, degrees: Floats, *, starting: bool) -> tuple[Ints, Floats]:
        """Each one's place, or -1 where none is within the limit, and the metres to the nearest."""
        from scipy.spatial import KDTree

        usable = (self.geography.may_start if starting else self.geography.may_end)[self._place]
        found, metres = np.full(len(degrees), -1), np.full(len(degrees), np.inf)
        for last_resort in (False, True):
            among, open_rows = (
                np.flatnonzero(usable & (self.geography.last_resort[self._place] == last_resort)),
                found < 0,
            )
            if len(among) and open_rows.any():
                distance, at = KDTree(self._points[among], balanced_tree=False).query(_in_space(degrees[open_rows]))
                found[open_rows] = np.where(distance <= self.limit_metres, self._place[among[at]], -1)
                metres[open_rows] = np.minimum(metres[open_rows], distance)
        return found, 2 * _EARTH_METRES * np.arcsin(np.minimum(metres / 2 / _EARTH_METRES, 1))


def in_degrees(geography: Geography) -> Floats:
    if geography.projection == DEGREES:
        return geography.points
    pyproj = require("pyproj", "osm")
    pyproj.network.set_network_enabled(False)
    try:
        degrees = np.column_stack(pyproj.Proj(geography.projection)(*geography.points.T, inverse=True))
    except pyproj.exceptions.ProjError:
        degrees = np.full(1, np.nan)
    if not np.isfinite(degrees).all():
        raise InputError(
            f"the network's projection {geography.projection[:100]!r} is not understood; give the ids of edges in "
            "place of longitudes and latitudes"
        )
    return degrees


def _in_space(degrees: Floats) -> Floats:
    """Metres from the centre of a round Earth, so that neither a pole nor the date line needs care."""
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return _EARTH_METRES * np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
