"""The streets that an import keeps beside its regions."""

import numpy as np

from ota_gym.arrays import Bools
from ota_gym.importers.demand.terms import with_terms
from ota_gym.importers.partition import Partition
from ota_gym.importers.roads import Roads
from ota_gym.importers.source import Trips
from ota_gym.importers.timing import Arrivals
from ota_gym.streets import StreetCity, Streets, Travellers
from ota_gym.streets.geography import Bends, Geography, moved_onto
from ota_gym.streets.network import CONNECTOR, ROAD


def street_city(
    name: str,
    roads: Roads,
    parts: Partition,
    imported: Bools,
    arrivals: Arrivals,
    trips: Trips,
    demand_scale: float,
) -> StreetCity:
    """`imported` marks the trips that have a route. `arrivals` and `trips` are of those."""
    arrival = roads.arrival_node
    with_twins = np.append(np.arange(len(roads.nodes)), np.flatnonzero(roads.centroid))
    zone_nodes = np.array(list(roads.zone_node.values()), dtype=np.int64)
    ends = parts.xy[np.column_stack([roads.tail, roads.head])]
    bends = {link: moved_onto(line, ends[link])[1:-1] for link, line in roads.lines.items() if parts.has_coordinates}
    streets = Streets(
        name=name,
        simulator="uxsim",
        node_ids=np.array(roads.nodes)[with_twins],
        xy_km=parts.xy[with_twins],
        link_ids=np.array([f"{roads.nodes[a]} {roads.nodes[b]}" for a, b in zip(roads.tail, roads.head, strict=True)]),
        tail=roads.tail,
        head=arrival[roads.head],
        kind=np.where(roads.road, ROAD, CONNECTOR),
        length_km=roads.length_km,
        seconds=roads.hours * 3600,
        capacity_veh_h=roads.own_capacity_veh_h,
        region=np.where(roads.road, parts.region[roads.tail], -1),
        region_names=np.array(parts.names),
        places=np.array(list(roads.zone_node)),
        starts=zone_nodes,
        ends=arrival[zone_nodes],
        allowed=np.ones((1, len(roads.tail)), dtype=bool),
        geography=Geography()
        if roads.degrees is None
        else Geography.of_points(roads.degrees[zone_nodes], parts.region[zone_nodes] >= 0),
        street_names=roads.street_names,
        bends=Bends.of(bends),
        changes=roads.changes,
    )
    origin, destination = roads.trip_zones[:, imported]
    first, last = np.full((2, len(origin)), np.nan) if arrivals.window is None else np.round(arrivals.window).T
    travellers = Travellers.of(origin, destination, first, roads.volume[imported] * demand_scale).named(trips.names)
    as_written = first if arrivals.window is None else trips.filled("window")[:, 0]
    travellers = with_terms(travellers, trips, as_written, arrivals.usual)
    lengths = np.nan_to_num(last - first)
    return StreetCity(streets, travellers, arrivals.usual, window_seconds=lengths if lengths.any() else np.zeros(0))


def in_regions(city: StreetCity, roads: Roads, parts: Partition) -> StreetCity:
    """A SUMO city, with each edge and turn in the region of the junction at which it starts."""
    region_of = dict(zip(roads.nodes, parts.region.tolist(), strict=True))
    by_node = np.array([region_of.get(junction, -1) for junction in city.streets.node_ids.tolist()])
    return city.with_regions(parts.names, by_node)
