"""A random order of very many numbers, of which each rank works out only its own."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.simd import random

_ROUNDS = 8


class Shuffle:
    """A random one-to-one map of range(count) onto itself. Each `stream`, from 0 on, is another.

    A number is split into two digits in base ⌈√count⌉. Each round adds a random function of one
    digit to the other, which can be undone whatever the function: a Feistel network. A result
    of `count` or more is mapped again until it falls in range.
    """

    def __init__(self, count: int, seed: int, stream: int) -> None:
        self._count, self._base = count, math.isqrt(count - 1) + 1
        digits = np.arange(self._base, dtype=np.float64)
        # Attitudes are drawn at step 0 only, so the later steps of that purpose are free.
        steps = range(1 + stream * _ROUNDS, 1 + (stream + 1) * _ROUNDS)
        words = (random.draw(seed, digits, step, random.START_ATTITUDE) for step in steps)
        self._functions = [
            (random.fine_uniform(*four[:2]) * self._base).astype(np.int64) for four in words
        ]

    def __call__(self, numbers: NDArray) -> NDArray:
        """Return the places of these numbers, as integers."""
        places = self._mapped(numbers.astype(np.int64))
        while (beyond := places >= self._count).any():
            places[beyond] = self._mapped(places[beyond])
        return places

    def _mapped(self, numbers: NDArray) -> NDArray:
        high, low = np.divmod(numbers, self._base)
        for function in self._functions:
            high, low = low, (high + function[low]) % self._base
        return high * self._base + low
