"""The continuum model: finite volumes for the density ρ and the mean attitude Λ."""

from sohb_mpi.sohb.statement import Continuum

__all__ = ["Continuum"]
