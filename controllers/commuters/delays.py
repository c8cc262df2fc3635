"""The delays that one more vehicle would have met on a day, and those that people should expect on the next."""

import numpy as np

from controllers.commuters.tables import STEP_SECONDS, ByTime
from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.plants.simulators.visits import Visits

_LEAST_SECONDS = 1.0  # A queue that never held anybody up for longer gets no row.
_ALIKE_SECONDS = 300.0  # Between two vehicles that came this close together, others would have met delays like theirs.
_SLOPE_STEPS = 10  # A slope is taken between the means of so many steps before and after.


def delays_of(visits: Visits, free_seconds: Floats, end_seconds: float, usual: ByTime | None) -> ByTime:
    """It has the rows and times that the `usual` delays need, too."""
    is_used = np.zeros(len(free_seconds), dtype=bool)
    first, last = _delayed(visits, free_seconds, end_seconds, is_used)
    if usual is not None and (is_felt := usual.values > _LEAST_SECONDS).any():
        is_used[usual.row >= 0] |= is_felt.any(axis=1)
        times = usual.seconds[is_felt.any(axis=0)]
        first, last = min(first, times[0]), max(last, times[-1])
    span = (first - _ALIKE_SECONDS, last + _ALIKE_SECONDS) if first <= last else (0, 0)
    table = ByTime.zeros(len(is_used), np.flatnonzero(is_used), *span)
    _fill(visits, free_seconds, end_seconds, table, np.full(len(table.values), -np.inf), np.zeros(len(table.values)))
    return table


def anticipated(delays: ByTime, usual: ByTime | None, damping_seconds: float, memory: float) -> tuple[ByTime, ByTime]:
    """The delays to choose by, and the new usual ones:

        anticipated = delays + κ · d/dt (delays − usual)                                                     (4)
        usual      += θ · (anticipated − usual)                                                              (5)

    A queue adds up all the surplus that came before, so people who flee from where it is long only chase it round the
    peak, for ever. Its slope shows where the surplus came in. The term vanishes when the days no longer change.
    """
    remembered = delays._replace(values=delays.values.copy() if usual is None else np.zeros_like(delays.values))
    if usual is not None:
        first, after = max(usual.first_step, delays.first_step), min(_after_step(usual), _after_step(delays))
        both = np.flatnonzero((usual.row >= 0) & (delays.row >= 0))
        here, there = (slice(first - own.first_step, max(after, first) - own.first_step) for own in (delays, usual))
        remembered.values[delays.row[both], here] = usual.values[usual.row[both], there]
    expected = delays._replace(values=np.zeros_like(delays.values))
    sums = np.zeros(delays.values.shape[1] + 1)
    _anticipate(delays.values, remembered.values, expected.values, damping_seconds, memory, sums)
    return expected, remembered


def _after_step(table: ByTime) -> int:
    return table.first_step + table.values.shape[1]


@inlined
def _delay(visits: Visits, visit: int, free_seconds: Floats, end_seconds: float) -> float:
    return float(
        max(min(visits.left[visit], end_seconds) - visits.entered[visit] - free_seconds[visits.link[visit]], 0)
    )


@borrowing_kernel
def _delayed(visits: Visits, free_seconds: Floats, end_seconds: float, is_used: np.ndarray) -> tuple[float, float]:
    """Marks the queues that held somebody up. Returns from when until when they did."""
    first, last = np.inf, -np.inf
    for visit in range(len(visits.link)):
        delay = _delay(visits, visit, free_seconds, end_seconds)
        if delay > _LEAST_SECONDS:
            is_used[visits.link[visit]] = True
            first = min(first, visits.entered[visit])
            last = max(last, visits.entered[visit] + delay)
    return first, last


@borrowing_kernel
def _fill(visits: Visits, free_seconds: Floats, end_seconds: float, table: ByTime, came: Floats, lost: Floats) -> None:
    """`came` and `lost` are of the last vehicle in each row. Whoever joins its queue takes the next one's place."""
    for visit in range(len(visits.link)):
        row = table.row[visits.link[visit]]
        if row >= 0:
            entered = visits.entered[visit]
            delay = _delay(visits, visit, free_seconds, end_seconds)
            if int(entered * (1 / STEP_SECONDS)) * STEP_SECONDS > came[row] > -np.inf:
                _between(table, row, came[row], lost[row], entered, delay)
            came[row] = entered
            lost[row] = delay
    for row in range(len(came)):
        if lost[row] > 0:
            _between(table, row, came[row], lost[row], np.inf, 0.0)


@inlined
def _between(table: ByTime, row: int, came: float, lost: float, next_came: float, next_lost: float) -> None:
    last = min(next_came, came + max(lost, _ALIKE_SECONDS))
    after_step = min(int(last / STEP_SECONDS) + 1, table.first_step + table.values.shape[1] - 1)
    for step in range(max(int(came / STEP_SECONDS), table.first_step) + 1, after_step):
        seconds = step * STEP_SECONDS
        if next_came < came + lost:
            delay = next_came + next_lost - seconds
        elif next_came <= came + _ALIKE_SECONDS:
            delay = max(came + lost - seconds, lost + (next_lost - lost) * (seconds - came) / (next_came - came))
        else:
            delay = max(came + lost - seconds, 0.0)
        table.values[row, step - table.first_step] = delay


@borrowing_kernel
def _anticipate(
    delays: Floats32, usual: Floats32, expected: Floats32, damping_seconds: float, memory: float, sums: Floats
) -> None:
    steps = delays.shape[1]
    for row in range(len(delays)):
        for step in range(steps):
            sums[step + 1] = sums[step] + delays[row, step] - usual[row, step]
        for step in range(1, steps - 1):
            after = sums[min(step + 1 + _SLOPE_STEPS, steps)] - sums[step + 1]
            before = sums[step] - sums[max(step - _SLOPE_STEPS, 0)]
            slope = (after - before) * (1 / (_SLOPE_STEPS * (_SLOPE_STEPS + 1) * STEP_SECONDS))
            expected[row, step] = max(delays[row, step] + damping_seconds * slope, 0.0)
            usual[row, step] += memory * (expected[row, step] - usual[row, step])
