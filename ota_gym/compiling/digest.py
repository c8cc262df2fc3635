"""A digest of all that goes into a kernel's machine code."""

import functools
import hashlib
import pickle
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

# Their versions stand for their contents.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
# These write their own instructions, which no kernel's code shows.
_INSTRUCTIONS = [
    hashlib.sha256(Path(__file__).with_name(name).read_bytes()).hexdigest() for name in ("lanes.py", "stages.py")
]


def kernel_digest(function: FunctionType, argument_types: Iterable[Any], options: dict[str, Any]) -> str:
    """Numba adds its own version, Python's and the processor's kind to this."""
    parts = [np.__version__, *_INSTRUCTIONS, _describe(options), *map(_describe_type, argument_types)]
    parts += [_own_parts(reached)[0] for reached in _reached_from(function)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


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
