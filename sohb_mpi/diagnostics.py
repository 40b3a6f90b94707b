"""Measurements on a stored run. The names in `__all__` are public, and none needs MPI."""

from sohb_mpi.analysis.correlation import attitude_correlation
from sohb_mpi.analysis.rates import turning_rate, wave_speed
from sohb_mpi.analysis.topology import winding
from sohb_mpi.analysis.twist import mean_delta_and_r

__all__ = ["attitude_correlation", "mean_delta_and_r", "turning_rate", "wave_speed", "winding"]
