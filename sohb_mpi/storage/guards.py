"""The checks that keep a run from harming other files, or from failing at its first write."""

import os
import tempfile
from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.storage.blocks import draft_name
from sohb_mpi.storage.checkpoints import CHECKPOINTS
from sohb_mpi.storage.folder import DEFAULT_PARENT, new_numbered_folder, refusing_the_output
from sohb_mpi.storage.frames import FRAMES
from sohb_mpi.storage.hdf5 import h5py
from sohb_mpi.storage.lock import is_starting
from sohb_mpi.storage.products import products_in
from sohb_mpi.storage.run_folder import RunFolder


def nearest_existing(folder: Path) -> Path:
    """Return the folder, or the closest one above it that exists."""
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if os.path.lexists(path))


def check_folder(folder: Path | None, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a folder that cannot be written, or where writing would destroy something.

    None stands for a new numbered folder. `inputs` are the files that the run starts from.
    """
    target = folder or DEFAULT_PARENT
    for path in map(nearest_existing, (target, target / FRAMES, target / CHECKPOINTS)):
        if not os.access(path, os.W_OK | os.X_OK) or not path.is_dir():
            raise InputError(
                f"Cannot write to {target}: {path} is not a writable folder. "
                f"Choose another --output."
            )
    with refusing_the_output():
        existing = [] if folder is None else RunFolder(folder).files()
    if not existing:
        return
    holds_run = RunFolder(target).record() is not None
    if not holds_run and not is_starting(target):
        raise InputError(
            f"{existing[0]} was not written by a run, and a run would replace it. "
            f"Move it, or choose another --output."
        )
    if holds_run and not overwrite:
        raise InputError(
            f"{folder} already holds a run. Add --resume or --overwrite, or change --output."
        )
    doomed = {path.resolve() for path in (target, *existing, *products_in(target))}
    for path in inputs:
        if path.resolve() in doomed:
            raise InputError(
                f"initial.path is {path}, which --overwrite would remove. Choose another --output."
            )


def probe_hdf5(folder: Path | None) -> None:
    """Write and remove a small HDF5 file now, rather than fail at the first frame."""
    place = nearest_existing(folder or DEFAULT_PARENT)
    with (
        refusing_the_output(),
        tempfile.NamedTemporaryFile(dir=place, prefix=".sohb_mpi-") as probe,
    ):
        try:
            h5py.File(probe.name, "w").close()
        except OSError as error:
            cure = "Choose another --output."
            if "to lock" in str(error).lower():
                cure = "Set HDF5_USE_FILE_LOCKING=FALSE, as Lustre and NFS often need."
            raise InputError(f"HDF5 cannot write in {place}: {error}. {cure}") from None


def check_shared(comm: Communicator, folder: Path) -> None:
    """Refuse a folder that is not the same on all ranks, as one under each node's own /tmp."""
    if comm.size == 1:
        return
    marker = draft_name(comm, folder / CHECKPOINTS / "next")  # which a later job would clear away

    def mark() -> None:
        with refusing_the_output():
            marker.touch()

    comm.on_root(mark)
    try:
        with comm.together():
            if not marker.exists():
                raise InputError(
                    f"Rank {comm.rank} cannot see the {folder} of rank 0. Choose an --output on a "
                    f"shared disk."
                )
    finally:
        if comm.is_root:
            marker.unlink()


def make_folder(folder: Path | None) -> Path:
    """Make a checked folder, or a new numbered one, and return its absolute path."""
    with refusing_the_output():
        folder = folder or new_numbered_folder("run")
        folder.mkdir(parents=True, exist_ok=True)
        RunFolder(folder).make_subfolders()
    return folder.absolute()
