"""`open_run` and `open_tracks`: stored runs and measured tracks, for scripts and notebooks."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.tracks import Tracks, read_tracks
from sohb_mpi.errors import InputError


class _DataFrame(Protocol):
    """A pandas DataFrame, for annotations that must not import pandas."""

    def to_csv(self) -> Any: ...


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

    The result is a `Run`, with the frames that are there now. In Jupyter it shows a summary and the
    viewer, with at most 2 MB of its flock.

    :param folder: the `output` of a simulation, finished or not.

    >>> run = sohb_mpi.open_run("example")
    >>> run.case.ibm.agents, len(run.frames), run.observables["time"].shape
    (4000, 5, (51,))
    """
    path = Path(os.path.expanduser(folder))  # noqa: PTH111, as Path's raises for ~stranger
    if path.is_file():
        raise InputError(
            f"{path} is a file, and open_run takes a run's folder. For measured trajectories, use "
            f"open_tracks."
        )
    run = ShownRun(path)
    for omission in run.omissions:
        warnings.warn(omission, stacklevel=2)
    return run


def open_tracks(
    source: str | os.PathLike[str] | Mapping[str, Any] | _DataFrame,
    dt: float | None = None,
    size: float | Sequence[float] | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
) -> Tracks:
    """Open measured trajectories as a run, which the diagnostics take like any other.

    Print the result, or its `summary`, to see what was done about gaps, ids, clocks, headings and
    the box. Each frame has the `ids` of the agents that were seen, which count from 0 in the order
    of the data's own labels. The `observables` are `time`, `agents`, `polarisation` and `heading_x`
    to `heading_z`. Tracks are held in memory.

    :param source: a text table, a LAMMPS dump, GSD or .npz. Or a pandas DataFrame with a table's
        columns, among which a named index counts. Or a dict of arrays, with NaN where an agent was
        not seen: "position" (frames, agents, 2 or 3), and any of "heading" (vectors, or radians in
        a plane), "orientation" (quaternions) and "time" (frames,) or (frames, agents).
    :param dt: the time of one frame, or of one step of LAMMPS or GSD. Without it, time counts
        those. Where the data have times, it is the interval of the common clock to which they are
        brought, by default their median interval. A step of over 1.75 times an agent's usual one
        is a gap, and is not interpolated.
    :param size: the sides of a periodic box, with `inf` along an axis that does not repeat.
        Tracks in the open need none.
    :param columns: a table's own names for its columns, as in `{"id": "bird", "x": "east"}`. The
        keys are time, frame, id, x, y, z, vx, vy, vz, qw, qx, qy, qz, angle_rad and angle_deg. An
        angle counts from x towards y. `"z": None` sets the column z aside.

    >>> position = np.arange(24.0).reshape(4, 3, 2)
    >>> position[1, 2] = np.nan
    >>> tracks = sohb_mpi.open_tracks({"position": position}, dt=0.5)
    >>> tracks.times.tolist(), tracks.frames[1].ids.tolist()
    ([0.0, 0.5, 1.0, 1.5], [0, 1])
    """
    tracks = read_tracks(source, dt, size, columns)
    for doubt in tracks.trajectory.doubts:
        warnings.warn(doubt, stacklevel=2)
    return tracks
