"""`Simulation`: how a script runs a case, reads its state, and changes it on the way."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.contract.plan import Solver
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.parallel.decomposition import Block
from sohb_mpi.simulation import arrays, quenches
from sohb_mpi.simulation.life import Life, state_of
from sohb_mpi.simulation.preflight import Request, folder_of
from sohb_mpi.storage.writer import MemoryWriter


class Simulation:
    """One run of a case. Under MPI, every rank of `comm` makes each call.

    Creating it checks the case, builds the initial state and writes it. Bad input raises
    `InputError` on every rank, with nothing written. Between calls it holds no lock, open file,
    thread or signal handler. A stored run frees its state when it finishes, unless that is
    under 32 MB.

    :param case: from `load_case`. With `resume` it may be None, for the stored one.
    :param output: the run's folder, by default a new numbered one under results/. With False it
        has none, and writes nothing.
    :param comm: an mpi4py communicator, by default that of the whole job.
    :param overwrite: whether to replace a run that is in the folder.
    :param resume: whether a run in the folder goes on from its last checkpoint.
    :param walltime: the seconds from now within which to stop, with a checkpoint.
    :param quiet: whether to print only warnings.
    :param threads: in each rank, by default the cores that are the rank's alone. It does not change
        the result.

    >>> case = sohb_mpi.load_case("mill", {"ibm.agents": 500, "model.radius": 0.2})
    >>> simulation = sohb_mpi.Simulation(case, "out", quiet=True)
    >>> simulation.advance(0.1)
    >>> simulation.time, simulation.observables()["mass"]
    (0.1, 1.0)
    >>> simulation.run()
    """

    def __init__(
        self,
        case: Case | None,
        output: str | os.PathLike[str] | Literal[False] | None = None,
        *,
        comm: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        walltime: float | None = None,
        quiet: bool = False,
        threads: int | None = None,
    ) -> None:
        request = Request(case, folder_of(output), overwrite, resume, output is False)
        self._life = Life(request, comm, walltime, quiet, threads)

    @property
    def case(self) -> Case:
        """The case as it runs, with what an initial file, a stored run or `change` decides."""
        return self._life.case

    @property
    def output(self) -> Path | None:
        """The run's folder as an absolute path, or None if it has none."""
        return self._life.folder

    @property
    def time(self) -> float:
        """The simulated time that the run has reached."""
        return self._life.time

    def run(self) -> None:
        """Advance to time.end."""
        self.advance(self.case.time.end)

    def advance(self, until: float) -> None:
        """Step until the time reaches `until`, or time.end. The folder can then be read.

        Raises `Stopped`, after a checkpoint, on SIGTERM, SIGUSR1 or Ctrl-C, and near a time limit.

        :param until: a simulated time, and not a duration.
        """
        if not hasattr(until, "__float__") or math.isnan(until):
            raise InputError(f"advance needs a time, but got {until!r}.")
        self._life.advance(until)

    def step(self, n: int = 1) -> None:
        """Take n steps, whatever time.end is. Any way to divide them gives the same bits.

        The agents' steps are ibm.dt long. The grid solvers choose their own. A run with a folder
        writes what falls due, and raises its time.end if it passes that.

        :param n: the number of steps.

        >>> case = sohb_mpi.load_case("flock", {"ibm.agents": 500, "ibm.dt": 0.001})
        >>> simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
        >>> simulation.step(20)
        >>> simulation.time
        0.02
        """
        if not np.issubdtype(type(n), np.integer) or n < 0:
            raise InputError(f"step needs a whole number of steps from 0 on, but got {n!r}.")
        self._life.step(int(n))

    def observables(self) -> dict[str, float]:
        """Return the present values of the columns of observables.csv."""
        return self._life.row()

    def agents(self, name: str) -> NDArray:
        """Return a copy of one array of all agents, by id. Every rank gets all of it.

        :param name: "position" (N, 3), "orientation" (N, 4), "heading" (N, 3), or a carried name.
        """
        with self._life.working():
            blocks = arrays.blocks_of_agents(self.case, self._life.present())
            return arrays.whole_array(self._life.comm, blocks, name)

    def field(self, name: str) -> NDArray:
        """Return a copy of a field as a frame has it, (nx, ny, nz, ...). Every rank gets all of it.

        :param name: such as "density", "orientation", "heading" or "order".
        """
        with self._life.working():
            return arrays.whole_array(self._life.comm, self._life.present().fields(), name)

    def set_agents(self, **values: ArrayLike) -> None:
        """Replace arrays that `agents` returns. A run with a folder records that, in a checkpoint.

        An agent takes a new heading by the shortest turn. One row stands for all agents. Species
        cannot be set.

        :param values: whole arrays by name, the same on every rank.

        >>> case = sohb_mpi.load_case("flock", {"ibm.agents": 500})
        >>> simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
        >>> simulation.set_agents(position=simulation.agents("position") / 2, heading=[0, 1, 0])
        >>> round(simulation.observables()["heading_y"], 6)
        1.0
        """
        self._set(arrays.blocks_of_agents, values)

    def set_fields(self, **values: ArrayLike) -> None:
        """Replace a grid solver's "density", "orientation" or "heading", as in `set_agents`.

        The mass is not scaled to 1. In a kinetic run a density alone scales f, and a new direction
        makes f the model's equilibrium about it.

        :param values: whole arrays by name, as `field` returns them, the same on every rank.
        """
        self._set(arrays.blocks_of_fields, values)

    def change(self, overrides: Mapping[str, Any]) -> None:
        """Change parameters from now on. A run with a folder records that, in a checkpoint.

        A key that cannot change in mid-run is refused by name, and the run stays as it was.
        Defaults such as ibm.dt keep their values, with a warning if they no longer serve.

        These keys can change: speed, nu, diffusion, eta, noise, radius, kernel, vision, saturation
        and affinity of the model, with the species' own; all of steering; the parameters of terms;
        seed, time.end, sohb.cfl, sohb.coefficients and kinetic.cfl.

        :param overrides: new values by key, as for `load_case`.

        >>> case = sohb_mpi.load_case("flock", {"ibm.agents": 500})
        >>> simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
        >>> simulation.change({"model.diffusion": 2})
        >>> simulation.case.model.diffusion
        2.0
        """
        self._life.wake()
        with self._life.working():
            with self._life.comm.together():
                case, warnings = quenches.changed_case(self.case, overrides)
            change = quenches.change_of_keys(self.case, case)
            if self._life.comm.maximum(change != self._life.comm.broadcast(change)):
                raise InputError("The overrides differ between ranks. Give all of them the same.")
            if "time.end" in change.get("keys", ()) and case.time.end < self.time:
                raise InputError(f"time.end cannot be before the present t = {self.time:g}.")
            if change:
                solver = self._life.present()
                self._life.take_change(case, state_of(solver), change, warnings)

    def __repr__(self) -> str:
        place = repr(str(self._life.folder)) if self._life.folder else "in memory"
        return f"<simulation {place}: {self.case.solver}, {self._life.status} at t = {self.time:g}>"

    def _repr_html_(self) -> str | None:
        """Show the present state in a notebook, unless that would need other ranks or fail."""
        if self._life.comm.size > 1:
            return None
        try:
            from sohb_mpi.figures.notebook import present_html

            solver = self._life.present()
            blocks = solver.particles() or solver.fields()
            facts = {"status": self._life.status, "time": self.time, **solver.observables()}
            state = {name: block.data for name, block in blocks.items()}
            return present_html(self.case, str(self._life.folder or "in memory"), facts, state)
        except SohbError:  # it has no state to show, or a library is missing
            return None

    def _set(
        self, blocks_of: Callable[[Case, Solver], dict[str, Block]], values: Mapping[str, ArrayLike]
    ) -> None:
        self._life.wake()
        with self._life.working():
            solver = self._life.present()
            if parts := arrays.own_parts(
                self.case, self._life.comm, blocks_of(self.case, solver), values
            ):
                state = state_of(solver, solver.state_with(parts))
                self._life.take_change(self.case, state, quenches.change_of_arrays([*parts]), [])


def results_in_memory(simulation: Simulation) -> tuple[dict[str, NDArray], list[str]]:
    """Return the columns of the observables and the warnings of a run that has no folder."""
    return cast(MemoryWriter, simulation._life.writer).columns(), simulation._life.console.warnings
