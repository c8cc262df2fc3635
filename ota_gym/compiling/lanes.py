"""Several numbers at once, for the few loops that the compiler cannot vectorise by itself.

Inside a kernel, `load` and `splat` make *lanes*, which do arithmetic with each other and with numbers. LLVM maps them
onto the vector registers of any processor. Arrays are C-contiguous with two axes, and no index is checked or wrapped.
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
# They exist only inside kernels.
Lanes = Any
Run = Any
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, DOUBLE_WIDTH if dtype == types.float64 else WIDTH
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


class _Run(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.lanes = _Lanes(dtype)
        super().__init__(f"Run({dtype})")


@register_model(_Run)
class _RunModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Run) -> None:
        super().__init__(manager, kind, manager.lookup(kind.lanes).get_value_type().as_pointer())


def _lanes_among(arguments: Any) -> _Lanes | None:
    """The one type of lanes among these, if the rest are numbers."""
    kinds = {kind for kind in arguments if not isinstance(kind, types.Number)}
    kind = kinds.pop() if len(kinds) == 1 else None
    return kind if isinstance(kind, _Lanes) else None


def _as_lanes(context: Any, builder: Any, call: Any, values: Any) -> list[Any]:
    """The call's arguments, with each number in every lane."""
    lanes = call.return_type
    blank = ir.Constant(context.get_value_type(lanes), None)

    def spread(number: Any, kind: Any) -> Any:
        first = builder.insert_element(blank, context.cast(builder, number, kind, lanes.dtype), _INDEX(0))
        return _shuffled(builder, first, blank, [0] * lanes.count)

    return [value if kind == lanes else spread(value, kind) for value, kind in zip(values, call.args, strict=True)]


