"""Commuters from day to day: they drive, look at what else they could have done, and some of them change."""

from typing import NamedTuple

import numpy as np

from controllers.commuters.crowding import admit
from controllers.commuters.delays import anticipated, delays_of
from controllers.commuters.options import Choices, Look, Options, options_of
from controllers.commuters.people import TASTE_SECONDS, Pairs, People
from controllers.commuters.searching import Searches, better_routes
from controllers.commuters.settings import Tuning
from controllers.commuters.tables import STEP_SECONDS, ByTime, Conditions, closure_table, toll_table
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.plants.simulators.queue_day import QueueDay
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.plants.simulators.queue_roads import Roads
from ota_gym.plants.simulators.visits import Visits
from ota_gym.streets import FixedTraffic, Routes
from ota_gym.streets.quickest import graph_of
from ota_gym.streets.tolls import Tolls

_THOROUGH_SECONDS = 120.0
_SEARCH_SCATTER_SECONDS = 300.0
_LEAST_EXCESS_MINUTES = 0.1
_OTHERS_SHARE = 0.2
_RECENT_DAYS = 10
_LARGE_PAIR = 100
_TRIAL_DAYS = 3  # A new route is forgotten unless it is somebody's best by then.


class Driven(NamedTuple):
    """One day. Whoever had not arrived by its end counts as arriving then."""

    choices: Choices
    arrive: Floats
    met: Conditions
    is_gridlocked: bool


