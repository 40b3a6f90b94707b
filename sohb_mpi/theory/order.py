"""How ordered a flock is, and which way it points, from the mean J of its attitude matrices.

At equilibrium J = c1 Λ (Lemma 4.8), and in a disordered flock J = 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.so3.polar import project


class Order(NamedTuple):
    """The mean attitude (..., 4), the order (...) and the mean heading (..., 3) that J gives."""

    orientation: NDArray  # PD(J), as a quaternion with w ≥ 0
    order: NDArray  # the largest tr(ΛᵀJ)/3 over rotations Λ: c1 at equilibrium
    heading: NDArray  # J e1


def order_of(mean: NDArray) -> Order:
    """Return the `Order` of each matrix J in an array (..., 9), whose last axis goes row by row."""
    shape = mean.shape[:-1]
    matrices = np.ascontiguousarray(mean, dtype=np.float64).reshape(-1, 9)
    rotations, overlaps = np.empty((len(matrices), 4)), np.empty((len(matrices), 1))
    project(matrices, rotations, overlaps)
    return Order(rotations.reshape(*shape, 4), overlaps.reshape(shape) / 1.5, mean[..., ::3].copy())


def mean_attitudes(f: NDArray, freedom: int, density: NDArray | float = 1.0) -> NDArray:
    """Return ∫ A f dA (..., 9) over a density, from the kinetic equation's coefficients (..., n).

    Where f depends on three angles, those after ρ are √3 ∫ A f dA. With a heading's `freedom` of 2
    they are √3 ∫ Ω f dΩ, and with a plane's 1 they are √2 ∫ Ω f dθ. Then only Ω's column is filled.
    """
    dimension = min(freedom + 1, 3)
    scale = np.where(np.greater(density, 0), math.sqrt(dimension) * density, np.inf)
    if freedom == 3:
        return f[..., 1:10] / scale
    means = np.zeros((*f.shape[:-1], 9))
    means[..., : 3 * dimension : 3] = f[..., 1 : 1 + dimension] / scale
    return means
