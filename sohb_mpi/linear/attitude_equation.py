"""The kinetic equation of a flock that is uniform in space, as matrices in the solver's basis.

Let c hold the coefficients of f, species after species. The agents' sums are linear in it, z = G c,
and for given sums the equation is linear too: dc/dt = Q(z) c. Each sum is kept in a unit of its
own, in which a random attitude shows a root mean square of 1.

A `freedom` counts the angles on which f depends: 1 in a plane, 2 for headings, 3 for attitudes.
The coefficient MASS is that of the constant function, and so a species' share of the density.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from sohb_mpi.errors import InputError
from sohb_mpi.kinetic.basis import MASS, Basis
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import basis_of
from sohb_mpi.linear.model import ACTIONS, LANDING, Model
from sohb_mpi.so3.arrays import matrices

_EXTRA_DEGREE = 4  # of the quadrature, which is then exact for rates up to that degree
_ENTRIES_TO_REMEMBER = 2**25


class Nodes(NamedTuple):
    """A basis, and its functions at the nodes of a quadrature."""

    basis: Basis
    quaternions: NDArray
    weights: NDArray
    values: NDArray  # (node, function)
    #: The matrix that takes the coefficients of each of the first six actions times f to dc/dt.
    derivatives: list

    def coefficients(self, functions: NDArray) -> NDArray:
        """Return the coefficients (..., size) of functions that are given at the nodes (..., n)."""
        return (functions * self.weights) @ self.values


@functools.lru_cache(maxsize=32)
def _small_nodes(freedom: int, degree: int) -> Nodes:
    basis = basis_of(freedom, degree)
    quaternions, weights = quadrature(freedom, 2 * degree + _EXTRA_DEGREE)
    values = basis.values_at(matrices(quaternions).reshape(-1, 9))
    derivatives = [*basis.box_turns, *basis.diffusions]
    if freedom == 1:  # for which a sparse product costs more than it saves
        derivatives = [matrix.toarray() for matrix in derivatives]
    return Nodes(basis, quaternions, weights, values, derivatives)


_large_nodes = functools.lru_cache(maxsize=2)(_small_nodes.__wrapped__)


def nodes_of(freedom: int, degree: int) -> Nodes:
    """Return the nodes for functions of so many angles, up to this degree."""
    return (_large_nodes if freedom == 3 else _small_nodes)(freedom, degree)


class AttitudeEquation:
    """G and Q for one model, with functions of so many angles up to a degree."""

    def __init__(self, model: Model, freedom: int, degree: int) -> None:
        self.model, self.nodes = model, nodes_of(freedom, degree)
        shown = model.shown(self.nodes.quaternions)
        units = np.sqrt((self.nodes.weights @ shown**2).mean(axis=0))
        self._units = np.where(units > 0, units, 1.0)
        #: G, as (sum, species, function).
        self.gather = self.nodes.coefficients(np.moveaxis(shown / self._units, -1, 0))
        self._known_actions = np.empty((0, len(self.nodes.weights) * ACTIONS))
        self._known_matrices: list[sparse.csr_matrix] = []

    def sums_of(self, coefficients: NDArray) -> NDArray:
        """Return z (..., sum) for c (..., species, function)."""
        return np.einsum("jsn,...sn->...j", self.gather, coefficients)

    def actions(self, sums: NDArray) -> NDArray:
        """Return what acts at each node: (..., species, node, 7) for z (..., sum)."""
        return self.model.actions(sums * self._units, self.nodes.quaternions, self.nodes.weights)

    def change(self, actions: NDArray, coefficients: NDArray) -> NDArray:
        """Return dc/dt (n, species, function) of one c, under each of n such sets of actions."""
        nodes, landing = self.nodes, actions[..., LANDING]
        found = nodes.coefficients(landing) * coefficients[:, MASS, None]
        found -= (landing @ nodes.weights)[..., None] * coefficients
        values = coefficients @ nodes.values.T
        for n, derivative in enumerate(nodes.derivatives):
            if actions[..., n].any():
                products = nodes.coefficients(actions[..., n] * values).reshape(
                    -1, nodes.basis.size
                )
                found += (derivative @ products.T).T.reshape(found.shape)
        return found

    def matrix(self, actions: NDArray) -> Any:
        """Return one species' Q for its actions (node, 7). It is sparse in space.

        Q is linear in them, and most models' actions span only a few functions. So in space, where
        a new Q is costly, it is put together from earlier ones as far as they go.
        """
        if self.nodes.basis.freedom == 1:
            return self._new_matrix(actions)
        flat, size = actions.ravel(), self.nodes.basis.size
        parts, rest = np.zeros(len(self._known_actions)), flat
        for _ in range(2):  # since once leaves too much of the rounding
            more = self._known_actions @ rest
            parts, rest = parts + more, rest - more @ self._known_actions
        known = zip(parts, self._known_matrices, strict=True)
        found = sum((part * matrix for part, matrix in known), sparse.csr_matrix((size, size)))
        if (left := np.linalg.norm(rest)) > 1e-11 * np.linalg.norm(flat):
            new = self._new_matrix(rest.reshape(actions.shape))
            new = sparse.csr_matrix(np.where(abs(new) > 1e-13 * abs(new).max(), new, 0))
            found += new
            is_worth_it = left > 1e-3 * np.linalg.norm(flat)  # or its rounding would be magnified
            if is_worth_it and len(parts) < min(32, _ENTRIES_TO_REMEMBER // (1 + new.nnz)):
                self._known_actions = np.vstack([self._known_actions, rest / left])
                self._known_matrices.append(new / left)
        return found

    def _new_matrix(self, actions: NDArray) -> NDArray:
        nodes, identity = self.nodes, np.eye(self.nodes.basis.size)
        found = -(actions[:, LANDING] @ nodes.weights) * identity
        found[:, MASS] += nodes.coefficients(actions[:, LANDING])
        varies = np.ptp(actions, axis=0) > 1e-14 * abs(actions).max()
        at_nodes = None  # gathered first, since the product over the nodes is the costly part
        for n, derivative in enumerate(nodes.derivatives):
            if varies[n]:
                own = derivative @ (actions[:, n] * nodes.values.T)
                at_nodes = own if at_nodes is None else at_nodes + own
            elif actions[0, n]:
                found += derivative @ (actions[0, n] * identity)
        return found if at_nodes is None else found + nodes.coefficients(at_nodes)

    def settled(self, actions: NDArray) -> NDArray:
        """Return the c (species, function) in which the agents come to rest under these actions."""
        found = np.zeros(self.gather.shape[1:])
        for own, row, share in zip(actions, found, self.model.shares, strict=True):
            kept = blocks_of(matrix := self.matrix(own))[0]  # the others stay 0
            block = as_dense(matrix[kept][:, kept])
            try:
                row[kept[1:]] = np.linalg.solve(block[1:, 1:], -share * block[1:, MASS])
            except np.linalg.LinAlgError:
                raise InputError(NO_NOISE) from None
            row[MASS] = share
        return found


NO_NOISE = (
    "The stability of the kinetic equation needs a noise that turns every agent, since its "
    "equilibria are not smooth otherwise. Raise model.diffusion."
)


def as_dense(matrix: Any) -> NDArray:
    """Return a dense or sparse matrix as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def blocks_of(matrix: Any) -> list[NDArray]:
    """Return the sets of indices that a square matrix does not mix, since some symmetry parts them.

    The first has the index 0. A small matrix is left whole.
    """
    if matrix.shape[0] < 64:
        return [np.arange(matrix.shape[0])]
    sizes = abs(matrix)
    links = sparse.csr_matrix(sizes > 1e-11 * sizes.max())
    count, labels = csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]
