"""Which step from node to node is legal, given what a car has driven so far."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from ota_gym.importers.osm.bans import Nodes

Segment = tuple[int, int]
# The rest of each banned path that a car has begun, and `_VISITING` once it has entered roads for local access.
Duties = frozenset[Nodes]
_VISITING: Nodes = ()


class Moves:
    """`local` are the segments for local access only."""

    def __init__(self, banned: Iterable[Nodes], segments: Collection[Segment], local: set[Segment]) -> None:
        self.banned = sorted(banned)
        self.local = _with_enclosed(local, segments) if local else local
        self._begun_by: dict[Nodes, set[Nodes]] = defaultdict(set)
        for path in self.banned:
            self._begun_by[path[:2]].add(path[2:])

    def drive(self, duties: Duties, came_by: Segment | None, nodes: Nodes) -> Duties | None:
        """The duties at the end of `nodes`, or None if that is illegal. A trip starts with none."""
        for segment in pairwise(nodes):
            rests = {rest[1:] for rest in duties if rest[:1] == segment[1:]}
            is_local = segment in self.local
            if () in rests or (_VISITING in duties and not is_local):
                return None
            if _VISITING in duties or (is_local and came_by and came_by not in self.local):
                rests.add(_VISITING)
            duties = frozenset(rests.union(self._begun_by.get(segment, ())))
            came_by = segment
        return duties


def _with_enclosed(local: set[Segment], segments: Collection[Segment]) -> set[Segment]:
    """Whoever goes to a street that lies behind roads for local access may use those."""
    parts = DisjointSet(node for segment in segments for node in segment)
    ordinary = [segment for segment in segments if segment not in local]
    for segment in ordinary:
        parts.merge(*segment)
    touched = {parts[node] for segment in local for node in segment}
    touched.discard(max(sorted(touched), key=parts.subset_size))
    return local | {segment for segment in ordinary if parts[segment[0]] in touched}