def _define(instruction: str, *operations: Callable[[Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_as_lanes(context, builder, call, values), flags=("contract",))

    for operation in operations:

        @infer_global(operation)
        class _Typing(AbstractTemplate):
            def generic(self, arguments: Any, _: Any) -> Any:
                lanes = _lanes_among(arguments)
                return signature(lanes, *arguments) if lanes else None

        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(operation, *kinds)(lower)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@infer_global(operator.getitem)
@infer_global(operator.setitem)
class _Indexing(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        run, index, *value = arguments
        if isinstance(run, _Run) and isinstance(index, types.Integer):
            return signature(types.none, run, types.intp, run.lanes) if value else signature(run.lanes, run, types.intp)
        return None


@lower_builtin(operator.getitem, _Run, types.intp)
def _get(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], [values[1]]), align=1)


@lower_builtin(operator.setitem, _Run, types.intp, _Lanes)
def _set(context: Any, builder: Any, call: Any, values: Any) -> Any:
    builder.store(values[2], builder.gep(values[0], [values[1]]), align=1)
    return context.get_dummy_value()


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
    return intrinsic(prefer_literal=True)(typer)


@_operation
def run_of(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row]` from this column on, as a *run* of lanes, which is indexed as an array of numbers is."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _address(context, builder, array, *values)

    return (_Run(array.dtype)(array, types.intp, types.intp), write) if _is_table(array) else None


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
def transpose(_: Any, source: Any, row: Any, column: Any, target: Any) -> Any:
    """Copy the square of `WIDTH` float32 lanes that begins at `source[row, column]` to `target[column, row]`."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        def line(array: Any, first: Any, offset: int, start: Any) -> Any:
            return _address(context, builder, source, array, builder.add(first, first.type(offset)), start)

        lines = [builder.load(line(values[0], values[1], offset, values[2]), align=1) for offset in range(WIDTH)]
        # Swap the two squares off the diagonal, in ever larger squares.
        for side in (1, 2, 4):
            for upper in (index for index in range(WIDTH) if not index & side):
                both = lines[upper], lines[upper + side]
                kept = [lane - side + WIDTH if lane & side else lane for lane in range(WIDTH)]
                lines[upper] = _shuffled(builder, *both, kept)
                lines[upper + side] = _shuffled(builder, *both, [lane + side for lane in kept])
        for offset, lanes in enumerate(lines):
            builder.store(lanes, line(values[3], values[2], offset, values[1]), align=1)
        return context.get_dummy_value()

    fits = _is_table(source) and source.dtype == types.float32 and source == target
    return (types.none(source, types.intp, types.intp, target), write) if fits else None


@_operation
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _as_lanes(context, builder, call, values)[0]

    return (_Lanes(number)(number), write) if isinstance(number, types.Float) else None


def _selection(comparison: str, *arguments: Any) -> Any:
    """Compares the first two, and takes from the last two."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        lanes = _as_lanes(context, builder, call, values)
        return builder.select(builder.fcmp_ordered(comparison, *lanes[:2]), *lanes[-2:])

    kind = _lanes_among(arguments)
    return (kind(*arguments), write) if kind else None


@_operation
def larger(_: Any, one: Any, other: Any) -> Any:
    """Lane by lane. A NaN in `other` comes through."""
    return _selection(">", one, other)


@_operation
def smaller(_: Any, one: Any, other: Any) -> Any:
    """Lane by lane. A NaN in `other` comes through."""
    return _selection("<", one, other)


@_operation
def if_above(_: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` where `one > other`."""
    return _selection(">", one, other, then, otherwise)


def _llvm(name: str, lanes: Any, *flags: str) -> Callable[..., Any]:
    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
        )
        return builder.call(function, values, fastmath=flags)

    return write


@_operation
def least_of(_: Any, one: Any, other: Any) -> Any:
    """`smaller`, for lanes without NaN. Stored over one of them, that would become a slow masked store."""
    return one(one, other), _llvm("minnum", one, "nnan", "nsz")


@_operation
def root(_: Any, lanes: Any) -> Any:
    """The square root."""
    return lanes(lanes), _llvm("sqrt", lanes)


@_operation
def between(_: Any, earlier: Any, later: Any, first: Any) -> Any:
    """The lanes of `earlier` from the constant `first` on, and then as many of `later` as fit."""
    if not isinstance(first, types.IntegerLiteral):
        return None
    chosen = range(first.literal_value, first.literal_value + earlier.count)
    return earlier(earlier, later, first), lambda _, builder, __, both: _shuffled(builder, both[0], both[1], chosen)


def _folded(lanes: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        result, half = values[0], lanes.count // 2
        while half:
            other = _shuffled(builder, result, result, [lane ^ half for lane in range(lanes.count)])
            result = combine(builder, result, other)
            half //= 2
        return builder.extract_element(result, _INDEX(0))

    return lanes.dtype(lanes), write


@_operation
def smallest(_: Any, lanes: Any) -> Any:
    """The number in the smallest lane."""
    return _folded(lanes, lambda builder, *both: builder.select(builder.fcmp_ordered("<", *both), *both))


@_operation
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""
    return _folded(lanes, lambda builder, *both: builder.fadd(*both))


@_operation
def clear(_: Any, array: Any) -> Any:
    """Fill a contiguous array with zeros. A loop in its place would be unrolled at every call, and compile slowly."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        parts = context.make_array(array)(context, builder, values[0])
        cgutils.memset(builder, parts.data, builder.mul(parts.nitems, parts.itemsize), 0)
        return context.get_dummy_value()

    return (types.none(array), write) if array.layout == "C" and array.mutable else None


@_operation
def copy_into(_: Any, source: Any, count: Any, target: Any) -> Any:
    """Copy the first so many numbers of a contiguous array into another of the same type."""

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        old, new = (context.make_array(call.args[at])(context, builder, values[at]) for at in (0, 2))
        cgutils.raw_memmove(builder, new.data, old.data, values[1], old.itemsize)
        return context.get_dummy_value()

    fits = source.layout == target.layout == "C" and source.dtype == target.dtype and target.mutable
    return (types.none(source, types.intp, target), write) if fits else None
