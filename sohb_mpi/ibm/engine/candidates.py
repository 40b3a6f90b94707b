"""Finding the sources near a group of agents: its windows, and in those its shortlist.

A window is the run of places in one pencil that can hold a neighbour of the group. About 40 % of
the sources in nine windows are out of reach of the box around the group. Finding them takes a
source to a lane, so it costs little. A source that is left out would have added zero, so no bit
changes.

A box has a pair (lowest, highest) for each axis. All of this is traced.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

from sohb_mpi.ibm.engine.pencils import HALF_WINDOW, bin_on_ruler, closed_up, pencils_around
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, fma
from sohb_mpi.simd.tracing.across import append_chosen, lane_numbers, lanes_below
from sohb_mpi.simd.tracing.loops import Variable, as_long_as, each
from sohb_mpi.simd.tracing.symbols import SCALAR, Kind, as_kind, converted

# In reaches. Together they stay under the 128 that an offset in single precision can hold.
_WIDEST_GROUP, _FURTHEST_SOURCE = 100.0, 20.0
_ROW = 16  # entries for nine windows, in whole registers


class Scale(NamedTuple):
    """How the ring keeps positions, in a box whose longest side is so many `reaches`."""

    reach: float
    reaches: float

    @property
    def floats_suffice(self) -> bool:
        """Return whether floats lose so little that few sources pass for near without being so."""
        return self.reaches < 2.0**14

    @property
    def margin(self) -> float:
        """Return the most by which rounding can lengthen a distance, in reaches."""
        return 2.0 ** (-21 if self.floats_suffice else -50) * (self.reaches + 2)

    def arrays_of(self, ring: Any) -> list:
        """Return the ring's array for each axis."""
        table = ring.rough_positions if self.floats_suffice else ring.positions
        return [table.at(axis * ring.stride) for axis in range(3)]

    def of(self, length: Any) -> Any:
        """Return a coordinate or a length as those arrays would have it."""
        return converted(length * (1 / self.reach), "float32" if self.floats_suffice else "float64")


def can_wrap(scale: Scale) -> bool:
    """Return whether the box is so large that an offset in single precision could wrap around."""
    return scale.reaches + 2 > _WIDEST_GROUP + _FURTHEST_SOURCE


def is_too_wide(box: list, reach: float) -> Any:
    """Return whether offsets in single precision could wrap around within a group."""
    sides = (high - low > _WIDEST_GROUP * reach for low, high in box)
    return functools.reduce(operator.or_, sides)


class Around:
    """The pencils around one, all of which are ready in the ring. Each has a lane."""

    def __init__(self, pencils: Any, ring: Any, pencil: Any, dimension: int, scale: Scale) -> None:
        self._scale, self._arrays = scale, scale.arrays_of(ring)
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
        #: The places that have been listed.
        self.listed = ring.integers

    def find_windows(self, ends: tuple, reach: Any) -> None:
        """Find the bins at both ends of each window, for a group with these ends along x."""
        low, high = (closed_up(self._pencils, x) for x in ends)
        lowest = bin_on_ruler(low - HALF_WINDOW * reach, *self._rulers)
        highest = bin_on_ruler(high + HALF_WINDOW * reach, *self._rulers)
        self._ring.windows[0], self._ring.windows[_ROW] = (
            lowest,
            minimum(highest + 1.0, self._rulers[-1]),
        )

    def _window(self, number: Any) -> list:
        """Return the first place of a window, and the one after its last."""
        return [self._ring.bin_starts[self._ring.windows[row + number]] for row in (0, _ROW)]

    def windows(self) -> Iterator[list]:
        """Trace a loop over the windows, each as its first place and the one after its last."""
        for number in each(0, self._count):
            yield self._window(number)

    def list_all(self, length: Any, ends: tuple, leaves_out_far: bool) -> Any:
        """Append the places of all windows to a list of this length, and return the new length.

        One loop over a list is faster than three short ones, whose ends the processor cannot
        foresee.
        """
        lanes = Kind("int32", 2 * FLOATS)
        for number in range(self._count):
            first, stop = map(Variable, self._window(number))
            if leaves_out_far:
                low, high = map(self._scale.of, ends)
                self._leave_out(first, stop, low - _FURTHEST_SOURCE, high + _FURTHEST_SOURCE)
            self.listed[length] = lane_numbers(lanes) + first.value
            for done in each(lanes.lanes, stop.value - first.value, lanes.lanes):
                self.listed[length + done] = lane_numbers(lanes) + (first.value + done)
            length += stop.value - first.value
        return length

    def _leave_out(self, first: Variable, stop: Variable, low: Any, high: Any) -> None:
        xs = self._arrays[0]
        for _ in as_long_as(lambda: (xs[first.value] < low) & (first.value < stop.value)):
            first.value += 1
        for _ in as_long_as(
            lambda: (xs[maximum(stop.value - 1, 0)] > high) & (first.value < stop.value)
        ):
            stop.value -= 1

    def list_near(self, start: Any, box: list, reach: Any) -> Any:
        """Do as `list_all` for only those places that are within reach of a box."""
        length, corners = Variable(start), [list(map(self._scale.of, ends)) for ends in box]
        furthest = self._scale.of(as_kind(reach, SCALAR)) + self._scale.margin
        for lowest, stop in self.windows():
            for first in each(lowest, stop, FLOATS):
                square = 0.0
                for array, (low, high) in zip(self._arrays, corners, strict=False):
                    x = array.lanes(first, FLOATS)
                    gap = x - minimum(maximum(x, low), high)
                    square = fma(gap, gap, square)
                exists = lanes_below(stop - first, FLOATS)
                is_near = exists & (square < furthest * furthest)
                length.value = append_chosen(self.listed, length.value, first, is_near)
        return length.value
