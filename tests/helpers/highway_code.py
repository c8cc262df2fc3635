"""Judges a drive by an OpenStreetMap file alone. It shares no code with the importer.

A SUMO net is used only for where its edges lie. Their points are matched to the map's nodes, and the gaps that joined
junctions leave are filled with every short path. A drive is legal if one such reading of it is.
"""

import gzip
import math
import re
from collections import defaultdict
from itertools import groupby, pairwise
from xml.etree import ElementTree

import numpy as np
import pyproj
from scipy.spatial import KDTree

ROADS = r"(motorway|trunk|primary|secondary|tertiary)(_link)?|unclassified|residential|living_street|road"
MODES = ("motorcar", "motor_vehicle", "vehicle")
OPEN = ("yes", "permissive", "designated", "destination")
DAYS = ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"]


def root_of(content):
    return ElementTree.fromstring(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)


def tags_of(element):
    return {tag.get("k"): tag.get("v") for tag in element.findall("tag")}


class HighwayCode:
    """The rules for a car on a Wednesday at `clock`."""

    def __init__(self, osm, net, clock="08:00"):
        self.clock = clock
        root = root_of(osm)
        self.ways = {
            way.get("id"): ([node.get("ref") for node in way.findall("nd")], tags_of(way)) for way in root.iter("way")
        }
        self.access = defaultdict(set)
        self.neighbours = defaultdict(set)
        for nodes, tags in self.ways.values():
            if re.fullmatch(ROADS, tags.get("highway", "")):
                for a, b in pairwise(nodes):
                    self.access[a, b].add(self._access(tags, "forward"))
                    self.access[b, a].add(self._access(tags, "backward"))
                    self.neighbours[a].add(b)
                    self.neighbours[b].add(a)
        nodes = [node for node in root.iter("node") if node.get("id") in self.neighbours]
        self.barriers = {node.get("id") for node in nodes if self._blocks(tags_of(node))}
        self.bans = defaultdict(list)
        for relation in root.iter("relation"):
            self._add_ban(relation)
        self.through_roads = self._through_roads()
        self._match(nodes, root_of(net))

    def offence(self, edges):
        """Why that route is illegal, or None."""
        marks = [node for node, _ in groupby(node for edge in edges for node in self.edges[edge])]
        drives = [marks[:1]]
        for a, b in pairwise(marks):
            longer = [drive + path for drive in drives for path in self._paths(a, b)]
            verdicts = [self.offence_of_nodes(drive, len(drive) - drive[::-1].index(a) - 1) for drive in longer]
            drives = [drive for drive, verdict in zip(longer, verdicts, strict=True) if not verdict][:20]
            if not drives:
                return verdicts[0] if verdicts else f"no road from {a} to {b}"
        return None

    def offence_of_nodes(self, drive, checked=0):
        for at in range(checked + 1, len(drive)):
            a, b = drive[at - 1 : at + 1]
            if not self.access[a, b] & set(OPEN):
                return f"closed from {a} to {b}"
            if at > 1 and a in self.barriers and drive[at - 2] != b:
                return f"barrier at {a}"
            for first in range(max(at - 60, 0), at - 1):
                for name, is_only, path, exits in self.bans.get((drive[first], drive[first + 1]), ()):
                    driven = drive[first:at]
                    if driven == path and (b in exits) != is_only:
                        return f"restriction {name}"
                    if is_only and driven == path[: len(driven)] != path and b != path[len(driven)]:
                        return f"restriction {name}"
            leaves_local = at > 1 and (a, b) in self.through_roads and (drive[at - 2], a) not in self.through_roads
            if leaves_local and any(step in self.through_roads for step in pairwise(drive[:at])):
                return f"through traffic on a road for local access, before {a}"
        return None

    def _holds(self, times):
        days, hours = re.fullmatch(r"\(?([A-Z][a-z](?:-[A-Z][a-z])?)? ?([\d:,-]*)\)?", times).groups()
        on_day = not days or DAYS.index(days[:2]) <= DAYS.index("We") <= DAYS.index(days[-2:])
        spans = [span.split("-") for span in hours.split(",")] if hours else [("00:00", "24:00")]
        return on_day and any(a <= self.clock < b if a < b else not b <= self.clock < a for a, b in spans)

    def _value(self, tags, keys):
        for key in keys:
            value, _, times = tags.get(f"{key}:conditional", "").partition(" @ ")
            if value and self._holds(times):
                return value
            if key in tags:
                return tags[key]
        return None

    def _access(self, tags, direction):
        is_implied = tags.get("junction") == "roundabout" or tags["highway"] == "motorway"
        one_way = self._value(tags, ["oneway"]) or ("yes" if is_implied else "no")
        if one_way == {"forward": "-1", "backward": "yes"}[direction]:
            return "no"
        return self._value(tags, [key + end for key in (*MODES, "access") for end in (f":{direction}", "")]) or "yes"

    def _blocks(self, tags):
        usual = "no" if tags.get("barrier") in ("bollard", "block", "cycle_barrier", "bus_trap") else "yes"
        return "barrier" in tags and (self._value(tags, [*MODES, "access"]) or usual) not in OPEN

    def _add_ban(self, relation):
        tags = tags_of(relation)
        rule = self._value(tags, [*(f"restriction:{mode}" for mode in MODES), "restriction"])
        if tags.get("type") != "restriction" or not rule or "on_red" in rule or "motorcar" in tags.get("except", ""):
            return
        if "hour_on" in tags and not self._holds(f"{tags['hour_on']}-{tags['hour_off']}"):
            return
        members = defaultdict(list)
        for member in relation.findall("member"):
            number = member.get("ref")
            members[member.get("role")].append(
                [number] if member.get("type") == "node" else self.ways.get(number, [[]])[0]
            )
        for source in filter(None, members["from"]):
            for path in (source[-2:], source[1::-1]):
                for via in members["via"]:
                    onward = next((way for way in (via, via[::-1]) if way[:1] == path[-1:]), None)
                    if onward is None:
                        break
                    path = path + onward[1:]
                else:
                    exits = {way[1] for to in members["to"] for way in (to, to[::-1]) if way[:1] == path[-1:]}
                    self.bans[path[0], path[1]].append((relation.get("id"), rule.startswith("only"), path, exits))

    def _through_roads(self):
        """The largest network that needs no road for local access."""
        steps = {step for step, values in self.access.items() if values & set(OPEN[:-1])}
        steps = {step for step in steps if self.barriers.isdisjoint(step)}
        left = {node for step in steps for node in step}
        largest = set()
        while left:
            part = [left.pop()]
            for a in part:
                found = {b for b in self.neighbours[a] & left if (a, b) in steps or (b, a) in steps}
                left -= found
                part += found
            largest = max(largest, set(part), key=len)
        return {step for step, values in self.access.items() if values & set(OPEN[:-1]) and largest & set(step)}

    def _match(self, nodes, net):
        location = net.find("location")
        degrees = np.array([(node.get("lon"), node.get("lat")) for node in nodes], dtype=float)
        xy = np.column_stack(pyproj.Proj(location.get("projParameter"))(*degrees.T))
        xy += np.array(location.get("netOffset").split(","), dtype=float)
        ids = [node.get("id") for node in nodes]
        self.xy = dict(zip(ids, xy.tolist(), strict=True))
        tree = KDTree(xy)
        junctions = {
            junction.get("id"): f"{junction.get('x')},{junction.get('y')}" for junction in net.iter("junction")
        }
        self.edges = {}
        for edge in net.findall("edge[@from]"):
            shape = edge.get("shape") or f"{junctions[edge.get('from')]} {junctions[edge.get('to')]}"
            metres, at = tree.query(np.array([point.split(",") for point in shape.split()], dtype=float))
            marks = [ids[node] for node in at[metres < 0.03]]
            # An edge that a ramp has widened lies beside its nodes.
            ends = [end for end in (edge.get("from"), edge.get("to")) if end in self.xy]
            self.edges[edge.get("id")] = marks if len(marks) > 1 else ends

    def _paths(self, a, b):
        """The nodes after `a`, by every way to `b` that is not much longer than a junction is wide."""
        if b in self.neighbours[a] and self._metres(a, b) > 50:
            return [[b]]
        most = 1.2 * self._metres(a, b) + 50
        found = []
        paths = [([a], 0)]
        for path, metres in paths:
            for node in sorted(self.neighbours[path[-1]] - set(path)):
                further = metres + self._metres(path[-1], node)
                if node == b:
                    found.append([*path[1:], b])
                elif further + self._metres(node, b) < most:
                    paths.append(([*path, node], further))
        return found

    def _metres(self, a, b):
        return math.dist(self.xy[a], self.xy[b])
