"""The TNTP files of Transportation Networks for Research."""

import json
import math
import re
from array import array
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Bools, Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import (
    TABLE_SUFFIX,
    Links,
    Source,
    Trips,
    check_node_count,
    find_file,
    find_files,
    read_trip_table,
    state_centroids,
    zero_for_blank,
)
from ota_gym.importers.units import unit_named
from ota_gym.tables import read_table, read_text
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import as_id
from ota_gym.tables.numbers import parse_number

_SUFFIX = r"\.(tntp|txt|tntp\.txt)"
_HEADINGS = {"capacity": "capacity", "length": "length", "free-flow time": "freeflow|fftt|ftime"}
_USUAL_COLUMNS = 10


class _File:
    """A file's `<KEY> value` metadata and `~` comments, which fill in as `rows` is read."""

    def __init__(self, path: Path, options: ImportOptions) -> None:
        self.path = path
        self.metadata: dict[str, str] = {}
        self.comments: list[str] = []
        self._text = read_text(path, limits.TABLE_BYTES, options.encoding)
        self._decimal = options.decimal

    def rows(self) -> Iterator[tuple[int, str]]:
        for line, text in enumerate(self._text.lines(), start=1):
            bare = text.strip()
            if bare.startswith("<"):
                key, _, value = bare[1:].partition(">")
                self.metadata[heading_key(key)] = value.strip()
            elif bare.startswith(("~", "#", "```")):
                self.comments.append(bare[1:])
            elif bare.strip("; \t\x1a"):
                yield line, bare.partition("~")[0].rstrip()

    def stated(self, key: str) -> float | None:
        """A number from the metadata, if it is there."""
        text = self.metadata.get(heading_key(key), "").strip("; \t")
        try:
            value = int(text[:99]) if text.isdecimal() else parse_number(text, ".")
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def number(self, line: int, what: str, cell: str, signed: bool = False) -> float:
        """NaN for a blank."""
        try:
            value = parse_number(cell, self._decimal or (None if "," in cell else ".")) if cell else math.nan
        except ValueError as error:
            raise self.error(line, f"the {what} {cell[:60]!r} {error}") from None
        if value < 0 and not signed:
            raise self.error(line, f"the {what} {cell!r} is negative; give 0 or more")
        return value

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")


def read_tntp(folder: Path, options: ImportOptions, statement: AssumptionLog) -> Source:
    """`folder` may also be the network file, where a folder holds several."""
    if options.speed_unit is not None or options.capacity_per is not None:
        raise InputError("TNTP gives times, and capacities by link; leave out --speed-unit and --capacity-per")
    path = folder
    if not folder.is_file():
        remedy = "give the network file's own path, or for link.csv use ota import gmns"
        path = find_file(folder, [rf".*net(work)?{_SUFFIX}", rf".*_net.*{_SUFFIX}"], "NAME_net.tntp", remedy)
    folder, name = path.parent, re.split(r"(?i)[_-]?net(?:work)?\.|_net|\.", path.name)[0]
    network = _File(path, options)
    nodes, links = _read_links(network, statement)
    trips_path = options.trips or find_file(
        folder,
        [rf"{re.escape(name)}_trips{_SUFFIX}", rf".*trips.*{_SUFFIX}"],
        "NAME_trips.tntp",
        "name the trip table with --trips FILE",
    )
    if trips_path.suffix.lower() in (".csv", ".xlsx", ".tsv"):
        trips = read_trip_table(trips_path, options.dialect, statement)
    else:
        trips = _read_trips(_File(trips_path, options), statement)
    places = _read_places(folder, name, options) if options.coordinates else {}
    zone_count = network.stated("NUMBER OF ZONES") or 0
    zones = {*trips.zones, *(node for node in nodes if node.isdecimal() and 0 < int(node) <= zone_count)}
    return Source(
        name=name or folder.resolve().name,
        links_path=path,
        nodes=list(nodes),
        xy=np.array([places.get(node, (math.nan, math.nan)) for node in nodes]),
        centroid=_centroids(network, nodes, zones, options, statement),
        links=links,
        pace_kind="time",
        zone_nodes={zone: [nodes[zone]] for zone in zones if zone in nodes},
        trips=trips,
        stated_units=_stated_units(folder, network),
    )


