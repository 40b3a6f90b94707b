"""Where a rank's cells, faces and walls lie in its tables."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Flags, Point, Table, Triple
from sohb_mpi.simd.lanes import WIDTH
from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.walls import reflected
from sohb_mpi.sohb.cells import ATTITUDE, DENSITY
from sohb_mpi.sohb.faces import COMPONENTS


class Layout(NamedTuple):
    """Cells form lines of consecutive rows, and lines form planes. Each triple is in that order.

    Uniform axes come last, so that lanes are full in 1-D and 2-D.
    """

    first: int  # the row of the first cell, in the table that also holds the ghosts
    axes: Triple
    counts: Triple
    strides: Triple  # rows to the next cell; 0 along a uniform axis
    per_length: Point  # 1/dx
    lower_walls: Flags
    upper_walls: Flags


def layout_of(grid: Grid, case: Case) -> Layout:
    """Return the layout of this rank's block of the grid."""
    rows_apart = np.array(grid.strides)
    varies = np.array(grid.halo) > 0
    axes = np.argsort(~varies, kind="stable")
    by_axis = (
        np.arange(3),
        np.array(grid.shape),
        rows_apart * varies,
        np.array(grid.per_length(case.box.size)),
        np.equal(grid.lower, 0) & case.box.walls,
        (np.add(grid.lower, grid.shape) == grid.cells) & case.box.walls,
    )
    return Layout(int(rows_apart @ grid.halo), *(tuple(v[axes].tolist()) for v in by_axis))


def flux_lines(layout: Layout) -> NDArray:
    """Return room for the fluxes along a line, below and above it, and below and above a plane."""
    lines = 3 + 2 * layout.counts[1] * bool(layout.strides[2])
    return np.zeros((lines, COMPONENTS, layout.counts[0] + WIDTH + 1))


def mirror_in_walls(ghosted: Table, grid: Grid, layout: Layout) -> None:
    """Fill the ghosts beyond a wall with the reflection of the cell beside it, for its slopes."""
    for axis, *sides in zip(layout.axes, layout.lower_walls, layout.upper_walls, strict=True):
        if any(sides):
            along, halo = grid.through_faces(ghosted, axis), grid.halo[axis]
            for view in (
                v for v, is_wall in zip((along, along[::-1]), sides, strict=True) if is_wall
            ):
                view[:halo, ..., DENSITY] = view[halo, ..., DENSITY]
                image = reflected(components(view[halo, ..., ATTITUDE:]), axis)
                view[:halo, ..., ATTITUDE:] = np.stack(image, axis=-1)
