"""Compiling with Numba, and a disk cache that cannot go stale.

Numba alone notices edits to a kernel's own file only. Here a cache file is named by a digest of all that goes into
the machine code: the kernel, what it calls, the constants that they read, and the fields of its arguments.
"""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from ota_gym.compiling.digest import kernel_digest
from ota_gym.compiling.first_run import watch
from ota_gym.compiling.parts import PartCompiler
from ota_gym.extras import private_names

with private_names("numba"):
    from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Full fastmath would also assume away NaN and infinity.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS = _ARITHMETIC | {"nogil": True, "no_cfunc_wrapper": True}
_UNCOUNTED = {"_nrt": False}
# A full disk, or a file that one has cut short. The kernel is compiled all the same, and only the next start is slower.
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


def kernel(function: Function) -> Function:
    """Compile with Numba, for one thread, cached on disk wherever a folder is writable.

    A kernel may call kernels and equations of any file. Write loops: array expressions and slice assignments each
    add up to seconds to a user's first run. Sum into a local number, and read what a loop does not change before it.
    Otherwise the loop is compiled in two ways that round differently, and the arrays' addresses choose which runs.
    """
    return _cached(function, _OPTIONS)


def borrowing_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to those that it is lent.

    Counting costs more than the work where a tuple of many arrays is passed to a small function.
    """
    return _cached(function, _OPTIONS | _UNCOUNTED)


def inlined(function: Function) -> Function:
    """A part of a borrowing kernel, which is compiled into its caller."""
    return cast(
        Function, register_jitable(**_ARITHMETIC, **_UNCOUNTED, forceinline=True, pipeline_class=PartCompiler)(function)
    )


def equation(function: Function) -> Function:
    """Let kernels call this function on numbers. From Python it stays as it is, and takes NumPy arrays too."""
    return cast(Function, register_jitable(**_ARITHMETIC, pipeline_class=PartCompiler)(function))


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(**options)(function)
    with private_names("numba"), contextlib.suppress(RuntimeError):  # No folder is writable.
        _require(compiled, "_cache")
        compiled._cache = _DigestCache(function)
    watch(compiled)
    return cast(Function, compiled)


def _require(owner: object, name: str) -> None:
    """Setting a name that Numba no longer reads would pass in silence."""
    getattr(owner, name)


class _DigestCache(FunctionCache):
    """Each digest has its own files, so processes that compile at the same time cannot mix theirs up either."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_file(sig)
        try:
            return super().load_overload(sig, target_context)
        except _UNUSABLE:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
        with contextlib.suppress(*_UNUSABLE):
            super().save_overload(sig, data)

    @private_names("numba")
    def _choose_file(self, signature: Any) -> None:
        _require(self, "_cache_file")
        function, place = self._py_func, self._impl
        name = f"{place.filename_base}.{kernel_digest(function, getattr(signature, 'args', signature), _OPTIONS)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, place.locator.get_source_stamp())
