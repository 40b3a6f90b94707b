"""A flock in a plane, whose attitudes are R(θ, e3): dθ = ν sin(θ̄ − θ) dt + √(2D) dW.

θ̄ is the direction of M e1, and the mean target multiplies ν by |M e1|. It is Vicsek's alignment
with only two components, and with the quaternion (w, 0, 0, z) as the complex number w + iz.

For a constant ν, its SOH equations have c1 = I1(κ)/I0(κ), c3 = 1/κ and c4 = 0.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.alignments.heading import Heading, HeadingLaw, heading_matrix
from sohb_mpi.model.targets import Target
from sohb_mpi.simd import random
from sohb_mpi.simd.elementary import decay, maximum
from sohb_mpi.simd.lanes import Real, fma, splat_like, sqrt, where
from sohb_mpi.so3.quaternions import Matrix, Quaternion, rotation
from sohb_mpi.theory.angles import Rate, integrate
from sohb_mpi.theory.von_mises import VonMises

Pair = tuple[Real, Real]
Goal = tuple[Real, Real, Real]  # cos θ̄ and sin θ̄, or 0 for no target; and the target's length


def planar_heading(q: Quaternion) -> Pair:
    """Return cos θ and sin θ."""
    return 1.0 - 2.0 * q[3] * q[3], 2.0 * q[0] * q[3]


def planar_size(total: Pair) -> Real:
    """Return the length of a sum of headings."""
    return sqrt(fma(total[0], total[0], total[1] * total[1]))


def planar_mean(total: Pair, floor: float, factor: float) -> Goal:
    """Return M e1."""
    size = planar_size(total)
    inverse = 1.0 / maximum(size, 1e-150)
    return inverse * total[0], inverse * total[1], factor * size


def planar_direction(total: Pair, floor: float, factor: float) -> Goal:
    """Return the direction of a sum of headings, or 0 where it is no longer than `floor`."""
    size = planar_size(total)
    inverse = where(size > floor, 1.0 / maximum(size, 1e-150), 0.0)
    return inverse * total[0], inverse * total[1], 1.0


def planar_alignment(goal: Goal, q: Quaternion) -> Real:
    """Return μ = cos(θ̄ − θ) times the target's length."""
    cos, sin = planar_heading(q)
    return goal[2] * fma(goal[0], cos, goal[1] * sin)


def planar_flow(goal: Goal, q: Quaternion, nu_t: Real) -> Quaternion:
    """Return the attitude after tan((θ̄ − θ)/2) has shrunk by exp(−νt times the target's length)."""
    (cos, sin, size), w, z = goal, q[0], q[3]
    shrink, rest = decay(size * nu_t)
    # q + exp(iθ̄) q̄ is twice the part of q that heads along θ̄.
    along = w + fma(cos, w, sin * z), z + fma(sin, w, -cos * z)
    w = fma(2.0 * shrink, w, rest * along[0])
    z = fma(2.0 * shrink, z, rest * along[1])
    inverse, zero = 1.0 / planar_size((w, z)), splat_like(w, 0.0)
    return inverse * w, zero, zero, inverse * z


def planar_matrix(goal: Goal) -> tuple[Matrix, Real]:
    """Return T, and the largest T·A of any attitude."""
    return heading_matrix((goal[0] * goal[2], goal[1] * goal[2], 0.0 * goal[0]))


class PlanarLaw(HeadingLaw):
    """The law of a heading in a plane, where ν takes μ = cos θ + `top` − 1."""

    freedom = 1

    def __init__(self, nu: Rate, diffusion: float, top: float = 1.0) -> None:
        self.top = top
        super().__init__(nu, diffusion)

    def density(self, angle: ArrayLike) -> NDArray:
        """Return the density at this angle, relative to the uniform law."""
        return self._weight(angle) / (integrate(self._checked_table().mass) / np.pi)

    def angle_density(self, angle: ArrayLike) -> NDArray:
        """Return the density of |θ| on [0, π]."""
        return self.density(angle) / np.pi

    def deviation(self, words: random.Words) -> Quaternion:
        """Return draws about the identity: a turn about z, to the left or to the right."""
        angle = self.quantile(random.fine_uniform(words[2], words[3]))
        return rotation(np.where(random.uniform(words[0]) < 0.5, -angle, angle), (0.0, 0.0, 1.0))


_TARGETS = {
    "polar": Target(False, planar_direction, planar_flow, planar_alignment, planar_matrix),
    "mean": Target(True, planar_mean, planar_flow, planar_alignment, planar_matrix),
}


class Planar(Heading):
    """What the alignment of attitudes or of headings `in_space` becomes in a plane.

    The two differ only in the argument of ν, which is 1/2 + cos θ for attitudes, and not cos θ.
    """

    dimension, freedom = 2, 1
    entries = correlated = slice(0, 4, 3)
    shown, size = staticmethod(planar_heading), staticmethod(planar_size)
    targets = _TARGETS
    words = Heading.words._replace(
        angles=("heading's angle",), correlation="correlation of headings"
    )

    def __init__(self, in_space: Alignment) -> None:
        self.name, self.mu_range = in_space.name, in_space.mu_range
        self.mu_offset = in_space.mu_range[1] - 1.0

    def law(self, nu: Rate, diffusion: float) -> VonMises:
        return PlanarLaw(nu, diffusion, self.mu_range[1])
