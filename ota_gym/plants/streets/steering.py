"""Who is told which way to go, and when."""

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.plants.simulators.day import REROUTING_SECONDS
from ota_gym.plants.simulators.live import ENTERING, LiveSimulator
from ota_gym.plants.streets.guidance import Drivers, build_map, decide, find_routes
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
        self._starts, self._listens = (
            self._streets.starts[travellers.origin].astype(np.int64),
            roster.group < self._pairs,
        )
        self._drivers = Drivers(
            pair=roster.group % self._pairs,
            turn=np.arange(count) + rng.integers(2**20),
            end=end,
            end_row=np.searchsorted(self._ends, end),
            vehicle_class=travellers.vehicle_class.astype(np.int64),
            decisions=np.zeros(count, dtype=np.int64),
            guided=np.zeros(count, dtype=np.bool_),
        )
        self._advised_in, self._link_seconds = np.full(count, -1), self._streets.seconds.astype(np.float64)

    def release(self, live: LiveSimulator, vehicles: Ints, seconds: Floats, regions: Ints, shares: Floats) -> None:
        onward = self._decide(vehicles, regions, shares)
        routed = (onward >= 0) | live.needs_routes
        nowhere = np.full(routed.sum(), ENTERING)
        found = self._routes(
            vehicles[routed], nowhere, self._starts[vehicles[routed]], regions[routed], onward[routed], shares
        )
        lengths = np.zeros(len(vehicles), dtype=np.int64)
        lengths[routed] = found.lengths
        live.release(vehicles, seconds, Routes(np.append(0, np.cumsum(lengths)), found.links), onward >= 0)

    def guide(self, live: LiveSimulator, vehicles: Ints, links: Ints, shares: Floats) -> None:
        regions = self._region_ahead[links]
        is_new = np.flatnonzero((regions != self._advised_in[vehicles]) & (regions >= 0))
        onward = self._decide(vehicles[is_new], regions[is_new], shares)
        if len(told := is_new[onward >= 0]):
            nodes = self._map.head[links[told]]
            live.guide(
                vehicles[told],
                self._routes(vehicles[told], links[told], nodes, regions[told], onward[onward >= 0], shares),
            )

    def learn(self, reading: Reading) -> None:
        """Live travel times, from the speeds of the vehicles on each link."""
        streets = self._streets
        kmh = np.divide(
            reading.link_km, reading.link_hours, out=np.full(len(streets.tail), np.inf), where=reading.link_hours > 0
        )
        seen = np.maximum(3600 * streets.length_km / np.maximum(kmh, _CRAWL_KMH), streets.seconds)
        self._link_seconds += self._news_share * (seen - self._link_seconds)

    def _decide(self, vehicles: Ints, regions: Ints, shares: Floats) -> Ints:
        self._advised_in[vehicles], listens, onward = regions, self._listens[vehicles], np.full(len(vehicles), -1)
        onward[listens] = decide(self._map, self._drivers, vehicles[listens], regions[listens], shares)
        return onward

    def _routes(self, vehicles: Ints, links: Ints, nodes: Ints, regions: Ints, onward: Ints, shares: Floats) -> Routes:
        legs = np.column_stack([regions, onward])
        return find_routes(self._map, self._drivers, vehicles, links, nodes, legs, shares, self._link_seconds)
