"""A departure time and a route for every traveller, with a proof of how good they are."""

import functools
import math
import time
from dataclasses import dataclass, field

import numpy as np

from controllers.itineraries.background import expected_of
from controllers.itineraries.capacities import capacities_left, changes_around, changes_by_limit
from controllers.itineraries.limits import build_limits
from controllers.itineraries.prices import Bottlenecks, TollTable, bottlenecks_of, toll_table
from controllers.itineraries.problem import Problem, Supply, formulate
from controllers.itineraries.recount import recount
from controllers.itineraries.refusal import refusal
from controllers.itineraries.reservations import Earlier, Reservations, warm_start
from controllers.itineraries.settings import PlanSettings, capacity_share_of, interval_seconds_of
from controllers.itineraries.solver import Solver, Watch, at_free_flow
from controllers.itineraries.stopping import GapReached, HeldBySpacing, NoProgress, ProvedInfeasible, TimeLimit
from controllers.itineraries.table import build_table, slots_around
from controllers.itineraries.tuning import Tuning
from ota_gym import InputError
from ota_gym.arrays import Bools, Floats
from ota_gym.cores import available_cores
from ota_gym.model.scores import relative_gap
from ota_gym.streets import FixedTraffic, Itineraries, Streets, Travellers, Weights
from ota_gym.streets.itineraries import INTERRUPT, NO_GAIN
from ota_gym.streets.quickest import Quickest, graph_of, require_routes, shortest_paths, trip_ends
from ota_gym.streets.storing import OPTIONAL
from ota_gym.streets.tolls import Tolls


