"""A GMNS folder as a source."""

import math
from pathlib import Path

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import find_demand, read_trips
from ota_gym.importers.gmns.folder import Folder, matches, numbers
from ota_gym.importers.gmns.links import read_link_table, read_links
from ota_gym.importers.gmns.settings import read_schedule, read_settings
from ota_gym.importers.gmns.shapes import middle, parse_shape
from ota_gym.importers.gmns.uses import read_uses
from ota_gym.importers.gmns.zones import find_centroids, other_zones, zones_of_nodes
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.profile import arrival_profile, profile_of_trips
from ota_gym.importers.source import TABLE_SUFFIX, Source, Trips, check_node_count, flatten
from ota_gym.importers.statements import readmes, stated_units
from ota_gym.tables import Table
from ota_gym.tables.unread import Concern, unread_columns

_NODE_COLUMNS = {
    "node_id": ("node", "id"),
    "x_coord": ("x", "lon", "longitude", "lng", "easting"),
    "y_coord": ("y", "lat", "latitude", "northing"),
    "geometry": (),
    "zone_id": ("zone", "taz", "taz_id"),
    "node_type": (),
    "is_centroid": (),
    "ctrl_type": ("control_type",),
}
_CONCERNS = (
    Concern("centroids", r"centroid|is ?zone", "is_centroid"),
    Concern("zones", r"zon|taz|bezirk", "zone_id"),
    Concern("coordinates", r"\b(x|lon\w*|east\w*)\b", "x_coord"),
    Concern("coordinates", r"\b(y|lat\w*|north\w*)\b", "y_coord"),
)
_DEMAND = (
    rf"demand{TABLE_SUFFIX}",
    rf"(od|trips|.*demand.*){TABLE_SUFFIX}",
    r".*\.omx",
    rf"(.*(trips|matrix).*|od_.*|(input_)?agents?){TABLE_SUFFIX}",
)
_FEW = 0.02  # of the trips, which may lie outside their period


def read_gmns(folder: Path, options: ImportOptions, statement: AssumptionLog) -> Source:
    files = Folder(folder.parent if folder.is_file() else folder, options, statement)
    node_table, link_table = files.required("node", _NODE_COLUMNS, ["node_id"]), read_link_table(files)
    settings = read_settings(files)
    uses = read_uses(files, settings)
    schedule = read_schedule(files, settings, uses)
    demand = find_demand(files.path, _DEMAND, "demand.csv", schedule.files, options, statement)
    files.read.update(file.path for file in demand)
    trips = read_trips(demand, schedule, options, statement)
    nodes, xy, texts = _node_ids(node_table), _coordinates(node_table, options), readmes(files.path, options)
    network = read_links(files, link_table, nodes, xy, settings, uses, texts, _period(trips, options))
    used = trips.zone_ids
    zones, by_number = zones_of_nodes(node_table, nodes, used)
    placed, by_node = other_zones(files, node_table, nodes, xy, network.links, zones, by_number, used)
    centroid = find_centroids(files, node_table, network, zones | by_node)
    statement.warnings += unread_columns(
        node_table, _CONCERNS[: 4 if options.coordinates else 2], options.dialect, "timezone"
    )
    if controlled := int(matches(node_table, "ctrl_type", "signal|stop|yield|^1$").sum()):
        text = (
            f"{controlled:,} nodes have signals or signs. Their delays, and the red in their capacities, are not added."
        )
        statement.assume("Capacity", text, "--capacity-scale, --peak-share")
    files.name_unread()
    # A README may speak of the files that these were converted from, so coordinates count before it.
    from_readme = {} if flatten(xy)[1] else stated_units(texts, options, statement)[0]
    return Source(
        name=settings.said("datasetname")[0] or files.path.resolve().name,
        links_path=link_table.path,
        nodes=nodes,
        xy=xy,
        centroid=centroid,
        links=network.links,
        pace_kind=network.pace_kind,
        zone_nodes=zones | placed | by_node,
        trips=trips,
        stated_units=from_readme | network.stated_units,
        time_speed_ratio=network.time_speed_ratio,
        street_names=network.street_names,
        lines=network.lines,
        timetable=network.timetable,
    )


def _node_ids(table: Table) -> list[str]:
    check_node_count(table.path, len(table))
    positions: dict[str, int] = {}
    repeated = table.numbered("node_id", positions) != np.arange(len(table))
    table.refuse("node_id", repeated, "is there twice; keep one")
    return list(positions)


def _coordinates(table: Table, options: ImportOptions) -> Floats:
    if not options.coordinates:
        return np.full((len(table), 2), math.nan)
    xy = np.column_stack([numbers(table, axis, signed=True) for axis in ("x_coord", "y_coord")])
    if np.isnan(xy).all() and "geometry" in table:
        return np.array(table.convert("geometry", lambda cell: middle(parse_shape(cell)), object).tolist())
    return xy


def _period(trips: Trips, options: ImportOptions) -> Floats:
    """The demand's first, middle and last time of day."""
    usual = arrival_profile(options, AssumptionLog())
    is_timed = trips.window is not None and options.profile is None and trips.volume.any()
    profile = profile_of_trips(trips.filled("window"), trips.volume, usual) if is_timed else usual
    return profile.quantiles(np.array([_FEW, 0.5, 1 - _FEW]))
