"""The text of a TNTP file: its metadata, its comments and its rows."""

import math
from collections.abc import Iterator
from pathlib import Path

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.importers.options import ImportOptions
from ota_gym.tables import read_text
from ota_gym.tables.header import heading_key
from ota_gym.tables.numbers import parse_number

TNTP_SUFFIX = r"\.(tntp|txt|tntp\.txt|tntp\.gz)"


class TntpFile:
    """A file's `<KEY> value` metadata and `~` comments, which fill in as `rows` is read."""

    def __init__(self, path: Path, options: ImportOptions) -> None:
        self.path = path
        self.metadata: dict[str, str] = {}
        self.comments: list[str] = []
        self._text = read_text(path, limits.TABLE_BYTES, options.encoding)
        self._decimal = options.decimal

    def rows(self) -> Iterator[tuple[int, str]]:
        for line, text in enumerate(self._text.lines(), start=1):
            bare = text.replace("\xa0", " ").strip()
            if bare.startswith("<"):
                key, _, value = bare[1:].partition(">")
                self.metadata[heading_key(key)] = value.strip()
            elif bare.startswith(("~", "#", "```")):
                self.comments.append(bare[1:])
            elif bare.strip("; \t\x1a"):
                yield line, bare.partition("~")[0].rstrip()

    def stated(self, key: str) -> float | None:
        """A number from the metadata, if it is there."""
        text = self.metadata.get(heading_key(key), "").strip("; \t")
        try:
            value = int(text[:99]) if text.isdecimal() else parse_number(text, ".")
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def number(self, line: int, what: str, cell: str, signed: bool = False) -> float:
        """NaN for a blank."""
        try:
            value = parse_number(cell, self._decimal or (None if "," in cell else ".")) if cell else math.nan
        except ValueError as error:
            raise self.error(line, f"the {what} {cell[:60]!r} {error}") from None
        if value < 0 and not signed:
            raise self.error(line, f"the {what} {cell!r} is negative; give 0 or more")
        return value

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")
