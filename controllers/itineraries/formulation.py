"""From streets, travellers and settings to the problem that the search solves, and from its choices back to times."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.itineraries.background import Background, loads, residual_capacity
from controllers.itineraries.dense_trees import QuickestTrees, from_backward_rows, quickest_trees
from controllers.itineraries.limits import Limits, build_limits
from controllers.itineraries.problem import (
    NO_SHIFT_LIMIT,
    TICKS_PER_SECOND,
    Choices,
    Clock,
    Demand,
    Graph,
    Origins,
    Problem,
)
from controllers.itineraries.settings import PlanSettings
from ota_gym import InputError
from ota_gym.arrays import Floats, Ints
from ota_gym.limits import STREET_CELLS
from ota_gym.memory import require_memory
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets import Itineraries, Streets, Travellers

# A lane passes nine platoons in the first, which leaves little to rounding. Limits on shifts come in whole minutes.
_INTERVAL_SECONDS, _INTERVAL_WITH_SHIFT_LIMIT_SECONDS = 90, 60
LEAST_MARGIN_SECONDS, MOST_MARGIN_SECONDS = 1200, 12 * 3600
# For each step, at the search's peak: copies of the room and the prices, and the tolls and labels.
_LIMIT_BYTES, _LINK_BYTES = 96, 8


@dataclass(frozen=True)
class Formulation:
    """The problem's travellers are sorted by origin: its traveller `i` is the row `rows[i]` of `travellers`."""

    streets: Streets
    travellers: Travellers
    problem: Problem
    limits: Limits
    room: Floats  # [limit, interval] on empty streets, but for the background traffic
    rows: Ints
    start_seconds: float  # of interval 0
    margin_seconds: float
    light_seconds: Floats  # [row]
    ticks_per_minute: float
    settings: PlanSettings

    @cached_property
    def light_ticks(self) -> float:
        """What all would cost together if each had the streets to themselves."""
        return float((self.travellers.vehicles * self.light_seconds).sum()) * self.problem.clock.driving_ticks

    def minutes_each(self, ticks: float) -> float:
        """A total above light traffic, as the whole cost for one traveller."""
        return (self.light_ticks + ticks) / self.ticks_per_minute / float(self.travellers.vehicles.sum())

    def ticks_of(self, planned: Itineraries) -> float:
        """What itineraries cost together, above light traffic."""
        minutes = self.settings.weights.cost_minutes(*planned[:2], self.travellers.arrival_seconds)
        return float((self.travellers.vehicles * minutes).sum()) * self.ticks_per_minute - self.light_ticks

    @cached_property
    def outside_ticks(self) -> Floats:
        """[traveller] the least that an itinerary costs which begins or ends outside the horizon, if it is allowed."""
        clock, wanted = self.problem.clock, self.problem.demand.wanted
        # The slots before an arrival may be spent on a detour, which uses no link twice.
        detour = np.minimum(wanted + 1, self.streets.seconds.sum() // clock.step_seconds)
        forced = np.maximum(wanted + 1 - clock.most_shift, 0)
        driving = clock.driving_ticks * clock.step_seconds
        driven = detour if driving < clock.early_ticks else forced
        before = np.where(forced <= detour, driven * driving + (wanted + 1 - driven) * clock.early_ticks, np.inf)
        after = np.where(clock.slots - wanted <= clock.most_shift, (clock.slots - wanted) * clock.late_ticks, np.inf)
        return np.minimum(before, after)

    def itineraries(self, choices: Choices) -> Itineraries:
        back = np.argsort(self.rows)
        routes = from_backward_rows(choices.route[back, :, 0], choices.length[back])
        shift_seconds = (choices.slot - self.problem.demand.wanted)[back] * self.problem.clock.step_seconds
        trip_seconds = routes.total(self.streets.seconds)
        leave = self.travellers.arrival_seconds + shift_seconds - trip_seconds
        return Itineraries(leave, leave + trip_seconds, routes, np.ones(len(back), dtype=bool))


def capacity_share_of(streets: Streets, settings: PlanSettings) -> float:
    return settings.capacity_share or SIMULATORS[streets.simulator].capacity_share


def plan_limits(streets: Streets, settings: PlanSettings, critical: Floats | None) -> Limits:
    share = capacity_share_of(streets, settings)
    usual = _INTERVAL_SECONDS if settings.max_shift_minutes is None else _INTERVAL_WITH_SHIFT_LIMIT_SECONDS
    return build_limits(
        streets, share, critical if settings.region_limits else None, settings.interval_seconds or usual
    )


def formulate(
    streets: Streets,
    travellers: Travellers,
    settings: PlanSettings,
    limits: Limits,
    background: Background,
    least_margin_seconds: float = LEAST_MARGIN_SECONDS,
) -> Formulation:
    """`travellers` all take part and have routes, and no row is larger than a platoon."""
    step, trees = limits.interval_seconds, quickest_trees(streets, travellers)
    on_time = travellers.arrival_seconds - trees.trip_seconds
    reach = float(trees.seconds[np.isfinite(trees.seconds)].max())
    first, routes = math.floor(on_time.min() / step) * step, trees.routes(streets.tail)
    entries = routes.entry_seconds(on_time, streets.seconds)
    unadvised = Background(routes.links, entries, np.repeat(travellers.vehicles, routes.lengths))
    peak = first, _count(streets, limits, on_time.max() + reach - first)
    asked = loads(limits, unadvised, *peak) + loads(limits, background, *peak)
    queue_seconds = _longest_queue(asked, limits.capacity) * step
    del asked
    margin = min(least_margin_seconds + queue_seconds, MOST_MARGIN_SECONDS)
    most_shift = settings.max_shift_seconds
    start = first - math.ceil(min(margin, most_shift + reach) / step) * step
    slots = _count(streets, limits, on_time.max() + min(margin, most_shift) - start)
    intervals = _count(streets, limits, slots * step + reach) + int(limits.uses.lag.max(initial=0))

    ticks = TICKS_PER_SECOND / max(settings.weights)
    driving, early, late = (weight * ticks for weight in settings.weights)
    clock = Clock(
        float(step), slots, int(min(most_shift / step + 1e-9, NO_SHIFT_LIMIT)), driving, early * step, late * step
    )
    # In no order within an origin, so that any run of rows is a fair sample of it.
    rows = np.lexsort((np.random.default_rng(settings.seed).random(len(on_time)), trees.origin))
    demand = Demand(trees.end[rows], ((on_time - start) // step).astype(np.int64)[rows], travellers.vehicles[rows])
    problem = Problem(_graph(streets), limits.uses, _origins(trees), demand, clock)
    room = residual_capacity(limits, background, start, intervals)
    light = routes.total(streets.seconds)
    return Formulation(streets, travellers, problem, limits, room, rows, start, margin, light, 60 * ticks, settings)


def _count(streets: Streets, limits: Limits, seconds: float) -> int:
    """The steps that cover a time, if arrays over them fit."""
    steps, links = math.ceil(seconds / limits.interval_seconds) + 1, len(streets.tail)
    remedy = "raise --interval-seconds, or plan a shorter period"
    if steps * max(links, len(streets.node_ids)) > STREET_CELLS:
        raise InputError(f"{links:,} links × {steps:,} steps are over the limit of {STREET_CELLS:,}; {remedy}")
    needed = steps * (_LIMIT_BYTES * len(limits.capacity) + _LINK_BYTES * links)
    require_memory(needed, f"a plan of {links:,} links × {steps:,} steps", remedy)
    return steps


def _longest_queue(asked: Floats, capacity: Floats) -> float:
    """In intervals, if all left on time by their quickest routes. Nobody need be shifted much further than that."""
    backlog = np.cumsum(asked / capacity[:, None] - 1, axis=1)
    return float((backlog - np.minimum(np.minimum.accumulate(backlog, axis=1), 0)).max(initial=0))


def _graph(streets: Streets) -> Graph:
    def by(ends: Ints) -> tuple[Ints, Ints]:
        order = np.argsort(ends, kind="stable")
        return np.searchsorted(ends[order], np.arange(len(streets.node_ids) + 1)), order

    tail, head = (np.ascontiguousarray(ends, dtype=np.int64) for ends in (streets.tail, streets.head))
    return Graph(tail, head, np.array(streets.seconds, dtype=np.float64), streets.allowed.copy(), *by(tail), *by(head))


def _origins(trees: QuickestTrees) -> Origins:
    nearest_first = np.argsort(trees.seconds, axis=1, kind="stable").astype(np.int32)
    first = np.concatenate([[0], np.cumsum(np.bincount(trees.origin))])
    return Origins(trees.vehicle_class, trees.seconds, trees.last_link, nearest_first, first)
