"""The coordinates of a TNTP network's nodes."""

import json
import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import TABLE_SUFFIX, find_files
from ota_gym.importers.tntp_text import TNTP_SUFFIX, TntpFile
from ota_gym.tables import read_table, read_text
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import as_id


def read_places(
    folder: Path, name: str, is_alone: bool, nodes: Collection[str], options: ImportOptions, statement: AssumptionLog
) -> dict[str, Floats]:
    """From the first file that has them. One that only has `node` in its name may hold something else."""
    for pattern, read, is_sure in (
        (rf"(.*[_-])?nodes?{TNTP_SUFFIX}", _node_file, True),
        (r".*\.geojson", _geojson_points, True),
        (rf"(.*[_-])?nodes?{TABLE_SUFFIX}", _node_table, True),
        (rf".*(node|coord).*{TNTP_SUFFIX}", _node_file, False),
        (rf".*(node|coord).*{TABLE_SUFFIX}", _node_table, False),
    ):
        paths = [path for path in find_files(folder, pattern) if not options.ignores(path.name)]
        own = [path for path in paths if path.name.lower().startswith(name.lower())]
        for path in own or (paths if is_alone else []):
            try:
                places = {} if re.search("(?i)number", path.name) else read(path, options)
            except InputError:
                if is_sure:
                    raise
                statement.assume("Coordinates", f"{path.name} is passed over, as it holds none.", "--no-coordinates")
                continue
            if places:
                if (missing := sum(node not in places for node in nodes)) > 0.1 * len(nodes):
                    statement.warnings.append(
                        f"{path.name} lacks {missing:,} of the {len(nodes):,} nodes; check that it belongs to this "
                        "network, or pass --no-coordinates"
                    )
                statement.assume("Coordinates", f"They come from {path.name}.", "--no-coordinates")
                return places
    return {}


def _node_file(path: Path, options: ImportOptions) -> dict[str, Floats]:
    file = TntpFile(path, options)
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
