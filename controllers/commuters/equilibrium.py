"""A departure and a route for every traveller, such that nobody gains by changing alone."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controllers.commuters.first_day import first_day
from controllers.commuters.learning import Commuters, Driven
from controllers.commuters.options import Options
from controllers.commuters.people import People, require_regular
from controllers.commuters.settings import EquilibriumSettings, Tuning
from ota_gym import InputError
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.plants.simulators import queue_engine as engine
from ota_gym.streets import FixedTraffic, Itineraries, Routes, Streets, Travellers, Weights
from ota_gym.streets.itineraries import INTERRUPT
from ota_gym.streets.quickest import quickest_routes, require_routes
from ota_gym.streets.tolls import Tolls

# It has settled at the first gap, or at the second if the later days cost within the third of it.
_SMALL_GAP, _TOLERABLE_GAP, _STEADY_COSTS = 0.02, 0.1, 0.05
_VISITS_IN_ALL = 3e8  # to links, on all days together
_VISITS_FOR_A_CHOICE = 10  # A traveller's choosing takes as long as so many.
_LEAST_DAYS, _MOST_DAYS = 250, 2000
_LEAST_GAPS_IN_A_STAGE = 4


class Course(NamedTuple):
    """The days on which the gap was measured, among the routes that were known then."""

    day: Ints
    cost_minutes: Floats
    relative_gap: Floats


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Of the second half of the days, the one with the least gap, in our queue model of these `streets`.

    Those who are `advised` in the `itineraries` followed advice, and the others chose. For each traveller,
    `paid_minutes` is the tolls, and `regret_minutes` what their best lone change would save. The `relative_gap` is all
    regrets over all that those who chose pay, tolls included. `weights` are for those who state none.
    """

    streets: Streets
    travellers: Travellers
    itineraries: Itineraries
    weights: Weights
    tolls: Tolls
    paid_minutes: Floats
    regret_minutes: Floats
    relative_gap: float
    course: Course
    is_gridlocked: bool
    seconds: float
    stopped_by: str

    @property
    def costs_minutes(self) -> Floats:
        """[traveller] without tolls."""
        leave, arrive, *_ = self.itineraries
        return self.weights.of(self.travellers).cost_minutes(leave, arrive, self.travellers.arrival_seconds)

    @property
    def cost_minutes(self) -> float:
        return self.travellers.mean(self.costs_minutes)

    @property
    def cost_range_minutes(self) -> tuple[float, float]:
        """What this day cost, and nine in ten of the second half of the days."""
        low, high = np.quantile(self.course.cost_minutes[self.course.day >= self.course.day[-1] / 2], [0.05, 0.95])
        return min(float(low), self.cost_minutes), max(float(high), self.cost_minutes)

    @property
    def has_settled(self) -> bool:
        is_steady = np.allclose(self.cost_range_minutes, self.cost_minutes, rtol=_STEADY_COSTS)
        return not self.is_gridlocked and self.relative_gap <= (_TOLERABLE_GAP if is_steady else _SMALL_GAP)


def find_equilibrium(
    streets: Streets,
    travellers: Travellers,
    settings: EquilibriumSettings | None = None,
    *,
    tolls: Tolls | None = None,
    start: Itineraries | None = None,
    follows: Bools | None = None,
    fixed: FixedTraffic | None = None,
    watch: Callable[[float, str], None] = lambda share, note: None,
    tuning: Tuning | None = None,
    last_look: Callable[[Commuters, Driven], Options] = Commuters.search_everywhere,
) -> Equilibrium:
    """Let commuters learn from day to day in our queue model, until few can gain by another departure or route.

    After Ctrl-C, the best day so far is returned.

    Args:
        streets: The links, with their capacities and any timed changes.
        travellers: The trips, each with its own terms. Rows of more than five vehicles are cut into platoons.
        settings: The weights, the scatter, and when to stop.
        tolls: What entering a link costs, in minutes.
        start: What each platoon does on the first day, such as a plan's itineraries. By default all go just in time.
        follows: Who keeps to their itinerary in `start`, while the others adapt round them.
        fixed: Vehicles that keep their times and routes, such as buses.
        watch: Is told the share done and a note.
        tuning: The constants of the search.
        last_look: How the result's gap is measured. `Commuters.look_back` is quicker, and counts only known routes.

    Raises:
        InputError: Somebody minds being early as much as driving, so that there is no equilibrium.
    """
    began, settings, tuning = time.monotonic(), settings or EquilibriumSettings(), tuning or Tuning()
    tolls, travellers = tolls or Tolls(), travellers.in_platoons()
    follows = np.zeros(len(travellers), dtype=bool) if follows is None else follows
    rows_given = len(start.advised) if start else len(follows) * (not follows.any())
    if not rows_given == len(follows) == len(travellers):
        raise InputError("start and follows need a row for each platoon; give them for the travellers of a plan")
    require_regular(streets, travellers, settings.weights, ~follows & (not settings.fixed_departures))
    quickest = quickest_routes(streets, travellers)
    require_routes(streets, travellers, np.isinf(quickest.seconds))
    watch(0, "" if getattr(engine.run, "signatures", ()) else "loading kernels; the first time, they are compiled")
    fixed = fixed or FixedTraffic()
    commuters, rows = first_day(streets, travellers, quickest, settings, tolls, start, follows, fixed, tuning)
    days = settings.days or usual_days(quickest.routes)
    day, course, stopped_by = _learn(commuters, days, settings.gap, tuning, watch)
    try:
        watch(1, "measuring the gap")
        options = last_look(commuters, day)
    except KeyboardInterrupt:
        options, stopped_by = commuters.look_back(day), INTERRUPT
    back, midnight = np.argsort(rows), commuters.roads.start_seconds
    routes = day.choices.routes.take(day.choices.route[back])
    return Equilibrium(
        streets,
        travellers,
        Itineraries(midnight + day.choices.leave[back], midnight + day.arrive[back], routes, follows),
        settings.weights,
        tolls,
        paid_minutes=options.toll[back],
        regret_minutes=((options.own - options.best) * commuters.chooses)[back],
        relative_gap=_relative_gap(commuters, day, options),
        course=course,
        is_gridlocked=day.is_gridlocked,
        seconds=time.monotonic() - began,
        stopped_by=stopped_by,
    )


