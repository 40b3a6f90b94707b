"""Ordering one pencil by x and then by id: a counting sort into bins, and then insertion."""

import math

from sohb_mpi.ibm.engine.columns import ID, POSITION
from sohb_mpi.ibm.engine.pencils import Sorted, bins_at, closed_up
from sohb_mpi.simd.compiler import (
    IndexTable,
    Indices,
    Reals,
    Table,
    inline,
    signed,
    unsigned,
    unsigned32,
)
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import (
    WIDTH,
    first_lane,
    greatest,
    load_span,
    prefetch,
    splat,
    store_span,
    total_of,
)

_AHEAD = 48  # rows
_SPREAD = 3.0  # standard deviations that get bins, so that a straggler cannot stretch them


@inline
def order_pencil(
    near: Sorted, pencil: int, keys: Indices, reals: Table, integers: IndexTable
) -> None:
    """Order a pencil's part of `near.order`, and fill in its ruler and its bins.

    `reals` and `integers` are scratch, with two rows of WIDTH more than the pencil's length. `keys`
    has an entry for each row, and is only brought into the cache.
    """
    first, stop = unsigned(near.starts[pencil]), unsigned(near.starts[pencil + 1])
    count, one, starts = stop - first, unsigned(1), near.bin_starts
    xs, ordered, rows, bins = reals[0], reals[1], integers[0], integers[1]
    last = unsigned(len(near.order) - 1)
    for n in range(count):
        # Another thread may be ordering those slots, but whatever is read is only a hint.
        ahead = unsigned32(near.order[min(first + n + unsigned(_AHEAD), last)])
        prefetch(near.rows, ahead)
        prefetch(keys, ahead)
        row = near.order[first + n]
        rows[n], xs[n], starts[first + n] = row, near.rows[unsigned32(row), POSITION], 0
    store_span(xs, 0, count, splat(xs[0]))
    _fit_ruler(near, pencil, xs, signed(count))
    for column in range(0, signed(count), WIDTH):
        along = closed_up(near.pencils, load_span(xs, 0, column))
        store_span(bins, 0, column, bins_at(near, pencil, along))

    for n in range(count):
        starts[unsigned(bins[n])] += 1
    end = signed(first)
    for number in range(first, stop):
        end += starts[number]
        starts[number] = end
    # Each bin fills from its end, which leaves its start in `starts`. Going backwards keeps the
    # order of the last step, so that the insertion finds little to do.
    for back in range(count):
        n = count - one - back
        starts[unsigned(bins[n])] -= 1
        slot = unsigned(starts[unsigned(bins[n])])
        near.order[slot], ordered[slot - first] = rows[n], xs[n]

    order = near.order[first:stop]
    for unsorted in range(one, count):
        x, row, slot = ordered[unsorted], order[unsorted], unsorted
        while slot > 0 and ordered[slot - one] >= x:
            other = order[slot - one]
            if ordered[slot - one] == x and near.rows[other, ID] <= near.rows[row, ID]:
                break
            order[slot], ordered[slot] = other, ordered[slot - one]
            slot -= one
        order[slot], ordered[slot] = row, x


@inline
def _fit_ruler(near: Sorted, pencil: int, xs: Reals, count: int) -> None:
    """Spread the pencil's bins over the bulk of its agents."""
    base = closed_up(near.pencils, splat(xs[0]))
    least = most = total = squares = splat(0.0)
    for column in range(0, count, WIDTH):
        offset = closed_up(near.pencils, load_span(xs, 0, column)) - base
        least, most = minimum(least, offset), maximum(most, offset)
        total, squares = total + offset, squares + offset * offset
    mean = total_of(total) / count
    spread = _SPREAD * math.sqrt(max(total_of(squares) / count - mean * mean, 0.0))
    low, high = max(-greatest(-least), mean - spread), min(greatest(most), mean + spread)
    near.rulers[pencil, 0] = first_lane(base) + low
    near.rulers[pencil, 1] = count / max(high - low, 1e-6 / near.pencils.per_length)
