"""Adding and copying whole rows of a table, as LLVM instructions. `simd.lanes` describes each.

A row is held in as few registers as it fits, as a tuple of vectors of falling length.
"""

import functools
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.llvm.arithmetic import LANE_NUMBER, Lanes


@functools.cache
def _piece(scalar: Any, count: int) -> Lanes:
    return Lanes(
        f"{scalar}", scalar, ir.DoubleType() if scalar.bitwidth == 64 else ir.FloatType(), count
    )


def _pieces(scalar: Any, count: int) -> Iterator[Lanes]:
    length = WIDTH * 64 // scalar.bitwidth
    while count:
        while length > count:
            length //= 2
        yield _piece(scalar, length)
        count -= length


def zero_row(table: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    row = types.BaseTuple.from_types(list(_pieces(table.dtype, count.literal_value)))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, row, [piece.vector(0.0) for piece in row])

    return row(table, count), emit


def add_row(total: Any, table: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[1]).data
        width = values[2].type(sum(piece.count for piece in total))
        pointer, sums = builder.gep(data, [builder.mul(values[2], width)]), []
        for piece, value in zip(total, cgutils.unpack_tuple(builder, values[0]), strict=True):
            term = builder.load(builder.bitcast(pointer, piece.vector.as_pointer()), align=4)
            sums.append(builder.fadd(value, term))
            pointer = builder.gep(pointer, [LANE_NUMBER(piece.count)])
        return context.make_tuple(builder, total, sums)

    return total(total, table, types.intp), emit


def store_column(table: Any, column: Any, total: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        pointer, stride = (
            builder.gep(array.data, [values[1]]),
            builder.extract_value(array.shape, 1),
        )
        for piece, value in zip(total, cgutils.unpack_tuple(builder, values[2]), strict=True):
            for lane in range(piece.count):
                entry = builder.extract_element(value, LANE_NUMBER(lane))
                builder.store(context.cast(builder, entry, piece.scalar, table.dtype), pointer)
                pointer = builder.gep(pointer, [stride])
        return context.get_dummy_value()

    return types.void(table, types.intp, total), emit


def copy_row(origin: Any, row: Any, target: Any, slot: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, goal = (
            builder.gep(
                context.make_array(kind)(context, builder, array).data,
                [builder.mul(index, values[4])],
            )
            for kind, array, index in ((origin, *values[:2]), (target, *values[2:4]))
        )
        cgutils.raw_memcpy(builder, goal, source, values[4], 8, align=8)
        return context.get_dummy_value()

    return types.void(origin, types.intp, target, types.intp, types.intp), emit


DEFINITIONS = (zero_row, add_row, store_column, copy_row)