class Commuters:
    """All arrays are in the order of the `people`. Those who do not `choose` keep their departure and route."""

    choices: Choices
    _needed: Floats  # [route] the day until which it is kept
    _span: tuple[Floats, Floats]
    _visits: Visits  # of the last day

    def __init__(
        self,
        roads: Roads,
        fixed: FixedTraffic,
        tolls: Tolls,
        people: People,
        pairs: Pairs,
        chooses: Bools,
        tuning: Tuning,
        seed: int,
        threads: int,
    ) -> None:
        self.roads, self.people, self.pairs, self.chooses = roads, people, pairs, chooses
        self._fixed, self._tuning, self._threads = fixed, tuning, threads
        self._rng = np.random.default_rng([seed, 4])
        self._graph = graph_of(roads.streets)
        self._pair = np.repeat(np.arange(len(pairs.start)), np.diff(pairs.first))
        self._origin = np.searchsorted(pairs.first_pair, self._pair, side="right") - 1
        is_large = np.diff(pairs.first)[self._pair] > _LARGE_PAIR
        self._thinks_with = np.where(is_large, np.arange(len(self._pair)), pairs.first[self._pair])
        self._link_key = self._rng.integers(1, 2**36, len(roads.streets.tail)).astype(np.float64)
        queues = len(roads.queues)
        closed = closure_table(queues, roads.changes)
        prices = toll_table(queues, tolls, roads.start_seconds, roads.end_seconds)
        no_delays = ByTime.zeros(queues, np.zeros(0, dtype=np.int64), 0, 0)
        self._empty_streets = Conditions(roads.queues["seconds"].copy(), closed, no_delays, prices)
        self._usual: ByTime | None = None
        self._day = 0
        self._asking = 0.0  # of late, on a day
        self._most_asking = float(len(self._pair))

    def begin(self, leave: Floats, routes: Routes, quickest: Routes) -> None:
        """Each has a departure and a route, and knows their pair's `quickest`."""
        owner = np.append(self._pair, np.arange(len(self.pairs.start)))
        needed = np.full(len(owner), float(self._tuning.idle_days))
        self._keep(leave, np.arange(len(leave)), routes.joined(quickest), owner, needed)

    def drive(self) -> Driven:
        choices, everybody = self.choices, np.arange(len(self._pair))
        end = int(choices.leave.max() + self.pairs.free_seconds.max() + QueueModel.drain_seconds)
        end = max(end, int(self._last_opening(end)))
        start = self.roads.start_seconds
        day = QueueDay(self.roads, self.people.vehicles, self._fixed.between(start, start + end))
        moving = np.flatnonzero(choices.routes.lengths[choices.route])
        day.release(moving, choices.leave[moving], self.pairs.start[self._pair[moving]])
        day.route(everybody, choices.routes, choices.route)
        day.run(end)
        self._visits = day.visits
        arrive = choices.leave.copy()
        arrive[moving] = day.traffic.arrive[moving]
        delays = delays_of(self._visits, self._empty_streets.seconds, end, self._usual)
        is_gridlocked = bool(day.squeezed or np.isnan(arrive).any())
        met = self._empty_streets._replace(delays=delays)
        return Driven(choices, np.nan_to_num(arrive, nan=end), met, is_gridlocked)

    def glance(self, day: Driven) -> Options:
        """Everybody's options among the known routes, a minute apart."""
        options = self._options(day, day.met.delays, self._look(self.chooses))
        self._span = self._spans(options)
        return options

    def look_closely(self, day: Driven) -> Options:
        """The same half a minute apart, which is all that the delays can tell."""
        step = TASTE_SECONDS if self.people.scatter_minutes else STEP_SECONDS
        return self._options(day, day.met.delays, Look(np.ones(len(self._pair), dtype=bool), step, 0.0, self._day))

    def look_back(self, day: Driven) -> Options:
        """`look_closely` at an earlier day."""
        self._return_to(day)
        return self.look_closely(day)

    def _return_to(self, day: Driven) -> None:
        self.choices = day.choices
        self._needed = np.full(day.choices.first_route[-1], self._day + _TRIAL_DAYS, dtype=np.float64)

    def search_everywhere(self, day: Driven) -> Options:
        """`look_closely`, after a search for better routes at all times that matter. It goes back to that day."""
        self._return_to(day)
        first, last = self._spans(self.glance(day))
        since = np.minimum.reduceat(first, self.pairs.first_pair[:-1])
        span = np.maximum.reduceat(last, self.pairs.first_pair[:-1]) - since
        counts = (np.maximum(span, -1) // _THOROUGH_SECONDS + 1).astype(np.int64)
        origin = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(origin)) - np.searchsorted(origin, origin)
        first_traveller = self.pairs.first[self.pairs.first_pair]
        who = self._rng.integers(first_traveller[origin], first_traveller[origin + 1])
        self._search(day, who, since[origin] + (rank + 0.5) * span[origin] / counts[origin], first, last)
        return self.look_closely(day)

    def learn(self, day: Driven, share_done: float) -> None:
        """From the last day that was driven. Moves grow more careful as the `share_done` of the days grows."""
        tuning, people, rng, count = self._tuning, self.people, self._rng, len(self._pair)
        if self._day % tuning.search_days == 0:
            rate = np.minimum(tuning.searches / np.bincount(self._origin)[self._origin], tuning.searching_share)
            who = np.flatnonzero((rng.random(count) < rate) & self.chooses)
            leave = self.choices.leave[who] + rng.normal(0, _SEARCH_SCATTER_SECONDS, len(who))
            first, last = self._span
            self._search(day, who, leave.clip(first[self._pair[who]], last[self._pair[who]]), first, last)
        expected, self._usual = anticipated(day.met.delays, self._usual, tuning.damping_seconds, tuning.memory)
        # It is far quicker to look for all of a pair at once. Only a large one would move too many on one day.
        thinks = (rng.random(count)[self._thinks_with] < tuning.thinking_share) & self.chooses
        options = self._options(day, expected, self._look(thinks))
        asking = self._who_asks(options, thinks)
        care = 1 + tuning.cooling * share_done
        crowding = tuning.crowding * care * 60 * people.driving.mean(), tuning.own_crowding / care
        home = self.pairs.home[self._pair]
        moving = admit(asking, home, people.vehicles, self.choices, options, day.met, self._visits, *crowding)
        leave, route = self.choices.leave.copy(), self.choices.route.copy()
        leave[moving] = options.offer_leave[moving]
        route[moving] = options.offer_route[moving]
        self.choices = self.choices._replace(leave=leave, route=route)
        self._day += 1

    def calm_down(self) -> None:
        """From now on fewer ask for a change, and mainly those who gain most."""
        least = max(self._tuning.least_asking_share * len(self._pair), 1)
        self._most_asking = max(min(self._most_asking / 2, self._asking), least)

    def _who_asks(self, options: Options, thinks: Bools) -> Ints:
        """In random order. A gain counts against what queues cost one, since a long queue takes long to shift."""
        excess = np.maximum(options.best - self.people.driving * self.pairs.free_seconds[self._pair], 0)
        mean_excess = excess[thinks].mean() if thinks.any() else 0.0
        gain = options.offer_gain / ((1 - _OTHERS_SHARE) * excess + _OTHERS_SHARE * mean_excess + _LEAST_EXCESS_MINUTES)
        chance = np.minimum(self._tuning.eagerness * gain, self._most_asking * gain**2 / ((gain**2).sum() or 1))
        self._asking += (np.minimum(chance, 1).sum() - self._asking) / _RECENT_DAYS
        return self._rng.permutation(np.flatnonzero(self._rng.random(len(chance)) < chance))

    def _last_opening(self, end: float) -> float:
        """A day lasts until those who may wait at a closure can have gone on."""
        closures = self.roads.changes.closures
        is_met = (closures.from_seconds < end) & (closures.to_seconds < self.people.last_leave.max())
        return float(closures.to_seconds[is_met].max() + QueueModel.drain_seconds) if is_met.any() else 0.0

    def _look(self, who: Bools) -> Look:
        """The steps differ from day to day, or ripples could grow unseen between them. Tastes are tied to theirs."""
        offset = 0.0 if self.people.scatter_minutes else STEP_SECONDS * self._rng.integers(2)
        return Look(who, TASTE_SECONDS, float(offset), self._day)

    def _options(self, day: Driven, expected: ByTime, look: Look) -> Options:
        options = options_of(self.people, self.pairs, self.choices, day.arrive, day.met, expected, look, self._threads)
        useful = options.best_route[look.who]
        self._needed[useful] = np.maximum(self._needed[useful], self._day + self._tuning.idle_days)
        return options

    def _spans(self, options: Options) -> tuple[Floats, Floats]:
        """[pair] the first and the last departure that could be of use to anybody."""
        ends = self.pairs.first[:-1]
        first = np.minimum.reduceat(np.where(self.chooses, options.first_leave, np.inf), ends)
        return first, np.maximum.reduceat(np.where(self.chooses, options.last_leave, -np.inf), ends)

    def _search(self, day: Driven, who: Ints, leave: Floats, first: Floats, last: Floats) -> None:
        """From the origins of these travellers, with the worth that a toll has to each."""
        choices = self.choices
        searches = Searches(self._origin[who], leave, 1 / self.people.driving[who], first, last)
        pair, found = better_routes(self._graph, day.met, self.pairs, choices, searches, self._threads)
        owner = np.repeat(np.arange(len(first)), np.diff(choices.first_route))
        needed = np.append(self._needed, np.full(len(pair), self._day + _TRIAL_DAYS))
        self._keep(choices.leave, choices.route, choices.routes.joined(found), np.append(owner, pair), needed)

    def _keep(self, leave: Floats, route: Ints, routes: Routes, owner: Ints, needed: Floats) -> None:
        """Make these the choices, with each route once, and only while it is driven or until the day it is `needed`."""
        needed[route] = np.maximum(needed[route], self._day + self._tuning.idle_days)
        key = routes.total(self._link_key)
        order = np.lexsort((-needed, key, owner))
        is_first = np.append(True, (np.diff(owner[order]) != 0) | (np.diff(key[order]) != 0))
        is_kept = is_first & (needed[order] >= self._day)
        position = np.empty(len(order), dtype=np.int64)
        position[order] = np.cumsum(is_kept) - 1
        kept = order[is_kept]
        first_route = np.searchsorted(owner[kept], np.arange(len(self.pairs.start) + 1))
        self.choices = Choices(leave, position[route], routes.take(kept), first_route)
        self._needed = needed[kept]
