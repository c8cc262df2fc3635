"""The plan that advises people to do what they would do anyway."""

from dataclasses import replace

from controllers.itineraries.background import usual_trips
from controllers.itineraries.capacities import changes_around
from controllers.itineraries.planner import StreetPlan
from controllers.itineraries.prices import Bottlenecks, TollTable
from controllers.itineraries.reservations import Reservations
from ota_gym.streets.itineraries import NO_GAIN, Itineraries
from ota_gym.streets.quickest import Quickest


def as_usual(plan: StreetPlan, quickest: Quickest, driving_minutes: float, cost_minutes: float) -> StreetPlan:
    """For the plan's streets and travellers, with the two means that a day without advice had.

    It has no tolls, and books nothing.
    """
    streets, travellers = plan.streets, plan.travellers
    changes = changes_around(streets.changes, travellers, quickest.seconds)
    leave, routes = usual_trips(streets, changes, travellers, quickest)
    seconds = routes.total(streets.seconds)
    # A few drivers may have been quick by chance, which is nothing to promise.
    arrive = leave + seconds * max(60 * driving_minutes / travellers.mean(seconds), 1)
    light = plan.weights.of(travellers).driving * quickest.seconds / 60
    light_minutes = travellers.take(plan.itineraries.advised).mean(light[plan.itineraries.advised])
    return replace(
        plan,
        itineraries=Itineraries(leave, arrive, routes, plan.itineraries.advised),
        tolls=TollTable._make(column[:0] for column in plan.tolls),
        bottlenecks=Bottlenecks._make(column[:0] for column in plan.bottlenecks),
        cost_minutes=cost_minutes,
        lower_bound_minutes=min(light_minutes, cost_minutes),
        light_minutes=light_minutes,
        stopped_by=NO_GAIN,
        reservations=Reservations(),
    )
