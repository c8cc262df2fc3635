"""The structured solver's iteration: the primal–dual hybrid gradient method (PDHG) on time-expanded routes.

The variables x are the admissions, and the flows out of *forks*, the nodes with a choice. Every other flow follows
from them, since a region is a linear filter F from its inflow to its outflow (Eq. 21). Holding a vehicle still is an
arc from a node to itself. The multipliers are the prices y of the shared limits A·loads ≤ b, the cost to go u from
each fork, and the value v of each arrival time, which stands in for lateness. With step sizes τ and σ, one step T is

    toll  = c + Aᵀy
    enter = Fᵀ(toll + enter at the next node), or Fᵀu at a fork, or −v at the exit
    x⁺    = max(x − τ·(toll + enter at the head − u at the tail), 0)
                                                                and at most any fixed departures
    u⁺    = u + σ·(F·inflow − flows out of the fork)            all flows here and below follow from 2x⁺ − x
    v⁺    = project(v + σ·(desired arrivals − arrivals))        so that v changes by at most the OTA weight a step
    y⁺    = max(y + σ·(A·loads − b), 0)

Pairs are dealt into fixed *chunks*, whose loads are added up in order, so any number of threads gives the same result.
"""

from functools import partial
from typing import Any

import numpy as np

from controllers.planning import pdhg_passes as passes
from controllers.planning.arrival_values import Block, project_values
from controllers.planning.arrival_values import project_slope as project_slope
from controllers.planning.limit_prices import Coupling, all_limits, watching
from controllers.planning.pdhg_arrays import Costs, Graph, Point, StepSizes, aligned_zeros
from controllers.planning.pdhg_passes import Chains, Turn
from controllers.planning.problem import Limits
from ota_gym.arrays import Bools, Floats32, Ints
from ota_gym.compiling import borrowing_kernel
from ota_gym.compiling.lanes import WIDTH, load
from ota_gym.compiling.stages import NO_PART, finish_part, run_stages, take_part

# A point z, its anchor, and the latest T(z). Each has the rows of a `Point` in one table.
Points = tuple[Floats32, Floats32, Floats32]


@borrowing_kernel
def _iterate(
    chains: Chains,
    first_pair: Ints,
    coupling: Coupling,
    costs: Costs,
    sizes: Floats32,
    points: Points,
    blends: Floats32,
    sums: tuple[Floats32, Floats32, Floats32, Floats32],
    record: tuple[Floats32, Ints],
    space: Floats32,
    block: Block,
    board: Ints,
    own_part: int,
) -> None:
    """Stages take turns: the limits, in parts of the day, and then the pairs, in chunks."""
    tolls, all_loads, excess, ties = sums
    kinds, columns = tolls.shape
    chunks = len(first_pair) - 1
    while True:
        stage, part = take_part(board, own_part)
        if part == NO_PART:
            return
        row = max(stage - 1, 0) // 2
        blend = blends[row, 0], blends[row, 1], blends[row, 2]
        turn = Turn(points[0], points[1], points[2], sizes, blend, row == len(blends) - 1)
        if stage % 2 == 0:
            span = columns // WIDTH * part // chunks, columns // WIDTH * (part + 1) // chunks
            if stage:
                passes.move_prices(coupling, turn, chains.first_price, all_loads, excess, span)  # y⁺
            passes.set_tolls(coupling, turn.point[chains.first_price :], tolls, span)  # toll
        else:
            loads = all_loads[part * kinds :]
            passes.fill(loads, 0, kinds, np.float32(0))
            for first in range(first_pair[part], first_pair[part + 1], WIDTH):
                pairs = range(first, min(first + WIDTH, first_pair[part + 1]))
                for pair in pairs:
                    passes.cost_to_enter(chains, turn.point, tolls, costs.unserved + costs.ttt, pair, space)  # enter
                    passes.move_flows(chains, turn, tolls, pair, space, loads)  # x⁺
                    left_over = passes.carry_flows(chains, turn, pair, space, loads, record[0], record[1])  # u⁺
                    passes.aim_values(chains, turn, pair, space, left_over, block)
                project_values(block, ties, first // WIDTH, chains.steps, costs.ota, costs.unserved)  # v⁺
                for pair in pairs:
                    for at in range(columns // WIDTH):
                        passes.mix(turn, chains.first_value + pair, at, load(block.values, pair - first, at * WIDTH))
        finish_part(board)


class Stepper:
    """Takes steps on one graph, under the limits that are watched, and keeps the working space for them.

    `ties` is what `project_values` keeps from step to step. After a step, `excess[limit, step]` is A·loads − b, and
    `loads[kind, step]` has the rows that `watching` gives the kinds of move.
    """

    def __init__(self, graph: Graph, whole: Coupling, is_watched: Bools, costs: Costs, ties: Floats32) -> None:
        coupling, kind_row = watching(graph, whole, is_watched)
        kinds, columns = coupling.base_cost.shape
        self._chunks = len(graph.first_pair) - 1
        self._problem = Chains.of(graph, kind_row), graph.first_pair, coupling, costs
        all_loads = aligned_zeros(self._chunks * kinds, columns)
        self.loads = all_loads[:kinds]
        self.excess = aligned_zeros(len(is_watched), columns)
        self._sums = aligned_zeros(kinds, columns), all_loads, self.excess, ties
        self._no_record = self.loads, np.full(len(graph.region), -1)
        self._rows = 3 * (int(np.diff(graph.first_node).max()) + 1)
        self._spaces: dict[int, tuple[Floats32, Block]] = {}

    def run(
        self, sizes: Floats32, points: Points, blends: Floats32, record: tuple[Floats32, Ints] | None = None
    ) -> None:
        """For each row (a, b, c) of `blends`, set z to a·T(z) + b·z + c·anchor. `sizes` is `StepSizes.flat()`.

        `record` is a table, and for each node the row of it that gets the flow on its only move, or −1.
        """
        shared = *self._problem, sizes, points, blends, self._sums, record or self._no_record
        run_stages(partial(self._work, shared), 1 + 2 * len(blends), self._chunks)

    def _work(self, shared: tuple[Any, ...], board: Ints, own_part: int) -> None:
        if own_part not in self._spaces:
            columns = self.loads.shape[1]
            self._spaces[own_part] = aligned_zeros(self._rows, columns), Block.blank(columns)
        _iterate(*(*shared, *self._spaces[own_part], board, own_part))


def blank_ties(graph: Graph) -> Floats32:
    pairs, columns = graph.demand.shape
    return aligned_zeros(-(-pairs // WIDTH), columns * WIDTH)


def iterate(
    graph: Graph, limits: Limits, costs: Costs, sizes: StepSizes, point: Point, anchor: Point, blends: Floats32
) -> None:
    """`Stepper.run` in place, once, under all limits."""
    costs = Costs(*map(float, costs))
    is_watched = np.ones(len(point.price), dtype=np.bool_)
    table = np.vstack(point)
    stepper = Stepper(graph, all_limits(graph, limits, costs), is_watched, costs, blank_ties(graph))
    stepper.run(sizes.flat(), (table, np.vstack(anchor), np.empty_like(table)), blends)
    for part, rows in zip(point, np.split(table, np.cumsum([len(part) for part in point[:-1]])), strict=True):
        part[:] = rows
