"""All of ∂t f but the damping: −v0 A e1·∇x f − ∇A·(ν(T·A) P_A(T) f), steering, spin and jumps.

One kernel takes WIDTH cells at a time from their differences in space to their part of the time
step, so f passes through the memory only once. The differences and the step's sums have a cell's
coefficients side by side in the lanes. The products between them work on blocks, in which each lane
is a cell.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis, raising_factor
from sohb_mpi.kinetic.blocks import (
    Matrix,
    add_matrix_product,
    aligned_zeros,
    as_matrix,
    into_block,
    lanes_at,
    make_blocks,
    out_of_block,
    padded,
    set_lanes,
)
from sohb_mpi.kinetic.groups import Groups
from sohb_mpi.kinetic.prefetching import Places, Upcoming, list_upcoming, make_places
from sohb_mpi.kinetic.products import Product, Workspace, bracket_length, make_product, multiply
from sohb_mpi.kinetic.stepping import Pass, write_sum
from sohb_mpi.kinetic.transport import OWN, PARTS, SLOPES, VISCOSITY, Stencil, find_differences
from sohb_mpi.simd.compiler import Indices, Reals, Stack, Table, inline, kernel
from sohb_mpi.simd.lanes import WIDTH, Real, Span, fma, load_listed, splat

_PIECE = 64  # coefficients of each cell that change their layout together, in the nearest cache
_STILL = (False, False, False)
_SPARE, _BLOCKS = PARTS, PARTS + 2  # two spare blocks follow those of the differences


class Operators(NamedTuple):
    """What acts on the attitudes. Those that a model lacks are empty."""

    drift: Product  # f → −∇·(f ∇g), for g = T·A
    alignment: Product  # times g, where ν depends on it
    raising: Product  # from one degree of a peak at the target to the next, for jumps
    spin: Matrix
    nu: Reals  # the coefficients of the polynomial ν(μ) in the drift
    degrees: Indices  # of each coefficient
    has_roll: bool  # whether T has more than its first column


class Pulls(NamedTuple):
    """What turns the bodies, with a row for each cell. Those that a model lacks have no rows."""

    #: The nine entries of T, and then the factor that saturation puts on ν.
    targets: Table
    #: The nine entries of the steering's T.
    steering: Table
    #: For jumps: the rate of those that saturation holds back, and then for each degree from 1 on
    #: the rate times ρ times the spectrum of the law in which they land.
    landings: Table


class Scratch(NamedTuple):
    """One thread's room for WIDTH cells."""

    pieces: Table
    blocks: Table
    bracket: Reals
    places: Places


def make_operators(
    basis: Basis, nu: NDArray, jumps: bool, freedom: int, spin: sparse.csr_matrix
) -> Operators:
    """Return the operators for ν's coefficients, and for an alignment of this freedom."""
    pairs, damping = list(basis.couplings), basis.damping
    # 2 ∇·(f ∇g) = Δ(g f) − g Δf + f Δg, and g has the degree 1.
    drift = {(old, new): (damping[new] - damping[old] + damping[1]) / 2 for old, new in pairs}
    scale = 2 if freedom == 3 else 1  # T·A is half of tr(ΛᵀA), but all of the headings' product
    raising = {(old, new): scale * raising_factor(old, freedom) for old, new in pairs if new > old}
    return Operators(
        make_product(basis, drift),
        make_product(basis, dict.fromkeys(pairs, 1.0) if len(nu) > 1 else {}),
        make_product(basis, raising if jumps else {}),
        as_matrix(spin),
        np.zeros(1) if jumps else np.array(nu, float),
        basis.degrees.astype(np.int32),
        freedom == 3,
    )


def make_scratch(basis: Basis) -> Scratch:
    """Return the room that one thread needs."""
    return Scratch(
        aligned_zeros(PARTS * WIDTH, _PIECE),
        make_blocks(_BLOCKS, basis.size),
        aligned_zeros(bracket_length(basis)),
        make_places(padded(basis.size)),
    )


