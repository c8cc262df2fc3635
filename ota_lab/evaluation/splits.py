"""An episode's split ratios, kept small where they came along routes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.model.route_index import Indices

# Flat indices into [move, pair], and their positive shares.
Listed = tuple[NDArray[np.int32], Floats]


class RoutedSplits(NamedTuple):
    """One step. `cell` and `tail` are those of a `RouteIndex`, and are shared by all its steps."""

    cell: Indices  # [arc]
    tail: Indices  # [arc]
    bits: NDArray[np.uint8]  # [arc], packed: whether it is listed
    weights: Floats32  # the control's own shares, for the listed arcs that are not alone at their node

    def arcs(self) -> tuple[Ints, Bools]:
        """Those that are listed, and which of them have a weight."""
        arcs = np.flatnonzero(np.unpackbits(self.bits, count=len(self.cell)).view(np.bool_))
        nodes = self.tail.take(arcs).astype(np.intp)
        return arcs, (np.bincount(nodes) > 1).take(nodes)

    def listed(self) -> Listed:
        """In the arcs' order, with the very shares that the plant made of the weights."""
        arcs, has_weight = self.arcs()
        weighted = np.flatnonzero(has_weight)
        nodes, shares = self.tail.take(arcs.take(weighted)).astype(np.intp), np.ones(len(arcs))
        shares[weighted] = self.weights / np.bincount(nodes, self.weights).take(nodes)
        return self.cell.take(arcs).astype(np.int32), shares


class Splits(Sequence[Listed]):
    """Reads as a list with each step's rising indices and their shares."""

    def __init__(self, steps: Iterable[Listed | RoutedSplits] = ()) -> None:
        self.steps = list(steps)

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, step: Any) -> Any:
        kept = self.steps[step]
        if isinstance(kept, list):
            return Splits(kept)
        if not isinstance(kept, RoutedSplits):
            return kept
        indices, shares = kept.listed()
        order = np.argsort(indices)
        return indices[order], shares[order]


def as_kept(splits: Sequence[Listed]) -> Sequence[Listed | RoutedSplits]:
    """Each step in the form that it is kept in."""
    return splits.steps if isinstance(splits, Splits) else splits


def in_any_order(splits: Sequence[Listed]) -> Iterator[Listed]:
    """Each step, without the cost of sorting its indices."""
    return (step.listed() if isinstance(step, RoutedSplits) else step for step in as_kept(splits))


def listed_cells(steps: Iterable[Listed | RoutedSplits], size: int) -> Ints:
    """The rising indices that some step lists, out of `size`."""
    is_listed = np.zeros(size, dtype=np.bool_)
    routed: dict[int, RoutedSplits] = {}
    for step in steps:
        if isinstance(step, RoutedSplits):
            routed[id(step.cell)] = step._replace(bits=step.bits | routed.get(id(step.cell), step).bits)
        else:
            is_listed[step[0]] = True
    for step in routed.values():
        is_listed[step.cell[step.arcs()[0]]] = True
    return np.flatnonzero(is_listed)
