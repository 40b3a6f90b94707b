"""What the residuals of a fit say about the data: how sparse, noisy and incomplete they are.

Each fault leaves a small bias after its correction. Its size, as a share of any fitted value, goes
into the errors. Data with a large one are refused.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.fitting.sample import Sample
from sohb_mpi.fitting.sightings import QUATERNION, Sightings
from sohb_mpi.fitting.turning import Model, Surroundings
from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.quaternions import compose, rotation

_LARGEST_TURN = 0.65  # radians about an axis in a frame, as a root mean square
_LEAST_PERSISTENCE = 0.45  # the correlation of the drift from one frame to the next
_LARGEST_BIAS = 0.05  # from each fault
_CLOSER = "Give frames that are closer: in a run, set output.frames_every to about 0.1/nu."
_FURTHER = "If the frames are close, keep only every second or third."


def refuse_wild_turns(sample: Sample) -> None:
    """Refuse data in which an agent turns so far between frames that no fit can be trusted."""
    turn = math.sqrt((sample.data.turns[sample.steps] ** 2).mean())
    if turn > _LARGEST_TURN:
        raise InputError(
            f"Agents turn by {turn:.2f} radians from frame to frame, and a fit allows "
            f"{_LARGEST_TURN}. Either the frames are too far apart, or the data are too noisy. "
            f"{_CLOSER} Against noise, keep only every second or third frame."
        )
    if not turn:
        raise InputError("No agent ever turns in these data, so they have no likelihood.")


def refuse_unseen_rolls(sample: Sample, model: Model) -> None:
    """Refuse a model whose headings depend on rolls, if the data in space have only headings."""
    data, rows = sample.data, sample.steps[:: 1 + len(sample.steps) // 200]
    if len(data.axes) != 2:
        return
    level, first = data.table, model.turning(Surroundings(data, rows, model.reach))
    angles = np.random.default_rng(0).uniform(0, math.tau, len(level))
    data.table = level.copy()
    rolled = compose(components(level[:, QUATERNION]), rotation(angles, (1.0, 0.0, 0.0)))
    data.table[:, QUATERNION] = np.stack(rolled, axis=-1)
    second, data.table = model.turning(Surroundings(data, rows, model.reach)), level
    turned_back = (second.velocity @ [1, 1j]) * np.exp(1j * angles[rows])
    change = abs(turned_back - first.velocity @ [1, 1j]).sum()
    is_uneven = not np.allclose(first.diffusion, second.diffusion[:, ::-1], rtol=1e-6, atol=0)
    rounding = 1e-9 * len(rows) / data.interval  # all that there is if no agent has a neighbour
    if change > 1e-4 * abs(first.velocity).sum() + rounding or is_uneven:
        raise InputError(
            "The data have only headings, and in this model an agent's turn depends on how bodies "
            'are rolled. Set model.alignment = "heading" and no steering.spin, or give attitudes.'
        )


class Faults:
    """The measures of the data's faults, from the residuals of a fitted model."""

    def __init__(self, sample: Sample, model: Model) -> None:
        self._data, self._model, memory = sample.data, model, sample.memory
        parts: list[list[NDArray]] = []
        for piece in sample.pieces(model.reach):
            turning, steps = model.turning(piece.near), piece.steps
            residuals, later = piece.residuals(turning), steps[1:][np.diff(steps) == 1]
            parts.append([
                residuals[steps],
                piece.squares(residuals, memory),
                residuals[later] * residuals[later - memory - 1],
                turning.velocity[steps],
                turning.velocity[steps + 1],
            ])  # fmt: skip
        residuals, squares, echoes, now, then = map(np.concatenate, zip(*parts, strict=True))
        variance, drift_change = float((residuals**2).mean()), float(((then - now) ** 2).mean())
        #: 2DΔ, as the data have it.
        self.spread = max(float(squares.mean()), 1e-3 * variance)
        #: The covariance of residuals just beyond the sample's memory, as a share of that.
        self.echo = float(echoes.mean()) / self.spread if len(echoes) > 1 else 0.0
        chance = 1.3 * variance / self.spread / math.sqrt(max(echoes.size, 1))
        self.has_echo = abs(self.echo) > max(3.5 * chance, 0.005)
        # A chord averages a heading over a frame, and two in a row share the error of one fix.
        averaging, differences = (2 / 3, 3) if self._data.is_averaged else (1, 2)
        #: The variance of a heading's error about each axis.
        self.heading_noise = max(variance - averaging * self.spread, 0.0) / differences
        self.position_noise = _position_noise(sample)
        drift_variance = float(now.var(axis=0).mean())
        is_steady = drift_variance <= 1e-12 * float((now**2).mean())
        self.persistence = 1.0 if is_steady else 1 - drift_change / (2 * drift_variance)
        #: The share of 2DΔ that the drift's own changes within a frame may add or take.
        self.roughness = self._data.interval**2 * drift_change / 12 / self.spread
        self.roughness *= not self._data.is_stepwise
        self._sudden = float((residuals[residuals**2 > 36 * variance] ** 2).sum())
        self._sudden /= variance * residuals.size

    def bias(self) -> float:
        """Return the share of any value that the faults leave in doubt, or refuse the data."""
        data, case = self._data, self._model.case
        if self.persistence < _LEAST_PERSISTENCE:
            raise InputError(
                f"What turns an agent changes too much from one frame to the next: the correlation "
                f"is {self.persistence:.2f}, and a fit needs {_LEAST_PERSISTENCE}. {_CLOSER} Noise "
                f"in the headings has the same effect."
            )
        if self.has_echo and abs(self.echo) > _LARGEST_BIAS:
            raise InputError(
                f"The turns that the model leaves unexplained are correlated over many frames, by "
                f"{self.echo:.2f}. The tracks were smoothed, or the model lacks something, such as "
                f"inertia or a spin. Give raw tracks, or free more keys, such as the radius. "
                f"{_FURTHER}"
            )
        # Noise weakens sin(nθ) by n² times its variance, and a user's term may have n = 2.
        harmonic = 1 if case.alignment.has_head and not case.terms else 2
        is_exact = len(data.axes) == 1 and not (data.is_averaged or data.is_resampled)
        nearest = min(self._model.radii, default=math.inf)
        biases = {
            f"The headings have errors of {math.sqrt(self.heading_noise):.2g} radians. "
            f"{_FURTHER if data.has_chords else 'Leave them out, if the positions are better.'}": (
                harmonic**2 * self.heading_noise
            ),
            f"The positions have errors of {self.position_noise:.2g}, beside a radius of "
            f"{nearest:.2g}. Give better ones.": 2 * (self.position_noise / nearest) ** 2,
            f"The noise turns an agent too far within one frame. {_CLOSER}": (
                0.0 if is_exact else harmonic**2 * self.spread / 6
            ),
            "Too many neighbours are missing in long gaps. Give a stretch of the tracks that has "
            "fewer.": _unknown_neighbours(data, self.persistence) * bool(self._model.radii),
        }
        for fault, bias in biases.items():
            if bias > harmonic * _LARGEST_BIAS:
                raise InputError(f"The fit could be wrong by {100 * bias:.0f} %. {fault}")
        return math.hypot(*biases.values(), 2 * self.echo * self.has_echo)

    def warnings(self) -> Iterator[str]:
        """Yield what may make the fit wrong in a way that its errors cannot show."""
        if self.has_echo:
            yield (
                f"The turns that the model leaves unexplained are correlated over many frames, by "
                f"{self.echo:.3f}. So the model, or a value that is not free, is not quite right."
            )
        if self._data.is_stepwise and self.persistence < 0.99:
            yield (
                f"Agents fly straight from frame to frame, as in a simulation that stores every "
                f"step. So each turn is read as one step of Euler's method. Another method would "
                f"have rates that differ by about {100 * (1 - self.persistence) / 2:.1g} %."
            )
        if self._sudden > 0.02:
            yield (
                f"Rare sudden turns make up {100 * self._sudden:.0f} % of the noise. If they are "
                f"bounces, give the case those walls. If they are faults of tracking, remove them."
            )
        counts = np.bincount(self._data.frame)
        absent = 1 - counts[counts > 0].mean() / counts.max()
        if absent > 0.02 and self._model.radii:
            yield (
                f"On average {100 * absent:.0f} % of the agents are absent, mostly before or after "
                f"their tracks. If they were there unseen, the fit may be wrong by as much."
            )


def _position_noise(sample: Sample) -> float:
    """An error in one fix lengthens one step as much as it shortens the next."""
    data, steps = sample.data, sample.steps[1:][np.diff(sample.steps) == 1]
    moves = [(data.speeds[steps - back]) * data.interval for back in (0, 1)]
    return math.sqrt(max(-np.cov(moves)[0, 1], 0.0)) if len(steps) > 1 else 0.0


def _unknown_neighbours(data: Sightings, persistence: float) -> float:
    """Return the share of rows that lie in gaps, each weighted by how poorly it is interpolated."""
    changes = (data.gap[data.gap > 0] + 1) * -math.log(min(persistence, 1.0))
    return (np.minimum(changes**2 / 12, 1.0).sum() + data.unfilled) / len(data.gap)
