"""Cutting an agent's list of neighbours down to itself and the nearest others."""

import numpy as np

from sohb_mpi.ibm.engine.columns import ID, position_of
from sohb_mpi.ibm.engine.pencils import Sorted
from sohb_mpi.ibm.engine.scratch import Scratch
from sohb_mpi.ibm.engine.sources import Sources
from sohb_mpi.simd.compiler import (
    Indices,
    Point,
    Reals,
    Table,
    inline,
    subroutine,
    unsigned,
    unsigned32,
)
from sohb_mpi.simd.lanes import Span


@inline
def cut_to_nearest(
    agents: Table,
    rows: Span,
    near: Sorted,
    sources: Sources,
    most: int,
    scratch: Scratch,
    lengths: tuple,
) -> tuple[tuple, float]:
    """Leave at most `most` slots in each of a group's four lists.

    Return their lengths, and the largest squared distance that is left, in units of the reach. That
    is infinite if some list has fewer.
    """

    def keep(own: int) -> tuple[int, float]:
        row, listed = min(rows[0] + own, rows[1] - 1), scratch.lists[own, : lengths[own]]
        point, number = position_of(agents, row), agents[row, ID]
        return _keep_nearest(near.rows, near.order, point, number, most, scratch.squares, listed)

    a, b, c, d = keep(0), keep(1), keep(2), keep(3)
    return (a[0], b[0], c[0], d[0]), max(a[1], b[1], c[1], d[1]) * sources.per_reach**2


@subroutine
def _keep_nearest(
    rows: Table,
    order: Indices,
    point: Point,
    own_id: float,
    most: int,
    squares: Reals,
    listed: Indices,
) -> tuple[int, float]:
    """Sort by insertion: the agent itself, and then the others by distance and by id."""
    for place, entry in enumerate(listed):  # first, so that no load waits behind a comparison
        row = order[unsigned32(entry)]
        x, y, z = position_of(rows, row)
        dx, dy, dz = point[0] - x, point[1] - y, point[2] - z
        squares[place] = -1.0 if rows[row, ID] == own_id else dx * dx + dy * dy + dz * dz
    kept = 0
    for index, entry in enumerate(listed):
        square, place = squares[index], kept
        while place > 0:
            before = unsigned(place - 1)
            if squares[before] < square or (
                squares[before] == square
                and rows[order[unsigned32(listed[before])], ID] < rows[order[unsigned32(entry)], ID]
            ):
                break
            squares[unsigned(place)], listed[unsigned(place)] = squares[before], listed[before]
            place -= 1
        squares[unsigned(place)], listed[unsigned(place)] = square, entry
        kept = min(kept + 1, most)
    return kept, squares[unsigned(most - 1)] if kept == most else np.inf
