"""The roads and lanes that SUMO's rerouters close while the travellers are under way."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.sumo.graph import SumoStreets
from ota_gym.importers.sumo.net import Lane, Net, permissions
from ota_gym.importers.sumo.routing import quickest, some_names
from ota_gym.importers.sumo.turns import CAR
from ota_gym.streets import Streets, Travellers
from ota_gym.streets.sumo_files import is_true, seconds_of
from ota_gym.tables.markup import Tag

LaneKey = tuple[str, int]  # an edge, and a position among its lanes
_MOST_NAMED = 5


def is_binding(closure: Tag) -> bool:
    """Or else it only sends round those who pass its rerouter."""
    return closure.tag == "closingLaneReroute" or bool(closure.get("allow") or closure.get("disallow"))


def closures(definitions: list[Tag], first_seconds: float = -math.inf, last_seconds: float = math.inf) -> Iterator[Tag]:
    """Those that hold at some time between the two, by SUMO's clock."""
    for rerouter in (tag for tag in definitions if tag.tag == "rerouter"):
        for interval in rerouter.children("interval"):
            if (
                seconds_of(interval, "begin", 0) <= last_seconds
                and seconds_of(interval, "end", math.inf) > first_seconds
            ):
                own = interval.children("closingReroute") + interval.children("closingLaneReroute")
                yield from (tag for tag in own if is_binding(tag) or not is_true(rerouter.get("off", "")))


def round_closures(
    closed: list[Tag],
    graph: SumoStreets,
    net: Net,
    classes: Sequence[str],
    travellers: Travellers,
    statement: AssumptionLog,
) -> tuple[Streets, Travellers]:
    """The streets with these closures. Whoever has no way round keeps the open streets, as a class of their own."""
    if not closed:
        return graph.streets, travellers
    named = ", ".join(list(dict.fromkeys(tag.word("id") for tag in closed))[:_MOST_NAMED])
    text = f"What {len(closed):,} closures shut during the trips is shut for the whole plan, such as {named}."
    statement.assume("Roads", text, "the rerouters' intervals")
    streets = _closed_streets(graph, net, classes, closed)
    is_cut_off = np.isinf(quickest(streets, travellers)[0]) & np.isfinite(quickest(graph.streets, travellers)[0])
    if not is_cut_off.any():
        return streets, travellers
    statement.warnings.append(
        f"{travellers.vehicles[is_cut_off].sum():,.0f} travellers have no way round a closure, and are planned as if "
        f"it were open ({some_names(travellers, is_cut_off)}); check the rerouters' times against theirs"
    )
    return (
        replace(streets, allowed=np.vstack([streets.allowed, graph.streets.allowed])),
        replace(travellers, vehicle_class=travellers.vehicle_class + len(classes) * is_cut_off),
    )


def _closed_streets(graph: SumoStreets, net: Net, classes: Sequence[str], closed: list[Tag]) -> Streets:
    """Without what is closed to each class. A link that loses some of its lanes loses their capacity."""
    rules: dict[LaneKey, list[Lane]] = defaultdict(list)
    for tag in closed:
        # Where nothing is said, SUMO lets only the authorities through.
        rule = permissions(tag) if tag.get("allow") or tag.get("disallow") else (frozenset(["authority"]), True)
        for key in _lanes_of(tag, net):
            rules[key].append(Lane(0, 0, *rule))
    edges = {edge for edge, _ in rules}
    # A link is open while all the lanes of one of its ways are.
    ways: dict[str | tuple[str, str], list[list[LaneKey]]] = defaultdict(list)
    for edge in edges:
        ways[edge] = [[(edge, position)] for position in range(len(net.edges[edge].lanes))]
    for move in net.connections:
        if move.source in edges or move.target in edges:
            ways[move.source, move.target].append([(move.source, move.source_lane), (move.target, move.target_lane)])

    def open_share(own: list[list[LaneKey]], vehicle_class: str) -> float:
        usual = [way for way in own if all(net.lane(*key).allows(vehicle_class) for key in way)]
        left = [way for way in usual if all(rule.allows(vehicle_class) for key in way for rule in rules.get(key, ()))]
        return len(left) / max(len(usual), 1)

    allowed = graph.streets.allowed.copy()
    capacity = graph.streets.capacity_veh_h.copy()
    for part, own in ways.items():
        if (link := graph.link.get(part)) is not None:
            allowed[:, link] &= np.array([open_share(own, name) > 0 for name in classes])
            capacity[link] *= open_share(own, CAR) or 1
    return replace(graph.streets, allowed=allowed, capacity_veh_h=capacity)


def _lanes_of(closure: Tag, net: Net) -> list[LaneKey]:
    name = closure.word("id")
    is_lane = closure.tag == "closingLaneReroute"
    if name not in (net.lanes if is_lane else net.edges):
        raise closure.error(f"closes what {net.path.name} lacks; give the net that it is for")
    return [net.lanes[name]] if is_lane else [(name, position) for position in range(len(net.edges[name].lanes))]
