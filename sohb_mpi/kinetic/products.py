"""Products of f with a function T·A of the first degree, for WIDTH cells at once.

A degree's coefficients form a matrix F, and the product gives a neighbouring degree

    Σ_a left[a] ( Σ_b T_ab F right[b]ᵀ ),

with the basis's couplings. Taken in that order, the sums need half the arithmetic of one sparse
matrix. The bracket is found for one column at a time, so it stays in the nearest cache.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.prefetching import Upcoming, ask_for_next
from sohb_mpi.simd.compiler import Flags, IndexTable, Reals, Table, inline, subroutine
from sohb_mpi.simd.lanes import WIDTH, Real, fma, load_entries, load_span, splat, store_span

_TERMS = (2, 1, 2)  # the most in a row of a coupling, by axis. The harmonics' pole is the second
_AXES = np.repeat(range(3), _TERMS)
_BRACKETS = 9  # that wait at once: three degrees of the result, each from three degrees of f

Weights = Mapping[tuple[int, int], float]  # of the part that goes from one degree to another


class Product(NamedTuple):
    """The couplings, laid out in the order in which `multiply` reads them.

    A source is the bracket that one degree gives to one column of another. A row of the three
    couplings has five terms. Places and steps count a block's numbers, so they depend on WIDTH.
    """

    #: For each column of the result: its first place, step and length; how many of all sources must
    #: be found before it; its first row of `left_places`; and how many degrees add to it.
    columns: IndexTable
    #: For each source: the first places of its five columns of F, their step and length, and the
    #: first place of its bracket.
    sources: IndexTable
    #: Those columns' weights. Then, for the slopes, the weights of the two that A e1 multiplies.
    right_weights: Table
    #: For each row of a degree and each degree that adds to it: five places in the bracket.
    left_places: IndexTable
    left_weights: Table


class Workspace(NamedTuple):
    """What `multiply` needs besides the factors."""

    bracket: Reals
    #: A block for each axis a, which is multiplied by Ω_a and added if it is set in `moves`.
    slopes: Table
    moves: Flags
    #: What the cache is asked for meanwhile.
    upcoming: Upcoming


def make_product(basis: Basis, weights: Weights) -> Product:
    """Return the product with T·A, whose part from the degree old to new has `weights[old, new]`.

    A degree that gets no part is left out. If all parts go upward, the degrees are found in rising
    order, so that each can follow from the one that was just found.
    """
    olds: dict[int, list[int]] = {}
    for new, old in sorted((new, old) for old, new in weights):
        olds.setdefault(new, []).append(old)
    room = bracket_length(basis) // _BRACKETS
    brackets = {(old, new): room * (3 * (new % 3) + old - new + 1) for old, new in weights}
    first_rows, left_places, left_weights = {}, list[NDArray](), list[NDArray]()
    for new in olds:
        first_rows[new] = len(left_places)
        lefts = {old: _five_terms(basis.couplings[old, new].left) for old in olds[new]}
        for m in range(basis.shape_of(new)[0]):
            for old, (places, values) in lefts.items():
                left_places.append(brackets[old, new] + WIDTH * (3 * places[m] + _AXES))
                left_weights.append(values[m])

    def column_of(degree: int, n: ArrayLike) -> list[int]:
        """Return the first places of some columns, and then their step and length."""
        (height, width), start = basis.shape_of(degree), basis.of_degree(degree).start
        return [*(WIDTH * (start + np.ravel(n))), WIDTH * width, height]

    rights = {pair: _five_terms(basis.couplings[pair].right) for pair in weights}
    columns, sources, right_weights = [], [], []
    for chain in _chains(basis, weights):
        waiting = sorted((old, new, n) for new, n in chain for old in olds[new])
        for degree, column in chain:
            while waiting and waiting[0][0] <= olds[degree][-1]:
                old, new, n = waiting.pop(0)
                places, values = (table[n] for table in rights[old, new])
                sources.append([*column_of(old, places), brackets[old, new]])
                right_weights.append([*(weights[old, new] / 2 * values), *values[:2]])
            sums = len(sources), first_rows[degree], len(olds[degree])
            columns.append([*column_of(degree, column), *sums])
    return Product(
        np.array(columns, np.int32).reshape(-1, 6),
        np.array(sources, np.int32).reshape(-1, 8),
        np.array(right_weights, float).reshape(-1, 7),
        np.array(left_places, np.int32).reshape(-1, 5),
        np.array(left_weights, float).reshape(-1, 5),
    )


def bracket_length(basis: Basis) -> int:
    """Return how many numbers `multiply` needs for its brackets, which have three axes each."""
    return _BRACKETS * 3 * WIDTH * basis.shape_of(basis.degree)[0]


def _chains(basis: Basis, weights: Weights) -> list[list[tuple[int, int]]]:
    """Return each (degree, column) of the result, in chains that take a column of each degree.

    The order n of one degree and the order −n of the next read the same columns of F. So along a
    chain, each is fetched once for the three degrees that it adds to.
    """
    widths = {new: basis.shape_of(new)[1] for new in sorted({new for _, new in weights})}
    if all(old < new for old, new in weights):
        return [[(degree, n)] for degree, width in widths.items() for n in range(width)]
    most = max(widths.values()) // 2
    return [
        [
            (degree, width // 2 + order * (-1) ** degree)
            for degree, width in widths.items()
            if abs(order) <= width // 2
        ]
        for order in sorted(range(-most, most + 1), key=abs)
    ]


def _five_terms(couplings: NDArray) -> tuple[NDArray, NDArray]:
    """Return the columns and the values (rows, 5) of three matrices' entries, padded with zeros."""
    padded = np.pad(couplings, ((0, 0), (0, 0), (0, 1)))
    order = np.argsort(padded == 0, axis=2, kind="stable")
    values = np.take_along_axis(padded, order, axis=2)
    places, weights = (
        np.hstack([table[axis, :, :count] for axis, count in enumerate(_TERMS)])
        for table in (order, values)
    )
    assert np.count_nonzero(weights) == np.count_nonzero(couplings)
    return np.minimum(places, couplings.shape[2] - 1), weights


