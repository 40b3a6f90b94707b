"""Sums over all ranks that have the same bits however the terms are shared out."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator

_LIMB, _LIMBS = 2**26, 3  # 2³⁶ terms of this size fit in 63 bits


def exact_sums(comm: Communicator, terms: NDArray) -> list[float]:
    """Of each column, or NaN. Terms are cut into integers, which add exactly."""
    is_finite = np.isfinite(terms)
    largest = comm.maxima(np.where(is_finite, abs(terms), np.inf).max(axis=0, initial=0.0))
    exponents, limbs = np.frexp(largest)[1], []
    rest = np.ldexp(np.where(np.isfinite(largest), terms, 0.0), -exponents)
    for _ in range(_LIMBS):
        rest, whole = np.modf(rest * _LIMB)
        limbs.append(whole.astype(np.int64).sum(axis=0))
    sums = [
        sum(Fraction(limb, _LIMB**place) for place, limb in enumerate(column, 1))
        for column in comm.sum(np.array(limbs)).T.tolist()
    ]
    return np.where(
        np.isfinite(largest), np.ldexp(list(map(float, sums)), exponents), math.nan
    ).tolist()
