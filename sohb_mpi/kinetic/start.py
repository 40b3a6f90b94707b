"""The coefficients of f that a kinetic run starts with. It keeps all that its source has.

Agents give the coefficients of their own distribution, and a kinetic checkpoint gives its own.
Any other source has only ρ and Λ, and gives f = ρ M_Λ.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import replace
from sohb_mpi.errors import InputError
from sohb_mpi.initial.binning import bin_moments
from sohb_mpi.initial.cells import fill_cells, perturb_density, regions_of
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FREEDOM, FieldFile, MomentFile
from sohb_mpi.initial.perturbation import perturbation_at
from sohb_mpi.initial.start import Start
from sohb_mpi.initial.states import attitude_laws
from sohb_mpi.kinetic.basis import MASS, Basis
from sohb_mpi.kinetic.equilibria import Equilibria
from sohb_mpi.kinetic.series import BASES
from sohb_mpi.kinetic.sphere import SphereBasis
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import pieces_of
from sohb_mpi.parallel.grid import Grid, Triple
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.storage.checkpoints import Checkpoint

_PIECE = 2**25  # bytes


def initial_coefficients(
    case: Case, comm: Communicator, file: AgentFile | FieldFile | None, basis: Basis, grid: Grid
) -> Callable[[Triple, NDArray], None]:
    """Return the function that fills a rank's block (x, y, z, coefficient), given its first cell.

    Each species has its coefficients in turn. All ranks make this call together, and then call the
    function on their own.
    """
    shares = np.divide(case.shares, math.fsum(case.shares))
    if isinstance(file, MomentFile):
        sphere = None
        if file.freedom != basis.freedom:
            sphere = comm.on_root(lambda: SphereBasis(basis.degree))
        if file.kinds > 1 and len(shares) > 1:
            kinds, shares = list[int | None](range(file.kinds)), np.ones(file.kinds)
        else:
            kinds = [None] * len(shares)
        fills = [
            functools.partial(_fill_from_checkpoint, case, file, basis, sphere, n) for n in kinds
        ]
        return functools.partial(_fill_species, fills, shares)
    if isinstance(file, AgentFile):
        binned = np.empty((*grid.shape, len(shares) * basis.size))
        bin_moments(case, comm, file, basis.values_at, grid.lower, binned, len(shares))
        perturb_density(case, grid.lower, binned)
        return lambda _, block: np.copyto(block, binned)
    laws = comm.on_root(lambda: [Equilibria(basis, law) for law in attitude_laws(case)])
    fills = [functools.partial(_fill_equilibria, case, file, basis, law) for law in laws]
    return functools.partial(_fill_species, fills, shares)


def with_fields(
    case: Case, comm: Communicator, basis: Basis, block: NDArray, fields: Mapping[str, NDArray]
) -> None:
    """Give a rank's block (x, y, z, coefficient) another "density" or "orientation". Collective.

    A density alone scales f. With an orientation Λ, f becomes the model's equilibrium ρ M_Λ. The
    species keep their shares of each cell.
    """
    kinds = np.split(block, len(case.shares), axis=3)
    before = np.sum([own[..., MASS] for own in kinds], axis=0)
    density, has_mass = fields.get("density", before), before > 0
    before = np.where(has_mass, before, 1.0)
    if "orientation" not in fields:
        if comm.maximum(bool(np.any(~has_mass & (density > 0)))):
            raise InputError(
                "density fills cells that have no attitudes yet. Give orientation too."
            )
        block *= (np.where(has_mass, density, 0.0) / before)[..., None]
        return
    at_rest = replace(case, {"initial.state": "flock", "initial.concentration": "model"})
    laws = comm.on_root(lambda: [Equilibria(basis, law) for law in attitude_laws(at_rest)])
    attitudes = fields["orientation"].reshape(-1, 4)
    for own, law, usual in zip(kinds, laws, case.shares, strict=True):
        mass = density * np.where(has_mass, own[..., MASS] / before, usual)
        values = law.about(basis, attitudes, np.zeros(len(attitudes), bool))
        own[...] = mass[..., None] * values.reshape(own.shape)


def _fill_species(
    fills: Sequence[Callable], shares: NDArray, lower: Triple, block: NDArray
) -> None:
    for fill, share, own in zip(fills, shares, np.split(block, len(fills), axis=3), strict=True):
        fill(lower, own)
        own *= share


def has_rolls(start: Start) -> bool:
    """Return whether a start brings its own law of the rolls, which the run must then hold."""
    if isinstance(start, Checkpoint):
        return start.position.scalars.get(FREEDOM, 3) == 3
    return isinstance(start, AgentFile) or (isinstance(start, MomentFile) and start.freedom == 3)


def degree_of(file: MomentFile) -> int:
    """Return the kinetic.degree of the run that wrote a checkpoint."""
    size_up_to = BASES[file.freedom].size_up_to
    return next(degree for degree in itertools.count() if size_up_to(degree) >= file.size)


def start_warnings(case: Case, start: Start) -> list[str]:
    """Return a warning if a kinetic checkpoint has degrees that this run cannot hold."""
    if isinstance(start, MomentFile) and degree_of(start) > case.kinetic.degree:
        return [
            f"initial.path has coefficients up to degree {degree_of(start)}, and those above "
            f"kinetic.degree = {case.kinetic.degree} are dropped. Raise it to keep them."
        ]
    return []


def _fill_equilibria(
    case: Case,
    file: FieldFile | None,
    basis: Basis,
    law: Equilibria,
    lower: Triple,
    block: NDArray,
) -> None:
    """Set f = ρ M_Λ, or f = ρ where there is no mean attitude."""
    fields = np.empty((*block.shape[:3], 5))
    undirected = fill_cells(case, file, lower, fields)
    for offset, piece in pieces_of(fields[..., 0], max(8, _PIECE // basis.size)):
        region = tuple(slice(a, a + n) for a, n in zip(offset, piece.shape, strict=True))
        values = law.about(
            basis, fields[region][..., 1:].reshape(-1, 4), undirected[region].ravel()
        )
        block[region] = piece[..., None] * values.reshape(*piece.shape, -1)


def _fill_from_checkpoint(
    case: Case,
    file: MomentFile,
    basis: Basis,
    sphere: SphereBasis | None,
    kind: int | None,
    lower: Triple,
    block: NDArray,
) -> None:
    """Copy the degrees that both runs have, of one species or of all together, and perturb them.

    `sphere` is the file's kind of basis, if this run has rolls and the file has none.
    """
    stored = block[..., : sphere.size] if sphere else block
    stored[..., file.size :] = 0
    file.read_moments_into(stored[..., : file.size], lower, kind)
    if sphere:
        for region, _ in regions_of(case, lower, block):
            whole = sphere.as_wigner(stored[region].reshape(-1, sphere.size))
            block[region] = whole.reshape(block[region].shape)
    if not case.initial.perturbation:
        return
    for region, centres in regions_of(case, lower, block):
        factor, turn = perturbation_at(case, centres)
        turned = basis.turned(
            matrices(np.column_stack(turn)), block[region].reshape(-1, basis.size)
        )
        block[region] = (factor[:, None] * turned).reshape(block[region].shape)
