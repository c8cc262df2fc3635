"""When each traveller leaves and by which links, and what a trip costs."""

from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.routes import Routes
from ota_gym.streets.travellers import Travellers

# Why a search stopped after Ctrl-C.
INTERRUPT = "interrupt"
# Why a plan stopped that only advises people to go as usual.
NO_GAIN = "no gain"
MOST_SHIFT_SECONDS = 12 * 3600.0
# Vehicles whose times are further apart than this do not meet.
_MEETING_SECONDS = 2 * 3600


class Weights(NamedTuple):
    """What a minute of driving, of being early and of being late costs. Waiting to enter the road is driving."""

    driving: float | Floats = 1.0
    early: float | Floats = 1.0
    late: float | Floats = 1.0

    def of(self, travellers: Travellers) -> "Weights":
        """Each traveller's own, with these for whoever states none."""
        own = travellers.driving_weight, travellers.early_weight, travellers.late_weight
        return Weights._make(np.where(np.isnan(stated), usual, stated) for stated, usual in zip(own, self, strict=True))

    def as_settings(self) -> dict[str, Any]:
        """By the names that settings give them."""
        return {f"{name}_weight": float(weight) for name, weight in self._asdict().items()}

    def minutes(self, leave_seconds: Floats, arrive_seconds: Floats, wanted_seconds: Floats) -> dict[str, Floats]:
        """Each trip's cost and its three parts, by the names that summaries give them."""
        late = arrive_seconds - wanted_seconds
        return {
            "cost_minutes": self.cost_minutes(leave_seconds, arrive_seconds, wanted_seconds),
            "driving_minutes": (arrive_seconds - leave_seconds) / 60,
            "early_minutes": np.maximum(-late, 0) / 60,
            "late_minutes": np.maximum(late, 0) / 60,
        }

    def cost_minutes(self, leave_seconds: Floats, arrive_seconds: Floats, wanted_seconds: Floats) -> Floats:
        late = arrive_seconds - wanted_seconds
        return (self.driving * (arrive_seconds - leave_seconds) + np.maximum(self.late * late, -self.early * late)) / 60


def just_in_time(travellers: Travellers, free_seconds: Floats) -> Floats:
    """When those leave who expect no traffic: one free-flow trip ahead, or as early as they can."""
    return np.maximum(travellers.arrival_seconds - free_seconds, travellers.earliest_departure_seconds)


class Itineraries(NamedTuple):
    """One for each traveller. Those who are not `advised` hold what the plan expects of them."""

    leave_seconds: Floats
    arrive_seconds: Floats
    routes: Routes
    advised: Bools

    def take(self, rows: Ints | Bools) -> "Itineraries":
        return Itineraries(
            self.leave_seconds[rows], self.arrive_seconds[rows], self.routes.take(rows), self.advised[rows]
        )

    def joined(self, other: "Itineraries") -> "Itineraries":
        return Itineraries(
            np.append(self.leave_seconds, other.leave_seconds),
            np.append(self.arrive_seconds, other.arrive_seconds),
            self.routes.joined(other.routes),
            np.append(self.advised, other.advised),
        )


class FixedTraffic(NamedTuple):
    """Vehicles that keep their times and routes, such as buses. `cars` is the room that each takes."""

    leave_seconds: Floats = np.zeros(0)
    cars: Floats = np.zeros(0)
    routes: Routes = Routes()

    def take(self, rows: Ints | Bools) -> "FixedTraffic":
        return FixedTraffic(self.leave_seconds[rows], self.cars[rows], self.routes.take(rows))

    def between(self, first_seconds: float, last_seconds: float) -> "FixedTraffic":
        return self.take((first_seconds <= self.leave_seconds) & (self.leave_seconds < last_seconds))

    def met_by(self, travellers: Travellers, other_seconds: Floats | tuple[()] = ()) -> Travellers:
        """The travellers, with each of their peaks on the day on which most of these vehicles, and any others, run.

        A table gives times of day, so its 24:10 and its 00:10 both meet a bus that leaves at 00:10.
        """
        times = np.unique(travellers.arrival_seconds)
        leave = np.sort(np.append(self.leave_seconds, other_seconds))
        begins = np.diff(times, prepend=-np.inf) > 2 * _MEETING_SECONDS
        first, last = times[begins] - _MEETING_SECONDS, times[np.roll(begins, -1)] + _MEETING_SECONDS
        days = SECONDS_PER_DAY * np.array([0, -1, 1])
        met = np.searchsorted(leave, last[:, None] + days) - np.searchsorted(leave, first[:, None] + days)
        peak = np.searchsorted(times[begins], travellers.arrival_seconds, side="right") - 1
        return travellers.later_by(days[met.argmax(axis=1)][peak])
