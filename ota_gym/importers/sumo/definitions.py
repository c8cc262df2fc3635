"""The types, routes and zones that SUMO's vehicles name, and dealing vehicles out to a distribution's members."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Ints
from ota_gym.importers.sumo.net import Net
from ota_gym.importers.sumo.turns import CAR
from ota_gym.streets.sumo_files import is_true
from ota_gym.streets.travellers import GOLDEN
from ota_gym.tables.markup import Tag

# People choose when to leave in these. All other vehicles keep their times.
ADVISED_CLASSES = {
    *(CAR, "private", "hov", "taxi", "evehicle", "vip", "ignoring", "custom1", "custom2"),
    *("delivery", "truck", "trailer", "motorcycle", "moped"),
}
ROAD_CLASSES = (ADVISED_CLASSES | {"bus", "coach", "emergency", "authority", "army"}) - {"ignoring"}
_OTHER_CLASSES = {
    *("ignoring", "bicycle", "scooter", "pedestrian", "wheelchair", "container", "ship", "aircraft", "drone"),
    *("tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"),
}
_OLD_CLASSES = {
    **{"public_transport": "bus", "transport": "truck", "lightrail": "tram", "cityrail": "rail_urban"},
    **{"rail_slow": "rail", "public_emergency": "emergency", "public_authority": "authority", "public_army": "army"},
}
DEFAULT_TYPE = "DEFAULT_VEHTYPE"
_BUILT_IN_TYPES = {
    DEFAULT_TYPE: CAR,
    "DEFAULT_TAXITYPE": "taxi",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_RAILTYPE": "rail",
    "DEFAULT_PEDTYPE": "pedestrian",
    "DEFAULT_CONTAINERTYPE": "container",
}
_TOP_METRES_PER_SECOND = {"moped": 60 / 3.6, "truck": 130 / 3.6, "trailer": 130 / 3.6}  # SUMO's defaults

Member = TypeVar("Member")
Mix = list[tuple[float, Member]]  # shares that add up to 1


class Kind(NamedTuple):
    """A type, or a distribution whose types differ in nothing but how they drive."""

    name: str
    vehicle_class: str = CAR
    scale: float = 1.0
    is_for_hire: bool = False
    top_speeds: tuple[tuple[float, float], ...] = ((1.0, math.inf),)  # shares, and metres per second
    probability: float = 1.0


class Way(NamedTuple):
    edges: list[str]
    has_stops: bool


class Definitions:
    def __init__(self, net: Net) -> None:
        self.net = net
        self.types: dict[str, Mix[Kind]] = {name: [(1.0, Kind(name, own))] for name, own in _BUILT_IN_TYPES.items()}
        self.routes: dict[str, Mix[Way]] = {}
        self.zones: dict[str, tuple[list[str], list[str]]] = {}  # the edges in and out
        self._deals: Counter[Hashable] = Counter()

    def add(self, tag: Tag) -> None:
        if tag.tag == "taz":
            ends = ([part.word("id") for part in tag.children(kind)] for kind in ("tazSource", "tazSink"))
            sources, sinks = ([*tag.get("edges", "").split(), *edges] for edges in ends)
            self.zones[tag.word("id")] = self.known(tag, sources), self.known(tag, sinks)
        elif tag.tag == "vType":
            self._add_type(tag)
        elif tag.tag == "vTypeDistribution":
            self._add_distribution(tag)
        elif tag.tag in ("route", "routeDistribution"):
            self.routes[tag.word("id")] = self._ways(tag)

    def kinds(self, tag: Tag, name: str) -> Mix[Kind]:
        return _named(tag, "type", name, self.types)

    def ways_of(self, vehicle: Tag) -> Mix[Way]:
        """Empty if it has no route."""
        if name := vehicle.get("route", "").strip():
            return _named(vehicle, "route", name, self.routes)
        own = vehicle.children("route") or vehicle.children("routeDistribution")
        return self._ways(own[-1]) if own else []

    def known(self, tag: Tag, edges: list[str]) -> list[str]:
        if unknown := [edge for edge in edges if edge not in self.net.edges]:
            raise tag.error(
                f"names the edge {unknown[0][:60]!r}, which {self.net.path.name} lacks; give the net that it is for"
            )
        return edges

    def deal(self, mix: Mix[Member], rows: Ints, among: str = "") -> Iterator[tuple[Member, Ints]]:
        """Each member with its rows, where SUMO would draw lots.

        A flow is split as exactly as can be, and single vehicles follow the shares in the long run.
        """
        if len(mix) == 1:
            yield mix[0][1], rows
            return
        shares = tuple(share for share, _ in mix)
        offset = (0.5 + self._deals[shares, among] * GOLDEN) % 1
        self._deals[shares, among] += 1
        ranks = (np.argsort(np.argsort(np.arange(len(rows)) * GOLDEN % 1)) + offset) / max(len(rows), 1)
        chosen = np.searchsorted(np.cumsum(shares[:-1]), ranks, side="right")
        for number in np.unique(chosen).tolist():
            yield mix[number][1], rows[chosen == number]

    def _add_type(self, tag: Tag) -> str:
        name = tag.word("id")
        base = self.kinds(tag, tag.word("refId"))[0][1] if "refId" in tag.attrib else Kind(name)
        stated = tag.get("vClass", base.vehicle_class).strip()
        vehicle_class = _OLD_CLASSES.get(stated, stated)
        if vehicle_class not in ROAD_CLASSES | _OTHER_CLASSES:
            raise tag.error(f"has the unknown vClass {stated[:60]!r}; give one of SUMO's, such as passenger or bus")
        usual = min(base.top_speeds[0][1], _TOP_METRES_PER_SECOND.get(vehicle_class, math.inf))
        top = min(tag.number("maxSpeed", usual, least=1e-3), tag.number("desiredMaxSpeed", math.inf, least=1e-3))
        kind = Kind(
            name,
            vehicle_class,
            tag.number("scale", base.scale, least=0),
            base.is_for_hire or is_for_hire(tag),
            ((1.0, top),),
            tag.number("probability", base.probability, least=0),
        )
        self.types[name] = [(1.0, kind)]
        return name

    def _add_distribution(self, tag: Tag) -> None:
        def own_weight(name: str) -> float:
            return mix[0][1].probability if len(mix := self.kinds(tag, name)) == 1 else 1.0

        listed = tag.get("vTypes", "").split()
        members = list(zip(_weights(tag, [own_weight(name) for name in listed]), listed, strict=True))
        for part in tag.children("vType"):
            name = part.word("refId") if "refId" in part.attrib and "id" not in part.attrib else self._add_type(part)
            members.append((part.number("probability", own_weight(name), least=0), name))
        mix = _blend(tag, [(weight, self.kinds(tag, name)) for weight, name in members])
        if len({(kind.vehicle_class, kind.scale, kind.is_for_hire) for _, kind in mix}) == 1:
            speeds = tuple((share * part, top) for share, kind in mix for part, top in kind.top_speeds)
            mix = [(1.0, mix[0][1]._replace(name=tag.word("id"), top_speeds=speeds, probability=1.0))]
        self.types[tag.word("id")] = mix

    def _ways(self, tag: Tag) -> Mix[Way]:
        if tag.tag == "routeDistribution":
            listed = [_named(tag, "route", name, self.routes) for name in tag.get("routes", "").split()]
            members = list(zip(_weights(tag, [1.0] * len(listed)), listed, strict=True))
            for part in tag.children("route"):
                self.routes[f"{tag.get('id')}#{len(members)}"] = own = self._ways(part)
                members.append((part.number("probability", 1.0, least=0), own))
            return _blend(tag, members)
        if "refId" in tag.attrib and "edges" not in tag.attrib:
            return _named(tag, "route", tag.word("refId"), self.routes)
        edges = self.known(tag, tag.word("edges").split())
        laps = 1 + int(tag.number("repeat", 0, least=0))
        if laps * len(edges) > limits.NODES:
            raise tag.error(f"runs over more than {limits.NODES:,} edges; lower its repeat")
        ways = [(1.0, Way(edges * laps, bool(tag.children("stop"))))]
        if "id" in tag.attrib:
            self.routes[tag.word("id")] = ways
        return ways


def is_for_hire(tag: Tag) -> bool:
    """Whether this type or vehicle goes where SUMO's taxi dispatcher sends it."""
    return any(part.get("key") == "has.taxi.device" and is_true(part.get("value", "")) for part in tag)


def _named(tag: Tag, what: str, name: str, known: dict[str, Mix[Member]]) -> Mix[Member]:
    if name not in known:
        raise tag.error(f"names the unknown {what} {name[:60]!r}; define it, or add its file with --additional")
    return known[name]


def _weights(tag: Tag, usual: list[float]) -> list[float]:
    """Its probabilities, and the usual weights of the members that those do not reach."""
    words = tag.get("probabilities", "").split()
    if not all(re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+)([eE][-+]?\d\d?)?", word, re.ASCII) for word in words):
        raise tag.error("has probabilities that are not all numbers of at least 0; mend them")
    return [*map(float, words[: len(usual)]), *usual[len(words) :]]


def _blend(tag: Tag, members: list[tuple[float, Mix[Member]]]) -> Mix[Member]:
    if not 0 < (total := sum(weight for weight, _ in members)) < math.inf:
        raise tag.error("has no member with a probability above 0; give it one")
    if sum(len(mix) for _, mix in members) > limits.NODES:
        raise tag.error(f"has more than {limits.NODES:,} members; nest fewer distributions")
    return [(weight / total * share, member) for weight, mix in members if weight for share, member in mix]
