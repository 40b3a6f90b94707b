"""The differences in space that give −v0 A e1·∇x f.

They are central and of fourth order, with the fourth-order viscosity that makes them upwind for the
speed v0.
"""

from typing import NamedTuple

from sohb_mpi.simd.compiler import IndexTable, Point, Table, inline
from sohb_mpi.simd.lanes import WIDTH, Span, fma, load_entries, load_span, splat, store_span

#: What `find_differences` gives: f itself, the viscosity, and from SLOPES on −v0 ∂f on each axis.
OWN, VISCOSITY, SLOPES, PARTS = 0, 1, 2, 5


class Stencil(NamedTuple):
    """Where a rank's cells and their neighbours lie, and how fast agents cross a cell."""

    neighbours: IndexTable  # the rows of the two cells on either side, along x, y and z
    crossing: Point  # v0/dx; 0 along a uniform axis


@inline
def find_differences(
    f: Table, stencil: Stencil, cell: int, columns: Span, parts: Table, lane: int
) -> None:
    """Write each part of some columns of one cell into the row part · WIDTH + lane of `parts`."""
    rows, (x, y, z) = load_entries(stencil.neighbours, cell, 0, 12), stencil.crossing
    for n in range(columns[0], columns[1], WIDTH):
        middle, place = load_span(f, cell, n), n - columns[0]
        sixfold, viscosity = 6.0 * middle, splat(0.0)
        for axis, rate in enumerate((x * (1 / 12), y * (1 / 12), z * (1 / 12))):
            if rate > 0:
                at = 4 * axis
                lowest, lower = load_span(f, rows[at], n), load_span(f, rows[at + 1], n)
                upper, highest = load_span(f, rows[at + 2], n), load_span(f, rows[at + 3], n)
                slope = fma(splat(8.0), upper - lower, lowest - highest)
                store_span(parts, (SLOPES + axis) * WIDTH + lane, place, -rate * slope)
                fourth = fma(splat(-4.0), upper + lower, lowest + highest) + sixfold
                viscosity = fma(splat(-rate), fourth, viscosity)
        store_span(parts, OWN * WIDTH + lane, place, middle)
        store_span(parts, VISCOSITY * WIDTH + lane, place, viscosity)
