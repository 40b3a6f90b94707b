"""A cell's law of attitudes as a list of attitudes with shares of its mass, for an observer.

An observer then averages over those as it does over agents. The law is f for the kinetic equation,
and for the continuum model the equilibrium about the cell's Λ.

The attitudes are the nodes of a quadrature, which is exact for polynomials in A up to some degree.
Where a grid is too large for that, each cell gets a few of the nodes, drawn by their shares. That
choice depends on the whole grid, and never on how the ranks have divided it.
"""

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.probing import nu_of
from sohb_mpi.case.schema import Case
from sohb_mpi.initial.files.fields import FREEDOM
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import EulerGrid, basis_of
from sohb_mpi.so3.arrays import components, matrices
from sohb_mpi.so3.quaternions import canonical, compose, rotation
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.frames import Distribution
from sohb_mpi.theory.von_mises import VonMises

_LOWEST_DEGREE, _HIGHEST_DEGREE = 8, {2: 1024, 3: 40}  # the latter by dimension
# Rows over all ranks: up to which the degree is raised, up to which every node is kept, and how
# many are drawn beyond that.
_AMPLE_ROWS, _MOST_ROWS, _DRAWN_ROWS = 2**18, 2**21, 2**20
_NUMBERS_AT_ONCE = 2**20
_MANY_ANGLES = 128
_GOLDEN = (math.sqrt(5) - 1) / 2
_X, _Z = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)


