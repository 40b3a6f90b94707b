"""Reading all of an initial file before a run, so that a bad value is refused at once."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.values import SMALLEST
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.initial.start import Start
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import own_share
from sohb_mpi.parallel.redistribution import chunk_length


def check_initial_file(
    case: Case, comm: Communicator, start: Start, as_agents: bool = False
) -> list[str]:
    """Raise `InputError` on every rank, or return warnings."""
    if isinstance(start, AgentFile):
        return _check_agents(case, comm, start)
    return _check_fields(case, comm, start, as_agents) if isinstance(start, FieldFile) else []


def own_slab(case: Case, comm: Communicator) -> tuple[NDArray, NDArray, int]:
    """An unfilled block for this rank's share of the longest axis, its corner, and that axis."""
    axis, shape, lower = int(np.argmax(case.grid.cells)), list(case.grid.cells), np.zeros(3, int)
    lower[axis], stop = own_share(shape[axis], comm)
    shape[axis] = stop - lower[axis]
    return np.empty((*shape, 5)), lower, axis


def _check_agents(case: Case, comm: Communicator, file: AgentFile) -> list[str]:
    outside, key = np.zeros(1, np.int64), "python.agents" if case.python.agents else "initial.path"
    with comm.together():
        for rows in file.read(*own_share(file.count, comm), chunk_length(comm)):
            beyond = (rows[:, :3] < 0) | (rows[:, :3] > case.box.size)
            for row in rows[(beyond & case.box.walls).any(axis=1)]:
                raise InputError(
                    f"{key} has an agent at {row[:3].tolist()}, beyond a wall. Move it into the "
                    f"box [0, box.size], or enlarge the box."
                )
            outside += beyond.any(axis=1).sum()
    count = comm.sum(outside)[0]
    warning = (
        f"{count:,} of the agents in {key} lie outside the box [0, box.size), and are "
        f"wrapped into it."
    )
    return [warning] if count else []


def _check_fields(case: Case, comm: Communicator, file: FieldFile, as_agents: bool) -> list[str]:
    block, lower, _ = own_slab(case, comm)
    with comm.together():
        file.read_into(block, lower)
    mean_density = sum(comm.gather_all(block[..., 0].sum())) / math.prod(file.cells)
    if mean_density < SMALLEST:
        raise InputError(
            f"initial.path: {file.path} has no mass. Give it a mean density over {SMALLEST:g}."
        )
    mass, warnings = mean_density * case.box.volume, []
    if file.box is not None and not np.allclose(file.box, case.box.size, rtol=1e-9, atol=0):
        sides = " x ".join(f"{side:g}" for side in file.box)
        warnings.append(
            f"The fields of initial.path are for a box of {sides}, and are stretched to box.size."
        )
    if as_agents and abs(mass - 1) > 1e-6:
        warnings.append(
            f"The fields of initial.path have mass {mass:g}, and agents always have mass 1."
        )
    return warnings
