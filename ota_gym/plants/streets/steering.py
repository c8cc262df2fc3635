"""Who is told which way to go, and when."""

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.plants.simulators.live import ENTERING, LiveSimulator
from ota_gym.plants.streets.guidance import Drivers, Starts, build_map, decide, find_routes
from ota_gym.plants.streets.roster import Roster
from ota_gym.plants.streets.survey import Reading
from ota_gym.scenario import Scenario
from ota_gym.streets import Routes, Streets
from ota_gym.streets.regions import RegionalStreets

_CRAWL_KMH = 1.0


class Steering:
    """A driver gets advice on leaving home, and on the last link before each new region."""

    def __init__(self, streets: Streets, city: RegionalStreets, scenario: Scenario) -> None:
        self._streets, self._pairs = streets, len(scenario.pairs)
        self._ends = np.unique(streets.ends[city.travellers.destination])
        self._map = build_map(streets, city.node_region, scenario.network, self._ends)
        self._region_ahead = np.append(city.node_region[streets.head], -1)  # The last is for `ENTERING`.
        self._news_share = min(scenario.step_seconds / REROUTING_SECONDS, 1.0)

    @property
    def guided(self) -> Bools:
        return self._drivers.guided

    def reset(self, roster: Roster, rng: np.random.Generator) -> None:
        travellers, count = roster.travellers, len(roster.group)
        end = self._streets.ends[travellers.destination].astype(np.int64)
        self._starts = self._streets.starts[travellers.origin].astype(np.int64)
        self._drivers = Drivers(
            pair=roster.group % self._pairs,
            turn=np.arange(count) + rng.integers(2**20),
            end=end,
            end_row=np.searchsorted(self._ends, end),
            vehicle_class=travellers.vehicle_class.astype(np.int64),
            listens=roster.group < self._pairs,
            advised_in=np.full(count, -1),
            decisions=np.zeros(count, dtype=np.int64),
            guided=np.zeros(count, dtype=np.bool_),
        )
        self._link_seconds = self._streets.seconds.astype(np.float64)

    def release(self, live: LiveSimulator, vehicles: Ints, seconds: Floats, regions: Ints, shares: Floats) -> None:
        onward, lengths = (
            decide(self._map, self._drivers, vehicles, regions, shares),
            np.zeros(len(vehicles) + 1, np.int64),
        )
        found = Routes()
        if len(routed := np.flatnonzero((onward >= 0) | live.needs_routes)):
            starts = Starts(
                np.full(len(routed), ENTERING), self._starts[vehicles[routed]], regions[routed], onward[routed]
            )
            found = find_routes(self._map, self._drivers, vehicles[routed], starts, shares, self._link_seconds)
            lengths[1 + routed] = found.lengths
        live.release(vehicles, seconds, Routes(lengths.cumsum(), found.links), onward >= 0)

    def guide(self, live: LiveSimulator, vehicles: Ints, links: Ints, shares: Floats) -> None:
        regions = self._region_ahead[links]
        onward = decide(self._map, self._drivers, vehicles, regions, shares)
        if len(told := np.flatnonzero(onward >= 0)):
            starts = Starts(links[told], self._map.head[links[told]], regions[told], onward[told])
            live.guide(
                vehicles[told],
                find_routes(self._map, self._drivers, vehicles[told], starts, shares, self._link_seconds),
            )

    def learn(self, reading: Reading) -> None:
        """Live travel times, from the speeds of the vehicles on each link."""
        hours_a_km = reading.link_hours / np.maximum(reading.link_km, _CRAWL_KMH * reading.link_hours + 1e-300)
        seen = np.maximum(3600 * self._streets.length_km * hours_a_km, self._streets.seconds)
        self._link_seconds += self._news_share * (seen - self._link_seconds)
