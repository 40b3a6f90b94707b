"""Frame files, one for each output time, and virtual datasets that stack them in time.

A frame file is never opened again for writing, so a killed job cannot damage it.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.storage.blocks import whole_shape, write_blocks
from sohb_mpi.storage.durable import temporary_name
from sohb_mpi.storage.hdf5 import h5py

FRAMES = "frames"
PARTICLES, FIELDS = "particles", "fields"  # the groups of a frame file


class Series(NamedTuple):
    """The frames written so far."""

    times: list[float]
    steps: list[int]
    shapes: dict[str, tuple[int, ...]]  # of each dataset in a frame file


def frame_name(number: int) -> str:
    """Relative to the run's folder."""
    return f"{FRAMES}/{number:06d}.h5"


def stored_frames(folder: Path) -> list[Path]:
    """The whole frame files in a run's folder, in order."""
    found = (path for path in (folder / FRAMES).glob("*.h5") if re.fullmatch(r"\d{6,}", path.stem))
    return sorted(found, key=lambda path: int(path.stem))


def append_frame(
    comm: Communicator,
    folder: Path,
    series: Series,
    moment: tuple[float, int],
    particles: Mapping[str, Block],
    fields: Mapping[str, Block],
    labels: Mapping[str, Any],
) -> None:
    """Write the frame of this (time, step), and add it to `series`."""
    time, step = moment
    blocks = {f"{PARTICLES}/{name}": block for name, block in particles.items()}
    blocks |= {f"{FIELDS}/{name}": _z_first(block) for name, block in fields.items()}
    path = folder / frame_name(len(series.times))
    write_blocks(comm, temporary_name(path), blocks, {"time": time, "step": step, **labels})
    if comm.is_root:
        temporary_name(path).replace(path)
    series.times.append(time)
    series.steps.append(step)
    series.shapes.update({name: whole_shape(block) for name, block in blocks.items()})


def read_series(folder: Path, count: int) -> Series:
    """The first `count` frames of a stored run."""
    series = Series([], [], {})
    for number in range(count):
        with h5py.File(folder / frame_name(number), "r") as file:
            series.times.append(float(file.attrs["time"]))
            series.steps.append(int(file.attrs["step"]))
            if number == 0:
                datasets = (dataset for group in file.values() for dataset in group.values())
                series.shapes.update({dataset.name[1:]: dataset.shape for dataset in datasets})
    return series


def names_in(series: Series, group: str) -> list[str]:
    return [name.partition("/")[2] for name in series.shapes if name.startswith(f"{group}/")]


def stack_frames(group: Any, name: str, series: Series, source: str) -> None:
    """Make `name` a view of the dataset `source` in every frame. A missing frame reads as NaN."""
    shape = series.shapes[source]
    layout = h5py.VirtualLayout((len(series.times), *shape), np.float64)
    for number in range(len(series.times)):
        layout[number] = h5py.VirtualSource(frame_name(number), source, shape, np.float64)
    group.create_virtual_dataset(name, layout, fillvalue=np.nan)


def _z_first(block: Block) -> Block:
    """VTK orders an image (z, y, x, component)."""
    return Block(block.data.swapaxes(0, 2), block.offset[::-1], block.global_shape[::-1])
