"""Which tracked agents the viewer shows. They come and go, so a row is no one agent's."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.statistics.pairs import points_of
from sohb_mpi.analysis.tracks import shown_rows

_NEIGHBOURS = 8  # whose distance gives the density about an agent


def tracked_agents(
    run: Run, frames: Sequence[Frame], most: int
) -> tuple[NDArray, NDArray, NDArray, float]:
    """Return the `position`, `orientation`, `density` and `spacing` of a `Scene`, for up to `most`.

    A row that a frame does not need has the orientation 0, and so is not drawn. The density is
    over its median, since the mean over a box would depend on the empty space.
    """
    shape = len(frames), min(most, max(frame.agent_count for frame in frames))
    position, orientation = np.empty((*shape, 3)), np.zeros((*shape, 4))
    density = np.full(shape, np.nan)
    for number, frame in enumerate(frames):
        rows, points = shown_rows(frame, most), points_of(run, frame)
        position[number] = frame.position[0]  # the page frames all rows, drawn or not
        position[number, : len(rows)] = frame.position[rows]
        orientation[number, : len(rows)] = frame.orientation[rows]
        if others := min(_NEIGHBOURS, frame.agent_count - 1):
            radius = points.tree().query(points.position[rows], [others + 1])[0][:, 0]
            volume = np.where(radius > 0, radius, np.nan) ** run.case.box.dimension
            density[number, : len(rows)] = others / volume
    known, box = density[np.isfinite(density)], run.case.box
    usual = float(np.median(known)) if len(known) else 1 / box.volume
    # A flock that has come far is tiny in its box, and its darts must still be seen.
    spacing = max((4 / usual) ** (1 / box.dimension), 0.02 * max(box.size))
    return position, orientation, np.nan_to_num(density / usual, nan=1), spacing
