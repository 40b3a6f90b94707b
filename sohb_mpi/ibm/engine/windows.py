"""Finding the sources near a group of agents: its windows, and in those its shortlist.

A window is the run of places in one pencil that can hold a neighbour of the group. About 40 % of the
sources in nine windows are out of reach of the box around the group. Finding them takes a source to
a lane, so it costs little. A source that is left out would have added zero, so no bit changes.

A box has a pair (lowest, highest) for each axis. All of this is traced.
"""

import functools
import operator
from typing import Any

from sohb_mpi.ibm.engine.pencils import HALF_WINDOW, bin_on_ruler, closed_up, pencils_around
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, fma
from sohb_mpi.simd.tracing.across import append_chosen, lane_numbers
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, each
from sohb_mpi.simd.tracing.symbols import Kind

# In reaches. Together they stay under the 128 that an offset in single precision can hold.
_WIDEST_GROUP, _FURTHEST_SOURCE = 100.0, 20.0
_ROW = 16  # entries for nine windows, in whole registers


def is_too_wide(box: list, reach: float) -> Any:
    """Return whether offsets in single precision could wrap around within a group."""
    sides = (high - low > _WIDEST_GROUP * reach for low, high in box)
    return functools.reduce(operator.or_, sides)


class Around:
    """The pencils around one, all of which are ready in the ring. Each has a lane."""

    def __init__(self, pencils: Any, ring: Any, pencil: Any, dimension: int) -> None:
        self._pencils, self._ring, others = (
            pencils,
            ring,
            pencils_around(pencils, pencil, dimension),
        )
        for lane, other in enumerate(others):
            first, count = ring.firsts[other], pencils.starts[other + 1] - pencils.starts[other]
            ruler = ring.rulers[2 * other], ring.rulers[2 * other + 1], first, first + count
            for number, value in enumerate(ruler):
                ring.around[number * _ROW + lane] = value
        self._count, lanes = len(others), 1 << len(others).bit_length()
        self._rulers = [ring.around.lanes(number * _ROW, lanes) for number in range(4)]
        #: The places of the last `shortlist`.
        self.listed = ring.integers

    def find_windows(self, ends: tuple, reach: Any) -> None:
        """Find the bins at both ends of each window, for a group with these ends along x."""
        low, high = (closed_up(self._pencils, x) for x in ends)
        self._ring.windows[0] = bin_on_ruler(low - HALF_WINDOW * reach, *self._rulers)
        highest = bin_on_ruler(high + HALF_WINDOW * reach, *self._rulers)
        self._ring.windows[_ROW] = minimum(highest + 1.0, self._rulers[-1])

    def window(self, number: Any) -> tuple:
        """Return the two ends of a window: as bins, or after `as_places` as places."""
        return self._ring.windows[number], self._ring.windows[_ROW + number]

    def as_places(self, ends: tuple, leaves_out_far: bool) -> Any:
        """Turn the windows' bins into places, and return how many places they hold."""
        ring, total, far = self._ring, 0, _FURTHEST_SOURCE * self._pencils.reach
        for number in range(self._count):
            first, stop = (Variable(ring.bin_starts[end]) for end in self.window(number))
            if leaves_out_far:
                self._leave_out(first, stop, ends[0] - far, ends[1] + far)
            ring.windows[number], ring.windows[_ROW + number] = first.value, stop.value
            total += stop.value - first.value
        return total

    def _leave_out(self, first: Variable, stop: Variable, low: Any, high: Any) -> None:
        xs = self._ring.xs
        for _ in as_long_as(lambda: (xs[first.value] < low) & (first.value < stop.value)):
            first.value += 1
        for _ in as_long_as(
            lambda: (xs[maximum(stop.value - 1, 0)] > high) & (first.value < stop.value)
        ):
            stop.value -= 1

    def shortlist(self, box: list, reach: Any) -> Any:
        """List the places within reach of a box, in order, and return how many there are."""
        ring, length = self._ring, Variable(0)
        for number in each(0, self._count):
            start, stop = (ring.bin_starts[end] for end in self.window(number))
            for first in each(start, stop, FLOATS):
                square = 0.0
                for array, (low, high) in zip((ring.xs, ring.ys, ring.zs), box, strict=False):
                    x = array.lanes(first, FLOATS)
                    gap = x - minimum(maximum(x, low), high)
                    square = fma(gap, gap, square)
                exists = lane_numbers(Kind("int32", FLOATS)) < stop - first
                is_near = exists & (square < (1 + 1e-9) * reach * reach)
                length.value = append_chosen(self.listed, length.value, first, is_near)
        return length.value
