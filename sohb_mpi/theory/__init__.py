"""What the paper derives, apart from any solver. The names in `__all__` are public."""

from sohb_mpi.theory.continuum import Coefficients, coefficients, collision_invariant
from sohb_mpi.theory.exact import exact_solution
from sohb_mpi.theory.operators import delta_and_r
from sohb_mpi.theory.von_mises import VonMises
from sohb_mpi.theory.waves import wave_speeds

__all__ = [
    "Coefficients",
    "VonMises",
    "coefficients",
    "collision_invariant",
    "delta_and_r",
    "exact_solution",
    "wave_speeds",
]
