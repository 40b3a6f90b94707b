"""Vectors of three components."""

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.lanes import Real, fma

Vector = tuple[Real, Real, Real]


@inline
def times(a: Real, v: Vector) -> Vector:
    return a * v[0], a * v[1], a * v[2]


@inline
def plus(u: Vector, a: Real, v: Vector) -> Vector:
    """u + a v."""
    return fma(a, v[0], u[0]), fma(a, v[1], u[1]), fma(a, v[2], u[2])


@inline
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def unit_vector(axis: int) -> tuple[float, float, float]:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
