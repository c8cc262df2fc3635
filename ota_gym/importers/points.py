"""Trips that start or end at a point or a node, and not in a zone."""

import math
from dataclasses import replace

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.graphs import largest_component
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import NODE_PREFIX, Source, Trips, flatten
from ota_gym.streets.geography import Geography, Snapper
from ota_gym.streets.positions import ENDS, TOO_FAR, describe_far, far_rows, snap


def place_on_nodes(source: Source, options: ImportOptions, statement: AssumptionLog) -> Source:
    """Each node at which such trips start or end becomes a zone, named `node:ID`."""
    trips, links, names = source.trips, source.links, [NODE_PREFIX + node for node in source.nodes]
    if trips.degrees is not None:
        geography = Geography()
        if flatten(source.xy)[1]:
            is_main = largest_component(len(names), links.tail, links.head, strong=True)
            geography = Geography.of_points(source.xy, is_main & ~source.centroid)
        trips = snap_trips(trips, geography, names, options, statement)
    used = set(trips.zones)
    at_nodes = {name: [node] for node, name in enumerate(names) if name in used}
    return replace(source, trips=trips, zone_nodes=source.zone_nodes | at_nodes)


def snap_trips(
    trips: Trips, geography: Geography, places: list[str], options: ImportOptions, statement: AssumptionLog
) -> Trips:
    """With the nearest of `places` for each point. Trips that are too far from any are left out, and listed."""
    if trips.degrees is None or not len(trips.volume):
        return trips
    source = ", ".join(map(str, dict.fromkeys(trips.files)))
    snapper = Snapper(geography, options.snap_metres, source)
    ends, metres = np.stack([trips.origin, trips.destination]), np.zeros((2, len(trips.volume)))
    is_point = np.isfinite(trips.degrees[ends, 0])
    is_far = np.zeros(len(trips.volume), dtype=bool)
    for side, end in enumerate(ENDS):
        if len(rows := np.flatnonzero(is_point[side])):
            found, metres[side, rows] = snap(snapper, trips.degrees[ends[side, rows]], end, source)
            ends[side, rows], is_far[rows] = len(trips.zones) + found, is_far[rows] | (found < 0)
    lines, names, groups = map(trips.filled, ("lines", "names", "group"))
    for number, path in enumerate(trips.files):
        rows = np.flatnonzero(is_far & (lines[:, 0] == number) & (trips.volume > 0))
        statement.too_far += far_rows(
            path.name, lines[rows, 1], names[rows], groups[rows], trips.volume[rows], metres[:, rows]
        )
    if statement.too_far:
        reason = describe_far(statement.too_far, snapper.limit_metres)
        if is_far.all():
            raise InputError(
                f"{source}: nobody can be planned for: {reason}; check the area and the columns, or raise --snap-metres"
            )
        statement.leave_out(
            math.fsum(trips.volume[is_far]), reason, f"see {TOO_FAR}, and mend them or raise --snap-metres"
        )
    if len(near := metres[is_point & ~is_far]):
        text = (
            "Longitudes and latitudes go to the nearest place on the main network: "
            f"{np.median(near):,.0f} m away in the "
            f"median, and {near.max():,.0f} m at most. The way there is not counted."
        )
        statement.assume("Places", text, "--snap-metres")
    placed = trips._replace(zones=[*trips.zones, *places], origin=ends[0], destination=ends[1], degrees=None).take(
        ~is_far
    )
    return placed.merged()
