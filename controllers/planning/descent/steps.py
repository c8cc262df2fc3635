"""One step downhill: Adam with Nesterov's momentum, projected back onto what a plan can be."""

from typing import NamedTuple

import numpy as np

from controllers.planning.descent.course import Table
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import borrowing_kernel
from ota_gym.compiling.lanes import if_above, larger, root, run_of, smaller

# The share of the mean slope, and of its mean square, that is kept from one iteration to the next.
_KEPT = 0.9
# Slopes well under these, in the weights' units, give less than a full step.
_SLIGHT_SHARE_SLOPE, _SLIGHT_ADMISSION_SLOPE = 0.5, 0.1
# Slopes of admissions are averaged over neighbouring steps, which keeps departures smooth.
_SMOOTHING = 0.5
# A jam makes slopes explode. They are cut at this, plus twice their usual size, or the momentum would run on and on.
_STEEPEST = 10.0


class Stride(NamedTuple):
    length: float
    unit: float
    """Of the costs."""
    seen: float
    """The share of the running means that iterations have filled."""


@borrowing_kernel
def shift_shares(
    forks: Ints,
    constants: Table,
    tables: tuple[Table, ...],
    stride: Stride,
    first_step: int,
    after_step: int,
) -> None:
    """Move each fork's shares toward its cheaper arcs.

    `tables` are the shares, where to put the new ones, the gradient, its mean, and by fork its mean square.
    """
    is_allowed = run_of(constants, 0, 0)
    zero = 0 * is_allowed[0]
    for step in range(first_step, after_step):
        shares, new, slopes = run_of(tables[0], step, 0), run_of(tables[1], step, 0), run_of(tables[2], step, 0)
        mean, square = run_of(tables[3], step, 0), run_of(tables[4], step, 0)
        for fork in range(len(forks)):
            arcs = range(forks[fork, 0], forks[fork, 1])
            usual = size = total = count = zero
            steepest = _STEEPEST * stride.unit + 2 * root(square[fork])
            for arc in arcs:
                usual += shares[arc] * slopes[arc]
            for arc in arcs:
                dearer = slopes[arc] = is_allowed[arc] * smaller(steepest, larger(zero - steepest, slopes[arc] - usual))
                size += dearer * if_above(shares[arc], 0, dearer, smaller(0, dearer))
            # A pair that takes its cheapest arc already, as at most forks, is left as it is.
            fresh = if_above(size, 0, 1 - _KEPT, zero)
            square[fork] += fresh * (size - square[fork])
            length = if_above(size, 0, stride.length, zero) / (
                root(square[fork] * (1 / stride.seen)) + _SLIGHT_SHARE_SLOPE * stride.unit
            )
            for arc in arcs:
                mean[arc] += fresh * (slopes[arc] - mean[arc])
                moved = shares[arc] - length * (_KEPT * mean[arc] + (1 - _KEPT) * slopes[arc])
                new[arc] = if_above(is_allowed[arc], 0, moved, -1e9)
                total += is_allowed[arc] * moved
                count += is_allowed[arc]
            # The nearest shares that add up to 1 and are not negative (Michelot's projection).
            surplus = (total - 1) / larger(1, count)
            for _ in range(forks[fork, 1] - forks[fork, 0] - 1):
                total = count = zero
                for arc in arcs:
                    total += if_above(new[arc], surplus, new[arc], 0)
                    count += if_above(new[arc], surplus, 1, 0)
                surplus = (total - 1) / larger(1, count)
            for arc in arcs:
                new[arc] = larger(0, new[arc] - surplus)


@borrowing_kernel
def shift_admissions(
    tables: tuple[Table, ...],
    terms: Table,
    stride: Stride,
    pools: Floats,
    width: int,
    first_block: int,
    after_block: int,
) -> None:
    """Move the cumulative admissions of these blocks, and keep them rising from 0 to those who wait.

    `tables` are as for shares. `terms` has each pair's unit of length, and those who wait.
    `pools[2 × block, step]` is working space.
    """
    admitted, new, slopes, mean, square = tables
    steps = len(admitted)
    for block in range(first_block, after_block):
        slope = run_of(slopes, 0, 0)[block]
        for step in range(steps):
            slope = run_of(slopes, step, 0)[block] = (1 - _SMOOTHING) * run_of(slopes, step, 0)[
                block
            ] + _SMOOTHING * slope
        for step in range(steps - 1, -1, -1):
            slope = (1 - _SMOOTHING) * run_of(slopes, step, 0)[block] + _SMOOTHING * slope
            means, squares = run_of(mean, step, 0), run_of(square, step, 0)
            steepest = _STEEPEST * stride.unit + 2 * root(squares[block])
            cut = smaller(steepest, larger(0 - steepest, slope))
            means[block] = _KEPT * means[block] + (1 - _KEPT) * cut + 1e-30
            squares[block] = _KEPT * squares[block] + (1 - _KEPT) * cut * cut + 1e-30
            size = root(squares[block] * (1 / stride.seen)) + _SLIGHT_ADMISSION_SLOPE * stride.unit
            change = stride.length * run_of(terms, 0, 0)[block] / size * (_KEPT * means[block] + (1 - _KEPT) * cut)
            run_of(new, step, 0)[block] = run_of(admitted, step, 0)[block] - change

        # The nearest rising sequence, by pooling neighbours that fall.
        sums, counts = pools[2 * block], pools[2 * block + 1]
        for pair in range(block * width, (block + 1) * width):
            last = -1
            for step in range(steps):
                total, count = float(new[step, pair]), 1.0
                while last >= 0 and sums[last] * count > total * counts[last]:
                    total += sums[last]
                    count += counts[last]
                    last -= 1
                last += 1
                sums[last], counts[last] = total, count
            step = 0
            for pool in range(last + 1):
                level = min(max(sums[pool] / counts[pool], 0.0), terms[1, pair])
                for _ in range(int(counts[pool])):
                    new[step, pair] = level
                    step += 1


def shift_gates(tables: tuple[Floats, ...], gate_range: Floats, stride: Stride) -> None:
    """`tables` are as for shares, with the gradient for one vehicle at the gate."""
    gates, new, slopes, mean, square = tables
    steepest = _STEEPEST * stride.unit + 2 * np.sqrt(square)
    cut = np.clip(slopes, -steepest, steepest)
    mean += (1 - _KEPT) * (cut - mean)
    square += (1 - _KEPT) * (cut * cut - square)
    size = np.sqrt(square / stride.seen) + _SLIGHT_SHARE_SLOPE * stride.unit
    np.clip(gates - stride.length / size * (_KEPT * mean + (1 - _KEPT) * cut), *gate_range.T, out=new)


def filled_share(iterations: int) -> float:
    """How much of a running mean so many iterations make up."""
    return 1 - _KEPT**iterations
