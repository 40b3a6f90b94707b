"""particles.h5md and fields.vtkhdf: the two HDF5 indexes, which show all frames as time series.

The first has the agents in H5MD 1.1, and the second the fields as VTKHDF images. Their arrays are
virtual datasets, which show an array of many frame files as one array over time.

In H5MD, the box's `boundary` is "none" along an axis with walls, and `species` is of integers. An
element that every frame has, other than the position and the orientation, is also linked among the
`observables`. MDAnalysis takes those named `velocity` and `force` for vectors of three components.

A frame that is missing reads as NaN. So does another run's frame in its place, except that HDF5 2.0
raises an error for that.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.storage.folder import H5MD, VTKHDF
from sohb_mpi.storage.frames import FIELDS, IMAGE, PARTICLES, FrameEntry, frame_name
from sohb_mpi.storage.hdf5 import RUN_ATTRIBUTE, fixed_string, h5py, text_attribute
from sohb_mpi.version import __version__

#: Gives a file one array of many frames, with the arguments of `stack_frames`.
Stack = Callable[[Any, str, Sequence[FrameEntry], str, str], None]
AGENTS = "particles/agents"
H5MD_TIMES = f"{AGENTS}/box/edges/time"
CELL_DATA = "VTKHDF/CellData"
VTKHDF_TIMES = "VTKHDF/Steps/Values"


def _frames_by_array(frames: Sequence[FrameEntry], group: str) -> dict[str, list[FrameEntry]]:
    """Return the name of each array in a group, with the frames that have it."""
    found: dict[str, list[FrameEntry]] = {}
    for frame in frames:
        for name in frame.shapes.get(group, ()):
            found.setdefault(name, []).append(frame)
    return found


def rows_with(
    frames: Sequence[FrameEntry], group: str, name: str
) -> tuple[tuple[int, ...], dict[int, FrameEntry]]:
    """Return an array's shape, and the frames that have it by their places among these."""
    holders = {row: frame for row, frame in enumerate(frames) if name in frame.shapes[group]}
    return holders[max(holders)].shapes[group][name], holders


def type_and_filler(name: str) -> tuple[type, float]:
    """Return the type that an index gives an array, and what stands for a missing value in it."""
    return (np.int32, -1) if name == SPECIES else (np.float64, np.nan)  # as H5MD demands


def stack_frames(
    target: Any, view: str, frames: Sequence[FrameEntry], group: str, name: str
) -> None:
    """Make `target[view]` show one array of these frames, with time as its first axis.

    A frame that lacks the array, or that HDF5 cannot find later, reads as NaN, or as −1.
    """
    shape, holders = rows_with(frames, group, name)
    kind, filler = type_and_filler(name)
    layout = h5py.VirtualLayout((len(frames), *shape), kind)
    for row, frame in holders.items():
        source = f"{frame.own_name(group)}/{name}"
        layout[row] = h5py.VirtualSource(frame_name(frame.number), source, shape, np.float64)
    target.create_virtual_dataset(view, layout, fillvalue=filler)


def fill_h5md(file: Any, case: Case, frames: Sequence[FrameEntry], stack: Stack) -> None:
    """Make an empty HDF5 file show these frames, which all hold agents.

    Each array becomes an element of H5MD. One that only some frames have lists only their times,
    except the image: H5MD gives that the positions' times, so it is NaN in the other frames.
    """
    header = file.create_group("h5md")
    header.attrs["version"] = np.array([1, 1], np.int32)
    header.create_group("author").attrs["name"] = fixed_string("unknown")
    creator = header.create_group("creator")
    creator.attrs.update(name=fixed_string("sohb_mpi"), version=fixed_string(__version__))

    agents = file.create_group(AGENTS)
    box = agents.create_group("box")
    box.attrs["dimension"] = np.int32(3)
    sides = ["none" if math.isinf(period) else "periodic" for period in case.box.periods]
    box.attrs["boundary"] = np.array([fixed_string(side) for side in sides])
    edges = box.create_group("edges")
    edges["value"] = np.tile(case.box.sides, (len(frames), 1))
    edges["step"], edges["time"] = _clock(frames)
    for name, holders in _frames_by_array(frames, PARTICLES).items():
        element, holders = agents.create_group(name), list(frames) if name == IMAGE else holders
        shared = edges["step"], edges["time"]  # H5MD wants hard links to the box's
        clock = shared if len(holders) == len(frames) else _clock(holders)
        element["step"], element["time"] = clock
        stack(element, "value", holders, PARTICLES, name)
        # MDAnalysis reads few kinds of element, but it does read every observable.
        if name not in ("position", "orientation") and clock is shared:
            file.require_group("observables")[name] = element


def _clock(frames: Sequence[FrameEntry]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([f.step for f in frames], np.int64), np.array([f.time for f in frames])


def fill_vtkhdf(file: Any, case: Case, frames: Sequence[FrameEntry], stack: Stack) -> None:
    """Make an empty HDF5 file show these frames, with each field that all of them have."""
    nx, ny, nz = case.cells
    # VTK reads a series of one step as arrays without a time axis, so a lone frame counts twice.
    rows = np.arange(len(frames)) if len(frames) > 1 else np.zeros(2)
    image = file.create_group("VTKHDF")
    image.attrs.update(
        Version=np.array([2, 0], np.int64),
        Type=fixed_string("ImageData"),
        WholeExtent=np.array([0, nx, 0, ny, 0, nz], np.int64),
        Origin=np.zeros(3),
        Spacing=np.divide(case.box.sides, case.cells),
        Direction=np.eye(3).ravel(),
    )
    steps = image.create_group("Steps")
    steps.attrs["NSteps"] = len(rows)
    steps["Values"] = np.array([frames[int(row)].time for row in rows])
    cell_data = file.create_group(CELL_DATA)
    cell_data.attrs["Scalars"] = fixed_string("density")
    for name, holders in _frames_by_array(frames, FIELDS).items():
        if len(holders) == len(frames):
            stack(cell_data, name, frames, FIELDS, name)
            steps[f"CellDataOffsets/{name}"] = rows.astype(np.int64)


class Index(NamedTuple):
    """An HDF5 file that shows one group of all frames as a time series."""

    name: str
    group: str
    fill: Callable[[Any, Case, Sequence[FrameEntry], Stack], None]
    times: str  # the dataset that lists them

    @property
    def xdmf(self) -> str:
        """The name of its counterpart in XML."""
        return f"{self.group}.xdmf"

    def lists(self, path: Path, frames: Sequence[FrameEntry], run: str | None) -> bool:
        """Return whether the file at `path` is this run's index of exactly these frames."""
        try:
            with h5py.File(path, "r") as file:
                found = text_attribute(file, RUN_ATTRIBUTE), set(file[self.times][()].tolist())
        except (OSError, KeyError, RuntimeError):
            return False
        return found == (run, {frame.time for frame in frames})


INDEXES = (
    Index(VTKHDF, FIELDS, fill_vtkhdf, VTKHDF_TIMES),
    Index(H5MD, PARTICLES, fill_h5md, H5MD_TIMES),
)
