"""Running HiGHS on another thread, so that the caller's can show progress and hear Ctrl-C."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import highspy

from controllers.planning.errors import SolveFailed

_PROGRESS_SECONDS = 0.5


def run_highs(highs: highspy.Highs, progress: Callable[[str], None]) -> None:
    """Any number of threads may call this at once. highspy's own `startSolve` holds one lock for all its solvers."""
    highs.HandleUserInterrupt = True
    started = time.monotonic()
    with ThreadPoolExecutor(1) as thread:
        solving = thread.submit(_solve, highs)
        try:
            while not wait([solving], _PROGRESS_SECONDS).done:
                progress(f"HiGHS, {time.monotonic() - started:.0f} s")
        finally:
            highs.cancelSolve()
    if error := solving.exception():
        raise SolveFailed(f"HiGHS raised {error!r}") from error


def _solve(highs: highspy.Highs) -> None:
    try:
        highs.run()
    finally:
        # As highspy does: on Windows, a thread that ends with its scheduler still there can deadlock.
        reset = getattr(highs, "resetThreadScheduler", None) or highs.resetGlobalScheduler
        reset(False)
