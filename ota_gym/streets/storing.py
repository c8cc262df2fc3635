"""Records of arrays in one compressed file, which holds no code."""

import dataclasses
import typing
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ota_gym.errors import InputError
from ota_gym.files import atomic_write

FORMAT = 1
# Marks a field that a stored record of this format may lack.
OPTIONAL = {"optional": True}
Record = TypeVar("Record")


def save_record(path: Path, record: Any) -> None:
    """`record` is a dataclass or a named tuple of arrays, numbers, texts and more such records."""
    with atomic_write(path, "wb") as file:
        np.savez_compressed(file, format=FORMAT, **dict(_flatten(record, "")))


def load_record(path: Path, kind: type[Record]) -> Record:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            if (found := int(arrays["format"])) <= FORMAT:
                return _build(kind, arrays, "")
    except FileNotFoundError:
        raise InputError(f"{path.parent} has no {path.name}; run its command again, with --overwrite") from None
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged ({error}); run the command that wrote it again, with --overwrite"
        ) from None
    raise InputError(f"{path} has format {found}, and this version reads up to {FORMAT}; upgrade ota-gym")


def _is_record(kind: Any) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def _flatten(record: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, kind in typing.get_type_hints(type(record)).items():
        if _is_record(kind):
            yield from _flatten(getattr(record, name), f"{prefix}{name}.")
        else:
            yield prefix + name, getattr(record, name)


def _build(kind: type[Record], arrays: Mapping[str, Any], prefix: str) -> Record:
    values = {}
    fields = getattr(kind, "__dataclass_fields__", {})
    for name, part in typing.get_type_hints(kind).items():
        is_stored = any(f"{key}.".startswith(f"{prefix}{name}.") for key in arrays)
        if not is_stored and name in fields and fields[name].metadata == OPTIONAL:
            continue
        if _is_record(part):
            values[name] = _build(part, arrays, f"{prefix}{name}.")
        else:
            value = arrays[prefix + name]
            values[name] = value if value.ndim else value.item()
    return kind(**values)
