"""Whether a run fits the memory and the disk."""

import math
import socket
from pathlib import Path

import psutil

from sohb_mpi.contract.plan import Plan
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.control_groups import memory_limits
from sohb_mpi.simulation.schedule import most_outputs
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.checkpoints import Checkpoint
from sohb_mpi.storage.durable import free_bytes
from sohb_mpi.storage.folder import DEFAULT_PARENT
from sohb_mpi.storage.frames import frame_name
from sohb_mpi.storage.guards import nearest_existing
from sohb_mpi.storage.run_folder import RunFolder

_FIELD_BYTES_PER_CELL = 9 * 8
_FRAME_OVERHEAD, _OBSERVABLES_ROW, _COPIED_ROW = 10_000, 150, 7 * 8  # bytes


def readable_bytes(count: float) -> str:
    """Return a size as in "1.25 GB", with three digits."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def frame_count(plan: Plan, start: float = 0.0) -> int:
    """Return how many frames the run writes at most, from the time `start` on."""
    return most_outputs(plan.case.output.frames_every, plan.case.time.end - start, plan.steps)


def output_bytes(plan: Plan, start: float = 0.0) -> int:
    """Return the size of the output from `start` on, while a third checkpoint is being written."""
    case = plan.case
    fields = math.prod(case.cells) * _FIELD_BYTES_PER_CELL
    state = plan.state_bytes if _stores_distribution(plan) else plan.particle_bytes
    frames = frame_count(plan, start) * (state + fields + _FRAME_OVERHEAD)
    rows = most_outputs(case.output.observe_every, case.time.end, plan.steps)
    checkpoint = plan.state_bytes + rows * _COPIED_ROW
    return frames + rows * _OBSERVABLES_ROW + 3 * checkpoint * case.output.checkpoints


def _stores_distribution(plan: Plan) -> bool:
    return plan.case.output.distribution and solver_of(plan.case).has_distribution


def check_memory(plan: Plan, comm: Communicator) -> None:
    """Refuse a run whose ranks on any node need more memory than that node has."""
    shortage = memory_shortage(comm, sum(plan.bytes_per_rank.values()))
    with comm.together():
        if shortage:
            key = max(plan.bytes_per_rank, key=plan.bytes_per_rank.__getitem__)
            raise InputError(
                f"{key} is too large for the memory: {shortage} "
                f"{plan.cures.get(key, f'Lower {key}')}, or use more nodes."
            )


def memory_shortage(comm: Communicator, own_bytes: float) -> str:
    """Return a sentence if this node's ranks need more than it has, or else "". Collective."""
    host = socket.gethostname()
    here = [needed for name, needed in comm.gather_all((host, own_bytes)) if name == host]
    if sum(here) <= (available := available_memory()):
        return ""
    return (
        f"the {len(here)} rank(s) on {host} need about {readable_bytes(sum(here))}, and "
        f"{readable_bytes(available)} is available."
    )


def check_disk(plan: Plan, folder: Path | None, checkpoint: Checkpoint | None) -> None:
    """Refuse a run whose output, from `checkpoint` on if there is one, does not fit the disk."""
    place = nearest_existing(folder or DEFAULT_PARENT)
    start, written = (
        (checkpoint.position.time, checkpoint.position.frames) if checkpoint else (0, 0)
    )
    files = set(RunFolder(folder).files() if folder else ())
    files -= {folder / frame_name(number) for number in range(written)} if folder else set()
    replaced = sum(path.lstat().st_size for path in files)
    free, needed = free_bytes(place), output_bytes(plan, start)
    if needed > free + replaced:
        key = "output.distribution" if _stores_distribution(plan) else "output.particles"
        raise InputError(
            f"The output is too large for the disk: {frame_count(plan, start):,} frames need "
            f"about {readable_bytes(needed)}, and {place} has {readable_bytes(free)} free. "
            f"Raise output.frames_every, set {key} = false, or lower grid.cells."
        )


def available_memory() -> float:
    """Return the bytes that the machine has free, within any limit of SLURM or a container."""
    return min([psutil.virtual_memory().available, *memory_limits()])
