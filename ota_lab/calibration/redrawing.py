"""Regions that suit an MFD, from how the streets congested on a simulated day.

An MFD holds where traffic is spread evenly. So links that jam are kept apart from those that flow, a freeway from the
streets beside it, and a place whose trips all queue for one way in or out from the rest of its region.
"""

import numpy as np
from scipy.sparse import csgraph

from ota_gym import InputError, limits
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.importers.graphs import adjacency, largest_component
from ota_gym.importers.partition import ward_regions
from ota_gym.plants.streets.survey import Reading
from ota_gym.streets import Streets
from ota_gym.streets.network import ROAD
from ota_gym.streets.quickest import trip_ends
from ota_gym.streets.regions import RegionalStreets
from ota_lab.calibration.days import PlayedDay

# A freeway is this fast, and this many times as fast as the median road.
_FREEWAY_KMH, _FREEWAY_RATIO = 70.0, 1.3
# A link is queued from end to end when it holds this many times what it would at capacity.
_QUEUED_LOAD = 2.0
# A queue and an empty road lie as far apart as so many regions are wide, and a freeway and a street as so many.
_CONGESTION_WIDTHS, _FREEWAY_WIDTHS = 1.5, 2.0
# A place gets a region when its trips lose so many times what their region's others do, and this share of all the time.
_WORSE_BY, _LEAST_SHARE, _LEAST_LOST_SECONDS, _MOST_BOTTLENECKS = 1.5, 0.04, 120.0, 6


def junctions_of(streets: Streets) -> Ints:
    """[node] a number for each id. A zone's two nodes share one, as do the ends of SUMO's edges at a junction."""
    return np.unique(streets.node_ids, return_inverse=True)[1]


def cluster_by_congestion(city: RegionalStreets, day: Reading, count: int) -> RegionalStreets:
    """`count` connected regions, by Ward's method on each junction's place, crowding at the peak, and kind of road."""
    streets, junction = city.city.streets, junctions_of(city.city.streets)
    size, roads = junction.max() + 1, streets.kind == ROAD
    tail, head = junction[streets.tail], junction[streets.head]
    main = largest_component(size, tail[roads], head[roads], strong=False)
    if count > main.sum():
        raise InputError(f"--regions {count} is more than the {main.sum()} connected junctions; give fewer")
    xy = np.zeros((size, 2))
    xy[junction] = np.nan_to_num(streets.xy_km)
    width = np.sqrt(12 * xy[main].var(axis=0).mean() / count)

    def mean_around(values: Floats | Bools, weights: Floats) -> Floats:
        total, weight = (np.bincount(tail[roads], (weights * part)[roads], size) for part in (values, 1))
        return total / np.maximum(weight, 1e-12)

    veh_h = np.nan_to_num(streets.capacity_veh_h, posinf=1.0)
    on_road, critical = day.link_vehicles.sum(axis=1), np.maximum(veh_h * streets.seconds / 3600, 1e-9)
    peak = day.link_vehicles[on_road >= on_road.max() / 2].mean(axis=0)
    kmh = 3600 * streets.length_km / np.maximum(streets.seconds, 1e-3)
    is_freeway = kmh >= max(_FREEWAY_KMH, _FREEWAY_RATIO * np.median(kmh[roads]))
    features = np.column_stack(
        [
            xy / max(width, 1e-9),
            _CONGESTION_WIDTHS * mean_around(np.minimum(peak / critical / _QUEUED_LOAD, 1), critical),
            _FREEWAY_WIDTHS * (mean_around(is_freeway, veh_h) > 0.5),
        ]
    )
    names, region = ward_regions(adjacency(size, tail[roads], head[roads]), main, features, count)
    # Zones and the like join the nearest junction that has a region.
    nearest = csgraph.dijkstra(
        adjacency(size, tail, head), False, np.flatnonzero(main), return_predecessors=True, min_only=True
    )[2]
    region = np.where(nearest >= 0, region[np.maximum(nearest, 0)], -1)
    return city.with_regions(names, np.where(city.node_region >= 0, region[junction], -1))


def single_out_bottlenecks(city: RegionalStreets, day: PlayedDay) -> RegionalStreets:
    """Each place whose trips lose far more time than their neighbours' becomes a region, with boundaries of its own."""
    streets, junction = city.city.streets, junctions_of(city.city.streets)
    names, node_region = streets.region_names.tolist(), city.node_region.copy()
    nodes = trip_ends(streets, city.travellers.take(day.rows))
    lost, unexplained = np.maximum(day.lost_seconds, 0), np.ones(len(day.rows), dtype=bool)
    for _ in range(min(_MOST_BOTTLENECKS, limits.REGIONS - len(names))):
        excess, place, side = max(
            (*_worst_place(junction[ends][unexplained], node_region[ends][unexplained], lost[unexplained]), side)
            for side, ends in enumerate(nodes)
        )
        if excess <= _LEAST_SHARE * lost.sum():
            break
        unexplained &= junction[nodes[side]] != place
        own = (junction == place) & (node_region >= 0)
        if (node_region[~own] == node_region[own][0]).any():
            name = f"at {streets.node_ids[own][0]}"
            while name in names:
                name += "'"
            node_region[own] = len(names)
            names.append(name)
    return city.with_regions(names, node_region) if len(names) > len(streets.region_names) else city


def _worst_place(place: Ints, region: Ints, lost: Floats) -> tuple[float, int]:
    """The most time that one place's trips lose beyond the others of their region, and that place."""
    if not (placed := region >= 0).any():
        return 0.0, -1
    places, first, index = np.unique(place[placed], return_index=True, return_inverse=True)
    region, lost = region[placed], lost[placed]
    trips, total = np.bincount(index), np.bincount(index, lost)
    other_trips = np.bincount(region)[region[first]] - trips
    usual = (np.bincount(region, lost)[region[first]] - total) / np.maximum(other_trips, 1)
    # A place that has its region to itself is compared with the whole city, since it may be a bottleneck both ways.
    usual = np.where(other_trips > 0, usual, np.median(lost))
    stands_out = total > trips * np.maximum(_WORSE_BY * usual, usual + _LEAST_LOST_SECONDS)
    excess = (total - trips * usual) * stands_out
    return float(excess.max()), int(places[excess.argmax()])
