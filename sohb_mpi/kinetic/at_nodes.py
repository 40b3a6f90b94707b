"""Terms of any form, compiled for the nodes of a quadrature, with a cell in each lane."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.errors import InputError
from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.field_terms import (
    FAULTS,
    FieldTerm,
    agent_at,
    fault_in,
    shaken_axes,
)
from sohb_mpi.kinetic.transforms import Stage, Transform, through
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import WIDTH, where
from sohb_mpi.simd.tracing.loops import Variable, each
from sohb_mpi.simd.tracing.memory import Array, entry, span
from sohb_mpi.simd.tracing.program import Program
from sohb_mpi.simd.tracing.symbols import Kind, Symbol, is_number

#: The columns of a cell's row: its centre, and from these on the time, the species and the sums.
TIME, KIND, SUMS = 3, 4, 5
#: How many maxima are measured. They are of any fault, as its key in FAULTS plus CODES times its
#: term's number; of the square of the users' angular velocity; of the noise; and of minus that.
PEAKS, CODES = 4, len(FAULTS) + 1


class TermsAtNodes:
    """The sum of some terms, as it acts on f.

    Their six numbers are the angular velocity and the noise. Each distinct one that varies is a
    field, which is multiplied with f at the nodes. The others make up the matrix `steady`, all but
    the `base_noise`, which is alike about all axes.
    """

    def __init__(self, terms: list[FieldTerm], basis: Basis, transform: Transform) -> None:
        self._terms, self._basis, self._transform = terms, basis, transform
        self._program = Program(self._multiply, float, float, int, float, float)
        noises = [self._plain[3 + axis] for axis in shaken_axes(basis.freedom)]
        self.base_noise = (min(noises) + max(noises)) / 2
        operators = [*basis.box_turns, *basis.diffusions]
        weights = np.subtract(self._plain, [0, 0, 0, *[self.base_noise] * 3]).tolist()
        self.steady = sparse.csr_matrix(
            sum(x * matrix for x, matrix in zip(weights, operators, strict=True))
        )
        self.steady.eliminate_zeros()
        self.fields = len(self._places)
        if self.fields:
            each_field = [sum(operators[n] for n in places) for places in self._places]
            last = sparse.hstack([_cleaned(x)[:, transform.order] for x in each_field])
            self._back = [*transform.from_nodes, Stage.of(last)]

    def find(
        self, f: NDArray, cells: NDArray, lanes: NDArray, change: NDArray, scratch: NDArray
    ) -> NDArray:
        """Write the change in the cells `lanes`, which follow each other. Return their peaks."""
        transform, groups, size = self._transform, len(lanes) // WIDTH, self._basis.size
        (values, spare), peaks = scratch, np.empty((groups, PEAKS, WIDTH))
        if self.fields:
            block = values[: len(lanes) * size].reshape(groups, size, WIDTH)
            block[:] = _by_lanes(f[lanes])[:, transform.order]
            values, spare = through(transform.to_nodes, values, groups * size, spare)
        self._program(values, _by_lanes(cells[lanes]).copy(), groups, spare, peaks)
        if self.fields:
            found = through(self._back, spare, groups * self.fields * len(transform.nodes), values)
            rows = found[0][: len(lanes) * size].reshape(groups, size, WIDTH).swapaxes(1, 2)
            change[lanes[0] : lanes[-1] + 1] = rows.reshape(-1, size)[: lanes[-1] + 1 - lanes[0]]
        return peaks.max(axis=(0, 2))

    def _multiply(
        self, f: Array, cells: Array, groups: Symbol, fields: Array, peaks: Array
    ) -> None:
        """Trace the products. What depends only on a cell's sums is worked out once for it."""
        nodes, width = self._transform.nodes, SUMS + sum(x.views * x.width for x in self._terms)
        for group in each(0, groups):
            cell = [span(cells, (group * width + n) * WIDTH, WIDTH) for n in range(width)]
            largest = [Variable(-math.inf, Kind("float64", WIDTH)) for _ in range(PEAKS)]
            for node in each(0, len(nodes)):
                attitude = [entry(nodes, 4 * node + n, WIDTH) for n in range(4)]
                numbers, measured = self._of_all_terms(attitude, cell)
                for peak, value in zip(largest, measured, strict=True):
                    peak.value = maximum(peak.value, value)
                self._sort(numbers)
                density = f.lanes((group * len(nodes) + node) * WIDTH, WIDTH)
                for n, places in enumerate(self._places):
                    at = ((group * len(self._places) + n) * len(nodes) + node) * WIDTH
                    fields[at] = numbers[places[0]] * density
            for n, peak in enumerate(largest):
                peaks[(group * PEAKS + n) * WIDTH] = peak.value

    def _of_all_terms(self, attitude: list, cell: list) -> tuple[list, list]:
        """Return the six numbers, and the values whose maxima are the peaks."""
        dimension, first = self._basis.dimension, SUMS
        me = agent_at(dimension, attitude, cell[KIND], cell[:TIME], cell[TIME])
        numbers, by_users, faults = [0.0] * 6, [0.0] * 3, 0.0
        for number, term in enumerate(self._terms):
            stop = first + term.views * term.width
            found, first = term.turning(me, cell[first:stop]), stop
            fault = fault_in(found, dimension)
            if not isinstance(fault, Symbol) and fault:
                raise InputError(f"{term.key}: {FAULTS[int(fault)]}.")
            faults = where(fault > 0.0, fault + float(CODES * number), faults)
            numbers = [a + b for a, b in zip(numbers, sum(found, ()), strict=True)]
            if term.key != "model.nu":  # whose rate is known beforehand
                by_users = [a + b for a, b in zip(by_users, found.velocity, strict=True)]
        one, *others = (numbers[3 + axis] for axis in shaken_axes(self._basis.freedom))
        most, least = one, -one
        for noise in others:
            most, least = maximum(most, noise), maximum(least, -noise)
        return numbers, [faults, sum(x * x for x in by_users), most, least]

    def _sort(self, numbers: list) -> None:
        """Note the plain ones of the six numbers, and for each field the places where it stands."""
        turned = range(3) if self._basis.dimension == 3 else [2]
        places: dict[int, list[int]] = {}
        self._plain = [0.0] * 6
        for n in (*turned, *(3 + axis for axis in shaken_axes(self._basis.freedom))):
            if isinstance(numbers[n], Symbol):
                places.setdefault(numbers[n].number, []).append(n)
            elif not is_number(numbers[n], 0):
                self._plain[n] = float(numbers[n])
        self._places = list(places.values())


def _by_lanes(rows: NDArray) -> NDArray:
    """Return rows (cells, n) as a view (groups, n, WIDTH)."""
    return rows.reshape(-1, WIDTH, rows.shape[1]).swapaxes(1, 2)


def _cleaned(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return a matrix of whole numbers or their roots, without the entries that cancel."""
    return matrix.multiply(abs(matrix) > 1e-9).tocsr()
