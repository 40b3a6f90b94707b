"""Each cell's target T, from the mean attitude M = K * ∫ A f dA of its neighbours."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.rates import mean_size
from sohb_mpi.case.schema import Case
from sohb_mpi.case.unused import uses_size_of_mean
from sohb_mpi.kinetic.basis import MASS, Basis
from sohb_mpi.mean_field.convolution import Convolution, as_rows
from sohb_mpi.model.saturation import saturated
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.tracing.program import on_rows

_ROUNDING = 1e-12  # of the density; a smaller M counts as 0


class Targets:
    """Finds the targets by the agents' own formulas. Every method is collective."""

    def __init__(
        self, case: Case, basis: Basis, comm: Communicator, grid: Grid, weights: NDArray
    ) -> None:
        alignment, saturation = case.alignment, case.model.saturation
        count, rule = len(np.arange(9)[alignment.entries]), alignment.targets[case.model.target]
        # Degree 1 is √dimension times A, or times the heading where the basis has no more.
        self._first_degree = basis.of_degree(1)
        self._entries = alignment.entries if basis.freedom == 3 else slice(None)
        self._scale = math.sqrt(basis.dimension)
        # With the normalisation "count", M is over the neighbours' density, which is summed too.
        self._counts = case.model.normalisation == "count" and uses_size_of_mean(case)
        self._convolution = Convolution(case, comm, grid, weights, count + self._counts)
        self._rows = np.empty((math.prod(grid.shape), 1 + count + self._counts))
        per_density = mean_size(case, 1.0) if uses_size_of_mean(case) else 1.0

        def target_and_gain(row: list) -> list:
            density, mean, factor = row[0], tuple(row[1 : 1 + count]), per_density
            if self._counts:  # beside a vacuum, the grid's own error must not make M exceed 1
                factor = 1.0 / maximum(maximum(row[-1], alignment.size(mean)), 1e-300)
            target, _ = rule.as_matrix(rule.from_sum(mean, _ROUNDING * abs(density), factor))
            gain = saturated(factor * alignment.size(mean), saturation) if saturation else 1.0
            return [*target, gain]

        self._of_rows = on_rows(target_and_gain, self._rows.shape[1])

    def local_means(self, f: Table) -> Table:
        """Return the entries of K * ∫ A f dA that the alignment uses, with a row for each cell."""
        return self._convolved(f)[:, : -1 if self._counts else None]

    def _convolved(self, f: Table) -> Table:
        own = f[:, self._first_degree][:, self._entries] / self._scale
        return as_rows(
            self._convolution(np.column_stack([own, f[:, MASS]]) if self._counts else own)
        )

    def of(self, f: Table) -> Table:
        """Return the nine entries of each cell's T, and then saturation's factor on ν."""
        self._rows[:, 0], self._rows[:, 1:] = f[:, MASS], self._convolved(f)
        return self._of_rows(self._rows)
