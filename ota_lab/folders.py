"""The names and JSON files of output folders. `ota_gym.folders` has the rules by which they are written."""

import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from ota_gym import InputError
from ota_gym.files import write_text
from ota_gym.folders import SUMMARY as SUMMARY
from ota_gym.folders import Kind, check_output, claimed, locked, replacing
from ota_gym.folders.lock import LOCK
from ota_gym.scenario.origin import IMPORT_RECORD, MAP
from ota_gym.scenario.reading import FILE_NAME
from ota_gym.scenario.writing import DEMAND_NAME

FORMAT = 1
REPORT, SCENARIO = "report.html", "scenario"
SCENARIO_FILES = tuple(f"{SCENARIO}/{name}" for name in (FILE_NAME, DEMAND_NAME, IMPORT_RECORD, MAP))
EVENT_FILES = "events.out.tfevents.*"


def slug(name: str) -> str:
    """A user's text as one harmless file name."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[-60:].strip("-").lower() or "unnamed"


def new_folder(*words: str) -> Path:
    """Make a folder under runs/, named for the time and the words."""
    for lock in Path("runs").glob(f"*/{LOCK}"):
        with suppress(InputError, OSError):  # Taking a killed command's lock removes its drafts.
            with locked(lock.parent):
                pass
            lock.parent.rmdir()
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


@contextmanager
def output_folder(
    out: Path | None, *words: str, entries: Sequence[str] = (), overwrite: bool = False, kind: Kind | None = None
) -> Iterator[Path]:
    """`out`, or a new folder under runs/ that is removed if it stays empty. It is checked, and locked for the block.

    The output is of the given `kind`, or else a run with these `entries`.
    """
    folder = out or new_folder(*words)
    try:
        with claimed(folder, kind or kind_of(entries), overwrite):
            yield folder
    finally:
        if out is None:
            with suppress(OSError):
                folder.rmdir()


def kind_of(entries: Iterable[str]) -> Kind:
    """A run that holds these files and folders."""
    return Kind("run", "a run", tuple(name for entry in entries for name in (entry, f"{entry}/**/*")), "controllers")


def check_folder(folder: Path, entries: Iterable[str], overwrite: bool = False) -> None:
    """`ota_gym.folders.check_output`, for a run of your own making."""
    check_output(folder, kind_of(entries), overwrite)


def drafting(folder: Path, entries: Iterable[str]) -> AbstractContextManager[Path]:
    """`ota_gym.folders.replacing`, for a run of your own making."""
    return replacing(folder, kind_of(entries))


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
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({error}); run the command that wrote it again, with --overwrite"
        ) from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{path} has no format number, so ota did not write it; give a run folder")
    if content["format"] > FORMAT:
        raise InputError(
            f"{path} has format {content['format']}, and this version reads up to {FORMAT}; upgrade ota-gym"
        )
    return content
