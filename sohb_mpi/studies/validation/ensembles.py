"""Holding the mean profile of several runs of agents against a reference, along one axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, mean_of
from sohb_mpi.analysis.moments import profile, state_of
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.figures.profiles import draw_profile, label_profiles
from sohb_mpi.so3.arrays import angle_between


def last_profile(run: Run, count: int, axis: int = 0, frame: int = -1) -> NDArray:
    """Return a frame's moments in `count` bins along an axis, with a row for each bin.

    They are those of `analysis.moments.profile`, scaled so that the mean density is 1.
    """
    return profile(run.case, run.frames[frame], axis, count) * run.case.box.volume


def differences(profiles: Sequence[NDArray], reference: NDArray) -> dict[str, Estimate]:
    """Return how far the mean of the profiles lies from the reference, with jackknife errors.

    "density" is the mean of |Δρ| over the bins. "angle" is the mean angle between the attitudes,
    in radians and weighted by the reference's density. The noise that is left in the mean profile
    counts as a difference.
    """
    expected, count, total = state_of(reference), len(profiles), np.sum(profiles, axis=0)

    def norms(mean: NDArray) -> tuple[float, float]:
        state = state_of(mean)
        angles = angle_between(state.orientation, expected.orientation)
        gap = abs(state.density - expected.density).mean()
        weights = expected.density * expected.has_attitude * state.has_attitude
        return float(gap), float(np.average(angles, weights=weights))

    without_one = [norms((total - one) / (count - 1)) for one in profiles]
    errors = np.std(without_one, axis=0) * np.sqrt(count - 1)
    estimates = map(Estimate, norms(total / count), errors.tolist())
    return dict(zip(("density", "angle"), estimates, strict=True))


def profiles_figure(
    length: float, curves: dict[str, NDArray], reference: NDArray, axis: int = 0, dotted: int = 0
) -> style.Figure:
    """Draw the labelled profiles over the SOHB reference, the first `dotted` as points."""
    figure, axes = style.panels(2, 2)
    for number, (label, moments) in enumerate(curves.items()):
        look = (
            {"linestyle": "", "marker": "o", "markersize": 3.5}
            if number < dotted
            else {"linewidth": 1.2}
        )
        draw_profile(
            axes, length, state_of(moments), color=style.COLOURS[number], label=label, **look
        )
    draw_profile(axes, length, state_of(reference), label="SOHB", **style.THEORY)
    label_profiles(axes, axis, length)
    style.legend_above(figure, axes[0])
    return figure


def settled_mean(runs: Sequence[Run], column: str = "order", since: float = 0.3) -> Estimate:
    """Return an observable's mean over the seeds, and over all but this first share of the time."""
    series = (run.observables[column] for run in runs)
    return mean_of([values[round(since * len(values)) :].mean() for values in series])
