"""Writing arrays that are spread over the ranks into one HDF5 file.

With parallel HDF5 each rank writes its own blocks. Otherwise the ranks send them to rank 0 in
pieces, and the file is the same. MPI-IO cannot take a long path or one with a colon. The ranks then
reach the folder through /proc/self/fd, or without that they write through rank 0.
"""

import itertools
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import SohbError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import Block, pieces_of
from sohb_mpi.storage.durable import free_bytes
from sohb_mpi.storage.hdf5 import FORMAT_VERSION, VERSION_ATTRIBUTE, h5py, has_parallel_hdf5

LARGEST_PIECE = 2**22  # bytes in one write: bounds the copies, and stays far below MPI's 2 GiB
_SPARE_SPACE = 2**18  # for the small files
_LONGEST_MPI_PATH = 200  # bytes; Open MPI adds a suffix to it, within a buffer of 256
_OWN_DESCRIPTORS = Path("/proc/self/fd")

Piece = tuple[tuple[int, ...], NDArray]  # an offset along every axis, and contiguous data


class _Content(NamedTuple):
    blocks: Mapping[str, Block]
    attributes: Mapping[str, Any]
    links: Mapping[str, str]


def draft_name(comm: Communicator, path: Path) -> Path:
    """Return the name under which all ranks write `path`, as STEM-RANDOM.h5.tmp.

    It is new each time, since a node on NFS may remember for a minute which file an old name meant.
    """
    return path.with_name(f"{path.stem}-{comm.broadcast(uuid.uuid4().hex[:16])}.h5.tmp")


def write_blocks(
    comm: Communicator,
    path: Path,
    blocks: Mapping[str, Block],
    attributes: Mapping[str, Any],
    links: Mapping[str, str] | None = None,
) -> None:
    """Write each rank's blocks into datasets of doubles. On return, the file is closed.

    `attributes` are the same on every rank. `links` gives second names, each with its group.
    """
    needed = sum(8 * math.prod(whole_shape(block)) for block in blocks.values())
    comm.on_root(lambda: _check_space(path.parent, needed))
    content = _Content(blocks, {VERSION_ATTRIBUTE: FORMAT_VERSION, **attributes}, links or {})
    has_name = _suits_mpi(path) or _OWN_DESCRIPTORS.is_dir()
    try:
        if comm.size > 1 and has_parallel_hdf5() and has_name:
            with _name_for_mpi(path) as name:
                _write_collectively(comm, name, content)
        else:
            _write_through_root(comm, path, content)
    except OSError:
        _find_the_cause(path, needed)
        raise
    comm.barrier()


def whole_shape(block: Block) -> tuple[int, ...]:
    """Return the shape of the array of which a block is one rank's part."""
    return block.global_shape + block.data.shape[len(block.global_shape) :]


def _check_space(folder: Path, needed: int) -> None:
    """Refuse a write that the disk has no room for, since HDF5 would not say why it failed."""
    if (free := free_bytes(folder)) < needed + _SPARE_SPACE:
        raise SohbError(
            f"The disk is full: the next file in {folder} needs {needed:,} bytes, and "
            f"{free:,} are free. Make room, and go on with --resume."
        )


def _find_the_cause(path: Path, needed: int) -> None:
    """Raise the system's reason for a failed write, which MPI hides, by writing at the end."""
    with path.open("ab", buffering=0) as file:
        file.truncate(max(needed, file.tell()))
        file.write(bytes(_SPARE_SPACE))
        file.write(b"\0")  # the first may have been cut short, without an error
        os.fsync(file.fileno())


def _suits_mpi(path: Path) -> bool:
    """Return whether MPI can open a file by this path.

    ROMIO takes the text before a colon for a driver, and Open MPI crashes on a long path.
    """
    name = os.fsencode(path.absolute())
    return b":" not in name and len(name) <= _LONGEST_MPI_PATH


@contextmanager
def _name_for_mpi(path: Path) -> Iterator[Path]:
    """Yield a name for the same file that suits MPI, through an open descriptor of its folder."""
    if _suits_mpi(path):
        yield path
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield _OWN_DESCRIPTORS / str(folder) / path.name
    finally:
        os.close(folder)


def _write_collectively(comm: Communicator, path: Path, content: _Content) -> None:
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    file, datasets = _create(path, content, driver="mpio", comm=comm.mpi)
    for name, block in content.blocks.items():
        pieces = _pieces(block)
        while True:
            piece = next(pieces, None)
            if not comm.maximum(piece is not None):
                break
            _write_piece(datasets[name], piece, transfer)
            del piece  # before the next copy is made
    _finish(file)


def _write_through_root(comm: Communicator, path: Path, content: _Content) -> None:
    blocks = content.blocks
    arriving = comm.funnel(
        ((name, offset), data) for name, block in blocks.items() for offset, data in _pieces(block)
    )
    if not comm.is_root:
        next(arriving, None)  # sends everything, and yields nothing
        return
    file, datasets = _create(path, content)
    for (name, offset), data in arriving:
        _write_piece(datasets[name], (offset, data), None)
    _finish(file)


def _create(path: Path, content: _Content, **options: Any) -> tuple[Any, dict[str, Any]]:
    """Return a new file and its datasets. Hold both, and close neither after an error.

    A collective close would hang, and h5py ignores an error that it meets in dropping a dataset.
    """
    # Tracking the order selects HDF5 1.8's headers, whose attributes may exceed 64 kB.
    file = h5py.File(path, "w", track_order=True, **options)
    file.attrs.update(content.attributes)
    for name, group in content.links.items():
        file[name] = h5py.SoftLink(f"/{group}")
    shapes = {name: whole_shape(block) for name, block in content.blocks.items()}
    return file, {name: file.create_dataset(name, shapes[name], np.float64) for name in shapes}


def _finish(file: Any) -> None:
    try:
        file.flush()
        file.close()
    except RuntimeError as error:  # h5py's name for a failure to write what HDF5 had buffered
        raise OSError(str(error)) from error


def _write_piece(dataset: Any, piece: Piece | None, transfer: Any) -> None:
    """Write a piece, or nothing. h5py's high level skips an empty write, and so would hang."""
    data = np.empty(1) if piece is None else piece[1]
    in_memory, in_file = h5py.h5s.create_simple(data.shape), dataset.id.get_space()
    if piece is None:
        in_memory.select_none()
        in_file.select_none()
    else:
        in_file.select_hyperslab(piece[0], data.shape)
    dataset.id.write(in_memory, in_file, data, dxpl=transfer)


def _pieces(block: Block) -> Iterator[Piece]:
    for inner, data in pieces_of(block.data, LARGEST_PIECE):
        offset = (a + b for a, b in itertools.zip_longest(inner, block.offset, fillvalue=0))
        yield tuple(offset), np.ascontiguousarray(data, np.float64)
