"""A row of a block as one machine vector, for use inside kernels.

LLVM does not reliably vectorize a short inner loop over an indirectly addressed row, so kernels say it
outright. `lanes` is a tuple whose *type* (length and precision) describes a row; numba compiles a kernel
once for each. Every lane goes through the same operations in the same order, so a column's result does
not depend on the width of the block that it travels in.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

# Callers leave out an intrinsic's first parameter, which a type checker cannot know.
intrinsic: Any = extending.intrinsic


class RowType(types.Type):
    """The numba type of a vector of `count` floats."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"RowType({dtype}, {count})")


@register_model(RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: RowType) -> None:
        element = manager.lookup(row.dtype).get_value_type()
        super().__init__(manager, row, ir.VectorType(element, row.count))


def element_pointer(context: Any, builder: Any, signature: Any, args: Any, stride: int = 1) -> Any:
    kind = signature.args[0]
    data = (
        args[0]
        if isinstance(kind, types.CPointer)
        else context.make_array(kind)(context, builder, args[0]).data
    )
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(data, [builder.mul(index, index.type(stride))])


def _is_contiguous(kind: Any) -> bool:
    return isinstance(kind, types.CPointer) or kind.layout == "C"


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any, row: RowType) -> Any:
    place = element_pointer(context, builder, signature, args, row.count)
    return builder.bitcast(place, context.get_value_type(row).as_pointer())


def _as_row(context: Any, builder: Any, value: Any, kind: Any, row: RowType) -> Any:
    if isinstance(kind, RowType):
        return value
    vector = context.get_value_type(row)
    first = builder.insert_element(
        vector(None), context.cast(builder, value, kind, row.dtype), cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, row.count)(None))


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """``array[index]`` of a contiguous vector, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.unpack_value(builder, array.dtype, element_pointer(context, builder, signature, args))

    return (array.dtype(array, index), emit) if _is_contiguous(array) else None


@intrinsic
def pointer(_: Any, address: Any, like: Any, skipped: Any) -> Any:
    """For `at`, `load` and `store`: the numbers of the type of `like` at an `address`, less the first `skipped`."""
    kind = types.CPointer(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(builder.inttoptr(args[0], context.get_value_type(kind)), [args[2]])

    return kind(types.int64, like, types.int64), emit


@intrinsic
def onward(_: Any, array: Any, index: Any) -> Any:
    """``array[index:]`` as a bare pointer, which compiles faster than a slice."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return element_pointer(context, builder, signature, args)

    return (types.CPointer(array.dtype)(array, index), emit) if _is_contiguous(array) else None


def _emit_prefetch(builder: Any, place: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))])


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch element `index` of a contiguous array into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _emit_prefetch(builder, element_pointer(context, builder, signature, args))

    return types.void(array, index), emit


@intrinsic
def prefetch_row(_: Any, block: Any, index: Any, lanes: Any) -> Any:
    """The same for a row of a block. It does nothing for a single vector, which mostly stays in the cache anyway."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if lanes.count > 1:
            _emit_prefetch(builder, element_pointer(context, builder, signature, args, lanes.count))

    return types.void(block, index, lanes), emit


@intrinsic
def load(_: Any, block: Any, index: Any, lanes: Any) -> Any:
    """Row `index` of a C-contiguous block."""
    row = RowType(lanes.dtype, lanes.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args, row), align=4)

    return (row(block, index, lanes), emit) if _is_contiguous(block) and block.dtype == row.dtype else None


@intrinsic
def store(_: Any, block: Any, index: Any, row: Any) -> Any:
    """Overwrite row `index` of a C-contiguous block."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args, row), align=4)

    return (
        (types.void(block, index, row), emit) if _is_contiguous(block) and block.dtype == row.dtype else None
    )


@intrinsic
def zero(_: Any, lanes: Any) -> Any:
    """A row of zeros."""
    row = RowType(lanes.dtype, lanes.count)
    return row(lanes), lambda context, *_: context.get_value_type(row)(None)


@intrinsic
def fma(_: Any, factor: Any, row: Any, addend: Any) -> Any:
    """``factor * row + addend``, in one instruction where there is one; `factor` is a number or a row."""
    return _multiply_add("fmuladd", factor, row, addend)


@intrinsic
def exact_fma(_: Any, factor: Any, row: Any, addend: Any) -> Any:
    """The same, with a single rounding on every processor."""
    return _multiply_add("fma", factor, row, addend)


def _multiply_add(instruction: str, factor: Any, row: Any, addend: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(row)
        name = f"llvm.{instruction}.v{row.count}f{row.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
        return builder.call(function, [_as_row(context, builder, args[0], factor, row), args[1], args[2]])

    return row(factor, row, addend), emit


@intrinsic
def turned(_: Any, row: Any) -> Any:
    """i times a row whose lanes are real and imaginary parts in turn. A single lane gives 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if row.count == 1:
            return context.get_value_type(row)(None)
        lanes = [lane - 1 if lane % 2 else row.count + lane + 1 for lane in range(row.count)]
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, row.count), lanes)
        return builder.shuffle_vector(args[0], builder.fneg(args[0]), mask)

    return row(row), emit


@intrinsic
def lane_sum(_: Any, row: Any) -> Any:
    """The sum of a row's lanes, added in pairs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], cgutils.int32_t(lane)) for lane in range(row.count)]
        while (half := len(terms) // 2) > 0:
            terms = [
                builder.fadd(left, right) for left, right in zip(terms[:half], terms[half:], strict=True)
            ]
        return terms[0]

    return row.dtype(row), emit


def _define(symbol: Any, instruction: str) -> None:
    """Define ``number ∘ row`` and ``row ∘ row``. An `overload` would be compiled by itself for each pair of types."""
    type_callable(symbol)(lambda _: lambda left, row: row if isinstance(row, RowType) else None)

    @lower_builtin(symbol, types.Number, RowType)
    @lower_builtin(symbol, RowType, RowType)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(_as_row(context, builder, args[0], *signature.args), args[1])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
