"""Vicsek's alignment: the same rigid body, which follows only its neighbours' mean heading M e1.

Its target is T = 2 G ⊗ e1, where G is the direction of M e1 ("polar") or M e1 itself ("mean"). So
dΩ = ν(G·Ω) P(G) dt + noise, and the roll diffuses freely. In the continuum it gives the SOH
equations, which have only ρΩ, with the flux ρ (c2 Ω_j Ω + c3 e_j) along the axis j.

Those have c4 = 0, and for a constant ν, c1 = coth κ − 1/κ and c3 = 1/κ. At equilibrium the headings
have the law exp(κ cos θ). A frame's `orientation` is the shortest turn from e1 to the mean heading.
Roll, winding, δ and r are not defined, and `nonpositive_det` is 0.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.model.alignments.base import Alignment, Columns, Equations, Words
from sohb_mpi.model.steering import as_target, turn_toward
from sohb_mpi.model.targets import Target
from sohb_mpi.simd import random
from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Real, sqrt, where
from sohb_mpi.so3.arrays import facing
from sohb_mpi.so3.headings import shortest_turn
from sohb_mpi.so3.quaternions import (
    Matrix,
    Quaternion,
    columns,
    compose,
    heading_of,
    rotation,
    to_matrix,
)
from sohb_mpi.so3.vectors import Vector, inner, plus, times, unit_vector
from sohb_mpi.theory.angles import Rate, integrate
from sohb_mpi.theory.continuum import Coefficients
from sohb_mpi.theory.order import Order
from sohb_mpi.theory.von_mises import VonMises, folded

_E1, _E3 = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
_TINY = 1e-100  # of a density, so that an empty cell keeps its heading


@inline
def heading_size(total: Vector) -> Real:
    """Return the length of a sum of headings."""
    return sqrt(inner(total, total))


def mean_direction(total: Vector, floor: Real, factor: float) -> Vector:
    """Return the direction of a sum of headings, or 0 where it is no longer than `floor`."""
    size = heading_size(total)
    return times(where(size > floor, 1.0 / maximum(size, 1e-300), 0.0), total)


def mean_heading(total: Vector, floor: float, factor: float) -> Vector:
    """Return M e1 itself."""
    return times(factor, total)


def heading_alignment(goal: Vector, q: Quaternion) -> Real:
    """Return μ = G·Ω."""
    return inner(goal, heading_of(q))


def heading_matrix(goal: Vector) -> tuple[Matrix, Real]:
    """Return T, and the largest T·A of any attitude."""
    return as_target(goal), heading_size(goal)


@inline
def turn_between_headings(left: Quaternion, right: Quaternion) -> Quaternion:
    """Return the shortest rotation from one attitude's heading to the other's."""
    return shortest_turn(left, heading_of(right))


@inline
def heading_flux(c: Coefficients, density: Real, body: Columns, axis: int, speed: Real) -> Columns:
    """Return twice the flux of ρΩ plus speed·ρΩ as the first column, and 0 as the other two."""
    omega, u, v = body
    carried = density * ((c.c2 + c.c4) * omega[axis] + speed)
    momentum = plus(times(2.0 * carried, omega), density * (2.0 * c.c3), unit_vector(axis))
    return momentum, times(0.0, u), times(0.0, v)


@inline
def nearest_heading(density: Real, attitude: Quaternion, gain: Columns) -> Quaternion:
    """Return the attitude after the shortest turn to face 2ρΩ + G e1, for the gain G."""
    momentum = plus(gain[0], 2.0 * density + _TINY, columns(to_matrix(attitude))[0])
    goal = times(1.0 / maximum(heading_size(momentum), _TINY), momentum)
    return compose(shortest_turn(attitude, goal), attitude)


class HeadingLaw(VonMises):
    """The law exp(σ(cos θ)/D)/Z, where θ is the angle between a heading and the mean heading."""

    freedom, top = 2, 1.0

    def density(self, angle: ArrayLike) -> NDArray:
        """Return the density at this angle, relative to the uniform law."""
        return self._weight(angle) / (integrate(self._checked_table().mass) / 2)

    def angle_density(self, angle: ArrayLike) -> NDArray:
        """Return the density of θ on [0, π]."""
        return self.density(angle) * np.sin(folded(angle)) / 2

    def deviation(self, words: random.Words) -> Quaternion:
        """Return draws about the identity: a turn by θ to a random side, with a random roll."""
        side, roll = (rotation(2 * np.pi * random.uniform(word), _E1) for word in words[:2])
        turn = rotation(self.quantile(random.fine_uniform(words[2], words[3])), _E3)
        return compose(side, compose(turn, roll))

    def overlap(self, angle: NDArray) -> NDArray:
        """Return the number whose mean is the order: cos θ."""
        return np.cos(angle)


_TARGETS = {
    "polar": Target(False, mean_direction, turn_toward, heading_alignment, heading_matrix),
    "mean": Target(True, mean_heading, turn_toward, heading_alignment, heading_matrix),
}


class Heading(Alignment):
    """Agents show their headings. The order is |J e1|, and the mean attitude faces J e1."""

    name, freedom, mu_range, entries = "heading", 2, (-1.0, 1.0), slice(0, 9, 3)
    shown: Callable = staticmethod(heading_of)
    size: Callable = staticmethod(heading_size)
    targets = _TARGETS
    equations = Equations(turn_between_headings, heading_flux, nearest_heading)
    words = Words(
        "heading", "only its headings", "the length of the mean heading", ("yaw", "pitch")
    )

    def order(self, mean: NDArray) -> Order:
        heading = mean[..., ::3].copy()
        return Order(facing(heading), np.sqrt((heading * heading).sum(axis=-1)), heading)

    def law(self, nu: Rate, diffusion: float) -> VonMises:
        return HeadingLaw(nu, diffusion)


HEADING = Heading()
