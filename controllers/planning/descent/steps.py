"""One step downhill: Adam with Nesterov's momentum, projected back onto what a plan can be."""

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel

# The share of the mean slope, and of its mean square, that is kept from one iteration to the next.
_KEPT = 0.9
# Slopes well under these, in the weights' units, give less than a full step.
_SLIGHT_SHARE_SLOPE, _SLIGHT_ADMISSION_SLOPE = 0.5, 0.1
# Slopes of admissions are averaged over neighbouring steps, which keeps departures smooth.
_SMOOTHING = 0.5
# A jam makes slopes explode. They are cut at this, plus twice their usual size, or the momentum would run on and on.
_STEEPEST = 10.0


@kernel
def shift_shares(
    first_arc: Ints,
    shares: Floats,
    slopes: Floats,
    mean: Floats,
    square: Floats,
    length: float,
    unit: float,
    seen: float,
) -> None:
    """Move each node's shares toward its cheaper arcs. `square` is [step, node], and covers the nodes that are steered.

    `seen` is the share of the running means that iterations have filled.
    """
    choosing = np.flatnonzero(first_arc[1 : square.shape[1] + 1] - first_arc[: square.shape[1]] > 1)
    for step in range(len(shares)):
        for node in choosing:
            first, after = np.uint64(first_arc[node]), np.uint64(first_arc[node + 1])
            usual = size = total = 0.0
            steepest = _STEEPEST * unit + 2 * np.sqrt(square[step, node])
            for arc in range(first, after):
                usual += shares[step, arc] * slopes[step, arc]
            for arc in range(first, after):
                dearer = min(max(slopes[step, arc] - usual, -steepest), steepest)
                size += dearer * dearer * (shares[step, arc] > 0 or dearer < 0)
            if size == 0:  # All take the cheapest arc already, as at most nodes.
                continue
            square[step, node] = _KEPT * square[step, node] + (1 - _KEPT) * size + 1e-30
            stride = length / (np.sqrt(square[step, node] / seen) + _SLIGHT_SHARE_SLOPE * unit)
            for arc in range(first, after):
                dearer = min(max(slopes[step, arc] - usual, -steepest), steepest)
                mean[step, arc] = _KEPT * mean[step, arc] + (1 - _KEPT) * dearer + 1e-30
                shares[step, arc] -= stride * (_KEPT * mean[step, arc] + (1 - _KEPT) * dearer)
                total += shares[step, arc]
            # The nearest shares that add up to 1 and are not negative (Michelot's projection).
            count = float(after - first)
            while True:
                surplus, total, kept = (total - 1) / count, 0.0, 0.0
                for arc in range(first, after):
                    if shares[step, arc] > surplus:
                        total, kept = total + shares[step, arc], kept + 1
                if not 0 < kept < count:
                    break
                count = kept
            for arc in range(first, after):
                shares[step, arc] = max(shares[step, arc] - surplus, 0.0)


@kernel
def shift_admissions(
    admitted: Floats,
    slopes: Floats,
    mean: Floats,
    square: Floats,
    lengths: Floats,
    waiting: Floats,
    unit: float,
    seen: float,
) -> None:
    """Move the cumulative admissions of the first `len(waiting)` groups, and keep them rising from 0 to `waiting`."""
    steps, pairs = len(admitted), len(waiting)
    for step in range(1, steps):
        for pair in range(pairs):
            slopes[step, pair] += _SMOOTHING * (slopes[step - 1, pair] - slopes[step, pair])
    for step in range(steps - 1, -1, -1):
        for pair in range(pairs):
            slope = slopes[step, pair] + _SMOOTHING * (slopes[min(step + 1, steps - 1), pair] - slopes[step, pair])
            slopes[step, pair] = slope
            steepest = _STEEPEST * unit + 2 * np.sqrt(square[step, pair])
            slope = min(max(slope, -steepest), steepest)
            mean[step, pair] = _KEPT * mean[step, pair] + (1 - _KEPT) * slope + 1e-30
            square[step, pair] = _KEPT * square[step, pair] + (1 - _KEPT) * slope * slope + 1e-30
            stride = lengths[pair] / (np.sqrt(square[step, pair] / seen) + _SLIGHT_ADMISSION_SLOPE * unit)
            admitted[step, pair] -= stride * (_KEPT * mean[step, pair] + (1 - _KEPT) * slope)

    # The nearest rising sequence, by pooling neighbours that fall.
    sums, counts = np.empty(steps), np.empty(steps, dtype=np.int64)
    for pair in range(pairs):
        pools = 0
        for step in range(steps):
            sums[pools], counts[pools] = admitted[step, pair], 1
            while pools > 0 and sums[pools - 1] * counts[pools] > sums[pools] * counts[pools - 1]:
                sums[pools - 1] += sums[pools]
                counts[pools - 1] += counts[pools]
                pools -= 1
            pools += 1
        step = 0
        for pool in range(pools):
            for _ in range(counts[pool]):
                admitted[step, pair] = min(max(sums[pool] / counts[pool], 0.0), waiting[pair])
                step += 1


def filled_share(iterations: int) -> float:
    """How much of a running mean so many iterations make up."""
    return 1 - _KEPT**iterations
