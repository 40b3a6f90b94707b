"""The mean-field equation for f(x, A, t): spectral in A, and by finite differences in x."""

from sohb_mpi.kinetic.statement import Kinetic

__all__ = ["Kinetic"]
