"""A departure time and a route for every traveller, with a proof of how good they are."""

import functools
import math
import time
from dataclasses import dataclass

import numpy as np

from controllers.itineraries.background import expected_of
from controllers.itineraries.dense_trees import quickest_trees, require_routes
from controllers.itineraries.formulation import (
    LEAST_MARGIN_SECONDS,
    MOST_MARGIN_SECONDS,
    Formulation,
    formulate,
    plan_limits,
)
from controllers.itineraries.market import Market, adjust_prices
from controllers.itineraries.prices import Bottlenecks, TollTable, read_prices
from controllers.itineraries.settings import PlanSettings
from controllers.itineraries.solver import Solution, Watch, solve
from ota_gym import InputError
from ota_gym.arrays import Bools, Floats
from ota_gym.cores import available_cores
from ota_gym.model.scores import relative_gap
from ota_gym.streets import FixedTraffic, Itineraries, Streets, Travellers, Weights


@dataclass(frozen=True, eq=False)
class StreetPlan:
    """The `streets` as they were planned with, and an itinerary for each of the `travellers`.

    `cost_minutes` is the mean over those who take part, in the plan's own model: light-traffic times, and no queues.
    No plan within the same limits costs less than `lower_bound_minutes`. Tolls are in the same minutes.
    """

    streets: Streets
    travellers: Travellers
    itineraries: Itineraries
    weights: Weights
    tolls: TollTable
    bottlenecks: Bottlenecks
    cost_minutes: float
    lower_bound_minutes: float
    light_minutes: float
    interval_seconds: int
    seconds: float
    stopped_by: str

    @property
    def gap(self) -> float:
        """How far the cost may be above the best possible, as a share of the bound."""
        return relative_gap(self.cost_minutes, self.lower_bound_minutes) or 0.0


def plan_streets(
    streets: Streets,
    travellers: Travellers,
    settings: PlanSettings | None = None,
    *,
    fixed: FixedTraffic | None = None,
    critical_accumulation: Floats | None = None,
    watch: Watch = lambda share, note: None,
) -> StreetPlan:
    """Plan so that no link, turn or shared limit is overloaded. Rows of more than five vehicles are cut into platoons.

    `critical_accumulation` has a value for each of the streets' regions, and is needed for `region_limits`. `watch` is
    told the share done and a note. After Ctrl-C, the best feasible plan so far is returned.
    """
    settings, travellers = settings or PlanSettings(), travellers.in_platoons()
    if settings.region_limits and critical_accumulation is None:
        raise InputError("region_limits needs the regions' critical_accumulation; give it")
    require_routes(streets, travellers, quickest_trees(streets, travellers))
    if not _load_kernels.cache_info().currsize:
        watch(0, "loading kernels; the first time they are compiled, in half a minute")
        _load_kernels()
    return _plan(streets, travellers, settings, fixed or FixedTraffic(), critical_accumulation, watch)


@functools.cache
def _load_kernels() -> None:
    """Plan a tiny jam, so that compiling is not counted against a time limit."""
    streets = Streets.from_links("one road", [(0, 1, 60, 1000)])
    jam = Travellers.of(np.full(20, 0), np.full(20, 1), np.full(20, 3600), np.full(20, 5))
    _plan(streets, jam, PlanSettings(participation=0.9, gap=0.5), FixedTraffic(), None, lambda share, note: None)
    adjust_prices(Market(np.zeros((1, 1)), np.zeros((1, 1)), np.ones(1)), 0.0, np.zeros((1, 1)), 0.0)


def _plan(
    streets: Streets,
    travellers: Travellers,
    settings: PlanSettings,
    fixed: FixedTraffic,
    critical_accumulation: Floats | None,
    watch: Watch,
) -> StreetPlan:
    began = time.monotonic()
    advised = _taking_part(len(travellers), settings)
    limits = plan_limits(streets, settings, critical_accumulation)
    others, background = expected_of(streets, limits, travellers.take(~advised), fixed)
    deadline, margin = began + (settings.time_limit or math.inf), float(LEAST_MARGIN_SECONDS)
    while True:
        form = formulate(streets, travellers.take(advised), settings, limits, background, margin)
        solution = solve(form, settings.gap, deadline, settings.seed, settings.threads or available_cores(), watch)
        if (planned := solution.itineraries) is None:
            _refuse_unless_more_time_may_help(form, solution, settings)
        elif not (solution.is_cramped and solution.stopped_by == "no progress" and _may_widen(form)):
            break
        margin = 2 * form.margin_seconds
    return StreetPlan(
        streets,
        travellers,
        planned.joined(others).take(np.argsort(np.argsort(~advised, kind="stable"))),
        settings.weights,
        *read_prices(form, solution.price),
        cost_minutes=form.minutes_each(solution.cost_ticks),
        lower_bound_minutes=form.minutes_each(solution.bound_ticks),
        light_minutes=form.minutes_each(0),
        interval_seconds=round(limits.interval_seconds),
        seconds=time.monotonic() - began,
        stopped_by=solution.stopped_by,
    )


def _taking_part(count: int, settings: PlanSettings) -> Bools:
    """Whoever takes part at one share also does at any higher one."""
    return np.random.default_rng(settings.seed).permutation(count) < max(round(settings.participation * count), 1)


def _may_widen(form: Formulation) -> bool:
    return form.margin_seconds < min(form.settings.max_shift_seconds, MOST_MARGIN_SECONDS)


def _refuse_unless_more_time_may_help(form: Formulation, solution: Solution, settings: PlanSettings) -> None:
    if solution.stopped_by == "interrupt":
        raise KeyboardInterrupt
    if _may_widen(form):
        return
    rows = form.rows[~solution.choices.active]
    who = form.travellers.name_rows(np.sort(rows), form.streets.places)
    count = f"{form.travellers.vehicles[rows].sum():,.6g} vehicles"
    longer = ", or raise --time-limit" if solution.stopped_by == "time limit" else ""
    if form.limits.capacity.min() < form.travellers.vehicles.max():
        longer += ", or raise --interval-seconds, since some links pass less than a platoon in one"
    if settings.max_shift_seconds <= form.margin_seconds:
        limit = settings.max_shift_minutes
        raise InputError(
            f"{who}: no room was found for {count} within {limit:g} minutes of their times; raise --max-shift-minutes "
            f"or leave it out to see what is needed, or lower the demand{longer}"
        )
    raise InputError(
        f"{who}: no room was found for {count} within {MOST_MARGIN_SECONDS // 3600} hours of their times; check the "
        f"capacities on their way, or lower the demand{longer}"
    )