def _read_links(file: _File, statement: AssumptionLog) -> tuple[dict[str, int], Links]:
    nodes: dict[str, int] = {}
    ends, values = array("q"), array("d")
    positions, width = [2, 3, 4], _USUAL_COLUMNS
    for line, text in file.rows():
        if not ends:
            if re.search(r"(?i)capacity", text):  # A header that lacks its `~`.
                file.comments.append(text)
                continue
            positions, width = _layout(file.comments) or (positions, width)
        cells = _cells(text.rstrip("; \t"), width)
        if len(cells) <= max(positions) or not (cells[0] and cells[1]):
            raise file.error(line, "a link needs two nodes, a capacity, a length and a free-flow time; mend it")
        ends.extend(nodes.setdefault(as_id(cell), len(nodes)) for cell in cells[:2])
        values.extend(file.number(line, what, cells[at]) for what, at in zip(_HEADINGS, positions, strict=True))
    if not ends:
        raise InputError(f"{file.path}: there are no links; give a TNTP network file")
    check_node_count(file.path, len(nodes))
    tail, head = np.array(ends).reshape(-1, 2).T
    capacity, length, time = np.array(values).reshape(-1, 3).T
    if (stated := file.stated("NUMBER OF LINKS")) not in (None, len(tail)):
        statement.warnings.append(
            f"{file.path.name} announces {stated:,.0f} links but holds {len(tail):,}; check that it is whole"
        )
    return nodes, Links(tail, head, length, time, capacity, np.zeros(len(tail), dtype=bool))


def _layout(comments: list[str]) -> tuple[list[int], int] | None:
    """The positions of capacity, length and time, and the number of columns, from a header that shows them."""
    for comment in reversed(comments):
        text = comment.strip("; \t")
        is_plain = "\t" not in text and "_" in text and "(" not in text
        keys = [heading_key(cell) for cell in (text.split() if is_plain else re.split(r"\s*\t\s*", text))]
        found = [[at for at, key in enumerate(keys) if re.match(start, key)] for start in _HEADINGS.values()]
        if all(found):
            return [matches[0] for matches in found], len(keys)
    return None


def _cells(text: str, width: int) -> list[str]:
    """Tabs may only line the columns up, so two in a row mean an empty field only in a row that is short."""
    words = text.split()
    fields = [field.strip() for field in text.split("\t")]
    spaced = any(" " in field for field in fields)
    if spaced:
        return fields if len(fields) == width else words
    return fields if len(words) < len(fields) <= width else words


def _read_trips(file: _File, statement: AssumptionLog) -> Trips:
    zones: dict[str, int] = {}
    number_of = cache(lambda cell: zones.setdefault(as_id(cell), len(zones)))
    origins, destinations, volumes = array("q"), array("q"), array("d")
    origin = None
    for line, text in file.rows():
        if start := re.match(r"(?i)origin\s*:?\s*(.+?)(?:[\s;]*$|\s+(?=\S+\s*:))", text):
            origin, text = number_of(start[1]), text[start.end() :]
        for entry in filter(str.strip, text.split(";")):
            zone, colon, cell = entry.partition(":")
            if origin is None or not colon or not zone.strip():
                raise file.error(line, f"{entry.strip()[:60]!r} is not understood; write `Origin 1`, then `2 : 30.5;`")
            volumes.append(file.number(line, "volume", cell.strip()))
            if volumes[-1] == math.inf:
                raise file.error(line, "a volume is infinite; give a number of trips")
            origins.append(origin)
            destinations.append(number_of(zone.strip()))
    volume = zero_for_blank(file.path, np.array(volumes), statement)
    stated = file.stated("TOTAL OD FLOW")
    # Published totals are rounded, some to three digits.
    if stated is not None and abs(stated - volume.sum()) > 1 + 0.005 * stated:
        statement.warnings.append(
            f"{file.path.name} announces {stated:,.1f} trips but holds {volume.sum():,.1f}; check that it is whole"
        )
    return Trips(list(zones), np.array(origins), np.array(destinations), volume)


