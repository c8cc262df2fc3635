"""Open Matrix (OMX) files: HDF5, with matrices under `data` and the zones' ids under `lookup`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.extras import require
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.parts import Part, choose_matrices
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips, zero_for_blank
from ota_gym.tables import tidy

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CELLS_AT_ONCE = 4_000_000
_LOOKUP_BYTES = 100_000_000


def read_omx(path: Path, options: ImportOptions, statement: AssumptionLog) -> list[Part]:
    h5py = require("h5py", "omx")
    if not path.is_file():
        raise InputError(f"{path}: cannot be read: there is no such file; check the path")
    try:
        with h5py.File(path, "r", locking=False) as file:
            matrices, lookups = (_datasets(h5py, path, file, group) for group in ("data", "lookup"))
            if not matrices:
                raise InputError(f"{path}: it holds no matrix under /data; give an OMX file")
            chosen = choose_matrices(path, list(matrices), "matrices", options)
            _check_size(path, {name: matrices[name] for name in chosen})
            parts: list[Part] = []
            for name, labels in chosen.items():
                room = limits.TRIP_ROWS - sum(len(part.trips.volume) for part in parts)
                parts.append(Part.of(_trips(path, name, matrices[name], lookups, room, options, statement), *labels))
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: this is no whole, readable OMX file ({error}); export it again") from None
    rows = options.matrix_rows or "origins"
    text = f"Of {len(matrices)} matrices in {path.name}, these are read, with {rows} as rows: {', '.join(chosen)}."
    statement.assume("Trip table", text, "--matrix, --matrix-rows, --lookup")
    return parts


def _datasets(h5py: Any, path: Path, file: Any, group: str) -> dict[str, Any]:
    """HDF5 can point into other files, which are never opened."""

    def member(parent: Any, name: str) -> Any:
        is_inside = isinstance(parent.get(name, getlink=True), h5py.HardLink)
        if not is_inside or (isinstance(found := parent[name], h5py.Dataset) and (found.external or found.is_virtual)):
            raise InputError(f"{path}: {name!r} is a link to somewhere else; export a file that holds its own data")
        return found

    if file.get(group, getlink=True) is None or not isinstance(folder := member(file, group), h5py.Group):
        return {}
    return {name: found for name in folder if isinstance(found := member(folder, name), h5py.Dataset)}


def _check_size(path: Path, matrices: dict[str, Any]) -> None:
    for name, matrix in matrices.items():
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or not all(matrix.shape):
            raise InputError(f"{path}: {name!r} is no matrix of numbers; choose another with --matrix")
    # A block is unpacked whole, and may be declared larger than its matrix.
    cells = sum(max(math.prod(matrix.shape), math.prod(matrix.chunks or ())) for matrix in matrices.values())
    if cells > limits.MATRIX_CELLS or max(max(matrix.shape) for matrix in matrices.values()) > limits.NODES:
        raise InputError(
            f"{path}: {cells:,} cells are over the limit of {limits.MATRIX_CELLS:,}, in up to {limits.NODES:,} zones; "
            "choose fewer with --matrix, or merge zones"
        )


def _trips(
    path: Path,
    name: str,
    matrix: Any,
    lookups: dict[str, Any],
    room: int,
    options: ImportOptions,
    statement: AssumptionLog,
) -> Trips:
    side, top = (_zones(path, matrix.shape, axis, lookups, options) for axis in (0, 1))
    if not (side and top):
        statement.assume("Zones", f"{path.name} names no zones, so its rows and columns count from 1.", "--lookup")
    zones = [
        zone
        for ids, size in zip((side, top), matrix.shape, strict=True)
        for zone in ids or map(str, range(1, size + 1))
    ]
    missing = _missing_marks(matrix)
    pieces, blanks = [], 0
    at_once = max(_CELLS_AT_ONCE // matrix.shape[1], (matrix.chunks or (1,))[0])
    for start in range(0, matrix.shape[0], at_once):
        block = matrix[start : start + at_once]
        is_blank = np.isnan(block) | np.isin(block, missing)
        held = (block != 0) & ~is_blank
        if (room := room - int(held.sum())) < 0:
            raise InputError(
                f"{path}: more cells hold trips than the limit of {limits.TRIP_ROWS:,}; choose fewer with "
                "--matrix, or merge zones"
            )
        row, column = np.nonzero(held)
        volume, blanks = block[held].astype(np.float64), blanks + int(is_blank.sum())
        if len(bad := np.flatnonzero((volume < 0) | (volume > 1e12))):
            ends = zones[start + row[bad[0]]], zones[matrix.shape[0] + column[bad[0]]]
            raise InputError(
                f"{path}: {name!r} has {volume[bad[0]]:g} in the row of zone {ends[0]} and the "
                f"column of zone {ends[1]}; "
                "give a number of trips, or choose another with --matrix"
            )
        pieces.append((row + start, column + matrix.shape[0], volume))
    zero_for_blank(path, np.broadcast_to(math.nan, blanks), statement)
    row, column, volume = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    origin, destination = (column, row) if options.matrix_rows == "destinations" else (row, column)
    return Trips(
        zones, origin, destination, volume, files=(path,), numbered_zones=0 if side and top else max(matrix.shape)
    )


def _missing_marks(matrix: Any) -> Floats:
    """The values that stand for a blank. The attribute may be of another precision, text, or the file's."""
    holders = (matrix, matrix.parent, matrix.file)
    stated = next((holder.attrs[key] for holder in holders for key in ("NA", "na") if key in holder.attrs), ())
    try:
        # By way of its digits, a float32 of -9999.9 becomes the float64 that was meant.
        marks = np.concatenate([np.ravel(stated), np.ravel(stated).astype(str)], dtype=np.float64, casting="unsafe")
    except (TypeError, ValueError):
        return np.zeros(0)
    with np.errstate(over="ignore"):
        widths = [np.float32, matrix.dtype] if matrix.dtype.kind == "f" else []
        return np.concatenate([marks, *(marks.astype(width) for width in widths)])


def _zones(path: Path, shape: tuple[int, int], axis: int, lookups: dict[str, Any], options: ImportOptions) -> list[str]:
    """The ids along one side. A lookup that repeats a value groups zones, and does not name them."""
    named = {
        name: [
            tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
            for value in found[()].tolist()
        ]
        for name, found in lookups.items()
        if found.shape == (shape[axis],)
        and options.lookup in (None, name)
        and np.all(found.attrs.get("DIM", found.attrs.get("dim", axis)) == axis)
        and found.dtype.itemsize * max(found.size, math.prod(found.chunks or ())) <= _LOOKUP_BYTES / len(lookups)
    }
    usable = {name: ids for name, ids in named.items() if len(set(ids)) == len(ids) or options.lookup}
    if len(set(map(tuple, usable.values()))) > 1 or (not usable and (lookups or options.lookup)):
        raise InputError(
            f"{path}: its lookups are {', '.join(map(repr, lookups)) or 'none'}, and not exactly one of them names the "
            f"{shape[axis]:,} zones; choose with --lookup NAME, or export it again"
        )
    return next(iter(usable.values()), [])
