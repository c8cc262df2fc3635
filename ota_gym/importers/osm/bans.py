"""Turn restrictions, as the runs of nodes that no car may drive."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

from ota_gym.importers.osm.extract import Extract, Restriction
from ota_gym.importers.osm.tags import Tagged, for_cars

Nodes = tuple[int, ...]

_FOR_CARS = {"motorcar", "motor_vehicle", "vehicle", "car"}
# Degrees to the left. They matter only where a way runs through the junction, and so can be meant in two senses.
_ANGLES = {"left_turn": (20, 179), "right_turn": (-179, -20), "straight_on": (-45, 45), "u_turn": (150, 210)}


def banned_paths(
    relation: Tagged, restriction: Restriction, extract: Extract, onward: Mapping[int, list[int]]
) -> set[Nodes]:
    """`onward` has the nodes to which a car may drive from each. `only_` bans every step off its path."""
    excepted = set(re.split(r"[;, ]+", relation.tags.get("except", "")))
    if relation.tags["type"] not in for_cars("restriction") or excepted & _FOR_CARS:
        return set()
    if not any(key.startswith("restriction") for key in relation.tags):
        relation.doubt("restriction", "do not say what they forbid, and are not applied", "type=restriction")
    banned: set[Nodes] = set()
    for rule in relation.values(*for_cars("restriction")):
        kind, _, turn = rule.partition("_")
        # Our signals let nobody turn on red.
        if rule in ("", "none") or rule.endswith("_on_red"):
            continue
        if kind not in ("no", "only"):
            relation.doubt("restriction", "do not say what they forbid, and are not applied", rule)
            continue
        paths = list(_paths(restriction, extract))
        if not paths and _concerns_our_roads(restriction, extract, kind):
            relation.doubt("restriction", "have members that do not join up, and are not applied", rule)
        paths = [path for path in paths if path[1] in onward.get(path[0], ())]
        paths = [path for path in paths if _fits(path, turn, extract)] or paths
        if kind == "no":
            banned.update(paths)
        else:
            starts = {path[:end] for path in paths for end in range(2, len(path) + 1)}
            ahead = {(*start, node) for start in starts.difference(paths) for node in onward.get(start[-1], ())}
            banned.update(ahead - starts)
    return {path for path in banned if all(b in onward.get(a, ()) for a, b in pairwise(path))}


def _members(restriction: Restriction, kind: str, role: str) -> list[int]:
    return [number for its_kind, number, its_role in restriction.members if (its_kind, its_role) == (kind, role)]


def _concerns_our_roads(restriction: Restriction, extract: Extract, kind: str) -> bool:
    """A ban that needs a service road, or one outside the extract, forbids nothing here."""
    roles = ("from",) if kind == "only" else ("from", "via", "to")
    has_ways = all(way in extract.ways for role in roles for way in _members(restriction, "way", role))
    return has_ways and all(node in extract.degrees for node in _members(restriction, "node", "via"))


def _paths(restriction: Restriction, extract: Extract) -> Iterator[Nodes]:
    """From the node before the `via` to the node after it. A path onto a way that is no road repeats its last node."""
    sources, vias, targets = (
        [extract.ways[way].nodes if way in extract.ways else [] for way in _members(restriction, "way", role)]
        for role in ("from", "via", "to")
    )
    if vias:
        middles = list(_chains(vias)) if all(vias) else []
    else:
        shared = {node for way in sources for node in way} & {node for way in targets for node in way}
        nodes = _members(restriction, "node", "via") or list(shared)
        middles = [tuple(nodes)] * (len(nodes) == 1)
    for middle in middles:
        ends = [node for way in targets for node in (_beside(way, middle[-1]) if way else middle[-1:])]
        yield from ((start, *middle, end) for way in sources for start in _beside(way, middle[0]) for end in ends)


def _beside(way: list[int], node: int) -> list[int]:
    return [b if a == node else a for a, b in pairwise(way) if (a == node) != (b == node)]


def _chains(ways: list[list[int]]) -> Iterator[Nodes]:
    """The ways end to end, in both senses, whatever their order."""
    ends = [way[at] for way in ways for at in (0, -1)]
    for start in [end for end in ends if ends.count(end) == 1][:2]:
        chain = [start]
        left = list(ways)
        while way := next((way for way in left if chain[-1] in (way[0], way[-1])), None):
            left.remove(way)
            chain += way[1:] if way[0] == chain[-1] else way[-2::-1]
        if not left:
            yield tuple(chain)


def _fits(path: Nodes, turn: str, extract: Extract) -> bool:
    if turn not in _ANGLES or not all(node in extract.degrees for node in path):
        return True
    squeeze = math.cos(math.radians(extract.degrees[path[1]][1]))
    points = [complex(x * squeeze, y) for x, y in map(extract.degrees.__getitem__, (*path[:2], *path[-2:]))]
    angle = math.degrees(cmath.phase((points[3] - points[2]) * (points[1] - points[0]).conjugate()))
    low, high = _ANGLES[turn]
    return (angle - low) % 360 <= high - low
