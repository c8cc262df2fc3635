"""Who has a route on a SUMO city's streets, and how long it takes."""

import numpy as np
from scipy.sparse import csgraph

from ota_gym.arrays import Bools, Floats
from ota_gym.importers.graphs import adjacency, largest_component
from ota_gym.streets import Routes, Streets, Travellers
from ota_gym.streets.network import ROAD
from ota_gym.streets.quickest import quickest_routes


def open_edges(streets: Streets) -> Bools:
    """By place, whether it is an edge that cars may use. An edge has one number as a place and as a link."""
    is_open = np.zeros(len(streets.places), dtype=bool)
    is_open[np.flatnonzero((streets.kind == ROAD) & streets.allowed[0])] = True
    return is_open


def main_reach(streets: Streets) -> tuple[Bools, Bools]:
    """The `open_edges` that lead to the main network, and those that it leads to. A car has a route between any two."""
    nodes, links = len(streets.node_ids), streets.allowed[0]
    graph = adjacency(nodes, streets.tail[links], streets.head[links])
    hub = largest_component(nodes, streets.tail[links], streets.head[links], strong=True).argmax()
    leading, reached = (
        open_edges(streets) & np.isin(ends, csgraph.breadth_first_order(way, hub)[0])
        for way, ends in ((graph.T, streets.starts), (graph, streets.ends))
    )
    return leading, reached


def quickest(streets: Streets, travellers: Travellers) -> tuple[Floats, Routes]:
    """Each one's seconds, which are infinite where there is no route, and the routes of the others."""
    seconds, placed = np.full(len(travellers), np.inf), (travellers.origin >= 0) & (travellers.destination >= 0)
    seconds[placed], routes = quickest_routes(streets, travellers.take(placed))
    return seconds, routes.take(np.isfinite(seconds[placed]))


def some_names(travellers: Travellers, rows: Bools) -> str:
    return ", ".join(travellers.names[rows][:3].tolist()) + (", ..." if rows.sum() > 3 else "")


def outlines(streets: Streets, travellers: Travellers, needs_time: Bools) -> tuple[Floats, Routes]:
    """As `quickest`, but a car that surely has a route, and needs no time, gets 0 and only its first and last edge."""
    leading, reached = main_reach(streets)
    ends = np.column_stack([travellers.origin, travellers.destination])
    is_sure = (
        ~needs_time
        & (travellers.vehicle_class == 0)
        & (ends >= 0).all(axis=1)
        & leading[ends[:, 0]]
        & reached[ends[:, 1]]
    )
    seconds = np.zeros(len(travellers))
    seconds[~is_sure], found = quickest(streets, travellers.take(~is_sure))
    routes = found.joined(Routes(2 * np.arange(is_sure.sum() + 1), ends[is_sure].ravel().astype(np.int32)))
    return seconds, routes.take(np.argsort(np.argsort(is_sure[np.isfinite(seconds)], kind="stable")))
