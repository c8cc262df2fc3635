"""How many cores this process may use, and sharing work between them."""

import _thread
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from queue import SimpleQueue
from typing import TypeVar

Work = Callable[[int, int], object]
Item = TypeVar("Item")
Result = TypeVar("Result")
# In steps of an inner loop. A batch repays the waking of a thread, and yet ends soon after Ctrl-C.
_LEAST_BATCH_STEPS, _MOST_BATCH_STEPS = 20_000, 10_000_000


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_threads() -> int:
    """One a core, unless `OMP_NUM_THREADS` says fewer, as it does in our own worker processes."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked), available_cores()), 1) if asked.isdecimal() else available_cores()


def in_parts(work: Work, parts: int, *, on_threads: bool = True) -> None:
    """Call `work(first, after)` on runs of the `parts` that cover them all, side by side.

    The parts are the caller's, so its results need not depend on the number of threads. The threads end with the call,
    so that the process can be forked safely, and they are no concern of OpenMP or PyTorch. They cost about 50 µs.
    """
    threads = min(allowed_threads(), parts) if on_threads and parts > 1 else 1
    if threads == 1:
        work(0, parts)
        return
    edges = [parts * thread // threads for thread in range(threads + 1)]
    outcomes: SimpleQueue[BaseException | None] = SimpleQueue()

    def report(first: int, after: int) -> None:
        try:
            work(first, after)
            outcomes.put(None)
        except BaseException as error:
            outcomes.put(error)

    started = 0
    try:
        for span in pairwise(edges[1:]):
            # A `threading.Thread` waits until it has begun, which takes three times as long.
            _thread.start_new_thread(report, span)
            started += 1
        work(edges[0], edges[1])
    finally:
        errors = [outcomes.get() for _ in range(started)]
    for error in filter(None, errors):
        raise error


def in_batches(work: Callable[[int, int], Result], parts: int, steps_each: int, threads: int) -> list[Result]:
    """The results of `work(first, after)`, in order, for parts of uneven size. A thread that is free takes the next."""
    steps = parts * steps_each
    wanted = min(4 * threads if threads > 1 else 1, steps // _LEAST_BATCH_STEPS)
    batches = max(min(max(wanted, steps // _MOST_BATCH_STEPS), parts), 1)
    edges = [parts * batch // batches for batch in range(batches + 1)]
    return side_by_side(lambda batch: work(edges[batch], edges[batch + 1]), range(batches), threads)


def side_by_side(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    threads: int,
    watch: Callable[[int], object] = lambda done: None,
    on_stop: Callable[[], object] = lambda: None,
) -> list[Result]:
    """The result for each item, in order.

    Ctrl-C reaches only this thread, which then waits for the work that has begun. `on_stop` can tell that to end.
    """
    pool = ThreadPoolExecutor(threads) if min(threads, len(items)) > 1 else None
    results = []
    try:
        for result in pool.map(work, items) if pool else map(work, items):
            results.append(result)
            watch(len(results))
    except BaseException:
        on_stop()
        raise
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results
