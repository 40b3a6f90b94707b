"""Everything that is checked and said before a run starts."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, cast

from sohb_mpi.case.checks import coupling_of
from sohb_mpi.case.identity import sampled_steering
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.plan import Plan
from sohb_mpi.errors import InputError
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.cores import thread_warnings
from sohb_mpi.simd.compiler import numba_version
from sohb_mpi.simulation import resources
from sohb_mpi.simulation.console import Console
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.simulation.record import writer_name
from sohb_mpi.simulation.resuming import Resumption, find_resumption
from sohb_mpi.solvers import set_but_unused, solver_of, warnings_for
from sohb_mpi.storage.guards import check_folder, check_shared, make_folder, probe_hdf5
from sohb_mpi.storage.hdf5 import has_parallel_hdf5
from sohb_mpi.storage.lock import FolderLock
from sohb_mpi.storage.run_folder import RunFolder
from sohb_mpi.supported import untested
from sohb_mpi.version import __version__

_MANY_FRAMES = 1000  # near the usual limit of 1,024 open files


class Request(NamedTuple):
    """What the user asks for: the arguments of `Simulation` that concern the folder."""

    case: Case | None
    folder: Path | None
    overwrite: bool
    resume: bool
    in_memory: bool = False  # whether the run has no folder at all


def folder_of(output: object) -> Path | None:
    """Return the path that a user's `output` names, or None for None and False."""
    if output is None or output is False:
        return None
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be a folder, or False for none, but it is {output!r}.")
    return Path(os.path.expanduser(output))  # noqa: PTH111


def preflight(
    request: Request, comm: Communicator, lock: FolderLock, console: Console
) -> tuple[Plan | None, Resumption | None]:
    """Refuse what cannot run, and then describe what will. Nothing is written.

    Return the plan, which is None for a run that has finished, and how a stored run goes on.
    """
    folder, resumption = request.folder, _stored_run(request, comm, lock)
    if resumption and resumption.is_finished:
        for warning in resumption.warnings:
            console.warn(warning)
        console.say(f"The run in {cast(Path, folder).absolute()} has already finished.")
        return None, resumption
    case, checkpoint = resumption[:2] if resumption else (cast(Case, request.case), None)
    plan = make_plan(case, comm, checkpoint)
    resources.check_memory(plan, comm)
    reads_file = plan.case.initial.state == "file" and checkpoint is None
    inputs = [Path(plan.case.initial.path)] if reads_file else []
    if not request.in_memory:
        comm.on_root(lambda: check_folder(folder, request.overwrite or request.resume, inputs))
        comm.on_root(lambda: resources.check_disk(plan, folder, checkpoint))
        comm.on_root(lambda: probe_hdf5(folder))
    input_warnings = plan.check_input() + (resumption.warnings if resumption else [])
    console.say(
        f"sohb_mpi {__version__}: solver {plan.case.solver}, state {plan.case.initial.state}"
    )
    summary = _summary(plan, comm) | ({} if request.in_memory else _summary_of_output(plan, comm))
    for name, value in summary.items():
        console.say(f"  {name:<22}{value}")
    for warning in (*_warnings(plan, request.in_memory), *thread_warnings(comm), *input_warnings):
        console.warn(warning)
    return plan, resumption


def claim_folder(request: Request, comm: Communicator, lock: FolderLock, console: Console) -> Path:
    """Make and lock the run's folder, which every rank must be able to see."""
    folder = comm.on_root(lambda: make_folder(request.folder))
    was_claimed = lock.is_claimed
    if not comm.on_root(lambda: lock.acquire(folder)):
        console.warn(f"{folder} allows no locks, so nothing keeps a second job from writing there.")
    # Again, since another job may have used the folder during the set-up.
    comm.on_root(lambda: check_folder(folder, request.overwrite or was_claimed, []))
    check_shared(comm, folder)
    return folder


def _stored_run(request: Request, comm: Communicator, lock: FolderLock) -> Resumption | None:
    case, folder = request.case, request.folder
    if request.in_memory and (request.resume or request.overwrite):
        raise InputError("resume and overwrite need a folder, and output=False has none.")
    if request.resume and (request.overwrite or folder is None):
        raise InputError("--resume needs the run's folder as --output, and excludes --overwrite.")
    if not (case is None and request.resume) and not isinstance(case, Case):
        raise InputError(f"A simulation needs a case from sohb_mpi.load_case, but got {case!r}.")
    labels = case and [*map(str, vars(case.python).values()), sampled_steering(case, case.time.end)]
    if comm.maximum(labels != comm.broadcast(labels)):
        raise InputError(
            "The python keys differ between ranks. Give all the same code and arrays, and seed "
            "any random numbers in them."
        )
    if folder is None or not (request.resume or request.overwrite):
        return None
    stored = RunFolder(folder)

    def locked_record() -> dict | None:
        if stored.record() is not None:
            check_folder(folder, True, [])
            lock.acquire(folder)
        return stored.record()

    record = comm.on_root(locked_record)
    if record is None and case is None:
        raise InputError(
            f"{folder} holds no run to resume. Check --output, or give a case to start."
        )
    return find_resumption(comm, stored, record, case) if record and request.resume else None


def _summary(plan: Plan, comm: Communicator) -> dict[str, str]:
    return {
        f"{plan.unit}s": f"{plan.size:,}",
        **plan.details,
        **_coupling(plan.case),
        **{f"python.{name}": label for name, label in vars(plan.case.python).items() if label},
        **({"not used": ", ".join(unused)} if (unused := set_but_unused(plan.case)) else {}),
        "process grid": " x ".join(map(str, plan.process_grid)) + f" = {comm.size} rank(s)",
        "threads per rank": str(comm.team.size),
        "memory per rank": f"about {resources.readable_bytes(sum(plan.bytes_per_rank.values()))}",
    }


def _summary_of_output(plan: Plan, comm: Communicator) -> dict[str, str]:
    output = resources.readable_bytes(resources.output_bytes(plan))
    funnelled = comm.size > 1 and not has_parallel_hdf5()
    return {
        "output size": f"about {output} in {resources.frame_count(plan):,} frame(s)",
        "written with": writer_name(comm)
        + (" (h5py has no MPI; see `sohb-mpi doctor`)" * funnelled),
    }


def _coupling(case: Case) -> dict[str, str]:
    """Return the summary's line on the mean target, whose rate depends on the size of the box."""
    if not case.model.target_grows:
        return {}
    rate = coupling_of(case, case.ibm.agents if solver_of(case).has_agents else math.inf)
    name = "pull of the target" if case.model.jumps else "rate of alignment"
    beside = f", or {rate / case.model.diffusion:.4g} D" if case.model.diffusion else ""
    return {name: f"{rate:.4g} in a uniform flock{beside}"}


def _warnings(plan: Plan, in_memory: bool) -> Iterator[str]:
    yield from warnings_for(plan.case)
    if doubt := untested("numba", numba_version()):
        yield doubt
    if resources.frame_count(plan) > _MANY_FRAMES and not in_memory:
        yield (
            f"output.frames_every gives {resources.frame_count(plan):,} frames. MDAnalysis and "
            f"VTK keep a file open for each, and read NaN beyond `ulimit -n`. Give them the files "
            f"of `sohb-mpi pack`."
        )
