"""Measured tracks in the form of a run, and a stored run in the form of tracks."""

import functools
import os
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame, agents_in_pieces
from sohb_mpi.analysis.run import Run, frames_with_agents
from sohb_mpi.case.schema import Box, Case, Grid, Ibm, Initial, Model, Time
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.track_files import fixes_of
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.storage.frames import IMAGE, PARTICLES
from sohb_mpi.tracks.cleaning import cleaned
from sohb_mpi.tracks.record import Snapshot, Trajectory

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples spread any ids evenly


class Tracks(Run):
    """Measured trajectories, which the diagnostics and the figures take as they take a run.

    Their `case` has the box and the count of agents. Asking it for a parameter of the model, such
    as ν, raises `InputError`. They have no fields.
    """

    def __init__(self, trajectory: Trajectory, path: Path | None = None) -> None:
        self.trajectory, self.times = trajectory, trajectory.times
        self.folder = path or Path("the tracks")
        self.name = path.name if path else "tracks"
        self.frames = [TrackFrame(trajectory, number) for number in range(len(trajectory))]
        self.record, self.omissions = {}, []
        self.case = self.whole_case = Case(
            model=_NoModel("attitude" if trajectory.has_rolls else "heading"),
            box=Box(
                trajectory.size, tuple("periodic" if x else "wall" for x in trajectory.periodic)
            ),
            initial=Initial(state="file"),
            time=Time(float(self.times[-1])),
            grid=Grid((1,) * trajectory.dimension),
            ibm=Ibm(agents=max(frame.agent_count for frame in self.frames)),
        )

    @functools.cached_property
    def observables(self) -> dict[str, NDArray]:  # type: ignore[override]
        """Each frame's time, its count of agents, their mean heading, and that mean's length."""
        means = np.array([mean_heading(frame) for frame in self.frames])
        return {
            "time": self.times,
            "agents": np.array([frame.agent_count for frame in self.frames]),
            "polarisation": np.linalg.norm(means, axis=1),
            **{f"heading_{axis}": mean for axis, mean in zip("xyz", means.T, strict=True)},
        }

    @property
    def labels(self) -> tuple[str, ...]:
        """The data's own id of each agent, as text. A frame's `ids` are places in this list."""
        return self.trajectory.labels or tuple(map(str, range(self.trajectory.agents)))

    @property
    def summary(self) -> str:
        """What the tracks hold, and then a line for each thing that was done to the data."""
        counts = sorted({frame.agent_count for frame in self.frames})
        at_once = f"{counts[0]:,} to {counts[-1]:,}" if len(counts) > 1 else f"{counts[0]:,}"
        head = (
            f"{self.name}: {self.trajectory.agents:,} agent(s) in {self.trajectory.dimension} "
            f"dimensions, and {len(self.frames):,} frame(s) from t = {self.times[0]:g} to "
            f"{self.times[-1]:g}, with {at_once} in each."
        )
        return "\n- ".join([head, *self.trajectory.notes])

    def __repr__(self) -> str:
        return "\n- ".join([self.summary, *self.trajectory.doubts])

    def of_species(self, species: str | int) -> Self:
        raise InputError("Tracks have no species. Give each species a table of its own.")

    def to_xarray(self) -> NoReturn:
        raise InputError("Tracks have no fields. Their agents are in `frames`.")


class TrackFrame(Frame):
    """The agents that were seen at one time, in the order of their `ids`."""

    def __init__(self, trajectory: Trajectory, number: int) -> None:
        self.snapshot = trajectory[number]
        self.time, self.step, self.periods = self.snapshot.time, number, trajectory.periods
        self.ids, self.agent_count = self.snapshot.ids, len(self.snapshot.ids)
        self.field_names, self.cells, self.carried_shapes = (), (1, 1, 1), {}
        self._stores_images, self.has_distribution, self.run_id = True, False, None

    def field(self, name: str, region: Any = None) -> NoReturn:
        raise InputError("Tracks have no fields, only agents.")

    def case_text(self) -> None:
        return None

    def read(self, dataset: str, part: Any) -> NDArray:
        group, _, name = dataset.partition("/")
        if group != PARTICLES:
            self.field(name)
        if name == IMAGE:
            laps = (self.snapshot.unwrapped - self.snapshot.position)[part]
            return np.round(laps / np.where(self.periods > 0, self.periods, 1.0))
        return np.array(getattr(self.snapshot, name)[part])


