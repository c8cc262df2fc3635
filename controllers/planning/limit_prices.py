"""The limits that all pairs share, A·loads ≤ b, as a sparse matrix from kinds of move to limits.

Most limits never bind. So an iteration works only on those that it *watches*, and kinds of move that these cannot
tell apart share one row. In a city where only regions fill, that leaves one row for each region.
"""

from typing import NamedTuple

import numpy as np

from controllers.planning.pdhg_arrays import CLOSED, Costs, Graph, aligned_zeros
from controllers.planning.problem import Limits
from ota_gym.arrays import Bools, Floats32, Ints


class Coupling(NamedTuple):
    """Each entry of A is a row of `factors`, since it may change from step to step."""

    entries: Ints  # [entry, 3] its limit, by which they are sorted, its kind, and its row of `factors`
    factors: Floats32  # [row, step]
    bound: Floats32  # [limit, step] b
    base_cost: Floats32  # [kind, step] what a move costs without prices


def all_limits(graph: Graph, limits: Limits, costs: Costs) -> Coupling:
    """The rows of `Limits`, where a region's O is the sum of all the moves that leave it, holding included."""
    regions, steps = graph.leave_share.shape
    boundaries = len(graph.target)
    pieces = len(graph.piece_region)
    leaves = np.concatenate([graph.source, np.arange(regions), np.full(regions, -1), np.arange(regions)])
    is_holding = np.arange(len(leaves)) >= boundaries + 2 * regions

    # [limit, kind] the row of `factors`, or 0 where there is no entry.
    factor = np.zeros((pieces + 2 * boundaries + regions, len(leaves)), dtype=np.int64)
    region, boundary, receiving, admission = np.split(factor, pieces + boundaries * np.arange(3))
    region[:] = (graph.piece_region[:, None] == leaves) * np.where(is_holding, 2 + np.arange(pieces)[:, None], 1)
    receiving[:] = (graph.target[:, None] == leaves) * (2 + pieces + np.arange(boundaries)[:, None])
    for rows in (boundary, receiving, admission[:, boundaries + regions :]):
        np.fill_diagonal(rows, 1)
    limit, kind = np.nonzero(factor)

    def table(rows: np.ndarray, padding: float) -> Floats32:
        filled = aligned_zeros(len(rows), graph.demand.shape[1])
        filled[:, :steps] = rows[:, :steps]
        filled[:, steps:] = padding
        return filled

    ones = np.ones((2, limits.crowding.shape[1]))
    base_cost = (leaves >= 0)[:, None] * costs.ttt / graph.leave_share[leaves] + costs.hold * is_holding[:, None]
    base_cost[leaves < 0] -= costs.wait * np.arange(steps, 0, -1)
    return Coupling(
        entries=np.column_stack([limit, kind, factor[limit, kind]]),
        factors=table(np.vstack([ones, 1 - limits.hold_relief, limits.crowding]), 0),
        bound=table(np.vstack(limits[:4]), CLOSED),
        base_cost=table(base_cost, CLOSED),
    )


def watching(graph: Graph, whole: Coupling, is_watched: Bools) -> tuple[Coupling, Ints]:
    """Only these limits. Also returns [kind] the row that each kind of move has there."""
    regions = len(graph.leave_share)
    boundaries = len(graph.target)
    boundary, receiving, admission = np.split(is_watched[len(graph.piece_region) :], [boundaries, 2 * boundaries])
    exits = boundaries + np.arange(regions)
    # A crossing is like an exit from its region, and all admissions are alike, unless a limit of their own is watched.
    like = np.concatenate(
        [
            np.where(boundary | receiving, np.arange(boundaries), exits[graph.source]),
            exits,
            np.where(admission, exits, exits[admission.argmin()]) + regions,
            exits + 2 * regions if is_watched.all() or (graph.kind >= boundaries + 2 * regions).any() else exits,
        ]
    )
    is_own = like == np.arange(len(like))
    row = (np.cumsum(is_own) - 1)[like]
    entries = whole.entries[is_watched[whole.entries[:, 0]] & is_own[whole.entries[:, 1]]]
    entries[:, 1] = row[entries[:, 1]]
    base_cost = aligned_zeros(int(is_own.sum()), whole.bound.shape[1])
    np.compress(is_own, whole.base_cost, axis=0, out=base_cost)
    return whole._replace(entries=entries, base_cost=base_cost), row
