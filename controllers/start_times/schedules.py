"""The schedules that are allowed."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Floats
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.streets import Travellers
from ota_gym.streets.groups import StartLimits, start_seconds

Schedule = tuple[float, ...]
"""The shift of each party, in minutes. A *party* is a group, or several that move as one."""


class Schedules:
    """Each party may move by whole steps, as far as `max_shift_minutes` and the `limits` of its groups allow."""

    def __init__(
        self, travellers: Travellers, limits: Mapping[str, StartLimits], max_shift_minutes: float, step_minutes: float
    ) -> None:
        self.travellers, self.step_minutes = travellers, step_minutes
        self.starts = start_seconds(travellers)
        parties = defaultdict(list)
        for group in self.starts:
            together = limits.get(group, StartLimits()).together
            parties[together, "" if together else group].append(group)
        self.parties = list(parties.values())
        most = math.floor(max_shift_minutes / step_minutes + 1e-9)
        steps = [step * step_minutes for step in sorted(range(-most, most + 1), key=abs)]
        self.allowed = [self._within(steps, party, limits) for party in self.parties]  # the least shift first
        # Those with no group are one more party, which stays.
        self.party = np.full(len(travellers), len(self.parties))
        for at, party in enumerate(self.parties):
            self.party[np.isin(travellers.group, party)] = at
        vehicles = np.bincount(self.party, travellers.vehicles)[: len(self.parties)]
        self.share = vehicles / vehicles.sum()

    @property
    def today(self) -> Schedule:
        """Which the limits need not allow."""
        return (0.0,) * len(self.parties)

    @property
    def nearest(self) -> Schedule:
        """The one that shifts least."""
        return tuple(shifts[0] for shifts in self.allowed)

    @property
    def count(self) -> int:
        return math.prod(map(len, self.allowed))

    def __iter__(self) -> Iterator[Schedule]:
        return itertools.product(*self.allowed)

    def __contains__(self, schedule: Schedule) -> bool:
        return all(shift in shifts for shift, shifts in zip(schedule, self.allowed, strict=True))

    def drawn(self, rng: np.random.Generator) -> Schedule:
        return tuple(shifts[rng.integers(len(shifts))] for shifts in self.allowed)

    def moving(self, schedule: Schedule, party: int) -> list[Schedule]:
        """With each shift that this party may have."""
        return [(*schedule[:party], shift, *schedule[party + 1 :]) for shift in self.allowed[party]]

    def sliding(self, schedule: Schedule) -> list[Schedule]:
        """Itself, and with all a step earlier or later, as far as each may go."""
        return [
            tuple(
                min(shifts, key=lambda own: abs(own - shift - steps * self.step_minutes))
                for shift, shifts in zip(schedule, self.allowed, strict=True)
            )
            for steps in (0, -1, 1)
        ]

    def mean_shift_minutes(self, schedules: Schedule | list[Schedule]) -> Floats:
        """For a member of a group."""
        return np.abs(schedules) @ self.share

    def by_group(self, schedule: Schedule) -> dict[str, float]:
        shifts = {group: shift for party, shift in zip(self.parties, schedule, strict=True) for group in party}
        return {group: shifts[group] for group in self.starts}

    def shifts_seconds(self, schedule: Schedule) -> Floats:
        """[traveller]"""
        return 60 * np.append(schedule, 0)[self.party]

    def applied(self, schedule: Schedule) -> Travellers:
        """A latest arrival is the employer's, and moves with the start. An earliest departure is one's own."""
        moved = self.travellers.later_by(self.shifts_seconds(schedule))
        return replace(moved, earliest_departure_seconds=self.travellers.earliest_departure_seconds)

    def _within(self, shifts: list[float], party: list[str], limits: Mapping[str, StartLimits]) -> list[float]:
        for group in party:
            own, start = limits.get(group, StartLimits()), self.starts[group]
            shifts = [shift for shift in shifts if _allows(own, start, start + 60 * shift)]
            if not shifts:
                others = f" and those of {', '.join(repr(name) for name in party if name != group)}" * (len(party) > 1)
                raise InputError(
                    f"{own.place or 'limits'}: {group!r} starts at {format_clock(start)}, and no whole step from there "
                    f"is within its limits{others}; widen them, or change max_shift_minutes or step_minutes"
                )
        return shifts


def _allows(limits: StartLimits, today_seconds: float, seconds: float) -> bool:
    """A limit is on the day that brings it nearest to today's start, unless both are given, and so make a span."""
    earliest, latest = limits.earliest_seconds, limits.latest_seconds
    if not math.isnan(earliest + latest):
        span = latest - earliest + SECONDS_PER_DAY * (latest < earliest)
        return (seconds - earliest) % SECONDS_PER_DAY <= span
    first, last = (
        limit + SECONDS_PER_DAY * np.round((today_seconds - limit) / SECONDS_PER_DAY) for limit in (earliest, latest)
    )
    # The day's first and last minute say that there is no limit.
    return not ((seconds < first and earliest >= 60) or (seconds > last and not 0 <= SECONDS_PER_DAY - latest <= 60))
