"""The types and the arithmetic of `simd.lanes`, as LLVM instructions."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sohb_mpi.simd import lanes as public
from sohb_mpi.simd.lanes import WIDTH


class Lanes(types.Type):
    """numba's type for `count` numbers that share a vector register."""

    def __init__(self, name: str, scalar: Any, element: Any, count: int) -> None:
        self.scalar, self.count = scalar, count
        self.vector = ir.VectorType(element, count)
        super().__init__(f"{name}x{count}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


REAL = Lanes("real", types.float64, ir.DoubleType(), WIDTH)
_MASK = Lanes("mask", types.boolean, ir.IntType(1), WIDTH)
_WORD = Lanes("word", types.uint64, ir.IntType(64), WIDTH)
WIDE = Lanes("wide", types.float64, ir.DoubleType(), 2 * WIDTH)
SINGLE = Lanes("single", types.float32, ir.FloatType(), 2 * WIDTH)
_SINGLE_MASK = Lanes("mask", types.boolean, ir.IntType(1), 2 * WIDTH)
LANE_NUMBER = ir.IntType(32)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if given == lanes:
        return value
    scalar = context.cast(builder, value, given, lanes.scalar)
    single = builder.insert_element(lanes.vector(ir.Undefined), scalar, LANE_NUMBER(0))
    return builder.shuffle_vector(single, single, ir.VectorType(LANE_NUMBER, lanes.count)(None))


def _define(function: Any, operands: Sequence[Lanes], result: Any, emit: Callable) -> None:
    """Teach numba `function` on lanes; any operand but one may be a scalar."""

    def typer(*given: Any) -> Any:
        pairs = list(zip(given, operands, strict=False))
        fits = all(kind == lanes or isinstance(kind, types.Number) for kind, lanes in pairs)
        return result if fits and any(kind == lanes for kind, lanes in pairs) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        triples = zip(values, signature.args, operands, strict=True)
        return emit(builder, *(_broadcast(context, builder, *triple) for triple in triples))

    by_arity = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(function)(lambda context: by_arity[len(operands) - 1])
    for kinds in itertools.product(*((lanes, types.Number) for lanes in operands)):
        if set(kinds) != {types.Number} and (
            operands[0].scalar != types.boolean or kinds[0] != types.Number
        ):
            lower_builtin(function, *kinds)(lower)


def _llvm(name: str, lanes: Lanes) -> Callable:
    """One of LLVM's own functions, which it knows for every processor."""

    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(lanes.vector, [lanes.vector] * len(values))
        symbol = f"llvm.{name}.v{lanes.count}f{lanes.scalar.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, signature, symbol)
        return builder.call(function, values)

    return emit


def _comparison(symbol: str) -> Callable:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _ones_where(lanes: Lanes) -> Callable:
    return lambda builder, mask: builder.select(mask, lanes.vector(1.0), lanes.vector(0.0))


def _any_bit(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _sum_of_lanes(builder: Any, words: Any) -> Any:
    lanes = (builder.extract_element(words, LANE_NUMBER(lane)) for lane in range(WIDTH))
    return functools.reduce(builder.add, lanes)


def define_operations() -> None:
    """Teach numba Python's operators on lanes, and the arithmetic functions of `simd.lanes`."""
    builder, op = ir.IRBuilder, operator
    arithmetic = {op.add: builder.fadd, op.sub: builder.fsub, op.mul: builder.fmul}
    for real, mask in ((REAL, _MASK), (SINGLE, _SINGLE_MASK)):
        for function, emit in (arithmetic | {op.truediv: builder.fdiv}).items():
            _define(function, (real, real), real, emit)
        for function, symbol in {op.lt: "<", op.le: "<=", op.gt: ">", op.ge: ">="}.items():
            _define(function, (real, real), mask, _comparison(symbol))
        for unary, name in {abs: "fabs", public.sqrt: "sqrt", public.floor: "floor"}.items():
            _define(unary, (real,), real, _llvm(name, real))
        _define(op.neg, (real,), real, builder.fneg)
        _define(public.fma, (real,) * 3, real, _llvm("fmuladd", real))
        _define(
            public.fma, (mask, real, real), real, lambda b, m, x, y: b.select(m, b.fadd(x, y), y)
        )
        _define(public.as_factor, (real,), real, lambda b, x: x)
        _define(public.as_factor, (mask,), real, _ones_where(real))
        _define(public.where, (mask, real, real), real, builder.select)
    for function, emit in arithmetic.items():
        _define(function, (WIDE, WIDE), WIDE, emit)

    _define(op.or_, (_MASK, _MASK), _MASK, builder.or_)
    _define(public.any_lane, (_MASK,), types.boolean, _any_bit)
    bitwise = {op.and_: builder.and_, op.or_: builder.or_, op.xor: builder.xor}
    shifts = {op.lshift: builder.shl, op.rshift: builder.lshr}
    for function, emit in (
        bitwise | shifts | {op.add: builder.add, op.sub: builder.sub, op.mul: builder.mul}
    ).items():
        _define(function, (_WORD, _WORD), _WORD, emit)
    _define(public.sum_of_lanes, (_WORD,), types.int64, _sum_of_lanes)
    _define(public.as_word, (REAL,), _WORD, lambda b, x: b.bitcast(x, _WORD.vector))
    _define(public.as_real, (_WORD,), REAL, lambda b, bits: b.bitcast(bits, REAL.vector))

    def splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[0], signature.args[0], REAL)

    type_callable(public.splat)(lambda context: lambda value: REAL)
    lower_builtin(public.splat, types.Number)(splat)
