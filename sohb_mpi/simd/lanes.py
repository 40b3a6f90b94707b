"""The vector type of the kernels.

In a kernel, a `Real` is WIDTH doubles that move through the arithmetic together, a `Word` is
WIDTH unsigned 64-bit integers, and a comparison gives a `Mask`. Operators act lane by lane and
broadcast scalars. The same functions take NumPy arrays, and the symbols of `simd.tracing`. So a
formula that is written with them serves all three.

Each operation is a single IEEE operation, and none is reordered. So a result depends neither on
its lane nor on WIDTH.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np

from sohb_mpi.simd.compiler import Function, Routine, Row, cpu_features, inline
from sohb_mpi.simd.tracing import loops, memory, symbols

Real: TypeAlias = Any
Word: TypeAlias = Any
Mask: TypeAlias = Any
Span = tuple[int, int]  # (first, stop), as for range

# One register on AVX-512 and AVX2, two on NEON. With more lanes, the neighbour sum's totals no
# longer fit in the registers, and it takes twice as long.
WIDTH = 8 if "+avx512f" in cpu_features() else 4
FLOATS = 2 * WIDTH  # in the same register


def _on_symbols(record: Callable) -> Callable[[Function], Function]:
    """Let a function call `record` in its place, whenever one of its operands is a symbol."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def either(*operands: Any) -> Any:
            is_traced = symbols.Symbol in map(type, operands)
            return (record if is_traced else function)(*operands)

        return cast(Function, either)

    return decorate


@_on_symbols(symbols.selected)
def where(mask: Mask, if_true: Real, if_false: Real) -> Real:
    """Choose, lane by lane. Both values are always computed."""
    return np.where(mask, if_true, if_false)[()]


def _traced_fma(a: Real, b: Real, c: Real) -> Real:
    """AVX-512 adds under a mask for free, and a sum then waits half as long as for a product."""
    if WIDTH == 8 and (mask := symbols.mask_of_weight(a)) is not None:
        return symbols.selected(mask, b + c, c)
    return symbols.fused(a, b, c)


@_on_symbols(_traced_fma)
def fma(a: Real, b: Real, c: Real) -> Real:
    """Return a·b + c, which a kernel rounds once if the processor can."""
    return a * b + c


@_on_symbols(functools.partial(symbols.unary, "sqrt"))
def sqrt(x: Real) -> Real:
    """Return the square root of each lane."""
    return np.sqrt(x)


@_on_symbols(functools.partial(symbols.unary, "floor"))
def floor(x: Real) -> Real:
    """Round each lane down to a whole number, which stays a double."""
    return np.floor(x)


def splat(value: float) -> Real:
    """Return `value` in every lane."""
    return value


def splat_like(lanes: Real, value: float) -> Real:
    """Return `value` in every lane, for as many lanes as the first argument has."""
    return value


@_on_symbols(symbols.in_any_lane)
def any_lane(mask: Mask) -> bool:
    """Return whether the mask is set in at least one lane."""
    return bool(np.any(mask))


@_on_symbols(functools.partial(symbols.reinterpreted, "word"))
def as_word(x: Real) -> Word:
    """Return the same 64 bits, read as an integer."""
    bits = np.asarray(x, dtype=np.float64).view(np.uint64)
    return bits if bits.ndim else int(bits)


@_on_symbols(functools.partial(symbols.reinterpreted, "float64"))
def as_real(bits: Word) -> Real:
    """Return the same 64 bits, read as a double."""
    return np.asarray(bits & (2**64 - 1), dtype=np.uint64).view(np.float64)[()]


@_on_symbols(lambda array, index: tuple(memory.looked_up(array, index, n) for n in (0, 1)))
def adjacent_entries(array: Any, index: Real) -> tuple[Real, Real]:
    """Return array[index] and array[index + 1], for each lane's own index."""
    place = np.asarray(index, int)
    return array[place], array[place + 1]


def _repeat_while(mask: Mask, step: Callable, state: tuple, fixed: tuple, most: int) -> tuple:
    for number in range(most):
        if not any_lane(mask):
            break
        mask, state = step(mask, state, fixed, number)
    return state


@functools.partial(inline, in_kernels=_repeat_while)
def repeat_while(mask: Mask, step: Callable, state: tuple, fixed: tuple, most: int) -> tuple:
    """Repeat `mask, state = step(mask, state, fixed, round)` while the mask is set in any lane.

    Return the state, after at most `most` rounds. `state` and `fixed` are flat tuples. The step
    must leave the lanes outside its mask alone, so that none depends on what the others need.
    """
    is_traced = any(isinstance(value, symbols.Symbol) for value in (mask, *state, *fixed))
    return (loops.repeated_while if is_traced else _repeat_while)(mask, step, state, fixed, most)


def sum_of_lanes(words: Word) -> int:
    """Return the sum of the lanes as a signed integer."""
    return int(words.view(np.int64).sum())


# The rest exist only in kernels, and `simd.llvm` has their code. A `count` must be a constant.


def load(table: Any, rows: Span, column: int, count: int) -> Any:
    """Return `count` adjacent columns of these rows as a tuple of lanes, with a row in each lane.

    Lanes beyond the last row repeat it, so no loop needs a remainder and no array needs padding.
    """
    raise NotImplementedError


def load_listed(table: Any, rows: Any, column: int, count: int) -> Any:
    """Do as `load` for the one to WIDTH rows whose numbers are in an array."""
    raise NotImplementedError


def store(table: Any, rows: Span, column: int, columns: tuple) -> None:
    """Write a tuple of lanes into adjacent columns of these rows: the reverse of `load`."""
    raise NotImplementedError


def load_span(table: Any, row: Row, column: int) -> Real:
    """Return WIDTH adjacent doubles of one row. All must exist."""
    raise NotImplementedError


def load_spans(table: Any, column: int, count: int) -> Any:
    """Return the tuple of `load_span` at this column for each of the first `count` rows."""
    raise NotImplementedError


def store_span(table: Any, row: Row, column: int, value: Real) -> None:
    """Write lanes into adjacent entries of one row, in the table's own type."""
    raise NotImplementedError


def load_entries(table: Any, row: Row, column: int, count: int) -> Any:
    """Return `count` adjacent entries of one row as a tuple of plain numbers."""
    raise NotImplementedError


def repeated(value: Any, count: int) -> Any:
    """Return a tuple of `count` copies of `value`."""
    raise NotImplementedError


def first_lane(x: Real) -> float:
    """Return the number in lane 0."""
    raise NotImplementedError


def greatest(x: Real) -> float:
    """Return the greatest number in any lane."""
    raise NotImplementedError


def total_of(x: Real) -> float:
    """Return the sum of the lanes. Its rounding depends on WIDTH, so it must decide no result."""
    raise NotImplementedError


def call(routine: Routine, arguments: tuple) -> int:
    """Run a traced `Program`, given its `routine`, on integers and arrays."""
    raise NotImplementedError


def lane_numbers() -> Real:
    """Return 0, 1, ..., WIDTH − 1."""
    raise NotImplementedError


def prefetch(table: Any, row: Row) -> None:
    """Ask the cache for a table's row or an array's entry, which need not exist."""
    raise NotImplementedError
