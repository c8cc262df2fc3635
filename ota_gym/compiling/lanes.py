"""Several numbers at once, for the few loops that the compiler cannot vectorise by itself.

Inside a kernel, `load` and `splat` make *lanes*, which add, subtract and multiply like numbers. LLVM maps them onto the
vector registers of any processor. Arrays are C-contiguous with two axes, and no index is checked or wrapped.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from ota_gym.extras import private_names

with private_names("numba"):
    from numba.core import cgutils
    from numba.core.typing.templates import AbstractTemplate, infer_global, signature

# The lanes of float32, and of float64, whose users need more of them to hide the cost of looking up indices.
WIDTH, DOUBLE_WIDTH = 8, 16
Lanes = Any  # They exist only inside kernels.
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, DOUBLE_WIDTH if dtype == types.float64 else WIDTH
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @infer_global(operation)
    class _Typing(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            is_ours = len(arguments) == 2 and isinstance(arguments[0], _Lanes) and arguments[0] == arguments[1]
            return signature(arguments[0], *arguments) if is_ours else None

    @lower_builtin(operation, _Lanes, _Lanes)
    def _lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    parts = context.make_array(kind)(context, builder, array)
    columns = cgutils.unpack_tuple(builder, parts.shape)[1]
    first = builder.gep(parts.data, [builder.add(builder.mul(row, columns), column)])
    return builder.bitcast(first, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.ndim, array.layout) == (2, "C")


def _shuffled(builder: Any, one: Any, other: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes)))


def _operation(typer: Callable[..., Any]) -> Callable[..., Any]:
    """`typer` gets the types of a call's arguments, and returns its signature and what writes its instructions."""
    return intrinsic(typer)


@_operation
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """The lanes of `array[row]` from this column on."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return (_Lanes(array.dtype)(array, types.intp, types.intp), write) if _is_table(array) else None


@_operation
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Write into `array[row]` from this column on."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, array, *values[:3]), align=1)
        return context.get_dummy_value()

    fits = _is_table(array) and array.mutable and lanes == _Lanes(array.dtype)
    return (types.none(array, types.intp, types.intp, lanes), write) if fits else None


@_operation
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start to bring these lanes into the cache. They need not exist."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp), write) if _is_table(array) else None


@_operation
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        blank = ir.Constant(context.get_value_type(call.return_type), None)
        return _shuffled(
            builder, builder.insert_element(blank, values[0], _INDEX(0)), blank, [0] * call.return_type.count
        )

    return (_Lanes(number)(number), write) if isinstance(number, types.Float) else None


@_operation
def larger(_: Any, one: Any, other: Any) -> Any:
    """Lane by lane. A NaN in `other` comes through."""
    return one(one, other), lambda _, builder, __, both: builder.select(builder.fcmp_ordered(">", *both), *both)


@_operation
def smaller(_: Any, one: Any, other: Any) -> Any:
    """Lane by lane. A NaN in `other` comes through."""
    return one(one, other), lambda _, builder, __, both: builder.select(builder.fcmp_ordered("<", *both), *both)


@_operation
def least_of(_: Any, one: Any, other: Any) -> Any:
    """`smaller`, for lanes without NaN. Stored over one of them, that would become a slow masked store."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        name = f"llvm.minnum.v{one.count}f{one.dtype.bitwidth}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, name), values, fastmath=("nnan", "nsz")
        )

    return one(one, other), write


@_operation
def between(_: Any, earlier: Any, later: Any) -> Any:
    """The second half of `earlier`, and then the first half of `later`."""
    middle = range(earlier.count // 2, 3 * earlier.count // 2)
    return earlier(earlier, later), lambda _, builder, __, both: _shuffled(builder, both[0], both[1], middle)


@_operation
def smallest(_: Any, lanes: Any) -> Any:
    """The number in the smallest lane."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        least, half = values[0], lanes.count // 2
        while half:
            other = _shuffled(builder, least, least, [lane ^ half for lane in range(lanes.count)])
            least = builder.select(builder.fcmp_ordered("<", least, other), least, other)
            half //= 2
        return builder.extract_element(least, _INDEX(0))

    return lanes.dtype(lanes), write
