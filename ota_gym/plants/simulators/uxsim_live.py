"""UXsim, steered from step to step."""

import math
import time
from operator import attrgetter
from typing import Any

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.extras import require
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.plants.simulators.live import ARRIVED, ENTERING, Setup
from ota_gym.plants.simulators.uxsim import build_world, describe_network
from ota_gym.streets import Routes

_LINK, _METRES, _STATE = map(attrgetter, ("link", "distance_traveled", "state"))
_ENDED = 3


class LiveUXsim:
    """It speaks to the C++ engine alone, since UXsim's Python layer walks through every vehicle in each call."""

    needs_routes = False

    def __init__(self, setup: Setup) -> None:
        self._setup, network, started = setup, describe_network(setup.streets), time.perf_counter()
        seconds = math.ceil(setup.end_seconds - setup.start_seconds) + 2 * setup.platoon
        about = {"deltan": setup.platoon, "duo_update_time": REROUTING_SECONDS, "tmax": seconds}
        layer = build_world({"meta_data": about, **network}, setup.seed)
        self._world: Any = layer._cpp_world
        vars(layer).clear()  # Its cycles would keep each day's memory until some later garbage collection.
        self._world.initialize_adj_matrix()
        self._add_demand = require("uxsim.uxsim_cpp", "streets").add_demand
        self.own_seconds = time.perf_counter() - started
        self._links = np.array(self._world.LINKS, dtype=object)
        self._numbers = {link: number for number, link in enumerate(self._links)} | {None: ENTERING}
        self._capacities = np.array([link.capacity_out for link in self._links])
        names, streets = np.array([node["name"] for node in network["Nodes"]], dtype=object), setup.streets
        self._ends = names[streets.starts[setup.travellers.origin]], names[streets.ends[setup.travellers.destination]]
        self._vehicles = np.full(len(setup.travellers), None, dtype=object)

    def release(self, vehicles: Ints, seconds: Floats, routes: Routes, guided: Bools) -> None:
        world, tick, first = self._world, self._setup.platoon, self._world.vehicle_count
        # A platoon sets out one step after that of its time.
        times = (np.maximum(np.round((seconds - self._setup.start_seconds) / tick) - 1, 0) * tick).tolist()
        trips, started = zip(*(names[vehicles] for names in self._ends), times, strict=True), time.perf_counter()
        for origin, destination, leave in trips:
            self._add_demand(world, origin, destination, leave, leave + tick, 1.0, [])
        self.own_seconds += time.perf_counter() - started
        self._vehicles[vehicles] = list(map(world.get_vehicle_by_index, range(first, first + len(vehicles))))
        if guided.any():
            self.guide(vehicles[guided], routes.take(guided))

    def guide(self, vehicles: Ints, routes: Routes) -> None:
        """Preferred links, unlike an enforced route, can be changed on the way."""
        links, first = self._links[routes.links].tolist(), routes.first.tolist()
        for vehicle, start, end in zip(self._vehicles[vehicles], first, first[1:], strict=False):
            vehicle.links_preferred = links[start:end]

    def restrict(self, shares: Floats) -> None:
        for link, capacity in zip(self._links, (self._capacities * shares).tolist(), strict=True):
            link.capacity_out = capacity

    def advance(self, until_seconds: float, vehicles: Ints) -> tuple[Ints, Floats]:
        tick, started = self._setup.platoon, time.perf_counter()
        if ticks := round((until_seconds - self._setup.start_seconds) / tick):
            self._world.main_loop(-1.0, (ticks - 0.5) * tick)
        self.own_seconds += time.perf_counter() - started
        asked = self._vehicles[vehicles]
        listed = asked.tolist()
        links = np.fromiter(map(self._numbers.__getitem__, map(_LINK, listed)), np.int64, len(listed))
        off_road = np.flatnonzero(links == ENTERING)
        states = np.fromiter(map(_STATE, asked[off_road].tolist()), np.int64, len(off_road))
        links[off_road[states >= _ENDED]] = ARRIVED
        return links, np.fromiter(map(_METRES, listed), np.float64, len(listed))

    def close(self) -> None:
        """The vehicles and links point into the world, so they go first."""
        self._vehicles[:] = self._links[:] = None
        self._numbers.clear()
        self._world = None
