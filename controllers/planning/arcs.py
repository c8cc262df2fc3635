"""Routes laid out for the PDHG kernel, and the step sizes that suit them."""

import numpy as np

from controllers.planning.pdhg import Graph, Point, StepSizes
from controllers.planning.problem import Problem
from controllers.planning.routes import EXIT, Routes
from ota_gym.arrays import Floats, Floats32, Ints

# Arcs that carry nothing and limits that bind nowhere get these fractions of a full step.
# That leaves longer steps for those in use, and still lets the idle ones wake.
_IDLE_ARC, _IDLE_LIMIT = 0.04, 0.05


class Arcs:
    """The moves of `routes`, plus an admission for each pair and, with `holding`, a loop at each node."""

    def __init__(self, problem: Problem, routes: Routes, *, holding: bool) -> None:
        self.problem, self.routes = problem, routes
        network = problem.network
        regions, boundaries, pairs = len(network.jam), len(network.source), len(routes.start)
        held = np.arange(len(routes.pair) if holding else 0)
        pair = np.concatenate([routes.arc_pair, np.arange(pairs), routes.pair[held]])
        order = np.argsort(pair, kind="stable")
        self.pair = pair[order]
        self.tail = np.concatenate([routes.tail, np.full(pairs, EXIT), held])[order]
        self.head = np.concatenate([routes.head, routes.start, held])[order]
        kinds = (routes.move, boundaries + 1 + network.origin, boundaries + 1 + regions + routes.region[held])
        self.kind = np.concatenate(kinds)[order]
        self.is_move, self.is_admission, self.is_exit = self.kind <= boundaries, self.tail == EXIT, self.head == EXIT

        first_node = np.searchsorted(routes.pair, np.arange(pairs + 1))
        start, after = first_node[self.pair], first_node[self.pair + 1]
        self.graph = Graph(
            first_node=first_node,
            first_arc=np.searchsorted(self.pair, np.arange(pairs + 1)),
            tail=np.where(self.is_admission, after, self.tail) - start,
            head=np.where(self.is_exit, after, self.head) - start,
            kind=self.kind,
            region=routes.region,
            initial=problem.vehicles[routes.region, routes.pair].astype(np.float32),
            demand=problem.demand.astype(np.float32),
            leave_share=problem.leave_shares.astype(np.float32),
            target=network.target,
            piece_region=problem.mfd.region,
        )
        # What a pair sends in a typical step. Nobody leaves faster than a trip time spreads them out.
        everyone = problem.waiting + problem.vehicles.sum(axis=0)
        wanted = typical_size(np.abs(problem.demand))
        rate = np.clip(wanted, everyone / problem.steps, everyone / problem.trip_steps)
        # Without a floor, a pair with nobody left to steer would take price steps that overflow.
        self.pair_rate: Floats = np.maximum(rate, 1e-2 * wanted + 1e-6 * rate.max() + 1e-9)

    @property
    def arc_keys(self) -> Ints:
        """A number for each arc that means the same in any layout of this city."""
        return self.kind * len(self.pair_rate) + self.pair

    @property
    def node_keys(self) -> Ints:
        return self.routes.region * len(self.pair_rate) + self.routes.pair

    def zeros(self) -> Point:
        network, steps = self.problem.network, self.problem.steps
        limits = len(self.graph.piece_region) + 2 * len(network.source) + len(network.jam)
        shapes = ((len(self.pair), steps), (len(self.routes.pair), steps), self.problem.demand.shape, (limits, steps))
        return Point(*(np.zeros(shape, np.float32) for shape in shapes))

    def split_limits(self, by_limit: np.ndarray) -> list[np.ndarray]:
        """Into pieces of MFDs, boundaries, receiving boundaries and admissions."""
        boundaries = len(self.graph.target)
        return np.split(by_limit, np.cumsum([len(self.graph.piece_region), boundaries, boundaries]))

    def step_sizes(self, point: Point, primal_weight: float) -> StepSizes:
        """Pock–Chambolle diagonal scaling, weighted by the flows and prices at `point`.

        It keeps the scaled operator's norm under 1 for any weights, so there is no step size to tune.
        """
        network, region, nodes = self.problem.network, self.routes.region, len(self.routes.pair)
        regions, boundaries = len(network.jam), len(network.source)
        rate = self.pair_rate[self.pair]
        scale = np.minimum(typical_size(point.flow), 2 * rate) + _IDLE_ARC * rate if point.flow.any() else rate
        binding = np.where(point.price.max(axis=1) > 0, 1.0, _IDLE_LIMIT)
        of_piece, of_boundary, of_receiving, of_admission = self.split_limits(binding)
        crowding = self.problem.limits.crowding.max(axis=1)

        # On a rising piece of an MFD, a vehicle that is held counts this much more than one that moves.
        whose, holding = self.graph.piece_region, np.maximum(self.problem.limits.hold_relief.max(axis=1) - 2, 0)
        of_piece /= 1 + holding

        on_leaving = 1 + np.bincount(whose, of_piece) + np.bincount(network.target, crowding * of_receiving, regions)
        on_kind = np.concatenate(
            [of_boundary + of_receiving, [0], of_admission, np.bincount(whose, holding * of_piece)]
        )
        column_sums = 1 + np.where(self.is_admission, 0, on_leaving[region[self.tail]]) + on_kind[self.kind]

        outflow = np.bincount(self.tail[~self.is_admission], scale[~self.is_admission], nodes)
        inflow = np.bincount(self.head[~self.is_exit], scale[~self.is_exit], nodes)
        by_region = np.bincount(region, outflow, regions)
        by_boundary, _, by_origin, held = np.split(
            np.bincount(self.kind, scale, len(on_kind)), np.cumsum([boundaries, 1, regions])
        )
        by_receiving = by_boundary + crowding * by_region[network.target]
        limit_sums = np.concatenate([by_region[whose] + holding * held[whose], by_boundary, by_receiving, by_origin])
        left_over = np.bincount(self.routes.pair, inflow / self.problem.leave_shares[region, -1])
        sizes = (
            scale / column_sums / primal_weight,
            primal_weight / np.where(outflow + inflow > 0, outflow + inflow, 1),
            primal_weight / np.column_stack([scale[self.is_exit], left_over]),
            primal_weight * binding / np.where(limit_sums > 0, limit_sums, 1),
        )
        return StepSizes(*(np.ascontiguousarray(size, dtype=np.float32) for size in sizes))


def typical_size(rows: Floats | Floats32) -> Floats:
    """Each row's mean, weighted by its own values, so that idle steps do not count."""
    return np.einsum("ik,ik->i", rows, rows, dtype=np.float64) / (rows.sum(axis=1) + 1e-30)