def _centroids(
    network: _File, nodes: dict[str, int], zones: set[str], options: ImportOptions, statement: AssumptionLog
) -> Bools:
    first = network.stated("FIRST THRU NODE") or 0
    if options.centroids is None:
        # 1 is the format's way of saying "none", also where nodes count from 0.
        centroid = np.array([first > 1 and node.isdecimal() and int(node) < first for node in nodes])
        reason = "going by FIRST THRU NODE"
    else:
        centroid, reason = np.array([options.centroids and node in zones for node in nodes]), "as asked"
    return state_centroids(centroid, reason, statement)


def _stated_units(folder: Path, network: _File) -> dict[str, tuple[str, str]]:
    """From the header, as in `Length (ft)`, or else from lines like `Time: hours` in the README."""
    header = "\t".join([network.metadata.get("originalheader", ""), *network.comments])
    texts = [(header, r"[ _]*[(\[]", f"the header of {network.path.name}")]
    for path in find_files(folder, r"readme(\.md|\.txt)?"):
        if path.is_file() and 0 < path.stat().st_size <= limits.TOML_BYTES:
            texts.append((path.read_bytes().decode("latin-1").replace("\0", ""), r":[ \t]*", path.name))
    stated: dict[str, tuple[str, str]] = {}
    for text, joint, where in texts:
        for quantity, words in (("length", "length|distance"), ("time", "time|fftt")):
            for word in re.findall(rf"(?i)(?:{words}){joint}([a-z]+)", text):
                if unit := unit_named(quantity, word):
                    stated.setdefault(quantity, (unit, where))
    return stated


def _read_places(folder: Path, name: str, options: ImportOptions) -> dict[str, Floats]:
    """Coordinates by node, from the first file that has them."""
    is_only_network = len(find_files(folder, rf".*net{_SUFFIX}")) <= 1
    for pattern, read in (
        (rf".*node.*{_SUFFIX}", _node_file),
        (r".*\.geojson", _geojson_points),
        (rf".*node.*{TABLE_SUFFIX}", _node_table),
    ):
        paths = find_files(folder, pattern)
        own = [path for path in paths if path.name.lower().startswith(name.lower())]
        for path in own or (paths if is_only_network else []):
            if places := read(path, options):
                return places
    return {}


def _node_file(path: Path, options: ImportOptions) -> dict[str, Floats]:
    file = _File(path, options)
    places: dict[str, Floats] = {}
    for line, text in file.rows():
        cells = text.replace(";", " ").split()
        if not places and not any(character.isdigit() for character in "".join(cells[-2:])):
            continue
        if len(cells) < 3:
            raise file.error(line, "a node needs an id, X and Y; mend it, or pass --no-coordinates")
        places[as_id(cells[0])] = np.array([file.number(line, "coordinate", cell, True) for cell in cells[1:3]])
    return places


def _node_table(path: Path, options: ImportOptions) -> dict[str, Floats]:
    columns = {"node": ("node_id", "id"), "x": ("x_coord", "lon"), "y": ("y_coord", "lat")}
    table = read_table(path, columns, columns, options.dialect)
    xy = np.column_stack([table.numbers(axis, blank=math.nan) for axis in "xy"])
    return dict(zip(table.ids("node"), xy, strict=True))


def _geojson_points(path: Path, options: ImportOptions) -> dict[str, Floats]:
    text = read_text(path, limits.TABLE_BYTES, options.encoding)
    places = {}
    try:
        for feature in json.load(text.lines())["features"]:
            geometry = feature.get("geometry") or {}
            keys = {heading_key(key): value for key, value in (feature.get("properties") or {}).items()}
            node = next((keys[key] for key in ("id", "nodeid", "node") if key in keys), feature.get("id"))
            if geometry.get("type") == "Point" and node is not None:
                x, y, *_ = geometry["coordinates"]
                places[as_id(str(node))] = np.array([x, y], dtype=np.float64)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid GeoJSON ({error}); mend it, or pass --no-coordinates") from None
    return places
