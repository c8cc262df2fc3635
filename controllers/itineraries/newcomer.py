"""The best itinerary for somebody who is not in a plan: the one that is cheapest under its tolls."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from controllers.itineraries.background import Background
from controllers.itineraries.dense_trees import quickest_trees, require_routes
from controllers.itineraries.engine import Engine
from controllers.itineraries.formulation import LEAST_MARGIN_SECONDS, formulate
from controllers.itineraries.limits import build_limits
from controllers.itineraries.planner import StreetPlan
from controllers.itineraries.settings import PlanSettings
from ota_gym.streets import Itineraries, Travellers
from ota_gym.streets.network import SharedLimits


def cheapest_under_tolls(plan: StreetPlan, newcomer: Travellers) -> Itineraries:
    """A toll is what one more vehicle costs everybody else, so this is the least costly way to add one."""
    require_routes(plan.streets, newcomer, quickest_trees(plan.streets, newcomer))
    # With a limit of its own on every link, the tolls are these limits' prices.
    streets = replace(plan.streets, capacity_veh_h=np.full(len(plan.streets.tail), 1e9), shared=SharedLimits())
    settings = PlanSettings(
        interval_seconds=plan.interval_seconds,
        driving_weight=plan.weights.driving,
        early_weight=plan.weights.early,
        late_weight=plan.weights.late,
    )
    limits = build_limits(streets, 1.0, None, plan.interval_seconds)
    tolled_seconds = np.ptp(plan.tolls.from_seconds) if len(plan.tolls.link) else 0.0
    form = formulate(streets, newcomer, settings, limits, Background(), tolled_seconds + LEAST_MARGIN_SECONDS)
    price = np.zeros(form.room.shape)
    interval = np.round((plan.tolls.from_seconds - form.start_seconds) / plan.interval_seconds)
    within = (interval >= 0) & (interval < len(price.T))
    price[plan.tolls.link[within], interval[within].astype(np.int64)] = (
        plan.tolls.minutes[within] * form.ticks_per_minute
    )
    with closing(Engine(form.problem, form.room.shape, seed=0, threads=1)) as engine:
        return form.itineraries(engine.cheapest(form.room, price, np.ones(len(price))).choices)
