"""Where output goes, and the rule that it never lands on a user's files unasked."""

import json
import os
import re
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from ota_gym import InputError
from ota_gym.files import write_text

FORMAT = 1
SUMMARY, REPORT, SCENARIO = "summary.json", "report.html", "scenario"


def slug(name: str) -> str:
    """A user's text as one harmless file name."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[-60:].strip("-").lower() or "unnamed"


def new_folder(*words: str) -> Path:
    """Make a folder under runs/, named for the time and the words."""
    stem = "-".join([time.strftime("%Y%m%d-%H%M%S"), *map(slug, words)])
    for number in count(1):
        folder = Path("runs", stem if number == 1 else f"{stem}-{number}")
        if not os.path.lexists(folder):
            break
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if folder.is_dir():  # Another command took the name in this very moment.
            return new_folder(*words)
        raise InputError(f"{folder}: cannot be made: {error.strerror}; give --out DIR") from None
    return folder


def check_folder(folder: Path, entries: Iterable[str], overwrite: bool = False, mark: str = "controllers") -> None:
    """Before long work, make sure that `entries` can be written into `folder` and would replace nothing.

    Only a run of the same kind is ever replaced: one whose summary has the key `mark`.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder; give another --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to; give another --out")
    taken = [entry for entry in entries if os.path.lexists(folder / entry)]
    if taken and not _holds_run(folder, mark):
        raise InputError(f"{folder} already holds {taken[0]}, and is not a run folder of this kind; give another --out")
    if taken and not overwrite:
        raise InputError(f"{folder} already holds a run; give another --out, or --overwrite to replace it")


@contextmanager
def drafting(folder: Path, entries: Iterable[str]) -> Iterator[Path]:
    """A hidden folder to write in. If the block ends well, its contents take the place of `entries`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            for entry in sorted(entries, key=lambda entry: entry == SUMMARY):
                if os.path.lexists(folder / entry) and not ((new / entry).is_file() and (folder / entry).is_file()):
                    os.replace(folder / entry, old / entry)
                if (new / entry).exists():
                    os.replace(new / entry, folder / entry)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; give another --out") from None


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """One of our JSON files, whose format this version can read."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path.parent} has no {path.name}; give the folder that a command wrote") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the folder that a command wrote") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}); run the command that wrote it again") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{path} has no format number, so ota did not write it; give a run folder")
    if content["format"] > FORMAT:
        raise InputError(
            f"{path} has format {content['format']}, and this version reads up to {FORMAT}; upgrade ota-gym"
        )
    return content


def _holds_run(folder: Path, mark: str) -> bool:
    try:
        return mark in read_json(folder / SUMMARY)
    except InputError:
        return False
