"""Putting a whole output in the place of the one before it."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from ota_gym.errors import InputError
from ota_gym.files import DRAFTS
from ota_gym.folders.lock import locked, scratch_of
from ota_gym.folders.owning import (
    Kind,
    check_output,
    first_obstacle,
    matching,
    read_manifest,
    replaceable,
    write_manifest,
)


@contextmanager
def claimed(folder: Path, kind: Kind, overwrite: bool) -> Iterator[None]:
    """Hold the folder through long work, once it is sure that the output will have its place."""
    with locked(folder):
        owned = check_output(folder, kind, overwrite)
        for place in {folder, *((folder / name).parent for name in owned)}:
            for draft in place.glob(DRAFTS):
                draft.unlink()
        yield


@contextmanager
def replacing(folder: Path, kind: Kind, *, overwrite: bool = True, keep: Iterable[str] = ()) -> Iterator[Path]:
    """A hidden folder to write in. If the block ends well, its files take the place of the earlier output's.

    Of those, any that fit the patterns `keep` stay.
    """
    try:
        with claimed(folder, kind, overwrite):
            scratch_of(folder).mkdir(exist_ok=True)
            draft = Path(tempfile.mkdtemp(dir=scratch_of(folder)))
            yield draft
            with uninterrupted():
                _commit(folder, kind, draft, matching(folder, keep))
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; give another --out") from None


def _commit(folder: Path, kind: Kind, draft: Path, kept: set[str]) -> None:
    """A kill at any point leaves every file listed, and no record beside the files of another run."""
    old = replaceable(folder, kind)
    new = {name for name in matching(draft, ["**/*"]) if name.partition("/")[0] in kind.entries}
    if obstacle := first_obstacle(folder, new, old):
        aside = Path(tempfile.mkdtemp(prefix=f"{kind.name}-", dir=folder))
        for entry in draft.iterdir():
            entry.rename(aside / entry.name)
        raise InputError(f"{folder / obstacle} is in the way, and ota did not write it; so the result is in {aside}")
    taken_over = {each.name for each in kind.takes_over}
    # Another kind may still list a name whose file the user has removed.
    others = {name: set(files) - new for name, files in read_manifest(folder).items() if name not in taken_over}
    write_manifest(folder, others | {kind.name: old | new})
    for name in sorted((old - kept - new) | (old & new & {kind.record}), key=lambda name: name != kind.record):
        _remove(folder, name)
    for name in sorted(new, key=lambda name: (name == kind.record, name)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(draft / name, folder / name)
    write_manifest(folder, others | {kind.name: (new | (old & kept)) - matching(folder, kind.growing)})


def _remove(folder: Path, name: str) -> None:
    """With the folders that it leaves empty."""
    (folder / name).unlink()
    with suppress(OSError):
        for parent in PurePosixPath(name).parents[:-1]:
            (folder / parent).rmdir()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect when the block has ended."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if caught:
        signal.raise_signal(signal.SIGINT)
