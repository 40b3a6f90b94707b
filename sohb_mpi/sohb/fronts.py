"""Finding fronts: cells where the slopes of Λ and of ln ρ change abruptly.

A jump in density alone, or a weak jump, moves alike under any viscosity, and so needs no finding.
"""

import functools
from collections.abc import Callable

from sohb_mpi.model.alignments.base import Equations
from sohb_mpi.simd.compiler import Table, inline, kernel, named
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import (
    WIDTH,
    Real,
    greatest,
    lane_numbers,
    load,
    splat,
    sqrt,
    store,
    total_of,
    where,
)
from sohb_mpi.so3.quaternions import heading_of
from sohb_mpi.so3.vectors import inner, plus
from sohb_mpi.sohb.cells import Cell, difference, load_cells
from sohb_mpi.sohb.layout import Part

#: A cell begins to count as a front at the first kink, and counts fully at the second.
KINKS = (0.02, 0.11)
# Merged cells and images give a smooth flock some kink. Only more than this is a front there.
_KINK_OF_A_WALL = 0.4
_TINY = 1e-300


@inline
def _kink(before: Cell, cell: Cell, after: Cell, turn_between: Callable) -> tuple[Real, Real, Real]:
    """Return by how much the changes of Λ and of ln ρ, to a cell and from it, differ.

    That of ln ρ counts only as far as Λ turns there at all. Also return the square of their mean,
    and sin²(θ/2) for the larger angle θ between the cell and a neighbour.
    """
    behind, a, b, c = difference(before, cell, turn_between)
    ahead, x, y, z = difference(cell, after, turn_between)
    change, turn = (x - a, y - b, z - c), (x + a, y + b, z + c)
    up, down = ahead / (cell[0] + after[0] + _TINY), behind / (before[0] + cell[0] + _TINY)
    bend, rise = up - down, up + down
    kink = 2.0 * sqrt(inner(change, change) + minimum(bend * bend, 4.0 * inner(turn, turn)))
    larger = maximum(inner((a, b, c), (a, b, c)), inner((x, y, z), (x, y, z)))
    return kink, inner(turn, turn) + rise * rise, larger


@inline
def _swing(before: Cell, after: Cell, thin: float) -> Real:
    """Return the distance between two headings, or 0 if either cell is thin."""
    change = plus(heading_of(after[1]), -1.0, heading_of(before[1]))
    return where(minimum(before[0], after[0]) > thin, sqrt(inner(change, change)), 0.0)


@functools.cache
def front_kernel(equations: Equations) -> Callable:
    """Return the kernel that writes each cell's dx across its front, times its share of one.

    It returns the largest kink, the largest such width, and the most that the heading swings over
    two cells of a front that are denser than `thin`. Then follow sin(θ/2) for the largest angle θ
    between such cells, Σ ρ |∇(Λ, ln ρ)| and Σ ρ, by which the run judges whether the model holds.
    `walled` is that of `CutCells`, or has no rows.
    """
    turn_between = equations.turn_between

    def find_fronts(
        ghosted: Table, part: Part, thin: float, walled: Table, widths: Table
    ) -> tuple[float, float, float, float, float, float]:
        layout = part.layout
        length, lines, planes = layout.counts
        sharpest = widest = steepest = furthest = gradients = mass = splat(0.0)
        for plane in range(planes):
            for line in range(lines):
                origin = layout.first + line * layout.strides[1] + plane * layout.strides[2]
                target = part.first + line * part.strides[1] + plane * part.strides[2]
                for along in range(0, length, WIDTH):
                    count, row, width = min(WIDTH, length - along), origin + along, splat(0.0)
                    cell, squared_gradient = load_cells(ghosted, row, count), splat(0.0)
                    rows = target + along, target + along + count
                    is_open = is_clear = splat(1.0)
                    if len(walled):
                        is_open, is_clear = load(walled, rows, 0, 2)
                    for direction in range(3):
                        stride = layout.strides[direction]
                        if stride:
                            before = load_cells(ghosted, row - stride, count)
                            after = load_cells(ghosted, row + stride, count)
                            kink, square, turn = _kink(before, cell, after, turn_between)
                            kink = is_open * (kink - _KINK_OF_A_WALL * (1.0 - is_clear))
                            per_length = layout.per_length[direction]
                            squared_gradient = squared_gradient + square * (per_length * per_length)
                            is_dense = minimum(minimum(before[0], after[0]), cell[0]) > thin
                            furthest = maximum(where(is_dense, is_open * turn, 0.0), furthest)
                            share = minimum((kink - KINKS[0]) * (1 / (KINKS[1] - KINKS[0])), 1.0)
                            width = maximum(share / per_length, width)
                            swing = where(share > 0.0, _swing(before, after, thin), 0.0)
                            sharpest, steepest = maximum(kink, sharpest), maximum(swing, steepest)
                    store(widths, rows, 0, (width,))
                    widest = maximum(width, widest)
                    weight = where(lane_numbers() < count, is_clear * cell[0], 0.0)
                    gradients, mass = gradients + weight * sqrt(squared_gradient), mass + weight
        fronts = greatest(sharpest), greatest(widest), greatest(steepest), greatest(sqrt(furthest))
        return fronts + (total_of(gradients), total_of(mass))  # noqa: RUF005, as kernels cannot unpack

    return kernel(named(find_fronts, equations.flux.__name__))
