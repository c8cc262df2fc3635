"""Records of arrays in one compressed file, which holds no code."""

import dataclasses
import hashlib
import typing
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ota_gym.errors import InputError
from ota_gym.files import atomic_write

FORMAT = 2
# Marks a field that a stored record may lack.
OPTIONAL = {"optional": True}
# Marks one that is stored only where it says something. A reader of format 1 would then misread the record.
FORMAT_2 = OPTIONAL | {"format": 2}
Record = TypeVar("Record")


def save_record(path: Path, record: Any) -> None:
    """`record` is a dataclass or a named tuple of arrays, numbers, texts and more such records."""
    entries = list(_flatten(record, "", 1))
    with atomic_write(path, "wb") as file:
        needed = max(number for *_, number in entries)
        np.savez_compressed(file, format=needed, **{key: value for key, value, _ in entries})


def digest_of(*records: Any) -> str:
    """A text that is the same only for the same records, or bytes."""
    digest = hashlib.sha256()
    for record in records:
        for key, value, _ in [("", record, 1)] if isinstance(record, bytes) else _flatten(record, "", 1):
            array = np.asarray(value)
            digest.update(f"{key} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def is_blank(value: Any, blank: Any) -> bool:
    """Whether a column holds nothing but `blank`, or a record nothing at all."""
    if isinstance(value, tuple):
        return not any(map(len, value))
    return bool(((value == blank) | (value != value)).all())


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


def _marks(kind: type, name: str) -> Mapping[str, Any]:
    fields = getattr(kind, "__dataclass_fields__", {})
    return fields[name].metadata if name in fields else {}


def _flatten(record: Any, prefix: str, least_format: int) -> Iterator[tuple[str, Any, int]]:
    """Each entry's key and value, and the format that it needs."""
    for name, kind in typing.get_type_hints(type(record)).items():
        value, marks = getattr(record, name), _marks(type(record), name)
        if "format" in marks and is_blank(value, marks.get("blank")):
            continue
        needed = marks.get("format", least_format)
        if _is_record(kind):
            yield from _flatten(value, f"{prefix}{name}.", needed)
        else:
            yield prefix + name, value, needed


def _build(kind: type[Record], arrays: Mapping[str, Any], prefix: str) -> Record:
    values = {}
    for name, part in typing.get_type_hints(kind).items():
        is_stored = any(f"{key}.".startswith(f"{prefix}{name}.") for key in arrays)
        if not is_stored and _marks(kind, name).get("optional"):
            continue
        if _is_record(part):
            values[name] = _build(part, arrays, f"{prefix}{name}.")
        else:
            value = arrays[prefix + name]
            values[name] = value if value.ndim else value.item()
    return kind(**values)
