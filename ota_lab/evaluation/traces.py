"""What the report draws of an episode, and the file that keeps it."""

import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Floats


class Trace(NamedTuple):
    """The whole city after each step. `admitted`, `arrived` and `desired` are cumulative."""

    ota: Floats
    """[step]"""
    ttt: Floats
    """[step]"""
    admitted: Floats
    """[step]"""
    arrived: Floats
    """[step]"""
    desired: Floats
    """[step]"""
    accumulation: Floats
    """[step, region]"""
    crossed: Floats
    """[step, boundary]"""
    served_by_lateness: Floats
    """The two results of `lateness_spread`."""
    unserved_by_lateness: Floats
    outflow: Floats | None = None
    """[step, region] the vehicles that reached its edge in the step. Older run folders do not have it."""
    gates: Floats | None = None
    """[step, gate] the share that each let through. Older run folders do not have it."""


def write_traces(path: Path, traces: Sequence[Trace]) -> None:
    parts = [part for part in Trace._fields if all(getattr(trace, part) is not None for trace in traces)]
    stacks: dict[str, Any] = {part: np.stack([getattr(trace, part) for trace in traces]) for part in parts}
    np.savez_compressed(path, **stacks)


def read_traces(path: Path) -> list[Trace]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stacks:
            stored = [part for part in Trace._fields if part in stacks or part not in Trace._field_defaults]
            return [Trace(*parts) for parts in zip(*(stacks[part] for part in stored), strict=True)]
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is missing or damaged; run the command that wrote it again") from None
