"""A cell's law of attitudes as a list of attitudes with shares of its mass, for an observer.

An observer then averages over those as it does over agents. The law is f for the kinetic equation,
and for the continuum model the equilibrium about the cell's Λ.

The attitudes are the nodes of a quadrature that is exact for polynomials in A up to _DEGREE. It is
turned another way in each cell, so that its errors for a function with a jump mostly cancel.
Where a grid is too large for all nodes, each cell gets a few of them, drawn by their shares. These
choices depend on the whole grid, and never on how the ranks have divided it.

All nodes fit for about 600 cells at κ = 5, or more for Vicsek's flock or in a plane. A share is
slightly negative where the truncated f is, and rolls that the model leaves out are uniform. With
sohb.coefficients the law is the von Mises law of the order c1, or Λ itself unless 0 < c1 < 1.
"""

import bisect
import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from sohb_mpi.case.probing import nu_of
from sohb_mpi.case.schema import Case
from sohb_mpi.initial.files.fields import FREEDOM
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import EulerGrid, basis_of
from sohb_mpi.so3.arrays import components, matrices
from sohb_mpi.so3.quaternions import Quaternion, canonical, compose, rotation
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.frames import Distribution
from sohb_mpi.theory.von_mises import VonMises

_DEGREE = 8
# Rows over all ranks: up to which a small grid gets more nodes than that degree needs, up to which
# every node is kept, and how many are drawn beyond that.
_AMPLE_ROWS, _MOST_ROWS, _DRAWN_ROWS = 2**18, 2**21, 2**20
_HIGHEST_DEGREES = {1: 1024, 2: 200, 3: 60}  # of the kinetic equation's nodes, by their freedom
_FEWEST_ANGLES, _MOST_ANGLES, _ANGLES_TO_DRAW_FROM = 16, 1024, 32  # to the mean, in an equilibrium
_VARIANTS = 61  # of the equilibrium's nodes. A prime, so that no grid's rows keep step with them
_NUMBERS_AT_ONCE = 2**20
_X, _Z = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)


