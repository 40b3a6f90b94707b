"""A term's sums in each cell: the mean of what it shows under f, convolved with its kernel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.basis import MASS, all_species
from sohb_mpi.kinetic.cone import cone_stencils
from sohb_mpi.kinetic.field_terms import ROUNDING, FieldTerm
from sohb_mpi.kinetic.transforms import Transform
from sohb_mpi.mean_field.convolution import BlockStencil, Convolution, as_rows, stencil_of
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid

_BETWEEN_NODES = 0.05  # of its range, by which what is shown may pass its extremes at the nodes


class SumTables(NamedTuple):
    """What the root works out for one term's sums, and shares."""

    factor: float
    #: One for each of the term's views.
    stencils: list[NDArray]
    #: For each species, from the first coefficients of f to the means of what is shown, and to ρ.
    matrices: list[sparse.csr_matrix]
    #: The least and the most that an agent can show, as (species, width).
    lowest: NDArray
    highest: NDArray


def sum_tables(case: Case, term: FieldTerm, transform: Transform) -> SumTables:
    """Return the tables, from what the term shows at the transform's nodes."""
    shown = np.array([term.shown_at(transform.nodes, kind) for kind in range(len(case.shares))])
    least, most = shown.min(axis=1), shown.max(axis=1)
    margin = _BETWEEN_NODES * (most - least)
    return SumTables(
        term.factor,
        cone_stencils(case, term)
        if term.views > 1
        else [stencil_of(case, term.radius, term.kernel)],
        [_projection(transform, own) for own in shown],
        np.maximum(least - margin, np.where(least >= 0, 0.0, -np.inf)),
        most + margin,
    )


def _projection(transform: Transform, shown: NDArray) -> sparse.csr_matrix:
    rows = transform.coefficients_of(shown)
    rows[abs(rows) < 1e-13 * abs(shown).max(axis=0)[:, None]] = 0
    rows = np.vstack([rows, np.eye(1, rows.shape[1], MASS)])
    return sparse.csr_matrix(rows[:, : np.flatnonzero(rows.any(axis=0))[-1] + 1])


class TermSums:
    """Finds one term's sums in a rank's cells. Every method is collective."""

    def __init__(self, case: Case, comm: Communicator, grid: Grid, tables: SumTables) -> None:
        self._tables, columns = tables, tables.lowest.shape[1] + 1
        self._convolution = Convolution(case, comm, grid, tables.stencils[0], columns)
        self._stencils = [BlockStencil(x, self._convolution.shape) for x in tables.stencils]

    def of(self, f: NDArray) -> NDArray:
        """Return (cells, views, width) for the coefficients (species, cells, size)."""
        return self._tables.factor * all_species([self._of_one(*own) for own in enumerate(f)])

    def _of_one(self, kind: int, f: NDArray) -> NDArray:
        """Return one species' part, as its agents could give it.

        Beside a vacuum, the grid's own error could make a mean such as flux over count any size.
        And rounding alone must give no direction.
        """
        _, _, matrices, lowest, highest = self._tables
        shown = (matrices[kind] @ f[:, : matrices[kind].shape[1]].T).T
        padded = self._convolution.padded(np.ascontiguousarray(shown))
        means = np.stack([as_rows(stencil(padded)) for stencil in self._stencils], axis=1)
        sums, density = means[..., :-1], np.maximum(means[:, :1, -1:], 0.0)
        sums[:, :1] = np.clip(sums[:, :1], density * lowest[kind], density * highest[kind])
        floor = ROUNDING * np.maximum(-lowest[kind], highest[kind]) * density
        return np.where((density > 0) & (abs(sums) > floor), sums, 0.0)
