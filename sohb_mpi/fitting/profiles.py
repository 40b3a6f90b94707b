"""The likelihood along one parameter with the others at their best, to scan and to plot.

A plotted profile shows the shape of the peak. A fit's errors do not come from it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.fitting.parameters import Parameters, changed
from sohb_mpi.fitting.sample import Sample
from sohb_mpi.fitting.scoring import WIDTH, bounds_of, over, turnings

_RATIO = 1.25  # between the ranges of a scan
_MOST_NEIGHBOURS = 1000
# Differences of the log-likelihood: one that chance does not give, and one that ends a scan.
_CLEAR, _FAR = 10.0, 30.0


class Profile(NamedTuple):
    """The log-likelihood at some values of one number, less the largest of them."""

    values: NDArray
    heights: NDArray
    #: How many steps of the data it is taken over.
    steps: int


def scanned(
    sample: Sample, free: Parameters, values: NDArray, place: int, most_pairs: float
) -> tuple[float, str]:
    """Return the best value of a radius or an angle of vision, from a scan over all that it can be.

    Also return why the data do not give it, or "" if they do. The scan ends before a radius at
    which the sample has over `most_pairs` of neighbours.
    """
    most_neighbours = min(_MOST_NEIGHBOURS, most_pairs / len(sample.steps))
    data, start, heights = sample.data, values[place], {}
    is_angle = free.keys[place].endswith(".vision")
    ranges = 0.3 * data.spacing * _RATIO ** np.arange(100)
    for value in np.arange(30.0, 361, 30) if is_angle else ranges[ranges < _RATIO * data.extent]:
        if not is_angle and data.neighbours(value) > most_neighbours:
            break
        if free.model(trial := changed(values, place, value)):
            heights[value] = _explained(sample, free, trial, place)
            best, recent = max(heights.values()), list(heights.values())[-3:]
            if not is_angle and max(recent) < best - _FAR and value > start:
                break
            if not is_angle and max(recent) < 0.5 * best - _FAR:
                break
    if not heights or max(heights.values()) - min(heights.values()) < _CLEAR:
        return start, "the turns are explained as well with any other value"
    best, widest = max(heights, key=heights.__getitem__), max(heights)
    if not is_angle and heights[widest] > heights[best] - _CLEAR / 2:
        return best, f"the turns are explained as well with {widest:.3g}, the largest value tried"
    return best, ""


def is_far_likelier(
    sample: Sample, free: Parameters, values: NDArray, place: int, other: float
) -> bool:
    """Return whether these values explain the turns far better than with `other` in one place."""
    if not free.model(rival := changed(values, place, other)):
        return False
    own, theirs = (_explained(sample, free, x, place) for x in (values, rival))
    return own > theirs + _CLEAR


def profile_of(
    sample: Sample, free: Parameters, fitted: NDArray, place: int, span: float
) -> Profile:
    """Return the profile to `span` on each side of the fitted value.

    The turns are first cleared of what sparse frames and errors of measurement add to them.
    """
    tried = fitted[place] + span * np.sinh(np.linspace(-2, 2, 15)) / np.sinh(2)
    values = np.array([x for x in tried if free.model(changed(fitted, place, x))])
    found = [_height(sample, free, changed(fitted, place, x), place, fitted) for x in values]
    return Profile(values, np.array(found) - max(found), len(sample.steps))


def _explained(sample: Sample, free: Parameters, values: NDArray, place: int) -> float:
    """Return how much likelier the turns are with the model's drift than with none.

    The noise is that of the data, since the model's is not yet fitted.
    """
    turns = sample.data.turns[sample.steps]
    noise = (turns**2).mean(axis=0) / (2 * sample.data.intervals[sample.steps].mean())
    return _height(sample, free, values, place, None, noise)


def _height(
    sample: Sample, free: Parameters, values: NDArray, place: int, fitted: Any, noise: Any = None
) -> float:
    """Return the log-likelihood, up to a constant, after the best change of the other numbers.

    That change is taken to first order, in the drift alone. Other ranges stay as they are.
    """
    is_other = ~free.is_range & (np.arange(len(values)) != place)
    widths = WIDTH * np.where(values != 0, abs(values), 1.0) * is_other
    highs = bounds_of(free, values, widths)[1]
    own, best = free.model(values), None if fitted is None else free.model(fitted)
    others = [free.model(changed(values, n, highs[n])) for n in np.flatnonzero(highs != values)]
    models: list[Any] = [model for model in (own, best, *others) if model]
    height, slope, overlaps = 0.0, np.zeros(len(others)), np.zeros((len(others),) * 2)
    for piece in sample.pieces(max(model.reach for model in models)):
        found: dict[Any, Any] = turnings(models, piece.near)
        earlier, interval = piece.steps - sample.memory, piece.intervals[piece.steps]
        drift = interval * found[own].velocity[earlier]
        precision = over(2 * interval * (found[own].diffusion[earlier] if best else noise))
        if best:
            residuals = piece.residuals(found[best])
            squares = piece.squares(residuals, sample.memory)
            misfit = residuals[piece.steps] + piece.bend(found[best])
            excess = drift - interval * found[best].velocity[earlier]
            height += (np.log(precision[precision > 0]).sum() - (squares * precision).sum()) / 2
        else:
            misfit, excess = piece.turns[piece.steps], drift
        height += ((misfit - excess / 2) * excess * precision).sum()
        rises = [(interval * found[x].velocity[earlier] - drift).ravel() for x in others]
        derivatives = np.reshape(rises, (len(others), drift.size))
        slope += derivatives @ ((misfit - excess) * precision).ravel()
        overlaps += (derivatives * precision.ravel()) @ derivatives.T
    scales = over(np.sqrt(np.diag(overlaps)))
    slope, overlaps = slope * scales, overlaps * np.outer(scales, scales)
    return height + (slope @ np.linalg.pinv(overlaps, rcond=1e-9) @ slope / 2 if others else 0.0)
