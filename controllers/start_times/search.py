"""The front of shift against delay, its Nash point, and a short list of schedules."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from controllers.planning.nbi import COLLAPSE_SHARE, Payoff, Point, nash_choice
from controllers.start_times.estimates import Estimates
from controllers.start_times.schedules import Schedule, Schedules
from ota_gym.arrays import Floats

RECOMMENDED, LEAST_DELAY, ONE_GROUP, FALLBACK = "recommended", "least delay", "one group", "fallback"
FIRST_GUESS = "first guess"
_MOST_LISTED = 1000  # So many schedules are all estimated.
# Of a minute of mean shift, as shares of what the best single move gains by one.
_PRICES = (0.6, 0.35, 0.2, 0.1, 0.04, 0.01)
_RESTARTS = 3
# A schedule is tried if so many standard deviations would make it the best by this share.
_DOUBTS, _WORTH_A_TRIAL = 2.0, 0.002
_FIRST_TRIALS = 6

Judge = Callable[[list[Schedule]], Iterable[float]]


class Scored(NamedTuple):
    """A schedule with the paper's two objectives: its mean shift stands for OTA, and its cost for TTT."""

    schedule: Schedule
    ota: float
    ttt: float


def front_of(scored: Iterable[Scored]) -> list[Scored]:
    """By rising shift, those that are noticeably cheaper than all before them."""
    front: list[Scored] = []
    for point in sorted(scored, key=lambda point: (round(point.ota, 9), point.ttt)):
        if not front or point.ttt < (1 - COLLAPSE_SHARE) * front[-1].ttt:
            front.append(point)
    return front


def nash_point(front: list[Scored], step_minutes: float) -> Scored:
    """The paper's eq. 38, with the threat one step past the front's largest shift.

    The paper's front is continuous, and its threat is at the very end. On one of a few steps, the end could then never
    be chosen, however much its last step gains.
    """
    first, last = front[0], front[-1]
    return nash_choice(front, Payoff(Point(first.ota, first.ttt), Point(last.ota + step_minutes, last.ttt)))


