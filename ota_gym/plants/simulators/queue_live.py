"""Our queue model, steered from step to step. Vehicles without guidance find their own way."""

import math
import time
from functools import cached_property

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.cores import allowed_threads
from ota_gym.errors import InputError
from ota_gym.plants.simulators.closures import CLOSED_SECONDS
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.plants.simulators.live import ARRIVED, ENTERING, Setup
from ota_gym.plants.simulators.queue_day import QueueDay
from ota_gym.plants.simulators.queue_engine import NOBODY
from ota_gym.plants.simulators.queue_roads import roads_of
from ota_gym.streets import FixedTraffic, Routes
from ota_gym.streets.quickest import shortest_paths, trip_ends
from ota_gym.streets.trees import SearchGraph, search_graph, with_costs

TITLE = "our queue model"
_SHUT_SHARE = 1e-9  # so that a headway stays finite
_REROUTING_SHARE = 0.5  # If all changed at once, they would all take the same way round.


class LiveQueues:
    """The `fixed` vehicles come after the travellers in `day`, whose times count from the setup's start."""

    needs_routes = False

    def __init__(self, setup: Setup, fixed: FixedTraffic = FixedTraffic()) -> None:  # noqa: B008
        self._setup, self._streets, count = setup, setup.streets, len(setup.travellers)
        self._roads = roads_of(setup.streets, setup.platoon, setup.start_seconds, setup.end_seconds)
        self.day = QueueDay(self._roads, np.full(count, float(setup.platoon)), fixed)
        self._starts, self._ends = trip_ends(setup.streets, setup.travellers)
        self._leave = np.full(count, np.inf)
        self._is_free = np.zeros(count, dtype=bool)
        self._metres_before = np.zeros(count)  # on the links that its present route leaves out
        self._rng = np.random.default_rng(setup.seed)
        self.own_seconds = 0.0

    def release(self, vehicles: Ints, seconds: Floats, routes: Routes, guided: Bools) -> None:
        self._leave[vehicles] = seconds - self._setup.start_seconds
        self._is_free[vehicles] = ~guided
        self._require_connected(routes)
        self.day.release(vehicles, self._leave[vehicles], self._starts[vehicles])
        self.day.route(vehicles, routes)

    def guide(self, vehicles: Ints, routes: Routes) -> None:
        self._is_free[vehicles] = False
        self._require_connected(routes)
        self._reroute(vehicles, routes)

    def restrict(self, shares: Floats, gates: Floats | float = 1.0) -> None:
        self.day.set_headways(self._roads.queues["headway"][: len(shares)] / (shares * gates + _SHUT_SHARE))

    def advance(self, until_seconds: float, vehicles: Ints) -> tuple[Ints, Floats]:
        self.play_until(until_seconds)
        link, has_arrived = self.day.link_of(vehicles), np.isfinite(self.day.traffic.arrive[vehicles])
        metres = self._metres_before[vehicles] + 1000 * self.day.driven(vehicles).total(self._streets.length_km)
        on_road = np.flatnonzero((link != NOBODY) & ~has_arrived)
        since = self.day.now - self.day.entered_last(vehicles[on_road])
        ahead = np.maximum(1 - since / np.maximum(self._streets.seconds[link[on_road]], 1e-9), 0)
        metres[on_road] -= 1000 * ahead * self._streets.length_km[link[on_road]]
        return np.where(has_arrived, ARRIVED, np.where(link == NOBODY, ENTERING, link)), metres

    def play_until(self, seconds: float) -> None:
        """It stops early once all who were released have arrived."""
        started, day = time.perf_counter(), self.day
        until = math.ceil(seconds - self._setup.start_seconds)
        while day.now < until and not day.is_empty:
            step_ends = until
            if self._is_free.any():
                step_ends = min((day.now // REROUTING_SECONDS + 1) * REROUTING_SECONDS, until)
                self._find_ways(step_ends)
            day.run(step_ends)
        self.own_seconds += time.perf_counter() - started

    def close(self) -> None:
        pass

    def _require_connected(self, routes: Routes) -> None:
        streets = self._streets
        is_broken = np.zeros(len(routes.links) + 1, dtype=bool)
        is_broken[1:-1] = streets.head[routes.links[:-1]] != streets.tail[routes.links[1:]]
        is_broken[routes.first] = False
        if is_broken.any():
            link = streets.link_ids[routes.links[is_broken.argmax()]]
            raise InputError(f"{TITLE} stopped with: a route does not connect to {str(link)!r}. Plan the city again")

    def _find_ways(self, until: int) -> None:
        """For those who leave before then, and every few minutes for some who are on their way."""
        day = self.day
        is_open = self._is_free & np.isnan(day.traffic.arrive[: len(self._leave)])
        chooses = is_open & (day.now <= self._leave) & (self._leave < until)
        chooses |= is_open & (self._leave < until) & (day.traffic.after == day.first)[: len(self._leave)]
        if day.now % REROUTING_SECONDS and not chooses.any():
            return
        seconds = self._live_seconds()
        if day.now % REROUTING_SECONDS == 0:
            underway = np.flatnonzero(is_open & (self._leave < day.now))
            is_barred = day.ahead(underway).total(seconds) >= CLOSED_SECONDS
            chooses[underway[is_barred | (self._rng.random(len(underway)) < _REROUTING_SHARE)]] = True
        if not len(vehicles := np.flatnonzero(chooses)):
            return
        link = day.link_of(vehicles)
        is_on_road = link != NOBODY
        here = np.where(is_on_road, self._streets.head[link], self._starts[vehicles])
        trips = self._setup.travellers.vehicle_class[vehicles], here, self._ends[vehicles]
        found = shortest_paths(with_costs(self._graph, seconds), seconds, *trips, allowed_threads()).routes
        links = np.insert(found.links, found.first[:-1][is_on_road], link[is_on_road])
        self._reroute(vehicles, Routes(found.first + np.append(0, np.cumsum(is_on_road)), links))

    def _reroute(self, vehicles: Ints, routes: Routes) -> None:
        """The route of a vehicle on the road begins with the link that it is on."""
        link, km = self.day.link_of(vehicles), self._streets.length_km
        is_on_road = link != NOBODY
        self._metres_before[vehicles] += 1000 * (self.day.driven(vehicles).total(km) - km[link] * is_on_road)
        self.day.route(vehicles, routes, entered=is_on_road.astype(np.int64))

    def _live_seconds(self) -> Floats:
        """[link] What its front vehicle has taken so far, or what all on it need to leave, if that is longer."""
        day, streets, changes = self.day, self._streets, self._roads.changes
        queues = day.traffic.queues[: len(streets.tail)]
        underway = np.flatnonzero(np.isnan(day.traffic.arrive) & (day.traffic.ahead > day.first))
        present = np.bincount(day.link_of(underway), day.traffic.size[underway], len(queues))
        seconds = np.maximum(streets.seconds, present * queues["headway"])
        used = np.flatnonzero(queues["front"] != NOBODY)
        seconds[used] = np.maximum(seconds[used], day.now - day.visits.entered[queues["front"][used]])
        is_now = (changes.from_seconds <= day.now) & (day.now < changes.to_seconds)
        seconds[changes.link[is_now & (changes.share == 0)]] += CLOSED_SECONDS
        return seconds

    @cached_property
    def _graph(self) -> SearchGraph:
        streets = self._streets
        spare = CLOSED_SECONDS * (1 + len(np.unique(streets.changes.closures.link)))
        return search_graph(len(streets.node_ids), streets.tail, streets.head, streets.seconds, streets.allowed, spare)
