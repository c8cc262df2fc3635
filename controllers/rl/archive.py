"""A policy's file: plain arrays, and JSON about them. Nothing is unpickled, so a stranger's file is safe to read."""

import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym import InputError
from ota_gym.files import atomic_write

# Format 1 is a policy for one city, and 2 is one for any city.
ANY_CITY_FORMAT = 2
_LARGEST_BYTES = 2**31
_DAMAGE = (OSError, ValueError, LookupError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error)


def write_archive(path: Path, about: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    with atomic_write(path, "wb") as file:
        np.savez(file, about=np.array(json.dumps(about)), **arrays)


@contextmanager
def reading_archive(path: Path) -> Iterator[tuple[dict[str, Any], Mapping[str, Any]]]:
    """Yields the JSON and the arrays. Whatever then shows them to be wrong becomes an `InputError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_BYTES:
                raise ValueError("it unpacks to over 2 GB")
        with np.load(path, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if about["format"] > ANY_CITY_FORMAT:
                raise InputError(
                    f"{path} has format {about['format']}, and this version reads up to {ANY_CITY_FORMAT}; "
                    "upgrade ota-gym"
                )
            yield about, arrays
    except InputError:
        raise
    except _DAMAGE as error:
        cause = str(error).splitlines()[0].split(". ")[0] if str(error) else type(error).__name__
        raise InputError(f"{path} is damaged or is not a policy ({cause}); copy it again, or train anew") from None


def require_finite(arrays: Iterable[Any]) -> None:
    if not all(part.dtype.kind == "f" and np.isfinite(part).all() for part in arrays):
        raise ValueError("it holds values that are not finite numbers")
