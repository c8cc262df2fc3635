"""When to plan again."""

import numpy as np

from controllers.estimation import Belief
from controllers.mpc.believed_city import BelievedCity
from controllers.planning.solution import Plan
from ota_gym.arrays import Floats
from ota_gym.model.day import Day

# A belief has changed when some demand or capacity has moved by this share.
_NEW_BELIEF = 0.02

# The accumulations [step, region] and the cumulative admissions [step, group] at the start of each step of a plan.
Outlook = tuple[Floats, Floats]


def outlook_of(city: BelievedCity, plan: Plan) -> Outlook | None:
    """From the traffic that a descent's plan expects."""
    if plan.expected is None:
        return None
    sent = plan.admitted if city.unadvised is None else np.hstack([plan.admitted, city.unadvised.admitted])
    return plan.expected.accumulation, city.state.admitted + np.vstack([0 * sent[:1], sent[:-1]])


class ReplanRule:
    """A plan stands for `window_steps`. After that it stands for as long as the day keeps to its outlook.

    With `every_window` it does not. With `on_incidents`, an incident that starts or ends cuts the window short.
    The city has left the outlook when some region is the share `leeway` of its critical accumulation from it.
    """

    def __init__(self, window_steps: int, *, every_window: bool, on_incidents: bool, leeway: float = 0.1) -> None:
        self._leeway = leeway
        self.window_steps, self.every_window, self._on_incidents = window_steps, every_window, on_incidents
        self._planned_on: Belief | None = None
        self._outlook: Outlook | None = None
        self._failures_in_a_row = 0

    def note_plan(self, belief: Belief, outlook: Outlook | None) -> None:
        self._planned_on, self._outlook, self._failures_in_a_row = belief, outlook, 0

    def note_failure(self, belief: Belief) -> None:
        self._planned_on, self._outlook = belief, None
        self._failures_in_a_row += 1

    def is_shock(self, belief: Belief) -> bool:
        """Whether an incident has started or ended since the last plan."""
        last = self._planned_on
        return last is not None and _incidents_differ(belief.day, last.day, belief.state.step)

    def needs_plan(self, belief: Belief) -> bool:
        state, day, last, outlook = belief.state, belief.day, self._planned_on, self._outlook
        if last is None:
            return True
        age = state.step - last.state.step
        if self._failures_in_a_row:
            # What stopped the last solve will probably stop the next, so wait longer each time.
            return age >= self.window_steps * 4 ** (self._failures_in_a_row - 1)
        if age < self.window_steps:
            return self._on_incidents and self.is_shock(belief)
        if self.every_window or outlook is None:
            return True
        astray = np.abs(state.accumulation - outlook[0][age]) > self._leeway * day.critical
        behind = np.abs(state.admitted - outlook[1][age]).sum() > self._leeway * day.critical.mean()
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
