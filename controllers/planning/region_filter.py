"""A region as a geometric filter from its inflow to its vehicles, and that filter's adjoint, eight steps at a time."""

import numpy as np

from controllers.planning.pdhg_arrays import padded
from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import inlined
from ota_gym.compiling.lanes import WIDTH, Lanes, between, load

# A filter reads this far before and after a row's steps.
HALO = WIDTH
# A region's rows in `Graph.filters`: the leave share, and five factors for each direction.
FORWARD, BACKWARD, FILTER_ROWS = 1, 6, 11


def region_filters(leave_shares: Floats) -> Floats32:
    """[region × row, step] the share that leaves, and the shares that stay for 1, 2, 3, 4 and 8 steps on end.

    Those steps lie before the column's step, for the filter, or after it, for its adjoint. If no share changes in time,
    one set of lanes serves for all steps.
    """
    steps = leave_shares.shape[1]
    columns = WIDTH if (leave_shares == leave_shares[:, :1]).all() else padded(steps)
    share = leave_shares[:, np.clip(np.arange(-WIDTH, columns + WIDTH), 0, steps - 1)]
    rows = [share[:, WIDTH:-WIDTH]]
    for direction in (-1, 1):
        stays = np.cumprod([1 - share[:, WIDTH + direction * age :][:, :columns] for age in range(1, WIDTH + 1)], 0)
        rows += [*stays[:4], stays[-1]]
    return np.stack(rows, axis=1).reshape(-1, columns).astype(np.float32)


@inlined
def factors_at(filters: Floats32, region: int, first: int, step: int) -> tuple[Lanes, ...]:
    """One direction's five, and then the share that leaves."""
    row = region * FILTER_ROWS + first
    stays = load(filters, row, step), load(filters, row + 1, step), load(filters, row + 2, step)
    return *stays, load(filters, row + 3, step), load(filters, row + 4, step), load(filters, row - first, step)


@inlined
def filtered(
    factors: tuple[Lanes, ...], space: Floats32, row: int, step: int, toward: int, memory: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """The sum of a row over all earlier steps, or `toward` later ones, each weighed by the share that stays so long.

    That is the sum over four steps, the same from four steps away, and the result from eight away. So no lane waits for
    its neighbour. Returns the result and the sum over four, which are the next call's `memory`.
    """
    at = HALO + step + toward
    near = load(space, row, at) + factors[0] * load(space, row, at + toward)
    near = near + factors[1] * load(space, row, at + 2 * toward) + factors[2] * load(space, row, at + 3 * toward)
    further = between(memory[1], near) if toward < 0 else between(near, memory[1])
    return near + factors[3] * further + factors[4] * memory[0], near
