"""Every statistic of one run as a table, under the name that `sohb-mpi diagnose` gives it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.angles import angle_law
from sohb_mpi.analysis.correlation import heading_correlation
from sohb_mpi.analysis.entropy import Balance, balances, frames_with_distribution
from sohb_mpi.analysis.headings import heading_law
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.statistics.clusters import clusters
from sohb_mpi.analysis.statistics.displacement import (
    heading_autocorrelation,
    mean_square_displacement,
)
from sohb_mpi.analysis.statistics.fluctuations import number_fluctuations
from sohb_mpi.analysis.statistics.radial import radial_distribution
from sohb_mpi.analysis.statistics.structure import structure_factor
from sohb_mpi.analysis.topology import roll_profile


class Request(NamedTuple):
    """The run to measure, and the choices that some of the statistics take."""

    run: Run
    frame: int
    since: float
    axis: str
    distance: float | None
    bins: int | None = None
    averaged: tuple[int, ...] = ()  # the frames of those that give a mean, if not just `frame`

    @property
    def frames(self) -> tuple[int, ...]:
        """The numbers of the frames that a statistic averages over, if it can."""
        return self.averaged or (self.frame,)


class Statistic(NamedTuple):
    """The names of a table's columns, and what computes them."""

    columns: tuple[str, ...]
    measure: Callable[[Request], tuple[NDArray, ...]]
    #: What it is taken over: one "frame", the mean of several "frames", the "lags" between them,
    #: or each of their "times".
    over: str = "frame"
    takes_bins: bool = False
    is_usual: bool = True  # whether a run gives it without being asked
    suits_tracks: bool = True  # and whether tracks do


def _by_wave_number(direction: str | None) -> Statistic:
    return Statistic(
        ("wave_number", "structure_factor"),
        lambda x: structure_factor(x.run, x.frames, bins=x.bins, direction=direction),
        "frames",
        takes_bins=True,
        is_usual=direction is None,
    )


def _by_distance(column: str, measure: Callable, is_usual: bool) -> Statistic:
    return Statistic(
        ("distance", column),
        lambda x: measure(x.run, x.frames, bins=x.bins),
        "frames",
        takes_bins=True,
        is_usual=is_usual,
    )


def _by_lag(column: str, measure: Callable, is_usual: bool, **options: bool) -> Statistic:
    return Statistic(
        ("lag", column),
        lambda x: measure(x.run, x.since, bins=x.bins, **options),
        "lags",
        takes_bins=True,
        is_usual=is_usual,
    )


def _cluster_sizes(asked: Request) -> tuple[NDArray, NDArray]:
    sizes = np.bincount(clusters(asked.run, asked.frame, asked.distance))
    return np.unique(sizes, return_counts=True)


def _headings(asked: Request) -> tuple[NDArray, ...]:
    yaw, pitch, law = heading_law(asked.run, asked.frame)
    return np.repeat(yaw, len(pitch)), np.tile(pitch, len(yaw)), law.ravel()


def _entropy(asked: Request) -> tuple[NDArray, ...]:
    return balances(asked.run.case, frames_with_distribution(asked.run, asked.since))


STATISTICS = {
    "structure_factor": _by_wave_number(None),
    "structure_factor_along": _by_wave_number("along"),
    "structure_factor_across": _by_wave_number("across"),
    "radial_distribution": _by_distance("radial_distribution", radial_distribution, False),
    "number_fluctuations": Statistic(
        ("mean", "variance"), lambda asked: number_fluctuations(asked.run, asked.frames), "frames"
    ),
    "heading_correlation": _by_distance("correlation", heading_correlation, True),
    "heading_autocorrelation": _by_lag("correlation", heading_autocorrelation, False),
    "mean_square_displacement": _by_lag("mean_square_displacement", mean_square_displacement, True),
    "displacement_without_drift": _by_lag(
        "mean_square_displacement", mean_square_displacement, False, drift=False
    ),
    "clusters": Statistic(("size", "count"), _cluster_sizes),
    "roll_profile": Statistic(
        ("position", "roll"),
        lambda asked: roll_profile(asked.run, asked.axis, asked.frame),
        suits_tracks=False,
    ),
    "heading_law": Statistic(("yaw", "pitch", "density"), _headings),
    "angle_law": Statistic(
        ("angle", "density"), lambda asked: angle_law(asked.run, asked.frame), suits_tracks=False
    ),
    "entropy": Statistic(Balance._fields, _entropy, "times", suits_tracks=False),
}
