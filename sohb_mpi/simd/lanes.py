"""The vector type of the kernels.

In a kernel, a `Real` is WIDTH doubles that move through the arithmetic together, a `Word` is
WIDTH unsigned 64-bit integers, and a comparison gives a `Mask`. Operators act lane by lane and
broadcast scalars. Outside kernels the same functions take NumPy arrays, so a formula written
with them serves both.

Each operation is a single IEEE operation, and none is reordered. So a result depends neither on
its lane nor on WIDTH.
"""

from typing import Any, TypeAlias

import numpy as np

from sohb_mpi.simd.llvm import arithmetic, memory, selection

Real: TypeAlias = Any
Word: TypeAlias = Any
Mask: TypeAlias = Any

WIDTH = arithmetic.WIDTH
ADDS_UNDER_MASKS = WIDTH == 8  # in one instruction, as only AVX-512 does

# load(table, (first, stop), column, count) gives `count` adjacent columns as a tuple of lanes, a
# row to a lane. Lanes beyond `stop` repeat the last row, so no loop needs a scalar remainder and no
# array needs padding. `count` must be a constant. load_wide fills twice as many lanes, and
# store(table, (first, stop), column, columns) is the reverse of load.
load, load_wide, store = memory.load, memory.load_wide, memory.store
# load_span(table, row, column) gives WIDTH adjacent entries of one row, which must have them all,
# or twice as many floats. store_span(table, row, column, value) is the reverse, in any precision.
load_span, store_span = memory.load_span, memory.store_span
# prefetch(table, row) asks the cache for a row or an array's entry, which need not exist.
prefetch = memory.prefetch
# lane_numbers() is 0, 1, ..., WIDTH − 1.
lane_numbers = memory.lane_numbers
# adjacent_entries(array, index) gives array[index] and array[index + 1], for each lane's index.
adjacent_entries = memory.adjacent_entries
# append_selected(array, length, (first, stop), mask) appends first + n for each lane n that a mask
# of floats selects, short of `stop`, and returns the new length. It needs room for all the lanes.
append_selected = selection.append_selected


def where(mask: Mask, if_true: Real, if_false: Real) -> Real:
    return np.where(mask, if_true, if_false)


def fma(a: Real, b: Real, c: Real) -> Real:
    """a·b + c, which a kernel rounds once if the processor can. A mask for `a` counts as 1 or 0."""
    return a * b + c


def as_factor(x: Real | Mask) -> Real:
    """A mask as 1 or 0. Numbers stay as they are."""
    return x * 1.0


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


def sum_of_lanes(words: Word) -> int:
    """As a signed integer."""
    return int(words.view(np.int64).sum())


def narrow(x: Real) -> Real:
    """The lanes of `load_wide` in single precision, in which they fit one register again."""
    return np.float32(x)


_OPERATIONS = (
    where,
    fma,
    as_factor,
    sqrt,
    floor,
    splat,
    any_lane,
    as_word,
    as_real,
    sum_of_lanes,
    narrow,
)
arithmetic.define_operations({function.__name__: function for function in _OPERATIONS})
