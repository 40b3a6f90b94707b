"""Where a straight path first meets each kind of wall. All of it is traced.

Curved walls stand a margin of rounding further into the open space than the case says, so that a
point which is found on one never lies beyond the true wall.
"""

import itertools
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from sohb_mpi.case.schema import Box, Case
from sohb_mpi.ibm.engine.regions import wrap
from sohb_mpi.ibm.flight import JUST_INSIDE
from sohb_mpi.model.terms.mistakes import blaming
from sohb_mpi.model.walls import OpenSpace, Round
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import Mask, Real, any_lane, floor, repeat_while, sqrt, where
from sohb_mpi.simd.tracing.arrays import as_array, numpy_for_symbols
from sohb_mpi.simd.tracing.loops import only_if
from sohb_mpi.simd.tracing.memory import looked_up
from sohb_mpi.simd.tracing.symbols import as_kind, is_number
from sohb_mpi.so3.vectors import inner, plus, times, unit_vector

_MARGIN = 1e-13  # of the longest side
_SAFELY_LESS = 1 - 1e-9  # a factor for a quick test, beyond what its own rounding can do
_CELLS_PER_OBSTACLE, _FEWEST_CELLS, _MOST_CELLS = 32, 2**12, 2**18
_HALVINGS = 40  # of the stretch in which a path crosses a user's wall
# A path is checked against python.walls after this share of the shortest side at the latest.
_THINNEST = 1e-3


class Hit(NamedTuple):
    """How far a path goes on, and the normal into the open space there; or 0 if no wall is."""

    length: Real
    normal: Any

    def or_sooner(self, meets: Mask, length: Real, normal: Any) -> "Hit":
        """Return another hit in the lanes where the path `meets` a wall sooner than at this one."""
        is_sooner = meets & (length < self.length)
        both = zip(normal, self.normal, strict=False)  # a plane may have left z out
        return Hit(where(is_sooner, length, self.length), [where(is_sooner, *x) for x in both])


class Barrier(Protocol):
    """Some of a case's walls. Points lie in the box and in the open space."""

    def may_meet(self, point: Any, path: Any) -> Mask:
        """Return whether a straight path, given as a vector, may meet them. It is a quick test."""

    def shortened(self, hit: Hit, point: Any, direction: Any) -> Hit:
        """Return the hit of a path along a unit vector, now that these walls count too."""


def barriers_of(case: Case) -> list[Barrier]:
    """Return all the case's walls. A user's come last, since they check where the path ends."""
    box, space = case.box, case.space
    rounds = [(_Arena if wall.keeps_inside else _Obstacles)(box, wall) for wall in space.rounds]
    return [_Flat(box), *rounds, *([_UsersWalls(box, space)] if space.function else [])]


def in_the_box(box: Box, point: Any) -> tuple[Any, Any]:
    """Return a point's image in the box, and its laps. Only rounding takes one past a flat wall."""
    image, laps = list(point), [0.0] * 3
    for axis, side in enumerate(box.size):
        if box.walls[axis]:
            image[axis] = minimum(maximum(point[axis], 0.0), side * JUST_INSIDE)
        else:
            image[axis] = wrap(point[axis], side)
            laps[axis] = floor((point[axis] - image[axis]) * (1.0 / side) + 0.5)
    return image, laps


def _only_along(axes: tuple[int, ...], vector: Any) -> Any:
    return [x if axis in axes else 0.0 for axis, x in enumerate(vector)]


class _Flat(NamedTuple):
    box: Box

    def may_meet(self, point: Any, path: Any) -> Mask:
        meets: Any = False  # and its reflection may then meet any other wall
        for axis in itertools.compress(range(3), self.box.walls):
            end = point[axis] + path[axis]
            meets = meets | (end < 0.0) | (end >= self.box.size[axis] * JUST_INSIDE)
        return meets

    def shortened(self, hit: Hit, point: Any, direction: Any) -> Hit:
        for axis in itertools.compress(range(3), self.box.walls):
            rises, speed = direction[axis] > 0.0, abs(direction[axis])
            gap = where(rises, self.box.size[axis] - point[axis], point[axis])
            normal = times(where(rises, -1.0, 1.0), unit_vector(axis))
            hit = hit.or_sooner(speed > 0.0, gap / speed, normal)
        return hit


