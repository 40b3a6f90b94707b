"""Curved walls as figures draw them: outlines of short strokes, and the closed part of a slice.

The shapes under [walls] are exact. Those of python.walls are contours of the field `open_share`.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.case.schema import Case
from sohb_mpi.model.walls import Round
from sohb_mpi.optional import require
from sohb_mpi.storage.frames import OPEN_SHARE

_FEWEST_SIDES, _MOST_SIDES, _SIDES_IN_ALL = 8, 192, 16_000  # of the polygons that stand for circles
_PLANES = 5  # across each axis, in which python.walls are outlined
_PIXELS, _DEPTHS = 700, 5  # at which a slice is probed


def outlines(case: Case, frame: Frame) -> NDArray:
    """Return strokes (n, 2, 3) along the walls, where those face the open space."""
    parts = [strokes for wall in case.space.rounds for strokes in _strokes_of(case, wall)]
    if case.python.walls:
        parts += _contours(case, frame)
    return np.concatenate([np.empty((0, 2, 3)), *parts])


def _strokes_of(case: Case, wall: Round) -> Iterator[NDArray]:
    """Yield a wall's strokes in each periodic image, less those that the box or a wall hides."""
    sides, space = np.array([*case.box.size, 0.0][:3]), case.space
    centres = np.zeros((len(wall.centres), 3))
    centres[:, wall.axes] = wall.centres
    model = _about_the_origin(wall, case.box.size)
    laps = [(-1, 0, 1) if n in wall.axes and not case.box.walls[n] else (0,) for n in range(3)]
    for lap in itertools.product(*laps):
        images = centres + sides * lap
        images = images[(abs(images - sides / 2) <= sides / 2 + wall.radius).all(axis=1)]
        strokes = (images[:, None, None] + model).reshape(-1, 2, 3)
        is_inside = (abs(strokes - sides / 2) <= sides / 2 * (1 + 1e-9)).all(axis=2)
        strokes = strokes[is_inside.any(axis=1)]
        if len(strokes):
            is_open = space.distance(strokes.reshape(-1, 3)) > -1e-6 * wall.radius
            yield strokes[is_open.reshape(-1, 2).any(axis=1)].clip(0, sides)


def _about_the_origin(wall: Round, size: tuple[float, ...]) -> NDArray:
    """Return one wall's strokes: a ball's great circles, or a cylinder's rims and four lines."""
    count = min(max(_SIDES_IN_ALL // len(wall.centres), _FEWEST_SIDES), _MOST_SIDES)
    angles, unit = np.linspace(0, math.tau, count + 1)[:, None], np.eye(3)
    lines = [
        wall.radius * (np.cos(angles) * unit[a] + np.sin(angles) * unit[b])
        for a, b in itertools.combinations(wall.axes, 2)
    ]
    for straight in set(range(len(size))) - set(wall.axes):
        along = angles / math.tau * size[straight] * unit[straight]
        lines = [rim + end for rim in lines for end in along[[0, -1]]]
        lines += [along + sign * wall.radius * unit[n] for n in wall.axes for sign in (-1, 1)]
    return np.concatenate([_joined(line) for line in lines])


def _contours(case: Case, frame: Frame) -> Iterator[NDArray]:
    """Yield strokes around the cells that are under half open, in a few planes of the box."""
    contourpy, sides = require("contourpy", "Drawing"), case.box.sides
    for normal in (2,) if case.box.is_planar else range(3):
        count, (a, b) = frame.cells[normal], (axis for axis in range(3) if axis != normal)
        for layer in np.unique(((np.arange(_PLANES) + 0.5) * count / _PLANES).astype(int)):
            shares = _layers_of_shares(frame, normal, range(layer, layer + 1)).squeeze(normal)
            # With the box's sides as further points, so that a contour reaches them.
            first, second = (
                (np.arange(-0.5, frame.cells[n] + 1) / frame.cells[n]).clip(0, 1) * sides[n]
                for n in (a, b)
            )
            generator = contourpy.contour_generator(first, second, np.pad(shares, 1, "edge").T)
            depth = 0.0 if case.box.is_planar else (layer + 0.5) / count * sides[normal]
            for line in generator.lines(0.5):
                yield _joined(np.insert(line, normal, depth, axis=1))


def _joined(points: NDArray) -> NDArray:
    return np.stack([points[:-1], points[1:]], axis=1)


def _layers_of_shares(frame: Frame, normal: int, layers: range) -> NDArray:
    across = slice(layers.start, layers.stop)
    return frame.field(OPEN_SHARE, tuple(across if n == normal else slice(None) for n in range(3)))


def closed_pixels(case: Case, frame: Frame, normal: int, layers: range) -> NDArray:
    """Return a fine image of where walls fill these layers of cells from side to side.

    Its two indices run along the other axes, in their order.
    """
    sides, space, shown = case.box.sides, case.space, [n for n in range(3) if n != normal]
    longest = max(sides[axis] for axis in shown)
    counts = [max(round(_PIXELS * sides[axis] / longest), _PIXELS // 4) for axis in shown]
    shares = (np.indices(counts).reshape(2, -1).T + 0.5) / counts
    is_closed = np.full(len(shares), bool(space.rounds))
    depths = np.linspace(layers.start, layers.stop, _DEPTHS) * sides[normal] / frame.cells[normal]
    for depth in depths if normal in space.varies_along else depths[:1]:
        points = np.insert(shares[is_closed] * np.take(sides, shown), normal, depth, axis=1)
        is_closed[is_closed] = ~space.holds(points)
    if case.python.walls:
        stored = _layers_of_shares(frame, normal, layers).max(axis=normal)
        places = (shares * stored.shape - 0.5).T
        smooth = ndimage.map_coordinates(stored, places, order=1, mode="nearest")
        is_closed |= smooth <= stored.max() / 2
    return is_closed.reshape(counts)
