"""A TNTP folder as a source."""

import math
import re
from pathlib import Path

import numpy as np

from ota_gym.arrays import Bools
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand import Schedule, find_demand, read_trips
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Source, find_file, find_files, state_centroids
from ota_gym.importers.statements import readmes
from ota_gym.importers.tntp.links import read_links
from ota_gym.importers.tntp.places import read_places
from ota_gym.importers.tntp_text import TNTP_SUFFIX, TntpFile


def read_tntp(folder: Path, options: ImportOptions, statement: AssumptionLog) -> Source:
    """`folder` may also be the network file, where a folder holds several."""
    path = folder
    if not folder.is_file():
        remedy = "give the network file's own path, or for link.csv use ota import gmns"
        path = find_file(folder, [rf".*net(work)?{TNTP_SUFFIX}", rf".*_net.*{TNTP_SUFFIX}"], "NAME_net.tntp", remedy)
    folder, name = path.parent, re.split(r"(?i)[_-]?net(?:work)?\.|_net|\.", path.name)[0]
    is_alone = len(find_files(folder, rf".*net{TNTP_SUFFIX}")) <= 1
    network = TntpFile(path, options)
    found = read_links(network, readmes(folder, options), options, statement)
    patterns = [rf"{re.escape(name)}_trips{TNTP_SUFFIX}", rf".*trips.*{TNTP_SUFFIX}", r".*\.omx"]
    files = find_demand(folder, patterns, "NAME_trips.tntp", [], options, statement, "" if is_alone else f"{name}_")
    trips, nodes = read_trips(files, Schedule(), options, statement), found.nodes
    places = read_places(folder, name, is_alone, nodes, options, statement) if options.coordinates else {}
    for side in find_files(
        folder, rf"{'.*' if is_alone else re.escape(name)}.*(turn|prohib|penalt|lanes).*\.(tntp|txt|csv)"
    ):
        if not options.ignores(side.name):
            statement.warnings.append(
                f"{side.name} looks as if it gives turns or lanes, and was not used; work it into {path.name}, or pass "
                f"--ignore {side.name}"
            )
    zone_count = network.stated("NUMBER OF ZONES") or 0
    zones = {*trips.zone_ids, *(node for node in nodes if node.isdecimal() and 0 < int(node) <= zone_count)}
    return Source(
        name=name or folder.resolve().name,
        links_path=path,
        nodes=list(nodes),
        xy=np.array([places.get(node, (math.nan, math.nan)) for node in nodes]),
        centroid=_centroids(network, nodes, zones, options, statement),
        links=found.links,
        pace_kind=found.pace_kind,
        zone_nodes={zone: [nodes[zone]] for zone in zones if zone in nodes},
        trips=trips,
        stated_units=found.stated_units,
        time_speed_ratio=found.time_speed_ratio,
    )


def _centroids(
    network: TntpFile, nodes: dict[str, int], zones: set[str], options: ImportOptions, statement: AssumptionLog
) -> Bools:
    first = network.stated("FIRST THRU NODE") or 0
    if options.centroids is None:
        # 1 is the format's way of saying "none", also where nodes count from 0.
        centroid = np.array([first > 1 and node.isdecimal() and int(node) < first for node in nodes])
        reason = "going by FIRST THRU NODE"
    else:
        centroid, reason = np.array([options.centroids and node in zones for node in nodes]), "as asked"
    return state_centroids(centroid, reason, statement)
