"""What a constant spin about the body's own axes does to the coefficients of f."""

import math

import numpy as np
from scipy import sparse

from sohb_mpi.kinetic.basis import Basis, GroupBasis
from sohb_mpi.simd.compiler import Point
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.so3.quaternions import rotation


def spin_operator(basis: Basis, spin: Point) -> sparse.csr_matrix:
    """Return the rate of change of f when each A turns by A [spin]×, or no rows if it has none.

    A function of the heading alone comes only with a spin about the heading, which leaves it as is.
    """
    if not any(spin) or not isinstance(basis, GroupBasis):
        return sparse.csr_matrix((0, basis.size))
    # A Wigner matrix is a trigonometric polynomial of the angle, so these samples give its slope.
    count, speed = 2 * basis.degree + 1, math.hypot(*spin)
    angles, orders = math.tau * np.arange(count) / count, np.arange(1, basis.degree + 1)
    weights = 2 / count * np.sin(np.outer(angles, orders)) @ orders
    turns = np.column_stack(rotation(angles, (spin[0] / speed, spin[1] / speed, spin[2] / speed)))
    return speed * basis.from_the_right(weights @ basis.wigner_at(matrices(turns)))
