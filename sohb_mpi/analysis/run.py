"""A stored run: its case, its table of observables and its frames."""

import copy
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from sohb_mpi.analysis import species as mixture
from sohb_mpi.analysis.frame import NEEDS_AGENTS, DamagedFrame, Frame
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import flatten, replace, settings_of, to_toml
from sohb_mpi.errors import InputError
from sohb_mpi.loading import build_case, open_case
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.folder import CASE, RECORD
from sohb_mpi.storage.frames import stored_frames
from sohb_mpi.storage.hdf5 import check_version
from sohb_mpi.storage.run_folder import RunFolder

#: The number of one frame, or a slice or a list of several.
Frames = int | slice | Sequence[int]


class Run:
    """A run's folder as it was when opened, finished or not.

    Frames may have been deleted, and are numbered among those that are there. One that does not
    open is left out, and `omissions` has a message for each. One from another run is refused.

    :ivar case: the case of the last frame. Editing `case.toml` does not change its physics.
    :ivar record: the content of `run.json`.
    :ivar folder: the run's path.
    :ivar observables: a dict from the names of the columns of `observables.csv` to arrays.
    :ivar frames: a list with a `Frame` for each stored time.
    :ivar times: an array of those times.
    """

    species = ""  # its name, in the run of one species alone

    def __init__(self, folder: Path) -> None:
        record = RunFolder(folder).record()
        if record is None:
            raise InputError(f"{folder} holds no run. Give a folder that has a run's {RECORD}.")
        check_version(record["format_version"], folder)
        self.folder = folder.absolute()
        self.name = folder.resolve().name if self.folder.name == ".." else self.folder.name
        self.record = record
        self.frames, self.omissions = _whole_frames(self.folder)
        self.times = np.array([frame.time for frame in self.frames])
        self._check_origin()
        self.case = _case_that_ran(folder, self.frames)
        if any([*change.get("keys", ())] != ["time.end"] for change in record.get("changes", ())):
            self.case = replace(self.case, {"was_changed": True})
        #: The case of all that ran. It differs from `case` only in the run of one species.
        self.whole_case = self.case
        self._check_grid()
        periods = np.nan_to_num(self.case.box.periods, posinf=0.0)
        for frame in self.frames:
            frame.periods = periods
        self.observables = RunFolder(folder).observables().by_name()

    def of_species(self, species: str | int) -> Self:
        """Return the run of one species alone, which every diagnostic takes like any other.

        Its agents, fields and observables are that species' own, under the usual names, and its
        density has the mass 1. Its case has that species' number of agents, speed, noise and spin.

        :param species: the name of a table [species.NAME], or its number from 0.

        >>> two = {"species": {"prey": {"share": 0.9}, "hunter": {"speed": 2}}, "time.end": 0}
        >>> case = sohb_mpi.load_case("flock", two | {"ibm.agents": 1000})
        >>> sohb_mpi.Simulation(case, "mixture", quiet=True).run()
        >>> hunters = sohb_mpi.open_run("mixture").of_species("hunter")
        >>> hunters.frames[0].position.shape, hunters.case.model.speed
        ((100, 3), 2.0)
        """
        case, name, alone = self.case, mixture.name_of(self.case, species), copy.copy(self)
        if case is not self.whole_case:
            return self
        counts = mixture.species_counts(case, self.frames, self.observables)
        if not (count := counts[list(vars(case.species)).index(name)]):
            raise InputError(f"The species {name} has no agents in this run. Choose another.")
        alone.name, alone.case = f"{self.name}-{name}", mixture.case_of_species(case, name, count)
        alone.species = name
        alone.frames = mixture.frames_of_species(case, self.frames, name, count)
        alone.observables = mixture.columns_of_species(self.observables, name)
        return alone

    def to_xarray(self) -> Any:
        """Return the fields as an xarray Dataset over (time, x, y, z), which is read when used.

        >>> run.to_xarray().density.dims
        ('time', 'x', 'y', 'z')
        """
        from sohb_mpi.analysis.dataset import lazy_dataset

        return lazy_dataset(self.case, self.frames)

    def _check_origin(self) -> None:
        own, latest = self.record.get("run"), -np.inf
        for frame in self.frames:
            if (own and frame.run_id and frame.run_id != own) or frame.time <= latest:
                raise InputError(
                    f"{frame.path} is out of order, or was written by another run than {RECORD} "
                    f"describes. If a job has just restarted there, try again. Otherwise move the "
                    f"file away."
                )
            latest = frame.time

    def _check_grid(self) -> None:
        for frame in self.frames:
            if frame.cells != self.case.cells:
                raise InputError(
                    f"{frame.path} has {list(frame.cells)} cells, and the run's grid.cells is "
                    f"{list(self.case.grid.cells)}. If {CASE} was edited, set it back."
                )


