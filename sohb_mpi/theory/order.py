"""What a mean attitude matrix J says about a flock."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.so3.polar import project


class Order(NamedTuple):
    orientation: NDArray  # PD(J), as a quaternion with w ≥ 0
    order: NDArray  # the largest tr(ΛᵀJ)/3 over rotations Λ: c1 at equilibrium
    heading: NDArray  # J e1


def order_of(mean: NDArray) -> Order:
    """Describe each J in an array of shape (..., 9)."""
    shape = mean.shape[:-1]
    matrices = np.ascontiguousarray(mean, dtype=np.float64).reshape(-1, 9)
    rotations, overlaps = np.empty((len(matrices), 4)), np.empty((len(matrices), 1))
    project(matrices, rotations, overlaps)
    return Order(rotations.reshape(*shape, 4), overlaps.reshape(shape) / 1.5, mean[..., ::3].copy())


def bulk_observables(mass: float, mean: NDArray, nonpositive_det: float) -> dict[str, float]:
    """The observables that every solver reports, from the mean J over the whole box."""
    summary = order_of(mean)
    heading = {
        f"heading_{axis}": float(value) for axis, value in zip("xyz", summary.heading, strict=True)
    }
    return {
        "mass": mass,
        "order": float(summary.order),
        **heading,
        "nonpositive_det": nonpositive_det,
    }