class _Arena:
    """One ball or cylinder that has the agents inside."""

    def __init__(self, box: Box, wall: Round) -> None:
        self._box, self._wall, self._radius = box, wall, wall.radius - _MARGIN * max(box.size)

    def may_meet(self, point: Any, path: Any) -> Mask:
        end = plus(self._offset(point), 1.0, _only_along(self._wall.axes, path))
        return inner(end, end) >= (self._radius * _SAFELY_LESS) ** 2

    def shortened(self, hit: Hit, point: Any, direction: Any) -> Hit:
        offset, across = self._offset(point), _only_along(self._wall.axes, direction)
        a, b = inner(across, across), inner(across, offset)
        room = maximum(self._radius**2 - inner(offset, offset), 0.0)
        root = sqrt(b * b + a * room)
        length = where(b > 0.0, room / (b + root), (root - b) / a)
        return hit.or_sooner(
            a > 0.0, length, times(-1 / self._radius, plus(offset, length, across))
        )

    def _offset(self, point: Any) -> Any:
        offset = [0.0] * 3
        for axis, centre in zip(self._wall.axes, self._wall.centres[0], strict=True):
            offset[axis], period = point[axis] - centre, self._box.periods[axis]
            if period < math.inf:
                offset[axis] -= period * floor(offset[axis] * (1 / period) + 0.5)
        return offset


class _Obstacles:
    """Any number of balls or cylinders. Each cell of a grid lists those within a stride of it.

    Most paths never need that list, since a cell also knows its nearest obstacle and the clearance
    from all the rest. Cells are few, and run along x first as agents do, to stay in the cache.
    """

    def __init__(self, box: Box, wall: Round) -> None:
        from scipy.spatial import cKDTree

        self._axes, self._radius = wall.axes, wall.radius + _MARGIN * max(box.size)
        sides, count = np.array(box.size)[[*wall.axes]], len(wall.centres)
        self._dimension = box.dimension
        wanted = np.clip(_CELLS_PER_OBSTACLE * count, _FEWEST_CELLS, max(_MOST_CELLS, 4 * count))
        self._stride = max((sides.prod() / wanted) ** (1 / len(sides)), wall.radius / 8)
        cells = np.ceil(sides / self._stride).astype(int)
        self._cells, self._per_length = cells.tolist(), (cells / sides).tolist()
        middles = (np.indices(cells[::-1]).reshape(len(cells), -1)[::-1].T + 0.5) * (sides / cells)
        slack = self._radius + 0.5001 * math.hypot(*sides / cells)  # to a cell's corner

        reach = slack + self._stride
        images = _images(wall, box, 4 * reach)
        tree = cKDTree(images)
        points = np.zeros((len(middles), 3))
        points[:, wall.axes] = middles
        self._clearances = np.maximum(wall.distance(points, box.periods) + wall.radius - slack, 0.0)
        # A row for each cell: the nearest centre, and the square of the clearance from the rest.
        # Those beyond 4·reach may have no image here, so that is the most that is claimed.
        distances, nearest = tree.query(middles, 2)
        of_the_rest = np.clip(distances[:, 1], slack, 4 * reach) - slack
        self._nearest = np.column_stack([images[nearest[:, 0]], of_the_rest**2]).ravel()
        pairs = cKDTree(middles).sparse_distance_matrix(tree, reach, output_type="ndarray")
        pairs.sort(order=["i", "j"])
        self._starts = np.searchsorted(pairs["i"], np.arange(len(middles) + 1)).astype(float)
        self._listed = np.append(images[pairs["j"]], np.zeros(len(sides)))

    def may_meet(self, point: Any, path: Any) -> Mask:
        row, across = self._cell_of(point) * (len(self._axes) + 1), _only_along(self._axes, path)
        if is_number(square := inner(across, across), 0):
            return False
        offset = self._offset(point, self._nearest, row)
        closest = minimum(maximum(-inner(offset, across) / square, 0.0), 1.0)  # a share of the path
        gap = plus(offset, closest, across)
        touches_the_nearest = inner(gap, gap) <= (self._radius / _SAFELY_LESS) ** 2
        return touches_the_nearest | (looked_up(self._nearest, row, len(self._axes)) <= square)

    def shortened(self, hit: Hit, point: Any, direction: Any) -> Hit:
        cell, across = self._cell_of(point), _only_along(self._axes, direction)
        stride = maximum(looked_up(self._clearances, cell), self._stride)
        hit = hit.or_sooner(True, stride, (0.0, 0.0, 0.0))
        first, stop = (looked_up(self._starts, cell, shift) for shift in (0, 1))

        def try_next(is_listed: Mask, state: tuple, _: tuple, __: int) -> tuple[Mask, tuple]:
            entry, length, *normal = state
            offset = self._offset(point, self._listed, len(self._axes) * entry)
            b, gap = inner(across, offset), inner(offset, offset) - self._radius**2
            square = b * b - inner(across, across) * gap
            own = maximum(gap / (sqrt(square) - b), 0.0)
            found = Hit(length, normal).or_sooner(
                is_listed & (b < 0.0) & (square > 0.0),
                own,
                times(1 / self._radius, plus(offset, own, across)),
            )
            entry = where(is_listed, entry + 1.0, entry)
            return entry < stop, (entry, found.length, *found.normal)

        state = first, hit.length, *hit.normal[: self._dimension]
        _, length, *normal = repeat_while(first < stop, try_next, state, (), 2**31 - 1)
        return Hit(length, [*normal, 0.0][:3])

    def _offset(self, point: Any, table: np.ndarray, place: Real) -> Any:
        """Return the vector to a point from the centre that stands at this place of a table."""
        offset: Any = [0.0] * 3
        for n, axis in enumerate(self._axes):
            offset[axis] = point[axis] - looked_up(table, place, n)
        return offset

    def _cell_of(self, point: Any) -> Real:
        cell, axes = 0.0, list(zip(self._axes, self._cells, self._per_length, strict=True))
        for axis, count, scale in reversed(axes):
            cell = cell * count + minimum(maximum(floor(point[axis] * scale), 0.0), count - 1.0)
        return cell


