"""The static structure factor S(k) = |Σ exp(i k·x)|²/N."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sohb_mpi.analysis.frame import Frame, positions_in_pieces
from sohb_mpi.analysis.open_space import CELLS_PER_WAVE, open_fraction, open_map
from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.case.schema import Case

_MOST_NODES = 2**24
_FEWEST_WAVES = 4  # along the longest side, in the shortest wave
# The window of Barnett, Magland and af Klinteberg (2019). With six nodes of a mesh that is twice
# as fine as the waves need, it gives each wave's amplitude to about 1e-5.
_WIDTH, _STEEPNESS = 6, 2.3 * 6
_AGENTS_AT_ONCE = 2**16


def structure_factor(run: Run, frame: int = -1) -> tuple[NDArray, NDArray]:
    """Return wave numbers, and S(k) = |Σ exp(i k·x)|²/N averaged over shells of wave vectors.

    The wave vectors are those that fit the box, 2π n/L along each axis, without k = 0. So S is 1
    for independent agents, also between walls. A shell is 2π over the longest side wide, and its
    wave number is the mean |k| in it. The shells reach to about 2π over the agents' mean spacing,
    or as far as two million wave vectors do.

    Curved walls would show their own shape. With F the mean of exp(i k·x) over the open space, S
    is then |Σ exp(i k·x) − N F|²/N over 1 − |F|², which is again 1 for independent agents. With
    python.walls, F comes from the field `open_share`, and the shells end at waves of four cells.

    :param run: from `open_run`.
    :param frame: its place among the run's frames, from 0, or from −1 at the end.

    >>> k, s = diagnostics.structure_factor(run, frame=0)
    >>> round(s.mean())
    1
    """
    chosen, sides = frame_of(run, frame), np.array(run.case.box.size)
    largest = _largest_wave_number(sides, run.case.ibm.agents / open_fraction(chosen))
    if run.case.python.walls:
        largest = min(largest, _resolved_wave_number(run.case))
    highest = _highest_modes(sides, largest)
    modes = [np.arange(-n, n + 1) for n in highest[:-1]] + [np.arange(highest[-1] + 1)]
    amplitudes, even = _amplitudes(chosen, sides, modes), np.zeros(())
    if run.case.has_curved_walls:
        even = _transform(open_map(run.case, chosen), modes)
    power = abs(amplitudes - chosen.agent_count * even) ** 2 / chosen.agent_count

    vectors = np.ix_(*(math.tau * n / side for n, side in zip(modes, sides, strict=True)))
    length = np.sqrt(sum(component**2 for component in vectors))
    counts = np.broadcast_to(1 + (modes[-1] > 0), length.shape)  # a wave stands for −k too
    within = (length > 0) & (length < largest)
    shell = (length[within] * sides.max() / math.tau + 0.5 + 1e-9).astype(int)
    weights, lengths, powers, independent = (
        np.bincount(shell, (counts * values)[within])
        for values in (1, length, power, 1 - abs(even) ** 2)
    )
    filled = weights > 0
    return lengths[filled] / weights[filled], powers[filled] / independent[filled]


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
