"""Holding the converter's net to the map's rules, whatever it has joined, merged or added.

An edge is named after the first stretch of road in it, so each connection can be traced on the map. One that no legal
path explains is removed. Where the turns at an edge's end depend on how a car came, the edge gets a copy for each case.
"""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from copy import deepcopy
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement

from ota_gym.importers.osm.bans import Nodes
from ota_gym.importers.osm.moves import Duties, Moves
from ota_gym.importers.osm.roads import CarRoads
from ota_gym.importers.sumo.net import COPY_OF
from ota_gym.streets.network import START

_RAMP_PART = r"(-Added(On|Off)RampEdge)+$"

Case = tuple[str, Duties]  # an edge, and a car's duties after its first stretch


def stretches_of(roads: CarRoads) -> dict[str, Nodes]:
    """Each direction of each way from junction to junction, by the name that netconvert gives it."""
    uses = Counter(node for road in roads.ways.values() for node in road.nodes) + Counter(roads.signals.keys())
    stretches = {}
    for number, road in roads.ways.items():
        last = len(road.nodes) - 1
        cuts = [at for at, node in enumerate(road.nodes) if uses[node] > 1 or at in (0, last)]
        halves = [(a + b + 1) // 2 for a, b in pairwise(cuts) if road.nodes[a] == road.nodes[b]]
        cuts = sorted(cuts + halves)
        for rank, (a, b) in enumerate(pairwise(cuts)):
            name = f"{number}#{rank}" if len(cuts) > 2 else str(number)
            nodes = tuple(road.nodes[a : b + 1])
            if "forward" in road.directions:
                stretches[name] = nodes
            if "backward" in road.directions:
                stretches[f"-{name}"] = nodes[::-1]
    return stretches


def enforce(net: Element, stretches: dict[str, Nodes], moves: Moves) -> bool:
    """Edit the net, for netconvert to build again. Returns whether it had to be changed."""
    edges = {edge.attrib["id"]: edge for edge in net.findall("edge") if "function" not in edge.attrib}
    connections = [connection for connection in net.findall("connection") if connection.get("from") in edges]
    joined: dict[str, dict[str, list[Element]]] = {name: {} for name in edges}
    for connection in connections:
        joined[connection.attrib["from"]].setdefault(connection.attrib["to"], []).append(connection)
    tracer = _Tracer({name: re.sub(_RAMP_PART, "", name) for name in edges}, stretches, moves)
    following: dict[Case, list[Case]] = {}
    waiting = deque((name, tracer.at_start(name)) for name in edges)
    while waiting:
        if (case := waiting.popleft()) not in following:
            following[case] = list(tracer.next_cases(case, list(joined[case[0]])))
            waiting += following[case]
    if len(following) == len(edges) and all(len(found) == len(joined[name]) for (name, _), found in following.items()):
        return False

    names = _names(following)
    _add_copies(net, edges, names)
    replaced = set(connections)
    net[:] = [element for element in net if element not in replaced]
    legal = [
        Element("connection", old.attrib | {"from": names[case], "to": copy})
        for case, found in following.items()
        for target in found
        for copy in dict.fromkeys([names[target], target[0]])
        for old in joined[case[0]][target[0]]
    ]
    _merge_at_signals(net, legal)
    net.extend(legal)
    return True


def _names(cases: Iterable[Case]) -> dict[Case, str]:
    """Each edge's first case is that of a trip which starts on it."""
    by_edge = defaultdict(list)
    for edge, duties in cases:
        by_edge[edge].append(duties)
    names: dict[Case, str] = {}
    for edge, kinds in by_edge.items():
        names |= {(edge, duties): f"{edge}#copy{rank}" if rank else edge + START for rank, duties in enumerate(kinds)}
        # Anybody may enter the strictest copy, so trips end on it. If no case is strictest, it leads nowhere.
        names[edge, frozenset().union(*kinds)] = edge
    return names


def _add_copies(net: Element, edges: dict[str, Element], names: dict[Case, str]) -> None:
    copies = defaultdict(list)
    for (edge, _), name in names.items():
        if name == edge:
            continue
        if edge not in copies:
            SubElement(edges[edge], "param", key=COPY_OF, value=edge)
        copy = deepcopy(edges[edge])
        copy.set("id", name)
        for lane in copy.findall("lane"):
            lane.set("id", f"{name}_{lane.get('index')}")
        copies[edge].append(copy)
    after = {edges[edge]: own for edge, own in copies.items()}
    net[:] = [part for element in net for part in (element, *after.get(element, ()))]
    for roundabout in net.findall("roundabout"):
        members = roundabout.attrib["edges"].split()
        roundabout.set("edges", " ".join(members + [copy.attrib["id"] for edge in members for copy in copies[edge]]))


def _merge_at_signals(net: Element, connections: list[Element]) -> None:
    """Where copies lead to one lane on one green, the later give way. That takes a light of their own."""
    phases = {program.get("id"): program.findall("phase") for program in net.findall("tlLogic")}
    seen = set()
    for connection in (connection for connection in connections if "tl" in connection.attrib):
        signal, light, *_ = key = tuple(connection.attrib[name] for name in ("tl", "linkIndex", "to", "toLane"))
        if key in seen:
            connection.set("linkIndex", str(len(phases[signal][0].attrib["state"])))
            for phase in phases[signal]:
                phase.attrib["state"] += phase.attrib["state"][int(light)].lower()
        seen.add(key)


class _Tracer:
    def __init__(self, first: dict[str, str], stretches: dict[str, Nodes], moves: Moves) -> None:
        """`first` has each edge's first stretch. The others lie further along an edge, or inside a junction."""
        self._first = first
        self._stretches = stretches
        self._moves = moves
        self._heads = set(first.values())
        self._leaving = defaultdict(list)
        for name, nodes in stretches.items():
            self._leaving[nodes[0]].append(name)

    def at_start(self, edge: str) -> Duties:
        return self._moves.drive(frozenset(), None, self._stretches[self._first[edge]]) or frozenset()

    def next_cases(self, case: Case, targets: list[str]) -> Iterator[Case]:
        """Those of the edges to which a legal path leads. It passes no node twice, and so cannot circle round a ban."""
        edge, duties = case
        start = self._first[edge]
        reached = {start: duties}  # The parts into which a ramp cuts an edge follow each other.
        seen = set()
        waiting = deque([(self._stretches[start], duties, {self._stretches[start][-1]})])
        while waiting:
            behind, duties, passed = waiting.popleft()
            for name in self._leaving[behind[-1]]:
                nodes = self._stretches[name]
                if (after := self._moves.drive(duties, (behind[-2], behind[-1]), nodes)) is None:
                    continue
                if name in self._heads:
                    reached.setdefault(name, after)
                elif nodes[-1] not in passed and nodes[1] != behind[-2] and (name, after) not in seen:
                    seen.add((name, after))
                    waiting.append((nodes, after, passed | {nodes[-1]}))
        return ((target, reached[self._first[target]]) for target in targets if self._first[target] in reached)
