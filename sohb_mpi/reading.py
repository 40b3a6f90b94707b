"""`open_run` and `open_tracks`: a stored run, or measured trajectories, for scripts and notebooks."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.tracks import Tracks
from sohb_mpi.errors import InputError
from sohb_mpi.tracks.cleaning import cleaned
from sohb_mpi.tracks.fixes import fixes_of_arrays


class ShownRun(Run):
    """A stored run, which shows itself in a notebook."""

    def __repr__(self) -> str:
        status, frames = self.record.get("status"), len(self.frames)
        return f"<run {str(self.folder)!r}: {self.case.solver}, {status}, {frames} frame(s)>"

    def _repr_html_(self) -> str | None:
        try:
            from sohb_mpi.figures.notebook import summary_html

            return summary_html(self)
        except InputError as reason:  # a missing library, or a folder that has changed
            warnings.warn(f"The run is shown without its picture. {reason}", stacklevel=2)
            return None


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder, and warn of each damaged frame. This needs neither MPI nor PETSc.

    :param folder: the `output` of a simulation, finished or not.

    >>> run = sohb_mpi.open_run("example")
    >>> run.case.ibm.agents, len(run.frames), run.observables["time"].shape
    (4000, 5, (51,))
    """
    run = ShownRun(Path(os.path.expanduser(folder)))  # noqa: PTH111, as Path's raises for ~stranger
    for omission in run.omissions:
        warnings.warn(omission, stacklevel=2)
    return run


def open_tracks(
    source: Mapping[str, Any],
    dt: float | None = None,
    size: float | Sequence[float] | None = None,
) -> Tracks:
    """Open measured trajectories as a run. Print the result to see what was done to the data."""
    return Tracks(cleaned(fixes_of_arrays(source), dt, size))
