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
from sohb_mpi.analysis.statistics.displacement import mean_square_displacement
from sohb_mpi.analysis.statistics.fluctuations import number_fluctuations
from sohb_mpi.analysis.statistics.structure import structure_factor
from sohb_mpi.analysis.topology import roll_profile


class Request(NamedTuple):
    """The run to measure, and the choices that some of the statistics take."""

    run: Run
    frame: int
    since: float
    axis: str
    distance: float | None


class Statistic(NamedTuple):
    """The names of a table's columns, and what computes them."""

    columns: tuple[str, ...]
    measure: Callable[[Request], tuple[NDArray, ...]]


def _cluster_sizes(asked: Request) -> tuple[NDArray, NDArray]:
    sizes = np.bincount(clusters(asked.run, asked.frame, asked.distance))
    return np.unique(sizes, return_counts=True)


def _headings(asked: Request) -> tuple[NDArray, ...]:
    yaw, pitch, law = heading_law(asked.run, asked.frame)
    return np.repeat(yaw, len(pitch)), np.tile(pitch, len(yaw)), law.ravel()


def _entropy(asked: Request) -> tuple[NDArray, ...]:
    return balances(asked.run.case, frames_with_distribution(asked.run, asked.since))


STATISTICS = {
    "structure_factor": Statistic(
        ("wave_number", "structure_factor"), lambda asked: structure_factor(asked.run, asked.frame)
    ),
    "number_fluctuations": Statistic(
        ("mean", "variance"), lambda asked: number_fluctuations(asked.run, asked.frame)
    ),
    "heading_correlation": Statistic(
        ("distance", "correlation"), lambda asked: heading_correlation(asked.run, asked.frame)
    ),
    "mean_square_displacement": Statistic(
        ("lag", "mean_square_displacement"),
        lambda asked: mean_square_displacement(asked.run, asked.since),
    ),
    "clusters": Statistic(("size", "count"), _cluster_sizes),
    "roll_profile": Statistic(
        ("position", "roll"), lambda asked: roll_profile(asked.run, asked.axis, asked.frame)
    ),
    "heading_law": Statistic(("yaw", "pitch", "density"), _headings),
    "angle_law": Statistic(("angle", "density"), lambda asked: angle_law(asked.run, asked.frame)),
    "entropy": Statistic(Balance._fields, _entropy),
}