def _images(wall: Round, box: Box, reach: float) -> np.ndarray:
    """Return the centres and all their periodic images that come within reach of the box."""
    images = np.array(wall.centres)
    for n, axis in enumerate(wall.axes):
        if not box.walls[axis]:
            side, unit = box.size[axis], np.eye(len(wall.axes))[n]
            most = math.ceil(reach / side)
            images = np.vstack([images + lap * side * unit for lap in range(-most, most + 1)])
            images = images[abs(images[:, n] - side / 2) <= side / 2 + reach]
    return images


class _UsersWalls:
    """python.walls. A path strides on by the distance that it gives, and checks where it lands.

    The function is divided by its `steepness`, so that it never exceeds the true distance.
    """

    def __init__(self, box: Box, space: OpenSpace) -> None:
        self._box, self._function, self._steepness = box, space.function, space.steepness

    def may_meet(self, point: Any, path: Any) -> Mask:
        return True  # so that every path is checked, even if the function is no true distance

    def shortened(self, hit: Hit, point: Any, direction: Any) -> Hit:
        box, here = self._box, self._distance(point)
        least = minimum(here, _MARGIN * max(box.size))
        stride = here
        for axis, side in enumerate(box.size):  # the function knows no walls beyond the box's sides
            gap = where(direction[axis] > 0.0, side - point[axis], point[axis])
            stride = minimum(stride, gap / maximum(abs(direction[axis]), 1e-100))
        hit = hit.or_sooner(True, maximum(stride, _THINNEST * min(box.size)), (0.0, 0.0, 0.0))

        def is_open(length: Real) -> Mask:
            return self._distance(in_the_box(box, plus(point, length, direction))[0]) >= least

        def halve(mask: Mask, ends: tuple, _: tuple, __: int) -> tuple[Mask, tuple]:
            middle = 0.5 * (ends[0] + ends[1])
            passes = is_open(middle)
            return mask, (where(passes, middle, ends[0]), where(passes, ends[1], middle))

        def find_the_wall(state: list) -> list:
            length, *normal = state
            own, _ = repeat_while(length >= 0.0, halve, (0.0, length), (), _HALVINGS)
            found = self._normal(plus(point, own, direction), direction)
            own, normal = Hit(length, normal).or_sooner(is_blocked, own, found)
            return [own, *normal]

        is_blocked = ~is_open(hit.length) & (hit.length > 0.0)
        state = [hit.length, *hit.normal[: box.dimension]]
        length, *normal = only_if(any_lane(is_blocked), find_the_wall, state, point[0].kind)
        return Hit(length, [*normal, 0.0][:3])

    def _normal(self, point: Any, direction: Any) -> Any:
        """Return the gradient's direction. Where a kink makes that useless, the path turns back."""
        step, rises = 1e-6 * min(self._box.size), [0.0] * 3
        for axis in range(self._box.dimension):
            ahead, behind = (plus(point, x, unit_vector(axis)) for x in (step, -step))
            values = [self._distance(in_the_box(self._box, x)[0]) for x in (ahead, behind)]
            rises[axis] = values[0] - values[1]
        normal = times(1.0 / sqrt(inner(rises, rises)), rises)  # type: ignore[arg-type]
        is_sound = inner(normal, direction) < 1e-3
        both = zip(normal, direction, strict=True)
        return [where(is_sound, x, -y) for x, y in both]

    def _distance(self, point: Any) -> Real:
        function: Any = self._function
        own = function if hasattr(function, "__globals__") else type(function).__call__
        with blaming("python.walls", own), numpy_for_symbols([own] * hasattr(own, "__globals__")):
            found = as_array(function(*point)).item()
        return as_kind(found, point[0].kind) * (1 / self._steepness)
