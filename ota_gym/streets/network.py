"""The streets beneath a city's regions, as one directed graph."""

import pkgutil
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Names
from ota_gym.streets.changes import Changes
from ota_gym.streets.geography import DEGREES, KM_PER_DEGREE, Bends, Geography, in_degrees
from ota_gym.streets.hours import MINUTES_PER_DAY, format_minutes, minutes_within
from ota_gym.streets.storing import FORMAT_2, OPTIONAL

ROAD, CONNECTOR, TURN = range(3)
# Ends the id of that copy of an edge on which trips start, where the map's rules depend on how a car came.
START = "#start"
# Follows a turn's name in that of a limit that it shares with the streams that have priority.
GIVING_WAY = " giving way"
COPY_MARK = rf"({START}|#copy\d+)(?!\S)"


def street_name(text: str) -> str:
    """On one line, and without the characters that XML and spreadsheets cannot hold."""
    return " ".join(re.sub("[\\x00-\\x1f\\x7f-\\x9f\\ud800-\\udfff\\ufffe\\uffff]", " ", text).split())[:255]


class SharedLimits(NamedTuple):
    """Capacities that several links share, such as two turns from one lane, or streams that cross.

    Each vehicle on `link[i]` takes `amount[i]` vehicles' worth of the limit numbered `limit[i]`.
    """

    names: Names = np.zeros(0, dtype=np.str_)
    capacity_veh_h: Floats = np.zeros(0)
    limit: Ints = np.zeros(0, dtype=np.int64)
    link: Ints = np.zeros(0, dtype=np.int64)
    amount: Floats = np.zeros(0)


class Signals(NamedTuple):
    """Fixed-time signals with two phases of equal length, at the ends of links. A city from SUMO keeps its own."""

    phase: Ints = np.zeros(0, dtype=np.int64)  # [link] 0 or 1
    offset_seconds: Floats = np.zeros(0)  # [node] when phase 0 turns green
    green_seconds: float = 0.0
    amber_seconds: float = 0.0

    @property
    def cycle_seconds(self) -> float:
        return 2 * (self.green_seconds + self.amber_seconds)

    @property
    def green_share(self) -> float:
        return self.green_seconds / self.cycle_seconds if len(self.phase) else 1.0

    @property
    def mean_wait_seconds(self) -> float:
        """For a vehicle that comes at a random moment and finds no queue."""
        return (1 - self.green_share) ** 2 * self.cycle_seconds / 2


