"""One kernel on several threads, for work whose stages are too short to be handed out from Python.

Each stage has the same number of parts, and begins when all parts of the last are finished. Any thread may take any
part, so one that the system holds up delays the others by one part at most. The kernel is a loop that calls
`take_part`, does that part, and calls `finish_part`.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ota_gym.arrays import Ints
from ota_gym.compiling import inlined
from ota_gym.cores import in_parts

# A board has a row, of two cache lines, for each of these and then for each part's latest claim.
_FINISHED, _STAGES, _FIRST_CLAIM = range(3)
_ROW_WIDTH = 16
# After so many looks, which take about 50 µs, a waiting thread leaves its kernel and lets others use its core.
_PATIENCE = 50_000
NO_PART = -1


def run_stages(kernel: Callable[[Ints, int], object], stages: int, parts: int) -> None:
    """Call `kernel(board, own_part)` on every core, again and again until all stages are done."""
    board = np.zeros((_FIRST_CLAIM + parts, _ROW_WIDTH), dtype=np.int64)
    board[_STAGES, 0] = stages

    def work(own_part: int, _: int) -> None:
        try:
            kernel(board, own_part)
            while board[_FINISHED, 0] < board[_STAGES, 0] * parts:
                time.sleep(0)
                kernel(board, own_part)
        except BaseException:
            board[_STAGES, 0] = 0  # The other threads stop too.
            raise

    in_parts(work, parts)


@inlined
def take_part(board: Ints, own_part: int) -> tuple[int, int]:
    """A stage and a part of it, or `NO_PART` when the kernel should return. Data stays in the cache of its owner."""
    parts, tried = len(board) - _FIRST_CLAIM, -1
    for _ in range(_PATIENCE):
        finished = _read(board, _FINISHED)
        if finished >= (tried + 1) * parts:
            tried = finished // parts
            if tried >= board[_STAGES, 0]:
                break
            for offset in range(own_part, own_part + parts):
                part = offset - parts if offset >= parts else offset
                if (
                    _read(board, _FIRST_CLAIM + part) <= tried
                    and _raise(board, _FIRST_CLAIM + part, tried + 1) <= tried
                ):
                    return tried, part
    return tried, NO_PART


@inlined
def finish_part(board: Ints) -> None:
    _add(board, _FINISHED, 1)


def _cell(context: Any, builder: Any, call: Any, values: Any) -> Any:
    data = context.make_array(call.args[0])(context, builder, values[0]).data
    return builder.gep(data, [builder.mul(values[1], values[1].type(_ROW_WIDTH))])


def _load(_: Any, board: Any, row: Any) -> Any:
    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, call, values), "acquire", 8)

    return types.int64(board, types.int64), write


def _atomic(operation: str) -> Any:
    """Changes a row of the board as one indivisible act, and returns what it held before."""

    def typer(_: Any, board: Any, row: Any, value: Any) -> Any:
        def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
            return builder.atomic_rmw(operation, _cell(context, builder, call, values), values[2], "acq_rel")

        return types.int64(board, types.int64, types.int64), write

    return intrinsic(typer)


_read: Any = intrinsic(_load)
_add = _atomic("add")
_raise = _atomic("max")
