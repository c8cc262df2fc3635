"""One writer in a folder at a time. The system holds the lock, so it ends with its process, however that dies."""

import errno
import os
import shutil
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ota_gym.errors import InputError

LOCK, _SCRATCH = ".ota-lock", ".ota-draft"
_BUSY = (errno.EAGAIN, errno.EACCES)

_held: set[tuple[int, Path]] = set()  # by thread


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and remove it again if nothing was written. A thread may take its own lock again."""
    key = threading.get_ident(), folder.resolve()
    if key in _held:
        yield
        return
    folder = folder.absolute()
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    descriptor = _take(folder)
    _held.add(key)
    try:
        _remove_drafts(folder)
        yield
    finally:
        _held.remove(key)
        _remove_drafts(folder)
        _release(folder, descriptor)
        for path in made:
            with suppress(OSError):
                path.rmdir()


def scratch_of(folder: Path) -> Path:
    """A hidden place in a locked folder, which goes with the lock."""
    return folder / _SCRATCH


def require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder; give another --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to; give another --out")


def _take(folder: Path) -> int:
    require_writable(folder)
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}; give another --out") from None
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in _BUSY:
                os.close(descriptor)
                raise InputError(f"another command is writing into {folder}; wait, or give another --out") from None
            warnings.warn(
                f"{folder} cannot be locked ({error.strerror}); run one command in it at a time", stacklevel=2
            )
        # The last holder may have removed this very file, and a lock on it would keep nobody out.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(folder / LOCK)):
                return descriptor
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(folder: Path, descriptor: int) -> None:
        os.close(descriptor)
        with suppress(OSError):  # It fails if the next writer has it open.
            (folder / LOCK).unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(folder: Path, descriptor: int) -> None:
        with suppress(OSError):
            (folder / LOCK).unlink()
        os.close(descriptor)


def _remove_drafts(folder: Path) -> None:
    """Ours, and those of a killed earlier version, unless it had begun to move the result before it aside."""
    earlier = [new.parent for new in folder.glob(".draft-????????/new") if not any(new.parent.glob("old/*"))]
    for draft in (scratch_of(folder), *earlier):
        shutil.rmtree(draft, ignore_errors=True)
