"""The shortlist: the sources that come near enough to a group of agents to enter their sums.

About 40 % of the sources in a group's nine windows are out of reach of the box around the group.
Finding them takes rough positions and a source to a lane, so it costs little. A source that is
left out would have added zero, so the shortlist changes no bit.
"""

import numpy as np

from sohb_mpi.ibm.engine.columns import POSITION, position_of
from sohb_mpi.ibm.engine.pencils import WINDOWS, Sorted, window_of
from sohb_mpi.ibm.engine.regions import Region
from sohb_mpi.ibm.engine.sources import Sources, gap_margin, rough_point
from sohb_mpi.simd.compiler import IndexTable, Indices, Point, SingleTable, Table, inline
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, Real, Span, append_selected, fma, load_span

_ROUNDING = 2.0**-21  # of a rough position, with room to spare


@inline
def shortlist(
    near: Sorted, sources: Sources, windows: IndexTable, count: int, box: Region, room: Indices
) -> int:
    """List in `room` the slots within reach of a box, in order, and return how many there are.

    The box holds the `count` agents whose windows are given.
    """
    length, rough = 0, sources.rough
    corners = _rough_corner(sources, box[0], -_ROUNDING), _rough_corner(sources, box[1], _ROUNDING)
    for window in range(WINDOWS):
        start, stop = window_of(near, windows, window, (0, count))
        for first in range(start, stop, 2 * WIDTH):
            x, y = _gap(rough, first, corners, 0), _gap(rough, first, corners, 1)
            z, span = _gap(rough, first, corners, 2), (first, min(first + 2 * WIDTH, stop))
            length = append_selected(room, length, span, fma(x, x, fma(y, y, fma(z, z, -1.0))))
    return length


@inline
def is_tight(sources: Sources, box: Region) -> bool:
    """Return whether no source that is 1.001 reaches from the box can get on its shortlist."""
    low, high = rough_point(sources, box[0]), rough_point(sources, box[1])
    for axis in range(3):
        if max(low[axis], -high[axis]) < gap_margin(sources, axis):
            return False
    return _ROUNDING * max(-low[0], -low[1], -low[2], high[0], high[1], high[2]) < 3e-4


@inline
def box_around(agents: Table, rows: Span) -> Region:
    """Return the smallest box that holds a group of sorted agents."""
    _, low_y, low_z = _, high_y, high_z = position_of(agents, rows[0])
    for lane in range(1, rows[1] - rows[0]):
        _, y, z = position_of(agents, np.uint64(rows[0] + lane))
        low_y, high_y, low_z, high_z = min(low_y, y), max(high_y, y), min(low_z, z), max(high_z, z)
    return (agents[rows[0], POSITION], low_y, low_z), (
        agents[rows[1] - 1, POSITION],
        high_y,
        high_z,
    )


@inline
def _rough_corner(sources: Sources, corner: Point, margin: float) -> tuple[Real, Real, Real]:
    """Return a corner as a rough position, moved outward to make up for single precision."""
    x, y, z = rough_point(sources, corner)
    return (
        np.float32(x + margin * (abs(x) + 2.0)),
        np.float32(y + margin * (abs(y) + 2.0)),
        np.float32(z + margin * (abs(z) + 2.0)),
    )


@inline
def _gap(rough: SingleTable, first: int, box: Region, axis: int) -> Real:
    place = load_span(rough, axis, first)
    return place - minimum(maximum(place, box[0][axis]), box[1][axis])
