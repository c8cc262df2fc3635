"""Where each zone's trips start and end, and which nodes are centroids."""

import math
import re
from collections import defaultdict

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.importers.gmns.folder import Folder, matches, numbers
from ota_gym.importers.gmns.links import Network
from ota_gym.importers.gmns.shapes import inside, middle, parse_shape
from ota_gym.importers.graphs import hash_rows, largest_component
from ota_gym.importers.source import Links, flatten, state_centroids
from ota_gym.tables import Table
from ota_gym.tables.names import as_id, is_missing

Zones = dict[str, list[int]]

_COLUMNS = {
    "zone_id": ("zone", "taz", "taz_id", "id"),
    "x_coord": ("x", "centroid_x", "lon", "longitude"),
    "y_coord": ("y", "centroid_y", "lat", "latitude"),
    "centroid": (),
    "boundary": ("geometry", "wkt", "polygon"),
    "nodes": ("node_id", "access_node_vector", "activity_nodes", "access_nodes", "node_id_list", "centroid_node_id"),
    "super_zone": (),
}


def zones_of_nodes(table: Table, nodes: list[str], used: list[str]) -> tuple[Zones, bool]:
    """By node.csv alone, and whether its zones go by the numbers of their own nodes."""
    members: Zones = defaultdict(list)
    for node, zone in enumerate(table.ids("zone_id") if "zone_id" in table else ()):
        if not is_missing(zone) and not re.fullmatch(r"(?i)none|-1([.,]0+)?", zone):
            members[zone].append(node)
    # 0 often stands for "none", but zones may also count from 0.
    sizes = [len(found) for zone, found in members.items() if zone != "0"]
    if "0" not in used or len(members["0"]) > max(sizes, default=1):
        members.pop("0", None)
    zones = {zone: found for zone, found in members.items() if found}
    position = {node: number for number, node in enumerate(nodes)}
    # Where zone_id says which zone each node lies in, a zone's own node goes by the zone's number.
    namesakes = {zone: [position[zone]] for zone, found in zones.items() if position.get(zone) in found}
    by_number = len(namesakes) >= 0.9 * len(zones)
    return zones | namesakes if by_number else zones, by_number


def other_zones(
    folder: Folder,
    table: Table,
    nodes: list[str],
    xy: Floats,
    links: Links,
    known: Zones,
    by_number: bool,
    used: list[str],
) -> tuple[Zones, Zones]:
    """Those that zone.csv or location.csv places, and those of the trips that can only be a node's id."""
    statement, position = folder.statement, {node: number for number, node in enumerate(nodes)}
    placed, listed = _from_zone_table(folder, position, xy, links, known)
    columns = {"zone_id": (), "ref_node_id": ()}
    if set(used) - {*known, *placed} and (locations := folder.optional("location", columns, [])):
        found: Zones = defaultdict(list)
        for zone, node in zip(
            map(as_id, locations.texts("zone_id")), map(as_id, locations.texts("ref_node_id")), strict=True
        ):
            if zone and zone not in known and zone not in placed and node in position:
                found[zone].append(position[node])
        if found:
            statement.assume("Zones", f"{len(found):,} zones lie at the nodes of their locations.", locations.path.name)
        placed |= found
    by_node = {zone: [position[zone]] for zone in used if zone not in known and zone not in placed and zone in position}
    if not by_node:
        return placed, {}
    text = f"{len(by_node):,} zones of the trip table match no zone_id, and lie at the node with that node_id"
    if by_number and not placed and not listed & set(by_node):
        statement.assume("Zones", f"{text}.", f"zone_id in {table.path.name}")
    elif not set(used) & {*known, *placed}:
        statement.warnings.append(f"{text}; if they are zones and not nodes, give the nodes their zone_id")
    else:
        return placed, {}  # Zones have numbers of their own here, so these trips are counted as lost.
    return placed, by_node


