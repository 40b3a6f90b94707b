"""What a run records about its software and its speed."""

import platform
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sohb_mpi.case.identity import identities, term_records
from sohb_mpi.contract.plan import Plan
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import RUN_PHASES, STEPS, Spread
from sohb_mpi.parallel.world import mpi_library
from sohb_mpi.simulation.changes import fingerprint
from sohb_mpi.storage.hdf5 import h5py, has_parallel_hdf5
from sohb_mpi.version import __version__


def writer_name(comm: Communicator) -> str:
    """Return how these ranks write HDF5 files, in a few words."""
    if comm.size == 1:
        return "serial HDF5"
    return "parallel HDF5" if has_parallel_hdf5() else "serial HDF5 through rank 0"


def first_record(plan: Plan, comm: Communicator) -> dict[str, Any]:
    """Return the entries with which a job begins run.json."""
    start = Path(plan.case.initial.path)
    return {
        "status": "running",
        "solver": plan.case.solver,
        "case_name": plan.case.name,
        "warnings": [],
        "extremes": {},
        "changes": [],
        "set_by_file": plan.set_by_file,
        "initial_file": comm.on_root(lambda: fingerprint(start)) if plan.set_by_file else None,
        "functions": comm.on_root(lambda: identities(plan.case)),
        "terms": term_records(plan.case),
        "ranks": comm.size,
        "threads": comm.team.size,
        "process_grid": plan.process_grid,
        "writer": writer_name(comm),
        "versions": _library_versions(),
    }


def measurements(
    plan: Plan, steps: int, seconds: dict[str, Spread], counts: dict[str, Spread]
) -> dict[str, Any]:
    """Return the entries of run.json with the times and counts of the `steps` of this job."""
    per_step = {
        name: {key: total / steps for key, total in spread.items()}
        for name, spread in counts.items()
    }
    return {
        "timed_steps": steps,
        **_speed(plan, steps, seconds),
        "seconds": seconds,
        "per_step": per_step,
    }


def _library_versions() -> dict[str, str | None]:
    loaded = [
        name
        for name in ("numpy", "scipy", "numba", "llvmlite", "mpi4py", "petsc4py")
        if sys.modules.get(name)
    ]
    return {
        "sohb_mpi": __version__,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in loaded},
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
        "mpi": mpi_library(),
    }


def _speed(plan: Plan, steps: int, seconds: dict[str, Spread]) -> dict[str, Any]:
    """Return the agent-steps or cell-steps per second of the slowest rank, without output."""
    if steps == 0:
        return {}
    return {f"{plan.unit}_steps_per_second": plan.size * steps / seconds[STEPS]["max"]}


def closing_lines(plan: Plan, steps: int, seconds: dict[str, Spread]) -> Iterator[str]:
    """Yield the speed, and the table of seconds per phase, with which a run ends."""
    for rate in _speed(plan, steps, seconds).values():
        yield f"{rate:,.0f} {plan.unit}-steps per second ({1e9 / rate:,.1f} ns each), output apart"
    yield f"  {'seconds over ranks':<20}{'min':>10}{'mean':>10}{'max':>10}"
    for phase in RUN_PHASES:
        if phase in seconds:
            yield _row(phase, seconds[phase])
        if phase == STEPS:
            parts = (name for name in seconds if name not in RUN_PHASES)
            yield from (_row(f"  {name}", seconds[name]) for name in parts)


def _row(label: str, spread: Spread) -> str:
    return f"  {label:<20}" + "".join(f"{spread[key]:10.3f}" for key in ("min", "mean", "max"))
