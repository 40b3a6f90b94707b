"""One species' part of a kinetic run: its own speed, noise and spin, as its pass takes them."""

import numpy as np
from scipy import sparse

from sohb_mpi.case.schema import Case
from sohb_mpi.kinetic.basis import MASS
from sohb_mpi.kinetic.model import Model
from sohb_mpi.kinetic.stepping import ExponentialStep, Pass
from sohb_mpi.kinetic.tendency import Pulls, make_operators
from sohb_mpi.kinetic.term_tendency import is_plain_alignment
from sohb_mpi.kinetic.transport import Stencil
from sohb_mpi.parallel.grid import Grid
from sohb_mpi.simd.compiler import IndexTable, Table

NO_ROWS = np.empty((0, 9))


class Population:
    """What the fast pass needs for the species `kind`. `steady` is a matrix that terms add."""

    def __init__(
        self,
        case: Case,
        model: Model,
        kind: int,
        grid: Grid,
        neighbours: IndexTable,
        steady: sparse.csr_matrix | None,
    ) -> None:
        basis, jumps, constant = model.basis, case.model.jumps, model.spins[kind]
        if steady is not None:
            constant = constant + steady
        if not constant.nnz:  # the pass visits every row
            constant = constant[:0]
        nu = model.nu if is_plain_alignment(case) else np.zeros(1)
        self.operators = make_operators(basis, nu, jumps, case.alignment.freedom, constant)
        self.speed = case.by_species("speed")[kind]
        x, y, z = (self.speed * count for count in grid.per_length(case.box.sides))
        self.stencil = Stencil(neighbours, (x, y, z))
        self._damping, self._nu, self._noise = basis.damping, case.model.nu[0], 0.0
        self._decay = case.by_species("diffusion")[kind] * basis.damping
        if jumps:
            self._decay = self._nu * (basis.damping > 0)
        self._method = ExponentialStep(self._decay, basis.degrees)
        self._law = model.jumps[kind] if jumps else None

    def passes(self, dt: float, noise: float) -> list[Pass]:
        """Return a step's passes. They take the case's own damping exactly, and this more noise."""
        if noise != self._noise:
            self._method.decay[:], self._noise = self._decay + noise * self._damping, noise
        return [sweep for _, sweep in self._method.passes(dt)]

    def pulls(self, f: Table, targets: Table, steering: Table) -> Pulls:
        """Return what turns the bodies, with the rates at which jumpers land."""
        landings = NO_ROWS
        if law := self._law:
            nu, gain = self._nu, targets[:, 9]
            landings = np.ascontiguousarray((nu * gain * f[:, MASS])[:, None] * law.spectra(gain))
            landings[:, 0] = nu - nu * gain
        return Pulls(targets, steering, landings)
