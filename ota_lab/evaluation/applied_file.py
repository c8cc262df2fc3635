"""applied.npz: all that departures.csv and splits.csv hold, in a fraction of the space and of the time to write.

`departures` is [step, pair]. The splits come in blocks of steps that share their `cells_N`, which are flat indices into
[move, pair]. `listed_N[step]` has a bit for each cell, and `values_N` the float64 shares of those that are listed, or
the float32 weights of `RoutedSplits`. Bits and values are stored as their exclusive or with the cell's last ones, so
that what has not changed is zero. Numbers are split into [byte, number], which compresses better.
"""

import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ota_gym import InputError, Scenario
from ota_gym.arrays import Floats, Ints
from ota_gym.files import atomic_write
from ota_gym.model.routes import region_left
from ota_gym.scenario import Network
from ota_lab.evaluation.splits import Listed, RoutedSplits, Splits, as_kept, listed_cells

APPLIED = "applied.npz"
FORMAT = 1
Bytes = NDArray[np.uint8]
_DAMAGE = (OSError, ValueError, TypeError, LookupError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile)


def write_applied_file(path: Path, scenario: Scenario, departures: Floats, splits: Sequence[Listed]) -> None:
    # Not `np.savez_compressed`, whose level takes several times as long for much the same size.
    with atomic_write(path, "wb") as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in _arrays(scenario, departures, splits):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_applied_file(path: Path, scenario: Scenario) -> tuple[Floats, Splits]:
    """The departures and the splits, as `Applied` holds them."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            found = int(arrays["format"])
            if found <= FORMAT and int(arrays["scenario"]) == _fingerprint(scenario):
                return _unpack(scenario, arrays)
    except (*_DAMAGE, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}); run the command that wrote it again") from None
    if found > FORMAT:
        raise InputError(f"{path} has format {found}, and this version reads up to {FORMAT}; upgrade ota-gym")
    raise InputError(f"{path} was played in another scenario than its run folder now holds; run the command again")


def _fingerprint(scenario: Scenario) -> int:
    """Of all that the tables take from the scenario."""
    names, network = [region.name for region in scenario.regions], scenario.network
    ends = [part.tolist() for part in (network.source, network.target, network.origin, network.destination)]
    return zlib.crc32(ascii((names, ends, [scenario.clock(step) for step in range(scenario.steps)])).encode())


def _arrays(scenario: Scenario, departures: Floats, splits: Sequence[Listed]) -> Iterator[tuple[str, Any]]:
    yield "format", FORMAT
    yield "scenario", _fingerprint(scenario)
    yield "departures", _by_byte(departures.ravel())
    blocks = groupby(as_kept(splits), lambda step: id(step.cell) if isinstance(step, RoutedSplits) else None)
    for number, (_, block) in enumerate(blocks):
        parts = _pack_block(list(block), scenario.network.fastest_shares.size)
        yield from zip((f"cells_{number}", f"listed_{number}", f"values_{number}"), parts, strict=True)


def _pack_block(steps: list[Listed | RoutedSplits], size: int) -> tuple[NDArray[np.int32], Bytes, Bytes]:
    first = steps[0]
    cells = first.cell if isinstance(first, RoutedSplits) else listed_cells(steps, size)
    last = np.zeros(len(cells), dtype=np.uint32 if isinstance(first, RoutedSplits) else np.uint64)
    bits, changes = [], []
    for step in steps:
        if isinstance(step, RoutedSplits):
            arcs, has_weight = step.arcs()
            columns, values = arcs[has_weight], step.weights.view(last.dtype)
            bits.append(step.bits)
        else:
            order = np.argsort(step[0], kind="stable")
            columns, values = np.searchsorted(cells, step[0][order]), step[1][order].astype(float).view(last.dtype)
            bits.append(np.packbits(np.bincount(columns, minlength=len(cells))))
        changes.append(values ^ last[columns])
        last[columns] = values
    listed = np.array(bits)
    listed[1:] = listed[1:] ^ listed[:-1]
    return cells.astype(np.int32), listed, _by_byte(np.concatenate(changes))


def _unpack(scenario: Scenario, arrays: Mapping[str, Any]) -> tuple[Floats, Splits]:
    departures = _from_bytes(arrays["departures"]).view(np.float64).reshape(scenario.desired_arrivals.shape)
    splits, number = Splits(), 0
    while f"cells_{number}" in arrays:
        parts = (arrays[f"{name}_{number}"] for name in ("cells", "listed", "values"))
        splits.steps += _unpack_block(scenario.network, *parts)
        number += 1
    if len(splits) != scenario.steps:
        raise ValueError(f"it has splits for {len(splits)} steps of {scenario.steps}")
    return departures, splits


def _unpack_block(
    network: Network, cells: NDArray[np.int32], listed: Bytes, planes: Bytes
) -> Iterator[Listed | RoutedSplits]:
    if cells.dtype.kind != "i" or ((cells < 0) | (cells >= network.fastest_shares.size)).any():
        raise ValueError("it names a move that does not exist")
    if cells.ndim != 1 or listed.shape[1:] != ((len(cells) + 7) // 8,):
        raise ValueError("its arrays do not fit each other")
    changes = _from_bytes(planes)
    is_routed, last = changes.dtype == np.uint32, np.zeros(len(cells), dtype=changes.dtype)
    cell, tail = cells.astype(np.uint32), _nodes(network, cells).astype(np.uint32)
    for bits in np.bitwise_xor.accumulate(listed):
        step = RoutedSplits(cell, tail, bits, np.empty(0, dtype=np.float32))
        arcs, has_weight = step.arcs()
        columns = arcs[has_weight] if is_routed else arcs
        if len(changes) < len(columns):
            raise ValueError("it has too few shares")
        last[columns] = values = last[columns] ^ changes[: len(columns)]
        changes = changes[len(columns) :]
        yield step._replace(weights=values.view(np.float32)) if is_routed else (cells[arcs], values.view(np.float64))
    if len(changes):
        raise ValueError("it has too many shares")


def _nodes(network: Network, cells: NDArray[np.int32]) -> Ints:
    """A number for each cell, which is the same for those of one pair and region."""
    move, pair = np.divmod(cells.astype(np.int64), len(network.origin))
    return np.unique(pair * len(network.jam) + region_left(network, move, pair), return_inverse=True)[1]


def _by_byte(numbers: NDArray[Any]) -> Bytes:
    little = np.ascontiguousarray(numbers, numbers.dtype.newbyteorder("<"))
    return np.ascontiguousarray(little.view(np.uint8).reshape(-1, numbers.itemsize).T)


def _from_bytes(planes: Bytes) -> NDArray[Any]:
    """As unsigned integers."""
    if planes.dtype != np.uint8 or planes.ndim != 2 or len(planes) not in (4, 8):
        raise ValueError("its numbers are of an unknown kind")
    return planes.T.ravel().view(f"<u{len(planes)}").astype(f"u{len(planes)}", copy=False)
