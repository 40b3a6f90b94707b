"""Running a sweep's chains, each on a group of ranks."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.terms import as_settings
from sohb_mpi.errors import InputError, SohbError, Stopped
from sohb_mpi.loading import revised
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.reading import open_run
from sohb_mpi.simulation.simulation import Simulation
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.checkpoints import Checkpoint, stored_checkpoints, whole_checkpoints
from sohb_mpi.studies.differences import free_settings
from sohb_mpi.studies.start_files import start_digest
from sohb_mpi.studies.sweep.memory import check_shared_memory
from sohb_mpi.studies.sweep.points import Chain, SweepRun
from sohb_mpi.studies.sweep.stored import StoredRun, case_of, how_to_redo, run_before


def run_chains(
    chains: Sequence[Chain],
    folder: Path,
    world: Communicator,
    group: Communicator,
    deadline: float | None,
    announce: Callable[[Path], None],
) -> None:
    """Run the chains, which the equal groups of consecutive ranks in `world` take in turn.

    One that fails does not hold up the others, and its error is raised on all ranks at the end.
    `deadline` is a value of `time.monotonic`, and `announce` gets each finished run's folder.
    """
    problems: list[SohbError] = []
    own = chains[world.rank // group.size :: world.size // group.size]
    check_shared_memory(own, world, group)
    for chain in own:
        try:
            for output in run_chain(chain, folder, group, deadline):
                if group.is_root:
                    announce(output)
        except SohbError as error:
            problems.append(error)
            if isinstance(error, Stopped):
                break
    everyones = [p for found in world.gather_all(problems * group.is_root) for p in found]
    # A stop comes first, so that a job requeues for the chains that can still finish.
    for problem in sorted(everyones, key=lambda problem: not isinstance(problem, Stopped)):
        others = f" {len(everyones) - 1} more chain(s) did not finish." * (len(everyones) > 1)
        raise type(problem)(f"{problem}{others}")


def run_chain(
    chain: Chain, folder: Path, comm: Communicator, deadline: float | None = None
) -> Iterator[Path]:
    """Yield the folder of each run that this call finishes.

    Finished runs stay as they are. One that has begun, or has lost rows of its table, resumes. If
    it cannot, or if its checkpoint does not bring those rows back, it starts again.
    """
    for run in chain:
        has_run = False
        for may_resume in (True, False):
            if not (work := comm.on_root(functools.partial(_work_left, run, folder, may_resume))):
                break
            _simulate(run, folder, *work, comm, deadline)
            has_run = True
            if not work[1]:
                break
        if has_run:
            yield run.folder_in(folder)


def _simulate(
    run: SweepRun,
    folder: Path,
    case: Case,
    resume: bool,
    comm: Communicator,
    deadline: float | None,
) -> None:
    output, left = run.folder_in(folder), None if deadline is None else deadline - time.monotonic()
    how = {"resume": resume, "overwrite": not resume}
    try:
        Simulation(case, output, comm=comm, walltime=left, quiet=True, **how).run()
    except Stopped:
        raise
    except SohbError as error:
        labels = ", ".join(f"{key} = {value}" for key, value in run.point.labels.items())
        cure = f" {how_to_redo(output)}" * ("--overwrite" in str(error))  # which a sweep lacks
        raise type(error)(f"In {output} ({labels}): {error}{cure}") from None


def _work_left(run: SweepRun, folder: Path, may_resume: bool) -> tuple[Case, bool] | None:
    """Return the case to run and whether to resume with it, or None if the run is finished."""
    stored = StoredRun(run, folder)
    if stored.observables():
        return None
    wanted = case_of(run, folder)
    if may_resume and stored.case and stored_checkpoints(stored.output):
        # With its own case, a run resumes wherever its start file has gone.
        changes = free_settings(wanted) | as_settings(wanted.terms) | {"time.end": wanted.time.end}
        code = {f"python.{name}": x for name, x in vars(wanted.python).items() if x}
        return revised(stored.case, changes | code), True
    if stored.case and open_run(stored.output).times.max(initial=0) > wanted.time.end:
        raise InputError(
            f"{stored.output} has lost rows of its table, and making it again would delete its "
            f"frames beyond time.end = {wanted.time.end:g}. {how_to_redo(stored.output)}"
        )
    if before := run_before(run, folder):
        _check_last_state(before, run, Path(wanted.initial.path))
    elif run.point.start_digest and start_digest(wanted) not in ("", run.point.start_digest):
        raise InputError(
            f"initial.path: {wanted.initial.path} has changed while the sweep ran. Restore it, and "
            f"repeat the command."
        )
    return wanted, False


def _check_last_state(before: Path, run: SweepRun, start: Path) -> None:
    """Refuse to start a link unless the run before it has its frame at the sweep's end.

    If frames lack most of the state, the checkpoint of that time must be there too.
    """
    holder = f"the last frame of its {start.name}"
    is_there = start.exists() and open_run(before).times[-1:].tolist() == [run.start_time]
    if not solver_of(run.point.case).frames_hold_state:
        holder = "both its last frame and its last checkpoint"
        last = next(whole_checkpoints(Communicator(), before), None)
        is_there &= isinstance(last, Checkpoint) and last.position.time == run.start_time
    if not is_there:
        raise InputError(
            f"The continuation needs the state of {before} at t = {run.start_time:g}, but that is "
            f"no longer {holder}. {how_to_redo(before)}"
        )
