"""Random rotations, each made from given random numbers, so that equal ones repeat it."""

from collections.abc import Callable, Sequence

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import cos_sin
from sohb_mpi.simd.lanes import Real, sqrt
from sohb_mpi.simd.random import Words, fine_uniform, uniform
from sohb_mpi.so3.quaternions import Quaternion, exponential, rotation
from sohb_mpi.so3.vectors import Vector


@inline
def random_axis(words: Words) -> Vector:
    """Return a uniformly random unit vector, made from the first two words."""
    height = 2.0 * uniform(words[0]) - 1.0
    radius = sqrt(1.0 - height * height)
    cos, sin = cos_sin(uniform(words[1]))
    return radius * cos, radius * sin, height


@inline
def axis_and_chance(words: Words) -> tuple[Real, Real, Real, Real]:
    """Return (x, y, z, u): a uniformly random unit vector, and a uniform number u in (0, 1)."""
    x, y, z = random_axis(words)
    return x, y, z, fine_uniform(words[2], words[3])


def random_rotation(words: Words, quantile: Callable[[Real], Real]) -> Quaternion:
    """Return a rotation about a uniformly random axis, by the angle quantile(u) for a uniform u.

    With the quantiles of `theory.VonMises`, it is a draw from the equilibrium about the identity
    (equation 25).
    """
    x, y, z, chance = axis_and_chance(words)
    return rotation(quantile(chance), (x, y, z))


def brownian_yaw(normals: Sequence[Real], spread: Real) -> Quaternion:
    """Return one step of Brownian motion about z: √`spread` times the first normal number."""
    return rotation(sqrt(spread) * normals[0], (0.0, 0.0, 1.0))


def brownian_rotation(normals: Sequence[Real], spread: Real) -> Quaternion:
    """Return one step of Brownian motion on SO(3), the noise of equation 17, for spread = 2D·dt.

    It is exp([v]×), where each component of v is normal with the variance spread/(1 + spread/12).
    The curvature of SO(3) narrows the heat kernel by exp(−θ²/24), and allowing for that in the
    variance makes the step second order. The normal numbers come from 32-bit uniform
    ones, so they end at 6.8 standard deviations.
    """
    return _normal_rotation(normals, [spread / (1.0 + spread / 12.0)] * 3)


def brownian_rotation_by_axis(normals: Sequence[Real], spreads: Vector) -> Quaternion:
    """Do as `brownian_rotation`, with another spread about each of the three axes.

    Turns about two axes do not commute, and so add a little to the variance about the third.
    """
    a, b, c = spreads
    others = (a, b, c), (b, c, a), (c, a, b)
    variances = [(own + x * y / 12.0) / (1.0 + (x + y) / 12.0) for own, x, y in others]
    return _normal_rotation(normals, variances)


def _normal_rotation(normals: Sequence[Real], variances: list) -> Quaternion:
    x, y, z = (sqrt(variance) * value for variance, value in zip(variances, normals, strict=False))
    return exponential((x, y, z))
