"""A road network and its trips as the files give them, whatever their format."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym import limits
from ota_gym.arrays import Bools, Floats, Ints, Names
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.streets.changes import Changes
from ota_gym.streets.geography import KM_PER_DEGREE
from ota_gym.streets.travellers import TERMS

TABLE_SUFFIX = r"\.(csv|xlsx|tsv|txt|csv\.gz)"
NODE_PREFIX = "node:"
# In a timetable, the 0 of a link's own row. It closes a road, and on a connector it stands for "not given".
NEVER_GIVEN = -1.0
_BLANKS: dict[str, Any] = {"window": (math.nan, math.nan), "leaves": False, "names": "", "lines": (0, 0)} | TERMS


class Links(NamedTuple):
    """Directed. Values are in the file's units, and NaN where it leaves them blank."""

    tail: Ints
    head: Ints
    length: Floats
    pace: Floats  # a free-flow time or speed, as `Source.pace_kind` says
    capacity: Floats  # of all lanes together
    connector: Bools  # marked by the file as no real road

    def take(self, chosen: Bools | Ints) -> "Links":
        return Links._make(column[chosen] for column in self)


class Timetable(NamedTuple):
    """`links` are the source's and then those that it lacks as closed. Each is as at a time at which it is open.

    `capacities` cover the whole day for some of them. They hold a capacity in the file's units in place of a share.
    """

    links: Links
    street_names: Names | None
    capacities: Changes


class Trips(NamedTuple):
    """`origin` and `destination` are positions in `zones`. What no row has is None.

    A zone is an id, a node as `node:ID`, or empty for a point, whose longitude and latitude are in `degrees`.
    """

    zones: list[str]
    origin: Ints
    destination: Ints
    volume: Floats
    window: Floats | None = None  # [trip, 2] its first and last second of the day, or NaN
    leaves: Bools | None = None  # whether that window is of departures, and not of wanted arrivals
    names: Names | None = None
    lines: Ints | None = None  # [trip, 2] a position in `files`, and the line there or 0
    degrees: Floats | None = None  # [zone, 2]
    files: tuple[Path, ...] = ()
    numbered_zones: int = 0  # the size of a matrix that names no zones, and so counts them from 1
    is_dated: bool = False  # whether dates have settled on which day each window lies
    # As in `Travellers`.
    group: Names | None = None
    advised: Bools | None = None
    earliest_departure_seconds: Floats | None = None
    latest_arrival_seconds: Floats | None = None
    driving_weight: Floats | None = None
    early_weight: Floats | None = None
    late_weight: Floats | None = None

    @property
    def zone_ids(self) -> list[str]:
        return list(dict.fromkeys(zone for zone in self.zones if zone and not zone.startswith(NODE_PREFIX)))

    def take(self, rows: Bools | Ints) -> "Trips":
        columns = {name: getattr(self, name) for name in ("origin", "destination", "volume", *_BLANKS)}
        return self._replace(**{name: column[rows] for name, column in columns.items() if column is not None})

    def merged(self) -> "Trips":
        """With each zone that a trip has listed once, and no other. There must be no points."""
        numbers: dict[str, int] = {}
        used, new = np.unique([self.origin, self.destination]), np.zeros(len(self.zones), dtype=np.int64)
        new[used] = [numbers.setdefault(self.zones[zone], len(numbers)) for zone in used.tolist()]
        return self._replace(zones=list(numbers), origin=new[self.origin], destination=new[self.destination])

    def filled(self, name: str) -> NDArray[Any]:
        """One of the columns that may be None, with blanks in that case."""
        blank = _BLANKS[name]
        return np.full((len(self.volume), *np.shape(blank)), blank) if (own := getattr(self, name)) is None else own

    @classmethod
    def joined(cls, parts: Sequence["Trips"]) -> "Trips":
        if len(parts) == 1:
            return parts[0]
        shifted, zones, files = [], list[str](), list[Path]()
        for part in parts:
            lines = None if part.lines is None else part.lines + np.array([len(files), 0])
            shifted.append(
                part._replace(origin=part.origin + len(zones), destination=part.destination + len(zones), lines=lines)
            )
            zones, files = zones + part.zones, [*files, *part.files]
        columns: dict[str, Any] = {
            name: np.concatenate([part.filled(name) if name in _BLANKS else getattr(part, name) for part in shifted])
            for name in ("origin", "destination", "volume", *_BLANKS)
            if any(getattr(part, name) is not None for part in parts)
        }
        if any(part.degrees is not None for part in parts):
            columns["degrees"] = np.concatenate(
                [np.full((len(part.zones), 2), math.nan) if part.degrees is None else part.degrees for part in parts]
            )
        # Each file's dates count from its own first.
        columns["is_dated"] = all(part.is_dated for part in parts) and len(set(files)) == 1
        return cls(zones, **columns, files=tuple(files), numbered_zones=max(part.numbered_zones for part in parts))


