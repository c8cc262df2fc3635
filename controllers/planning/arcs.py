"""Routes laid out for the PDHG kernel, and the step sizes that suit them."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controllers.planning.pdhg_arrays import Graph, Point, StepSizes, aligned_zeros, padded
from controllers.planning.problem import Problem
from controllers.planning.problem import typical_size as typical_size
from controllers.planning.region_filter import region_filters
from controllers.planning.routes import EXIT, Routes
from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.compiling.lanes import WIDTH

# Arcs that carry nothing and limits that bind little get these fractions of a full step, and limits that bind nowhere
# the third. That leaves longer steps for those in use, and still lets the idle ones wake.
_IDLE_ARC, _IDLE_LIMIT, _SLACK_LIMIT = 0.2, 0.25, 0.04
# The same for holding, which many plans come to need.
_IDLE_HOLD = 0.4
# The weight of a fork's balance of flows, beside that of an arrival.
_FORK = 0.6
# A limit's step grows by this factor with its price over a usual arrival value, up to the cap.
_BINDING, _MOST_BINDING = 1.0, 5.5
# No pair's arrival values count as smaller than so many usual crossing times.
_LEAST_VALUE = 4.0
# Chunks double in number each time that the nodes × steps grow fourfold from this, up to the second figure.
_CHUNK_CELLS, _MOST_CHUNKS = 40_000, 16
# A pair's arrival values cost as much as so many nodes.
_PAIR_NODES = 2
# Less than this share of a pair's demand is rounding.
_NO_DEMAND = 1e-12


class _Fixed(NamedTuple):
    """The fields of a `Graph` that follow from its problem alone."""

    demand: Floats32
    wanted: Ints
    leave_share: Floats32
    filters: Floats32
    most_departures: Floats32

    @staticmethod
    def of(problem: Problem) -> _Fixed:
        demand = aligned_zeros(len(problem.waiting), padded(problem.steps))
        demand[:, : problem.steps + 1] = problem.demand
        size = np.abs(demand[:, : problem.steps + 1])
        is_wanted = size > _NO_DEMAND * size.max(axis=1, keepdims=True)
        first = np.minimum(is_wanted.argmax(axis=1), problem.steps - 1)
        last = np.maximum(problem.steps - is_wanted[:, ::-1].argmax(axis=1), first + 1)
        shares = problem.leave_shares
        most = aligned_zeros(0 if problem.due is None else len(demand), demand.shape[1])
        if problem.due is not None:
            most[:, : problem.steps] = problem.most_departures.T
        return _Fixed(demand, np.column_stack([first, last]), shares.astype(np.float32), region_filters(shares), most)


class Arcs:
    """The moves of `routes`, then an admission for each pair, then a loop at each node that is `holding`.

    The kernel's variables are the `free` ones. Each other arc is the only way on from its tail. An `earlier` graph
    of the same problem lends the arrays that routes do not change.
    """

    def __init__(
        self, problem: Problem, routes: Routes, *, holding: Bools | bool, earlier: Graph | None = None
    ) -> None:
        self.problem, self.routes = problem, routes
        network, nodes, moves = problem.network, len(routes.pair), len(routes.move)
        regions, boundaries, pairs = len(network.jam), len(network.source), len(routes.start)
        self.held = held = np.flatnonzero(np.broadcast_to(holding, nodes))
        self.moves, self.admissions, self.holds = slice(moves), slice(moves, moves + pairs), slice(moves + pairs, None)
        self.pair = np.concatenate([routes.arc_pair, np.arange(pairs), routes.pair[held]])
        # The node after the last stands for home and for the exit.
        self.tail = np.concatenate([routes.tail, np.full(pairs, nodes), held])
        self.head = np.concatenate([np.where(routes.head == EXIT, nodes, routes.head), routes.start, held])
        self.exits = np.flatnonzero(routes.head == EXIT)
        crossing = np.where(routes.head == EXIT, boundaries + routes.region[routes.tail], routes.move)
        by_region = np.concatenate([regions + network.origin, 2 * regions + routes.region[held]])
        self.kind = np.concatenate([crossing, boundaries + by_region])

        # Where no route is left, single moves may run in a circle.
        is_lost = np.isinf(network.steps_to_go[routes.region, routes.pair])
        is_fork = np.append((np.bincount(self.tail, minlength=nodes)[:nodes] != 1) | is_lost, True)
        free = np.flatnonzero(is_fork[self.tail])
        self.free = free[np.argsort(self.pair[free], kind="stable")]
        self.admitting = np.flatnonzero(self.tail[self.free] == nodes)
        self._levels = _levels(np.flatnonzero(~is_fork[self.tail]), self.tail, self.head, is_fork)
        depth, only_arc = np.zeros((2, nodes), dtype=np.int64)
        for level, arcs in enumerate(self._levels, start=1):
            depth[self.tail[arcs]], only_arc[self.tail[arcs]] = level, arcs
        order = np.lexsort((depth, routes.pair))
        self.forks, self.only_arc = order[is_fork[order]], only_arc[order]
        self.graph = self._graph(order, earlier or _Fixed.of(problem))
        self.pair_rate = problem.pair_rates
        limits = len(problem.mfd.region) + 2 * boundaries + regions
        self._first_row = np.cumsum([0, len(self.free), len(self.forks), pairs, limits]).tolist()

    def _graph(self, order: Ints, fixed: Graph | _Fixed) -> Graph:
        problem, routes, network = self.problem, self.routes, self.problem.network
        each_pair = np.arange(len(routes.start) + 1)
        first_node, place = np.searchsorted(routes.pair, each_pair), np.append(np.argsort(order), -1)

        def within_pair(ends: Ints, arcs: Ints) -> Ints:
            at, pair = place[ends[arcs]], self.pair[arcs]
            return np.where(at < 0, first_node[pair + 1], at) - first_node[pair]

        first_arc = np.searchsorted(self.pair[self.free], each_pair)
        return Graph(
            first_node=first_node,
            first_arc=first_arc,
            tail=within_pair(self.tail, self.free),
            head=within_pair(self.head, self.free),
            kind=self.kind[self.free],
            region=routes.region[order],
            initial=problem.vehicles[routes.region, routes.pair][order].astype(np.float32),
            demand=fixed.demand,
            leave_share=fixed.leave_share,
            target=network.target,
            piece_region=problem.mfd.region,
            source=network.source,
            first_fork=np.searchsorted(routes.pair[self.forks], each_pair),
            onward=np.column_stack([within_pair(self.head, self.only_arc), self.kind[self.only_arc]]),
            wanted=fixed.wanted,
            first_pair=_chunks(first_node + first_arc + _PAIR_NODES * each_pair, problem.steps),
            filters=fixed.filters,
            most_departures=fixed.most_departures,
        )

    @property
    def arc_keys(self) -> Ints:
        """A number for each arc that means the same in any layout of this city."""
        return self.kind * len(self.pair_rate) + self.pair

    @property
    def node_keys(self) -> Ints:
        """The same for each fork."""
        return (self.routes.region * len(self.pair_rate) + self.routes.pair)[self.forks]

    def zeros(self) -> Floats32:
        """A point as one table."""
        return aligned_zeros(self._first_row[-1], padded(self.problem.steps))

    def parts(self, table: np.ndarray) -> Point:
        """Views of a table, or of anything else that has a point's rows."""
        return Point(*(table[first:after] for first, after in pairwise(self._first_row)))

    def split_limits(self, by_limit: np.ndarray) -> list[np.ndarray]:
        """Into pieces of MFDs, boundaries, receiving boundaries and admissions."""
        pieces, boundaries = len(self.graph.piece_region), len(self.graph.target)
        edges = (0, pieces, pieces + boundaries, pieces + 2 * boundaries, len(by_limit))
        return [by_limit[first:after] for first, after in pairwise(edges)]

    def step_sizes(self, point: Point, primal_weight: float) -> StepSizes:
        """Pock–Chambolle diagonal scaling, weighted by the flows and prices at `point`.

        It keeps the scaled operator's norm under 1 for any weights, so there is no step size to tune.
        """
        network, region, nodes = self.problem.network, self.routes.region, len(self.routes.pair)
        regions, boundaries = len(network.jam), len(network.source)
        tail, head, kind = self.tail, self.head, self.kind
        rate, typical = self.pair_rate[self.pair[self.free]], typical_size(point.flow)
        idle = np.where(self.free < self.holds.start, _IDLE_ARC, _IDLE_HOLD)
        scale = np.zeros(len(kind))
        scale[self.free] = np.minimum(typical, 2 * rate) + idle * rate if typical.any() else rate
        of_pair, binding = self._dual_weights(point)
        of_piece, of_boundary, of_receiving, of_admission = self.split_limits(binding)
        crowding = self.problem.limits.crowding.max(axis=1)

        # On a rising piece of an MFD, a vehicle that is held counts this much more than one that moves.
        whose, holding = self.graph.piece_region, np.maximum(self.problem.limits.hold_relief.max(axis=1) - 2, 0)
        of_piece /= 1 + holding

        # A variable touches the limits on its way as far as the next fork, and they feel its scale.
        leaving = np.bincount(whose, of_piece) + np.bincount(network.target, crowding * of_receiving, regions)
        held = leaving + np.bincount(whose, holding * of_piece)
        on_kind = np.concatenate([of_boundary + of_receiving + leaving[network.source], leaving, of_admission, held])
        onward, inflow = np.zeros(nodes + 1), np.bincount(head, scale, nodes + 1)
        ends = np.append(np.full(nodes, _FORK), 1.0)
        for arcs in self._levels:
            onward[tail[arcs]] = on_kind[kind[arcs]] + onward[head[arcs]]
            ends[tail[arcs]] = ends[head[arcs]]
        for arcs in reversed(self._levels):
            scale[arcs] = inflow[tail[arcs]]
            np.add.at(inflow, head[arcs], scale[arcs])
        column_sums = (of_pair[self.pair] * (_FORK * (tail < nodes) + ends[head]) + on_kind[kind] + onward[head])[
            self.free
        ]

        outflow, by_kind = np.bincount(tail, scale, nodes + 1), np.bincount(kind, scale, len(on_kind))
        by_region, by_boundary = np.bincount(region, outflow[:-1], regions), by_kind[:boundaries]
        _, by_origin, held = by_kind[boundaries:].reshape(3, regions)
        by_receiving = by_boundary + crowding * by_region[network.target]
        limit_sums = np.concatenate([by_region[whose] + holding * held[whose], by_boundary, by_receiving, by_origin])
        left_over = np.bincount(self.routes.pair, inflow[:-1] / self.problem.leave_shares[region, -1])
        through = np.where(outflow + inflow > 0, outflow + inflow, 1)
        sizes = (
            scale[self.free] / column_sums / primal_weight,
            _FORK * of_pair[self.routes.pair[self.forks]] * primal_weight / through[self.forks],
            of_pair[:, None] * primal_weight / np.column_stack([scale[self.exits], left_over]),
            primal_weight * binding / np.where(limit_sums > 0, limit_sums, 1),
        )
        return StepSizes(*(np.ascontiguousarray(size, dtype=np.float32) for size in sizes))

    def _dual_weights(self, point: Point) -> tuple[Floats, Floats]:
        """[pair] and [limit] how large their prices are, against the usual value of an arrival."""
        problem = self.problem
        surplus = point.arrival[:, : problem.steps] - problem.trip_steps[:, None].astype(np.float32)
        demand = np.abs(self.graph.demand[:, : problem.steps])
        size = np.sqrt(
            np.einsum("ik,ik->i", surplus * demand, surplus) / (np.einsum("ik->i", demand) + 1e-30), dtype=float
        )
        size += _LEAST_VALUE * np.mean(1 / problem.network.leave_share)
        usual = np.average(size, weights=self.pair_rate)
        binding = np.clip(_BINDING * typical_size(point.price) / usual, 0, _MOST_BINDING)
        return size / usual, binding + np.where(point.price.any(axis=1), _IDLE_LIMIT, _SLACK_LIMIT)


def _chunks(work: Ints, steps: int) -> Ints:
    """Each chunk's first pair, from the cumulative `work[pair + 1]`. Chunks hold whole blocks of pairs."""
    by_block = np.append(work[:-1:WIDTH], work[-1])
    count = min(2 ** int(math.log(max(work[-1] * steps / _CHUNK_CELLS, 1), 4)), _MOST_CHUNKS, len(by_block) - 1)
    nearest = np.abs(by_block[:, None] - np.arange(count) * work[-1] / count).argmin(axis=0)
    return np.append(np.minimum(WIDTH * nearest, len(work) - 1), len(work) - 1)


def _levels(arcs: Ints, tail: Ints, head: Ints, is_fork: Bools) -> list[Ints]:
    """The arcs that are the only way on, by how many of them lie between their tail and the next fork or the exit."""
    levels, is_placed = [], is_fork.copy()
    while (is_next := is_placed[head[arcs]]).any():
        levels.append(arcs[is_next])
        is_placed[tail[levels[-1]]], arcs = True, arcs[~is_next]
    return levels
