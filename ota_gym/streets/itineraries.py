"""When each traveller leaves and by which links, and what a trip costs."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.streets.network import Streets
from ota_gym.streets.routes import Routes


class Weights(NamedTuple):
    """What a minute of driving, of being early and of being late costs. Waiting to enter the road is driving."""

    driving: float = 1.0
    early: float = 1.0
    late: float = 1.0

    def cost_minutes(self, leave_seconds: Floats, arrive_seconds: Floats, wanted_seconds: Floats) -> Floats:
        late = arrive_seconds - wanted_seconds
        return (self.driving * (arrive_seconds - leave_seconds) + np.maximum(self.late * late, -self.early * late)) / 60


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


def on_time_departures(streets: Streets, arrival_seconds: Floats, light_seconds: Floats) -> Floats:
    """Without advice, people leave one light-traffic trip before they want to arrive."""
    return np.maximum(arrival_seconds - light_seconds, streets.earliest_seconds)


class FixedTraffic(NamedTuple):
    """Vehicles that keep their times and routes, such as buses. `cars` is the room that each takes."""

    leave_seconds: Floats = np.zeros(0)
    cars: Floats = np.zeros(0)
    routes: Routes = Routes()
