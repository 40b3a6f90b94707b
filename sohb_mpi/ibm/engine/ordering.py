"""Ordering one pencil by x and then by id, with next to no branch that depends on the agents.

A counting sort puts the rows into as many bins as there are rows. Each row then moves up by one for
every row shortly after it that belongs before it, and down likewise. That is done in lanes.
"""

import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

from sohb_mpi.ibm.engine.columns import Columns
from sohb_mpi.ibm.engine.pencils import Pencils, bin_on_ruler, closed_up
from sohb_mpi.ibm.engine.ring import Ring
from sohb_mpi.ibm.engine.store import Store
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, any_lane, fma, sqrt, where
from sohb_mpi.simd.tracing.across import (
    lane_numbers,
    lane_of,
    lanes_below,
    over_lanes,
    running_total,
)
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, each, when
from sohb_mpi.simd.tracing.memory import prefetch
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import FLAG, INDEX, SCALAR, Kind, as_kind

_AHEAD = 48  # rows; the processor does not foresee these by itself
_SPREAD = 3.0  # standard deviations that get bins, so that a straggler cannot stretch them
_REALS, _INTEGERS = Kind("float64", FLOATS), Kind("int32", FLOATS)


@functools.cache
def ordering_of(columns: Columns) -> Program:
    """Return the program (pencils, store, ring, pencil), for a pencil with places in the ring.

    It fills in their `order` and `is_owned`, and the pencil's ruler and bins.
    """

    def order_pencil(pencils: Any, store: Any, ring: Any, pencil: Any) -> None:
        listed, first = store.listed.at(pencils.starts[pencil]), ring.firsts[pencil]
        count, xs = pencils.starts[pencil + 1] - pencils.starts[pencil], ring.reals
        for n in _each_padded(count):
            if columns.dimension == 3:  # where the rows have left the nearer caches again
                prefetch(store.rows, (listed[n + _AHEAD] >> 1) * columns.width)
            xs[n] = store.rows[(listed[n] >> 1) * columns.width]
        ruler = _fitted_ruler(pencils, xs, count)
        ring.rulers[2 * pencil], ring.rulers[2 * pencil + 1] = ruler

        def bin_of(x: Any) -> Any:
            return bin_on_ruler(closed_up(pencils, x), *ruler, 0.0, as_kind(count, SCALAR))

        bins, behind, starts = ring.integers, ring.more_integers, ring.bin_starts.at(first)
        for n in each(0, count, FLOATS):  # what pads the rows has bins of its own, and comes last
            numbers, x = lane_numbers(_INTEGERS) + n, xs.lanes(n, FLOATS)
            bins[n] = where(numbers < count, as_kind(bin_of(x), _INTEGERS), numbers)
            xs[n], starts[n] = where(numbers < count, x, math.inf), as_kind(0, _INTEGERS)
        for n in _each_padded(count):
            own = bins[n]
            earlier = behind[n] = starts[own]
            starts[own] = earlier + 1
        fullest = _add_up(starts, count, first)

        binned_xs, binned = ring.more_reals.at(fullest + FLOATS & -FLOATS), ring.further_integers
        _pad(binned_xs, count, fullest)
        for n in _each_padded(count):
            place = starts[bins[n]] - first + behind[n]
            binned_xs[place], binned[place] = xs[n], listed[n]

        def bin_size(n: Any) -> Any:
            own = as_kind(bin_of(binned_xs[minimum(n, count - 1)]), INDEX)
            return starts[own + 1] - starts[own]

        ranks, ordered = ring.integers, ring.last_integers
        has_ties = _rank(binned_xs, count, fullest, bin_size, ranks)
        for n in _each_padded(count):
            ordered[ranks[n]] = binned[n]
        with when(has_ties, is_rare=True):
            _order_ties(ordered, count, store.rows, columns.width)
        for n in each(0, count, FLOATS):
            entries = ordered.lanes(n, FLOATS)
            ring.order[first + n], ring.is_owned[first + n] = entries >> 1, entries & 1

    return Program(order_pencil, Pencils, Store, Ring, int)


