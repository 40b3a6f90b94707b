"""Measurements on what `open_run` or `open_tracks` returns. None of them needs MPI.

Where the stored output cannot give a number, `winding` and `mean_delta_and_r` give NaN. The others
raise `InputError`, and name the setting that would give it. Frames are read in pieces, so a run may
be larger than the memory. Only `clusters` holds all of a frame's positions.

If a script changed the run on its way, a measurement of one frame uses that frame's case. A series
of entropies, displacements or autocorrelations begins after the last change that affects it.
"""

from sohb_mpi.analysis.angles import angle_law
from sohb_mpi.analysis.correlation import (
    attitude_correlation,
    correlation_length,
    heading_correlation,
)
from sohb_mpi.analysis.entropy import dissipation, entropy, free_energy
from sohb_mpi.analysis.headings import heading_law
from sohb_mpi.analysis.rates import turning_rate, wave_speed
from sohb_mpi.analysis.statistics.clusters import clusters
from sohb_mpi.analysis.statistics.displacement import (
    heading_autocorrelation,
    mean_square_displacement,
)
from sohb_mpi.analysis.statistics.fluctuations import number_fluctuations
from sohb_mpi.analysis.statistics.radial import radial_distribution
from sohb_mpi.analysis.statistics.structure import structure_factor
from sohb_mpi.analysis.topology import roll_profile, winding
from sohb_mpi.analysis.twist import mean_delta_and_r

__all__ = [
    "angle_law",
    "attitude_correlation",
    "clusters",
    "correlation_length",
    "dissipation",
    "entropy",
    "free_energy",
    "heading_autocorrelation",
    "heading_correlation",
    "heading_law",
    "mean_delta_and_r",
    "mean_square_displacement",
    "number_fluctuations",
    "radial_distribution",
    "roll_profile",
    "structure_factor",
    "turning_rate",
    "wave_speed",
    "winding",
]
