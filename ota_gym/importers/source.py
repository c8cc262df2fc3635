"""A road network and its trips as the files give them, whatever their format."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.scenario.demand import count_columns
from ota_gym.tables import Dialect, read_table

TABLE_SUFFIX = r"\.(csv|xlsx|tsv|txt)"
_TRIP_COLUMNS = {
    "o_zone_id": ("orig_taz", "origin", "origin_zone", "origin_zone_id", "from_zone_id", "from", "o"),
    "d_zone_id": ("dest_taz", "destination", "destination_zone", "destination_zone_id", "to_zone_id", "to", "d"),
    "volume": ("total", "trips", "vehicles", "demand", "flow", "count"),
}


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


class Trips(NamedTuple):
    """`origin` and `destination` are positions in `zones`."""

    zones: list[str]
    origin: Ints
    destination: Ints
    volume: Floats


@dataclass
class Source:
    """`zone_nodes` gives the nodes at which each zone's trips may start and end. No route crosses a centroid.

    `stated_units` maps "length", "time" or "speed" to a unit, and to where the files say so.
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


def read_trip_table(path: Path, dialect: Dialect, statement: AssumptionLog) -> Trips:
    table = read_table(path, _TRIP_COLUMNS, ("o_zone_id", "d_zone_id"), dialect)
    zones: dict[str, int] = {}
    origin, destination = (table.numbered(end, zones) for end in ("o_zone_id", "d_zone_id"))
    if "volume" in table:
        volume = table.amounts("volume", blank=math.nan)
    elif others := count_columns(table):
        raise InputError(f"{path}: there is no column volume; if {others[0]!r} holds the trips, rename it")
    else:
        volume = np.ones(len(table))
        statement.assume("Trip table", f"{path.name} has no volumes, so each row is one trip.", "--trips")
    return Trips(list(zones), origin, destination, zero_for_blank(path, volume, statement))


def zero_for_blank(path: Path, volume: Floats, statement: AssumptionLog) -> Floats:
    if blanks := int(np.isnan(volume).sum()):
        statement.assume("Trip table", f"Blank volumes in {path.name} count as 0 ({blanks:,} of them).", "--trips")
    return np.nan_to_num(volume)
