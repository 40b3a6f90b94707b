"""The vector type of the kernels, and the only module with LLVM-level code.

In a kernel, a `Real` is WIDTH doubles that move through the arithmetic together, a `Word` is
WIDTH unsigned 64-bit integers, and a comparison gives a `Mask`. Operators act lane by lane and
broadcast scalars. Outside kernels the same functions take NumPy arrays, so a formula written
with them serves both.

Each operation is a single IEEE operation, and none is reordered. So a result depends neither on
its lane nor on WIDTH.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sohb_mpi.simd.compiler import cpu_features

Real: TypeAlias = Any
Word: TypeAlias = Any
Mask: TypeAlias = Any

# One register on AVX-512 and AVX2, two on NEON. With more lanes, the neighbour sum's totals no
# longer fit in the registers, and it takes twice as long.
WIDTH = 8 if "+avx512f" in cpu_features() else 4


def where(mask: Mask, if_true: Real, if_false: Real) -> Real:
    return np.where(mask, if_true, if_false)


def fma(a: Real, b: Real, c: Real) -> Real:
    """a·b + c, which a kernel rounds once if the processor can."""
    return a * b + c


def sqrt(x: Real) -> Real:
    return np.sqrt(x)


def floor(x: Real) -> Real:
    return np.floor(x)


def splat(value: float) -> Real:
    """`value` in every lane."""
    return value


def any_lane(mask: Mask) -> bool:
    return bool(np.any(mask))


def as_word(x: Real) -> Word:
    """The same 64 bits, read as an integer."""
    return np.asarray(x, dtype=np.float64).view(np.uint64)


def as_real(bits: Word) -> Real:
    """The same 64 bits, read as a double."""
    return np.asarray(bits, dtype=np.uint64).view(np.float64)


class _Lanes(types.Type):
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(f"{scalar}x{WIDTH}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


_REAL = _Lanes(types.float64, ir.DoubleType())
_WORD = _Lanes(types.uint64, ir.IntType(64))
_MASK = _Lanes(types.boolean, ir.IntType(1))
_LANE_NUMBER = ir.IntType(32)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    if given == lanes:
        return value
    scalar = context.cast(builder, value, given, lanes.scalar)
    single = builder.insert_element(lanes.vector(ir.Undefined), scalar, _LANE_NUMBER(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_LANE_NUMBER, WIDTH)(None))


def _define(function: Any, operands: Sequence[_Lanes], result: Any, emit: Callable) -> None:
    """Teach numba `function` on lanes; any operand but one may be a scalar."""

    def typer(*given: Any) -> Any:
        pairs = list(zip(given, operands, strict=False))
        fits = all(kind == lanes or isinstance(kind, types.Number) for kind, lanes in pairs)
        has_lanes = function is splat or any(kind == lanes for kind, lanes in pairs)
        return result if fits and has_lanes else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        triples = zip(values, signature.args, operands, strict=True)
        return emit(builder, *(_broadcast(context, builder, *triple) for triple in triples))

    by_arity = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(function)(lambda context: by_arity[len(operands) - 1])
    for kinds in itertools.product(*((lanes, types.Number) for lanes in operands)):
        if function is splat or set(kinds) != {types.Number}:
            lower_builtin(function, *kinds)(lower)


def _llvm(name: str) -> Callable:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_REAL.vector, [_REAL.vector] * len(values))
        symbol = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, symbol), values
        )

    return emit


def _comparison(symbol: str) -> Callable:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _any_bit(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


_define(operator.add, (_REAL, _REAL), _REAL, ir.IRBuilder.fadd)
_define(operator.sub, (_REAL, _REAL), _REAL, ir.IRBuilder.fsub)
_define(operator.mul, (_REAL, _REAL), _REAL, ir.IRBuilder.fmul)
_define(operator.truediv, (_REAL, _REAL), _REAL, ir.IRBuilder.fdiv)
_define(operator.neg, (_REAL,), _REAL, ir.IRBuilder.fneg)
_define(operator.lt, (_REAL, _REAL), _MASK, _comparison("<"))
_define(operator.le, (_REAL, _REAL), _MASK, _comparison("<="))
_define(operator.gt, (_REAL, _REAL), _MASK, _comparison(">"))
_define(operator.ge, (_REAL, _REAL), _MASK, _comparison(">="))
_define(abs, (_REAL,), _REAL, _llvm("fabs"))
_define(sqrt, (_REAL,), _REAL, _llvm("sqrt"))
_define(floor, (_REAL,), _REAL, _llvm("floor"))
_define(fma, (_REAL, _REAL, _REAL), _REAL, _llvm("fmuladd"))
_define(splat, (_REAL,), _REAL, lambda builder, value: value)
_define(where, (_MASK, _REAL, _REAL), _REAL, ir.IRBuilder.select)

_define(operator.or_, (_MASK, _MASK), _MASK, ir.IRBuilder.or_)
_define(any_lane, (_MASK,), types.boolean, _any_bit)

_define(operator.mul, (_WORD, _WORD), _WORD, ir.IRBuilder.mul)
_define(operator.and_, (_WORD, _WORD), _WORD, ir.IRBuilder.and_)
_define(operator.or_, (_WORD, _WORD), _WORD, ir.IRBuilder.or_)
_define(operator.xor, (_WORD, _WORD), _WORD, ir.IRBuilder.xor)
_define(operator.lshift, (_WORD, _WORD), _WORD, ir.IRBuilder.shl)
_define(operator.rshift, (_WORD, _WORD), _WORD, ir.IRBuilder.lshr)
_define(as_word, (_REAL,), _WORD, lambda builder, x: builder.bitcast(x, _WORD.vector))
_define(as_real, (_WORD,), _REAL, lambda builder, bits: builder.bitcast(bits, _REAL.vector))


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Each lane's address of table[row, column], from the operands (table, rows, column)."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    first, stop = cgutils.unpack_tuple(builder, values[1])
    row_length = builder.extract_value(table.shape, 1)
    last = builder.sub(stop, stop.type(1))
    pointers = []
    for lane in range(WIDTH):
        row = builder.add(first, first.type(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        pointers.append(
            builder.gep(table.data, [builder.add(builder.mul(row, row_length), values[2])])
        )
    return pointers


@intrinsic(prefer_literal=True)
def load(typing_context: Any, table: Any, rows: Any, column: Any, count: Any) -> Any:
    """`count` adjacent columns of a table as a tuple of lanes, a row to a lane.

    `rows` is (first, stop). Lanes beyond `stop` repeat the last row, so no loop needs a scalar
    remainder and no array needs padding. `count` must be a constant.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = [_REAL.vector(ir.Undefined)] * count.literal_value
        for lane, pointer in enumerate(_row_pointers(context, builder, signature, values)):
            for offset, vector in enumerate(columns):
                entry = builder.load(builder.gep(pointer, [_LANE_NUMBER(offset)]))
                columns[offset] = builder.insert_element(vector, entry, _LANE_NUMBER(lane))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_REAL, count.literal_value)(table, rows, types.intp, count), emit


@intrinsic
def store(typing_context: Any, table: Any, rows: Any, column: Any, columns: Any) -> Any:
    """The reverse of `load`: write a tuple of lanes to adjacent columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[3])
        for lane, pointer in enumerate(_row_pointers(context, builder, signature, values)):
            for offset, vector in enumerate(vectors):
                entry = builder.extract_element(vector, _LANE_NUMBER(lane))
                builder.store(entry, builder.gep(pointer, [_LANE_NUMBER(offset)]))
        return context.get_dummy_value()

    return types.void(table, rows, types.intp, columns), emit
