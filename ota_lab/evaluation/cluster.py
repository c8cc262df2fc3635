"""Running tasks on the workers of a Dask scheduler."""

import itertools
import logging
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ota_gym import InputError

_CONNECT_SECONDS = 10
_SENT_AHEAD = 8


def finish(
    function: Callable[[bytes], bytes], tasks: Iterable[bytes], address: str
) -> Generator[tuple[int, bytes | Exception]]:
    """Yield each task's index with its answer, or with the reason why the scheduler gave up on it.

    The scheduler hands a dead worker's tasks to another, unless they keep killing workers.
    """
    with connect(address) as client:
        from distributed import as_completed

        waiting, finishing = enumerate(tasks), as_completed(loop=client.loop)
        sent: dict[Any, int] = {}
        if not _threads(client, address):
            warnings.warn(f"the scheduler has no workers yet; waiting for `dask worker {address}`", stacklevel=1)
        while True:
            # Few are sent ahead, as each holds a scenario.
            room = 3 * _threads(client, address) + _SENT_AHEAD - len(sent)
            for index, task in itertools.islice(waiting, max(room, 0)):
                future = client.submit(function, task, pure=False)
                sent[future] = index
                finishing.add(future)
            if not sent:
                return
            future = next(finishing)
            try:
                answer = future.result()
            except Exception as error:
                answer = error
            yield sent.pop(future), answer
            future.release()


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install the cluster extra: pip install '.[cluster]' in ota-gym's folder"
        ) from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    with ExitStack() as stack:
        # Dask logs tracebacks when it loses the scheduler, which our own message covers.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}); start `dask scheduler` and give its address"
            ) from None
        yield client


def _threads(client: Any, address: str) -> int:
    with suppress(OSError):
        if client.status == "running":
            return sum(client.nthreads().values())
    raise InputError(f"the Dask scheduler at {address} has gone; start it, and run the command again")
