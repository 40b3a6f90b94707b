"""Fields to start from: an .npz file, or the fields.vtkhdf of an earlier run of any solver."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.values import LARGEST
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.messages import naming_the_key
from sohb_mpi.initial.files.npz import find_array
from sohb_mpi.parallel.decomposition import pieces_of
from sohb_mpi.so3.arrays import lengths, normalised, not_rotations

_NAMES = ("density", "orientation")
_PIECE = 2**20  # bytes


class FieldFile(ABC):
    """Knows where the fields are and holds none, so the root can send it to every rank."""

    path: Path
    cells: tuple[int, ...]
    box: tuple[float, ...] | None = None  # if the file says
    warnings: tuple[str, ...] = ()  # what the reader had to choose or leave out
    _cure = "Correct that cell."

    def read_into(self, block: NDArray, lower: ArrayLike) -> None:
        """Fill a block (x, y, z, 5) that starts at the cell `lower`, and check it."""
        if block.size == 0:
            return
        with naming_the_key(self.path):
            self._read_unchecked(block[..., 0], block[..., 1:], np.asarray(lower).tolist())
            for offset, piece in pieces_of(block, _PIECE):
                self._check(piece[..., 0], piece[..., 1:], np.add(lower, offset[:3]))

    @abstractmethod
    def _read_unchecked(self, density: NDArray, orientation: NDArray, lower: list[int]) -> None: ...

    def _check(self, density: NDArray, orientation: NDArray, lower: NDArray) -> None:
        for cell in np.argwhere(~((density >= 0) & (density <= LARGEST)))[:1]:
            raise InputError(
                f"Cell {tuple((lower + cell).tolist())} of {self.path} has the density "
                f"{density[tuple(cell)]}, which must be from 0 to {LARGEST:g}. {self._cure}"
            )
        orientation[not_rotations(orientation) & (density == 0)] = (1, 0, 0, 0)  # vacuum has none
        for cell in np.argwhere(not_rotations(orientation))[:1]:
            raise InputError(
                f"Cell {tuple((lower + cell).tolist())} of {self.path} has a quaternion of length "
                f"{lengths(orientation[tuple(cell)]):.6g}, which is not a rotation. {self._cure}"
            )
        orientation[...] = normalised(orientation)

    def _cells_from(
        self, density: tuple[int, ...], orientation: tuple[int, ...]
    ) -> tuple[int, ...]:
        if len(density) != 3 or 0 in density or orientation != (*density, 4):
            raise InputError(
                f"{self.path} has a density of shape {density} and an orientation of shape "
                f"{orientation}. They must be (nx, ny, nz) and (nx, ny, nz, 4); use 1 for a "
                f"uniform axis."
            )
        return density


class NpzFields(FieldFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._density, self._orientation = (find_array(path, name) for name in _NAMES)
        self.cells = self._cells_from(self._density.shape, self._orientation.shape)

    def _read_unchecked(self, density: NDArray, orientation: NDArray, lower: list[int]) -> None:
        self._density.read_into(density, lower)
        self._orientation.read_into(orientation, [*lower, 0])
