"""When each traveller leaves and by which links, and what a trip costs."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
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


class FixedTraffic(NamedTuple):
    """Vehicles that keep their times and routes whatever the plan, such as buses. `cars` is the room that each takes."""

    leave_seconds: Floats = np.zeros(0)
    cars: Floats = np.zeros(0)
    routes: Routes = Routes()
