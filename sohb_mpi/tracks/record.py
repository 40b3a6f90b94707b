"""The record of a flock's motion: which agents were where, and facing which way, in each frame.

Cleaned tracks and stored runs of agents both give it, through `trajectory_of` in
`analysis/tracks.py`. It holds data alone, and no parameter of any model.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.so3.arrays import matrices


@dataclass(frozen=True)
class Snapshot:
    """The n agents that were seen at one time. An agent that was not seen has no row."""

    time: float
    #: (n,) whole numbers from 0, ascending. An agent has the same one in every frame.
    ids: NDArray
    #: (n, 3), from the box's corner and inside the box. In a plane, z is 0.
    position: NDArray
    #: (n, 3), the same without the jumps at periodic sides. None if a run did not store them.
    unwrapped: NDArray | None
    #: (n, 4) unit quaternions, scalar first. A row is NaN if that agent's heading is not known.
    orientation: NDArray
    #: (n,) the time over which each heading was taken from a difference of positions: Δ if from
    #: t to t + Δ, as is usual, and −Δ if from t − Δ to t, as at the end of a track, where it
    #: repeats the heading of the frame before. It is 0 for a measured or an unknown heading.
    heading_interval: NDArray
    #: (n,) whether the agent's values were interpolated between two of its own fixes.
    interpolated: NDArray
    #: What else a run's agents carry, by name, as (n,) or (n, k). Tracks carry nothing.
    carried: Mapping[str, NDArray] = field(default_factory=dict)

    @property
    def heading(self) -> NDArray:
        """The unit vectors (n, 3) along which the agents head, with NaN where that is unknown."""
        return matrices(self.orientation)[:, ::3]

    @property
    def has_heading(self) -> NDArray:
        """For each agent, whether its heading is known."""
        return ~np.isnan(self.orientation[:, 0])


@dataclass(frozen=True)
class Trajectory:
    """A flock through time. `trajectory[k]` is the `Snapshot` of frame k, and a loop gives all.

    A run's snapshots are read from its files when they are asked for.
    """

    #: The frames' times, ascending. They need not be evenly spaced.
    times: NDArray
    #: Returns the snapshot of a frame, by its number from 0.
    snapshot: Callable[[int], Snapshot]
    #: How many different agents there are in all frames together. Every id is below it.
    agents: int
    #: The box's two or three sides. Along an axis that is not periodic, tracks have a box that
    #: merely encloses them, and its sides are no walls.
    size: tuple[float, ...]
    #: For each side in `size`, whether the box repeats along it.
    periodic: tuple[bool, ...]
    #: True if the headings were measured, and False if they are differences of positions.
    has_measured_headings: bool
    #: Whether the orientations say how each body is rolled about its heading. If not, the roll
    #: in them is arbitrary. A plane has no rolls.
    has_rolls: bool
    #: False if the data gave only frame numbers and no `dt`, so that the unit of time is a frame.
    has_times: bool = True
    #: The box's corner in the data's own coordinates, which are `position + origin`.
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    #: The data's own label of each id. If it is empty, those are the ids themselves.
    labels: tuple[str, ...] = ()
    #: One sentence for each thing that was done to the data.
    notes: tuple[str, ...] = ()
    #: Signs that the data were misread, each of which deserves a warning.
    doubts: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        """3, or 2 for a planar flock."""
        return len(self.size)

    @property
    def periods(self) -> NDArray:
        """The period along each of three axes, and 0 where nothing repeats."""
        return np.pad(np.multiply(self.size, self.periodic), (0, 3 - self.dimension))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, number: int) -> Snapshot:
        return self.snapshot(range(len(self))[number])

    def __iter__(self) -> Iterator[Snapshot]:
        return map(self.snapshot, range(len(self)))


def nearest_image(offsets: NDArray, periods: NDArray) -> NDArray:
    """Return the shortest form of each offset (..., k). A period of 0 means that there is none."""
    if not periods.any():
        return offsets
    return offsets - periods * np.round(offsets / np.where(periods > 0, periods, 1.0))
