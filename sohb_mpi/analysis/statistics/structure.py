"""The static structure factor S(k) = |Σ exp(i k·x)|²/N."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sohb_mpi.analysis.frame import Frame, positions_in_pieces
from sohb_mpi.analysis.open_space import CELLS_PER_WAVE, open_fraction, open_map
from sohb_mpi.analysis.run import Frames, Run, frames_of
from sohb_mpi.analysis.statistics.open_structure import open_structure_factor
from sohb_mpi.analysis.statistics.pairs import Bins, bin_of, centres, edges_of, points_of
from sohb_mpi.analysis.tracks import Tracks, flock_direction
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError

_MOST_NODES = 2**24
_FEWEST_WAVES = 4  # along the longest side, in the shortest wave
# The window of Barnett, Magland and af Klinteberg (2019). With six nodes of a mesh that is twice
# as fine as the waves need, it gives each wave's amplitude to about 1e-5.
_WIDTH, _STEEPNESS = 6, 2.3 * 6
_AGENTS_AT_ONCE = 2**16
_CONE = math.radians(15)  # within which a wave vector counts as along the flock, or across it


def structure_factor(
    run: Run, frame: Frames = -1, *, bins: Bins = None, direction: str | None = None
) -> tuple[NDArray, NDArray]:
    """Return wave numbers, and S(k) = |Σ exp(i k·x)|²/N averaged over shells of wave vectors.

    The wave vectors are those that fit the box, 2π n/L along each axis, without k = 0. So S is 1
    for independent agents, also between walls. A shell is 2π over the longest side wide, and its
    wave number is the mean |k| in it. The shells reach to about 2π over the agents' mean spacing,
    or as far as two million wave vectors do. The sums come from a non-uniform FFT, good to 2e-4.

    Curved walls would show their own shape. With F the mean of exp(i k·x) over the open space, S
    is then |Σ exp(i k·x) − N F|²/N over 1 − |F|², which is again 1 for independent agents. With
    python.walls, F comes from the field `open_share`, and the shells end at waves of four cells.

    Tracks without a box give the exact mean over all directions of k, at each bin's centre. So
    does a run with `bins`, if its flock spans under half of each side. That S does not depend on
    the box, and rises to N for waves that are longer than the flock. It takes up to 20,000 agents.

    :param run: from `open_run` or `open_tracks`.
    :param frame: its number, from 0 or from −1 at the end. A slice or a list gives the mean.
    :param bins: a count of bins of the wave number, or their edges. An empty bin is NaN.
    :param direction: "along" or "across" keeps only such wave vectors, by each frame's mean
        heading. Of those that fit a box, it takes all within 15° of that.

    >>> k, s = diagnostics.structure_factor(run, frame=0)
    >>> round(s.mean())
    1
    """
    frames, sides = frames_of(run, frame), np.array(run.case.box.size)
    if direction not in (None, "along", "across"):
        raise InputError(f'direction must be "along" or "across", but it is {direction!r}.')
    if _is_in_the_open(run, frames, bins):
        return open_structure_factor(run, frames, bins, direction)
    largest = _largest_wave_number(sides, run.case.ibm.agents / open_fraction(frames[0]))
    if run.case.python.walls:
        largest = min(largest, _resolved_wave_number(run.case))
    if bins is None:
        unit = math.tau / sides.max()
        edges = np.append((np.arange(round(largest / unit - 0.5)) + 0.5 - 1e-9) * unit, largest)
    else:
        edges = edges_of(bins, lambda: largest)
        nodes = math.prod(map(_nodes_for, _highest_modes(sides, min(edges[-1], 1e6 * largest))))
        if nodes > _MOST_NODES or (run.case.python.walls and edges[-1] > largest):
            raise InputError(f"These bins reach too far for this box. End them at {largest:.4g}.")
    weights, lengths, powers, independent = np.sum(
        [_sums_in_shells(run.case, chosen, edges, direction) for chosen in frames], axis=0
    )
    if not (filled := weights > 0).any():
        raise InputError("No wave vector that fits the box lies in these bins. Give wider ones.")
    waves, values = centres(edges), np.full(len(filled), np.nan)
    waves[filled] = lengths[filled] / weights[filled]
    values[filled] = powers[filled] / independent[filled]
    return (waves[filled], values[filled]) if bins is None else (waves, values)


def _is_in_the_open(run: Run, frames: list[Frame], bins: Bins) -> bool:
    """Return whether the box has no say in the wave vectors."""
    is_periodic = frames[0].periods[: run.case.box.dimension] > 0
    if isinstance(run, Tracks) and not is_periodic.any():
        return True
    if not isinstance(run, Tracks) and (bins is None or run.case.has_curved_walls):
        return False
    # The sides that merely enclose some tracks leave them all the room there is.
    room = np.where(is_periodic | (not isinstance(run, Tracks)), run.case.box.size, np.inf) / 2
    flocks = (points_of(run, frame) for frame in frames)
    if all(not x.periods.any() and (np.ptp(x.position, axis=0) < room).all() for x in flocks):
        return True
    if isinstance(run, Tracks) and not is_periodic.all():
        raise InputError("S(k) of tracks needs a box that repeats along all axes, or along none.")
    return False


def _sums_in_shells(case: Case, frame: Frame, edges: NDArray, direction: str | None) -> NDArray:
    """Return rows of each shell's count of waves, and of their Σ|k|, Σ power and Σ(1 − |F|²)."""
    sides = np.array(case.box.size)
    highest = _highest_modes(sides, edges[-1])
    modes = [np.arange(-n, n + 1) for n in highest[:-1]] + [np.arange(highest[-1] + 1)]
    amplitudes, even = _amplitudes(frame, sides, modes), np.zeros(())
    if case.has_curved_walls:
        even = _transform(open_map(case, frame), modes)
    power = abs(amplitudes - frame.agent_count * even) ** 2 / frame.agent_count

    vectors = np.ix_(*(math.tau * n / side for n, side in zip(modes, sides, strict=True)))
    length = np.sqrt(sum(component**2 for component in vectors))
    counts = (length > 0) * (1 + (modes[-1] > 0))  # a wave stands for −k too
    if direction:
        along = abs(sum(k * x for k, x in zip(vectors, flock_direction(frame), strict=False)))
        is_along, is_across = along >= math.cos(_CONE) * length, along <= math.sin(_CONE) * length
        counts *= is_along if direction == "along" else is_across
    within, shell = bin_of(length, edges)
    columns = (1, length, power, 1 - abs(even) ** 2)
    return np.array([np.bincount(shell, (counts * x)[within], len(edges) - 1) for x in columns])


