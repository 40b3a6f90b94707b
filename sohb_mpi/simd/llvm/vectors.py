"""Building blocks for vector instructions, which numba's kernels and traced programs share."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir

LANE_NUMBER = ir.IntType(32)


def spread(builder: Any, scalar: Any, count: int) -> Any:
    """Return a vector that has an LLVM value in each of `count` lanes."""
    empty = ir.VectorType(scalar.type, count)(ir.Undefined)
    single = builder.insert_element(empty, scalar, LANE_NUMBER(0))
    return builder.shuffle_vector(single, single, ir.VectorType(LANE_NUMBER, count)(None))


def call_llvm(builder: Any, name: str, result: Any, operands: list) -> Any:
    """Call one of LLVM's own functions, which it knows for every processor."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, operands)


def elementwise(builder: Any, name: str, *vectors: Any) -> Any:
    """Apply LLVM's "sqrt", "fabs", "floor" or "fmuladd" to each lane."""
    kind = vectors[0].type
    element, prefix = (kind.element, f"v{kind.count}") if _has_lanes(kind) else (kind, "")
    bits = 64 if element == ir.DoubleType() else 32
    return call_llvm(builder, f"llvm.{name}.{prefix}f{bits}", kind, list(vectors))


def _has_lanes(kind: Any) -> bool:
    return isinstance(kind, ir.VectorType)


def any_bit(builder: Any, mask: Any) -> Any:
    """Return whether a mask is set in some lane."""
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def fetch(builder: Any, pointer: Any, is_soon: bool = True) -> None:
    """Ask for an address to be read into every level of the cache, or into all but the first."""
    operands = [
        builder.bitcast(pointer, ir.IntType(8).as_pointer()),
        *map(LANE_NUMBER, (0, 2 + is_soon, 1)),
    ]
    call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), operands)


def as_vector(builder: Any, pointer: Any, offset: int, count: int) -> Any:
    """Return the address of `count` adjacent entries as that of one vector."""
    vector = ir.VectorType(pointer.type.pointee, count)
    return builder.bitcast(builder.gep(pointer, [LANE_NUMBER(offset)]), vector.as_pointer())


def row_pointers(
    builder: Any, table: Any, width: Any, rows: tuple[Any, Any], count: int, listed: Any = None
) -> list:
    """Return the address of each lane's row. Lanes beyond the last row repeat it.

    `rows` is (first, stop) in the table, or in the array `listed` of row numbers. If stop is None,
    no lane is beyond.
    """
    (first, stop), pointers = rows, []
    if stop is None:  # so that every address is a fixed way from the first
        start = builder.gep(listed or table, [first if listed else builder.mul(first, width)])
        steps = (first.type(lane * (1 if listed else width.constant)) for lane in range(count))
        pointers = [builder.gep(start, [step]) for step in steps]
        if not listed:
            return pointers
        numbers = (builder.zext(builder.load(pointer), first.type) for pointer in pointers)
        return [builder.gep(table, [builder.mul(row, width)]) for row in numbers]
    last = builder.sub(stop, stop.type(1))
    for lane in range(count):
        row = builder.add(first, first.type(lane))
        if lane:
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
        if listed is not None:
            row = builder.zext(builder.load(builder.gep(listed, [row])), row.type)
        pointers.append(builder.gep(table, [builder.mul(row, width)]))
    return pointers


def lane_pointers(builder: Any, array: Any, places: Any) -> list:
    """Return the address of array[place] for each lane's place, which is a whole real number."""
    if not _has_lanes(places.type):
        return [builder.gep(array, [builder.fptosi(places, LANE_NUMBER)])]
    whole = builder.fptosi(places, ir.VectorType(LANE_NUMBER, places.type.count))
    lanes = (builder.extract_element(whole, LANE_NUMBER(n)) for n in range(places.type.count))
    return [builder.gep(array, [place]) for place in lanes]


def gather(builder: Any, kind: Any, pointers: list, offset: int) -> Any:
    """Load one number from each address into a vector of this kind."""
    if not _has_lanes(kind):
        return builder.load(builder.gep(pointers[0], [LANE_NUMBER(offset)]))
    vector = kind(ir.Undefined)
    for lane, pointer in enumerate(pointers):
        entry = builder.load(builder.gep(pointer, [LANE_NUMBER(offset)]))
        if entry.type != kind.element:
            entry = builder.fptrunc(entry, kind.element)
        vector = builder.insert_element(vector, entry, LANE_NUMBER(lane))
    return vector


def load_columns(builder: Any, kind: Any, pointers: list, offset: int, count: int) -> list:
    """Load up to four columns. Transposing parts of rows is faster than moving each number."""
    if count == 1:
        return [gather(builder, kind, pointers, offset)]
    parts = [builder.load(as_vector(builder, p, offset, count), align=8) for p in pointers]
    if count == 2:
        halves = _joined(builder, parts[::2]), _joined(builder, parts[1::2])
        lanes = [n + (n % 2) * (kind.count - 1) for n in range(kind.count)]
        return [shuffle(builder, *halves, [n + column for n in lanes]) for column in (0, 1)]
    parts = [shuffle(builder, part, part, range(4)) for part in parts]
    while len(parts) > 4:
        half, length = len(parts) // 2, 2 * parts[0].type.count
        pairs = ((n + n // 4 * 4, n + n // 4 * 4 + 4) for n in range(half))
        parts = [shuffle(builder, parts[a], parts[b], range(length)) for a, b in pairs]
    return _transpose(builder, parts)[:count]


def _joined(builder: Any, parts: list) -> Any:
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [
            shuffle(builder, a, b, lanes) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


def store_columns(builder: Any, pointers: list, offset: int, vectors: list) -> None:
    """Write up to four columns: the reverse of `load_columns`."""
    count, parts = len(vectors), _transpose(builder, (vectors + vectors[-1:] * 3)[:4])
    # Lanes beyond the last row share its address, so its own lane is written last.
    for lane in reversed(range(len(pointers))):
        part, first = parts[lane % 4], lane // 4 * 4
        entries = shuffle(builder, part, part, range(first, first + count))
        builder.store(entries, as_vector(builder, pointers[lane], offset, count), align=4)


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    """Return these lanes of two vectors, in which the second's follow the first's."""
    chosen = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(LANE_NUMBER, len(chosen))(chosen))


def _transpose(builder: Any, vectors: list) -> list:
    """Of four vectors, transpose each 4×4 square that four adjacent lanes make."""
    count = vectors[0].type.count
    for step in (1, 2):
        lower = [n - step + count if n & step else n for n in range(count)]
        upper = [n + count if n & step else n + step for n in range(count)]
        pairs = [(vectors[n & ~step], vectors[n | step]) for n in range(4)]
        vectors = [shuffle(builder, *pairs[n], upper if n & step else lower) for n in range(4)]
    return vectors
