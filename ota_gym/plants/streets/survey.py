"""What the vehicles' positions show after each step, by region, boundary and link."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.plants.simulators.live import ARRIVED, ENTERING
from ota_gym.scenario import Network

# A vehicle that stands this long is stuck. It is under the five minutes after which SUMO teleports one.
STANDSTILL_SECONDS = 240


class Reading(NamedTuple):
    """One step, in vehicles. Hours and km are those driven in it, and include the wait to enter the road."""

    vehicles: Floats  # [region, group] at its end
    arrived: Floats  # [group]
    crossed: Floats  # [boundary]
    outflow: Floats  # [region] over its boundaries, and by arriving
    entered: Floats  # [region] from home onto the road
    entering: Floats  # [region] waiting for that at its end
    hours: Floats  # [region]
    km: Floats  # [region]
    link_vehicles: Floats  # [link] at its end
    link_hours: Floats  # [link] of the vehicles that are on it then
    link_km: Floats  # [link] likewise


class Tracks(NamedTuple):
    """By vehicle, as last seen."""

    group: Ints
    destination: Ints
    link: Ints
    region: Ints
    metres: Floats
    leave_seconds: Floats
    arrive_seconds: Floats
    moved_seconds: Floats  # when it was last seen to have moved
    was_stuck: Bools


class Sighting(NamedTuple):
    """Where some vehicles are at the end of a step, and the metres that each has driven."""

    vehicles: Ints
    links: Ints
    metres: Floats


class _Places(NamedTuple):
    link_region: Ints
    before: Ints  # [from, to] the region before the last on the shortest way, or a negative number
    boundary: Ints  # [from, to] of neighbours


class Survey:
    """Follows one day's vehicles through a scenario's regions.

    `ends` are each vehicle's first and last region. One that passes through a region between two sightings is taken to
    have gone the shortest way.
    """

    def __init__(
        self, network: Network, link_region: Ints, ends: tuple[Ints, Ints], group: Ints, groups: int, platoon: int
    ) -> None:
        regions, count, neighbours = len(network.jam), len(group), (network.source, network.target)
        graph = csr_matrix((1 / network.leave_share[network.target], neighbours), shape=(regions, regions))
        boundary = np.full(graph.shape, -1)
        boundary[neighbours] = np.arange(len(network.source))
        before = csgraph.dijkstra(graph, return_predecessors=True)[1].astype(np.int64)
        self._places, self._platoon = _Places(link_region, before, boundary), float(platoon)
        self._shapes: list[Any] = [
            (regions, groups),
            groups,
            len(network.source),
            *[regions] * 5,
            *[len(link_region)] * 3,
        ]
        self.tracks = Tracks(
            group=group,
            destination=ends[1],
            link=np.full(count, ENTERING),
            region=ends[0].copy(),
            metres=np.zeros(count),
            leave_seconds=np.full(count, np.nan),
            arrive_seconds=np.full(count, np.nan),
            moved_seconds=np.full(count, np.nan),
            was_stuck=np.zeros(count, dtype=np.bool_),
        )

    def read(self, sighting: Sighting, span: tuple[float, float]) -> Reading:
        """The step from `span[0]` to `span[1]`. Those who left in it must have their `tracks.leave_seconds`."""
        reading = Reading(*map(np.zeros, self._shapes))
        _read(reading, self.tracks, self._places, sighting, span, self._platoon)
        return reading


@kernel
def _read(
    reading: Reading, tracks: Tracks, places: _Places, sighting: Sighting, span: tuple[float, float], platoon: float
) -> None:
    (vehicles, links, metres), link_region = sighting, places.link_region
    began, now = span
    for at in range(len(vehicles)):
        vehicle, link = vehicles[at], links[at]
        group, was, last_link = tracks.group[vehicle], tracks.region[vehicle], tracks.link[vehicle]
        since = max(began, tracks.leave_seconds[vehicle])
        if link == ENTERING:
            link = last_link  # SUMO takes a vehicle off the road while it teleports.
        if last_link == ENTERING and link != ENTERING:
            reading.entered[was] += platoon
        if link == ARRIVED:
            region, tracks.arrive_seconds[vehicle] = tracks.destination[vehicle], (since + now) / 2
            reading.arrived[group] += platoon
            reading.outflow[region] += platoon
        else:
            region = was if link == ENTERING or link_region[link] < 0 else link_region[link]
            km, hours = max(metres[at] - tracks.metres[vehicle], 0.0) * platoon / 1000, (now - since) * platoon / 3600
            reading.vehicles[region, group] += platoon
            for end in (was, region):
                reading.hours[end] += hours / 2
                reading.km[end] += km / 2
            if link == ENTERING:
                reading.entering[region] += platoon
            else:
                reading.link_vehicles[link] += platoon
                reading.link_hours[link] += hours
                reading.link_km[link] += km
            if km > 0 or link == ENTERING:
                tracks.moved_seconds[vehicle], tracks.metres[vehicle] = now, max(metres[at], tracks.metres[vehicle])
            elif now - tracks.moved_seconds[vehicle] >= STANDSTILL_SECONDS:
                tracks.was_stuck[vehicle] = True
        tracks.link[vehicle], tracks.region[vehicle] = link, region
        while region != was and places.before[was, region] >= 0:
            before = places.before[was, region]
            reading.crossed[places.boundary[before, region]] += platoon
            reading.outflow[before] += platoon
            region = before