class Search:
    """Estimates say where to look, and the `judge` gives the costs of schedules after everybody has adapted."""

    def __init__(self, schedules: Schedules, estimates: Estimates, judge: Judge, rng: np.random.Generator) -> None:
        self._schedules, self._estimates, self._judge, self._rng = schedules, estimates, judge, rng
        parties = range(len(schedules.parties))
        self._singles = [own for party in parties for own in schedules.moving(schedules.nearest, party)]
        self._seen = dict.fromkeys(schedules if schedules.count <= _MOST_LISTED else self._singles)
        self._first_guess = schedules.nearest

    def run(self, most_trials: int) -> None:
        """It ends sooner once no schedule that is untried has a fair chance to be better."""
        schedules, tried = self._schedules, self._estimates.tried
        if schedules.count == 1:
            return
        self._trace_front()
        front = self.front()
        self._first_guess = front[-1].schedule
        spread = [front[at].schedule for at in np.linspace(0, len(front) - 1, _FIRST_TRIALS - 2).round().astype(int)]
        # Today twice, which shows the noise.
        self._try([schedules.today, schedules.today, *dict.fromkeys([*self.short_list().values(), *spread[1:]])])
        while len(tried) < most_trials and (promising := self._promising()):
            self._try(promising[: most_trials - len(tried)])
        for schedule in self.short_list().values():
            self._descend(schedule, self._price_at(schedule))

    def front(self) -> list[Scored]:
        return front_of(self._scored(list(self._seen)))

    def short_list(self) -> dict[str, Schedule]:
        """By their roles. The fallback leaves alone the party that the recommended one moves most.

        The first guess is the least delay by the estimate alone. Trials can talk a small gain down by chance.
        """
        schedules, front = self._schedules, self.front()
        best = nash_point(front, schedules.step_minutes).schedule
        roles = {RECOMMENDED: best, LEAST_DELAY: front[-1].schedule}
        party = int(np.argmax(np.abs(np.subtract(best, schedules.nearest)) * schedules.share))
        without = front_of(self._scored([own for own in self._seen if own[party] == schedules.nearest[party]]))
        if alone := self._moving_one():
            roles[ONE_GROUP] = front_of(self._scored(alone))[-1].schedule
        if len(without) > 1:
            roles[FALLBACK] = nash_point(without, schedules.step_minutes).schedule
        return roles | ({FIRST_GUESS: self._first_guess} if self._first_guess != schedules.nearest else {})

    def _moving_one(self) -> list[Schedule]:
        """Those that move a single group, or else a single party. Nothing is worth moving if the front is one point."""
        sizes = np.array([*map(len, self._schedules.parties)])
        singles = [own for own in self._singles if np.count_nonzero(own) == 1] * (len(self.front()) > 1)
        return [own for own in singles if sizes[np.flatnonzero(own)[0]] == 1] or singles

    def _trace_front(self) -> None:
        """Descents at ever lower prices for a shift, from the last and from random schedules, and back again."""
        schedules, singles = self._schedules, self._scored(self._singles)
        if schedules.count <= _MOST_LISTED:
            return
        usual = singles[0]
        steepest = max((usual.ttt - own.ttt) / (own.ota - usual.ota) for own in singles if own.ota > usual.ota)
        prices, schedule = [max(steepest, 0) * price for price in _PRICES], schedules.nearest
        for price in prices:
            schedule = self._descend(schedule, price)
        ends = [schedule, *(self._descend(schedules.drawn(self._rng), prices[-1]) for _ in range(_RESTARTS))]
        schedule = self._cheapest(ends, prices[-1])
        for price in prices[-2::-1]:
            schedule = self._descend(schedule, price)

    def _descend(self, schedule: Schedule, price: float) -> Schedule:
        """Each party in turn takes its best shift, and all slide together, until nothing changes."""
        schedules, before = self._schedules, None
        while schedule != before:
            before = schedule
            for party in np.argsort(-schedules.share, kind="stable"):
                schedule = self._cheapest(schedules.moving(schedule, party), price, schedule)
            schedule = self._cheapest(schedules.sliding(schedule), price, schedule)
        return schedule

    def _cheapest(self, candidates: list[Schedule], price: float, held: Schedule | None = None) -> Schedule:
        """The one that is `held` wins a tie, so that a descent ends."""
        self._seen.update(dict.fromkeys(candidates))
        totals = self._estimates.cost_minutes(candidates) + (price + 1e-6) * self._shifts(candidates)
        return candidates[int(np.argmin(totals - 1e-7 * np.array([own == held for own in candidates])))]

    def _promising(self) -> list[Schedule]:
        """For the least delay, the Nash point and a single group: the untried one that could beat it by most."""
        roles, found = self.short_list(), list[Schedule]()
        for role in (LEAST_DELAY, RECOMMENDED, ONE_GROUP):
            if (held := roles.get(role)) is None:
                continue
            price = self._price_at(held) * (role == RECOMMENDED)
            if role != ONE_GROUP:
                self._descend(held, price)
            taken = {*self._estimates.tried, *found}
            candidates = self._moving_one() if role == ONE_GROUP else list(self._seen)
            if not (rivals := [own for own in candidates if own not in taken]):
                continue
            hopes = self._estimates.cost_minutes(rivals) - _DOUBTS * self._estimates.doubt_minutes(rivals)
            hopes += price * (self._shifts(rivals) - self._shifts([held]))
            if held not in taken:
                found.append(held)
            elif hopes.min() < (1 - _WORTH_A_TRIAL) * self._estimates.cost_minutes([held])[0]:
                found.append(rivals[hopes.argmin()])
        return found

    def _price_at(self, schedule: Schedule) -> float:
        """What a minute of mean shift must save to leave this one's Nash product as it is."""
        front, (own,) = self.front(), self._scored([schedule])
        return max(front[0].ttt - own.ttt, 0) / max(front[-1].ota + self._schedules.step_minutes - own.ota, 1e-6)

    def _try(self, schedules: list[Schedule]) -> None:
        for schedule, cost_minutes in zip(schedules, self._judge(schedules), strict=True):
            self._estimates.learn(schedule, cost_minutes)

    def _shifts(self, schedules: list[Schedule]) -> Floats:
        return self._schedules.mean_shift_minutes(schedules)

    def _scored(self, schedules: list[Schedule]) -> list[Scored]:
        costs = self._estimates.cost_minutes(schedules)
        return [*map(Scored, schedules, self._shifts(schedules).tolist(), costs.tolist())]
