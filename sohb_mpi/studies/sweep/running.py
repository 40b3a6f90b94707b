"""Running a sweep's chains, each on a group of ranks."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import settings_of
from sohb_mpi.errors import SohbError, Stopped
from sohb_mpi.loading import build_case
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.simulation import Simulation
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.checkpoints import stored_checkpoints
from sohb_mpi.storage.folder import H5MD, VTKHDF, read_record
from sohb_mpi.studies.sweep.folder import is_finished, run_folder
from sohb_mpi.studies.sweep.points import Sweep


def run_chains(
    sweep: Sweep,
    chains: Sequence[tuple[int, range]],
    folder: Path,
    world: Communicator,
    ranks_per_run: int,
    deadline: float | None,
    announce: Callable[[Path], None],
) -> None:
    """Groups of ranks take the chains in turn. One that fails does not hold up the others."""
    number, groups = world.rank // ranks_per_run, world.size // ranks_per_run
    group, problems = world.split(number), list[SohbError]()
    for chain in chains[number::groups]:
        try:
            for output in run_chain(sweep, chain, folder, group, deadline):
                if group.is_root:
                    announce(output)
        except Stopped as stop:
            problems.append(stop)
            break
        except SohbError as error:
            problems.append(type(error)(f"In the chain from point {chain[1].start}: {error}"))
    everyones = (problem for found in world.gather_all(problems) for problem in found)
    # A stop comes first, so that a job requeues for the chains that can still finish.
    for problem in sorted(everyones, key=lambda problem: not isinstance(problem, Stopped)):
        raise problem


def run_chain(
    sweep: Sweep,
    chain: tuple[int, range],
    folder: Path,
    comm: Communicator,
    deadline: float | None = None,
) -> Iterator[Path]:
    """Yield each run that it finishes. Those that have begun resume, and finished ones stay."""
    seed, points = chain
    for link, point in enumerate(points):
        output = run_folder(folder, seed, point)
        if comm.broadcast(comm.is_root and is_finished(output)):
            continue
        before = run_folder(folder, seed, point - 1) if link else None
        case = _case_of(sweep.points[point].case, seed, link, before)
        # With its own stored case a run resumes even if the sweep's folder has moved.
        has_own = link and comm.broadcast(comm.is_root and _has_checkpoint(output))
        left = None if deadline is None else deadline - time.monotonic()
        Simulation(
            None if has_own else case, output, comm=comm, resume=True, walltime=left, quiet=True
        ).run()
        yield output


def _has_checkpoint(output: Path) -> bool:
    return read_record(output) is not None and bool(stored_checkpoints(output))


def _case_of(case: Case, seed: int, link: int, before: Path | None) -> Case:
    # Each link starts again at step 0, and would repeat the noise of the one before.
    settings = settings_of(case) | {"seed": (case.seed + seed + link * 2**32) % 2**63}
    if before:
        path = before.absolute() / (H5MD if solver_of(case).has_agents else VTKHDF)
        settings |= {"initial.state": "file", "initial.path": path, "initial.frame": -1}
        settings["initial.perturbation"] = 0
    return build_case(settings)
