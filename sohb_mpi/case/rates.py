"""How fast a case's attitudes relax, which decides default steps and resolutions."""

import numpy as np
from numpy.polynomial import Polynomial

from sohb_mpi.case.probing import user_nu
from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import content_of


def nu_range(nu: tuple[float, ...], stretch: float = 1.0) -> tuple[float, float]:
    """Return the least and the greatest of the polynomial ν(μ), for μ in stretch·[−1/2, 3/2]."""
    law, ends = Polynomial(nu), (-0.5 * stretch, 1.5 * stretch)
    with np.errstate(all="ignore"):
        values = law(np.concatenate([ends, np.clip(law.deriv().roots().real, *ends)]))
    return float(values.min()), float(values.max())


def target_size(case: Case) -> float:
    """Return about the largest size of the target: 1 for a rotation, and the mean density for M."""
    if case.model.target == "polar":
        return 1.0
    return 1 / case.box.volume


def relaxation_rate(case: Case) -> float:
    """Return the fastest rate at which an attitude nears its target, at uniform density.

    For a target of size s it is s times the largest |ν(μ)| over μ in s·[−1/2, 3/2].
    """
    size = target_size(case)
    if size != 1 and content_of(case.python.nu):  # model.nu has its largest value for size 1 only
        values = abs(user_nu(case, size * np.linspace(-0.5, 1.5, 257)))
        return size * float(values[np.isfinite(values)].max(initial=0.0))
    return size * max(map(abs, nu_range(case.model.nu, size)))
