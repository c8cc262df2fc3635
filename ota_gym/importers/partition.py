"""Which region each node lies in."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from ota_gym import limits
from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.graphs import adjacency, cost_matrix, largest_component
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.roads import Roads
from ota_gym.tables import read_table, tidy
from ota_gym.tables.text import confirm_guess

_COLUMNS = {"node": ("node_id", "id"), "region": ("region_id", "region_name", "district", "cluster")}
_LANDMARKS = 40


class Partition(NamedTuple):
    """`region[node]` is a position in `names`, or -1. `xy` places the nodes, by their links if need be."""

    names: list[str]
    region: Ints
    xy: Floats
    has_coordinates: bool


def partition(roads: Roads, options: ImportOptions, statement: AssumptionLog) -> Partition:
    inner = _inner_nodes(roads)
    within = inner[roads.tail] & inner[roads.head]
    main = largest_component(len(inner), roads.tail[within], roads.head[within], strong=False)
    has_coordinates = bool(np.isfinite(roads.xy_km[main, 0]).mean() >= 0.9)
    xy = roads.xy_km if has_coordinates else _lay_out(roads, main)
    placed = np.flatnonzero(np.isfinite(xy[:, 0]))
    nearest = _nearest(roads, placed)
    xy = np.where(nearest[:, None] >= 0, xy[nearest], np.nan)
    if options.region_table is not None:
        names, region = _read_regions(options.region_table, roads, inner, options)
        _warn_of_pieces(roads, inner, names, region, statement)
        statement.assume("Regions", f"{len(names)} regions come from {options.region_table.name}.", "--region-table")
    else:
        names, region = _cluster(roads, main, xy, options.regions or _usual_count(int(main.sum())))
        basis = "coordinates" if has_coordinates else "distances along the roads, for want of coordinates"
        text = f"{len(names)} connected regions come from Ward clustering of the nodes by {basis}."
        statement.assume("Regions", text, "--regions, --region-table")
    # Centroids and the like join the region of the nearest node that has one.
    nearest = _nearest(roads, np.flatnonzero(region >= 0))
    return Partition(names, np.where(nearest >= 0, region[nearest], -1), xy, has_coordinates)


def with_islands(roads: Roads, parts: Partition) -> Partition:
    """Each piece of road that is cut off from the regions, and has trips of its own, in the region nearest to it."""
    _, piece = csgraph.connected_components(adjacency(len(roads.nodes), roads.tail, roads.head), False)
    region = parts.region.copy()
    placed = np.flatnonzero(parts.region >= 0)
    for island in np.unique(piece[roads.origin[parts.region[roads.origin] < 0]]):
        distances = np.linalg.norm(parts.xy[placed] - roads.xy_km[piece == island].mean(axis=0), axis=1)
        region[piece == island] = parts.region[placed[np.nan_to_num(distances, nan=np.inf).argmin()]]
    return parts._replace(region=region)


def _usual_count(road_nodes: int) -> int:
    """8 regions for 400 nodes. Planning time grows with the pairs of regions, so there are never more than 16."""
    return min(max(round(road_nodes**0.5 / 2.5), 1), 16)


def _inner_nodes(roads: Roads) -> Bools:
    """The nodes that regions are made of: not centroids, and not dead ends of connectors."""
    nodes = len(roads.nodes)
    graph = adjacency(nodes, roads.tail, roads.head)
    on_road = np.bincount(np.concatenate([roads.tail[roads.road], roads.head[roads.road]]), minlength=nodes) > 0
    return on_road | (~roads.centroid & ((graph + graph.T).getnnz(axis=1) > 1))


def _distances(roads: Roads) -> csr_matrix:
    return cost_matrix(len(roads.nodes), roads.tail, roads.head, roads.length_km)[0]


def _nearest(roads: Roads, among: Ints) -> Ints:
    """For each node, the nearest of `among` along the links, or a negative number."""
    found = csgraph.dijkstra(_distances(roads), False, among, return_predecessors=True, min_only=True)[2]
    return np.maximum(found, -1).astype(np.int64)


def _lay_out(roads: Roads, main: Bools) -> Floats:
    """Places whose distances resemble those along the roads, by pivot MDS."""
    graph = _distances(roads)[main][:, main]
    columns = [csgraph.dijkstra(graph, False, 0)]
    nearest = columns[0]
    for _ in range(min(_LANDMARKS, graph.shape[0]) - 1):
        columns.append(csgraph.dijkstra(graph, False, nearest.argmax()))
        nearest = np.minimum(nearest, columns[-1])
    squares = np.column_stack(columns) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    flat = axes[:, :2] * np.sqrt(strengths[:2])
    xy = np.full((len(main), 2), np.nan)
    xy[main] = flat * np.sqrt(squares.max()) / np.ptp(flat[:, 0])
    return xy


def ward_regions(graph: csr_matrix, main: Bools, features: Floats, count: int) -> tuple[list[str], Ints]:
    """The names of `count` regions from west to east, and each node's, which is -1 outside `main`.

    `features[node]` begin with its place. Ward's method only merges neighbours here, so every region is connected.
    """
    from sklearn.cluster import AgglomerativeClustering  # Slow to import.

    ward = AgglomerativeClustering(count, connectivity=graph[main][:, main], linkage="ward")
    labels = ward.fit_predict(features[main])
    west_to_east = np.argsort(np.bincount(labels, features[main, 0]) / np.bincount(labels), kind="stable")
    region = np.full(len(main), -1)
    region[main] = np.argsort(west_to_east)[labels]
    return [f"R{number + 1}" for number in range(count)], region


def _cluster(roads: Roads, main: Bools, xy: Floats, count: int) -> tuple[list[str], Ints]:
    if count > main.sum():
        raise InputError(f"--regions {count} is more than the {main.sum()} connected road nodes; give fewer")
    return ward_regions(adjacency(len(main), roads.tail, roads.head), main, xy, count)


def _read_regions(path: Path, roads: Roads, inner: Bools, options: ImportOptions) -> tuple[list[str], Ints]:
    table = read_table(path, _COLUMNS, _COLUMNS, options.dialect, roads.nodes)
    cells = table.convert("region", tidy, object)
    table.refuse("region", cells == "", "is no name; give the node a region")
    given: dict[str, str] = {}
    for row, (node, name) in enumerate(zip(table.ids("node"), cells, strict=True)):
        if given.setdefault(node, name) != name:
            raise table.error(row, f"node {node} is in both {given[node]!r} and {name!r}; keep one")
    missing = [node for node, needed in zip(roads.nodes, inner, strict=True) if needed and node not in given]
    if missing:
        raise InputError(f"{path}: {len(missing):,} road nodes have no region, such as node {min(missing)}; add them")
    names = sorted({given[node] for node in roads.nodes if node in given}, key=_natural_order)
    limits.check_size(regions=len(names))
    _refuse_near_twins(path, names)
    if table.encoding_guessed:
        confirm_guess(path, names, "--encoding")
    position = {name: number for number, name in enumerate(names)}
    return names, np.array([position[given[node]] if node in given else -1 for node in roads.nodes])


def _refuse_near_twins(path: Path, names: list[str]) -> None:
    """A slip of the keyboard would otherwise found a region of its own."""
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip(".,;"), name)
        if twin != name:
            raise InputError(
                f"{path}: the regions {twin!r} and {name!r} hardly differ; spell them alike, or rename one"
            )


def _natural_order(name: str) -> tuple[str, str]:
    """R2 before R10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _warn_of_pieces(roads: Roads, inner: Bools, names: list[str], region: Ints, statement: AssumptionLog) -> None:
    inside = region[roads.tail] == region[roads.head]
    _, piece = csgraph.connected_components(adjacency(len(region), roads.tail[inside], roads.head[inside]), False)
    for number, name in enumerate(names):
        if (pieces := len(np.unique(piece[inner & (region == number)]))) > 1:
            statement.warnings.append(f"region {name!r} is in {pieces} unconnected pieces, but is treated as one")
