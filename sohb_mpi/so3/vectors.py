"""Vectors in space, as tuples (x, y, z)."""

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.lanes import Real, fma

Vector = tuple[Real, Real, Real]


@inline
def times(a: Real, v: Vector) -> Vector:
    """Return the vector v times the number a."""
    return a * v[0], a * v[1], a * v[2]


@inline
def plus(u: Vector, a: Real, v: Vector) -> Vector:
    """Return u + a v, for a number a."""
    return fma(a, v[0], u[0]), fma(a, v[1], u[1]), fma(a, v[2], u[2])


@inline
def inner(u: Vector, v: Vector) -> Real:
    """Return the scalar product u·v."""
    return fma(u[0], v[0], fma(u[1], v[1], u[2] * v[2]))


@inline
def cross(u: Vector, v: Vector) -> Vector:
    """Return the cross product u × v."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def unit_vector(axis: int) -> tuple[float, float, float]:
    """Return the unit vector along the box's axis 0, 1 or 2, which is x, y or z."""
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
