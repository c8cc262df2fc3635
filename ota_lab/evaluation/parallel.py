"""One map for episodes, sweeps and Pareto points: in this process, on local processes, or on Dask."""

import multiprocessing
import os
import pickle
import signal
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from ota_gym import InputError
from ota_gym.cores import available_cores as available_cores
from ota_lab.evaluation import cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_VARIABLES = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"}


@dataclass(frozen=True)
class Failure:
    """A job that raised, or whose process died. `details` is the traceback, and is empty for bad input."""

    message: str
    details: str = ""

    def error(self) -> Exception:
        return RuntimeError(f"a job failed:\n{self.details}") if self.details else InputError(self.message)


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    on_finished: Callable[[int, Result], None] | None = None,
) -> list[Result]:
    """`[function(item) for item in items]` on `jobs` processes, or on the workers of a Dask `scheduler`.

    Unless it runs in this process, `function` must be importable, and items and results must pickle.
    `on_finished(index, result)` is called here, as results come in. The first failure is raised.
    """
    results: dict[int, Result] = {}
    if scheduler is None and min(jobs, len(items)) <= 1:
        outcomes: Generator[tuple[int, Result | Failure]] = ((i, function(x)) for i, x in enumerate(items))
    else:
        outcomes = as_finished(function, items, jobs=jobs, scheduler=scheduler)
    with closing(outcomes):
        for index, outcome in outcomes:
            if isinstance(outcome, Failure):
                raise outcome.error()
            results[index] = outcome
            if on_finished:
                on_finished(index, outcome)
    return [results[index] for index in range(len(items))]


def as_finished(
    function: Callable[[Item], Result], items: Sequence[Item], *, jobs: int = 1, scheduler: str | None = None
) -> Generator[tuple[int, Result | Failure]]:
    """Yield each item's index with its result or `Failure`, exactly once. Closing this stops the rest."""
    if scheduler is not None:
        return _on_dask(function, items, scheduler)
    return _on_processes(function, items, jobs)


def _attempt(task: bytes) -> bytes:
    """Tasks travel as bytes, so that one that cannot be unpickled fails alone, like any other."""
    try:
        function, item = pickle.loads(task)
        return pickle.dumps(function(item))
    except InputError as error:
        return pickle.dumps(Failure(str(error)))
    except (Exception, SystemExit) as error:
        return pickle.dumps(Failure(f"{type(error).__name__}: {error}", traceback.format_exc()))


def _serve(connection: Connection) -> None:
    """A worker's life. Its warnings go back with each result, for the parent to show."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # A job's prints must not mix with the parent's --json.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        while True:
            with warnings.catch_warnings(record=True) as caught:
                outcome = _attempt(connection.recv_bytes())
            connection.send((outcome, [str(warning.message) for warning in caught]))
    except (EOFError, ConnectionError):
        return


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_processes(function: Callable[..., Any], items: Sequence[Any], jobs: int) -> Generator[tuple[int, Any]]:
    """Each worker has its own pipe, so that it can be killed at once and its death fails only its own job.

    In `concurrent.futures` and loky, a worker that dies fails every job of its pool. Pebble waits for seconds on
    each worker that Ctrl-C finds in compiled code.
    """
    waiting = deque(range(len(items)))
    processes: dict[Any, Any] = {}
    busy: dict[Any, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < max(jobs, 1):
                connection = next((idle for idle in processes if idle not in busy), None)
                if connection is None:
                    connection = _start_worker(processes)
                busy[connection] = waiting.popleft()
                with suppress(ConnectionError):  # A dead worker shows when its answer is read.
                    connection.send_bytes(pickle.dumps((function, items[busy[connection]])))
            for connection in wait(list(busy)):
                yield busy.pop(connection), _receive(connection, processes)
    finally:
        for connection, process in processes.items():
            process.kill()
            process.join()
            connection.close()


def _start_worker(processes: dict[Any, Any]) -> Any:
    context = multiprocessing.get_context("spawn")  # Solver and torch threads do not survive a fork.
    ours, theirs = context.Pipe()
    with theirs, ExitStack() as restoring:
        # The worker inherits both: Ctrl-C is the parent's to handle, and each worker has one core.
        if threading.current_thread() is threading.main_thread():
            restoring.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        for variable in _THREAD_VARIABLES - os.environ.keys():
            os.environ[variable] = "1"
            restoring.callback(os.environ.pop, variable)
        process = context.Process(target=_serve, args=(theirs,))
        process.start()
        processes[ours] = process
    return ours


def _receive(connection: Any, processes: dict[Any, Any]) -> Any:
    try:
        outcome, messages = connection.recv()
    except (EOFError, ConnectionError):
        process = processes.pop(connection)
        process.join()
        connection.close()
        return Failure(f"the job's process died with exit code {process.exitcode}; if memory ran out, lower --jobs")
    for message in messages:
        warnings.warn(message, stacklevel=1)
    return pickle.loads(outcome)


def _on_dask(function: Callable[..., Any], items: Sequence[Any], address: str) -> Generator[tuple[int, Any]]:
    tasks = (pickle.dumps((function, item)) for item in items)
    with closing(cluster.finish(_attempt, tasks, address)) as answers:
        for index, answer in answers:
            if isinstance(answer, Exception):
                yield index, Failure(f"Dask could not finish the job: {type(answer).__name__}: {answer}")
            else:
                yield index, pickle.loads(answer)
