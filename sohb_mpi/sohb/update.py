"""One stage of Heun's method, on a rank's cells.

Each cell works out all of its own faces. Two cells get the same bits for the face that they
share, whichever ranks hold them, and so mass is conserved.
"""

from typing import NamedTuple

from sohb_mpi.simd.compiler import Point, Table, Triple, inline, kernel
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, any_lane, store, where
from sohb_mpi.so3.polar import polar_rotation
from sohb_mpi.so3.quaternions import (
    blend,
    canonical,
    choose,
    columns,
    compose,
    from_columns,
    normalise,
    to_matrix,
)
from sohb_mpi.so3.vectors import cross, plus
from sohb_mpi.sohb.cells import DENSITY, Cell, difference, edges, load_cells
from sohb_mpi.sohb.flux import Flux, add_flux, hll, no_flux
from sohb_mpi.theory.continuum import Coefficients

HALO = 2  # cells on each side that a cell's update reads
_VACUUM = 1e-100  # a density below this counts as none, which keeps its square a normal number


class Layout(NamedTuple):
    """Where a rank's cells lie in the table that also holds their ghosts."""

    first: int  # the row of the first cell
    counts: Triple  # cells in a line of consecutive rows, lines in a plane, and planes
    skips: Triple  # rows from one cell, line and plane to the next
    strides: Triple  # rows to the neighbour along x, y and z; 0 for a uniform axis
    per_length: Point  # 1/dx, 1/dy and 1/dz


@inline
def _faces(c: Coefficients, ghosted: Table, row: int, count: int, stride: int, axis: int) -> Flux:
    """What enters through the lower face, less what leaves through the upper."""
    before, here = load_cells(ghosted, row - stride, count), load_cells(ghosted, row, count)
    after = load_cells(ghosted, row + stride, count)
    behind, ahead = difference(before, here), difference(here, after)
    far_behind = difference(load_cells(ghosted, row - 2 * stride, count), before)
    far_ahead = difference(after, load_cells(ghosted, row + 2 * stride, count))
    lower, upper = edges(here, behind, ahead)
    entering = hll(c, edges(before, far_behind, behind)[1], lower, axis)
    leaving = hll(c, upper, edges(after, ahead, far_ahead)[0], axis)
    return add_flux(entering, -1.0, leaving)


@inline
def _euler(cell: Cell, gain: Flux) -> Cell:
    """The cell after it gains this much. Nothing is divided by the density."""
    old_density, attitude = cell
    mass, (a, b, c), impulse = gain
    density = old_density + mass
    density = where(abs(density) < _VACUUM, 0.0, density)
    weight = maximum(density, _VACUUM)

    # The tangent part of a gain G of ρΛ is ρ [w]× Λ, where 2ρw = Σ_k Λe_k × Ge_k.
    omega, u, v = columns(to_matrix(attitude))
    impulse = plus(plus(plus(impulse, 0.5, cross(omega, a)), 0.5, cross(u, b)), 0.5, cross(v, c))
    x, y, z = impulse
    turned = normalise(compose((2.0 * weight, x, y, z), attitude))

    # Where most of the mass is new, the old attitude is no place to linearise. Project instead.
    flooded = 2.0 * old_density < density
    if any_lane(flooded):
        momentum = from_columns(
            plus(a, old_density, omega), plus(b, old_density, u), plus(c, old_density, v)
        )
        share = minimum(2.0 - 4.0 * old_density / weight, 1.0)  # rises from 0, so without a jump
        turned = choose(
            flooded, blend(1.0 - share, turned, share, polar_rotation(momentum)), turned
        )
    return density, turned


@inline
def _mean(first: Cell, second: Cell) -> Cell:
    """Weighted by mass, which makes the method Heun's for the variables ρ and ρq."""
    weights = maximum(first[0], _VACUUM), maximum(second[0], _VACUUM)
    return 0.5 * (first[0] + second[0]), blend(weights[0], first[1], weights[1], second[1])


@kernel
def advance_stage(
    c: Coefficients,
    ghosted: Table,
    layout: Layout,
    dt: float,
    start: Table,
    average: bool,
    result: Table,
) -> bool:
    """An Euler step from `ghosted`, averaged with `start` if asked. False if any ρ < 0."""
    length, lines, planes = layout.counts
    negative = False
    for plane in range(planes):
        for line in range(lines):
            origin = layout.first + plane * layout.skips[2] + line * layout.skips[1]
            for along in range(0, length, WIDTH):
                row, count = origin + along, min(WIDTH, length - along)
                gain = no_flux()
                for axis in range(3):
                    if layout.strides[axis]:
                        net = _faces(c, ghosted, row, count, layout.strides[axis], axis)
                        gain = add_flux(gain, dt * layout.per_length[axis], net)
                cell = _euler(load_cells(ghosted, row, count), gain)
                negative |= any_lane(cell[0] < 0.0)
                target = (plane * lines + line) * length + along
                if average:
                    cell = _mean(load_cells(start, target, count), cell)
                w, x, y, z = canonical(cell[1])
                store(result, (target, target + count), DENSITY, (cell[0], w, x, y, z))
    return not negative
