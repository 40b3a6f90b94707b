"""What the viewer shows of a run: a sample of its agents, or its cells, in a few bytes each.

The page opens with a view that is chosen to show what varies in the run's last frame.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sohb_mpi.analysis.frame import Frame, agents_in_pieces, carried_by
from sohb_mpi.analysis.moments import Cells, State, coarser, states_on
from sohb_mpi.analysis.open_space import (
    mean_open_density,
    onto,
    open_density,
    open_shares,
    shares_on,
)
from sohb_mpi.analysis.run import Run, evenly_chosen, require_frames
from sohb_mpi.analysis.species import mixed_species
from sohb_mpi.analysis.tracks import Tracks, refuse_tracks
from sohb_mpi.case.schema import Case
from sohb_mpi.figures.profiles import shown_angles
from sohb_mpi.figures.viewer.tracked import tracked_agents
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.solvers import solver_of

MOST_FRAMES, MOST_AGENTS = 200, 50_000

_MOST_BYTES = 21_000_000  # which base64 makes 28 MB
_BYTES_PER_PLACE, _BYTES_PER_STATE = 3 * 4, 4 + 1
_MOST_CELLS, _MOST_BINS = 40**3, 128**3
_AGENTS_PER_BIN = 16
_LEAST_OPEN = 0.25  # of the largest open share. A cell with less counts as wall.

_AGENTS_PER_CELL, _MOST_JUDGED = 100, 32**3  # of the cells that decide the opening view
_DENSITY_WEIGHT = 2.0  # darts show their attitudes by their shape, and density only by colour
_LEAST_SPREAD = 0.05  # of a field; anything less looks uniform


class Scene(NamedTuple):
    """n agents or n cells at some times. Agents are in random order, and cells have z fastest."""

    frames: Sequence[Frame]
    position: NDArray  # (times, n, 3), or empty for cells
    orientation: NDArray  # (times, n, 4); zeros where there is no attitude
    density: NDArray  # (times, n), per open volume and over its mean; NaN in a wall
    cells: Cells | None  # their number along each axis, or None for agents
    carried: dict[str, NDArray]  # (times, n) by title: a number, or a vector's length
    species: NDArray | None = None  # (n,), the numbers of a mixture's agents
    spacing: float | None = None  # between tracked agents. For a run, it follows from the box

    @property
    def is_tracked(self) -> bool:
        """Whether the agents were measured, and so may be missing at times."""
        return self.spacing is not None


def scene_of(run: Run, most_agents: int = MOST_AGENTS, as_fields: bool = False) -> Scene:
    """Return the run's agents if it stored any, and otherwise its fields."""
    frames = require_frames(run)
    if as_fields:
        refuse_tracks(run, "--fields", "stored fields")
    if isinstance(run, Tracks):
        frames = evenly_chosen(frames, MOST_FRAMES)
        room = _MOST_BYTES // (len(frames) * (_BYTES_PER_PLACE + _BYTES_PER_STATE))
        position, orientation, density, spacing = tracked_agents(
            run, frames, min(most_agents, room)
        )
        return Scene(frames, position, orientation, density, None, {}, spacing=spacing)
    if (with_agents := [frame for frame in frames if frame.agent_count]) and not as_fields:
        return _agents(run.case, evenly_chosen(with_agents, MOST_FRAMES), most_agents)
    return _fields(run.case, evenly_chosen(frames, MOST_FRAMES))


def _agents(case: Case, frames: Sequence[Frame], most: int) -> Scene:
    total, shapes = frames[0].agent_count, carried_by(frames)
    shapes.pop(SPECIES, None)
    room = _MOST_BYTES // (len(frames) * (_BYTES_PER_PLACE + _BYTES_PER_STATE + len(shapes)))
    # At random and not every n-th, since a start file may list its agents row by row.
    ids = np.random.default_rng(0).choice(total, min(total, most, room), replace=False)
    shares = shares_on(case, frames[0], _density_bins(case))
    position, orientation, density = map(
        np.array, zip(*(_sample(case, f, ids, shares) for f in frames), strict=True)
    )
    carried = {
        f"length of {name}" if shape else name: np.array([_carried(f, name, ids) for f in frames])
        for name, shape in shapes.items()
    }
    species = frames[0].picked(SPECIES, ids) if mixed_species(case) else None
    return Scene(frames, position, orientation, density, None, carried, species)


def _carried(frame: Frame, name: str, ids: NDArray) -> NDArray:
    """Return the number that these agents carry, or their vector's length. NaN if it is missing."""
    if name not in frame.carried_names:
        return np.full(len(ids), np.nan)
    values = frame.picked(name, ids)
    return values if values.ndim == 1 else np.linalg.norm(values, axis=1)


def _sample(case: Case, frame: Frame, ids: NDArray, shares: NDArray) -> tuple[NDArray, ...]:
    """Return these agents' positions and attitudes, and the density of all agents about them.

    `shares` has the open share of each bin in which the agents are counted.
    """
    bins, first = shares.shape, 0
    counts, scale = np.zeros(math.prod(bins)), np.divide(bins, case.box.sides)
    position, orientation = (np.empty((len(ids), width), np.float32) for width in (3, 4))
    for places, attitudes in agents_in_pieces(frame):
        index = np.ravel_multi_index(tuple((places * scale).astype(int).T), bins, "clip")
        counts += np.bincount(index, minlength=len(counts))
        here = (first <= ids) & (ids < first + len(places))
        position[here], orientation[here] = places[ids[here] - first], attitudes[ids[here] - first]
        first += len(places)
    found, even = (
        _interpolated(case, values.reshape(bins) / values.mean(), position * scale)
        for values in (counts, shares)
    )
    return position, orientation, found / np.maximum(even, 1e-6)


