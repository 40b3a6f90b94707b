"""Everything that is checked and said before a run starts."""

from collections.abc import Iterator
from pathlib import Path

from sohb_mpi.case.checks import warnings_for
from sohb_mpi.case.schema import Case
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation import resources
from sohb_mpi.simulation.console import Console
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.simulation.protocol import Plan
from sohb_mpi.storage.folder import check_folder
from sohb_mpi.storage.hdf5 import has_parallel_hdf5
from sohb_mpi.version import __version__

_MANY_FRAMES = 1000  # near the usual limit of 1,024 open files


def preflight(
    case: Case, comm: Communicator, folder: Path | None, overwrite: bool, console: Console
) -> Plan:
    """Refuse what cannot run, and then describe what will. Writes nothing."""
    plan = make_plan(case, comm)
    inputs = [Path(plan.case.initial.path)] if plan.case.initial.state == "file" else []
    resources.check_memory(plan, comm)
    comm.on_root(lambda: check_folder(folder, overwrite, inputs))
    comm.on_root(lambda: resources.check_disk(plan, folder))
    input_warnings = plan.check_input()
    console.say(
        f"sohb_mpi {__version__}: solver {plan.case.solver}, state {plan.case.initial.state}"
    )
    for name, value in _summary(plan, comm).items():
        console.say(f"  {name:<22}{value}")
    for warning in (*_warnings(plan), *input_warnings):
        console.warn(warning)
    return plan


def writer_name(comm: Communicator) -> str:
    if comm.size == 1:
        return "serial HDF5"
    return "parallel HDF5" if has_parallel_hdf5() else "serial HDF5 through rank 0"


def _summary(plan: Plan, comm: Communicator) -> dict[str, str]:
    output = resources.readable_bytes(resources.output_bytes(plan))
    funnelled = comm.size > 1 and not has_parallel_hdf5()
    return {
        f"{plan.unit}s": f"{plan.size:,}",
        **plan.details,
        "process grid": " x ".join(map(str, plan.process_grid)) + f" = {comm.size} rank(s)",
        "memory per rank": f"about {resources.readable_bytes(sum(plan.bytes_per_rank.values()))}",
        "output size": f"about {output} in {resources.frame_count(plan):,} frame(s)",
        "written with": writer_name(comm)
        + (" (h5py has no MPI; see `sohb-mpi doctor`)" * funnelled),
    }


def _warnings(plan: Plan) -> Iterator[str]:
    yield from warnings_for(plan.case)
    if resources.frame_count(plan) > _MANY_FRAMES:
        yield (
            f"output.frames_every gives {resources.frame_count(plan):,} frames. Other programs "
            f"keep a file open for each frame that they read, so give them a higher `ulimit -n`."
        )
