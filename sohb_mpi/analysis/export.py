"""Agents with their attitudes and what they carry, for ParaView and OVITO."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame, carried_by
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import to_toml
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.optional import require
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.storage.hdf5 import (
    CASE_ATTRIBUTE,
    FORMAT_VERSION,
    VERSION_ATTRIBUTE,
    fixed_string,
    h5py,
)

_AGENTS_AT_ONCE = 2**18
_VERTEX = 1  # VTK's cell type
_AXES = ("heading", "left", "up")  # Ω, u and v
# A nose, two wing tips and a fin, so that the roll shows.
_DART = np.array([[1.0, 0, 0], [-0.6, 0.6, 0], [-0.6, -0.6, 0], [-0.6, 0, 0.35]])


def write_vtkhdf(path: Path, case: Case, frames: Sequence[Frame], stride: int) -> None:
    """Write every `stride`th agent as a time series of vertices, with the body's three axes."""
    ids, steps = range(0, frames[0].agent_count, stride), len(frames)
    count = len(ids)
    with h5py.File(path, "w") as file:
        file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
        file.attrs[CASE_ATTRIBUTE] = fixed_string(to_toml(case))  # for a run that starts from it
        grid = file.create_group("VTKHDF")
        grid.attrs.update(Version=np.array([2, 0]), Type=fixed_string("UnstructuredGrid"))
        for name in ("NumberOfPoints", "NumberOfCells", "NumberOfConnectivityIds"):
            grid[name] = [count]
        for name, numbers in (
            ("Connectivity", range(count)),
            ("Offsets", range(count + 1)),
            ("PointData/id", ids),
        ):
            array = grid.create_dataset(name, (len(numbers),), np.int64)
            for rows, part in _in_pieces(numbers):
                array[rows] = np.arange(part.start, part.stop, part.step)
        types = grid.create_dataset("Types", (count,), np.uint8)
        for rows, _ in _in_pieces(ids):
            types[rows] = np.full(rows.stop - rows.start, _VERTEX, np.uint8)

        widths = {"Points": 3, "PointData/orientation": 4} | {f"PointData/{a}": 3 for a in _AXES}
        arrays = [grid.create_dataset(name, (steps * count, n), "f8") for name, n in widths.items()]
        carried = carried_by(frames)
        for name, shape in carried.items():
            arrays.append(grid.create_dataset(f"PointData/{name}", (steps * count, *shape), "f8"))
        for number, frame in enumerate(frames):
            for rows, part in _in_pieces(ids):
                position, orientation = frame.agents(part)
                body = matrices(orientation)
                values = [position, orientation, body[:, 0::3], body[:, 1::3], body[:, 2::3]]
                values += _carried(frame, carried, part).values()
                for array, value in zip(arrays, values, strict=True):
                    array[number * count + rows.start : number * count + rows.stop] = value

        series = grid.create_group("Steps")
        series.attrs["NSteps"] = steps
        series["Values"] = [frame.time for frame in frames]
        series["PartOffsets"], series["NumberOfParts"] = np.zeros(steps, int), np.ones(steps, int)
        for name in ("CellOffsets", "ConnectivityIdOffsets"):
            series[name] = np.zeros((steps, 1), int)
        series["PointDataOffsets/id"] = np.zeros(steps, int)
        series["PointOffsets"] = offsets = np.arange(steps) * count
        for name in ("orientation", *_AXES, *carried):
            series[f"PointDataOffsets/{name}"] = offsets


def write_gsd(path: Path, case: Case, frames: Sequence[Frame], stride: int) -> None:
    """Write every `stride`th agent in single precision, in a box that is centred on the origin.

    The format demands both. It has no walls, so `log/periodic` has a 0 for each axis with them.
    What the agents carry goes into `log/particles`, in double precision. Each species is a type.
    """
    hoomd = require("gsd.hoomd", "A GSD file")
    sides, carried = (2 * _centre(case)).astype(np.float32), carried_by(frames)
    with hoomd.open(path, "w") as file:
        for frame in frames:
            position, orientation = _centred_singles(case, frame, stride)
            size = 0.4 * (case.volume / len(position)) ** (1 / case.box.dimension)
            snapshot = hoomd.Frame()
            snapshot.configuration.step = frame.step
            snapshot.configuration.box = [*sides, 0, 0, 0]
            snapshot.configuration.dimensions = case.box.dimension
            snapshot.log = {
                "time": np.array([frame.time]),
                "seed": np.array([case.seed], np.uint64),
                "periodic": np.logical_not(case.box.walls).astype(np.uint8),
                VERSION_ATTRIBUTE: np.array([FORMAT_VERSION]),
            }
            for name, values in _carried(frame, carried, slice(0, None, stride)).items():
                snapshot.log[f"particles/{name}"] = values
            particles = snapshot.particles
            particles.N, particles.types = len(position), list(vars(case.species)) or ["agent"]
            if SPECIES in frame.carried_names:
                particles.typeid = snapshot.log[f"particles/{SPECIES}"].astype(np.uint32)
            particles.position, particles.orientation = position, orientation
            vertices = (size * _DART).tolist()
            particles.type_shapes = [
                {"type": "ConvexPolyhedron", "rounding_radius": 0, "vertices": vertices}
            ] * len(particles.types)
            file.append(snapshot)


def _carried(frame: Frame, shapes: dict[str, tuple[int, ...]], ids: slice) -> dict[str, NDArray]:
    """Return these quantities for some agents. One that only other frames have is NaN."""
    count = len(range(frame.agent_count)[ids])
    return {
        name: frame.carried(name, ids)
        if name in frame.carried_names
        else np.full((count, *shape), np.nan)
        for name, shape in shapes.items()
    }


def _centre(case: Case) -> NDArray:
    return np.array([*case.box.size, 0.0][:3]) / 2


def _centred_singles(case: Case, frame: Frame, stride: int) -> tuple[NDArray, NDArray]:
    """Return the positions from the box's centre and the attitudes, in single precision.

    GSD takes each array in one call, so these 28 bytes per agent are held whole.
    """
    ids, centre = range(0, frame.agent_count, stride), _centre(case)
    position, orientation = (np.empty((len(ids), width), np.float32) for width in (3, 4))
    for rows, part in _in_pieces(ids):
        in_box, orientation[rows] = frame.agents(part)
        position[rows] = in_box - centre
    last_inside = np.nextafter(centre.astype(np.float32), np.float32(0))
    return np.minimum(position, last_inside, out=position), orientation


def _in_pieces(numbers: range) -> Iterator[tuple[slice, slice]]:
    """Yield the places of a few of the numbers at a time, each with those numbers."""
    for first in range(0, len(numbers), _AGENTS_AT_ONCE):
        part = numbers[first : first + _AGENTS_AT_ONCE]
        yield slice(first, first + len(part)), slice(part.start, part.stop, part.step)


WRITERS = {".vtkhdf": write_vtkhdf, ".gsd": write_gsd}