def _from_zone_table(
    folder: Folder, position: dict[str, int], xy: Floats, links: Links, known: Zones
) -> tuple[Zones, set[str]]:
    if (table := folder.optional("zone|taz", _COLUMNS, ["zone_id"])) is None:
        return {}, set()
    names, centres = (
        table.ids("zone_id").tolist(),
        np.column_stack([numbers(table, f"{axis}_coord", signed=True) for axis in "xy"]),
    )
    wanted = [row for row, zone in enumerate(names) if zone not in known]
    is_linked = largest_component(len(xy), links.tail, links.head, strong=True)
    main = is_linked & np.isfinite(xy).all(axis=1)
    none = np.full(len(table), None)
    points, rings = (
        table.convert(name, parse_shape, object) if name in table and wanted else none
        for name in ("centroid", "boundary")
    )
    zones: Zones = {}
    for row, cell in zip(wanted, table.texts("nodes")[wanted], strict=True):
        found = [
            position[node]
            for node in map(as_id, re.findall(r"[\w.-]+", cell.replace("np.str_", "")))
            if node in position
        ]
        if np.isnan(centres[row]).any():
            centres[row] = middle(points[row] or [])
        if not found and np.isnan(centres[row]).any() and rings[row]:
            found = [node for node in inside(rings[row], xy).tolist() if main[node]]
            centres[row] = middle(rings[row])
        if found:
            zones[names[row]] = found
    loose = [row for row in wanted if names[row] not in zones and np.isfinite(centres[row]).all()]
    if loose and main.any():
        if unplaced := int((is_linked & ~main).sum()):
            folder.statement.warnings.append(
                f"{unplaced:,} nodes have no coordinates, so a zone of {table.path.name} may miss "
                "its nearest; fill them "
                "in, or give the zones' nodes their zone_id"
            )
        zones |= {names[loose[at]]: [node] for at, node in _nearest(xy, main, centres[loose]).items()}
    parents = [as_id(parent) for parent in table.texts("super_zone")]
    for zone, parent in zip(names, parents, strict=True):
        if parent and parent not in known and (members := known.get(zone) or zones.get(zone)):
            zones[parent] = sorted({*zones.get(parent, ()), *members})
    if zones:
        text = (
            f"{len(zones):,} zones lie where {table.path.name} puts them: at its nodes, in its boundary, "
            "or at the nearest node."
        )
        folder.statement.assume("Zones", text, table.path.name)
    return zones, set(names)


def _nearest(xy: Floats, usable: Bools, points: Floats) -> dict[int, int]:
    """For each point, its node. One that is further off than the network is wide must be in other coordinates."""
    from scipy.spatial import KDTree  # Slow to import.

    among = np.flatnonzero(usable)
    squeeze = (math.cos(math.radians(np.median(xy[among, 1]))), 1) if flatten(xy)[1] else (1, 1)
    distance, at = KDTree(xy[among] * squeeze).query(points * squeeze)
    width = np.hypot(*np.ptp(xy[among] * squeeze, axis=0))
    return {int(row): int(among[at[row]]) for row in np.flatnonzero(distance <= width)}


def find_centroids(folder: Folder, table: Table, network: Network, zones: Zones) -> Bools:
    marked = matches(table, "node_type", "centroid") | table.flags("is_centroid")[0]
    alone, asked = np.zeros(len(table), dtype=bool), folder.options.centroids
    alone[[found[0] for found in zones.values() if len(found) == 1]] = True
    if asked is not None:
        centroid, reason = (alone | marked) & asked, "as asked"
    elif marked.any():
        centroid, reason = marked, "going by node_type"
    elif _stand_apart(alone, network.links) and not _are_junctions(alone, network):
        centroid, reason = alone, "since the zones' nodes stand apart from the roads"
    else:
        centroid, reason = marked, "since the zones' nodes are part of the roads"
    return state_centroids(centroid, reason, folder.statement)


def _stand_apart(zone: Bools, links: Links) -> bool:
    """Whether the zones' nodes are hardly ever neighbours, and the network holds together without them."""
    at_zone = zone[links.tail] | zone[links.head]
    if at_zone.all() or (zone[links.tail] & zone[links.head]).sum() >= 0.1 * at_zone.sum():
        return False
    before = largest_component(len(zone), links.tail, links.head, strong=True) & ~zone
    after = largest_component(len(zone), links.tail[~at_zone], links.head[~at_zone], strong=False)
    return bool((before & after).sum() >= 0.98 * before.sum() and after.sum() > zone.sum())


def _are_junctions(zone: Bools, network: Network) -> bool:
    """Whether the links at the zones are named as roads, or are of a capacity and speed that is common elsewhere."""
    links = network.links
    at_zone = zone[links.tail] | zone[links.head]
    if network.is_named_road[at_zone].mean() >= 0.5:
        return True
    with np.errstate(all="ignore"):
        speed: Floats = links.pace if network.pace_kind == "speed" else links.length / links.pace
    build = hash_rows(
        links.capacity,
        np.log(np.clip(speed, 1e-9, 1e9)).round(2).astype(np.float64),
        links.connector,
        network.is_named_road,
    )
    is_common = np.isin(build[at_zone], build[~at_zone]).mean() >= 0.9
    return bool(
        is_common and np.isin(build[~at_zone], build[at_zone]).mean() >= 0.25 and not links.connector[at_zone].any()
    )
