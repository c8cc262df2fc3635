"""Travellers as commuters, on the first day of their learning."""

import math

import numpy as np

from controllers.commuters.learning import Commuters
from controllers.commuters.people import People, pairs_of
from controllers.commuters.settings import EquilibriumSettings, Tuning
from controllers.commuters.tables import STEP_SECONDS
from ota_gym.arrays import Bools, Ints
from ota_gym.cores import available_cores
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.plants.simulators.queue_roads import roads_of
from ota_gym.streets import FixedTraffic, Itineraries, Streets, Travellers
from ota_gym.streets.itineraries import MOST_SHIFT_SECONDS, just_in_time
from ota_gym.streets.quickest import Quickest
from ota_gym.streets.tolls import Tolls

_JOSTLE_SECONDS = 60.0


def first_day(
    streets: Streets,
    travellers: Travellers,
    quickest: Quickest,
    settings: EquilibriumSettings,
    tolls: Tolls,
    start: Itineraries | None,
    follows: Bools,
    fixed: FixedTraffic,
    tuning: Tuning,
) -> tuple[Commuters, Ints]:
    """The commuters, and the row of the travellers that each one is. The arguments are as for `find_equilibrium`."""
    pairs, rows = pairs_of(streets, travellers, quickest.seconds)
    rng = np.random.default_rng([settings.seed, 5])
    usual = start.leave_seconds if start and settings.fixed_departures else just_in_time(travellers, quickest.seconds)
    is_moving = quickest.routes.lengths > 0
    reach = MOST_SHIFT_SECONDS * (is_moving & (not settings.fixed_departures))
    first_leave = np.maximum(usual - reach, travellers.earliest_departure_seconds)
    # If all set out in the same second, the delays would show nothing of the queue but its length.
    leave = start.leave_seconds if start else usual + rng.uniform(-_JOSTLE_SECONDS, _JOSTLE_SECONDS, len(usual))
    leave = np.where(follows, leave, leave.clip(first_leave, usual + reach))
    first_leave, last_leave = np.where(follows, leave, [first_leave, usual + reach])
    # A crowd that leaves on a whole minute then lies between two steps, so joining it shows its mean wait.
    zero = 3600.0 * math.floor(first_leave.min() / 3600) - STEP_SECONDS / 2
    times = travellers.arrival_seconds, travellers.latest_arrival_seconds, first_leave, last_leave
    people = People(
        *(seconds[rows] - zero for seconds in times),
        *(np.asarray(weight)[rows] / 60 for weight in settings.weights.of(travellers)),
        travellers.vehicles[rows],  # type: ignore[call-arg]
        rng.integers(2**62, size=len(rows))[rows],
        float(settings.scatter_minutes),
    )
    model = QueueModel()
    end = last_leave.max() + quickest.seconds.max() + model.drain_seconds
    roads = roads_of(streets, model.platoon(streets, travellers.vehicles, end - zero), zero, end)
    threads = settings.threads or available_cores()
    chooses = (is_moving & ~follows)[rows]
    commuters = Commuters(roads, fixed, tolls, people, pairs, chooses, tuning, settings.seed, threads)
    routes = start.routes if start else quickest.routes
    commuters.begin(leave[rows] - zero, routes.take(rows), quickest.routes.take(rows[pairs.first[:-1]]))
    return commuters, rows
