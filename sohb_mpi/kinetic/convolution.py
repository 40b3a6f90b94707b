"""The neighbours' mean attitude M = K * ∫ A f dA, as a stencil on the grid."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import kernel_shape
from sohb_mpi.case.schema import Case

_NODES = range(-2, 4)


def reach_in_cells(case: Case) -> NDArray:
    """Return how many cells the stencil reaches along each axis: 0 along a uniform one."""
    cells = np.array(case.grid.cells)
    spread = np.ceil(case.model.radius * cells / case.box.size).astype(int) + 2
    return spread * (cells > 1) * (case.model.radius > 0)


def kernel_weights(case: Case) -> NDArray:
    """Return the stencil (2·reach + 1 along each axis), whose weights sum to 1.

    A weight is K integrated against the quintic that interpolates that cell. So the stencil has K's
    second moment even where the radius is smaller than a cell.
    """
    reach = reach_in_cells(case)
    if not reach.any():
        return np.ones((1, 1, 1))
    points, masses = _ball(case, int(np.clip(4 * reach.max(), 32, 96)))
    places = points * case.model.radius * np.divide(case.grid.cells, case.box.size) + reach
    shape = tuple(2 * reach + 1)
    weights = np.zeros(math.prod(shape))
    along = (_quintic(x) if width else [(0, 1.0)] for x, width in zip(places.T, reach, strict=True))
    for (i, a), (j, b), (k, c) in itertools.product(*along):
        index = np.broadcast_to(np.ravel_multi_index((i, j, k), shape), masses.shape)
        weights += np.bincount(index, masses * a * b * c, len(weights))
    return weights.reshape(shape) / weights.sum()


def convolve(padded: NDArray, weights: NDArray) -> NDArray:
    """Apply a stencil to a block (x, y, z, component) that is padded with its surroundings.

    The result has no padding. Every cell adds its terms in the same order, on any ranks.
    """
    nx, ny, nz = np.subtract(padded.shape[:3], weights.shape) + 1
    total = np.zeros((nx, ny, nz, padded.shape[3]))
    for i, j, k in np.argwhere(weights):
        total += weights[i, j, k] * padded[i : i + nx, j : j + ny, k : k + nz]
    return total


def _ball(case: Case, count: int) -> tuple[NDArray, NDArray]:
    """Return Gauss's points (n, 3) in the unit ball, and their weights times K."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    shares, turns = (nodes + 1) / 2, (np.arange(2 * count) + 0.5) * math.pi / count
    profile = kernel_shape(case, shares)
    r, height, turn = np.meshgrid(shares, nodes, turns, indexing="ij")
    across = r * np.sqrt(1 - height**2)
    points = np.stack([across * np.cos(turn), across * np.sin(turn), r * height], axis=-1)
    return points.reshape(-1, 3), np.repeat(
        np.outer(weights * shares**2 * profile, weights), len(turns)
    )


def _quintic(places: NDArray) -> list[tuple]:
    """Return the six nearest cells, each with its Lagrange weight."""
    whole = np.floor(places).astype(int)
    return [
        (
            whole + node,
            math.prod(
                (places - whole - other) / (node - other) for other in _NODES if other != node
            ),
        )
        for node in _NODES
    ]
