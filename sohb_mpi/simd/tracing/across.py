"""Operations in which the lanes of a symbol meet each other.

The rounding of a sum over lanes depends on their number, so a real one must decide no result.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.simd.tracing.memory import Array, span
from sohb_mpi.simd.tracing.symbols import INDEX, Kind, Symbol, as_kind, symbol

_BYTE = 8  # bits


def lane_numbers(kind: Kind) -> Symbol:
    """Return 0, 1, 2, ... in the lanes."""
    return symbol("lane numbers", kind)


def lanes_below(count: Any, lanes: int) -> Symbol:
    """Return the mask of the first `count` of so many lanes."""
    return lane_numbers(Kind("int32", lanes)) < count


def shuffled(value: Symbol, lanes: Iterable[int]) -> Symbol:
    """Return these lanes of a symbol, in this order. A lane beyond its last holds 0."""
    chosen = tuple(lanes)
    return symbol("shuffle", Kind(value.kind.name, len(chosen)), value, detail=chosen)


def lane_of(value: Symbol, lane: int) -> Symbol:
    """Return the number in one lane. An integer comes as an index."""
    found = shuffled(value, [lane])
    return found if value.kind.name.startswith("float") else as_kind(found, INDEX)


def over_lanes(combine: Callable[[Any, Any], Any], value: Symbol) -> Symbol:
    """Return one number from all lanes, by a function of two such as `maximum`."""
    while (half := value.kind.lanes // 2) > 1:
        value = combine(shuffled(value, range(half)), shuffled(value, range(half, 2 * half)))
    return combine(lane_of(value, 0), lane_of(value, 1))


def running_total(value: Symbol) -> Symbol:
    """Return in each lane the sum of that lane and all before it."""
    count, step = value.kind.lanes, 1
    while step < count:
        value += shuffled(value, [n - step if n >= step else count for n in range(count)])
        step *= 2
    return value


def append_chosen(listed: Array, length: Any, first: Any, mask: Symbol) -> Any:
    """Append first + n to a list of int32 for each lane n that is set. Return the new length.

    The list needs room for as many more entries as there are lanes.
    """
    bits, lanes = symbol("bits", INDEX, mask), min(mask.kind.lanes, _BYTE)
    for lane in range(0, mask.kind.lanes, lanes):
        byte = bits if lanes == mask.kind.lanes else (bits >> lane) & 255
        listed[length] = span(_places_of_set_bits(), byte * _BYTE, lanes) + (first + lane)
        length = length + symbol("count bits", INDEX, byte)
    return length


@functools.cache
def _places_of_set_bits() -> NDArray:
    """Return a row for each byte, which begins with the places of its set bits."""
    is_clear = np.arange(256)[:, None] >> np.arange(_BYTE) & 1 == 0
    return np.argsort(is_clear, axis=1, kind="stable").astype(np.int32)
