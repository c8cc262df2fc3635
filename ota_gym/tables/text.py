"""From bytes to text, whatever the encoding."""

import codecs
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from ota_gym.errors import EmptyTableError, InputError, ScenarioWarning
from ota_gym.tables.packed import checked_size, is_packed, read_chunks

# UTF-32 comes first, since its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)
_AS_WESTERN = "ota_gym.western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error(_AS_WESTERN, _as_western)


@dataclass(frozen=True)
class Text:
    """A text file. With `guessed`, nothing told its code page, and bytes that are not UTF-8 read as cp1252."""

    path: Path
    data: bytes
    encoding: str
    guessed: bool = False

    def lines(self, keep_ends: bool = False) -> io.TextIOWrapper:
        """The lines, decoded as they are needed. Every line end becomes a line feed, unless it is kept."""
        return io.TextIOWrapper(io.BytesIO(self.data), self.encoding, _AS_WESTERN, "" if keep_ends else None)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limit_bytes:
            with path.open("rb") as file:
                # A pipe has no size, so the read is bounded too.
                data = file.read() if path.is_file() else file.read(limit_bytes + 1)
            size = len(data)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}; check the path") from error
    if size > limit_bytes:
        raise InputError(
            f"{path}: its {size / 1e6:,.0f} MB are over the limit of {limit_bytes / 1e6:,.0f} MB; "
            "check that it is the right file, or add up its rows"
        )
    if is_packed(data) and path.is_file():
        checked_size(path, limit_bytes, "text", "check that it is the right file, or add up its rows")
        data = b"".join(read_chunks(path))
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        raise EmptyTableError(f"{path}: the file is empty; save or export it again")
    return data


def read_text(path: Path, limit_bytes: int, encoding: str | None = None) -> Text:
    return decode(path, read_bytes(path, limit_bytes), encoding)


def decode(path: Path, data: bytes, encoding: str | None = None, names: Collection[str] = ()) -> Text:
    """Unicode is recognised. Else the code page is `encoding`, or the one in which most `names` are found."""
    if encoding is not None:
        _require_known(path, encoding)
    for mark, marked in _MARKS:
        if data.startswith(mark):
            return _checked(path, data, marked)
    head = data[:400]
    if head.count(0) * 3 > len(head):
        return _checked(path, data, "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    if data.isascii() or _failure(data, "utf-8") is None:
        return Text(path, data, "utf-8-sig")
    if encoding is not None:
        return _checked(path, data, encoding)
    foreign = [name for name in names if not name.isascii()]
    # UTF-8 competes too, for a file with only a stray byte. Ties go to the earlier.
    found = {page: _count_found(foreign, data, page) for page in ("utf-8", *_CODE_PAGES)}
    best = max(found, key=found.__getitem__)
    if best == "utf-8":
        return Text(path, data, "utf-8-sig", guessed=True)
    return Text(path, data, best)


def confirm_guess(path: Path, names: Iterable[str], option: str) -> None:
    """For names whose code page was guessed: warn if they look Western European, and else refuse."""
    foreign = [name for name in names if not name.isascii() or "\\x" in name]
    remedy = f"save it as UTF-8, or name its code page with {option}"
    for name in foreign:
        odd = re.search(r"[^\x00-\x7f]{3}|\\x", name) or any(
            not (letter.isascii() or letter in "–—\u2019°·\xa0" or _is_accented(letter)) for letter in name
        )
        if odd:
            raise InputError(f"{path}: the encoding is not UTF-8, and a name reads as {name!r}; {remedy}")
    if foreign:
        warnings.warn(
            f"{path}: the encoding is not UTF-8, so it was read as Windows-1252; if {foreign[0]!r} is wrong, {remedy}",
            ScenarioWarning,
            stacklevel=2,
        )


def _is_accented(letter: str) -> bool:
    return letter != "ƒ" and unicodedata.name(letter, "").startswith("LATIN")


def _count_found(names: list[str], data: bytes, encoding: str) -> int:
    found = 0
    for name in names:
        try:
            found += name.encode(encoding) in data
        except UnicodeEncodeError:
            continue
    return found


def _failure(data: bytes, encoding: str) -> int | None:
    """The line on which decoding fails."""
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return None


def _checked(path: Path, data: bytes, encoding: str) -> Text:
    if (line := _failure(data, encoding)) is not None:
        raise InputError(f"{path}, line {line}: this is not {encoding} text; save the file as UTF-8")
    return Text(path, data, encoding)


def _require_known(path: Path, encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"{path}: the encoding {encoding!r} is unknown; give one such as cp1251") from None