@dataclass(frozen=True, eq=False)
class StreetPlan:
    """The `streets` as they were planned with, and an itinerary for each of the `travellers`.

    `cost_minutes` is the mean over those who take part, in the plan's own model: free-flow times, and no queues. No
    plan within the same limits costs less than `lower_bound_minutes`. Tolls are in the same minutes. `weights` are for
    those who state none. The `reservations` of a plan that an earlier version stored are empty.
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
    reservations: Reservations = field(default_factory=Reservations, metadata=OPTIONAL)

    @property
    def is_as_usual(self) -> bool:
        """Whether it only advises what people would do anyway. Its cost is then the one that a simulator measured."""
        return self.stopped_by == NO_GAIN

    @property
    def prices(self) -> Tolls:
        """Its `tolls`, as commuters meet them. Each is centred on when those who are booked for it really come."""
        link, begin, minutes = self.tolls
        routes, booked = self.itineraries.routes, self.reservations.entry_interval
        if len(booked):
            entered = routes.entry_seconds(self.itineraries.leave_seconds, self.streets.seconds)
            later = np.bincount(routes.links, entered - (booked + 0.5) * self.interval_seconds, len(self.streets.tail))
            begin = begin + np.round(later[link] / np.maximum(np.bincount(routes.links, minlength=len(later))[link], 1))
        return Tolls(link, begin, begin + self.interval_seconds, minutes, float(self.interval_seconds))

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
    start: StreetPlan | None = None,
    tuning: Tuning | None = None,
) -> StreetPlan:
    """Plan so that no link, turn or shared limit is overloaded, by column generation and the method of multipliers.

    After Ctrl-C, the best feasible plan so far is returned.

    Args:
        streets: The links, with their capacities and any timed changes.
        travellers: The trips, each with its own terms. Rows of more than five vehicles are cut into platoons.
        settings: The weights, the limits, and when to stop.
        fixed: Vehicles that keep their times and routes, such as buses.
        critical_accumulation: A value for each of the streets' regions, which `region_limits` needs.
        watch: Is told the share done and a note.
        start: An earlier plan, from whose prices and bookings the search goes on. Any booking may still change.
        tuning: The constants of the search.

    Raises:
        UnmetTermsError: No plan was found within the hard limits. It is an `InputError`.
    """
    settings = settings or PlanSettings()
    if settings.region_limits and critical_accumulation is None:
        raise InputError("region_limits needs the regions' critical_accumulation; give it")
    if not travellers.advised.any():
        raise InputError(f"{travellers.source or 'the demand'} has nobody who is advised; let at least one take part")
    if not _load_kernels.cache_info().currsize:
        watch(0, "loading kernels; the first time they are compiled, in half a minute")
        _load_kernels()
    request = Request(streets, travellers.in_platoons(), settings, fixed or FixedTraffic(), critical_accumulation)
    return request.plan(start, tuning or Tuning(), watch)


@functools.cache
def _load_kernels() -> None:
    """Plan a tiny jam, so that compiling is not counted against a time limit."""
    streets = Streets.from_links("one road", [(0, 1, 60, 1000)])
    jam = Travellers.of(np.full(20, 0), np.full(20, 1), np.full(20, 3600), np.full(20, 5))
    request = Request(streets, jam, PlanSettings(participation=0.9, gap=0.5), FixedTraffic(), None)
    request.plan(None, Tuning(least_choices=0), lambda share, note: None)


class Request:
    """Who is advised, and the supply that the others leave them. No row of the `travellers` is over a platoon."""

    def __init__(
        self,
        streets: Streets,
        travellers: Travellers,
        settings: PlanSettings,
        fixed: FixedTraffic,
        critical: Floats | None,
    ) -> None:
        self.began = time.monotonic()
        self.travellers, self.settings = travellers, settings
        self.threads = settings.threads or available_cores()
        graph = graph_of(streets)
        ends = trip_ends(streets, travellers)
        quickest = shortest_paths(graph, streets.seconds, travellers.vehicle_class, *ends, self.threads)
        require_routes(streets, travellers, np.isinf(quickest.seconds))
        self.is_advised = _taking_part(travellers, settings)
        self.advised: tuple[Travellers, Quickest] = travellers, quickest
        if not self.is_advised.all():
            self.advised = travellers.take(self.is_advised), quickest.take(self.is_advised)
        share, step = capacity_share_of(streets, settings), interval_seconds_of(travellers, settings)
        limits = build_limits(streets, share, critical if settings.region_limits else None, step)
        changes = changes_around(streets.changes, travellers, quickest.seconds)
        others = travellers.take(~self.is_advised), quickest.take(~self.is_advised)
        self.expected, entries = expected_of(streets, limits, changes, *others, fixed)
        capacities = capacities_left(limits, changes_by_limit(limits, changes), entries)
        self.supply = Supply(streets, graph, limits, capacities, changes.closures)

    def problem(self, relaxed_minutes: float = 0.0) -> Problem:
        return formulate(self.supply, *self.advised, self.settings, 60 * relaxed_minutes)

    def plan(self, start: StreetPlan | None, tuning: Tuning, watch: Watch) -> StreetPlan:
        settings, problem = self.settings, self.problem()
        time_limit = TimeLimit(self.began + (settings.time_limit or math.inf))
        if start is None:
            iterate = at_free_flow(problem)
        else:
            handed_on = start.streets, start.travellers, start.itineraries.routes, start.interval_seconds
            iterate = warm_start(problem, Earlier(*handed_on, start.reservations))
        solver = Solver(problem, iterate, tuning, settings.gap, settings.seed, self.threads, watch)
        stalled = NoProgress(tuning.stalled_repairs, tuning.least_progress)
        reason = solver.run(
            [GapReached(settings.gap), ProvedInfeasible(), HeldBySpacing(settings.gap), stalled], time_limit
        )
        if solver.best.itineraries is not None:
            return self._plan_of(solver, reason)
        if reason == INTERRUPT:
            raise KeyboardInterrupt

        def attempt(minutes: float, hurry: bool) -> Solver | None:
            relaxed, note = self.problem(minutes), f"the terms cannot be met; trying {minutes:g} minutes more"
            trial = Solver(
                relaxed, at_free_flow(relaxed), tuning, 0.0, settings.seed, self.threads, lambda *_: watch(0, note)
            )
            if hurry:
                trial.repair(TimeLimit(), hurry=True)
            elif trial.run([ProvedInfeasible(), NoProgress(0, 0.0)], time_limit) == INTERRUPT:
                raise KeyboardInterrupt
            return None if trial.best.itineraries is None else trial

        raise refusal(solver, reason, settings, attempt, time_limit)

    def _plan_of(self, solver: Solver, reason: str) -> StreetPlan:
        problem, (pool, choices, planned), progress = solver.problem, solver.best, solver.progress
        assert planned is not None
        # Prices that have proved nothing yet are still the best estimate of the tolls.
        prices = solver.certificate.prices if len(solver.certificate.prices.limit) else solver.mean_prices
        is_full = recount(problem, pool, choices).excess >= 0
        table = build_table(problem, pool, choices, prices, is_full, slots_around(problem, choices.slot))
        solver.certificate.check(problem, pool, choices, table)
        order = np.argsort(np.append(np.flatnonzero(self.is_advised)[problem.rows], np.flatnonzero(~self.is_advised)))
        streets, step = self.supply.streets, self.supply.limits.interval_seconds
        booked = pool.lags.take(choices.route)
        booked.links[:] += np.repeat(choices.slot.astype(np.int32), booked.lengths)
        expected = self.expected.routes.entry_seconds(self.expected.leave_seconds, streets.seconds) // step
        entry_interval = booked.joined(self.expected.routes._replace(links=expected.astype(np.int32))).take(order).links
        return StreetPlan(
            streets,
            self.travellers,
            planned.joined(self.expected).take(order),
            self.settings.weights,
            toll_table(self.supply, prices, float(solver.certificate.least.max())),
            bottlenecks_of(self.supply.limits, prices),
            cost_minutes=progress.cost,
            # A plan may leave a queue of less than a platoon, and so cost a little less than (7) allows.
            lower_bound_minutes=min(progress.bound, progress.cost),
            light_minutes=problem.travellers.mean(problem.terms.driving * problem.timing.free_flow),
            interval_seconds=round(step),
            stopped_by=reason,
            reservations=Reservations.of(problem, table, entry_interval),
            seconds=time.monotonic() - self.began,
        )


def _taking_part(travellers: Travellers, settings: PlanSettings) -> Bools:
    """A share of those who can be advised. Whoever takes part at one share also does at any higher one."""
    count = int(travellers.advised.sum())
    takes_part = travellers.advised.copy()
    takes_part[travellers.advised] = np.random.default_rng(settings.seed).permutation(count) < max(
        round(settings.participation * count), 1
    )
    return takes_part