def _each_padded(count: Any) -> Iterator[Any]:
    """Trace a loop that runs on to a whole number of registers.

    All loops over a pencil then have the same few rounds, so the processor foresees where they end.
    """
    for first in each(0, count, FLOATS):
        yield from (
            first + 5 * lane % FLOATS for lane in range(FLOATS)
        )  # so few in a row share a bin


def _fitted_ruler(pencils: Any, xs: Any, count: Any) -> tuple[Any, Any]:
    """Spread the pencil's bins over the bulk of its agents."""
    base = closed_up(pencils, xs[0])
    least, most, total, squares = (Variable(0.0, _REALS) for _ in range(4))
    for n in each(0, count, FLOATS):
        offset = closed_up(pencils, xs.lanes(n, FLOATS)) - base
        offset = where(lanes_below(count - n, FLOATS), offset, 0.0)
        least.value, most.value = minimum(least.value, offset), maximum(most.value, offset)
        total.value, squares.value = total.value + offset, fma(offset, offset, squares.value)
    mean, square = (
        over_lanes(operator.add, x.value) * (1.0 / as_kind(count, SCALAR)) for x in (total, squares)
    )
    spread = _SPREAD * sqrt(maximum(square - mean * mean, 0.0))
    low = maximum(over_lanes(minimum, least.value), mean - spread)
    high = minimum(over_lanes(maximum, most.value), mean + spread)
    return base + low, count / maximum(high - low, 1e-6 * pencils.reach)


def _add_up(starts: Any, count: Any, first: Any) -> Any:
    """Turn each bin's count into its first place, add the end, and return the largest count."""
    total, fullest = Variable(first, _INTEGERS), Variable(0, _INTEGERS)
    for n in each(0, count, FLOATS):
        counts = starts.lanes(n, FLOATS)
        ends = total.value + running_total(counts)
        starts[n], total.value = ends - counts, lane_of(ends, FLOATS - 1)
        fullest.value = maximum(fullest.value, counts)
    starts[count] = first + count
    return over_lanes(maximum, fullest.value)


def _pad(xs: Any, count: Any, length: Any) -> None:
    """Put so many places or more before and after the rows, that are in order with any."""
    for n in each(0, length + FLOATS, FLOATS):
        xs[count + n] = as_kind(math.inf, _REALS)
    for n in each(0, length, FLOATS):
        xs[-FLOATS - n] = as_kind(-math.inf, _REALS)


def _rank(xs: Any, count: Any, fullest: Any, bin_size: Any, ranks: Any) -> Any:
    """Give each row its place by x, and return whether some have the same x."""
    has_ties = Variable(False, Kind(FLAG.name, FLOATS))
    for n in each(0, count, FLOATS):
        own, rank = xs.lanes(n, FLOATS), Variable(lane_numbers(_INTEGERS) + n)
        furthest, is_tied = Variable(fullest), Variable(False, has_ties.value.kind)
        with when(fullest > FLOATS, is_rare=True):  # a clump must not slow the whole pencil
            furthest.value = maximum(maximum(bin_size(n), bin_size(n + FLOATS - 1)), FLOATS)
        for step in each(1, furthest.value):
            before, after = xs.lanes(n - step, FLOATS), xs.lanes(n + step, FLOATS)
            rank.value = where(after < own, rank.value + 1, rank.value)
            rank.value = where(before > own, rank.value - 1, rank.value)
            is_tied.value |= after == own
        ranks[n] = rank.value
        has_ties.value |= is_tied.value & (own < math.inf)
    return any_lane(has_ties.value)


def _order_ties(ordered: Any, count: Any, rows: Any, width: int) -> None:
    """Order the rows of equal x by their ids, by insertion."""

    def x_and_id(listed: Any) -> tuple:
        return rows[(listed >> 1) * width], rows[(listed >> 1) * width + (width - 1)]

    for unsorted in each(1, count):
        own, place = ordered[unsorted], Variable(unsorted)
        x, number = x_and_id(own)

        def goes_down(place: Variable = place, x: Any = x, number: Any = number) -> Any:
            other_x, other_number = x_and_id(ordered[maximum(place.value - 1, 0)])
            return (place.value > 0) & (other_x == x) & (other_number > number)

        for _ in as_long_as(goes_down):
            ordered[place.value] = ordered[place.value - 1]
            place.value -= 1
        ordered[place.value] = own
