"""The law of the heading over a whole flock, from agents or from f."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sohb_mpi.analysis.distribution import bins_of, require_attitudes
from sohb_mpi.analysis.frame import Frame, agents_in_pieces, regions_of
from sohb_mpi.analysis.run import Run, frame_of
from sohb_mpi.errors import InputError
from sohb_mpi.kinetic.series import basis_of, values_of
from sohb_mpi.kinetic.sphere import SphereBasis
from sohb_mpi.so3.arrays import yaw_pitch_roll


def heading_law(run: Run, frame: int = -1, bins: int = 72) -> tuple[NDArray, NDArray, NDArray]:
    """Return the centres of bins of yaw (n,) and of pitch (m,), and the heading's law (n, m).

    The heading is (cos pitch cos yaw, cos pitch sin yaw, sin pitch), with both in radians. The law
    is the share of the flock's mass in a bin over that bin's share of all directions, so it is 1
    in disorder. A plane has the one pitch 0. Agents give their histogram, and a kinetic run the
    mean of its f in the same bins.

    :param run: a run with agents, or a kinetic one with `output.distribution`.
    :param frame: its number, counted from 0, or from −1 at the end.
    :param bins: how many there are of yaw. Pitch has half as many.

    >>> yaw, pitch, law = diagnostics.heading_law(kinetic_run)
    >>> law.shape, f"{np.average(law.mean(axis=0), weights=np.cos(pitch)):.6f}"
    ((72, 36), '1.000000')
    """
    chosen = require_attitudes(run.case, frame_of(run, frame), bins)
    yaw = np.linspace(-math.pi, math.pi, bins + 1)
    pitch = np.linspace(-math.pi / 2, math.pi / 2, 2 if run.case.box.is_planar else bins // 2 + 1)
    law = (_of_distribution if chosen.has_distribution else _of_agents)(chosen, yaw, pitch)
    return (yaw[1:] + yaw[:-1]) / 2, (pitch[1:] + pitch[:-1]) / 2, law


def _of_agents(frame: Frame, yaw: NDArray, pitch: NDArray) -> NDArray:
    counts = sum(  # a tracked agent may have no heading
        np.histogram2d(*yaw_pitch_roll(q[~np.isnan(q[:, 0])])[:2], (yaw, pitch))[0]
        for _, q in agents_in_pieces(frame)
    )
    if not (total := np.sum(counts)):
        raise InputError(f"At t = {frame.time:g} no agent has a heading. Choose another frame.")
    shares = np.outer(np.diff(yaw), np.diff(np.sin(pitch))) / (4 * math.pi)
    return counts / (total * shares)


def _of_distribution(frame: Frame, yaw: NDArray, pitch: NDArray) -> NDArray:
    basis = frame.basis
    regions = regions_of(frame.cells, basis.size)
    f = np.sum([frame.coefficients(region).sum(axis=(0, 1, 2)) for region in regions], axis=0)
    if basis.freedom == 3:  # the mean over the rolls
        basis = basis_of(2, basis.degree)
        assert isinstance(basis, SphereBasis)
        f = basis.as_wigner(sparse.identity(basis.size)) @ f
    yaws, by_yaw = bins_of(yaw, basis.degree)
    pitches, by_pitch = (np.zeros((1, 1)), np.ones(1))
    if basis.dimension == 3:
        pitches, by_pitch = bins_of(pitch, basis.degree)
    around, up = np.meshgrid(yaws, pitches, indexing="ij")
    values = np.empty(around.size)
    for rows in np.array_split(np.arange(around.size), 1 + around.size // 2**18):
        a, b, attitudes = around.flat[rows], up.flat[rows], np.zeros((len(rows), 9))
        attitudes[:, ::3] = np.column_stack(
            [np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)]
        )
        values[rows] = np.concatenate([table @ f for _, table in values_of(basis, attitudes)])
    areas = by_pitch * np.cos(pitches)
    means = np.einsum("aibj,i,bj->ab", values.reshape(*yaws.shape, *areas.shape), by_yaw, areas)
    return means / (areas.sum(axis=1) * f[0])