def _interpolated(case: Case, values: NDArray, places: NDArray) -> NDArray:
    """Return the values of the bins at places (n, 3), which are in units of a bin."""
    for axis, wall in enumerate(case.box.walls):
        widths = [(int(other == axis),) * 2 for other in range(3)]
        values = np.pad(values, widths, "edge") if wall else np.pad(values, widths, "wrap")
    return ndimage.map_coordinates(values, (places + 0.5).T, order=1)


def _density_bins(case: Case) -> Cells:
    return coarser(cells_that_hold(case, _AGENTS_PER_BIN, case.neighbourhood), _MOST_BINS)


def cells_that_hold(case: Case, agents: int, least_width: float = 0.0) -> Cells:
    """Return a grid of nearly cubic cells, which hold at least so many agents on average."""
    box = case.box
    width = max((agents * case.volume / case.ibm.agents) ** (1 / box.dimension), least_width)
    return (*(max(1, int(side / width)) for side in box.size), 1)[:3]


def _fields(case: Case, frames: Sequence[Frame]) -> Scene:
    room = min(_MOST_BYTES // (len(frames) * _BYTES_PER_STATE), _MOST_CELLS)
    cells: Cells = case.cells
    while math.prod(cells) > room:
        cells = coarser(cells, room)
    orientation, density = [], []
    for frame in frames:
        state = whole_state(case, frame, cells)
        attitudes = state.orientation * state.has_attitude[..., None]
        orientation.append(attitudes.reshape(-1, 4).astype(np.float32))
        density.append(state.density.ravel().astype(np.float32))
    return Scene(frames, np.empty(0), np.array(orientation), np.array(density), cells, {})


def whole_state(case: Case, frame: Frame, cells: Cells) -> State:
    """Return a frame's density and mean attitude on a grid that is small enough to hold whole.

    The density is per open volume and over its mean, and is NaN in a cell that is mostly wall.
    """
    slabs = states_on(case, frame, cells)
    state = State(*(np.concatenate(parts, axis=2) for parts in zip(*slabs, strict=True)))
    if not case.has_curved_walls:
        return state._replace(density=state.density / state.density.mean())
    shares = open_shares(frame, weights := onto(frame, cells))
    density = open_density(frame, weights) / mean_open_density(frame)
    return state._replace(density=np.where(shares < _LEAST_OPEN * shares.max(), np.nan, density))


class Opening(NamedTuple):
    """The first values of the page's controls."""

    colour: str
    shape: str  # "darts" or "cells"
    along: int | None  # the axis along which to look, or None for an oblique view
    cut: float | None  # the middle of a thin slab across that axis, as a share of the side


def opening_of(case: Case, scene: Scene) -> Opening:
    """Return a view that is coloured by what varies most, and in which nothing hides that.

    But a mixture's agents are coloured by their species, and any other rods by their axis.
    """
    if scene.is_tracked:
        return Opening("heading", "darts", 2 if case.box.is_planar else None, None)
    colour = SPECIES
    if scene.species is None:
        colour = _most_varied(case, scene) if case.alignment.has_head else "axis"
    uniform = [axis for axis in range(3) if case.cells[axis] == 1]
    flat = range(case.box.dimension, 3) or uniform
    along = flat[0] if len(flat) == 1 else None
    if not scene.cells or colour != "density":
        return Opening(colour, "darts", along, None)
    if uniform:
        return Opening(colour, "cells", along, None)
    # Solid cells would hide the inside. Cut through the densest, where the cut loses least.
    density = np.nan_to_num(scene.density[-1].reshape(scene.cells), nan=1.0)
    along = max((2, 1, 0), key=lambda axis: round(float(density.mean(axis).std()), 2))
    densest = np.unravel_index(density.argmax(), density.shape)[along]
    return Opening(colour, "cells", along, (int(densest) + 0.5) / scene.cells[along])


def _most_varied(case: Case, scene: Scene) -> str:
    """Return which of the density, the heading and the roll varies most in the last frame.

    Agents are judged in cells that hold many, so that their noise does not count.
    """
    has_agents = solver_of(case).has_agents
    cells = cells_that_hold(case, _AGENTS_PER_CELL) if has_agents else case.cells
    if case.has_curved_walls or not scene.frames[-1].agent_count:
        cells = tuple(map(min, cells, case.cells))
    cells = coarser(cells, _MOST_JUDGED)
    state = whole_state(case, scene.frames[-1], cells)
    if not scene.orientation[-1].any():
        return "density"  # no cell has a mean attitude, so there would be no darts
    density = state.density[np.isfinite(state.density)]
    noise = len(density) / case.ibm.agents if has_agents else 0.0  # Poisson's variance
    variance = density.var() - 2 * noise
    spreads = {"density": _DENSITY_WEIGHT * math.sqrt(max(variance, 0)), **_angular_spreads(state)}
    usual = "roll" if case.alignment.has_roll else "heading"
    spreads[usual] += _LEAST_SPREAD
    return max(spreads, key=spreads.__getitem__)


def _angular_spreads(state: State) -> dict[str, float]:
    roll = shown_angles(state)[2].ravel()
    headings = matrices(state.orientation).reshape(-1, 9)[:, ::3]
    mass = np.nan_to_num(state.density * state.has_attitude).ravel()
    return {
        "heading": _spread(headings, mass),
        "roll": _spread(np.column_stack([np.cos(roll), np.sin(roll)]), mass * np.isfinite(roll)),
    }


def _spread(units: NDArray, weights: NDArray) -> float:
    """Return the standard deviation of unit vectors: their angle's if small, and at most 1."""
    if not weights.any():
        return 0.0
    mean = np.average(np.nan_to_num(units), axis=0, weights=weights)
    return math.sqrt(max(1 - mean @ mean, 0))
