"""Readers of the agents and the cells in the HDF5 files that runs and exports write.

Each is told where its values lie. None reads through an index's virtual datasets.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.initial.files.agents import NamedAgents
from sohb_mpi.initial.files.fields import FREEDOM, KINDS, FieldFile, MomentFile, NamedFields
from sohb_mpi.initial.files.names import Widths
from sohb_mpi.initial.files.run_origin import RESTORE, Origin
from sohb_mpi.initial.files.stored_array import Array, Dataset
from sohb_mpi.model.alignments.attitude import BODY_ATTITUDE
from sohb_mpi.storage.frames import COEFFICIENTS, FIELDS, OPEN_SHARE, RESERVED_NAMES

_DAMAGED = f"The file is damaged. {RESTORE}"


class Stored:
    """Values that a run stored. `origin` says when, and for which case."""

    path: Path
    origin: Origin
    box: tuple[float, ...] | None
    warnings: tuple[str, ...]
    is_fallback = False  # whether fields stand in for the agents that a frame lacks

    def _comes_from(self, path: Path, origin: Origin) -> None:
        self.path, self.origin, self.box = path, origin, origin.box


def _on_the_grid(file: Any, name: str, step: tuple[int, ...] = ()) -> Array:
    """Return a dataset whose axes run z, y, x as an array over x, y, z."""
    shape = file[name].shape[len(step) :]
    return Dataset(Path(file.filename), (*shape[2::-1], *shape[3:]), name, 3, step)


def agents_array(dataset: Any, step: tuple[int, ...] = (), rows: slice = slice(None)) -> Array:
    """Return a dataset's values for the agents at one time.

    `step` is the index along a leading axis of time, if it has one. `rows` is the part of its rows
    that belongs to this time, if several times lie end to end.
    """
    count, *width = dataset.shape[len(step) :]
    path, part = Path(dataset.file.filename), range(count)[rows]
    return Dataset(path, (len(part), *width), dataset.name, 0, step, part.start)


class StoredAgents(Stored, NamedAgents):
    """Agents in datasets, by name: `position`, `orientation` or else `velocity`, and any others."""

    _cure = _DAMAGED

    def __init__(self, arrays: dict[str, Array], origin: Origin, carried: Widths) -> None:
        self._comes_from(arrays["position"].path, origin)
        self.seed = origin.case.seed if origin.case else None
        self.species = tuple(vars(origin.case.species)) if origin.case else ()
        attitude = "orientation" if "orientation" in arrays else "velocity"
        super().__init__(self.path, {name: arrays[name] for name in ("position", attitude)})
        others = [name for name in arrays if name not in RESERVED_NAMES]
        self.take_carried(carried, others, arrays.__getitem__)


class StoredFields(Stored, NamedFields):
    """The fields in a group of datasets over (z, y, x), after any index `step` along time."""

    _cure, _may_undershoot = _DAMAGED, True

    def __init__(self, file: Any, group: str, origin: Origin, step: tuple[int, ...] = ()) -> None:
        self._comes_from(Path(file.filename), origin)
        # With c1 = 0 the continuum model stores the order 0, although each cell has its Λ.
        given = origin.case.sohb.coefficients if origin.case else "model"
        has_no_c1 = not isinstance(given, str) and given[0] == 0
        names = ["density", "orientation"] + ["order"] * ("order" in file[group] and not has_no_c1)
        names += [OPEN_SHARE] * (OPEN_SHARE in file[group])
        super().__init__(self.path, {n: _on_the_grid(file, f"{group}/{n}", step) for n in names})


class StoredCells(Stored, FieldFile):
    """A checkpoint of the continuum model, whose cells hold ρ and the quaternion of Λ."""

    _cure = _DAMAGED

    def __init__(self, file: Any, origin: Origin) -> None:
        self._comes_from(Path(file.filename), origin)
        self._array = _on_the_grid(file, "cells")
        self.cells = self._array.shape[:3]

    def _read_unchecked(self, block: NDArray, lower: list[int]) -> None:
        self._array.read_into(block, [*lower, 0])


class StoredMoments(Stored, MomentFile):
    """A checkpoint of the kinetic equation, or a frame that holds f. The first coefficient is ρ."""

    _cure, _may_undershoot = _DAMAGED, True

    def __init__(self, file: Any, origin: Origin, scalars: dict[str, float]) -> None:
        self._comes_from(Path(file.filename), origin)
        self._array = _on_the_grid(file, COEFFICIENTS if COEFFICIENTS in file else "cells")
        names = (name for name in (OPEN_SHARE, f"{FIELDS}/{OPEN_SHARE}") if name in file)
        self._shares = next((_on_the_grid(file, name) for name in names), None)
        self.species = tuple(vars(origin.case.species)) if origin.case else ()
        self.kinds = int(scalars.get(KINDS, len(self.species) or 1))
        self.cells, self.size = self._array.shape[:3], self._array.shape[3] // self.kinds
        # A checkpoint that does not say has every function of the attitude.
        is_planar = origin.case is not None and origin.case.box.dimension == 2
        self.freedom = int(scalars.get(FREEDOM, 1 if is_planar else 3))

    def _read_moments(self, block: NDArray, lower: list[int], kind: int | None) -> None:
        self._array.read_into(block, [*lower, (kind or 0) * self.size])
        for other in range(1, self.kinds) if kind is None else ():
            self._array.read_into(more := np.empty(block.shape), [*lower, other * self.size])
            block += more
        if self._shares is not None:  # what is stored is over the whole cell, and a start's f not
            self._shares.read_into(share := np.empty(block.shape[:3]), lower)
            block /= np.where(share > 0, share, np.inf)[..., None]

    def _read_unchecked(self, block: NDArray, lower: list[int]) -> NDArray:
        alignment = self.origin.case.alignment if self.origin.case else BODY_ATTITUDE
        needed = 10 if alignment.has_head else 35  # the Wigner functions up to the degree 1, or 2
        moments = np.empty((*block.shape[:3], min(self.size, needed)))
        self._read_moments(moments, lower, None)
        density = moments[..., :1]
        mean = alignment.order(alignment.mean_of(moments, self.freedom, density))
        block[..., :1], block[..., 1:] = density, mean.orientation
        return mean.order
