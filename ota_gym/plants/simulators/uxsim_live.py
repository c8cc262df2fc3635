"""UXsim, steered from step to step."""

import math
import time
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.extras import require
from ota_gym.memory import require_memory
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.plants.simulators.live import ARRIVED, ENTERING, Setup
from ota_gym.plants.simulators.uxsim_changes import Capacities, describe_changes
from ota_gym.plants.simulators.uxsim_world import (
    MEMORY_REMEDY,
    build_world,
    describe_network,
    speaking_to_uxsim,
    world_bytes,
)
from ota_gym.streets import Routes

_LINK, _METRES, _STATE = map(attrgetter, ("link", "distance_traveled", "state"))
_ENDED = 3  # One that UXsim gives up on has another state, and never arrives.


class LiveUXsim:
    """It speaks to the C++ engine alone, since UXsim's Python layer walks through every vehicle in each call."""

    needs_routes = False

    @speaking_to_uxsim()
    def __init__(self, setup: Setup) -> None:
        self._setup, streets = setup, setup.streets
        self._ends = streets.ends[setup.travellers.destination]
        net = self._net = describe_network(streets, self._ends)
        seconds = math.ceil(setup.end_seconds - setup.start_seconds) + 2 * setup.platoon
        size = len(net.nodes), len(net.links), len(self._ends), seconds / setup.platoon, seconds / REROUTING_SECONDS
        require_memory(world_bytes(*size), f"a day of {streets.name} in UXsim", MEMORY_REMEDY)
        started = time.perf_counter()
        about = {"deltan": setup.platoon, "duo_update_time": REROUTING_SECONDS, "tmax": seconds}
        layer = build_world({"meta_data": about, "Nodes": net.nodes, "Links": net.links}, setup.seed)
        self._world: Any = layer._cpp_world
        vars(layer).clear()  # Its cycles would keep each day's memory until some later garbage collection.
        self._world.initialize_adj_matrix()
        self._add_demand = require("uxsim", "streets").uxsim_cpp.add_demand
        self.own_seconds = time.perf_counter() - started
        self._links = np.array(self._world.LINKS, dtype=object)
        own = np.arange(len(net.entry))
        self._numbers = {self._links[part]: link for parts in (own, net.entry) for link, part in enumerate(parts)}
        self._numbers[None] = ENTERING
        switches = describe_changes(streets, net, setup.start_seconds, seconds)
        self._capacities = Capacities(self._links, switches, setup.platoon)
        names = np.array([node["name"] for node in net.nodes], dtype=object)
        self._trips = names[streets.starts[setup.travellers.origin]], np.array(net.sinks(self._ends), dtype=object)
        self._vehicles = np.full(len(self._ends), None, dtype=object)

    @speaking_to_uxsim()
    def release(self, vehicles: Ints, seconds: Floats, routes: Routes, guided: Bools) -> None:
        world, tick, first = self._world, self._setup.platoon, self._world.vehicle_count
        # A platoon sets out one step after that of its time.
        times = (np.maximum(np.round((seconds - self._setup.start_seconds) / tick) - 1, 0) * tick).tolist()
        trips, started = zip(*(names[vehicles] for names in self._trips), times, strict=True), time.perf_counter()
        for origin, destination, leave in trips:
            self._add_demand(world, origin, destination, leave, leave + tick, 1.0, [])
        self.own_seconds += time.perf_counter() - started
        self._vehicles[vehicles] = list(map(world.get_vehicle_by_index, range(first, first + len(vehicles))))
        if guided.any():
            self.guide(vehicles[guided], routes.take(guided))

    @speaking_to_uxsim()
    def guide(self, vehicles: Ints, routes: Routes) -> None:
        """Preferred links, unlike an enforced route, can be changed on the way."""
        routes = self._net.routes(routes, self._ends[vehicles])
        links, first = self._links[routes.links].tolist(), routes.first.tolist()
        for vehicle, start, end in zip(self._vehicles[vehicles], first, first[1:], strict=False):
            vehicle.links_preferred = links[start:end]

    @speaking_to_uxsim()
    def restrict(self, shares: Floats, gates: Floats | float = 1.0) -> None:
        self._capacities.restrict((shares * gates).tolist())

    @speaking_to_uxsim()
    def advance(self, until_seconds: float, vehicles: Ints) -> tuple[Ints, Floats]:
        tick, started = self._setup.platoon, time.perf_counter()
        ticks = round((until_seconds - self._setup.start_seconds) / tick)
        self._capacities.play(ticks, partial(self._world.main_loop, -1.0))
        self.own_seconds += time.perf_counter() - started
        asked = self._vehicles[vehicles]
        listed = asked.tolist()
        links = np.fromiter(map(self._numbers.__getitem__, map(_LINK, listed)), np.int64, len(listed))
        off_road = np.flatnonzero(links == ENTERING)
        states = np.fromiter(map(_STATE, asked[off_road].tolist()), np.int64, len(off_road))
        links[off_road[states == _ENDED]] = ARRIVED
        return links, np.fromiter(map(_METRES, listed), np.float64, len(listed))

    def close(self) -> None:
        """The vehicles and links point into the world, so they go first."""
        self._vehicles[:] = self._links[:] = None
        self._numbers.clear()
        self._world = None
