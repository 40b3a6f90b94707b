"""What the folder of one run of a sweep holds: the wanted run, a part of it, or something else."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.identity import changed_functions, changed_terms
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import replace, settings_of
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case
from sohb_mpi.reading import open_run
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.folder import H5MD, VTKHDF, read_record
from sohb_mpi.studies.differences import difference
from sohb_mpi.studies.sweep.points import SweepRun

Columns = dict[str, NDArray]

_ROUNDING = 1e-9  # of times, relative; a spreadsheet may have saved the table with ten digits


def case_of(run: SweepRun, folder: Path) -> Case:
    """Return the case that a run of the sweep in `folder` starts with."""
    case = run.point.case
    settings = settings_of(case) | {"seed": run.seed}
    if before := run_before(run, folder):
        path = before.absolute()  # the folder itself stands for its last checkpoint
        if solver_of(case).frames_hold_state:
            path /= H5MD if solver_of(case).has_agents else VTKHDF
        settings |= {"initial.state": "file", "initial.path": path, "initial.frame": -1}
        settings |= {"initial.perturbation": 0}
        settings |= dict.fromkeys(("python.agents", "python.density", "python.attitude"), "")
    # The sweep has already warned of the unused keys that the user gave.
    return replace(build_case(settings), {"given": frozenset()})


def run_before(run: SweepRun, folder: Path) -> Path | None:
    """Return the folder of the run that this one continues, if there is one."""
    if run.point.follows is None:
        return None
    return run._replace(point=run.point._replace(number=run.point.follows)).folder_in(folder)


def how_to_redo(output: Path) -> str:
    """Return the cure for a run that the sweep can neither use nor go on with."""
    return f"Move or remove {output}, and the same command makes that run again."


class StoredRun:
    """The folder of one run, held against the case that the sweep wants there.

    Creating it raises `InputError` if the folder holds another run, since that is the user's work.
    """

    def __init__(self, run: SweepRun, folder: Path) -> None:
        self.output, self._end = run.folder_in(folder), run.point.case.time.end
        self.case: Case | None = None  # as stored, if the run has begun
        self.warnings: list[str] = []
        self._columns: Columns = {}
        self._has_finished = False
        if read_record(self.output) is None:
            return
        try:
            found = open_run(self.output)
        except ValueError as error:
            raise InputError(
                f"Cannot read the run in {self.output}: {error} {how_to_redo(self.output)}"
            ) from None
        self.case, self._columns = found.case, found.observables
        self.warnings = found.record.get("warnings", [])
        self._has_finished = found.record["status"] == "finished"
        change = _change(found.case, run, folder, found.record.get("set_by_file"))
        for key in changed_terms(run.point.case, found.record.get("terms", {})):
            change = change or f"other code for {key}"
        if changed_functions(run.point.case, found.record.get("functions", {})):
            change = change or "other code or parameters for a key under [python]"
        if found.record.get("changes"):
            change = change or "changes that a script made in mid-run"
        if change:
            raise InputError(
                f"{self.output} is no longer this sweep's run: it has {change}. "
                f"{how_to_redo(self.output)}"
            )

    def _has_whole_table(self) -> bool:
        """Whether observables.csv has every row from time 0 to as far as the run is known to be."""
        times = self._columns.get("time", np.empty(0))
        if self.case is None or not len(times) or times[0] != 0:
            return False
        longest = 1.5 * self.case.output.observe_every + solver_of(self.case).output_lag(self.case)
        steps = np.diff(times)
        is_cut = self._has_finished and times[-1] < self.case.time.end * (1 - _ROUNDING)
        return bool(((steps >= 0) & (steps <= longest)).all()) and not is_cut

    def observables(self) -> Columns | None:
        """Return the columns of observables.csv up to the sweep's time.end, or None if not there.

        A run that has gone further has the same rows up to then.
        """
        if self.case is None or not self._has_whole_table():
            return None
        times, is_longer = self._columns["time"], self.case.time.end > self._end
        if not (self._has_finished or is_longer) or times[-1] < self._end * (1 - _ROUNDING):
            return None
        last = int(np.argmin(abs(times[::-1] - self._end)))
        count = len(times) - last
        if not math.isclose(times[count - 1], self._end, rel_tol=_ROUNDING):
            raise InputError(
                f"{self.output} has gone on to t = {times[-1]:g}, and has no row at this sweep's "
                f"time.end = {self._end:g}. {how_to_redo(self.output)}"
            )
        return {name: values[:count] for name, values in self._columns.items()}


def _change(stored: Case, run: SweepRun, folder: Path, set_by_file: str | None) -> str:
    """Describe how a stored run differs, other than by its end or a moved start file."""
    wanted, path = case_of(run, folder), stored.initial.path
    if run.point.follows is None:
        has_moved = path in run.point.earlier_paths
    else:
        has_moved = Path(path).parts[-2:] == Path(wanted.initial.path).parts[-2:]
    but = ["time.end", set_by_file or "", *["initial.path"] * has_moved]
    return difference(stored, wanted, but)