@dataclass
class Source:
    """`zone_nodes` gives the nodes at which each zone's trips may start and end. No route crosses a centroid.

    `stated_units` maps "length", "time" or "speed" to a unit, and to where the files say so. Where the links have
    both times and speeds, `time_speed_ratio` is the median of length over time over speed, in the files' units.
    `street_names` has each link's, if any has one. `lines` has, by link, the points of those that bend, from node to
    node and at any scale.
    """

    name: str
    links_path: Path
    nodes: list[str]
    xy: Floats  # [node, 2], NaN where unknown
    centroid: Bools
    links: Links
    pace_kind: str
    zone_nodes: dict[str, list[int]]
    trips: Trips
    stated_units: dict[str, tuple[str, str]] = field(default_factory=dict)
    time_speed_ratio: float | None = None
    street_names: Names | None = None
    lines: dict[int, Floats] = field(default_factory=dict)
    timetable: Timetable | None = None


def find_files(folder: Path, pattern: str) -> list[Path]:
    """The files whose names match, in any letter case, without the hidden ones and Excel's locks."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}; give the network's folder") from None
    return [p for p in paths if re.fullmatch(pattern, p.name, re.IGNORECASE) and p.name[0] not in ".~"]


def find_file(folder: Path, patterns: Sequence[str], what: str, remedy: str) -> Path:
    """The one file that matches the first pattern that matches any."""
    for pattern in patterns:
        found = find_files(folder, pattern)
        if len(found) > 1:
            raise InputError(f"{folder}: {found[0].name} and {found[1].name} could both be {what}; {remedy}")
        if found:
            return found[0]
    raise InputError(f"{folder}: there is no {what}; {remedy}")


def state_centroids(centroid: Bools, reason: str, statement: AssumptionLog) -> Bools:
    text = f"No route crosses the {centroid.sum():,} centroids" if centroid.any() else "Routes may cross every node"
    statement.assume("Centroids", f"{text}, {reason}.", "--centroids, --no-centroids")
    return centroid


def check_node_count(path: Path, nodes: int) -> None:
    if nodes > limits.NODES:
        raise InputError(f"{path}: {nodes:,} nodes are over the limit of {limits.NODES:,}; keep the main roads")


def zero_for_blank(path: Path, volume: Floats, statement: AssumptionLog) -> Floats:
    if blanks := int(np.isnan(volume).sum()):
        statement.assume("Trip table", f"Blank volumes in {path.name} count as 0 ({blanks:,} of them).", "--trips")
    return np.nan_to_num(volume)


def flatten(xy: Floats, *, as_degrees: bool = False) -> tuple[Floats, bool]:
    """Longitudes and latitudes as km, and whether they were such. Other coordinates are returned as they are."""
    # (0, 0) stands for "unknown" among longitudes and latitudes.
    known = np.isfinite(xy[:, 0] + xy[:, 1])
    real = known & (np.abs(xy).sum(axis=1) > 0)
    if not real.any():
        return np.full(xy.shape, math.nan), False
    low, high = xy[real].min(axis=0), xy[real].max(axis=0)
    middle = (low + high) / 2
    on_earth = (np.abs([low, high]) <= (180, 90)).all() and (high - low < 15).all()
    # Sketches are drawn in whole numbers, or near the origin, where there is only sea.
    is_sketch = (np.abs(middle) < (8, 4)).all() or (high - low > 3).all() or (xy[real] % 0.5 == 0).all()
    if (not on_earth or is_sketch) and not as_degrees:
        return np.where(known[:, None], xy, math.nan), False
    flat = (xy - middle) * (math.cos(math.radians(middle[1])), 1) * KM_PER_DEGREE
    return np.where(real[:, None], flat, math.nan), True
