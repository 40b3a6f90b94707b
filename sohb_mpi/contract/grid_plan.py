"""What the plans of the two solvers on a grid share."""

import functools
import math
from collections.abc import Callable

from sohb_mpi.case.bounds import chief_cause, on_a_grid, total_bounds
from sohb_mpi.case.schema import MOST_STEPS, Case
from sohb_mpi.contract.extremes import Alarm
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.initial.resolution import MISSED_BY_CELLS, MOST_MISSED, missed_by_the_grid
from sohb_mpi.model.bounds import Bounds
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import ProcessGrid
from sohb_mpi.parallel.dmda import check_petsc, load_petsc
from sohb_mpi.parallel.grid import end_of_step, split_cells


def split_grid(case: Case, comm: Communicator, columns: int, halo: int) -> ProcessGrid:
    """Return the ranks along each axis, for cells of `columns` numbers and `halo` ghost layers."""
    check_petsc(comm, case.cells, columns)
    return split_cells(case.cells, comm.size, halo)


def most_steps(case: Case, step_rate: Callable[[Bounds], float]) -> int:
    """Estimate how many steps a run takes, and refuse too many.

    `step_rate` gives the steps in a unit of time that physics with these bounds needs. One more
    step lands on each output. A run can take more, since users' terms may act faster in a crowd,
    and SOHB's fronts shorten its step.
    """
    crowd, outputs = on_a_grid(case), 1 / case.output.observe_every + 1 / case.output.frames_every
    rate = step_rate(total_bounds(case, crowd))
    if (steps := case.time.end * (rate + outputs)) > MOST_STEPS:
        cure = f"lower {chief_cause(case, crowd, step_rate)}"
        if rate <= max(outputs, 2 * step_rate(Bounds())):
            cure = "lower grid.cells, or raise output.observe_every and output.frames_every"
        raise InputError(
            f"time.end takes up to {steps:.3g} steps, and the limit is {MOST_STEPS:,}. Shorten "
            f"time.end, or {cure}."
        )
    return math.ceil(steps)


def checked_end_of_step(case: Case, time: float, limit: float, rate: float) -> float:
    """Return where the next step ends, if equal steps of at most 1/rate lead to `limit`.

    A run whose steps have shrunk so far that it could never end fails instead.
    """
    if rate * (case.time.end - time) > 2 * MOST_STEPS:
        raise SohbError(
            f"At t = {time:g} the step has shrunk to {1 / rate:.2g}, so the run would never end. "
            f"Weaken the steering, attraction or term that has grown. Earlier output is whole."
        )
    return end_of_step(time, limit, rate)


def cell_alarm(case: Case) -> Alarm:
    """Return the alarm for a python.steering that varies within the cells."""
    meaning = functools.partial(missed_by_the_grid, case, "python.steering")
    return Alarm(MISSED_BY_CELLS, MOST_MISSED, meaning)


def grid_details(case: Case, steps: int, **others: str) -> dict[str, str]:
    """Return the lines of the run's summary, with the solver's own between grid and steps."""
    layer = " on a PETSc DMDA" if load_petsc() else " without PETSc"
    grid = " x ".join(map(str, case.grid.cells))
    length = f"roughly {steps:,}, to t = {case.time.end:g}; crowds and fronts can need more"
    return {"grid": grid + layer, **others, "steps": length}
