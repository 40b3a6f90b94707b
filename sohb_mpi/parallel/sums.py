"""Sums over all ranks that have the same bits however the terms are shared out.

Each term is cut into two integers, a high part and a low part. Integers add exactly, and so in any
order. Together the parts keep 122 − 2 log2(n) bits of a sum of n terms, counted from the largest.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.compiler import IntegerTable, Reals, Table, kernel

_LOWEST_EXPONENT = -900  # so that no scale overflows


def exact_sums(comm: Communicator, terms: NDArray) -> list[float]:
    """Return the sum of each column of all ranks' tables, or NaN where a term is not finite."""
    largest = comm.maxima(np.where(np.isfinite(terms), abs(terms), np.inf).max(axis=0, initial=0.0))
    is_finite, count = np.isfinite(largest), int(comm.sum(np.array([len(terms)]))[0])
    table = np.ascontiguousarray(np.where(is_finite, terms, 0.0))
    sums = bounded_sums(comm, [table], np.where(is_finite, largest, 0.0), count)
    return np.where(is_finite, sums, math.nan).tolist()


def bounded_sums(
    comm: Communicator, chunks: Iterable[Table], bounds: NDArray, count: int
) -> NDArray:
    """Return the sum of each column, over all chunks of all ranks, which have `count` rows in all.

    No term may be much larger in size than its column's bound. Every rank gives the same bounds.
    """
    bits = 61 - count.bit_length()
    shifts = bits - np.maximum(np.frexp(bounds)[1], _LOWEST_EXPONENT)
    parts = np.zeros((len(bounds), 2), np.int64)
    for terms in chunks:
        _add_parts(terms, np.ldexp(1.0, shifts), 2.0**bits, parts)
    scaled = [float(high + Fraction(low, 2**bits)) for high, low in comm.sum(parts).tolist()]
    with np.errstate(over="ignore"):
        return np.ldexp(scaled, -shifts)


@kernel
def _add_parts(terms: Table, scales: Reals, unit: float, parts: IntegerTable) -> None:
    for column in range(len(scales)):
        highs, lows = 0, 0
        for row in range(len(terms)):
            scaled = terms[row, column] * scales[column]
            high = np.floor(scaled)
            highs += int(high)
            lows += math.floor((scaled - high) * unit + 0.5)
        parts[column, 0] += highs
        parts[column, 1] += lows
