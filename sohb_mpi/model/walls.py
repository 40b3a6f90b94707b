"""Curved walls, and the part of the box that they leave open.

All of them are known by one function: the distance to the nearest wall, which is negative beyond
it. Walls repeat across the box's periodic sides. The box's own flat walls are no part of this.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FEW_CENTRES = 4  # which need no tree
_PROBES = 4096
_SLIVER = 1e-3  # the least share of a box that has a corner on that side of a wall
_BOXES_AT_ONCE, _BOXES_FOR_VOLUME = 2**14, 2**16
_FINEST = {2: 1 / 4096, 3: 1 / 256}  # of the longest side, where walls are smaller than a cell


class Round(NamedTuple):
    """Balls or cylinders of one radius. A cylinder is round along only some of the box's `axes`."""

    axes: tuple[int, ...]
    #: Each with a coordinate for each of those axes.
    centres: tuple[tuple[float, ...], ...]
    radius: float
    #: Whether the agents are inside. There is then only one centre.
    keeps_inside: bool

    def distance(self, points: NDArray, periods: tuple[float, ...]) -> NDArray:
        """Return the distance from each point (n, 3) to this wall, negative beyond it."""
        own, sides = points[:, self.axes], [periods[axis] for axis in self.axes]
        if len(self.centres) > _FEW_CENTRES:
            nearest = _tree_of(self.centres, tuple(sides)).query(own)[0]
        else:
            nearest = np.min([_from_centre(own - centre, sides) for centre in self.centres], axis=0)
        return self.radius - nearest if self.keeps_inside else nearest - self.radius


def _from_centre(offsets: NDArray, periods: list[float]) -> NDArray:
    along = (
        x - period * np.floor(x / period + 0.5) if period < math.inf else x
        for x, period in zip(offsets.T, periods, strict=True)
    )
    return np.sqrt(sum(x * x for x in along))


@functools.lru_cache(maxsize=32)
def _tree_of(centres: tuple, periods: tuple[float, ...]) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(np.mod(centres, periods), boxsize=np.nan_to_num(periods, posinf=0.0))


@dataclass(frozen=True)
class OpenSpace:
    """A box with these sides and periods, less what `rounds` and a user's `function` close.

    The function takes x, y and z. Its `label` changes with its values, so that nothing which is
    remembered of one function passes for another's.
    """

    size: tuple[float, ...]
    periods: tuple[float, ...]
    rounds: tuple[Round, ...] = ()
    function: Callable | None = None
    label: str = ""

    def distance(self, points: NDArray) -> NDArray:
        """Return the distance from each point (n, 3) to the nearest wall, negative beyond it.

        Its size may fall short of the true distance. With no walls it is infinite.
        """
        found = [wall.distance(points, self.periods) for wall in self.rounds]
        if self.function:
            found.append(self._of_function(points) / self.steepness)
        return np.min([np.full(len(points), math.inf), *found], axis=0)

    def holds(self, points: NDArray) -> NDArray:
        """Return whether each point (n, 3) is open to the agents."""
        return self.distance(points) >= 0

    def rescued(self, points: NDArray, slack: float) -> NDArray:
        """Return points (n, 3), each moved to an open place nearby if there is one within `slack`.

        It tries 26 directions, or 8 in a plane, and so also finds the way out of most corners.
        """
        axes = [(-1.0, 0.0, 1.0) if axis < len(self.size) else (0.0,) for axis in range(3)]
        found, best = points.copy(), np.zeros(len(points))
        for step in filter(any, itertools.product(*axes)):
            moved = points + slack / math.hypot(*step) * np.array(step)
            distance = self.distance(moved)
            is_in_box = ((moved >= 0) & (moved <= (*self.size, 0.0)[:3])).all(axis=1)
            is_better = (distance > best) & is_in_box
            found[is_better], best[is_better] = moved[is_better], distance[is_better]
        return found

    @property
    def steepness(self) -> float:
        """Return a bound on the slope of the user's function. A true distance has 1."""
        steepest = float(np.linalg.norm(_slopes(self), axis=0).max())
        return 1.0 if abs(steepest - 1) < 1e-3 else 1.25 * steepest

    @property
    def varies_along(self) -> tuple[int, ...]:
        """Return the axes along which some wall is not straight."""
        axes = {axis for wall in self.rounds for axis in wall.axes}
        if self.function:
            axes |= set(np.flatnonzero(_slopes(self).any(axis=1)).tolist())
        return tuple(sorted(axes))

    @property
    def volume(self) -> float:
        """Return the open volume, to about 1e-5 of itself unless the walls are very many."""
        return _volume(self)

    def shares(self, lower: NDArray, extent: ArrayLike, finest: float) -> NDArray:
        """Return the open share of each of some boxes, given their lower corners (n, 3).

        All have the same `extent` along the three axes, and one of 0 makes them faces. Those that a
        wall may cut are halved until no side exceeds `finest`. A share depends on no other box.
        """
        pieces = (lower[n : n + _BOXES_AT_ONCE] for n in range(0, len(lower), _BOXES_AT_ONCE))
        return np.concatenate([[], *(self._shares(piece, extent, finest) for piece in pieces)])

    def shares_of_cells(
        self, cells: tuple[int, ...], lower: ArrayLike = 0, shape: tuple[int, ...] = ()
    ) -> NDArray:
        """Return the open share (x, y, z) of a grid's cells, or of a block from `lower` on."""
        shape, width = shape or cells, np.divide((*self.size, 1.0)[:3], cells)
        corners = (np.indices(shape).reshape(3, -1).T + np.asarray(lower)) % cells * width
        return self.shares(corners, width, self.finest_for(width)).reshape(shape)

    def finest_for(self, width: NDArray) -> float:
        """Return the `finest` of `shares` that serves cells of this width along each axis."""
        smallest = min((wall.radius for wall in self.rounds), default=max(self.size) / 64)
        enough = max(smallest / 4, max(self.size) * _FINEST[len(self.size)])
        return min([enough, *(width[axis] / 4 for axis in self.varies_along)])

    def _of_function(self, points: NDArray) -> NDArray:
        """The function need be defined only in the box. A NaN counts as beyond a wall."""
        sides, coordinates = np.array(self.size), np.zeros((3, len(points)))
        own, is_periodic = points[:, : len(sides)], np.isfinite(self.periods[: len(sides)])
        coordinates[: len(sides)] = np.where(is_periodic, own % sides, own.clip(0, sides)).T
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self.function(*coordinates), len(points))  # type: ignore[misc]
        return np.nan_to_num(values.astype(float), nan=-1e-300)

    def _shares(
        self, lower: NDArray, extent: ArrayLike, finest: float, most: float = math.inf
    ) -> NDArray:
        is_curved = np.isin(range(3), self.varies_along)
        sides, lower = np.multiply(extent, is_curved), lower + np.multiply(extent, ~is_curved) / 2
        found, owners, weight = np.zeros(len(lower)), np.arange(len(lower)), 1.0
        while len(lower):
            distance, reach = self.distance(lower + sides / 2), np.linalg.norm(sides) / 2
            found += weight * np.bincount(owners[distance >= reach], minlength=len(found))
            is_cut = (-reach <= distance) & (distance < reach)
            lower, owners = lower[is_cut], owners[is_cut]
            if sides.max() <= finest * (1 + 1e-9) or len(lower) > most:
                break
            halves = sides * (sides > sides.max() / 2) / 2
            steps = _corners(halves)
            lower, sides = (lower[:, None] + steps).reshape(-1, 3), sides - halves
            owners, weight = np.repeat(owners, len(steps)), weight / len(steps)
        if len(lower):
            found += weight * np.bincount(owners, self._if_flat(lower, sides), len(found))
        return found

    def _if_flat(self, lower: NDArray, sides: NDArray) -> NDArray:
        """Return the open shares of boxes so small that a wall is flat in each."""
        corners = _corners(sides)
        values = [self.distance(lower + corner) for corner in corners]
        rises = (
            sum(x if is_upper else -x for x, is_upper in zip(values, corners[:, axis], strict=True))
            for axis in np.flatnonzero(sides)
        )
        spread = 2 * np.sqrt(sum(rise * rise for rise in rises))
        least, most = (
            _SLIVER * (np.max(values, axis=0) > 0),
            1 - _SLIVER * (np.min(values, axis=0) < 0),
        )
        return np.clip(0.5 + sum(values) / np.maximum(spread, 1e-200), least, most)


def _corners(sides: NDArray) -> NDArray:
    return np.array(list(itertools.product(*((0.0, x) if x else (0.0,) for x in sides))))


@functools.lru_cache(maxsize=8)
def _slopes(space: OpenSpace) -> NDArray:
    """Return the gradient (dimension, n) of the user's function, at points all over the box."""
    sides = np.array((*space.size, 0.0)[:3])
    points = np.arange(1, _PROBES + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0]) % 1 * 0.999 * sides
    here, step = space._of_function(points), 1e-7 * min(space.size)
    moved = (points + step * axis for axis in np.eye(3)[: len(space.size)])
    return np.array([(space._of_function(there) - here) / step for there in moved])


@functools.lru_cache(maxsize=64)
def _volume(space: OpenSpace) -> float:
    sides = np.array((*space.size, 1.0)[:3])
    share = space._shares(np.zeros((1, 3)), sides, 1e-7 * max(sides), _BOXES_FOR_VOLUME)[0]
    return float(share) * math.prod(space.size)