class Attitudes(ABC):
    """Gives every cell the same number of attitudes. Each species' part of a cell counts as one."""

    def __init__(self, case: Case, nodes_for: Callable[[int], int]) -> None:
        cells = math.prod(case.cells) * len(case.shares)
        degrees = range(_LOWEST_DEGREE, _HIGHEST_DEGREE[case.box.dimension] + 1)
        fitting = bisect.bisect(degrees, _AMPLE_ROWS / cells, key=nodes_for)
        self._degree = degrees[max(fitting - 1, 0)]
        is_drawn = cells * nodes_for(self._degree) > _MOST_ROWS
        self._draws = max(1, _DRAWN_ROWS // cells) if is_drawn else 0

    @abstractmethod
    def of(self, cells: NDArray, numbers: NDArray) -> tuple[NDArray, NDArray]:
        """Return quaternions (cells, n, 4), and the densities (cells, n) that they stand for.

        `cells` has a row for each cell, which begins with ρ. `numbers` tell them apart.
        """

    def _drawn(self, shares: NDArray, numbers: NDArray) -> NDArray:
        """Return the numbers (cells, draws) of nodes at even steps of the accumulated shares.

        `shares` has a row for each cell, or one for all. The steps begin elsewhere in each cell. A
        negative share is taken from the nodes that follow it.
        """
        totals = np.maximum.accumulate(shares.cumsum(axis=1), axis=1)
        steps = (np.arange(self._draws) + (0.5 + numbers[:, None] * _GOLDEN) % 1) / self._draws
        if len(totals) == 1:
            return np.searchsorted(totals[0, :-1], steps)
        return np.array([np.searchsorted(a[:-1], b) for a, b in zip(totals, steps, strict=True)])


class FromDistribution(Attitudes):
    """The attitudes of the kinetic equation, whose cells hold the coefficients of f."""

    def __init__(self, case: Case, distribution: Distribution) -> None:
        freedom, own = int(distribution.basis[FREEDOM]), case.kinetic.degree

        def rolls_for(degree: int) -> int:
            return degree + 1 if freedom == 2 else 1

        super().__init__(case, lambda n: len(quadrature(freedom, own + n)[1]) * rolls_for(n))
        self._grid = EulerGrid(basis_of(freedom, own), own + self._degree)
        rolls = rotation(_even_angles(rolls_for(self._degree)), _X)
        nodes = canonical(compose(components(self._grid.attitudes[:, None]), rolls))
        self._nodes, self._rolls = np.stack(nodes, -1).reshape(-1, 4), len(rolls[0])

    def of(self, cells: NDArray, numbers: NDArray) -> tuple[NDArray, NDArray]:
        count, step = self._draws or len(self._nodes), 1 + _NUMBERS_AT_ONCE // len(self._nodes)
        attitudes, masses = np.empty((len(cells), count, 4)), np.empty((len(cells), count))
        for part in (slice(first, first + step) for first in range(0, len(cells), step)):
            values = self._grid.values(cells[part]) * (self._grid.weights / self._rolls)
            values, density = np.repeat(values, self._rolls, axis=1), cells[part, :1]
            if self._draws:
                drawn = self._drawn(values / np.where(density == 0, 1.0, density), numbers[part])
                attitudes[part], masses[part] = self._nodes[drawn], density / count
            else:
                attitudes[part], masses[part] = self._nodes, values
        return attitudes, masses


class InEquilibrium(Attitudes):
    """The attitudes of the continuum model, whose cells hold ρ and the quaternion of Λ."""

    def __init__(self, case: Case) -> None:
        freedom = case.alignment.freedom
        super().__init__(case, lambda n: (n // 2 + 1) * len(_turns_by(np.ones(1), freedom, n)[1]))
        degree = _HIGHEST_DEGREE[case.box.dimension] if self._draws else self._degree
        angles, shares = _angles_of(_local_law(case), degree // 2 + 1)
        turns, weights = _turns_by(angles, freedom, degree)
        self._turns, self._shares = turns.reshape(-1, 4), np.outer(shares, weights).ravel()

    def of(self, cells: NDArray, numbers: NDArray) -> tuple[NDArray, NDArray]:
        turns, shares = self._turns, self._shares
        if self._draws:
            turns = turns[self._drawn(shares[None], numbers)]
            shares = np.full(self._draws, 1 / self._draws)
        attitudes = canonical(compose(components(cells[:, None, 1:]), components(turns)))
        return np.stack(attitudes, -1), cells[:, :1] * shares


def _local_law(case: Case) -> VonMises:
    """Return the model's equilibrium, or if the case gives c1, the von Mises law of that order.

    No such law has a c1 outside (0, 1). All bodies of a cell then have its Λ.
    """
    from scipy.optimize import brentq

    law = case.alignment.law
    if not (given := solver_of(case).given_coefficients(case)):
        return law(nu_of(case), case.model.diffusion)

    def excess(log_kappa: float) -> float:
        candidate = law(math.exp(log_kappa), 1.0)
        angles, shares = _angles_of(candidate, _MANY_ANGLES)
        return (shares * candidate.overlap(angles)).sum() - given[0]

    if not excess(-20.0) < 0 < excess(20.0):
        return law(1.0, 0.0)
    return law(math.exp(brentq(excess, -20.0, 20.0)), 1.0)


def _turns_by(angles: NDArray, freedom: int, degree: int) -> tuple[NDArray, NDArray]:
    """Return quaternions (angles, n, 4) at these angles from the identity, and weights (n,).

    For each angle, they give a polynomial's exact mean over all attitudes that lie there.
    """
    angles = angles[:, None]
    if freedom == 3:  # about any axis, in which A has twice the degree
        nodes, weights = quadrature(2, 2 * degree)
        turns = rotation(angles, tuple(matrices(nodes).T[::3]))
    elif freedom == 2:  # to any side, and with any roll
        side, roll = _even_angles(degree + 1)[np.indices((degree + 1,) * 2).reshape(2, -1)]
        turns = compose(rotation(side, _X), compose(rotation(angles, _Z), rotation(roll, _X)))
        weights = np.full(len(side), 1 / len(side))
    else:
        turns, weights = rotation(angles * np.array([-1.0, 1.0]), _Z), np.full(2, 0.5)
    return np.stack(np.broadcast_arrays(*turns), -1), weights


def _angles_of(law: VonMises, count: int) -> tuple[NDArray, NDArray]:
    """Return angles to the mean and their shares, exact for polynomials in cos θ under 2·count.

    They are Gauss's for this law, from Lanczos's recurrence, so a few serve however sharp it is.
    """
    from scipy.linalg import eigh_tridiagonal
    from scipy.special import roots_legendre

    if (widest := min(math.pi, 4 * float(law.quantile(0.99)))) == 0:
        return np.zeros(1), np.ones(1)
    nodes, weights = roots_legendre(max(count, _MANY_ANGLES))
    angles = (nodes + 1) * widest / 2
    shares = weights * law.angle_density(angles)
    shares /= shares.sum()
    if 2 * count > len(angles):  # so many resolve the law as they are
        return angles, shares
    heights, vectors, diagonal, beside = np.sin(angles / 2) ** 2, [np.sqrt(shares)], [], []
    for _ in range(count):
        rest = heights * vectors[-1]
        diagonal.append((rest * vectors[-1]).sum())
        for earlier in vectors[::-1]:
            rest -= (rest * earlier).sum() * earlier
        beside.append(math.sqrt((rest * rest).sum()))
        vectors.append(rest / beside[-1])
    roots, eigenvectors = eigh_tridiagonal(diagonal, beside[:-1])
    return 2 * np.arcsin(np.sqrt(roots.clip(0, 1))), eigenvectors[0] ** 2


def _even_angles(count: int) -> NDArray:
    return math.tau * np.arange(count) / count
