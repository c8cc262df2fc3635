"""A region as a geometric filter from its inflow to its vehicles, and that filter's adjoint, eight steps at a time."""

import numpy as np

from controllers.planning.pdhg_arrays import padded
from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import inlined
from ota_gym.compiling.lanes import WIDTH, Lanes, between, load

# The last set of lanes' result, its sum over four steps, and its input.
Memory = tuple[Lanes, Lanes, Lanes]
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
def filtered_forward(factors: tuple[Lanes, ...], inflow: Lanes, memory: Memory) -> Memory:
    """The sum of the inflow over all earlier steps, each weighed by the share that stays so long.

    That is the sum over four steps, the same from four steps earlier, and the result from eight earlier. So no lane
    waits for its neighbour.
    """
    result, earlier_near, earlier = memory
    near = between(earlier, inflow, 7) + factors[0] * between(earlier, inflow, 6)
    near = near + factors[1] * between(earlier, inflow, 5) + factors[2] * between(earlier, inflow, 4)
    return near + factors[3] * between(earlier_near, near, 4) + factors[4] * result, near, inflow


@inlined
def filtered_backward(factors: tuple[Lanes, ...], cost: Lanes, memory: Memory) -> Memory:
    """Its adjoint, which is the same over all later steps."""
    result, later_near, later = memory
    near = between(cost, later, 1) + factors[0] * between(cost, later, 2)
    near = near + factors[1] * between(cost, later, 3) + factors[2] * between(cost, later, 4)
    return near + factors[3] * between(near, later_near, 4) + factors[4] * result, near, cost
