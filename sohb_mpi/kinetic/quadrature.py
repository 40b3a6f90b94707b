"""Rules for the mean of a function of the attitude under the uniform law."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.quaternions import compose


class Factors(NamedTuple):
    """A rule whose nodes are all products R(α, e2) B R(γ, e2), for R(angle, axis).

    e2 is the polar axis of the bases. A rule that needs no α or no γ has the one angle 0 there.
    """

    alphas: NDArray
    gammas: NDArray
    #: The rotations B about e3, as quaternions (n, 4), and their weights, which sum to 1.
    tilts: NDArray
    weights: NDArray


def quadrature(freedom: int, degree: int) -> tuple[NDArray, NDArray]:
    """Return unit quaternions (n, 4) and positive weights (n,), which sum to 1.

    The weighted sum of a function's values is its mean, exactly if its degree is at most `degree`.
    The degree of a product is the sum of its factors' degrees, and an entry of A has the degree 1.

    With the `freedom` 1 the nodes are rotations about z. With 2 they serve functions of the heading
    alone, and their rolls are arbitrary. With 3 they cover all rotations.
    """
    alphas, gammas, tilts, weights = factors_of_rule(freedom, degree)
    left, right = _about(1, alphas)[:, None, None], _about(1, gammas)[:, None]
    nodes = compose(compose(components(left), components(tilts)), components(right))
    copies = len(alphas) * len(gammas)
    return np.stack(nodes, axis=-1).reshape(-1, 4), np.tile(weights / copies, copies)


def factors_of_rule(freedom: int, degree: int) -> Factors:
    """Return the factors of `quadrature`, whose nodes run through α, then γ, and fastest B."""
    count = 4 * (degree // 4 + 1)  # a multiple of 4 keeps the mirror symmetries of the box
    circle, none = math.tau * np.arange(count) / count, np.zeros(1)
    if freedom == 1:
        return Factors(none, none, _about(2, circle), np.full(count, 1 / count))
    heights, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    if freedom == 2:  # B lifts the heading e1 to that height along e2
        return Factors(circle, none, _about(2, np.arcsin(heights)), weights / 2)
    return Factors(circle, circle, _about(2, np.arccos(heights)), weights / 2)


def _about(axis: int, angles: NDArray) -> NDArray:
    turns = np.zeros((len(angles), 4))
    turns[:, 0], turns[:, 1 + axis] = np.cos(angles / 2), np.sin(angles / 2)
    return turns
