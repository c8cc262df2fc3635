"""What an import assumed, and what it could not take."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ota_gym.streets.positions import TooFar

_USUAL_REMEDY = "check the zones' ids, the links' directions and --no-centroids"


class Assumption(NamedTuple):
    topic: str
    text: str
    option: str


@dataclass
class AssumptionLog:
    """`left_out` counts the source's trips that were not imported, by reason. Those `aside` are so by design."""

    assumptions: list[Assumption] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, float] = field(default_factory=dict)
    aside: set[str] = field(default_factory=set)
    remedies: dict[str, str] = field(default_factory=dict)
    too_far: list[TooFar] = field(default_factory=list)
    not_by_car: list[int] = field(default_factory=list)  # the lines of a table that its column of modes ruled out

    def assume(self, topic: str, text: str, option: str) -> None:
        self.assumptions.append(Assumption(topic, text, option))

    def leave_out(self, trips: float, reason: str, remedy: str = _USUAL_REMEDY) -> None:
        if trips > 0:
            self.remedies[reason] = remedy
            self.left_out[reason] = self.left_out.get(reason, 0.0) + float(trips)

    def keep_aside(self, trips: float, reason: str) -> None:
        """Leave trips out with no need for a warning."""
        self.leave_out(trips, reason)
        self.aside.add(reason)

    def losses(self) -> str:
        """The trips that are left out and not by design, with the reasons and the remedies. Empty if there are none."""
        lost = {reason: trips for reason, trips in self.left_out.items() if reason not in self.aside}
        reasons = [f"{trips:,.1f} because {reason}" for reason, trips in lost.items()]
        return "; ".join([*reasons, *dict.fromkeys(self.remedies[reason] for reason in lost)])

    def warn_of_losses(self, source_trips: float) -> None:
        if lost := sum(trips for reason, trips in self.left_out.items() if reason not in self.aside):
            self.warnings.append(f"{lost / source_trips:.2%} of the trips are left out: {self.losses()}")
