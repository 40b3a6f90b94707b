"""Initial cells: a block indexed (x, y, z, column), with the density and then the quaternion."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.perturbation import perturb
from sohb_mpi.initial.states import attitude_at, density_at
from sohb_mpi.parallel.decomposition import pieces_of
from sohb_mpi.simd.random import START_ATTITUDE, draw
from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.quaternions import canonical
from sohb_mpi.so3.sampling import random_rotation
from sohb_mpi.storage.checkpoints import Checkpoint
from sohb_mpi.theory.von_mises import VonMises

NO_MASS = (
    "The initial state has no mass at any cell's centre. Raise grid.cells, initial.blob_radius or "
    "initial.background."
)

_PIECE = 2**20  # bytes


def fill_cells(case: Case, file: FieldFile | None, lower: ArrayLike, block: NDArray) -> None:
    """The file's values, or the state's at the cell centres, not yet scaled to mass 1."""
    if file is not None:
        file.read_into(block, lower)
    uniform = VonMises(0.0, 1.0) if case.initial.state == "disorder" else None
    for offset, piece in pieces_of(block, _PIECE):
        index = np.indices(piece.shape[:3]).reshape(3, -1).T + offset[:3] + lower
        centres = (index + 0.5) * case.box.size / case.grid.cells
        if file is not None:
            density, attitude = piece[..., 0].ravel(), components(piece[..., 1:].reshape(-1, 4))
        else:
            density, attitude = density_at(case, centres), attitude_at(case, centres)
        if uniform is not None:
            numbers = np.ravel_multi_index(tuple(index.T), case.grid.cells).astype(np.float64)
            attitude = random_rotation(
                draw(case.seed, numbers, 0, START_ATTITUDE), uniform.quantile
            )
        factor, attitude = perturb(case, centres, attitude)
        piece[...] = np.column_stack([factor * density, *canonical(attitude)]).reshape(piece.shape)


def restore_cells(checkpoint: Checkpoint, lower: tuple[int, ...], block: NDArray) -> None:
    """A checkpoint holds the cells as they lie in memory, (z, y, x, column)."""
    block.swapaxes(0, 2)[...] = checkpoint.read("cells", lower[::-1], block.shape[2::-1])
