"""Files of values on a grid, and the checks that all of them pass."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import IDENTITY
from sohb_mpi.case.values import LARGEST
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.messages import naming_the_key
from sohb_mpi.initial.files.stored_array import Array
from sohb_mpi.parallel.decomposition import pieces_of
from sohb_mpi.so3.arrays import lengths, normalised, not_rotations
from sohb_mpi.storage.frames import OPEN_SHARE

NO_ORDER = 1e-12  # an order below this is rounding error on M = 0
#: The name under which a kinetic checkpoint says on how many angles its f depends.
FREEDOM = "freedom"
#: The name under which it says how many species it has, if its case has any.
KINDS = "species"

_PIECE = 2**20  # bytes


class Extras(NamedTuple):
    """What a block of cells has besides ρ and Λ."""

    order: NDArray | None = None  # tr(ΛᵀJ)/3 in each cell (x, y, z), if the source has it
    undershoot: float = 0.0  # minus the sum of the negative densities, which were set to 0

    def undirected(self, density: NDArray) -> NDArray:
        """Return a mask of the cells that have mass but M = 0, so that their Λ means nothing."""
        if self.order is None:
            return np.zeros(density.shape, bool)
        return (density > 0) & (self.order < NO_ORDER)


class FieldFile(ABC):
    """A file with the density ρ and the mean attitude Λ at the centres of `cells`.

    It knows where the values are and holds none, so the root can send it to every rank.
    """

    path: Path
    cells: tuple[int, ...]
    box: tuple[float, ...] | None = None  # if the file says
    warnings: tuple[str, ...] = ()  # what the reader had to choose or leave out
    _cure = "Correct that cell."
    _may_undershoot = False  # the kinetic solver's density dips below 0 beside a vacuum

    def read_into(self, block: NDArray, lower: ArrayLike) -> Extras:
        """Fill a block (x, y, z, 5) with ρ and Λ's quaternion, from the cell `lower` on."""
        if block.size == 0:
            return Extras()
        density, undershoot = block[..., 0], 0.0
        with naming_the_key(self.path):
            order = self._read_unchecked(block, np.asarray(lower).tolist())
            if self._may_undershoot:
                is_negative = (density < 0) & (density >= -LARGEST)
                undershoot, density[is_negative] = -float(density[is_negative].sum()), 0
            extras = Extras(order, undershoot)
            block[extras.undirected(density), 1:] = IDENTITY
            for offset, piece in pieces_of(block, _PIECE):
                self._check(piece[..., 0], piece[..., 1:], np.add(lower, offset[:3]))
        return extras

    @abstractmethod
    def _read_unchecked(self, block: NDArray, lower: list[int]) -> NDArray | None:
        """Fill the block, and return the order in its cells if the file has it."""

    def _check(self, density: NDArray, orientation: NDArray, lower: NDArray) -> None:
        for cell in np.argwhere(~((density >= 0) & (density <= LARGEST)))[:1]:
            raise InputError(
                f"Cell {tuple((lower + cell).tolist())} of {self.path} has the density "
                f"{density[tuple(cell)]}, which must be from 0 to {LARGEST:g}. {self._cure}"
            )
        orientation[not_rotations(orientation) & (density == 0)] = IDENTITY  # vacuum has none
        for cell in np.argwhere(not_rotations(orientation))[:1]:
            raise InputError(
                f"Cell {tuple((lower + cell).tolist())} of {self.path} has a quaternion of length "
                f"{lengths(orientation[tuple(cell)]):.6g}, which is not a rotation. {self._cure}"
            )
        orientation[...] = normalised(orientation)


class NamedFields(FieldFile):
    """Fields in one array each: `density`, `orientation`, and perhaps `order`."""

    def __init__(self, path: Path, arrays: dict[str, Array]) -> None:
        self.path, self._arrays, self.cells = path, arrays, arrays["density"].shape
        orientation = arrays["orientation"].shape
        if len(self.cells) != 3 or 0 in self.cells or orientation != (*self.cells, 4):
            raise InputError(
                f"{path} has a density of shape {self.cells} and an orientation of shape "
                f"{orientation}. They must be (nx, ny, nz) and (nx, ny, nz, 4); use 1 for a "
                f"uniform axis."
            )

    def _read_unchecked(self, block: NDArray, lower: list[int]) -> NDArray | None:
        self._arrays["density"].read_into(block[..., 0], lower)
        self._arrays["orientation"].read_into(block[..., 1:], [*lower, 0])
        if (
            OPEN_SHARE in self._arrays
        ):  # a frame's density is over the whole cell, and a start's not
            self._arrays[OPEN_SHARE].read_into(share := np.empty(block.shape[:3]), lower)
            block[..., 0] /= np.where(share > 0, share, np.inf)
        if "order" not in self._arrays:
            return None
        self._arrays["order"].read_into(order := np.empty(block.shape[:3]), lower)
        return order


class MomentFile(FieldFile):
    """A file that also has the law of the attitudes in each cell, as `size` coefficients of f.

    They are in order of degree. With the `freedom` 3 they are those of the real Wigner functions,
    with 2 those of the heading's spherical harmonics, and with 1 those of Fourier's, in a plane.
    Each of its `kinds` of agents has its own coefficients, and `species` has their names if known.
    """

    size: int
    freedom: int
    kinds: int
    species: tuple[str, ...]

    @property
    def dimension(self) -> int:
        """The number of the box's sides."""
        return 2 if self.freedom == 1 else 3

    def read_moments_into(self, block: NDArray, lower: ArrayLike, kind: int | None = None) -> None:
        """Fill a block (x, y, z, n) with the first n coefficients, from the cell `lower` on.

        They are those of the species `kind`, or by default of all together.
        """
        with naming_the_key(self.path):
            self._read_moments(block, np.asarray(lower).tolist(), kind)
            if not np.isfinite(block).all():
                raise InputError(f"{self.path} has a value that is not finite. {self._cure}")

    @abstractmethod
    def _read_moments(self, block: NDArray, lower: list[int], kind: int | None) -> None: ...
