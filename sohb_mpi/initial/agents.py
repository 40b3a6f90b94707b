"""Initial agents. Each depends only on the case and its id, so each rank makes only its share."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import user_density
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.initial.cells import fill_cells
from sohb_mpi.initial.checks import own_slab
from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.perturbation import perturb
from sohb_mpi.initial.start import Start
from sohb_mpi.initial.states import attitude_at, attitude_law, patches
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import own_share
from sohb_mpi.parallel.redistribution import chunk_length
from sohb_mpi.simd import random
from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.quaternions import Quaternion, compose, normalise
from sohb_mpi.so3.sampling import random_rotation
from sohb_mpi.storage.checkpoints import Checkpoint

# Tables of x y z qw qx qy qz id.
Agents = Iterator[NDArray]
# From ids to positions, and the mean attitudes there.
Placement = Callable[[NDArray], tuple[NDArray, Quaternion]]

_PROBES = 64  # along each axis
_TOO_SHARP = (
    f"python.density is 0, or has a peak under about 1/{_PROBES // 4} of the box across, so agents "
    f"cannot be drawn from it. Widen it, or give python.agents."
)


def initial_agents(case: Case, comm: Communicator, start: Start) -> Agents:
    """Return this rank's share of the initial agents, from any kind of start."""
    if start is None:
        return agents_from_state(case, comm)
    if isinstance(start, Checkpoint):
        return agents_from_checkpoint(case, comm, start)
    if isinstance(start, AgentFile):
        return agents_from_file(case, comm, start)
    block, lower, axis = own_slab(case, comm)
    with comm.together():
        fill_cells(case, start, lower, block)
    return agents_from_cells(case, comm, block, lower, axis)


def agents_from_file(case: Case, comm: Communicator, file: AgentFile) -> Agents:
    first, stop = own_share(file.count, comm)
    for rows in file.read(first, stop, chunk_length(comm)):
        _, attitude = perturb(case, rows[:, :3], components(rows[:, 3:]))
        yield np.column_stack([rows[:, :3], *attitude, np.arange(first, first + len(rows))])
        first += len(rows)


def agents_from_checkpoint(case: Case, comm: Communicator, checkpoint: Checkpoint) -> Agents:
    (first, stop), length = own_share(case.ibm.agents, comm), chunk_length(comm)
    for start in range(first, stop, length):
        ids = np.arange(start, min(start + length, stop))
        state = (checkpoint.read(name, (start,), ids.shape) for name in ("position", "orientation"))
        yield np.column_stack([*state, ids])


def agents_from_state(case: Case, comm: Communicator) -> Agents:
    share = own_share(case.ibm.agents, comm)
    ceiling = _density_ceiling(case) if case.python.density else None
    yield from _drawn(case, comm, share, lambda ids: _place_in_state(case, ids, ceiling))


def agents_from_cells(
    case: Case, comm: Communicator, block: NDArray, lower: NDArray, axis: int
) -> Agents:
    """Agents drawn from ρ·M_Λ, where the ranks hold consecutive slabs of cells across `axis`.

    The cells are laid end to end by mass, and the agents are spaced evenly along them. Masses are
    whole numbers, so that the ends of the cells are the same on any ranks.
    """
    slab = np.moveaxis(block, axis, 0)
    cells = slab.reshape(-1, block.shape[-1])
    unit = 2 ** (62 - math.prod(case.grid.cells).bit_length())
    masses = np.round(cells[:, 0] / comm.maximum(cells[:, 0].max(initial=0)) * unit).astype(
        np.int64
    )
    by_rank = comm.gather_all(int(masses.sum()))
    ends = sum(by_rank[: comm.rank]) + np.append(0, np.cumsum(masses))
    first_ids = np.floor(ends / float(sum(by_rank)) * case.ibm.agents + 0.5)

    def place(ids: NDArray) -> tuple[NDArray, Quaternion]:
        rows = np.searchsorted(first_ids, ids, side="right") - 1
        index = list(np.unravel_index(rows, slab.shape[:3]))
        index.insert(axis, index.pop(0))
        within, _, _ = _uniforms(case, ids, attempt=0)
        points = (np.column_stack(index) + lower + within) * np.divide(
            case.box.size, case.grid.cells
        )
        return points, components(cells[rows, 1:])

    return _drawn(case, comm, (int(first_ids[0]), int(first_ids[-1])), place)


def _drawn(case: Case, comm: Communicator, share: tuple[int, int], place: Placement) -> Agents:
    law, length = attitude_law(case), chunk_length(comm)
    for start in range(*share, length):
        ids = np.arange(start, min(start + length, share[1]), dtype=np.float64)
        points, mean = place(ids)
        deviation = random_rotation(
            random.draw(case.seed, ids, 0, random.START_ATTITUDE), law.quantile
        )
        yield np.column_stack([points, *normalise(compose(mean, deviation)), ids])


def _place_in_state(case: Case, ids: NDArray, ceiling: float | None) -> tuple[NDArray, Quaternion]:
    """Pick a patch by its mass and a point in its box, until the point is accepted."""
    regions = patches(case)
    masses = np.cumsum([patch.density * patch.extent.prod() for patch in regions])
    points, attitudes = np.empty((len(ids), 3)), np.empty((len(ids), 4))
    waiting = np.arange(len(ids))
    for attempt in itertools.count():
        if not len(waiting):
            break
        within, choice, chance = _uniforms(case, ids[waiting], attempt)
        chosen = np.searchsorted(masses, choice * masses[-1])
        proposed, covered = np.empty_like(within), np.empty(len(waiting), bool)
        for number, patch in enumerate(regions):
            here = chosen == number
            proposed[here] = patch.lower + within[here] * patch.extent
            covered[here] = patch.covers(proposed[here], case.box)
        factor, attitude = perturb(case, proposed, attitude_at(case, proposed))
        if ceiling:
            factor = factor * _share_of(ceiling, user_density(case, proposed))
        points[waiting], attitudes[waiting] = proposed, np.column_stack(attitude)
        waiting = waiting[~covered | (chance * (1 + case.initial.perturbation) > factor)]
    return points, components(attitudes)


def _density_ceiling(case: Case) -> float:
    """A bound on the user's density, from a lattice that every rank evaluates alike."""
    lattice = (np.indices((_PROBES,) * 3).reshape(3, -1).T + 0.5) / _PROBES * case.box.size
    density = user_density(case, lattice)
    if not density.max() < _PROBES**3 / 30 * density.mean():
        raise InputError(_TOO_SHARP)
    return 1.5 * float(density.max())


def _share_of(ceiling: float, density: NDArray) -> NDArray:
    if (density > ceiling).any():
        raise InputError(_TOO_SHARP)
    return density / ceiling


def _uniforms(case: Case, ids: NDArray, attempt: int) -> tuple[NDArray, NDArray, NDArray]:
    """For each id, a point of the unit cube and two more numbers in (0, 1)."""
    xy = random.draw(case.seed, ids, attempt, random.START_XY)
    z_choices = random.draw(case.seed, ids, attempt, random.START_Z_CHOICES)
    point = [random.fine_uniform(*words) for words in (xy[:2], xy[2:], z_choices[:2])]
    return np.column_stack(point), random.uniform(z_choices[2]), random.uniform(z_choices[3])
