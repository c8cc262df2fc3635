"""When to plan again."""

import numpy as np

from controllers.estimation import Belief
from controllers.mpc.tracking import Rehearsal
from ota_gym.model.day import Day

# The city has left the plan when some region is this share of its critical accumulation from where it should be.
_OFF_PLAN = 0.1
# A belief has changed when some demand or capacity has moved by this share.
_NEW_BELIEF = 0.02


class ReplanRule:
    """A plan stands for `window_steps`. After that it stands for as long as the day keeps to its rehearsal.

    With `every_window` it does not. With `on_incidents`, an incident that starts or ends cuts the window short.
    """

    def __init__(self, window_steps: int, *, every_window: bool, on_incidents: bool) -> None:
        self._window_steps, self._every_window, self._on_incidents = window_steps, every_window, on_incidents
        self._planned_on: Belief | None = None
        self._rehearsal: Rehearsal | None = None
        self._failures_in_a_row = 0

    def note_plan(self, belief: Belief, rehearsal: Rehearsal | None) -> None:
        self._planned_on, self._rehearsal, self._failures_in_a_row = belief, rehearsal, 0

    def note_failure(self, belief: Belief) -> None:
        self._planned_on, self._rehearsal = belief, None
        self._failures_in_a_row += 1

    def is_shock(self, belief: Belief) -> bool:
        """Whether an incident has started or ended since the last plan."""
        last = self._planned_on
        return last is not None and _incidents_differ(belief.day, last.day, belief.state.step)

    def needs_plan(self, belief: Belief) -> bool:
        state, day, last, rehearsal = belief.state, belief.day, self._planned_on, self._rehearsal
        if last is None:
            return True
        age = state.step - last.state.step
        if self._failures_in_a_row:
            # What stopped the last solve will probably stop the next, so wait longer each time.
            return age >= self._window_steps * 4 ** (self._failures_in_a_row - 1)
        if age < self._window_steps:
            return self._on_incidents and self.is_shock(belief)
        if self._every_window or rehearsal is None:
            return True
        astray = np.abs(state.accumulation - rehearsal.accumulation[age]) > _OFF_PLAN * day.critical
        behind = np.abs(state.admitted - rehearsal.admitted[age]).sum() > _OFF_PLAN * day.critical.mean()
        return bool(astray.any() or behind or _days_differ(day, last.day, state.step))


def _incidents_differ(day: Day, other: Day, step: int) -> bool:
    places = [{place for place, _, after, _ in part.incidents if after > step} for part in (day, other)]
    return places[0] != places[1]


def _days_differ(day: Day, other: Day, step: int) -> bool:
    if day is other:
        return False
    if day.desired.shape != other.desired.shape:
        return True
    pairs = ((day.demand_share, other.demand_share), (day.critical, other.critical), (day.desired, other.desired))
    return _incidents_differ(day, other, step) or not all(np.allclose(a, b, rtol=_NEW_BELIEF) for a, b in pairs)
