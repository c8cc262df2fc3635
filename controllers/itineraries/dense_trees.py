"""Routes as lists of links, and the quickest ones in light traffic."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym import limits
from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError
from ota_gym.memory import require_memory
from ota_gym.streets.network import Streets
from ota_gym.streets.travellers import Travellers

if TYPE_CHECKING:
    pass

# For an origin and a node: the trees, and the arrays from which they are made.
_TREE_BYTES = 48


from ota_gym.streets.routes import Routes, cost_matrix


def from_backward_rows(rows, lengths):
    return Routes(
        np.concatenate([[0], np.cumsum(lengths)]), rows[:, ::-1][np.arange(rows.shape[1])[::-1] < lengths[:, None]]
    )


class QuickestTrees(NamedTuple):
    """The quickest ways from each origin to every node. An origin is a start node with a class of vehicle."""

    root: Ints  # [origin] its node
    vehicle_class: Ints  # [origin]
    seconds: Floats  # [origin, node]
    last_link: NDArray[np.int32]  # [origin, node], or -1
    origin: Ints  # [traveller]
    end: Ints  # [traveller] the node at which the trip ends

    @property
    def trip_seconds(self) -> Floats:
        """Each traveller's light-traffic time, which is infinite where there is no route."""
        return self.seconds[self.origin, self.end]

    def routes(self, tail: Ints) -> Routes:
        node, columns = self.end, []
        while ((link := self.last_link[self.origin, node]) >= 0).any():
            columns.append(link)
            node = np.where(link >= 0, tail[link], node)
        rows = np.array(columns, dtype=np.int32).reshape(len(columns), len(node)).T
        return from_backward_rows(rows, (rows >= 0).sum(axis=1))


def quickest_trees(streets: Streets, travellers: Travellers) -> QuickestTrees:
    from scipy.sparse import csgraph  # Slow to import.

    nodes, start = len(streets.node_ids), streets.starts[travellers.origin]
    keys, origin = np.unique(travellers.vehicle_class * nodes + start, return_inverse=True)
    size = f"{len(keys):,} origins × {nodes:,} nodes"
    remedy = "plan for fewer origins, by gathering them into zones, or keep the main roads"
    if len(keys) * nodes > limits.STREET_CELLS:
        raise InputError(f"{size} are over the limit of {limits.STREET_CELLS:,}; {remedy}")
    require_memory(_TREE_BYTES * len(keys) * nodes, f"routing {size}", remedy)
    vehicle_class, root = np.divmod(keys, nodes)
    seconds, last_link = np.empty((len(keys), nodes)), np.empty((len(keys), nodes), dtype=np.int32)
    for kind in np.unique(vehicle_class):
        links = np.flatnonzero(streets.allowed[kind])
        graph, kept = cost_matrix(nodes, streets.tail[links], streets.head[links], streets.seconds[links])
        links, rows = links[kept], vehicle_class == kind
        seconds[rows], parent = csgraph.dijkstra(graph, indices=root[rows], return_predecessors=True)
        ends = streets.tail[links] * nodes + streets.head[links]
        found = np.searchsorted(ends, parent.astype(np.int64) * nodes + np.arange(nodes))
        last_link[rows] = np.where(parent >= 0, np.append(links, -1)[found], -1)
    # A trip within a zone uses no road. One along a single SUMO edge does, and that edge leads from start to end.
    end = streets.ends[travellers.destination]
    stays = (travellers.origin == travellers.destination) & (not streets.has_edges)
    return QuickestTrees(root, vehicle_class, seconds, last_link, origin, np.where(stays, start, end))


def require_routes(streets: Streets, travellers: Travellers, trees: QuickestTrees) -> None:
    if (cut_off := np.isinf(trees.trip_seconds)).any():
        raise InputError(
            f"{travellers.name_rows(cut_off, streets.places)}: no route that is open to cars leads there; check the "
            "places and the one-way streets, or remove these rows"
        )
