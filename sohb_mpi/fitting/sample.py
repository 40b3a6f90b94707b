"""The steps of the data that a fit uses, in pieces that are small enough to hold their pairs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.fitting.sightings import Sightings
from sohb_mpi.fitting.turning import Surroundings, Turning

_FEWEST_STEPS = 200
_PAIRS_IN_A_PIECE, _PAIRS_KEPT = 100_000, 1_500_000  # each takes 200 bytes


class Piece(NamedTuple):
    """Some stretches of tracks. `near` has their rows, and each step leads from one to the next."""

    near: Surroundings
    #: The places among those rows at which a step starts, and the block of each such step.
    steps: NDArray
    blocks: NDArray
    #: For every row: the time to the next (rows, 1), and the turn to it (rows, axes).
    intervals: NDArray
    turns: NDArray
    #: Whether each turn is one step of Euler's method, in which the drift stays as it starts.
    is_stepwise: bool

    def over_frame(self, rates: NDArray) -> NDArray:
        """Return the integral of a rate from each row to the next, by the trapezoid rule."""
        return self.intervals * (rates if self.is_stepwise else (rates + np.roll(rates, -1, 0)) / 2)

    def residuals(self, turning: Turning) -> NDArray:
        """Return each row's turn less the model's drift."""
        return self.turns - self.over_frame(turning.velocity)

    def bend(self, turning: Turning) -> NDArray:
        """Return for each step by how much that rule errs: Δ³/12 times the drift's curvature."""
        first, second = self.intervals[self.steps], self.intervals[self.steps + 1]
        a, b, c = (turning.velocity[self.steps + ahead] for ahead in range(3))
        curvature = 2 * ((c - b) / second - (b - a) / first) / (first + second)
        return (not self.is_stepwise) * first**3 / 12 * curvature

    def squares(self, residuals: NDArray, memory: int) -> NDArray:
        """Return each step's part in the square of a long sum of residuals. Its mean is 2DΔ.

        Errors of measurement cancel in such a sum, and the averaging in a chord does not matter.
        """
        own = residuals[self.steps]
        return own * (own + 2 * sum(residuals[self.steps - n] for n in range(1, memory + 1)))


class Sample:
    """All usable steps, or about the `most` of them. Consecutive steps of a track form a block.

    `memory` is how many frames back the errors of measurement and any smoothing reach.
    """

    def __init__(self, data: Sightings, memory: int, most: float = math.inf) -> None:
        self.data, self.memory, steps = data, memory, data.steps(memory)
        if len(steps) < _FEWEST_STEPS:
            raise InputError(
                f"A fit needs {_FEWEST_STEPS} turns of agents seen in {memory + 3} frames "
                f"in a row, away from walls, and the data have {len(steps)}. Give longer tracks."
            )
        blocks = np.arange(len(steps)) // np.clip(len(steps) // 100, 8, 128)
        self.is_whole = len(steps) <= most
        if not self.is_whole:
            is_chosen = np.random.default_rng(0).random(blocks[-1] + 1) < most / len(steps)
            steps, blocks = steps[is_chosen[blocks]], blocks[is_chosen[blocks]]
        self.steps, self.blocks = steps, np.unique(blocks, return_inverse=True)[1]
        #: How far an agent flies from `memory` frames before a step to the middle of that step.
        self.flight = float(np.median(data.speeds[steps])) * data.interval * (memory + 0.5)
        self._kept: list[Piece] = []

    def pieces(self, reach: float) -> Iterator[Piece]:
        """Yield all steps with their neighbours within `reach`. A small sample keeps those."""
        if self._kept and reach <= self._kept[0].near.reach <= 1.3 * reach:
            yield from self._kept
            return
        pairs, self._kept = self.data.neighbours(reach) * len(self.steps), []
        keeps, made = pairs < _PAIRS_KEPT, []
        count = min(math.ceil(pairs / _PAIRS_IN_A_PIECE), len(self.steps))
        for part in np.array_split(np.arange(len(self.steps)), count):
            piece = self._piece(self.steps[part], self.blocks[part], reach * (1.05 if keeps else 1))
            made += [piece] * bool(keeps)
            yield piece
        self._kept = made

    def _piece(self, steps: NDArray, blocks: NDArray, reach: float) -> Piece:
        data, rows = self.data, np.unique(np.add.outer(steps, np.arange(-self.memory, 3)))
        links = np.minimum(rows, len(data.intervals) - 1)  # no step starts from the very last row
        near, starts = Surroundings(data, rows, reach), np.searchsorted(rows, steps)
        return Piece(
            near, starts, blocks, data.intervals[links, None], data.turns[links], data.is_stepwise
        )
