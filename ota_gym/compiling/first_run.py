"""When a kernel is not in the cache: a word on why nothing seems to happen, and help from a second core."""

import contextlib
import gc
import logging
import multiprocessing
import subprocess
import sys
from collections.abc import Iterator

from numba.core import event

from ota_gym.cores import allowed_threads


class _Watcher(event.Listener):
    def __init__(self) -> None:
        self.kernels: set[int] = set()
        self.programs: list[str] = []
        """Each is started at the next compilation."""
        self.helpers: list[subprocess.Popen[bytes]] = []
        self._has_spoken = False
        self._paused_for: object = None

    def on_start(self, compiling: event.Event) -> None:
        dispatcher = compiling.data["dispatcher"]
        if id(dispatcher) not in self.kernels:
            return
        if not self._has_spoken and multiprocessing.parent_process() is None:
            self._has_spoken = True
            logging.getLogger("ota_gym").warning("ota-gym is compiling for this machine. Later runs need not.")
        while self.programs:
            with contextlib.suppress(OSError):
                command, quiet = [sys.executable, "-P", "-c", self.programs.pop()], subprocess.DEVNULL
                self.helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
        if gc.isenabled():  # Collecting garbage would add a tenth.
            gc.disable()
            self._paused_for = dispatcher

    def on_end(self, compiling: event.Event) -> None:
        if compiling.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


_WATCHER = _Watcher()
event.register("numba:compile", _WATCHER)


def watch(kernel: object) -> None:
    _WATCHER.kernels.add(id(kernel))


@contextlib.contextmanager
def compiled_aside(program: str) -> Iterator[None]:
    """If the block has to compile, another process runs this Python `program` meanwhile, to fill the disk cache.

    A thread could not help, since Numba compiles under one lock. Whatever that process fails to do is done here later.
    """
    if allowed_threads() > 1 and not hasattr(sys, "frozen"):
        _WATCHER.programs.append(program)
    try:
        yield
        for helper in _WATCHER.helpers:
            helper.wait()
    finally:
        _WATCHER.programs.clear()
        while _WATCHER.helpers:
            _WATCHER.helpers[-1].kill()
            _WATCHER.helpers.pop().wait()
