"""A course whose pairs are dealt into *blocks*, so that the descent's kernels move a block's pairs at once, as lanes.

A block has every node and arc that one of its pairs has. Pairs with one destination share most of theirs. A table's row
is a step, and holds one set of lanes after another.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.planning.course import Course
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling.lanes import DOUBLE_WIDTH, WIDTH
from ota_gym.model.sparse import Indices, Moves
from ota_gym.scenario import Network

Table = NDArray[np.floating]
# Chunks double in number each time that the arcs of all blocks grow fourfold from this, up to the second figure.
_CHUNK_ARCS, _MOST_CHUNKS = 300, 8


class Ceiling(NamedTuple):
    """What a plan should keep under on a day that may differ from its belief. Both are [step, region]."""

    accumulation: Floats
    charge: Floats
    """For each vehicle over it, as a multiple of the cost of a step."""


class Decisions(NamedTuple):
    """Also their gradient, where that of a share is for one vehicle that reaches the region's edge."""

    shares: Table  # [step, chosen arc × lane]
    admitted: Table  # [step, home × lane] cumulative
    gates: Floats  # as `Plan.gate_table`


class Blocks(NamedTuple):
    """Its nodes are each block's arrivals, the road by block, the blocks' homes, and then those of their unadvised."""

    region: Indices  # [node]
    chosen: Moves  # by tail
    fixed: Moves
    constants: Table  # [2, arc × lane] 1 where a pair has a chosen arc, and the shares of the fixed ones
    firsts: Ints  # [chunk + 1, 4] its first block, road node, chosen arc and fixed arc


class Layout:
    """Where each node and chosen arc of a `Course` lies in the rows of its `blocks`' tables."""

    def __init__(self, network: Network, course: Course, dtype: Any = np.float32) -> None:
        self.course, self.dtype = course, dtype
        self.width = width = WIDTH if dtype == np.float32 else DOUBLE_WIDTH
        pairs, regions, nodes = len(network.origin), len(network.jam), np.arange(len(course.pair))
        self.slot = np.argsort(np.lexsort((network.origin, network.destination)))
        """[pair] its block × lane."""
        block, lane = np.divmod(self.slot[course.pair], width)
        blocks = -(-pairs // width)
        is_unadvised = np.where(
            nodes < course.first_home, nodes >= course.first_unadvised, nodes >= course.first_home + pairs
        )
        on_road = blocks + (2 * block + is_unadvised) * regions + course.region
        at_home = blocks * (1 + 2 * regions + is_unadvised) + block
        keys = np.select([nodes < pairs, nodes < course.first_home], [block, on_road], at_home)
        _, example, row = np.unique(keys, return_index=True, return_inverse=True)
        self.node = row * width + lane
        self.nodes = len(example)
        self.first_home = int(row[course.first_home :].min())

        def merged(moves: Moves) -> tuple[Moves, Ints, Ints]:
            key = (block[moves.tail] * self.nodes + row[moves.tail]) * (len(network.source) + 2 * regions) + moves.kind
            _, one, arc = np.unique(key, return_index=True, return_inverse=True)
            shared = Moves.listing(moves.kind[one], row[moves.tail[one]], row[moves.head[one]])
            return shared, arc * width + lane[moves.tail], block[moves.tail[one]]

        chosen, self.arc, chosen_block = merged(course.chosen)
        fixed, fixed_cell, fixed_block = merged(course.fixed)
        constants = np.zeros((2, width * max(len(chosen.kind), len(fixed.kind))), dtype)
        constants[0, self.arc] = 1
        constants[1, fixed_cell] = course.fixed_shares
        each = np.arange(blocks + 1)
        road = blocks + np.searchsorted(block[example[blocks : self.first_home]], each)
        firsts = np.column_stack([each, road, np.searchsorted(chosen_block, each), np.searchsorted(fixed_block, each)])
        work = firsts[:, 2] + firsts[:, 3]
        chunks = min(2 ** int(math.log(max(work[-1] / _CHUNK_ARCS, 1), 4)), _MOST_CHUNKS)
        edges = np.searchsorted(work, np.arange(chunks + 1) * work[-1] // chunks)
        self.blocks = Blocks(course.region[example], chosen, fixed, constants, firsts[edges])
        first_arc = np.searchsorted(chosen.tail, np.arange(self.nodes + 1))
        has_choice = np.unique(row[np.flatnonzero(np.bincount(course.chosen.tail) > 1)])
        self.forks = np.column_stack([first_arc[has_choice], first_arc[has_choice + 1]])
        """[fork, 2] the first arc of each node at which some pair has a choice, and the arc after its last."""

    def table(self, by_step: NDArray[np.floating], cells: Ints, sets: int) -> Table:
        """With so many sets of lanes in a row, of which the `cells` hold the columns of `by_step`."""
        table = np.zeros((len(by_step), sets * self.width), self.dtype)
        table[:, cells] = by_step
        return table

    def by_pair(self, by_step: Floats) -> Table:
        return self.table(by_step, self.slot, self.blocks.firsts[-1, 0])
