"""Rules for when the search stops. Each is asked after every round, and the first that says yes gives the reason."""

import math
import time
from dataclasses import dataclass, field
from typing import ClassVar, Protocol


@dataclass
class Progress:
    """In minutes for a traveller. `cost` is the best plan's, and `booked_cost` its cost before spacing."""

    bound: float
    cost: float = math.inf
    booked_cost: float = math.inf
    gaps: list[float] = field(default_factory=list)  # after each repair that was due
    is_infeasible: bool = False

    def gap_of(self, cost: float) -> float:
        return max(cost - self.bound, 0.0) / max(self.bound, 1e-9)

    @property
    def gap(self) -> float:
        return self.gap_of(self.cost)


class StoppingRule(Protocol):
    reason: ClassVar[str]

    def __call__(self, progress: Progress) -> bool: ...


@dataclass(frozen=True)
class GapReached:
    """The plan is proved to be within this share of the best possible."""

    gap: float
    reason: ClassVar[str] = "gap"

    def __call__(self, progress: Progress) -> bool:
        return progress.gap <= self.gap + 1e-9


@dataclass(frozen=True)
class ProvedInfeasible:
    """Prices prove that no plan meets the terms."""

    reason: ClassVar[str] = "infeasible"

    def __call__(self, progress: Progress) -> bool:
        return progress.is_infeasible


@dataclass(frozen=True)
class HeldBySpacing:
    """The bookings are within the gap, and spacing them out costs more than a search is likely to win back."""

    gap: float
    reason: ClassVar[str] = "spacing"

    def __call__(self, progress: Progress) -> bool:
        booked = progress.gap_of(progress.booked_cost)
        return booked <= self.gap and progress.gap - self.gap > 0.75 * booked


@dataclass(frozen=True)
class NoProgress:
    """The last `repairs` have closed less than a `share` of the gap."""

    repairs: int
    share: float
    reason: ClassVar[str] = "no progress"

    def __call__(self, progress: Progress) -> bool:
        gaps = progress.gaps
        return len(gaps) > self.repairs and gaps[-1] >= (1 - self.share) * gaps[-1 - self.repairs]


class OutOfTimeError(Exception):
    """Ends a step of the search that the time limit has overtaken."""


@dataclass(frozen=True)
class TimeLimit:
    """Unlike the other rules, this one is checked within each long step. It is on the clock `time.monotonic`."""

    deadline: float = math.inf
    reason: ClassVar[str] = "time limit"

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def less(self, seconds: float) -> "TimeLimit":
        return TimeLimit(self.deadline - seconds)

    def check(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfTimeError
