"""Tracks as they were recorded: one row, called a fix, for each sighting of one agent."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.errors import InputError

_ARRAYS = ("position", "heading", "orientation", "time")


@dataclass(frozen=True)
class Fixes:
    """The rows of any source of tracks, in any order. NaN stands for a value that is missing."""

    source: str  # how messages name it
    time: NDArray  # (n,)
    agent: NDArray  # (n,) places in `labels`
    labels: tuple[str, ...]
    position: NDArray  # (n, 2) or (n, 3)
    #: Quaternions (n, 4) with the scalar first, or vectors (n, 3) of any length along the heading.
    attitude: NDArray | None
    #: What `time` counts, such as "frame" or "step". It is empty if `time` is a real time.
    counts: str = ""
    #: The corner and the periods of a box that the source describes. A period of 0 is none.
    corner: tuple[float, ...] = ()
    periods: tuple[float, ...] = ()
    is_unwrapped: bool = False  # whether the positions are known never to jump at periodic sides
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # which deserve a warning

    def rows(self, chosen: NDArray) -> Self:
        """Return the fixes that a mask or an array of row numbers chooses."""
        return replace(
            self,
            time=self.time[chosen],
            agent=self.agent[chosen],
            position=self.position[chosen],
            attitude=None if self.attitude is None else self.attitude[chosen],
        )

    def noting(self, note: str, applies: Any = True) -> Self:
        """Return the same with one more sentence for the summary, if it applies."""
        return replace(self, notes=(*self.notes, note)) if applies else self

    @property
    def continues(self) -> NDArray:
        """For each row but the last, whether the next row is of the same agent."""
        return self.agent[1:] == self.agent[:-1]


def in_space(vectors: NDArray) -> NDArray:
    """Return vectors (n, 2) or (n, 3) with three components."""
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def fixes_of_arrays(arrays: Mapping[str, Any], source: str = "the arrays") -> Fixes:
    """Return the fixes in arrays whose first two axes are the frame and the agent."""
    if unknown := [name for name in arrays if name not in _ARRAYS]:
        raise InputError(
            f"Tracks take the arrays {', '.join(_ARRAYS)}, and not {unknown[0]!r}. Rename it, or "
            f"leave it out."
        )
    given = {name: _numbers(name, x) for name, x in arrays.items() if x is not None}
    position = given.get("position", np.empty(0))
    if position.ndim != 3 or position.shape[2] not in (2, 3):
        found = f"has the shape {position.shape}" if "position" in given else "is missing"
        raise InputError(
            f"position {found}. Give it as (frames, agents, 2) or (frames, agents, 3)."
        )
    frames, agents, dimension = position.shape
    shapes: dict[str, list[tuple[int, ...]]] = {
        "heading": [
            (frames, agents, 3),
            *([(frames, agents, 2), (frames, agents)] if dimension == 2 else []),
        ],
        "orientation": [(frames, agents, 4)],
        "time": [(frames,), (frames, agents)],
    }
    for name in (
        name for name in shapes if name in given and given[name].shape not in shapes[name]
    ):
        raise InputError(
            f"{name} has the shape {given[name].shape}. Beside a position of {position.shape}, "
            f"give it as {' or '.join(map(str, shapes[name]))}."
        )
    has_both = "heading" in given and "orientation" in given
    attitude = given.get("orientation", given.get("heading"))
    if attitude is not None:
        if attitude.ndim == 2:
            attitude = np.stack([np.cos(attitude), np.sin(attitude)], axis=-1)
        attitude = attitude.reshape(frames * agents, attitude.shape[-1])
        attitude = attitude if "orientation" in given else in_space(attitude)
    time = given.get("time", np.arange(frames, dtype=float))
    return (
        Fixes(
            source,
            np.repeat(time, agents) if time.ndim == 1 else time.ravel(),
            np.tile(np.arange(agents), frames),
            tuple(map(str, range(agents))),
            position.reshape(-1, dimension),
            attitude,
            counts="" if "time" in given else "frame",
        )
        .noting(
            "heading is read as an angle in radians.",
            given.get("heading", position).ndim == 2 and not has_both,
        )
        .noting("The orientation includes the heading, so heading is not read.", has_both)
    )


def _numbers(name: str, values: Any) -> NDArray:
    try:
        return np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of numbers. Put NaN where an agent was not seen."
        ) from None
