"""A SUMO city as the plain network of junctions from which regions are derived."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Links, Source, Trips
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.streets import Routes, Streets
from ota_gym.streets.network import ROAD, TURN


def junction_source(
    inputs: Inputs, streets: Streets, routes: Routes, volume: Floats, window: Floats, options: ImportOptions
) -> Source:
    """Junctions joined by edges, each with the mean time and the whole capacity of the turns at its end."""
    is_road, turns = streets.kind == ROAD, streets.kind == TURN
    roads = np.flatnonzero(is_road & (streets.allowed[0] | (np.bincount(routes.links, minlength=len(is_road)) > 0)))
    names, first, junction = np.unique(streets.node_ids[: 2 * is_road.sum()], return_index=True, return_inverse=True)
    onward, waiting = (
        np.bincount(streets.tail[turns], streets.capacity_veh_h[turns] * weight, len(junction))[streets.head[roads]]
        for weight in (1, streets.seconds[turns])
    )
    links = Links(
        tail=junction[streets.tail[roads]],
        head=junction[streets.head[roads]],
        length=np.maximum(streets.length_km[roads] * 1000, 0.1),
        pace=np.maximum(streets.seconds[roads] + waiting / np.maximum(onward, 1e-9), 0.01),
        capacity=np.minimum(streets.capacity_veh_h[roads], np.where(onward > 0, onward, np.inf)),
        connector=np.zeros(len(roads), dtype=bool),
    )
    first_link, last_link = routes.links[routes.first[:-1]], routes.links[routes.first[1:] - 1]
    origin = np.where(is_road[first_link], streets.tail[first_link], streets.head[first_link])
    destination = np.where(is_road[last_link], streets.head[last_link], streets.tail[last_link])
    ends = junction[origin], junction[destination]
    return Source(
        name=streets.name,
        links_path=inputs.net,
        nodes=names.tolist(),
        xy=streets.xy_km[first] * 1000 if options.coordinates else np.full((len(names), 2), np.nan),
        centroid=np.zeros(len(names), dtype=bool),
        links=links,
        pace_kind="time",
        zone_nodes={str(names[node]): [node] for node in np.unique(ends).tolist()},
        trips=Trips(names.tolist(), *ends, volume, window),
        stated_units={"length": ("m", "SUMO's format"), "time": ("s", "SUMO's format")},
    )