def _resolved_wave_number(case: Case) -> float:
    """Return the outer edge of the last shell in which the stored cells show the walls' shape."""
    widest = np.divide(case.box.size, case.grid.cells).max()
    shells = int(max(case.box.size) / (CELLS_PER_WAVE * widest) + 1e-9)
    return (shells + 0.5 - 2e-9) * math.tau / max(case.box.size)


def _transform(shares: NDArray, modes: list[NDArray]) -> NDArray:
    """Return the mean of exp(−i k·x) over the open space, from a grid's open shares (x, y, z)."""
    cells = shares.shape[: len(modes)]
    spectrum = fft.fftn(shares.reshape(cells) / shares.sum())
    places = [n % count for n, count in zip(modes, cells, strict=True)]
    # A share is a mean over its cell, which damps and shifts each wave. Shorter ones are unknown.
    waves = [n / count for n, count in zip(modes, cells, strict=True)]
    factors = [(abs(x) < 0.5) * np.exp(-1j * np.pi * x) / np.sinc(x.clip(-0.5, 0.5)) for x in waves]
    return spectrum[np.ix_(*places)] * functools.reduce(np.multiply, np.ix_(*factors))


def _largest_wave_number(sides: NDArray, agents: float) -> float:
    """Return the outer edge of the last shell."""
    spacing = (sides.prod() / agents) ** (1 / len(sides))
    shells, unit = max(math.ceil(sides.max() / spacing), _FEWEST_WAVES), math.tau / sides.max()
    while math.prod(map(_nodes_for, _highest_modes(sides, (shells + 0.5) * unit))) > _MOST_NODES:
        shells = int(0.97 * shells)
    return (shells + 0.5 - 2e-9) * unit


def _highest_modes(sides: NDArray, wave_number: float) -> list[int]:
    return [int(wave_number * side / math.tau) for side in sides]


def _nodes_for(highest: int) -> int:
    return fft.next_fast_len(max(4 * highest + 2, 2 * _WIDTH), real=True) if highest else 1


def _amplitudes(frame: Frame, sides: NDArray, modes: list[NDArray]) -> NDArray:
    """Return Σ exp(−i k·x): spread the agents on a mesh, transform, and divide the window out."""
    nodes = [_nodes_for(int(along[-1])) for along in modes]
    mesh = np.zeros(math.prod(nodes))
    for piece in positions_in_pieces(frame):
        # In order along x, a batch touches only a thin slab of the mesh.
        places = piece[np.argsort(piece[:, 0]), : len(sides)] * (nodes / sides)
        for first in range(0, len(places), _AGENTS_AT_ONCE):
            _spread(places[first : first + _AGENTS_AT_ONCE], nodes, mesh)
    spectrum = fft.rfftn(mesh.reshape(nodes), overwrite_x=True)[np.ix_(*modes)]
    windows = np.ix_(*map(_window_transform, modes, nodes))
    return spectrum / functools.reduce(np.multiply, windows)


def _spread(places: NDArray, nodes: list[int], mesh: NDArray) -> None:
    """Add each agent's window to the mesh. `places` (n, dimension) are in units of its spacing."""
    index, weight = np.zeros((len(places), 1), int), np.ones((len(places), 1))
    for along, count in zip(places.T[..., None], nodes, strict=True):
        if count > 1:
            near = np.ceil(along - _WIDTH / 2).astype(int) + np.arange(_WIDTH)
            index = (count * index[..., None] + near[:, None] % count).reshape(len(places), -1)
            weight = (weight[..., None] * _window(near - along)[:, None]).reshape(index.shape)
    low = index.min()
    index -= low
    sums = np.bincount(index.ravel(), weight.ravel())
    mesh[low : low + len(sums)] += sums


def _window(offset: NDArray) -> NDArray:
    return np.exp(_STEEPNESS * (np.sqrt(np.maximum(1 - (2 * offset / _WIDTH) ** 2, 0)) - 1))


def _window_transform(modes: NDArray, nodes: int) -> NDArray:
    if nodes == 1:
        return np.ones(1)
    points, weights = np.multiply(np.polynomial.legendre.leggauss(5 * _WIDTH), _WIDTH / 2)
    return np.cos(np.outer(math.tau * modes / nodes, points)) @ (weights * _window(points))
