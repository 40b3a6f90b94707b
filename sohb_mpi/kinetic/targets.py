"""Each cell's target T, from the mean attitude M = K * ∫ A f dA of its neighbours.

An M that is only rounding beside the density counts as 0. There is then no target, and nothing
aligns. Where several rotations are equally near to M, the polar target is one of them.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.unused import uses_size_of_mean
from sohb_mpi.kinetic.basis import MASS, Basis, all_species
from sohb_mpi.kinetic.field_terms import ROUNDING, aim
from sohb_mpi.mean_field.convolution import Convolution, as_rows
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.tracing.program import on_rows


class Targets:
    """Finds the targets by the agents' own formulas.

    Every method is collective, takes the coefficients (species, cells, size), and returns a table
    for each species. `shares` are the cells' open shares, if there are curved walls.
    """

    def __init__(
        self,
        case: Case,
        basis: Basis,
        comm: Communicator,
        grid: Grid,
        weights: NDArray,
        shares: NDArray | None,
    ) -> None:
        alignment, self._affinity = case.alignment, case.model.affinity
        count, rule = len(np.arange(9)[alignment.entries]), alignment.targets[case.model.target]
        # Degree 1 is √dimension times A, or times the heading where the basis has no more.
        self._first_degree = basis.of_degree(1)
        self._entries = alignment.entries if basis.freedom == 3 else slice(None)
        self._scale = math.sqrt(basis.dimension)
        # With the normalisation "count", M is over the neighbours' density, which is summed too.
        self._counts = case.model.normalisation == "count" and uses_size_of_mean(case)
        self._convolution = Convolution(case, comm, grid, weights, count + self._counts)
        # What counts as rounding in M goes by the density in the open part, also in a sliver.
        self._open = 1.0 if shares is None else np.where(shares > 0, shares, np.inf)
        self._rows = np.empty((math.prod(grid.shape), 1 + count + self._counts))

        def target_and_gain(row: list) -> list:
            target, gain = aim(case, tuple(row[1 : 1 + count]), row[-1], ROUNDING * abs(row[0]))
            return [*rule.as_matrix(target)[0], gain]

        self._of_rows = on_rows(target_and_gain, self._rows.shape[1])

    def local_means(self, f: NDArray) -> list[Table]:
        """Return the entries of M that the alignment uses, with a row for each cell."""
        return self._for_each_species(f, lambda means: means[:, : -1 if self._counts else None])

    def of(self, f: NDArray) -> list[Table]:
        """Return the nine entries of each cell's T, and then saturation's factor on ν."""

        def targets(means: Table) -> Table:
            self._rows[:, 1:] = means
            return self._of_rows(self._rows)

        return self._for_each_species(f, targets)

    def _for_each_species(self, f: NDArray, finish: Callable[[Table], Table]) -> list[Table]:
        """Without an affinity all species see the same, which is then worked out only once."""
        density = all_species(f[:, :, MASS])
        np.divide(density, self._open, out=self._rows[:, 0])
        shown, found = f[:, :, self._first_degree][:, :, self._entries] / self._scale, []
        for liking in self._affinity or [()]:
            own = all_species(shown * np.reshape(liking, (-1, 1, 1)) if liking else shown)
            own = np.column_stack([own, density]) if self._counts else own
            found.append(finish(as_rows(self._convolution(own))))
        return found * (len(f) // len(found))
