"""The dual of lateness: a value for each arrival time, which may change by at most the OTA weight a step.

The nearest such values to a target `y` consist of runs of steps that are *tied* at the full slope. Given the ties,
a pass forward finds `best[k]`, the value at step k that suits the run so far. A pass backward then sets

    v[k] = clip(best[k], v[k + 1] − slope, v[k + 1] + slope),

and ties the steps that it clipped. That is policy iteration, and it has found the projection when no tie changes. The
solver's target moves little between iterations, so with the last ties, one round is mostly enough.
"""

from typing import NamedTuple

import numpy as np

from controllers.planning.pdhg_arrays import aligned_zeros, padded
from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import WIDTH, if_above, larger, load, run_of, smaller, smallest, transpose

# A round is the last when it has changed the ties by less than this share of the slope. Ten times more is unstable.
_TOLERANCE = 5e-4
_MOST_ROUNDS = 30
_HUGE = 1e12


class Block(NamedTuple):
    """Working space for the values of `WIDTH` pairs, which are the lanes. The last of their steps is "never"."""

    values: Floats32  # [pair, step]
    target: Floats32  # [step, pair]
    best: Floats32  # [step, pair]
    terms: Floats32  # [3, pair] the first and the last step with demand, and the weight of "never"

    @staticmethod
    def blank(columns: int) -> "Block":
        target, best = aligned_zeros(columns, WIDTH), aligned_zeros(columns, WIDTH)
        return Block(aligned_zeros(WIDTH, columns), target, best, np.ones((3, WIDTH), np.float32))


@inlined
def project_values(block: Block, all_ties: Floats32, row: int, never: int, slope: float, ceiling: float) -> None:
    """Project `block.values` in place. A tie, in `all_ties[row]`, is 1 where v rises into a step and −1 where it falls.

    Anybody who comes before a pair's first wanted step is early, and anybody after its last is late. So the values
    there fall away at the full slope.
    """
    target = run_of(block.target, 0, 0)
    best = run_of(block.best, 0, 0)
    ties = run_of(all_ties, row, 0)
    first, last, never_weight = load(block.terms, 0, 0), load(block.terms, 1, 0), load(block.terms, 2, 0)
    zero = 0 * first
    for step in range(0, len(block.best), WIDTH):
        transpose(block.values, 0, step, block.target)

    for _ in range(_MOST_ROUNDS):
        weight = mean = zero
        for step in range(never + 1):
            earlier = ties[step] * ties[step] * weight
            weight = earlier + (zero + 1 if step < never else never_weight)
            pull = earlier / weight
            mean = pull * mean + (target[step] + pull * (ties[step] * slope - target[step]))
            best[step] = mean

        value = best[never] = smaller(ceiling, mean)
        now = zero + never
        error = zero
        for step in range(never, 0, -1):
            wished = value - if_above(now, last, _HUGE, if_above(now, first, best[step - 1], -_HUGE))
            change = smaller(slope, larger(-slope, wished))
            surprise = change - if_above(ties[step] * ties[step], 0, ties[step] * slope, wished)
            error -= surprise * surprise
            ties[step] = if_above(wished, slope, 1, if_above(-slope, wished, -1, 0))
            value = best[step - 1] = value - change
            now -= 1
        if -smallest(error) <= (_TOLERANCE * slope) ** 2:
            break

    for step in range(0, len(block.best), WIDTH):
        transpose(block.best, step, 0, block.values)


_project = borrowing_kernel(project_values)


def project_slope(values: Floats, last_weight: float, slope: float, ceiling: float, scratch: object = None) -> None:
    """Replace `values` by the nearest sequence that changes by at most `slope` a step and ends under `ceiling`.

    It is least squares, with a weight on the last value, in single precision. No `scratch` is needed.
    """
    never = len(values) - 1
    block = Block.blank(padded(never))
    block.terms[:, 0] = 0, never, last_weight
    block.values[0, : never + 1] = values
    _project(block, aligned_zeros(1, block.best.size), 0, never, float(slope), float(ceiling))
    values[:] = block.values[0, : never + 1]