def require_frames(run: Run) -> list[Frame]:
    """Return the run's frames, and refuse a run that has none."""
    if not run.frames:
        raise InputError(f"{run.folder} has no frame yet. Wait for the run, or resume it.")
    return run.frames


def frame_of(run: Run, number: int) -> Frame:
    """Return one of the frames that are there, counted from 0, or from −1 at the end."""
    count = len(require_frames(run))
    if not -count <= number < count:
        raise InputError(f"frame must lie from {-count} to {count - 1}, but it is {number}.")
    return run.frames[number]


def frames_of(run: Run, chosen: Frames) -> list[Frame]:
    """Return the frames to average over. Those without agents are left out if any has some."""
    numbers = range(len(require_frames(run)))[chosen] if isinstance(chosen, slice) else chosen
    listed = np.ravel(numbers)
    if not len(listed) or listed.dtype.kind not in "iu":
        raise InputError(
            f"frame must be a whole number, or a slice or a list that has some of the "
            f"{len(run.frames)} frame(s). For all, give slice(None). But it is {chosen!r}."
        )
    frames = [frame_of(run, number) for number in listed]
    return [frame for frame in frames if frame.agent_count] or frames


def frames_with_agents(run: Run) -> list[Frame]:
    """Return the frames that hold agents, and refuse a run that has none."""
    frames = [frame for frame in require_frames(run) if frame.agent_count]
    if not frames:
        raise InputError(
            f"{run.folder} stored no agents. {NEEDS_AGENTS} ParaView opens its fields.vtkhdf as "
            f"it is."
        )
    return frames


def is_from(time: Any, since: float) -> Any:
    """Return whether a stored time, or each of an array, is `since` or later.

    A time that is the sum of its steps may fall short of a round number by its last digits.
    """
    return time >= since - 1e-12 * abs(since)


def evenly_chosen(frames: list[Frame], most: int) -> list[Frame]:
    """Return at most so many of the frames, evenly spread, with the first and the last."""
    numbers = np.linspace(0, len(frames) - 1, min(most, len(frames))).round().astype(int)
    return [frames[number] for number in numbers]


def _whole_frames(folder: Path) -> tuple[list[Frame], list[str]]:
    frames, omissions = [], []
    for path in filter(Path.exists, stored_frames(folder)):  # a link may lead nowhere
        try:
            frames.append(Frame(path))
        except DamagedFrame:
            omissions.append(f"{path} is damaged, and is left out. Restore it from a copy.")
    return frames, omissions


def _case_that_ran(folder: Path, frames: list[Frame]) -> Case:
    """Return the case that made the frames.

    The frames' own copy decides the physics, since users edit case.toml for their next run.
    """
    text = frames[-1].case_text() if frames else None
    if text is None:
        return open_case(folder / CASE)
    settings = flatten(tomllib.loads(text))
    with suppress(InputError):
        listed = open_case(folder / CASE)
        if to_toml(listed) == text:
            return listed
        free = ("time.end", "output.", *solver_of(listed).may_change_on_resume)
        later = {key: value for key, value in settings_of(listed).items() if key.startswith(free)}
        return build_case(settings | later)
    return build_case(settings)
