"""Finding the ranks of a job, and ending them all when one fails."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.launcher import find_launcher


def mpi_library() -> str | None:
    """The name and version of the library that mpi4py loads, or None. This starts MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):  # mpi4py's wheels raise RuntimeError
        return None
    first_line = MPI.Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.partition(",")[0].replace("Version:", "").split())


def connect(comm: Any = None) -> Communicator:
    """The ranks of an mpi4py communicator; by default, of the whole job."""
    if comm is None:
        comm = _whole_job()
    elif isinstance(comm, Communicator):
        return comm
    elif not hasattr(comm, "Dup") or not comm:
        raise InputError(f"comm must be an mpi4py communicator, but it is {comm!r}.")
    if comm is None or comm.size == 1:
        return Communicator()
    from sohb_mpi.parallel.mpi import MpiCommunicator

    return MpiCommunicator(comm)


def _whole_job() -> Any:
    library, launcher, world = mpi_library(), find_launcher(), None
    if library:
        from mpi4py import MPI

        world = MPI.COMM_WORLD
    if launcher is None or launcher.size == 1 or (world is not None and world.size > 1):
        return world
    started = f"{launcher.size} processes were started by {launcher.name}, but"
    if library is None:
        raise InputError(
            f"{started} mpi4py can load no MPI library, so each would run alone. "
            f"`sohb-mpi doctor` shows how to get one."
        )
    raise InputError(
        f"{started} each is alone in {library}, which mpi4py uses. The launcher belongs to "
        f"another MPI: use the mpiexec of {library}, or under SLURM choose srun's --mpi option. "
        f"`sohb-mpi doctor` shows what was found."
    )


def describe_failure(error: BaseException) -> str:
    """A line for a failure of the machine, and a traceback for a fault in the code."""
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted. What was written so far can be read."
    if isinstance(error, MemoryError):
        return "Out of memory. Use more nodes, or fewer ibm.agents or grid.cells."
    if isinstance(error, OSError):
        return f"{error}. Check the space, quota and permissions of the output folder."
    if isinstance(error, SohbError):
        return str(error)
    return "".join(traceback.format_exception(error)).rstrip()


@contextmanager
def abort_on_failure(comm: Communicator) -> Iterator[None]:
    """End the job if this rank fails alone, since the others would wait for it forever."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if comm.size == 1 or isinstance(error, SohbError):
            raise
        # When many ranks fail alike, the lowest ends the job before the others speak.
        time.sleep(2 * min(comm.rank, 5))
        print(f"error on rank {comm.rank}: {describe_failure(error)}", file=sys.stderr, flush=True)
        comm.abort(1)
