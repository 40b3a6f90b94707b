"""Whether a run fits the memory and the disk."""

import math
import shutil
import socket
from pathlib import Path

import psutil

from sohb_mpi.contract.plan import Plan
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.schedule import most_outputs
from sohb_mpi.storage.folder import DEFAULT_PARENT, nearest_existing, run_files

_FIELD_BYTES_PER_CELL = 9 * 8
_FRAME_OVERHEAD, _OBSERVABLES_ROW = 10_000, 150


def readable_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def frame_count(plan: Plan) -> int:
    return most_outputs(plan.case.output.frames_every, plan.case.time.end, plan.steps)


def output_bytes(plan: Plan) -> int:
    """At the peak, when two checkpoints are kept and a third is being written."""
    case = plan.case
    fields = math.prod(case.grid.cells) * _FIELD_BYTES_PER_CELL
    frames = frame_count(plan) * (plan.particle_bytes + fields + _FRAME_OVERHEAD)
    rows = most_outputs(case.output.observe_every, case.time.end, plan.steps)
    return frames + rows * _OBSERVABLES_ROW + 3 * plan.state_bytes * case.output.checkpoints


def check_memory(plan: Plan, comm: Communicator) -> None:
    host = socket.gethostname()
    ranks_here = comm.gather_all(host).count(host)
    needed, available = ranks_here * sum(plan.bytes_per_rank.values()), available_memory()
    with comm.together():
        if needed > available:
            key = max(plan.bytes_per_rank, key=plan.bytes_per_rank.__getitem__)
            raise InputError(
                f"{key} is too large for the memory: the {ranks_here} rank(s) on {host} need about "
                f"{readable_bytes(needed)}, and {readable_bytes(available)} is available. "
                f"Lower {key}, or use more nodes."
            )


def check_disk(plan: Plan, folder: Path | None) -> None:
    place = nearest_existing(folder or DEFAULT_PARENT)
    replaced = sum(path.lstat().st_size for path in run_files(folder)) if folder else 0
    usage, needed = shutil.disk_usage(place), output_bytes(plan)
    if usage.total > 0 and needed > usage.free + replaced:  # some file systems report no size
        raise InputError(
            f"The output is too large for the disk: {frame_count(plan):,} frames need about "
            f"{readable_bytes(needed)}, and {place} has {readable_bytes(usage.free)} free. Raise "
            f"output.frames_every, set output.particles = false, or lower grid.cells."
        )


def available_memory() -> float:
    """What the machine has free, within the limit that SLURM or a container sets."""
    return min([psutil.virtual_memory().available, *_control_group_limits()])


def _control_group_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    limits = []
    for line in _read(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1 or 2
        own = Path(group.lstrip("/"))
        limits += [_read(root / controllers / folder / name) for folder in (own, *own.parents)]
    return [int(limit) for limit in limits if limit.isdecimal()]


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
