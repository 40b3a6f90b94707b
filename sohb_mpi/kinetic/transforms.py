"""Between the coefficients of f and its values at a quadrature's nodes, for many cells at once.

This applies the matrices of `series.stages_of_series` in compiled code, with a cell in each lane.
Every cell adds its terms in the same order.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.quadrature import factors_of_rule, quadrature
from sohb_mpi.kinetic.series import stages_of_series
from sohb_mpi.simd.lanes import WIDTH, fma
from sohb_mpi.simd.tracing.loops import Variable, each
from sohb_mpi.simd.tracing.memory import Array, entry
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Kind, Symbol

#: Rows of a matrix that are summed together. A product may overrun its result by fewer rows.
BAND = 8


class Stage(NamedTuple):
    """A matrix that acts on the middle axis of an array (any, columns, `inner`, WIDTH).

    Each band of rows lists the columns that it uses, with BAND values for each.
    """

    shape: tuple[int, int]
    inner: int
    starts: NDArray
    columns: NDArray
    values: NDArray

    @classmethod
    def of(cls, matrix: sparse.spmatrix, inner: int = 1) -> "Stage":
        """Return the stage that applies a SciPy matrix."""
        rows, columns = matrix.shape
        whole = sparse.vstack([matrix, sparse.csr_matrix((-rows % BAND, columns))], "csr")
        bands = whole.tobsr((BAND, 1)).sorted_indices()
        starts, used = bands.indptr.astype(np.int32), bands.indices.astype(np.int32)
        return cls((rows, columns), inner, starts, used, np.ascontiguousarray(bands.data).ravel())

    def apply(self, given: NDArray, length: int, result: NDArray) -> int:
        """Write the product with `length` vectors of lanes into `result`, and return its length."""
        (rows, columns), inner = self.shape, self.inner
        outer = length // (columns * inner)
        assert len(result) >= (outer * rows + BAND) * inner * WIDTH
        _product()(
            self.starts, self.columns, self.values, outer, rows, columns, inner, given, result
        )
        return outer * rows * inner


class Transform:
    """The stages for a basis, and for a rule that is exact up to `degree`. Make it on one rank."""

    def __init__(self, basis: Basis, degree: int) -> None:
        alphas, gammas, tilts, weights = factors_of_rule(basis.freedom, degree)
        #: The quaternions (n, 4) of `quadrature`.
        self.nodes = quadrature(basis.freedom, degree)[0]
        to_tilts, waves = stages_of_series(basis, degree)
        # Functions that share their waves must lie together, so that the bands are full.
        first_waves = np.minimum.reduceat(to_tilts.indices, to_tilts.indptr[:-1]) // len(tilts)
        #: The order in which the stages have the coefficients.
        self.order = np.argsort(first_waves, kind="stable")
        to_tilts = to_tilts[:, self.order]
        masses = np.tile(weights / (len(alphas) * len(gammas)), to_tilts.shape[0] // len(tilts))
        inners = waves[1].shape[1] * len(tilts), len(tilts)
        used = [(sparse.csr_matrix(x), n) for x, n in zip(waves, inners, strict=True) if x.size > 1]
        #: From coefficients to values; and from values of g to the means of g φ_i.
        self.to_nodes = [Stage.of(to_tilts), *(Stage.of(x, inner) for x, inner in used)]
        self.from_nodes = [Stage.of(x.T, inner) for x, inner in reversed(used)]
        self.from_nodes.append(Stage.of(to_tilts.T.multiply(masses)))
        #: The most vectors of lanes that a stage writes for one function, its overrun included.
        self.room = max(len(self.nodes), basis.size) + BAND * max(x.inner for x in self.to_nodes)

    def coefficients_of(self, values: NDArray) -> NDArray:
        """Return the coefficients (n, size) of n functions, from their values (nodes, n)."""
        found, blocks = [], np.zeros((2, self.room * WIDTH))
        for lanes in np.split(values, range(WIDTH, values.shape[1], WIDTH), axis=1):
            blocks[0, : len(lanes) * WIDTH].reshape(-1, WIDTH)[:, : lanes.shape[1]] = lanes
            means = through(self.from_nodes, blocks[0], len(lanes), blocks[1])[0]
            found.append(means.reshape(-1, WIDTH)[np.argsort(self.order), : lanes.shape[1]].T)
        return np.vstack(found)


def through(
    stages: list[Stage], given: NDArray, length: int, spare: NDArray
) -> tuple[NDArray, ...]:
    """Apply the stages in turn. Return which of the two arrays has the result, and the other."""
    for stage in stages:
        length, given, spare = stage.apply(given, length, spare), spare, given
    return given, spare


@functools.cache
def _product() -> Program:
    return Program(_banded_product, np.int32, np.int32, float, int, int, int, int, float, float)


def _banded_product(
    starts: Array,
    used: Array,
    values: Array,
    outer: Symbol,
    rows: Symbol,
    columns: Symbol,
    inner: Symbol,
    given: Array,
    result: Array,
) -> None:
    """Trace `Stage.apply`. What overruns one outer index is overwritten by the next."""
    stride = inner * WIDTH
    for slab in each(0, outer):
        band = Variable(0)
        for row in each(0, rows, BAND):
            first, stop = entry(starts, band.value), entry(starts, band.value + 1)
            for place in each(0, stride, WIDTH):
                source = given.at(slab * columns * stride + place)
                sums = [Variable(0.0, Kind("float64", WIDTH)) for _ in range(BAND)]
                for term in each(first, stop):
                    lanes = source.lanes(entry(used, term) * stride, WIDTH)
                    for n, total in enumerate(sums):
                        total.value = fma(entry(values, term * BAND + n, WIDTH), lanes, total.value)
                for n, total in enumerate(sums):
                    result[(slab * rows + row + n) * stride + place] = total.value
            band.value += 1
