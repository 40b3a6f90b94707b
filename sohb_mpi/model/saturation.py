"""Alignment that grows with the flux, after Degond, Frouvelle and Liu (2013, 2015).

ν is multiplied by a(m), where m is the size of the neighbours' mean attitude M: ρ c1 in a uniform
flock. So order needs enough density, and dense bands can travel through a disordered gas.
For body attitudes m = tr(PD(M)ᵀM)/3, and for headings it is the length of M e1.
"""

from sohb_mpi.simd.lanes import Real


def saturated(size: Real, saturation: float) -> Real:
    """Return a(m) = m/(m + m0), for m0 = `saturation` > 0."""
    return size / (size + saturation)
