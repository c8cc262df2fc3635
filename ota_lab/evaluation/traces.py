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


def write_traces(path: Path, traces: Sequence[Trace]) -> None:
    stacks: dict[str, Any] = {part: np.stack([getattr(t, part) for t in traces]) for part in Trace._fields}
    np.savez_compressed(path, **stacks)


def read_traces(path: Path) -> list[Trace]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stacks:
            return [Trace(*parts) for parts in zip(*(stacks[part] for part in Trace._fields), strict=True)]
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is missing or damaged; run the command that wrote it again") from None