@dataclass(frozen=True, eq=False)
class Streets:
    """Links with their light-traffic times and capacities, and the places between which people travel.

    A link is a road, a connector to a zone, or a turn. In a city from SUMO each edge has a start node and an end node
    of its own, and turns join them. A centroid is two nodes, one with ways out and one with ways in, so that no route
    crosses it. A trip from a place starts at its node in `starts`, and a trip to it ends at its node in `ends`.

    With `signals`, a link's time includes the mean wait at red, and its capacity is that over a whole cycle.
    `street_names` and `bends` are empty if the source has none. `valid_minutes` marks those of a working day at which
    a map's rules are the ones that were imported. `changes` are to capacities, by the time of day.
    """

    name: str
    simulator: str  # the name of the one that plays them, unless another is asked for
    node_ids: Names
    xy_km: Floats  # [node, 2]
    link_ids: Names
    tail: Ints
    head: Ints
    kind: Ints
    length_km: Floats
    seconds: Floats
    capacity_veh_h: Floats  # infinite where there is no limit
    region: Ints  # a position in `region_names`, or -1
    region_names: Names
    places: Names
    starts: Ints
    ends: Ints
    allowed: Bools  # [vehicle class, link]
    shared: SharedLimits = field(default_factory=SharedLimits)
    geography: Geography = field(default_factory=Geography, metadata=OPTIONAL)
    signals: Signals = field(default_factory=Signals, metadata=OPTIONAL)
    street_names: Names = field(default_factory=lambda: np.zeros(0, dtype=np.str_), metadata=OPTIONAL)  # [link]
    bends: Bends = field(default_factory=Bends, metadata=OPTIONAL)
    valid_minutes: Bools = field(default_factory=lambda: np.ones(MINUTES_PER_DAY, dtype=bool), metadata=OPTIONAL)
    changes: Changes = field(default_factory=Changes, metadata=FORMAT_2)

    @classmethod
    def from_links(cls, name: str, links: Sequence[tuple[int, int, float, float]], kmh: float = 50.0) -> "Streets":
        """Roads given as (tail, head, seconds, veh/h). Nodes count from 0, and each is a place and in one region."""
        tail, head, seconds, capacity = np.array(links, dtype=np.float64).T.copy()
        nodes = np.arange(int(max(tail.max(), head.max())) + 1)
        around = np.exp(2j * np.pi * nodes / len(nodes))
        return cls(
            name=name,
            simulator="uxsim",
            node_ids=nodes.astype(np.str_),
            xy_km=np.column_stack([around.real, around.imag]),
            link_ids=np.array([f"{link[0]} {link[1]}" for link in links]),
            tail=tail.astype(np.int64),
            head=head.astype(np.int64),
            kind=np.full(len(links), ROAD),
            length_km=seconds * kmh / 3600,
            seconds=seconds,
            capacity_veh_h=capacity,
            region=np.zeros(len(links), dtype=np.int64),
            region_names=np.array([name]),
            places=nodes.astype(np.str_),
            starts=nodes,
            ends=nodes,
            allowed=np.ones((1, len(links)), dtype=bool),
        )

    @property
    def has_signals(self) -> bool:
        return len(self.signals.phase) > 0

    @cached_property
    def has_edges(self) -> bool:
        """Whether it is laid out as a city from SUMO: each road is a place, and routes are told by their roads."""
        roads = np.count_nonzero(self.kind == ROAD)
        return np.array_equal(self.places[:roads], self.link_ids[:roads]) and np.array_equal(
            self.starts[:roads], self.tail[:roads]
        )

    @cached_property
    def edges(self) -> int:
        """How many of the first places are the links with the same numbers."""
        return int((self.kind == ROAD).sum()) * self.has_edges

    def has_layout_of(self, other: "Streets") -> bool:
        """Whether the two have the same routes, whatever their times and capacities."""
        parts = "node_ids", "link_ids", "tail", "head", "places", "starts", "ends", "allowed"
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)

    def for_simulator(self, name: str | None) -> "Streets":
        """These streets as that simulator plays them, which must be installed. None is the city's own."""
        return pkgutil.resolve_name("ota_gym.plants.simulators:played_by")(self, name)  # It is a layer above.

    @property
    def earliest_seconds(self) -> float:
        """Minus infinity: no simulator's clock keeps anybody from leaving early."""
        return -np.inf

    @cached_property
    def road_of_link(self) -> Ints:
        """The link on which each link's vehicles stand: for a turn the edge before it, and else itself."""
        links = np.arange(len(self.tail))
        ending = np.zeros(len(self.node_ids), dtype=np.int64)
        ending[self.head[self.kind == ROAD]] = links[self.kind == ROAD]
        return np.where(self.kind == TURN, ending[self.tail], links)

    @cached_property
    def edge_ids(self) -> Names:
        """Each link's name as an edge of SUMO's. Turns and connectors have none."""
        return np.where(self.kind == ROAD, self.link_ids, "").astype(object)

    def as_origins(self, places: Ints) -> Ints:
        """Each place, or for an edge with copies the one on which trips start. A place of -1 stays."""
        names = self.places.tolist()
        copies = {name.removesuffix(START): at for at, name in enumerate(names) if name.endswith(START)}
        return np.array([*(copies.get(name, at) for at, name in enumerate(names)), -1])[places]

    def other_rules(self, leave_seconds: Floats, arrive_seconds: Floats) -> str | None:
        """A warning, if these trips are on the road when the map has other rules than those that were imported."""
        if not (outside := minutes_within(leave_seconds, arrive_seconds) & ~self.valid_minutes).any():
            return None
        return (
            f"the streets were imported with the map's rules for {format_minutes(self.valid_minutes)}, and at "
            f"{format_minutes(outside)} other bans, closures or speed limits hold; import the map again, with trips "
            "at those times"
        )

    def streets_along(self, links: Sequence[int]) -> list[str]:
        """The names of these links' streets, once for each run of links. Those without a name are passed over."""
        names = self.street_names[list(links)].tolist() if len(self.street_names) else []
        return [name for name, _ in groupby(filter(None, names))]

    def lines_km(self, links: Ints) -> list[Floats]:
        """Each link's points, from its tail through its bends to its head."""
        first, after = (np.searchsorted(self.bends.link, links, side) for side in ("left", "right"))
        return [
            np.vstack([self.xy_km[self.tail[link]], self.bends.xy_km[start:end], self.xy_km[self.head[link]]])
            for link, start, end in zip(links, first, after, strict=True)
        ]

    def lines_degrees(self) -> list[Floats]:
        """Each link's longitudes and latitudes. The `geography` must have a projection."""
        geography, links = self.geography, np.arange(len(self.tail))
        points = in_degrees(geography)
        if geography.projection != DEGREES:  # Its places are the edges, and no other link has points.
            return np.split(points, np.searchsorted(geography.place, links[1:]))
        # The import flattened the Earth round a middle, which any one place gives away.
        (longitude, latitude), (x, y) = points[0], self.xy_km[self.starts[geography.place[0]]]
        degrees_per_km = np.array([1 / np.cos(np.radians(latitude - y / KM_PER_DEGREE)), 1]) / KM_PER_DEGREE
        return [(line - (x, y)) * degrees_per_km + (longitude, latitude) for line in self.lines_km(links)]

    @cached_property
    def _ids(self) -> tuple[list[str], list[str]]:
        """What each link adds to a route's text, and what it puts in front when it comes first."""
        if self.has_edges:
            return self.edge_ids.tolist(), [""] * len(self.tail)
        return self.node_ids[self.head].tolist(), self.node_ids[self.tail].tolist()

    def route_ids(self, links: list[int], origin: int) -> list[str]:
        """A route from a place in the source's own ids: edges for SUMO, and else nodes with both ends."""
        added, leading = self._ids
        if not links:
            return [str(self.node_ids[self.starts[origin]])]
        return [name for name in (leading[links[0]], *map(added.__getitem__, links)) if name]
