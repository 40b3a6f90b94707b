"""Rotations as unit quaternions (w, x, y, z) that take body axes to box axes.

The rotation R(θ, n) by the angle θ about the unit axis n has the quaternion
(cos(θ/2), sin(θ/2) n). So q and −q are the same rotation.
"""

import math

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import cos_sin, maximum
from sohb_mpi.simd.lanes import Mask, Real, fma, sqrt, where
from sohb_mpi.so3.vectors import Vector

Quaternion = tuple[Real, Real, Real, Real]
Matrix = tuple[Real, Real, Real, Real, Real, Real, Real, Real, Real]  # row by row


@inline
def dot(p: Quaternion, q: Quaternion) -> Real:
    """Return p·q in four dimensions. For two rotations an angle θ apart, it is ±cos(θ/2)."""
    return fma(p[0], q[0], fma(p[1], q[1], fma(p[2], q[2], p[3] * q[3])))


@inline
def scale(a: Real, q: Quaternion) -> Quaternion:
    """Return the quaternion q times the number a."""
    return a * q[0], a * q[1], a * q[2], a * q[3]


@inline
def add_scaled(p: Quaternion, a: Real, q: Quaternion) -> Quaternion:
    """Return p + a q, for a number a."""
    return fma(a, q[0], p[0]), fma(a, q[1], p[1]), fma(a, q[2], p[2]), fma(a, q[3], p[3])


@inline
def choose(mask: Mask, p: Quaternion, q: Quaternion) -> Quaternion:
    """Return p where the mask is set, and q elsewhere."""
    return (
        where(mask, p[0], q[0]),
        where(mask, p[1], q[1]),
        where(mask, p[2], q[2]),
        where(mask, p[3], q[3]),
    )


@inline
def normalise(q: Quaternion) -> Quaternion:
    """Return q/|q|, for a quaternion that is not zero."""
    return scale(1.0 / sqrt(dot(q, q)), q)


def renormalised(q: Quaternion) -> Quaternion:
    """Return q/|q| for a quaternion that only rounding has taken off the unit sphere."""
    return scale(fma(-0.5, dot(q, q), 1.5), q)


@inline
def compose(p: Quaternion, q: Quaternion) -> Quaternion:
    """Return the rotation q followed by p: Hamilton's product pq, whose matrix is P Q."""
    return (
        dot(p, (q[0], -q[1], -q[2], -q[3])),
        dot(p, (q[1], q[0], q[3], -q[2])),
        dot(p, (q[2], -q[3], q[0], q[1])),
        dot(p, (q[3], q[2], -q[1], q[0])),
    )


@inline
def canonical(q: Quaternion) -> Quaternion:
    """Of q and −q, which are one rotation, return the one with w ≥ 0."""
    return scale(where(q[0] < 0.0, -1.0, 1.0), q)


@inline
def relative(p: Quaternion, q: Quaternion) -> Quaternion:
    """Return the rotation Q Pᵀ that takes p to q. It has w ≥ 0, and so turns by at most π."""
    return canonical(compose(q, (p[0], -p[1], -p[2], -p[3])))


@inline
def blend(a: Real, p: Quaternion, b: Real, q: Quaternion) -> Quaternion:
    """Return a p + b q, normalised, with the sign of q that lies nearer to p.

    That is a rotation on the shortest path from p to q, for weights a, b ≥ 0 that are not both 0.
    """
    return normalise(add_scaled(scale(a, p), where(dot(p, q) < 0.0, -b, b), q))


@inline
def rotation(angle: Real, axis: Vector) -> Quaternion:
    """Return R(θ, n) for an angle θ in radians and a unit axis n.

    Its matrix is Rodrigues' Id + sin θ [n]× + (1 − cos θ) [n]×² (equation 9), where [n]× v = n × v.
    """
    cos, sin = cos_sin(angle * (0.5 / math.tau))
    return cos, sin * axis[0], sin * axis[1], sin * axis[2]


@inline
def exponential(v: Vector) -> Quaternion:
    """Return exp([v]×), the rotation by |v| radians about the vector v (equation 10)."""
    angle = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])
    inverse = 1.0 / maximum(angle, 1e-150)
    return rotation(angle, (v[0] * inverse, v[1] * inverse, v[2] * inverse))


@inline
def to_matrix(q: Quaternion) -> Matrix:
    """Return the nine entries of a unit quaternion's rotation matrix, row by row."""
    w, x, y, z = q
    return (
        1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y),
        2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x),
        2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y),
    )  # fmt: skip


@inline
def heading(m: Matrix) -> Vector:
    """Return the first column M e1. For an attitude, it is the direction of motion Ω."""
    return m[0], m[3], m[6]


@inline
def heading_of(q: Quaternion) -> Vector:
    """Return the heading Ω = A e1 of the attitude q."""
    return heading(to_matrix(q))


@inline
def columns(m: Matrix) -> tuple[Vector, Vector, Vector]:
    """Return the three columns of M. For an attitude, they are the body's axes Ω, u and v."""
    return heading(m), (m[1], m[4], m[7]), (m[2], m[5], m[8])


@inline
def from_columns(a: Vector, b: Vector, c: Vector) -> Matrix:
    """Return the matrix that has the columns a, b and c."""
    return a[0], b[0], c[0], a[1], b[1], c[1], a[2], b[2], c[2]


def determinant(m: Matrix) -> Real:
    """Return det M. The paper assumes that it is positive for the mean of a neighbourhood."""
    return (
        m[0] * (m[4] * m[8] - m[5] * m[7])
        - m[1] * (m[3] * m[8] - m[5] * m[6])
        + m[2] * (m[3] * m[7] - m[4] * m[6])
    )