class Attitudes(ABC):
    """Gives every cell the same number of attitudes. Each species' part of a cell counts as one."""

    def __init__(self, case: Case, fewest_nodes: int) -> None:
        cells = math.prod(case.cells) * len(case.shares)
        self._cells, self._ample_nodes = cells, _AMPLE_ROWS // cells
        self._draws = max(1, _DRAWN_ROWS // cells) if cells * fewest_nodes > _MOST_ROWS else 0

    @abstractmethod
    def of(self, cells: NDArray, numbers: NDArray) -> tuple[NDArray, NDArray]:
        """Return quaternions (cells, n, 4), and the densities (cells, n) that they stand for.

        `cells` has a row for each cell, which begins with ρ. `numbers` count them over all ranks.
        """

    def _drawn(self, shares: NDArray, numbers: NDArray) -> NDArray:
        """Return the numbers (cells, draws) of nodes at even steps of the accumulated shares.

        `shares` has a row for each cell, or one for all. The steps begin elsewhere in each cell. A
        negative share is taken from the nodes that follow it.
        """
        totals = np.maximum.accumulate(shares.cumsum(axis=1), axis=1)
        steps = (np.arange(self._draws) + _scattered(numbers)[0][:, None]) / self._draws
        if len(totals) == 1:
            return np.searchsorted(totals[0, :-1], steps)
        return np.array([np.searchsorted(a[:-1], b) for a, b in zip(totals, steps, strict=True)])


class FromDistribution(Attitudes):
    """The attitudes of the kinetic equation, whose cells hold the coefficients of f."""

    def __init__(self, case: Case, distribution: Distribution) -> None:
        freedom, own = int(distribution.basis[FREEDOM]), case.kinetic.degree
        self._rolls = rolls = _DEGREE + 1 if freedom == 2 else 1

        def nodes_for(degree: int) -> int:
            return len(quadrature(freedom, degree)[1]) * rolls

        super().__init__(case, nodes_for(own + _DEGREE))
        higher = range(own + _DEGREE + 1, _HIGHEST_DEGREES[freedom] + 1)
        degree = own + _DEGREE + bisect.bisect(higher, self._ample_nodes, key=nodes_for)
        self._grid = EulerGrid(basis_of(freedom, own), degree)
        self._nodes = self._grid.attitudes
        if freedom == 2:
            offsets = _scattered(np.arange(len(self._nodes)))[0][:, None]
            turns = rotation(math.tau * (np.arange(rolls) + offsets) / rolls, _X)
            nodes = compose(components(self._nodes[:, None]), turns)
            self._nodes = np.stack(nodes, -1).reshape(-1, 4)

    def of(self, cells: NDArray, numbers: NDArray) -> tuple[NDArray, NDArray]:
        grid, count = self._grid, self._draws or len(self._nodes)
        attitudes, densities = np.empty((len(cells), count, 4)), np.empty((len(cells), count))
        step = 1 + _NUMBERS_AT_ONCE // len(self._nodes)
        for part in (slice(first, first + step) for first in range(0, len(cells), step)):
            # The nodes N of the flock that R has turned are the nodes R⁻¹N of the flock itself.
            turns = np.column_stack(_scattered_turns(numbers[part], grid.basis.dimension))
            values = grid.values(grid.basis.turned(matrices(turns), cells[part]))
            values = np.repeat(values * (grid.weights / self._rolls), self._rolls, axis=1)
            nodes, density = self._nodes, cells[part, :1]
            if self._draws:
                shares = values / np.where(density == 0, 1.0, density)
                nodes, values = nodes[self._drawn(shares, numbers[part])], density / count
            attitudes[part], densities[part] = _composed(turns * (1, -1, -1, -1), nodes), values
        return attitudes, densities


class InEquilibrium(Attitudes):
    """The attitudes of the continuum model, whose cells hold ρ and the quaternion of Λ."""

    def __init__(self, case: Case) -> None:
        law = _local_law(case)
        per_angle = len(_turns_by(np.zeros(1), law.freedom)[1])
        super().__init__(case, _FEWEST_ANGLES * per_angle)
        count = min(max(self._ample_nodes // per_angle, _FEWEST_ANGLES), _MOST_ANGLES)
        offsets = _scattered(np.arange(min(self._cells, _VARIANTS)))[0]
        angles, shares = _angles_of(law, _ANGLES_TO_DRAW_FROM if self._draws else count, offsets)
        turns, weights = _turns_by(angles.ravel(), law.freedom)
        self._turns = turns.reshape(len(offsets), -1, 4)
        self._shares = np.outer(shares, weights).reshape(len(offsets), -1)
        if self._draws:  # from all variants, in the order of the angle, to spread the draws evenly
            order = np.argsort(np.repeat(angles, per_angle), kind="stable")
            self._turns = self._turns.reshape(-1, 4)[order]
            self._shares = self._shares.ravel()[order] / len(offsets)

    def of(self, cells: NDArray, numbers: NDArray) -> tuple[NDArray, NDArray]:
        if self._draws:
            chosen = self._drawn(self._shares[None], numbers)
            shares = np.full(self._draws, 1 / self._draws)
        else:
            chosen = numbers % _VARIANTS
            shares = self._shares[chosen]
        return _composed(cells[:, 1:], self._turns[chosen]), cells[:, :1] * shares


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
        angles, shares = _gauss_angles(candidate)
        return (shares * candidate.overlap(angles)).sum() - given[0]

    if not excess(-20.0) < 0 < excess(20.0):
        return law(1.0, 0.0)
    return law(math.exp(brentq(excess, -20.0, 20.0)), 1.0)


def _gauss_angles(law: VonMises) -> tuple[NDArray, NDArray]:
    """Return angles to the mean, and shares that give the law's mean of any smooth function."""
    nodes, weights = legendre.leggauss(96)
    angles = (nodes + 1) * min(math.pi, 4 * float(law.quantile(0.99))) / 2
    shares = weights * law.angle_density(angles)
    return angles, shares / shares.sum()


def _angles_of(law: VonMises, count: int, offsets: NDArray) -> tuple[NDArray, NDArray]:
    """Return evenly spaced angles (offsets, count) that begin at each offset, and their shares.

    The shares follow the law's density, with the least change that makes them exact for
    polynomials in cos θ.
    """
    widest = float(law.quantile(1 - 1e-7))
    angles = (np.arange(count) + offsets[:, None]) * widest / count
    if widest == 0:
        return angles, np.full(angles.shape, 1 / count)

    def polynomials(angles: NDArray) -> NDArray:
        return chebyshev.chebvander(
            2 * (np.sin(angles / 2) / math.sin(widest / 2)) ** 2 - 1, _DEGREE
        )

    fine, weights = _gauss_angles(law)
    exact = (weights[:, None] * polynomials(fine)).sum(axis=0)
    shares, values = law.angle_density(angles) * widest / count, polynomials(angles)
    missing, roots = exact - (shares[..., None] * values).sum(axis=1), np.sqrt(shares)
    changes = (np.linalg.pinv(roots[..., None] * values) * missing[..., None]).sum(axis=1)
    return angles, shares + roots * changes


def _turns_by(angles: NDArray, freedom: int) -> tuple[NDArray, NDArray]:
    """Return quaternions (angles, n, 4) at these angles from the identity, and weights (n,).

    For each angle, they give a polynomial's exact mean over all attitudes that lie there.
    """
    angles, numbers = angles[:, None], np.arange(len(angles))[:, None]
    if freedom == 3:  # about any axis, in which A has twice the degree
        nodes, weights = quadrature(2, 2 * _DEGREE)
        axes = matrices(np.stack(compose(_scattered_turns(numbers, 3), components(nodes)), -1))
        turns = rotation(angles, (axes[..., 0], axes[..., 3], axes[..., 6]))
    elif freedom == 2:  # to any side, and with any roll
        steps = np.indices((_DEGREE + 1,) * 2).reshape(2, 1, -1) + _scattered(numbers)[1:3]
        side, roll = math.tau * steps / (_DEGREE + 1)
        turns = compose(rotation(side, _X), compose(rotation(angles, _Z), rotation(roll, _X)))
        weights = np.full(side.shape[1], 1 / side.shape[1])
    else:
        turns, weights = rotation(angles * np.array([-1.0, 1.0]), _Z), np.full(2, 0.5)
    return np.stack(np.broadcast_arrays(*turns), -1), weights


def _scattered(numbers: NDArray) -> NDArray:
    """Return four shares (4, ...) for each whole number. Together they fill their cube evenly."""
    return np.multiply.outer(np.sqrt([1.25, 2.0, 3.0, 7.0]) + 0.5, numbers + 1) % 1


def _scattered_turns(numbers: NDArray, dimension: int) -> Quaternion:
    """Return a rotation for each whole number. Together they cover all rotations evenly."""
    _, first, height, last = _scattered(numbers)
    if dimension == 2:
        return rotation(math.tau * first, _Z)
    up, across = np.sqrt(height), np.sqrt(1 - height)
    tilt = up, 0 * up, 0 * up, across
    return compose(rotation(math.tau * first, _X), compose(tilt, rotation(math.tau * last, _X)))


def _composed(left: NDArray, right: NDArray) -> NDArray:
    """Return each cell's quaternion (cells, 4) times its nodes (cells, n, 4), with w ≥ 0."""
    return np.stack(canonical(compose(components(left[:, None]), components(right))), -1)
