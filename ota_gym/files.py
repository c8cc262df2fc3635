"""Writing files so that a crash or Ctrl-C leaves the old file or the new one, never half of one."""

import csv
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ota_gym.errors import InputError
from ota_gym.spreadsheet import protect

PathLike = str | os.PathLike[str]
# What a kill in the middle of `atomic_write` leaves.
DRAFTS = f".*.{'[0-9a-f]' * 8}.part"


@contextmanager
def atomic_write(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only once the block has ended well.

    `mode` is "w", for UTF-8 text with line ends written as given, or "wb". Missing folders are made.
    """
    path = Path(path)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, mode, **text) as file:
                yield file
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}; choose another place") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table atomically. Every `str` cell stays text in a spreadsheet, and floats keep full precision."""
    with atomic_write(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([protect(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
