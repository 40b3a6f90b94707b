"""Frame files, one for each output time.

A frame holds whatever arrays the solver gives: those over the agents in the group `particles`,
(N,) or (N, k), and those over the cells in `fields`, (nz, ny, nx) or (nz, ny, nx, k). Any array of
the agents whose name is not reserved is a quantity that they carry. A kinetic run may add the
coefficients of f, in the group `distribution`. A frame is never opened again for writing, so a
killed job cannot damage it.

Every array is of doubles, and the agents are in the order of their ids. The file's attributes are
`time`, `step`, the run's id `sohb_mpi_run`, its case as TOML `sohb_mpi_case`, and the version
`sohb_mpi_format`. With f, `distribution_format` is the version of its layout and basis. All ranks
write a frame under a temporary name, and it is renamed once it is closed.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.storage.blocks import draft_name, whole_shape, write_blocks
from sohb_mpi.storage.hdf5 import CASE_ATTRIBUTE, RUN_ATTRIBUTE, fixed_string, h5py, text_attribute

FRAMES = "frames"
PARTICLES, FIELDS, DISTRIBUTION = "particles", "fields", "distribution"  # a frame file's groups
COEFFICIENTS = f"{DISTRIBUTION}/coefficients"  # of f, as (nz, ny, nx, coefficient)
#: Of the layout of those coefficients, and of their basis, which docs/kinetic.md defines.
DISTRIBUTION_VERSION = 1
IMAGE = "image"  # among the particles: the laps of the periodic box along each axis

#: Among the fields of a run with curved walls: the share of each cell that they leave open.
OPEN_SHARE = "open_share"
#: The names that a carried quantity may not have, since a stored format uses them.
RESERVED_NAMES = frozenset(
    {"position", "orientation", IMAGE}  # in frames and checkpoints
    | {"cells", "forecast", "output"}  # in checkpoints
    | {"box", "dt", "step", "time"}  # in H5MD, and beside its observables in MDAnalysis
    | {"id", "heading", "left", "up"}  # in a VTKHDF export
)


class FrameEntry(NamedTuple):
    """What an index needs to know of one frame file."""

    number: int
    time: float
    step: int
    run: str | None  # the id of the run that wrote it; None up to release 0.2
    shapes: dict[str, dict[str, tuple[int, ...]]]  # by group, and then by the array's name

    def own_name(self, group: str) -> str:
        """Return a name for one of its groups that no frame of another run or time answers to.

        HDF5 seeks an index's frames beside the index and in the current folder. An index that asks
        for this name finds nothing in a stranger's frame.
        """
        return f"{group}-{self.run}-{self.time!r}" if self.run else group


class Distribution(NamedTuple):
    """This rank's block of the coefficients of f, and the numbers that say what their basis is."""

    block: Block
    basis: Mapping[str, float]


def stored_basis(file: Any) -> dict[str, float]:
    """Return the `Distribution.basis` of an open frame that holds f. Refuse a newer format."""
    prefix = f"{DISTRIBUTION}_"
    found = {k.removeprefix(prefix): x for k, x in file.attrs.items() if k.startswith(prefix)}
    if (version := found.pop("format")) > DISTRIBUTION_VERSION:
        raise InputError(
            f"{file.filename} holds f in the format {version}, and this sohb_mpi reads up to "
            f"{DISTRIBUTION_VERSION}. Upgrade sohb_mpi."
        )
    return found


def frame_name(number: int) -> str:
    """Return the path of a frame file, relative to the run's folder."""
    return f"{FRAMES}/{number:06d}.h5"


def stored_frames(folder: Path) -> list[Path]:
    """Return the frame files in a run's folder, in order. Their numbers may have gaps."""
    found = (path for path in (folder / FRAMES).glob("*.h5") if re.fullmatch(r"\d{6,}", path.stem))
    return sorted(found, key=lambda path: int(path.stem))


def unnamed_frames(folder: Path) -> list[Path]:
    """Return the frames that were begun and not finished."""
    drafts = (folder / FRAMES).glob("*.h5.tmp")
    return [path for path in drafts if re.fullmatch(r"\d+(-[0-9a-f]{16})?\.h5", path.stem)]


def write_frame(
    comm: Communicator,
    folder: Path,
    heading: FrameEntry,
    case: str,
    particles: Mapping[str, Block],
    fields: Mapping[str, Block],
    distribution: Distribution | None = None,
) -> FrameEntry:
    """Write the frame that `heading` describes, and return `heading` with the arrays' shapes.

    `case` is the run's case as TOML, and `fields` are ordered (x, y, z, component).
    """
    groups = {PARTICLES: particles, FIELDS: {name: _z_first(fields[name]) for name in fields}}
    groups = {group: arrays for group, arrays in groups.items() if arrays}
    blocks = {f"{group}/{name}": groups[group][name] for group in groups for name in groups[group]}
    attributes = {
        "time": heading.time,
        "step": heading.step,
        RUN_ATTRIBUTE: fixed_string(heading.run or ""),
        CASE_ATTRIBUTE: fixed_string(case),
    }
    if distribution:
        blocks[COEFFICIENTS] = distribution.block
        basis = {"format": DISTRIBUTION_VERSION, **distribution.basis}
        attributes |= {f"{DISTRIBUTION}_{name}": value for name, value in basis.items()}
    path, links = folder / frame_name(heading.number), {heading.own_name(g): g for g in groups}
    draft = draft_name(comm, path)
    write_blocks(comm, draft, blocks, attributes, links)
    if comm.is_root:
        draft.replace(path)
    shapes = {g: {name: whole_shape(block) for name, block in groups[g].items()} for g in groups}
    return heading._replace(shapes=shapes)


def read_entry(path: Path) -> FrameEntry:
    """Return the description of a frame file. Raise `InputError` if it cannot be read."""
    try:
        with h5py.File(path, "r") as file:
            groups = [FIELDS, *(group for group in (PARTICLES, DISTRIBUTION) if group in file)]
            shapes = {g: {name: file[g][name].shape for name in file[g]} for g in groups}
            time, step = float(file.attrs["time"]), int(file.attrs["step"])
            run = text_attribute(file, RUN_ATTRIBUTE)
    except (PermissionError, BlockingIOError):
        raise  # the file may well be whole
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):  # as h5py meets the damage
        raise InputError(f"{path} is damaged or cut short.") from None
    return FrameEntry(int(path.stem), time, step, run, shapes)


def _z_first(block: Block) -> Block:
    """Return a block in the order (z, y, x, component), as VTK has an image."""
    return Block(block.data.swapaxes(0, 2), block.offset[::-1], block.global_shape[::-1])
