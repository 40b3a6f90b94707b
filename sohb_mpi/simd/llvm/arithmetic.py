"""The types and the arithmetic of `simd.lanes`, as LLVM instructions."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from sohb_mpi.simd import lanes as public
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.simd.llvm.vectors import LANE_NUMBER, any_bit, elementwise, spread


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


def _broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if given == lanes:
        return value
    return spread(builder, context.cast(builder, value, given, lanes.scalar), lanes.count)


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


def _llvm(name: str) -> Callable:
    return lambda builder, *values: elementwise(builder, name, *values)


def _comparison(symbol: str) -> Callable:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _bitcast(lanes: Lanes) -> Callable:
    return lambda builder, value: builder.bitcast(value, lanes.vector)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable) -> Callable:
    def emit(builder: Any, vector: Any) -> Any:
        lanes = (builder.extract_element(vector, LANE_NUMBER(n)) for n in range(vector.type.count))
        return functools.reduce(functools.partial(combine, builder), lanes)

    return emit


def define_operations() -> None:
    """Teach numba Python's operators on lanes, and the arithmetic functions of `simd.lanes`."""
    builder, op, real, mask, word = ir.IRBuilder, operator, REAL, _MASK, _WORD
    arithmetic = {op.add: builder.fadd, op.sub: builder.fsub, op.mul: builder.fmul}
    for function, emit in (arithmetic | {op.truediv: builder.fdiv}).items():
        _define(function, (real, real), real, emit)
    for function, symbol in {op.lt: "<", op.le: "<=", op.gt: ">", op.ge: ">="}.items():
        _define(function, (real, real), mask, _comparison(symbol))
    for unary, name in {abs: "fabs", public.sqrt: "sqrt", public.floor: "floor"}.items():
        _define(unary, (real,), real, _llvm(name))
    _define(op.neg, (real,), real, builder.fneg)
    _define(public.fma, (real,) * 3, real, _llvm("fmuladd"))
    _define(public.any_lane, (mask,), types.boolean, any_bit)
    _define(public.where, (mask, real, real), real, builder.select)
    _define(public.splat_like, (real, real), real, lambda b, like, value: value)
    _define(
        public.first_lane,
        (real,),
        real.scalar,
        lambda b, x: b.extract_element(x, LANE_NUMBER(0)),
    )
    _define(public.total_of, (REAL,), types.float64, _reduction(builder.fadd))
    _define(public.greatest, (REAL,), types.float64, _reduction(_greater))

    bitwise = {op.and_: builder.and_, op.or_: builder.or_, op.xor: builder.xor}
    shifts = {op.lshift: builder.shl, op.rshift: builder.lshr}
    whole = {op.add: builder.add, op.sub: builder.sub, op.mul: builder.mul}
    _define(op.or_, (mask, mask), mask, builder.or_)
    _define(op.and_, (mask, mask), mask, builder.and_)
    for function, emit in (bitwise | shifts | whole).items():
        _define(function, (word, word), word, emit)
    _define(public.sum_of_lanes, (word,), types.int64, _reduction(builder.add))
    _define(public.as_word, (real,), word, _bitcast(word))
    _define(public.as_real, (word,), real, _bitcast(real))

    def splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[0], signature.args[0], REAL)

    type_callable(public.splat)(lambda context: lambda value: REAL)
    lower_builtin(public.splat, types.Number)(splat)
