"""The means over the mass of the paper's operators δ and r, which measure how Λ twists in space."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import (
    DENSITY,
    Cells,
    State,
    coarser,
    layers_of,
    mean_matrices,
    moments_on,
    state_of,
    stored_state,
)
from sohb_mpi.analysis.open_space import shares_on
from sohb_mpi.analysis.resolution import LARGEST_STEP, NO_ROLL, hidden_twist, sample_size
from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.analysis.tracks import refuse_tracks
from sohb_mpi.case.schema import Case
from sohb_mpi.so3.arrays import angle_between
from sohb_mpi.theory.continuum import delta_and_r

_MOST_CELLS = 64**3  # for agents
_AGENTS_IN_A_CELL = 20  # over c1². Fewer bias the differences of Λ by more than a percent.
_MOST_DOUBTFUL, _LEAST_USABLE = 0.02, 0.25  # shares of the mass
_UNCUT = 0.9  # of the largest open share. The agents of a cell with less lie off its centre.

_NO_ATTITUDE = "Most of the mass has no mean attitude, or lies beside a wall or a cell without one."


def mean_delta_and_r(run: Run, frame: int = -1) -> tuple[float, NDArray]:
    """Return δ and the vector r, averaged over the mass, in radians per unit length.

    With ∂_j Λ = [D e_j]× Λ, they are δ = tr D and [r]× = D − Dᵀ. Cells beside a wall, or beside a
    cell without a mean attitude, are left out. The cells are those of `grid.cells`, and for agents
    are merged until they hold about 20/c1².

    Both are NaN if over three quarters of the mass is left out, as in disorder, if there are under
    20 agents, or if the attitude changes by 0.4 of a turn from one cell to the next.

    :param run: from `open_run`.
    :param frame: its place among the run's frames, from 0, or from −1 at the end.

    >>> delta, r = diagnostics.mean_delta_and_r(run)
    """
    refuse_tracks(run, "A twist", "a box cut into cells")
    means, _ = explained_twist(run.case, frame_of(run, frame))
    return float(means[0]), means[1:]


def explained_twist(case: Case, frame: Frame) -> tuple[NDArray, str]:
    """Return the means of δ and of r's components as one array (4), and why if they are NaN."""
    if not case.alignment.has_roll:
        return np.full(4, math.nan), NO_ROLL
    if sample_size(case) < math.inf:
        cells = _cells_for_agents(case, frame)
        state, doubt = _state_of_agents(case, frame, cells)
        padded = State(*(part.take(range(-1, cells[2] + 1), 2, mode="wrap") for part in state))
        sums = _weighted_sums(case, cells, slice(0, cells[2]), padded)
    else:
        doubt = ""
        sums = np.sum([_weighted_sums(case, frame.cells, *s) for s in _slabs(case, frame)], axis=0)
    usable, doubtful, mass = sums[4:]
    if usable < _LEAST_USABLE * mass:
        doubt = _NO_ATTITUDE
    elif doubtful > _MOST_DOUBTFUL * usable:
        doubt = doubt or "The attitude turns too far from one cell to the next. Raise grid.cells."
    return np.full(4, math.nan) if doubt else sums[:4] / usable, doubt


def _slabs(case: Case, frame: Frame) -> Iterator[tuple[slice, State]]:
    """Yield each range of the stored layers, and its state with one more layer on either side."""
    for layers in layers_of(frame.cells):
        below, above = (layers.start - 1) % frame.cells[2], layers.stop % frame.cells[2]
        parts = (slice(below, below + 1), layers, slice(above, above + 1))
        states = (stored_state(case, frame, np.s_[:, :, part]) for part in parts)
        yield layers, State(*(np.concatenate(each, axis=2) for each in zip(*states, strict=True)))


def _weighted_sums(case: Case, cells: Cells, layers: slice, padded: State) -> NDArray:
    """Return Σρδ, Σρr and Σρ over the usable cells, Σρ over the doubtful ones, and Σρ over all."""
    (density, orientation, has_attitude, _), box = padded, case.box
    delta, r = delta_and_r(
        orientation, (*box.sides[:2], box.sides[2] * density.shape[2] / cells[2])
    )
    indices = np.ix_(range(cells[0]), range(cells[1]), range(layers.start - 1, layers.stop + 1))
    usable, doubtful = has_attitude.copy(), np.zeros_like(has_attitude)
    for axis, index in enumerate(indices):
        usable &= np.roll(has_attitude, 1, axis) & np.roll(has_attitude, -1, axis)
        if box.walls[axis] and cells[axis] > 1:
            usable &= (index > 0) & (index < cells[axis] - 1)
        step = angle_between(orientation, np.roll(orientation, -1, axis)) / math.tau
        doubtful |= step >= LARGEST_STEP
    values = (delta, *np.moveaxis(r, -1, 0), 1, doubtful)
    terms = [*(density * usable * value for value in values), density]
    return np.array([term[:, :, 1:-1].sum() for term in terms])


def _state_of_agents(case: Case, frame: Frame, cells: Cells) -> tuple[State, str]:
    """Return the state of the agents in these cells, and any reason to doubt it.

    A cell of n agents in disorder has |J|² = 3/n, and needs well more to have an attitude.
    """
    moments = moments_on(case, frame, cells)
    state, size = state_of(moments), (mean_matrices(moments) ** 2).sum(axis=(-2, -1))
    counts = state.density / state.density.sum() * sample_size(case)
    if sample_size(case) < _AGENTS_IN_A_CELL:
        return state, "So few agents make no field of attitudes. Raise ibm.agents."
    shares = shares_on(case, frame, cells)
    is_ordered = state.has_attitude & (size * counts > 9) & (shares >= _UNCUT * shares.max())
    return state._replace(has_attitude=is_ordered), hidden_twist(frame, moments)


def _cells_for_agents(case: Case, frame: Frame) -> Cells:
    """Choose the grid nearest to `grid.cells` that follows the strong waves, with full cells."""
    waves, order_squared = _strong_waves(case, frame)
    least, cells = np.maximum(4 * waves, 1), np.array(case.cells)
    if frame.agent_count:
        cells = np.where(cells < least, 2 * least, cells)
    most = min(sample_size(case) * order_squared / _AGENTS_IN_A_CELL, _MOST_CELLS)
    while cells.prod() > most and (cells > least).any():
        axis = np.argmax(cells / least)
        cells[axis] = max(math.ceil(cells[axis] / 2), least[axis])
    # Between walls, only the inner cells count.
    cells[np.logical_and(case.box.walls, cells < 4) & (waves == 0)] = 1
    return tuple(cells.tolist())


def _strong_waves(case: Case, frame: Frame) -> tuple[NDArray, float]:
    """Return the most waves along each axis among the strong Fourier modes of ρJ, and about c1²."""
    agents, cells = sample_size(case), coarser(case.cells, _MOST_CELLS)
    if frame.agent_count:
        cells = (min(max(2 * round(agents ** (1 / 3)), 24), 64),) * 3
    moments = moments_on(case, frame, cells)
    shares = moments[..., :DENSITY] / moments[..., DENSITY].sum()
    power = (abs(np.fft.fftn(shares, axes=(0, 1, 2))) ** 2).sum(axis=-1) / 3
    power[power < 20 / agents] = 0  # independent agents give each mode 1/N
    strong = np.nonzero(power > 0.01 * power.max())
    waves = [np.minimum(k, n - k).max(initial=0) for k, n in zip(strong, cells, strict=True)]
    return np.array(waves), min(float(power.sum()), 1.0)
