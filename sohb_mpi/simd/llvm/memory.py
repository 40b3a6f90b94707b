"""Moving numbers between tables and lanes, as LLVM instructions.

Each definition takes the types of the operands of the function of the same name in `simd.lanes`,
which says what it does. It returns a signature, and a function that writes the instructions.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sohb_mpi.simd.lanes import FLOATS, WIDTH
from sohb_mpi.simd.llvm.arithmetic import LANE_NUMBER, REAL, SINGLE, WIDE, Lanes, spread


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list:
    """Each lane's address of table[row, column], from the operands (table, rows, column).

    The rows are a span, or an array of their numbers.
    """
    table, listed = context.make_array(signature.args[0])(context, builder, values[0]), None
    if isinstance(signature.args[1], types.Array):
        listed = context.make_array(signature.args[1])(context, builder, values[1])
        first, stop = values[2].type(0), builder.extract_value(listed.shape, 0)
    else:
        first, stop = cgutils.unpack_tuple(builder, values[1])
    row_length = builder.extract_value(table.shape, 1)
    last = builder.sub(stop, stop.type(1))
    pointers = []
    for lane in range(count):
        row = builder.add(first, first.type(lane))
        if lane:
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
        if listed is not None:
            row = builder.zext(builder.load(builder.gep(listed.data, [row])), row.type)
        offset = builder.add(builder.mul(row, row_length), values[2])
        pointers.append(builder.gep(table.data, [offset]))
    return pointers


def _gather(builder: Any, lanes: Lanes, pointers: list, offset: int) -> Any:
    vector = lanes.vector(ir.Undefined)
    for lane, pointer in enumerate(pointers):
        entry = builder.load(builder.gep(pointer, [LANE_NUMBER(offset)]))
        if entry.type != lanes.vector.element:
            entry = builder.fptrunc(entry, lanes.vector.element)
        vector = builder.insert_element(vector, entry, LANE_NUMBER(lane))
    return vector


def _shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(LANE_NUMBER, len(chosen))(chosen))


def _transpose(builder: Any, vectors: list) -> list:
    """Of four vectors, each 4×4 square that four adjacent lanes make."""
    count = vectors[0].type.count
    for step in (1, 2):
        lower = [n - step + count if n & step else n for n in range(count)]
        upper = [n + count if n & step else n + step for n in range(count)]
        pairs = [(vectors[n & ~step], vectors[n | step]) for n in range(4)]
        vectors = [_shuffle(builder, *pairs[n], upper if n & step else lower) for n in range(4)]
    return vectors


def _as_vector(builder: Any, pointer: Any, offset: int, count: int) -> Any:
    vector = ir.VectorType(pointer.type.pointee, count)
    return builder.bitcast(builder.gep(pointer, [LANE_NUMBER(offset)]), vector.as_pointer())


def _load_columns(builder: Any, lanes: Lanes, pointers: list, offset: int, count: int) -> list:
    """Up to four. Moving parts of rows and transposing them beats moving each number."""
    if count < 3:
        return [_gather(builder, lanes, pointers, offset + n) for n in range(count)]
    parts = [builder.load(_as_vector(builder, p, offset, count), align=8) for p in pointers]
    parts = [_shuffle(builder, part, part, range(4)) for part in parts]
    while len(parts) > 4:
        half, length = len(parts) // 2, 2 * parts[0].type.count
        pairs = ((n + n // 4 * 4, n + n // 4 * 4 + 4) for n in range(half))
        parts = [_shuffle(builder, parts[a], parts[b], range(length)) for a, b in pairs]
    return _transpose(builder, parts)[:count]


def _load(lanes: Lanes, table: Any, rows: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    total = count.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers, columns = _row_pointers(context, builder, signature, values, lanes.count), []
        for offset in range(0, total, 4):
            columns += _load_columns(builder, lanes, pointers, offset, min(4, total - offset))
        return context.make_tuple(builder, signature.return_type, columns)

    rows = rows if isinstance(rows, types.Array) else types.UniTuple(types.intp, 2)
    return types.UniTuple(lanes, total)(table, rows, types.intp, count), emit


def load(table: Any, rows: Any, column: Any, count: Any) -> Any:
    return _load(REAL, table, rows, count)


def load_wide(table: Any, rows: Any, column: Any, count: Any) -> Any:
    return _load(WIDE, table, rows, count)


def load_listed(table: Any, rows: Any, column: Any, count: Any) -> Any:
    return _load(REAL, table, rows, count)


def store(table: Any, rows: Any, column: Any, columns: Any) -> Any:
    lanes = columns.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[3])
        if table.dtype == types.float32:
            vectors = [
                builder.fptrunc(v, ir.VectorType(ir.FloatType(), lanes.count)) for v in vectors
            ]
        pointers = _row_pointers(context, builder, signature, values, lanes.count)
        for offset in range(0, len(vectors), 4):
            count = min(4, len(vectors) - offset)
            parts = _transpose(builder, (vectors[offset:] + vectors[-1:] * 3)[:4])
            # Lanes beyond the last row share its address, so its own lane is written last.
            for lane in reversed(range(lanes.count)):
                part, first = parts[lane % 4], lane // 4 * 4
                entries = _shuffle(builder, part, part, range(first, first + count))
                builder.store(entries, _as_vector(builder, pointers[lane], offset, count), align=4)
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
    lanes = SINGLE if table.dtype == types.float32 else REAL

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _span_pointer(context, builder, signature, values)
        return builder.load(builder.bitcast(pointer, lanes.vector.as_pointer()), align=4)

    return lanes(table, types.intp, types.intp), emit


def load_spans(table: Any, column: Any, count: Any) -> Any:
    return _load_spans(REAL, table, count)


def load_wide_spans(table: Any, column: Any, count: Any) -> Any:
    return _load_spans(WIDE, table, count)


def _load_spans(lanes: Lanes, table: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = ((values[0], values[1].type(row), values[1]) for row in range(count.literal_value))
        pointers = [_entry_pointer(context, builder, signature, place) for place in places]
        spans = [builder.load(_as_vector(builder, p, 0, lanes.count), align=8) for p in pointers]
        return context.make_tuple(builder, signature.return_type, spans)

    return types.UniTuple(lanes, count.literal_value)(table, types.intp, count), emit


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


def narrow_each(wide: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow = [
            builder.fptrunc(v, SINGLE.vector) for v in cgutils.unpack_tuple(builder, values[0])
        ]
        return context.make_tuple(builder, signature.return_type, narrow)

    return types.UniTuple(SINGLE, len(wide))(wide), emit


def store_span(table: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.fpext(values[3], WIDE.vector) if value == SINGLE else values[3]
        if table.dtype == types.float32:
            vector = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), value.count))
        elif table.dtype == types.int32:
            vector = builder.fptosi(vector, ir.VectorType(LANE_NUMBER, value.count))
        pointer = _span_pointer(context, builder, signature, values)
        builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(table, types.intp, types.intp, value), emit


def fill_span(array: Any, entry: Any, first: Any, step: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start, stride = (spread(builder, value, FLOATS) for value in values[2:])
        numbers = builder.add(start, builder.mul(stride, start.type(list(range(FLOATS)))))
        pointer = _as_vector(builder, builder.gep(data, [values[1]]), 0, FLOATS)
        builder.store(numbers, pointer, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, array.dtype, array.dtype), emit


def store_first(table: Any, row: Any, columns: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, stop = cgutils.unpack_tuple(builder, values[2])
        pointer = _entry_pointer(context, builder, signature, (*values[:2], first))
        vector = builder.fptrunc(values[3], ir.VectorType(ir.FloatType(), WIDTH))
        is_whole = builder.icmp_signed("==", builder.sub(stop, first), first.type(WIDTH))
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(vector, _as_vector(builder, pointer, 0, WIDTH), align=4)
            with partial, cgutils.for_range(builder, builder.sub(stop, first)) as loop:
                builder.store(
                    builder.extract_element(vector, loop.index), builder.gep(pointer, [loop.index])
                )
        return context.get_dummy_value()

    return types.void(table, types.intp, types.UniTuple(types.intp, 2), REAL), emit


def prefetch(table: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _span_pointer(context, builder, signature, (*values, values[1].type(0)))
        # To read, into every level of the cache, as data.
        operands = [builder.bitcast(pointer, cgutils.voidptr_t), *map(LANE_NUMBER, (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands
        )
        return context.get_dummy_value()

    return types.void(table, types.intp), emit


def lane_numbers() -> Any:
    return REAL(), lambda *_: REAL.vector([float(lane) for lane in range(WIDTH)])


def adjacent_entries(array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        whole = builder.fptosi(values[1], ir.VectorType(LANE_NUMBER, index.count))
        places = (builder.extract_element(whole, LANE_NUMBER(n)) for n in range(index.count))
        pointers = [builder.gep(data, [place]) for place in places]
        entries = [_gather(builder, index, pointers, offset) for offset in (0, 1)]
        return context.make_tuple(builder, signature.return_type, entries)

    return types.UniTuple(index, 2)(array, index), emit


DEFINITIONS = (
    load, load_wide, load_listed, store, load_span, load_spans, load_wide_spans, store_span,
    store_first, fill_span, load_entries, adjacent_entries, repeated, narrow_each, prefetch,
    lane_numbers,
)  # fmt: skip