@kernel
def find_tendency(
    operators: Operators,
    pulls: Pulls,
    stencil: Stencil,
    groups: Groups,
    sweep: Pass,
    states: Stack,
    span: Span,
    scratch: Scratch,
) -> None:
    """Make a pass over a span of groups: find the tendency N, and write the sum that takes it.

    Each of the `states` has the coefficients in the cells and their ghosts.
    """
    size, crossing = states.shape[2], stencil.crossing
    pieces, blocks, bracket, places = scratch
    f, moves = states[sweep.source], (crossing[0] > 0, crossing[1] > 0, crossing[2] > 0)
    for group in range(span[0], span[1]):
        cells = groups.cells[group][: groups.cell_count - group * WIDTH]
        for start in range(0, size, _PIECE):
            columns = (start, min(start + _PIECE, size))
            for lane in range(len(cells)):
                find_differences(f, stencil, cells[lane], columns, pieces, lane)
            for part in range(PARTS):
                if part < SLOPES or moves[part - SLOPES]:
                    into_block(pieces, part * WIDTH, columns, blocks[part])
        count = list_upcoming(groups, group, sweep, states, places)
        upcoming = Upcoming(states[0, 0], places[:count])
        work = Workspace(bracket, blocks[SLOPES:PARTS], moves, upcoming)
        _add_turning(operators, pulls, cells, blocks, work)
        for start in range(0, size, _PIECE):
            columns = (start, min(start + _PIECE, size))
            out_of_block(blocks[VISCOSITY], columns, pieces)
            for lane in range(len(cells)):
                write_sum(sweep, pieces, lane, states, cells[lane], columns)


@inline
def _add_turning(
    operators: Operators, pulls: Pulls, cells: Indices, blocks: Table, work: Workspace
) -> None:
    """Add the products with the slopes, and all that turns the bodies, to the viscosity's block."""
    f, total, nu, rolls = blocks[OWN], blocks[VISCOSITY], operators.nu, operators.has_roll
    nothing = Upcoming(work.upcoming.memory, work.upcoming.places[:0])
    plain = Workspace(work.bracket, work.slopes, _STILL, nothing)
    target, gain = load_listed(pulls.targets, cells, 0, 9), load_listed(pulls.targets, cells, 9, 1)
    # Horner's rule for ν(T·A) f. The highest coefficient rides on T in the first product.
    weighted, factor = f, nu[len(nu) - 1]
    for power in range(len(nu) - 2, -1, -1):
        product, scaled = blocks[_SPARE + power % 2], _times(splat(factor), target)
        multiply(operators.alignment, scaled, rolls, weighted, nu[power], f, product, plain)
        weighted, factor = product, 1.0
    scaled = _times(factor * gain[0], target)
    multiply(operators.drift, scaled, rolls and factor != 0, weighted, 1.0, total, total, work)
    if len(pulls.steering):
        steering = load_listed(pulls.steering, cells, 0, 9)
        multiply(operators.drift, steering, False, f, 1.0, total, total, plain)
    add_matrix_product(operators.spin, f, total)
    if len(pulls.landings):
        peak = blocks[_SPARE]
        set_lanes(peak, 0, splat(1.0))
        multiply(operators.raising, target, rolls, peak, 0.0, f, peak, plain)
        _add_landings(operators.degrees, pulls.landings, cells, peak, f, total)


@inline
def _add_landings(
    degrees: Indices, rates: Table, cells: Indices, peak: Reals, f: Reals, total: Reals
) -> None:
    """Add ν ρ E, where E is the law about the target. Its mass is that of those that leave.

    The step lets all leave at the full rate, so this returns those that saturation holds back.
    """
    held = landing = load_listed(rates, cells, 0, 1)[0]
    for n in range(1, len(degrees)):
        if degrees[n] != degrees[n - 1]:
            landing = load_listed(rates, cells, degrees[n], 1)[0]
        returned = fma(held, lanes_at(f, n), lanes_at(total, n))
        set_lanes(total, n, fma(landing, lanes_at(peak, n), returned))


@inline
def _times(factor: Real, matrix: tuple) -> tuple:
    a, b, c, d, e, f, g, h, i = matrix
    upper = factor * a, factor * b, factor * c, factor * d, factor * e, factor * f
    return (*upper, factor * g, factor * h, factor * i)
