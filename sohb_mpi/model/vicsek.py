"""Vicsek's alignment: the same rigid body, which follows only its neighbours' mean heading M e1.

Its target is T = 2 G ⊗ e1, where G is the direction of M e1 ("polar") or M e1 itself ("mean"). So
dΩ = ν(G·Ω) P(G) dt + noise, and the roll diffuses freely.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.model.steering import as_target, turn_toward
from sohb_mpi.model.targets import Rule, Target
from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Real, sqrt, where
from sohb_mpi.so3.quaternions import Matrix, Quaternion, heading_of
from sohb_mpi.so3.vectors import Vector, inner, times


@inline
def heading_size(total: Vector) -> Real:
    """Return the length of a sum of headings."""
    return sqrt(inner(total, total))


@inline
def mean_direction(total: Vector, floor: Real, factor: float) -> Vector:
    """Return the direction of a sum of headings, or 0 where it is no longer than `floor`."""
    size = heading_size(total)
    return times(where(size > floor, 1.0 / maximum(size, 1e-300), 0.0), total)


@inline
def mean_heading(total: Vector, floor: float, factor: float) -> Vector:
    """Return M e1 itself."""
    return times(factor, total)


@inline
def heading_alignment(goal: Vector, q: Quaternion) -> Real:
    """Return μ = G·Ω."""
    return inner(goal, heading_of(q))


@inline
def heading_matrix(goal: Vector) -> tuple[Matrix, Real]:
    """Return T, and the largest T·A of any attitude."""
    return as_target(goal), heading_size(goal)


def _direction_matrices(means: NDArray, floors: NDArray) -> NDArray:
    return np.column_stack(as_target(mean_direction(tuple(means.T[::3]), floors, 1.0)))


def _heading_matrices(means: NDArray, floors: NDArray) -> NDArray:
    return np.column_stack(as_target(tuple(means.T[::3])))


_SHARED = heading_alignment, turn_toward, heading_matrix

VICSEK = Rule(
    shown=heading_of,
    size=heading_size,
    mu_range=(-1.0, 1.0),
    targets={
        "polar": Target(False, _direction_matrices, mean_direction, *_SHARED),
        "mean": Target(True, _heading_matrices, mean_heading, *_SHARED),
    },
)
