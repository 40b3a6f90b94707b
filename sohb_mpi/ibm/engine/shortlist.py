"""The shortlist: the sources that come near enough to a group of agents to enter their sums.

About 40 % of the sources in a group's nine windows are out of reach of the box around the group.
Finding them takes rough positions and a source to a lane, so it costs little. A source that is
left out would have added zero, so the shortlist changes no bit.
"""

import numpy as np

from sohb_mpi.ibm.engine.columns import POSITION, position_of
from sohb_mpi.ibm.engine.pencils import WINDOWS
from sohb_mpi.ibm.engine.regions import Region
from sohb_mpi.simd.compiler import Indices, IntegerTable, Point, SingleTable, Table, inline
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, Real, Span, append_selected, fma, load_span

_ROUNDING = 2.0**-21  # of a rough position, with room to spare


@inline
def shortlist(rough: SingleTable, windows: IntegerTable, box: Region, room: Indices) -> int:
    """List in `room` the windows' slots within reach of a box, in order, and return how many."""
    length = 0
    for window in range(WINDOWS):
        start, stop = windows[window, 0], windows[window, 1]
        for first in range(start, stop, 2 * WIDTH):
            x, y, z = (
                _gap(rough, first, box, 0),
                _gap(rough, first, box, 1),
                _gap(rough, first, box, 2),
            )
            within = fma(x, x, fma(y, y, z * z)) <= 1.0
            length = append_selected(room, length, (first, stop), within)
    return length


@inline
def box_around(agents: Table, rows: Span, per_reach: float) -> Region:
    """Return a box around a group of sorted agents, in units of the reach.

    It is wide enough to make up for single precision.
    """
    _, low_y, low_z = _, high_y, high_z = position_of(agents, rows[0])
    for lane in range(1, rows[1] - rows[0]):
        _, y, z = position_of(agents, np.uint64(rows[0] + lane))
        low_y, high_y, low_z, high_z = min(low_y, y), max(high_y, y), min(low_z, z), max(high_z, z)
    low_x, high_x = agents[rows[0], POSITION], agents[rows[1] - 1, POSITION]
    low, high = (low_x, low_y, low_z), (high_x, high_y, high_z)
    return _rough_corner(low, per_reach, -_ROUNDING), _rough_corner(high, per_reach, _ROUNDING)


@inline
def _rough_corner(corner: Point, per_reach: float, margin: float) -> tuple[Real, Real, Real]:
    x, y, z = corner[0] * per_reach, corner[1] * per_reach, corner[2] * per_reach
    return (
        np.float32(x + margin * (abs(x) + 2.0)),
        np.float32(y + margin * (abs(y) + 2.0)),
        np.float32(z + margin * (abs(z) + 2.0)),
    )


@inline
def _gap(rough: SingleTable, first: int, box: Region, axis: int) -> Real:
    place = load_span(rough, axis, first)
    return place - minimum(maximum(place, box[0][axis]), box[1][axis])
