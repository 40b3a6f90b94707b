"""Rotations as unit quaternions (w, x, y, z) that take body axes to box axes."""

import math

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import cos_sin, maximum
from sohb_mpi.simd.lanes import Mask, Real, fma, sqrt, where
from sohb_mpi.so3.vectors import Vector

Quaternion = tuple[Real, Real, Real, Real]
Matrix = tuple[Real, Real, Real, Real, Real, Real, Real, Real, Real]  # row by row


@inline
def dot(p: Quaternion, q: Quaternion) -> Real:
    return fma(p[0], q[0], fma(p[1], q[1], fma(p[2], q[2], p[3] * q[3])))


@inline
def scale(a: Real, q: Quaternion) -> Quaternion:
    return a * q[0], a * q[1], a * q[2], a * q[3]


@inline
def add_scaled(p: Quaternion, a: Real, q: Quaternion) -> Quaternion:
    """p + a q."""
    return fma(a, q[0], p[0]), fma(a, q[1], p[1]), fma(a, q[2], p[2]), fma(a, q[3], p[3])


@inline
def choose(mask: Mask, p: Quaternion, q: Quaternion) -> Quaternion:
    """p where the mask is set, and q elsewhere."""
    return (
        where(mask, p[0], q[0]),
        where(mask, p[1], q[1]),
        where(mask, p[2], q[2]),
        where(mask, p[3], q[3]),
    )


@inline
def normalise(q: Quaternion) -> Quaternion:
    return scale(1.0 / sqrt(dot(q, q)), q)


@inline
def compose(p: Quaternion, q: Quaternion) -> Quaternion:
    """The rotation q followed by p: their matrices' product P Q."""
    return (
        dot(p, (q[0], -q[1], -q[2], -q[3])),
        dot(p, (q[1], q[0], q[3], -q[2])),
        dot(p, (q[2], -q[3], q[0], q[1])),
        dot(p, (q[3], q[2], -q[1], q[0])),
    )


@inline
def canonical(q: Quaternion) -> Quaternion:
    """Of q and −q, which are one rotation, the one with w ≥ 0."""
    return scale(where(q[0] < 0.0, -1.0, 1.0), q)


@inline
def relative(p: Quaternion, q: Quaternion) -> Quaternion:
    """The rotation Q Pᵀ that takes p to q, the short way round."""
    return canonical(compose(q, (p[0], -p[1], -p[2], -p[3])))


@inline
def blend(a: Real, p: Quaternion, b: Real, q: Quaternion) -> Quaternion:
    """A rotation between p and q, for weights a and b that are not both zero."""
    return normalise(add_scaled(scale(a, p), where(dot(p, q) < 0.0, -b, b), q))


@inline
def rotation(angle: Real, axis: Vector) -> Quaternion:
    """R(angle, axis), for a unit axis and an angle in radians."""
    cos, sin = cos_sin(angle * (0.5 / math.tau))
    return cos, sin * axis[0], sin * axis[1], sin * axis[2]


@inline
def exponential(v: Vector) -> Quaternion:
    """exp([v]×), the rotation by |v| about v."""
    angle = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])
    inverse = 1.0 / maximum(angle, 1e-150)
    return rotation(angle, (v[0] * inverse, v[1] * inverse, v[2] * inverse))


@inline
def to_matrix(q: Quaternion) -> Matrix:
    w, x, y, z = q
    return (
        1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y),
        2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x),
        2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y),
    )  # fmt: skip


@inline
def heading(m: Matrix) -> Vector:
    """M e1: for an attitude, the direction of motion."""
    return m[0], m[3], m[6]


@inline
def columns(m: Matrix) -> tuple[Vector, Vector, Vector]:
    """For an attitude, the body's axes Ω, u and v."""
    return heading(m), (m[1], m[4], m[7]), (m[2], m[5], m[8])


@inline
def from_columns(a: Vector, b: Vector, c: Vector) -> Matrix:
    return a[0], b[0], c[0], a[1], b[1], c[1], a[2], b[2], c[2]


@inline
def determinant(m: Matrix) -> Real:
    return (
        m[0] * (m[4] * m[8] - m[5] * m[7])
        - m[1] * (m[3] * m[8] - m[5] * m[6])
        + m[2] * (m[3] * m[7] - m[4] * m[6])
    )
