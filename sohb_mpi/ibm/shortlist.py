"""Which sources come near enough to a group of agents to be worth a place in their sum.

About 40 % of the sources in a group's nine spans are out of reach of the box around the group.
Finding them takes rough positions and a source to a lane, so it costs little. A source that is
left out would have had weight zero, so the shortlist changes no bit.
"""

import numpy as np

from sohb_mpi.ibm.pencils import Sorted, pencil_beside, sources_between
from sohb_mpi.ibm.table import POSITION, Region, position_of
from sohb_mpi.simd.compiler import Indices, Table, inline
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, Real, append_selected, fma, load_span
from sohb_mpi.so3.vectors import Vector

Span = tuple[int, int]

_ROUNDING = 2.0**-21  # of a rough position, with room to spare


@inline
def shortlist(
    agents: Table, rows: Span, near: Sorted, pencil: int, reach: float
) -> tuple[Indices, Region]:
    """The sources for these agents of one pencil, in order, and the box around the agents."""
    lowest, highest = agents[rows[0], POSITION] - reach, agents[rows[1] - 1, POSITION] + reach
    box, length = _box_around(agents, rows, near.per_reach), 0
    for side in range(9):
        beside = pencil_beside(near.bins, pencil, side)
        start, stop = sources_between(near.bins, near.bin_starts, beside, lowest, highest)
        for first in range(start, stop, 2 * WIDTH):
            x = _gap(near, first, box, 0)
            y = _gap(near, first, box, 1)
            z = _gap(near, first, box, 2)
            within = fma(x, x, fma(y, y, z * z)) <= 1.0
            length = append_selected(near.shortlist, length, (first, stop), within)
    return near.shortlist[:length], box


@inline
def _box_around(agents: Table, rows: Span, per_reach: float) -> Region:
    """In units of the reach, and wide enough to make up for single precision."""
    _, low_y, low_z = _, high_y, high_z = position_of(agents, rows[0])
    for lane in range(1, rows[1] - rows[0]):
        _, y, z = position_of(agents, np.uint64(rows[0] + lane))
        low_y, high_y, low_z, high_z = min(low_y, y), max(high_y, y), min(low_z, z), max(high_z, z)
    low_x, high_x = agents[rows[0], POSITION], agents[rows[1] - 1, POSITION]
    low, high = (low_x, low_y, low_z), (high_x, high_y, high_z)
    return _rough_corner(low, per_reach, -_ROUNDING), _rough_corner(high, per_reach, _ROUNDING)


@inline
def _rough_corner(corner: Vector, per_reach: float, margin: float) -> Vector:
    x, y, z = corner[0] * per_reach, corner[1] * per_reach, corner[2] * per_reach
    return (
        np.float32(x + margin * (abs(x) + 2.0)),
        np.float32(y + margin * (abs(y) + 2.0)),
        np.float32(z + margin * (abs(z) + 2.0)),
    )


@inline
def _gap(near: Sorted, first: int, box: Region, axis: int) -> Real:
    place = load_span(near.rough, axis, first)
    return place - minimum(maximum(place, box[0][axis]), box[1][axis])