@subroutine
def multiply(
    product: Product,
    target: tuple,
    has_roll: bool,
    block: Reals,
    scale: float,
    base: Reals,
    result: Reals,
    work: Workspace,
) -> None:
    """Set result = (T·A) block + scale · base, and any slopes' part.

    `target` has the lanes of T's nine entries. Without `has_roll`, only its first column counts.
    `result` may be `base`.
    """
    t11, t12, t13, t21, t22, t23, t31, t32, t33 = target
    along_x, along_y, along_z = work.slopes[0], work.slopes[1], work.slopes[2]
    bracket, moves, asked, first = work.bracket, work.moves, 0, 0
    for column in range(len(product.columns)):
        place, stride, height, stop, row, count = load_entries(product.columns, column, 0, 6)
        for source in range(first, stop):
            a, b, c, d, e, step, length, start = load_entries(product.sources, source, 0, 8)
            wa, wb, wc, wd, we, va, vb = load_entries(product.right_weights, source, 0, 7)
            for m in range(length):
                asked = ask_for_next(work.upcoming, asked)
                at, filled = m * step, start + 3 * WIDTH * m
                g = _two_terms(block, wa, a + at, wb, b + at)
                x, y, z = t11 * g, t21 * g, t31 * g
                if has_roll:
                    g = wc * load_span(block, 0, c + at)
                    x, y, z = fma(t12, g, x), fma(t22, g, y), fma(t32, g, z)
                    g = _two_terms(block, wd, d + at, we, e + at)
                    x, y, z = fma(t13, g, x), fma(t23, g, y), fma(t33, g, z)
                if moves[0]:
                    x = _plus(_plus(x, along_x, va, a + at), along_x, vb, b + at)
                if moves[1]:
                    y = _plus(_plus(y, along_y, va, a + at), along_y, vb, b + at)
                if moves[2]:
                    z = _plus(_plus(z, along_z, va, a + at), along_z, vb, b + at)
                store_span(bracket, 0, filled, x)
                store_span(bracket, 0, filled + WIDTH, y)
                store_span(bracket, 0, filled + 2 * WIDTH, z)
        first = stop
        for m in range(height):
            asked, at = ask_for_next(work.upcoming, asked), place + m * stride
            total = scale * load_span(base, 0, at)
            for source in range(3):  # of a fixed length, so that the compiler unrolls it
                if source < count:
                    total = total + _five_of(product, row + m * count + source, bracket)
            store_span(result, 0, at, total)


@inline
def _five_of(product: Product, row: int, bracket: Reals) -> Real:
    a, b, c, d, e = load_entries(product.left_places, row, 0, 5)
    wa, wb, wc, wd, we = load_entries(product.left_weights, row, 0, 5)
    total = _plus(_two_terms(bracket, wa, a, wb, b), bracket, wc, c)
    return _plus(_plus(total, bracket, wd, d), bracket, we, e)


@inline
def _two_terms(block: Reals, weight: float, place: int, other: float, other_place: int) -> Real:
    return _plus(weight * load_span(block, 0, place), block, other, other_place)


@inline
def _plus(total: Real, block: Reals, weight: float, place: int) -> Real:
    return fma(splat(weight), load_span(block, 0, place), total)
