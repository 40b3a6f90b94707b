"""Moving numbers between tables and lanes, as LLVM instructions.

Each definition takes the types of the operands of the function of the same name in `simd.lanes`,
which says what it does. It returns a signature, and a function that writes the instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.llvm import vectors
from sohb_mpi.simd.llvm.arithmetic import REAL
from sohb_mpi.simd.llvm.vectors import LANE_NUMBER, as_vector, load_columns


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list:
    """Return each lane's address of table[row, column], from the operands (table, rows, column).

    The rows are a span, or an array of their numbers.
    """
    table, listed = context.make_array(signature.args[0])(context, builder, values[0]), None
    if isinstance(signature.args[1], types.Array):
        array = context.make_array(signature.args[1])(context, builder, values[1])
        rows, listed = (values[2].type(0), builder.extract_value(array.shape, 0)), array.data
    else:
        rows = tuple(cgutils.unpack_tuple(builder, values[1]))
    first, width = builder.gep(table.data, [values[2]]), builder.extract_value(table.shape, 1)
    return vectors.row_pointers(builder, first, width, rows, count, listed)


def load(table: Any, rows: Any, column: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    total = count.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers, columns = _row_pointers(context, builder, signature, values, WIDTH), []
        for offset in range(0, total, 4):
            columns += load_columns(builder, REAL.vector, pointers, offset, min(4, total - offset))
        return context.make_tuple(builder, signature.return_type, columns)

    rows = rows if isinstance(rows, types.Array) else types.UniTuple(types.intp, 2)
    return types.UniTuple(REAL, total)(table, rows, types.intp, count), emit


def load_listed(table: Any, rows: Any, column: Any, count: Any) -> Any:
    return load(table, rows, column, count)


def store(table: Any, rows: Any, column: Any, columns: Any) -> Any:
    lanes = columns.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[3])
        pointers = _row_pointers(context, builder, signature, values, lanes.count)
        for offset in range(0, len(given), 4):
            vectors.store_columns(builder, pointers, offset, given[offset : offset + 4])
        return context.get_dummy_value()

    return types.void(table, types.UniTuple(types.intp, 2), types.intp, columns), emit


def _entry_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return the address of table[row, column], from the operands (table, row, column)."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    is_table = signature.args[0].ndim == 2
    columns = builder.extract_value(table.shape, 1) if is_table else values[1].type(1)
    offset = builder.add(builder.mul(values[1], columns), values[2])
    return builder.gep(table.data, [offset])


def _span_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    entry = _entry_pointer(context, builder, signature, values)
    return builder.bitcast(entry, REAL.vector.as_pointer())


def load_span(table: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_span_pointer(context, builder, signature, values), align=4)

    return REAL(table, types.intp, types.intp), emit


def load_spans(table: Any, column: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = ((values[0], values[1].type(row), values[1]) for row in range(count.literal_value))
        pointers = [_entry_pointer(context, builder, signature, place) for place in places]
        spans = [builder.load(as_vector(builder, p, 0, WIDTH), align=8) for p in pointers]
        return context.make_tuple(builder, signature.return_type, spans)

    return types.UniTuple(REAL, count.literal_value)(table, types.intp, count), emit


def load_entries(table: Any, row: Any, column: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _entry_pointer(context, builder, signature, values)
        pointers = (builder.gep(first, [LANE_NUMBER(n)]) for n in range(count.literal_value))
        return context.make_tuple(builder, signature.return_type, list(map(builder.load, pointers)))

    entries = types.UniTuple(table.dtype, count.literal_value)
    return entries(table, types.intp, types.intp, count), emit


def repeated(value: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, [values[0]] * count.literal_value)

    return types.UniTuple(value, count.literal_value)(value, count), emit


def store_span(table: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[3]
        if table.dtype == types.int32:
            vector = builder.fptosi(vector, ir.VectorType(LANE_NUMBER, value.count))
        pointer = _span_pointer(context, builder, signature, values)
        builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(table, types.intp, types.intp, value), emit


def prefetch(table: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors.fetch(
            builder, _entry_pointer(context, builder, signature, (*values, values[1].type(0)))
        )
        return context.get_dummy_value()

    return types.void(table, types.intp), emit


def lane_numbers() -> Any:
    return REAL(), lambda *_: REAL.vector([float(lane) for lane in range(WIDTH)])


def adjacent_entries(array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        pointers = vectors.lane_pointers(builder, data, values[1])
        entries = [vectors.gather(builder, index.vector, pointers, offset) for offset in (0, 1)]
        return context.make_tuple(builder, signature.return_type, entries)

    return types.UniTuple(index, 2)(array, index), emit


def call(routine: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (address, numbers), word = cgutils.unpack_tuple(builder, values[0]), ir.IntType(64)
        plain = [numbers]
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                plain.append(builder.ptrtoint(data, word))
            else:
                plain.append(context.cast(builder, value, kind, types.int64))
        function = ir.FunctionType(word, [word] * len(plain))
        return builder.call(builder.inttoptr(address, function.as_pointer()), plain)

    return types.int64(routine, arguments), emit


DEFINITIONS = (
    load, load_listed, store, load_span, load_spans, store_span, load_entries, adjacent_entries,
    repeated, prefetch, lane_numbers, call,
)  # fmt: skip
