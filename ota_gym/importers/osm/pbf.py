"""The size of a PBF file once unpacked, from the headers of its blocks alone."""

import os
from pathlib import Path

from ota_gym import limits
from ota_gym.errors import InputError

_SIGNATURE = b"OSMHeader"
_MOST_HEADER_BYTES = 1 << 16  # by the format's definition
# The numbers of fields in the format's messages BlobHeader and Blob.
_DATA_SIZE, _RAW_SIZE = 3, 2


def is_pbf(path: Path) -> bool:
    try:
        if path.is_file():
            with open(path, "rb") as file:
                return file.read(15)[6:] == _SIGNATURE or path.suffix.lower() == ".pbf"
    except OSError:
        pass  # The XML reader says what is wrong.
    return False


def check_pbf(path: Path) -> None:
    total = stored = path.stat().st_size
    with open(path, "rb") as file:
        try:
            while total <= limits.PBF_BYTES and file.tell() < stored:
                if (length := int.from_bytes(file.read(4))) > _MOST_HEADER_BYTES:
                    raise IndexError
                size = _whole_numbers(file.read(length))[_DATA_SIZE]
                start = file.read(min(size, 16))
                # A block that does not begin with its size may be as large as the format allows.
                is_raw = start[:1] == b"\x0a"
                total += 0 if is_raw else _whole_numbers(start).get(_RAW_SIZE, 32 << 20) - size
                if file.seek(size - len(start), os.SEEK_CUR) > stored:
                    raise IndexError
        except (LookupError, OverflowError, ValueError, OSError):
            raise InputError(f"{path}: the PBF file is damaged or cut short; fetch it again") from None
    if total > limits.PBF_BYTES:
        raise InputError(
            f"{path}: it holds more than the limit of {limits.PBF_BYTES / 1e6:,.0f} MB of PBF, once unpacked; "
            "cut a smaller area out"
        )


def _whole_numbers(message: bytes) -> dict[int, int]:
    """The integer fields of a protocol buffer, as far as it goes."""
    fields, at = {}, 0

    def varint() -> int:
        nonlocal at
        value = shift = 0
        while True:
            value, at, shift = value | (message[at] & 0x7F) << shift, at + 1, shift + 7
            if message[at - 1] < 0x80:
                return value

    while at < len(message):
        (number, wire_type), value = divmod(varint(), 8), varint()
        if wire_type == 0:
            fields[number] = value
        else:
            at += value
    return fields
