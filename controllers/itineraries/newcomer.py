"""The best itinerary for somebody who is not in a plan: the one that is cheapest under its tolls."""

from dataclasses import replace

import numpy as np

from controllers.itineraries.master import Rules, Tariff, sweep
from controllers.itineraries.planner import Request, StreetPlan
from controllers.itineraries.pool import Choices, Pool, merged
from controllers.itineraries.pricing import price_itineraries
from controllers.itineraries.settings import PlanSettings
from controllers.itineraries.solver import at_free_flow
from controllers.itineraries.stopping import TimeLimit
from controllers.itineraries.table import Prices, build_table, slots_around
from controllers.itineraries.timing import departures
from ota_gym import InputError
from ota_gym.arrays import Floats, Ints
from ota_gym.streets import FixedTraffic, Itineraries, Travellers
from ota_gym.streets.itineraries import MOST_SHIFT_SECONDS
from ota_gym.streets.network import SharedLimits


def cheapest_under_tolls(plan: StreetPlan, newcomer: Travellers) -> Itineraries:
    """A toll is what one more vehicle costs everybody else, so this is the least costly way to add one."""
    # With a limit of its own on every link, the tolls are these limits' prices.
    streets = replace(plan.streets, capacity_veh_h=np.full(len(plan.streets.tail), 1e9), shared=SharedLimits())
    settings = PlanSettings(interval_seconds=plan.interval_seconds, threads=1, **plan.weights.as_settings())
    problem = Request(streets, newcomer, settings, FixedTraffic(), None).problem()
    interval = np.round(plan.tolls.from_seconds / plan.interval_seconds).astype(np.int64)
    prices = Prices(plan.tolls.link, interval, plan.tolls.minutes, np.ones(len(interval)))
    pool, choices, _ = at_free_flow(problem)
    rng = np.random.default_rng(0)

    def choose(pool: Pool, choices: Choices, slots: Ints) -> Floats:
        """Put the cheapest itinerary of the pool near these slots into `choices`. Returns what it costs."""
        choices.route[:] = -1
        none_held = np.zeros(len(streets.tail), bool)
        table = build_table(problem, pool, choices, prices, none_held, slots_around(problem, slots))
        return sweep(problem, pool, table, choices, Tariff.with_fine(table, 0.0), Rules(0), rng)

    # The best time on the quickest route is the budget within which all others are searched.
    most = problem.dearest_slot * MOST_SHIFT_SECONDS / problem.timing.step
    found = price_itineraries(problem, prices, np.minimum(choose(pool, choices, choices.slot), most), 1, TimeLimit())
    pool, choices, _ = merged(pool, found.routes, choices, np.inf)
    choose(pool, choices, found.slot)
    if (is_shut_out := choices.route < 0).any():
        who = problem.travellers.name_rows(is_shut_out, streets.places)
        raise InputError(f"{who}: every route is closed for hours around that time; ask for another time")
    leave = departures(problem, pool, choices)[0]
    arrive = leave + problem.timing.free_flow + pool.detour_seconds[choices.route]
    return Itineraries(leave, arrive, pool.routes.take(choices.route), newcomer.advised).take(np.argsort(problem.rows))
