"""One stage of Heun's method, on a rank's cells.

Two ranks get the same bits for a face that they share, and so mass is conserved.
"""

import functools
from collections.abc import Callable

from sohb_mpi.model.alignments.base import Equations
from sohb_mpi.simd.compiler import Stack, Table, inline, kernel, named
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import WIDTH, Mask, any_lane, lane_numbers, load, store, where
from sohb_mpi.so3.quaternions import (
    blend,
    canonical,
    choose,
    columns,
    compose,
    normalise,
    to_matrix,
)
from sohb_mpi.so3.vectors import cross, plus
from sohb_mpi.sohb.cells import DENSITY, Cell, load_cells
from sohb_mpi.sohb.flux import (
    LOWER_WALL,
    OPEN,
    UPPER_WALL,
    Flux,
    add_flux,
    fill_faces,
    load_flux,
    no_flux,
)
from sohb_mpi.sohb.layout import Layout, Part
from sohb_mpi.theory.continuum import Coefficients

HALO = 2  # cells on each side that a cell's update reads
_VACUUM = 1e-100  # a density below this counts as none, which keeps its square a normal number


def _in_any_lane(mask: Mask) -> bool:
    return any_lane(mask)


@functools.partial(inline, in_kernels=_in_any_lane)
def _may_be_set(mask: Mask) -> bool:
    """A kernel skips work that no lane needs. A traced formula cannot, and always does it."""
    return True


@inline
def euler(equations: Equations, cell: Cell, gain: Flux) -> Cell:
    """Return the cell after it has gained this much. Nothing is divided by the density."""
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
    if _may_be_set(flooded):
        share = minimum(2.0 - 4.0 * old_density / weight, 1.0)  # rises from 0, so without a jump
        turned = choose(
            flooded,
            blend(1.0 - share, turned, share, equations.nearest(old_density, attitude, (a, b, c))),
            turned,
        )
    return density, turned


@inline
def mean_by_mass(first: Cell, second: Cell) -> Cell:
    """Return the mean by mass, which makes the method Heun's for the variables ρ and ρq."""
    weights = maximum(first[0], _VACUUM), maximum(second[0], _VACUUM)
    return 0.5 * (first[0] + second[0]), blend(weights[0], first[1], weights[1], second[1])


@inline
def _flux_lines(layout: Layout, direction: int, line: int, plane: int) -> tuple[int, int]:
    """Return which lines of fluxes hold a line's lower faces and its upper ones.

    One line's upper faces are the next one's lower faces.
    """
    if direction == 0:
        return 0, 0
    first, parity = (1, line % 2) if direction == 1 else (3 + 2 * line, plane % 2)
    return first + parity, first + 1 - parity


@inline
def _find_fluxes(
    c: Coefficients,
    equations: Equations,
    ghosted: Table,
    layout: Layout,
    line: int,
    plane: int,
    fluxes: Stack,
) -> None:
    """Find the fluxes through those faces of a line's cells that no earlier line has."""
    first = layout.first + line * layout.strides[1] + plane * layout.strides[2]
    stop = first + layout.counts[0]
    for direction in range(3):
        stride = layout.strides[direction]
        if stride == 0:
            break
        axis = layout.axes[direction]
        below, above = _flux_lines(layout, direction, line, plane)
        lowest = LOWER_WALL if layout.lower_walls[direction] else OPEN
        highest = UPPER_WALL if layout.upper_walls[direction] else OPEN
        if direction == 0:
            # An open end is one more face of the same kind, and may share the lanes.
            within = first + (lowest != OPEN), stop + (highest == OPEN)
            if lowest != OPEN:
                fill_faces(
                    c, equations, ghosted, (first, first + 1), stride, axis, lowest, fluxes[0], 0
                )
            fill_faces(
                c, equations, ghosted, within, stride, axis, OPEN, fluxes[0], within[0] - first
            )
            if highest != OPEN:
                fill_faces(
                    c,
                    equations,
                    ghosted,
                    (stop, stop + 1),
                    stride,
                    axis,
                    highest,
                    fluxes[0],
                    stop - first,
                )
            continue
        index = line if direction == 1 else plane
        if index == 0:
            fill_faces(c, equations, ghosted, (first, stop), stride, axis, lowest, fluxes[below], 0)
        kind = highest if index == layout.counts[direction] - 1 else OPEN
        fill_faces(
            c,
            equations,
            ghosted,
            (first + stride, stop + stride),
            stride,
            axis,
            kind,
            fluxes[above],
            0,
        )


@functools.cache
def stage_kernel(equations: Equations) -> Callable:
    """Return the kernel of `_advance`, which takes its arguments from `c` on."""
    turn_between, flux, nearest = equations  # numba takes functions from outside only one by one

    def advance_stage(
        c: Coefficients,
        ghosted: Table,
        part: Part,
        fluxes: Stack,
        viscous: Table,
        dt: float,
        start: Table,
        average: bool,
        result: Table,
    ) -> bool:
        own = Equations(turn_between, flux, nearest)
        return _advance(own, c, ghosted, part, fluxes, viscous, dt, start, average, result)

    return kernel(named(advance_stage, flux.__name__))


@inline
def _advance(
    equations: Equations,
    c: Coefficients,
    ghosted: Table,
    part: Part,
    fluxes: Stack,
    viscous: Table,
    dt: float,
    start: Table,
    average: bool,
    result: Table,
) -> bool:
    """Write a part's Euler step of length dt into `result`. Return False if some ρ is negative.

    The step starts from `ghosted`, which has the cells and their ghosts. With `average`, the result
    is its mean with `start`, which makes it Heun's second stage. `fluxes` is scratch.
    `viscous` has the cells' viscous rates, or no rows.
    """
    layout = part.layout
    length, lines, planes = layout.counts
    negative = False
    for plane in range(planes):
        for line in range(lines):
            _find_fluxes(c, equations, ghosted, layout, line, plane, fluxes)
            origin = layout.first + line * layout.strides[1] + plane * layout.strides[2]
            for along in range(0, length, WIDTH):
                count, gain = min(WIDTH, length - along), no_flux()
                for direction in range(3):
                    if layout.strides[direction]:
                        below, above = _flux_lines(layout, direction, line, plane)
                        leaving = load_flux(fluxes[above], along + (direction == 0))
                        net = add_flux(load_flux(fluxes[below], along), -1.0, leaving)
                        gain = add_flux(gain, dt * layout.per_length[direction], net)
                target = part.first + line * part.strides[1] + plane * part.strides[2] + along
                if len(viscous):
                    mass, x, y, z = load(viscous, (target, target + count), 0, 4)
                    gain = gain[0] + dt * mass, gain[1], plus(gain[2], dt, (x, y, z))
                cell = euler(equations, load_cells(ghosted, origin + along, count), gain)
                negative |= any_lane(where(lane_numbers() < count, cell[0], 0.0) < 0.0)
                if average:
                    cell = mean_by_mass(load_cells(start, target, count), cell)
                w, x, y, z = canonical(cell[1])
                store(result, (target, target + count), DENSITY, (cell[0], w, x, y, z))
    return not negative