class _NoModel(Model):
    """Stands for the model of tracks. It says only whether they have attitudes or headings."""

    def __init__(self, alignment: str) -> None:
        object.__setattr__(self, "alignment", alignment)

    def __getattribute__(self, name: str) -> Any:
        if name != "alignment" and name in Model.__dataclass_fields__:
            raise InputError(
                f"This needs model.{name}, and tracks have no model. `fit` can estimate one."
            )
        return super().__getattribute__(name)

    def __repr__(self) -> str:
        return "unknown"


def read_tracks(source: Any, dt: float | None, size: Any, columns: Any) -> Tracks:
    """Return the tracks in a file or in memory. The arguments are those of `open_tracks`."""
    fixes = fixes_of(source, columns, dt is not None)
    return Tracks(
        cleaned(fixes, dt, size),
        Path(fixes.source) if isinstance(source, str | os.PathLike) else None,
    )


def mean_heading(frame: Frame) -> NDArray:
    """Return the mean (3,) of those of a frame's headings that are known, or NaN if none is."""
    total, count = np.zeros(3), 0
    for _, orientation in agents_in_pieces(frame):
        known = orientation[~np.isnan(orientation[:, 0])]
        total, count = total + matrices(known)[:, ::3].sum(axis=0), count + len(known)
    return total / (count or np.nan)


def flock_direction(frame: Frame) -> NDArray:
    """Return the unit vector along a frame's mean heading, and refuse a frame that has none."""
    mean = mean_heading(frame)
    if not (length := np.linalg.norm(mean)) > 1e-9:
        raise InputError(f"At t = {frame.time:g} the flock has no mean heading. Leave that out.")
    return mean / length


def shown_rows(frame: Frame, most: int) -> NDArray:
    """Return the rows of at most so many agents with a heading, in random order, for a picture.

    That order follows from the ids, so an agent is mostly shown for as long as it is there.
    """
    snapshot = snapshot_of(frame)
    rows = np.flatnonzero(snapshot.has_heading)
    return rows[np.argsort(snapshot.ids[rows] * _GOLDEN_RATIO % 1)[:most]]


def refuse_tracks(run: Run, what: str, needs: str) -> None:
    """Refuse a measurement that only a simulation has the means for."""
    if isinstance(run, Tracks):
        raise InputError(f"{what} needs {needs}, which tracks do not have.")


def trajectory_of(run: Run) -> Trajectory:
    """Return the record of any tracks, or of those frames of a stored run that hold agents."""
    if isinstance(run, Tracks):
        return run.trajectory
    frames, box = frames_with_agents(run), run.case.box
    return Trajectory(
        np.array([frame.time for frame in frames]),
        lambda number: snapshot_of(frames[number]),
        agents=frames[0].agent_count,
        size=box.size,
        periodic=tuple(not wall for wall in box.walls[: box.dimension]),
        has_measured_headings=True,
        has_rolls=not box.is_planar and run.case.model.alignment == "attitude",
    )


def snapshot_of(frame: Frame) -> Snapshot:
    """Return all the agents of one frame, of tracks or of a stored run."""
    if isinstance(frame, TrackFrame):
        return frame.snapshot
    count = frame.agent_count
    return Snapshot(
        frame.time,
        np.arange(count),
        frame.position,
        frame.unwrapped_position if frame.has_images else None,
        frame.orientation,
        heading_interval=np.zeros(count),
        interpolated=np.zeros(count, bool),
        carried={name: frame.carried(name) for name in frame.carried_names},
    )
