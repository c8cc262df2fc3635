"""Files that may be packed with gzip or bzip2, read within a limit."""

import bz2
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ota_gym.errors import InputError

_CHUNK_BYTES = 1 << 18


def is_packed(start: bytes) -> bool:
    return start[:2] == b"\x1f\x8b" or (start[:3] == b"BZh" and start[4:10] == b"1AY&SY")


def read_chunks(path: Path) -> Iterator[bytes]:
    """A file's bytes, unpacked if need be."""
    packed = False
    try:
        with open(path, "rb") as raw:
            start = raw.peek(10)[:10]
            file: Any = raw
            if packed := is_packed(start):
                file = bz2.BZ2File(raw) if start[:3] == b"BZh" else gzip.GzipFile(fileobj=raw)
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        if packed:
            kind = "bzip2" if start[:3] == b"BZh" else "gzip"
            raise InputError(
                f"{path}: the {kind} file is damaged or cut short ({error}); pack or fetch it again"
            ) from None
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}; check the path") from None


def first_chunk(path: Path) -> bytes:
    """Empty for what is no regular file, since reading a pipe could wait for ever."""
    return next(read_chunks(path), b"") if path.is_file() else b""


def first_character(path: Path) -> bytes:
    """After any byte order mark and white space, in UTF-8 or UTF-16. It tells XML and JSON from tables."""
    return first_chunk(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n\f\v")[:1]


def checked_size(path: Path, limit_bytes: int, content: str, remedy: str) -> int:
    """The size once unpacked. Nothing is kept or parsed, so a file past the limit is refused within seconds."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(f"{path}: this is a pipe or a device; save its content as a file")
    size = 0
    for chunk in read_chunks(path):
        if (size := size + len(chunk)) > limit_bytes:
            raise InputError(
                f"{path}: it holds more than the limit of {limit_bytes / 1e6:,.0f} MB of {content}; {remedy}"
            )
    return size
