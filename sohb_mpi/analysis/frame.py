"""One output time of a stored run, read lazily."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.fields import FREEDOM
from sohb_mpi.parallel.decomposition import pieces_of
from sohb_mpi.so3.arrays import leaves_the_plane, matrices, unit_quaternions
from sohb_mpi.storage.frames import (
    COEFFICIENTS,
    DISTRIBUTION,
    FIELDS,
    IMAGE,
    PARTICLES,
    RESERVED_NAMES,
    stored_basis,
)
from sohb_mpi.storage.hdf5 import CASE_ATTRIBUTE, RUN_ATTRIBUTE, h5py, text_attribute

if TYPE_CHECKING:  # the bases need SciPy, which the ranks of a run of agents never load
    from sohb_mpi.kinetic.basis import Basis

NEEDS_AGENTS = 'That takes solver = "ibm" and output.particles = true.'
NO_AGENTS = "This run stored no agents at t = {:g}. " + NEEDS_AGENTS
NO_DISTRIBUTION = (
    'This run stored no distribution f at t = {:g}. That takes solver = "kinetic" and '
    "output.distribution = true."
)
NO_IMAGES = (
    "The frame at t = {:g} lacks the agents' periodic images, which releases before 0.3 did not "
    "store, so their paths cannot be unwrapped. Run the case again, or resume it to a later "
    "time.end."
)

Region = tuple[slice, ...]  # of the cells, along x, y and z
EVERYWHERE = (slice(None),) * 3

_AGENTS_AT_ONCE = 2**18
_NUMBERS_AT_ONCE = 2**22


class DamagedFrame(InputError):
    """A frame's file is there, but HDF5 cannot make sense of it."""


