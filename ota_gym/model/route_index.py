"""Routes as kernels take them: checked once, since kernels check no index, and tied to the dense arrays."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError
from ota_gym.model.routes import EXIT, Routes, region_left
from ota_gym.model.sparse import Indices as Indices
from ota_gym.model.sparse import Moves
from ota_gym.scenario import Network


class RouteIndex(NamedTuple):
    """The routes' own arcs, followed by the fastest moves that they leave out at their nodes."""

    region: Indices  # [node]
    place: Indices  # [node] into the flat [region, pair]
    tail: Indices  # [arc] node
    cell: Indices  # [arc] into the flat [move, pair]
    usual: Floats  # [arc] its share without control
    moves: Moves  # for the routes' own arcs only, with each pair's arrivals after the nodes


# Holding the keys keeps other objects from taking on their identities.
_recent: deque[tuple[Routes, Floats, RouteIndex]] = deque(maxlen=4)


def index_of(network: Network, routes: Routes) -> RouteIndex:
    """It is remembered for the last few routes, which must therefore not be changed in place."""
    for known, fastest, index in tuple(_recent):
        if known is routes and fastest is network.fastest_shares:
            return index
    index = _build(network, routes)
    _recent.appendleft((routes, network.fastest_shares, index))
    return index


def _build(network: Network, routes: Routes) -> RouteIndex:
    if fault := _fault(network, routes):
        raise InputError(f"the control's routes {fault}; build them for this scenario, as fastest_routes does")
    pairs, fastest = len(network.origin), network.fastest_shares
    region, pair, move, tail, _, _ = routes
    cell = move * pairs + pair[tail]

    lacking = np.flatnonzero(np.bincount(tail, fastest.ravel()[cell], len(region)) < 1 - 1e-9)
    if len(lacking):
        leaving = np.vstack(
            [network.source[:, None] == region[lacking], network.destination[pair[lacking]] == region[lacking]]
        )
        moves, nodes = np.nonzero(leaving)
        cells = moves * pairs + pair[lacking[nodes]]
        is_new = (fastest.ravel()[cells] > 0) & ~np.isin(cells, cell)
        tail = np.append(tail, lacking[nodes[is_new]])
        cell = np.append(cell, cells[is_new])
    indices = (part.astype(np.uint32) for part in (region, region * pairs + pair, tail, cell))
    return RouteIndex._make([*indices, fastest.ravel()[cell], Moves.along(network, routes, 0, len(region))])


def _fault(network: Network, routes: Routes) -> str | None:
    if not isinstance(routes, Routes) or not all(
        isinstance(part, np.ndarray) and part.ndim == 1 and part.dtype == np.int64 for part in routes
    ):
        return "are not a Routes of flat int64 arrays"
    region, pair, move, tail, head, start = routes
    pairs, boundaries, nodes = len(network.origin), len(network.source), len(region)
    if not (len(pair) == nodes and len(move) == len(tail) == len(head) and len(start) == pairs):
        return "have arrays of the wrong lengths"
    is_crossing = move != boundaries
    limits = ((region, len(network.jam)), (pair, pairs), (move, boundaries + 1), (tail, nodes), (start, nodes))
    if any(((part < 0) | (part >= limit)).any() for part, limit in (*limits, (head[is_crossing], nodes))):
        return "name a region, pair, move or node that does not exist"
    place, arc_pair = region * pairs + pair, pair[tail]
    if _has_repeats(place) or _has_repeats(move * pairs + arc_pair):
        return "list a node or an arc twice"
    if (
        (region[tail] != region_left(network, move, arc_pair)).any()
        or (place[head[is_crossing]] != network.target[move[is_crossing]] * pairs + arc_pair[is_crossing]).any()
        or (head[~is_crossing] != EXIT).any()
    ):
        return "have an arc that does not join the nodes of its move"
    return None


def _has_repeats(keys: Ints) -> bool:
    return not np.diff(np.sort(keys)).all()
