"""Agents with their attitudes, for ParaView and OVITO."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import to_toml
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
        grid["Connectivity"], grid["Offsets"] = np.arange(count), np.arange(count + 1)
        grid["Types"] = np.full(count, _VERTEX, np.uint8)
        grid["PointData/id"] = np.array(ids)

        widths = {"Points": 3, "PointData/orientation": 4} | {f"PointData/{a}": 3 for a in _AXES}
        arrays = [grid.create_dataset(name, (steps * count, n), "f8") for name, n in widths.items()]
        for number, frame in enumerate(frames):
            for first in range(0, count, _AGENTS_AT_ONCE):
                part = ids[first : first + _AGENTS_AT_ONCE]
                position, orientation = frame.agents(slice(part.start, part.stop, stride))
                body = matrices(orientation)
                values = (position, orientation, body[:, 0::3], body[:, 1::3], body[:, 2::3])
                row = number * count + first
                for array, value in zip(arrays, values, strict=True):
                    array[row : row + len(part)] = value

        series = grid.create_group("Steps")
        series.attrs["NSteps"] = steps
        series["Values"] = [frame.time for frame in frames]
        series["PartOffsets"], series["NumberOfParts"] = np.zeros(steps, int), np.ones(steps, int)
        for name in ("CellOffsets", "ConnectivityIdOffsets"):
            series[name] = np.zeros((steps, 1), int)
        series["PointDataOffsets/id"] = np.zeros(steps, int)
        for name in ("PointOffsets", *(f"PointDataOffsets/{n}" for n in ("orientation", *_AXES))):
            series[name] = np.arange(steps) * count


def write_gsd(path: Path, case: Case, frames: Sequence[Frame], stride: int) -> None:
    """Write every `stride`th agent in single precision, in a box that is centred on the origin.

    The format demands both. It has no walls, so `log/periodic` has a 0 for each axis with them.
    """
    hoomd = require("gsd.hoomd", "A GSD file")
    sides = np.array(case.box.size, np.float32)
    with hoomd.open(path, "w") as file:
        for frame in frames:
            position, orientation = frame.agents(slice(0, None, stride))
            centred = (position - np.divide(case.box.size, 2)).astype(np.float32)
            size = 0.4 * (case.box.volume / len(position)) ** (1 / 3)
            snapshot = hoomd.Frame()
            snapshot.configuration.step = frame.step
            snapshot.configuration.box = [*sides, 0, 0, 0]
            snapshot.log = {
                "time": np.array([frame.time]),
                "seed": np.array([case.seed], np.uint64),
                "periodic": np.logical_not(case.box.walls).astype(np.uint8),
                VERSION_ATTRIBUTE: np.array([FORMAT_VERSION]),
            }
            particles = snapshot.particles
            particles.N, particles.types, particles.orientation = (
                len(position),
                ["agent"],
                orientation,
            )
            particles.position = np.minimum(centred, np.nextafter(sides / 2, np.float32(0)))
            vertices = (size * _DART).tolist()
            particles.type_shapes = [
                {"type": "ConvexPolyhedron", "rounding_radius": 0, "vertices": vertices}
            ]
            file.append(snapshot)


WRITERS = {".vtkhdf": write_vtkhdf, ".gsd": write_gsd}
