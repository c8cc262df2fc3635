"""Compiling with Numba, and a disk cache that cannot go stale.

Numba alone notices edits to a kernel's own file only. Here a cache file is named by a digest of all that goes into
the machine code: the kernel, what it calls, the constants that they read, and the fields of its arguments.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Full fastmath would also assume away NaN and infinity.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS = _ARITHMETIC | {"nogil": True, "no_cfunc_wrapper": True}
# Their versions stand for their contents.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}


def kernel(function: Function) -> Function:
    """Compile with Numba, for one thread, cached on disk wherever a folder is writable.

    A kernel may call kernels and equations of any file. Write loops: array expressions and slice assignments each
    add up to seconds to a user's first run.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable.
        compiled._cache = _DigestCache(function)
    return cast(Function, compiled)


def equation(function: Function) -> Function:
    """Let kernels call this function on numbers. From Python it stays as it is, and takes NumPy arrays too."""
    return cast(Function, register_jitable(**_ARITHMETIC)(function))


class _DigestCache(FunctionCache):
    """Each digest has its own files, so processes that compile at the same time cannot mix theirs up either."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_file(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
        super().save_overload(sig, data)

    def _choose_file(self, signature: Any) -> None:
        parts = [np.__version__, _describe(_OPTIONS), *map(_describe_type, getattr(signature, "args", signature))]
        parts += [_own_parts(function)[0] for function in _reached_from(self._py_func)]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
        name, stamp = f"{self._impl.filename_base}.{digest}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)


def _reached_from(function: FunctionType) -> list[FunctionType]:
    reached = [function]
    for caller in reached:
        reached += [callee for callee in _own_parts(caller)[1] if callee not in reached]
    return reached


@functools.cache
def _own_parts(function: FunctionType) -> tuple[str, list[FunctionType]]:
    """The function's code and the values that it reads, as text, and the functions among those values.

    It is kept from the first use on, because that is when Numba freezes the values.
    """
    names = sorted(set(_names(function.__code__)))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    read = [*_looked_up(function.__globals__, names), *enumerate([*cells, *(function.__defaults__ or ())])]
    plain = [value.py_func if is_jitted(value) else value for _, value in read]
    callees = [value for value in plain if isinstance(value, FunctionType) and not _is_library(value.__module__)]
    return _describe([function.__code__, read]), callees


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _looked_up(namespace: dict[str, Any], names: list[str], seen: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The globals of these names, and the attributes of these names in the modules among them."""
    for name in filter(namespace.__contains__, names):
        value = namespace[name]
        yield name, value
        if isinstance(value, ModuleType) and value not in seen and not _is_library(value.__name__):
            yield from _looked_up(vars(value), names, (*seen, value))


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _describe(value: Any) -> str:
    """Text that is the same in every process, and differs when the value does."""
    if isinstance(value, CodeType):
        return _describe([value.co_code, value.co_consts, value.co_names, value.co_varnames])
    if isinstance(value, dict):
        return _describe(sorted(value.items()))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_describe, value)))
    if isinstance(value, list | tuple):
        return f"{getattr(value, '_fields', '')}({', '.join(map(_describe, value))})"
    if isinstance(value, ModuleType) or callable(value):
        where = getattr(value, "__module__", "")
        return f"{where}.{getattr(value, '__name__', '')}{getattr(value, '_fields', '')}"
    if value is None or isinstance(value, int | float | str | bytes):
        return repr(value)
    return pickle.dumps(value).hex()


def _describe_type(kind: Any) -> str:
    """Numba's name for a named tuple leaves out the order of its fields."""
    members = getattr(kind, "types", ())
    return f"{kind}{getattr(kind, 'fields', '')}{[_describe_type(member) for member in members]}"
