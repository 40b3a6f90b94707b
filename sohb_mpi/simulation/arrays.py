"""A running simulation's agents and fields as whole arrays: reading them, and checking new ones.

Every rank gets and gives the whole array, so this is for small flocks and grids.
"""

import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.contract.plan import Solver
from sohb_mpi.errors import InputError
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.so3.arrays import (
    components,
    leaves_the_plane,
    matrices,
    normalised,
    not_rotations,
)
from sohb_mpi.so3.headings import turned_to
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.frames import IMAGE
from sohb_mpi.tolerances import OUT_OF_PLANE

_SETTABLE_FIELDS = ("density", "orientation", "heading")


def blocks_of_agents(case: Case, solver: Solver) -> dict[str, Block]:
    """Return this rank's part of each array that `Simulation.agents` offers."""
    if not solver_of(case).has_agents:
        raise InputError(f'solver = "{case.solver}" has no agents. Use field and set_fields.')
    blocks = {name: block for name, block in solver.particles().items() if name != IMAGE}
    attitudes = blocks["orientation"]
    return blocks | {"heading": attitudes._replace(data=matrices(attitudes.data)[:, ::3])}


def whole_array(comm: Communicator, blocks: Mapping[str, Block], name: str) -> NDArray:
    """Return on every rank a copy of one array, put together from all ranks' blocks."""
    if not isinstance(name, str) or name not in blocks:
        raise InputError(f"This simulation has no array {name!r}. It has {', '.join(blocks)}.")
    whole = np.empty(_whole_shape(blocks[name]))
    for block in comm.gather_all(blocks[name]):
        whole[_region(block)] = block.data
    return whole


def blocks_of_fields(case: Case, solver: Solver) -> dict[str, Block]:
    """Return this rank's part of each field that `Simulation.set_fields` can replace."""
    if solver_of(case).has_agents:
        raise InputError("The agents' fields are only their averages. Use set_agents.")
    return {name: block for name, block in solver.fields().items() if name in _SETTABLE_FIELDS}


def own_parts(
    case: Case, comm: Communicator, blocks: Mapping[str, Block], given: Mapping[str, ArrayLike]
) -> dict[str, NDArray]:
    """Check the user's arrays, and return this rank's part of each that differs from its block.

    Headings come back as orientations. Bad input raises `InputError` on every rank.
    """
    with comm.together():
        if {"heading", "orientation"} <= given.keys():
            raise InputError("heading is a part of orientation. Give only one of them.")
        arrays = {name: _checked(case, blocks, name, values) for name, values in given.items()}
    digests = {name: zlib.crc32(values.tobytes()) for name, values in arrays.items()}
    if comm.maximum(digests != comm.broadcast(digests)):
        raise InputError(
            "The arrays differ between ranks. Give every rank the same whole arrays, and seed any "
            "random numbers in them."
        )
    parts = {name: values[_region(blocks[name])] for name, values in arrays.items()}
    parts = {n: x for n, x in parts.items() if comm.maximum((x != blocks[n].data).any())}
    if SPECIES in parts:
        raise InputError("species cannot be set, since each agent keeps its own throughout a run.")
    if "heading" in parts:
        parts["orientation"] = _turned_to(blocks["orientation"].data, parts.pop("heading"))
    return parts


def _checked(case: Case, blocks: Mapping[str, Block], name: str, given: ArrayLike) -> NDArray:
    if name not in blocks:
        raise InputError(f"{name} cannot be set. The arrays that can are {', '.join(blocks)}.")
    shape, is_vector = _whole_shape(blocks[name]), name in ("position", "heading")
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None
    found = values.shape
    if is_vector and case.box.is_planar and found[-1:] == (2,):
        values = np.concatenate([values, np.zeros((*found[:-1], 1))], axis=-1)
    if values.shape not in (shape, shape[len(blocks[name].offset) :]):  # or one value for all
        raise InputError(f"{name} must have the shape {shape}, but it has {found}.")
    values = np.broadcast_to(values, shape).copy()
    _refuse(name, ~np.isfinite(values), "is not finite")
    if name == "density" and not solver_of(case).has_agents:
        _refuse(name, values < 0, "is negative")
        if not values.any():
            raise InputError("density is 0 everywhere. Give it some mass.")
    if name == "heading":
        _refuse(name, ~values.any(axis=-1), "has no direction")
    if is_vector and case.box.is_planar:
        scale = abs(values).max(axis=-1)
        _refuse(name, abs(values[..., 2]) > OUT_OF_PLANE * scale, "leaves the plane z = 0")
        values[..., 2] = 0
    if name == "position":
        beyond = ((values < 0) | (values > case.box.sides)) & case.box.walls
        _refuse(name, beyond, "lies beyond a wall of the box")
        if case.has_curved_walls:
            wrapped = np.where(case.box.walls, values, values % case.box.sides)
            _refuse(name, ~case.space.holds(wrapped), "lies beyond a curved wall")
    if name == "orientation":
        _refuse(name, not_rotations(values), "is no unit quaternion (w, x, y, z)")
        if case.box.is_planar:
            _refuse(name, leaves_the_plane(values), "is no rotation about z, as a plane needs")
            values[..., 1:3] = 0
        return normalised(values)
    return values


def _refuse(name: str, is_wrong: NDArray, fault: str) -> None:
    if is_wrong.any():
        place = ", ".join(map(str, np.argwhere(is_wrong)[0]))
        raise InputError(f"{name}[{place}] {fault}. Nothing was set.")


def _turned_to(attitudes: NDArray, headings: NDArray) -> NDArray:
    """Return the attitudes after the shortest turn that gives them these headings."""
    scaled = headings / abs(headings).max(axis=-1, keepdims=True)  # so that no square overflows
    units = scaled / np.linalg.norm(scaled, axis=-1, keepdims=True)
    known = np.where(not_rotations(attitudes)[..., None], (1.0, 0.0, 0.0, 0.0), attitudes)
    x, y, z = np.moveaxis(units, -1, 0)
    return np.stack(turned_to(components(known), (x, y, z)), axis=-1)


def _whole_shape(block: Block) -> tuple[int, ...]:
    return (*block.global_shape, *block.data.shape[len(block.offset) :])


def _region(block: Block) -> tuple[slice, ...]:
    return tuple(slice(a, a + n) for a, n in zip(block.offset, block.data.shape, strict=False))
