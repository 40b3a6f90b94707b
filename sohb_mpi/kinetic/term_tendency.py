"""The part of ∂t f that comes from terms of any form: users' own, rods, and a cone of vision.

f goes to the nodes of a quadrature, is multiplied there by the terms' angular velocity and noise,
and comes back. Any of those that is the same for all agents needs no nodes. It becomes a sparse
matrix, which the fast pass of `tendency` applies with the spin.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import TERMS_TURN
from sohb_mpi.errors import SohbError
from sohb_mpi.kinetic.at_nodes import CODES, KIND, PEAKS, SUMS, TIME, TermsAtNodes
from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.blocks import aligned_zeros
from sohb_mpi.kinetic.cone import MISSED_OF_CONE, ORDERS, missed_sizes, within_cone
from sohb_mpi.kinetic.field_terms import (
    FAULTS,
    FieldTerm,
    alignment_term,
    users_terms,
)
from sohb_mpi.kinetic.probes import Probes, Rates
from sohb_mpi.kinetic.term_sums import SumTables, TermSums, sum_tables
from sohb_mpi.kinetic.transforms import Transform
from sohb_mpi.mean_field.convolution import (
    cell_centres,
)
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.lanes import WIDTH

_LEAST_EXCESS = 4  # of the rule's degree over twice that of the basis
_FOR_SHOWN = {1: 4095, 2: 127, 3: 39}  # by freedom: the least degree of the rule for what is shown
_VECTORS_AT_ONCE = 2048  # of values at the nodes, so that a few arrays of them stay in the cache


class TermTables(NamedTuple):
    """What the root works out for the terms, and shares."""

    transform: Transform
    #: For each term that sums, by its key.
    sums: dict[str, SumTables]


def general_terms(case: Case) -> list[FieldTerm]:
    """Return the terms that the fast pass cannot take."""
    if not any(case.model.nu) or is_plain_alignment(case):
        return users_terms(case)
    aligning = alignment_term(case)
    return [within_cone(case, aligning) if case.model.has_cone else aligning, *users_terms(case)]


def is_plain_alignment(case: Case) -> bool:
    """Return whether all agents of a species in a cell would align toward one matrix T."""
    return case.alignment.has_head and not case.model.has_cone


def degree_of_rule(case: Case, freedom: int) -> int:
    """Return the degree of a rule that is exact for the product of two of f's and a smooth term."""
    degree, own = case.kinetic.degree, Probes(case, freedom).highest_degree(1 / case.volume)
    of_cone = ORDERS[case.box.dimension] * case.model.has_cone
    return 2 * degree + max(_LEAST_EXCESS, of_cone + 2, min(own, degree * (4 - freedom)))


def make_tables(case: Case, basis: Basis) -> TermTables | None:
    """Return the tables for the case's `general_terms`, if it has any. Call it on one rank."""
    if not (terms := general_terms(case)):
        return None
    fine = transform = Transform(basis, degree := degree_of_rule(case, basis.freedom))
    summing = [term for term in terms if term.width]
    if summing and degree < _FOR_SHOWN[basis.freedom]:
        fine = Transform(basis, _FOR_SHOWN[basis.freedom])
    return TermTables(transform, {term.key: sum_tables(case, term, fine) for term in summing})


class TermTendency:
    """Finds what the terms add to ∂t f in a rank's cells. Every method is collective.

    Their whole effect is the `steady` matrix times f, and what `add` adds.
    """

    def __init__(
        self, case: Case, basis: Basis, tables: TermTables, comm: Communicator, grid: Grid
    ) -> None:
        self._comm, self._terms, room = comm, general_terms(case), tables.transform.room
        self._sums = [
            TermSums(case, comm, grid, tables.sums[x.key]) for x in self._terms if x.width
        ]
        self._count, kinds = math.prod(grid.shape), len(case.shares)
        # The last group of cells is filled up with copies of the last cell.
        self._lanes = np.minimum(np.arange(-(-self._count // WIDTH) * WIDTH), self._count - 1)
        self._cells = np.zeros((self._count, SUMS + sum(x.views * x.width for x in self._terms)))
        self._cells[:, :3] = cell_centres(case, grid)
        with comm.together():
            self._at_nodes = TermsAtNodes(self._terms, basis, tables.transform)
        self.steady, fields = self._at_nodes.steady, self._at_nodes.fields
        self._damping = basis.damping[basis.degrees]
        self._change = np.zeros((kinds, self._count * (fields > 0), basis.size))
        self._chunk = WIDTH * max(1, _VECTORS_AT_ONCE // room)
        self._scratch = aligned_zeros(comm.team.size, 2, self._chunk * max(fields, 1) * room)
        self._case, self._fastest_turn = case, 0.0
        self._peaks = np.zeros((kinds, PEAKS))

    def evaluate(self, f: NDArray, time: float) -> None:
        """Find the change at the nodes and the rates, for coefficients (species, cells, size)."""
        self._cells[:, TIME] = time
        if self._sums:
            self._cells[:, SUMS:] = np.hstack(
                [x.of(f).reshape(self._count, -1) for x in self._sums]
            )

        def work(kind: int, thread: int, first: int) -> NDArray:
            lanes, scratch = self._lanes[first : first + self._chunk], self._scratch[thread]
            return self._at_nodes.find(f[kind], self._cells, lanes, self._change[kind], scratch)

        firsts = range(0, self._count if self._at_nodes.fields else 1, self._chunk)
        for kind in range(len(f)):
            self._cells[:, KIND] = kind
            found = self._comm.team.map(functools.partial(work, kind), firsts)
            self._peaks[kind] = np.max(found, axis=0)
        self._peaks = self._comm.maxima(self._peaks.ravel()).reshape(self._peaks.shape)
        if fault := int(self._peaks[:, 0].max()):
            number, fault = divmod(fault, CODES)
            raise SohbError(
                f"At t = {time:g}, {self._terms[number].key}: {FAULTS[fault]}. "
                f"It must serve every attitude in every cell, also where `total` is 0. If the run "
                f"has warned of its resolution, raise that first. Earlier output is whole."
            )
        self._fastest_turn = max(self._fastest_turn, self.rates().drift)

    def add(self, kind: int, f: NDArray, exact: float, weights: NDArray, goal: NDArray) -> None:
        """Add weights times a species' change at f, once after `evaluate`. It is not collective.

        The noise `exact`, which the step takes exactly, is left out.
        """
        change, excess = self._change[kind], exact - self._at_nodes.base_noise
        if excess:
            goal += f * (excess * weights * self._damping)
        if len(change):
            goal += np.multiply(change, weights, out=change)

    def extremes(self, f: NDArray) -> dict[str, float]:
        """Return the fastest turn by users' terms so far, and what a cone misses at this f."""
        found = {TERMS_TURN: self._fastest_turn} if self._case.terms else {}
        if self._terms[0].views > 1:
            sizes = missed_sizes(self._case, self._sums[0].of(f))
            missed, size = self._comm.maxima(np.array(sizes)).tolist()
            found[MISSED_OF_CONE] = missed / size if size else 0.0
        return found

    def rates(self) -> Rates:
        """Return the rates that the last evaluation met, in any cell and at any node."""
        _, squared, most, minus_least = self._peaks.T
        return Rates(math.sqrt(squared.max()), -minus_least.max(), (most + minus_least).max() / 2)

    def middle_noise(self) -> list[float]:
        """Return the middle of each species' diffusion coefficients in the last evaluation."""
        _, _, most, minus_least = self._peaks.T
        return ((most - minus_least) / 2).tolist()
