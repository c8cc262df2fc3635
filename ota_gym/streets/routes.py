"""Routes as lists of links."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Ints32

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Routes(NamedTuple):
    """Route `i` is `links[first[i] : first[i + 1]]`. It is empty for a trip that stays where it is."""

    first: Ints = np.zeros(1, dtype=np.int64)
    links: Ints32 = np.zeros(0, dtype=np.int32)

    @classmethod
    def of(cls, routes: Iterable[list[int]]) -> "Routes":
        routes = list(routes)
        links = np.array([link for route in routes for link in route], dtype=np.int32)
        return cls(np.cumsum([0, *map(len, routes)]), links)

    @classmethod
    def cut_from(cls, links: Ints32, first: Ints | Ints32, after: Ints | Ints32) -> "Routes":
        """Route `i` is `links[first[i] : after[i]]`."""
        lengths = after - first
        own = np.concatenate([[0], np.cumsum(lengths)])
        return cls(own, links[np.repeat(first - own[:-1], lengths) + np.arange(own[-1])])

    @property
    def lengths(self) -> Ints:
        return np.diff(self.first)

    def each(self) -> Iterator[list[int]]:
        return (self.links[start:end].tolist() for start, end in pairwise(self.first.tolist()))

    def take(self, rows: Ints | Bools) -> "Routes":
        return Routes.cut_from(self.links, self.first[:-1][rows], self.first[1:][rows])

    def joined(self, other: "Routes") -> "Routes":
        return Routes(np.append(self.first, other.first[1:] + self.first[-1]), np.append(self.links, other.links))

    def total(self, by_link: Floats) -> Floats:
        """The sum along each route."""
        count = len(self.first) - 1
        return np.bincount(np.repeat(np.arange(count), self.lengths), by_link[self.links], count).astype(np.float64)

    def before(self, by_link: Floats) -> Floats:
        """For each of `links`, the sum over those that come before it on its route."""
        sums = np.concatenate([[0], np.cumsum(by_link[self.links])])
        return sums[:-1] - np.repeat(sums[self.first[:-1]], self.lengths)

    def entry_seconds(self, leave_seconds: Floats, link_seconds: Floats) -> Floats:
        """When each of `links` is entered, if each route is begun at its `leave_seconds`."""
        return np.repeat(leave_seconds, self.lengths) + self.before(link_seconds)


def cost_matrix(nodes: int, tail: Ints, head: Ints, cost: Floats) -> tuple["csr_matrix", Ints]:
    """The cheapest of each set of parallel links, and their numbers, sorted by tail and head."""
    from scipy.sparse import csr_matrix

    order = np.lexsort((cost, head, tail))
    kept = order[np.unique((tail * nodes + head)[order], return_index=True)[1]]
    # A free link would vanish from a sparse matrix, and leave the order along a path open.
    least = 1e-7 * (cost.mean() if cost.any() else 1.0)
    return csr_matrix((cost[kept] + least, (tail[kept], head[kept])), shape=(nodes, nodes)), kept