class Frame:
    """The fields, and perhaps the agents or f, at one time. Each array is read when asked for.

    If another job replaces the file, reading raises `InputError`, and never gives that job's data.

    :ivar time: the frame's time.
    :ivar field_names: the names that `field` takes.
    :ivar agent_count: the number of agents N, or 0 if the frame holds none.

    >>> frame = run.frames[-1]
    >>> frame.position.shape, frame.orientation.shape, frame.carried_names
    ((4000, 3), (4000, 4), ())
    """

    #: The box's period along each axis, and 0 where nothing repeats. The frame's `Run` sets it.
    periods: NDArray
    #: The species whose distributions add up to f, by their numbers.
    _species = slice(None)

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened(TypeError, ValueError) as file:
            self.time, self.step = float(file.attrs["time"]), int(file.attrs["step"])
            self.field_names = tuple(file[FIELDS])
            self.cells: tuple[int, ...] = file[FIELDS]["density"].shape[::-1]
            self.agent_count = len(file[PARTICLES]["position"]) if PARTICLES in file else 0
            arrays = file[PARTICLES] if self.agent_count else {}
            #: The shape of one agent's value of each carried quantity: (), or (k,) for a vector.
            self.carried_shapes: dict[str, tuple[int, ...]] = {
                name: arrays[name].shape[1:] for name in sorted({*arrays} - RESERVED_NAMES)
            }
            self._stores_images = f"{PARTICLES}/{IMAGE}" in file
            #: Whether the frame holds the kinetic equation's f.
            self.has_distribution = DISTRIBUTION in file
            self._coefficients_in_a_cell = (
                file[COEFFICIENTS].shape[3] if DISTRIBUTION in file else 0
            )
            self.run_id = text_attribute(file, RUN_ATTRIBUTE)
            self._identity = self._identity_of(file)

    @property
    def position(self) -> NDArray:
        """The agents' positions (N, 3), in id order."""
        return self._particles("position", slice(None))

    @property
    def orientation(self) -> NDArray:
        """The agents' attitudes as quaternions (N, 4), scalar first, in id order."""
        return self._particles("orientation", slice(None))

    @property
    def unwrapped_position(self) -> NDArray:
        """The agents' positions (N, 3) as if no periodic side had ever put them back in the box."""
        return self.unwrapped(slice(None))

    @property
    def has_images(self) -> bool:
        """Whether it can be told how often each agent has gone round the box."""
        return self._stores_images or not self.periods.any()

    def unwrapped(self, ids: slice) -> NDArray:
        """Return the `unwrapped_position` of some agents. Only those are read."""
        position = self._particles("position", ids)
        if not self.has_images:
            raise InputError(NO_IMAGES.format(self.time))
        if self._stores_images:
            position += self._particles(IMAGE, ids) * self.periods
        return position

    def agents(self, ids: slice) -> tuple[NDArray, NDArray]:
        """Return the positions and the orientations of some agents. Only those are read.

        :param ids: a slice of the ids.

        >>> [array.shape for array in run.frames[-1].agents(slice(10))]
        [(10, 3), (10, 4)]
        """
        return self._particles("position", ids), self._particles("orientation", ids)

    @property
    def carried_names(self) -> tuple[str, ...]:
        """The names of the quantities that the agents carry, in alphabetical order."""
        return tuple(self.carried_shapes)

    def carried(self, name: str, ids: slice = slice(None)) -> NDArray:
        """Return a quantity that the agents carry, in id order: (N,), or (N, k) for a vector.

        :param name: one of `carried_names`.
        :param ids: the agents to read, by default all.
        """
        if self.agent_count and name not in self.carried_names:
            raise not_carried(name, self.carried_names)
        return self._particles(name, ids)

    def field(self, name: str, region: Region = EVERYWHERE) -> NDArray:
        """Return a field (nx, ny, nz) or (nx, ny, nz, components), or a slice along each axis.

        :param name: one of `field_names`.
        :param region: three slices of the cells. Only those are read.

        >>> run.frames[-1].field("heading", np.s_[:, :, 4:5]).shape
        (4, 4, 1, 3)
        """
        if name not in self.field_names:
            raise InputError(
                f"There is no field {name!r}. The fields are {', '.join(self.field_names)}."
            )
        return np.swapaxes(self.read(f"{FIELDS}/{name}", _checked(region)[::-1]), 0, 2)

    def distribution(self, attitudes: ArrayLike, region: Region = EVERYWHERE) -> NDArray:
        """Return a kinetic run's f in each cell at n attitudes, as an array (nx, ny, nz, n).

        Its mean over uniformly spread attitudes is the density. It is a truncated series, and so
        can be slightly negative where the true f is near 0. The run needs `output.distribution`.

        :param attitudes: quaternions (n, 4), scalar first. In a plane they are turns about z.
        :param region: three slices of the cells. Only those are read.

        >>> kinetic_run.frames[-1].distribution([[1, 0, 0, 0], [0, 1, 0, 0]]).shape
        (1, 1, 1, 2)
        """
        from sohb_mpi.kinetic.series import values_of

        basis, quaternions = self.basis, np.stack(unit_quaternions(attitudes, "attitudes"), -1)
        if basis.dimension == 2 and leaves_the_plane(quaternions).any():
            raise InputError(
                "This flock is planar, so attitudes must be turns about z, as (w, 0, 0, z)."
            )
        places = [range(n)[part] for n, part in zip(self.cells, _checked(region), strict=True)]
        shape, rotations = tuple(map(len, places)), matrices(quaternions).reshape(-1, 9)
        result = np.empty((*shape, len(rotations)))
        for columns, values in values_of(basis, rotations):
            for piece in regions_of(shape, basis.size + len(values)):
                cells = (along[part] for along, part in zip(places, piece, strict=True))
                f = self.coefficients(tuple(slice(x.start, x.stop, x.step) for x in cells))
                result[*piece, columns] = np.tensordot(f, values, (3, 1))
        return result.reshape(*shape, *quaternions.shape[:-1])

    @functools.cached_property
    def basis(self) -> "Basis":
        """The functions of the attitude whose `coefficients` the frame holds."""
        from sohb_mpi.kinetic.series import basis_of

        if not self.has_distribution:
            raise InputError(NO_DISTRIBUTION.format(self.time))
        with self._opened() as file:
            about = stored_basis(file)
        return basis_of(int(about[FREEDOM]), int(about["degree"]))

    def coefficients(self, region: Region, count: int | None = None) -> NDArray:
        """Return the coefficients of f (x, y, z, count) in a region, by default all of them."""
        size = self.basis.size
        starts = range(0, self._coefficients_in_a_cell, size)[self._species]
        parts = ((*region[::-1], slice(start, start + (count or size))) for start in starts)
        return np.swapaxes(sum(self.read(COEFFICIENTS, part) for part in parts), 0, 2)

    def picked(self, name: str, ids: NDArray) -> NDArray:
        """Return the rows of one of the agents' arrays for these ids, which may be in any order."""
        if not len(ids):
            return self._particles(name, slice(0))
        parts, places = [], []
        for first in range(ids.min(), ids.max() + 1, _AGENTS_AT_ONCE):
            here = np.flatnonzero((first <= ids) & (ids < first + _AGENTS_AT_ONCE))
            if len(here):
                piece = self._particles(name, slice(first, ids[here].max() + 1))
                parts.append(piece[ids[here] - first])
                places.append(here)
        return np.concatenate(parts)[np.argsort(np.concatenate(places), kind="stable")]

    def case_text(self) -> str | None:
        """Return the case that wrote the frame as TOML, or None for release 0.2 and before."""
        with self._opened() as file:
            return text_attribute(file, CASE_ATTRIBUTE)

    def _particles(self, name: str, ids: slice) -> NDArray:
        if not self.agent_count:
            raise InputError(NO_AGENTS.format(self.time))
        return self.read(f"{PARTICLES}/{name}", ids)

    def read(self, dataset: str, part: Any) -> NDArray:
        """Return part of any of the file's arrays, such as "fields/density", as it is stored."""
        with self._opened() as file:
            if self._identity_of(file) != self._identity:
                raise InputError(
                    f"{self.path} was replaced after the run was opened, as when a run is "
                    f"overwritten or resumed. Open the run again."
                )
            return file[dataset][part]

    def _identity_of(self, file: Any) -> tuple[Any, ...]:
        """Return what tells this frame from any that later takes the place of its file.

        A run's id survives a copy of the folder. Older frames have only the file's own marks.
        """
        status = self.path.stat()
        origin = text_attribute(file, RUN_ATTRIBUTE) or (status.st_ino, status.st_mtime_ns)
        return origin, float(file.attrs["time"]), PARTICLES in file

    @contextmanager
    def _opened(self, *signs_of_damage: type[Exception]) -> Iterator[Any]:
        try:
            self.path.open("rb").close()  # HDF5's own errors do not tell these causes apart
        except FileNotFoundError:
            raise InputError(
                f"{self.path} is gone: it was moved, deleted or overwritten. Open the run again."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        damage: tuple[type[Exception], ...] = (OSError, KeyError, RuntimeError, *signs_of_damage)
        try:
            with h5py.File(self.path, "r") as file:
                yield file
        except damage as error:
            if "unable to lock" in str(error).lower():
                raise InputError(
                    f"HDF5 cannot lock {self.path}. Set HDF5_USE_FILE_LOCKING=FALSE, as Lustre and "
                    f"NFS often need."
                ) from None
            raise DamagedFrame(
                f"{self.path} is damaged. Restore it from a copy, or move it away to read the "
                f"rest of the run."
            ) from None


def _checked(region: Region) -> Region:
    if not isinstance(region, tuple) or [type(part) for part in region] != [slice] * 3:
        raise InputError("region must be three slices, as in numpy.s_[:, :, 4:5].")
    return region


def regions_of(cells: Sequence[int], numbers_per_cell: int) -> Iterator[Region]:
    """Yield regions that cover a grid, small enough to hold this many numbers for each cell."""
    as_stored = np.broadcast_to(0.0, cells[::-1])
    for corner, piece in pieces_of(as_stored, 8 * max(1, _NUMBERS_AT_ONCE // numbers_per_cell)):
        yield tuple(slice(a, a + n) for a, n in zip(corner, piece.shape, strict=True))[::-1]


def not_carried(name: str, known: Sequence[str]) -> InputError:
    """Return the error for a name that is not among those that the agents carry."""
    others = f"They carry {', '.join(known)}." if known else "They carry nothing."
    return InputError(f"The agents carry no {name!r}. {others}")


def carried_by(frames: Sequence[Frame]) -> dict[str, tuple[int, ...]]:
    """Return the shape of one agent's value, for each quantity that any of these frames has."""
    return {name: shape for frame in frames for name, shape in frame.carried_shapes.items()}


def agents_in_pieces(frame: Frame) -> Iterator[tuple[NDArray, NDArray]]:
    """Yield all agents' positions (n, 3) and orientations (n, 4), in pieces that fit in memory."""
    return map(frame.agents, ids_in_pieces(frame))


def positions_in_pieces(frame: Frame) -> Iterator[NDArray]:
    """Yield all agents' positions (n, 3), in pieces that fit in memory."""
    return (frame._particles("position", ids) for ids in ids_in_pieces(frame))


def ids_in_pieces(frame: Frame) -> Iterator[slice]:
    """Yield slices of the ids. A frame without agents has one, so that reading it is refused."""
    for first in range(0, max(frame.agent_count, 1), _AGENTS_AT_ONCE):
        yield slice(first, first + _AGENTS_AT_ONCE)