def usual_days(routes: Routes) -> int:
    """How long those with these routes learn by default. The days of a small city cost next to nothing."""
    return int(np.clip(_VISITS_IN_ALL / visits_a_day(routes), _LEAST_DAYS, _MOST_DAYS))


def visits_a_day(routes: Routes) -> int:
    """The work of a day of learning."""
    return len(routes.links) + _VISITS_FOR_A_CHOICE * len(routes.lengths)


def _learn(
    commuters: Commuters, days: int, wanted_gap: float, tuning: Tuning, watch: Callable[[float, str], None]
) -> tuple[Driven, Course, str]:
    """Returns the day with the least gap, of those that did not lock.

    The first half counts only until the second begins, since a start can have a small gap and yet be far from any rest.
    """
    best: tuple[bool, float, Driven] | None = None
    course = list[tuple[int, float, float]]()
    stopped_by = "days"
    try:
        for number in range(1, days + 1):
            day = commuters.drive()
            if number % tuning.gap_days == 1 or number == days:
                if best and course[-1][0] < days / 2 <= number:
                    best = True, np.inf, best[2]
                to_beat = wanted_gap if number < days / 2 else best[1] if best else np.inf
                gap = _measured_gap(commuters, day, to_beat, wanted_gap)
                costs = _costs_minutes(commuters.people, day)
                course.append((number, np.average(costs, weights=commuters.people.vehicles), gap))
                if best is None or (day.is_gridlocked, gap) < best[:2]:
                    best = day.is_gridlocked, gap, day
                if _has_stalled([gap for *_, gap in course], days, tuning):
                    commuters.calm_down()
                watch(number / days, f"day {number}, gap {gap:.1%}")
                if gap <= wanted_gap and best[2] is day:
                    stopped_by = "gap"
                    break
            commuters.learn(day, number / days)
    except KeyboardInterrupt:
        if best is None:
            raise
        stopped_by = INTERRUPT
    assert best is not None
    return best[2], Course._make(map(np.array, zip(*course, strict=True))), stopped_by


def _measured_gap(commuters: Commuters, day: Driven, to_beat: float, wanted_gap: float) -> float:
    """Each look is dearer than the last, and is taken only if the day could still be the best, or the end."""
    gap = _relative_gap(commuters, day, commuters.glance(day))
    if gap < to_beat:
        gap = _relative_gap(commuters, day, commuters.look_closely(day))
    if gap <= wanted_gap:
        gap = _relative_gap(commuters, day, commuters.search_everywhere(day))
    return gap


def _has_stalled(gaps: list[float], days: int, tuning: Tuning) -> bool:
    """Whether a stage has just ended that was hardly better than the one before."""
    each = max(days // (tuning.stages * tuning.gap_days), _LEAST_GAPS_IN_A_STAGE)
    if len(gaps) % each or len(gaps) < 2 * each:
        return False
    return sum(gaps[-each:]) > (1 - tuning.least_progress) * sum(gaps[-2 * each : -each])


def _costs_minutes(people: People, day: Driven) -> Floats:
    weights = Weights(60 * people.driving, 60 * people.early, 60 * people.late)
    return weights.cost_minutes(day.choices.leave, day.arrive, people.wanted)


def _relative_gap(commuters: Commuters, day: Driven, options: Options) -> float:
    vehicles = commuters.people.vehicles * commuters.chooses
    paid = (vehicles * (_costs_minutes(commuters.people, day) + options.toll)).sum()
    return float((vehicles * (options.own - options.best)).sum() / paid) if paid else 0.0
