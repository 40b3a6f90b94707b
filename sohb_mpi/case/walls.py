"""The checks of the tables [walls.NAME], and of the space that they and python.walls leave open."""

import math
from collections.abc import Iterator

from sohb_mpi.case.schema import Case, Wall

MOST_WALLS = 32
_LEAST_OPEN = 1e-4  # of the box
_SMALLEST = 1e-9  # of the longest side
_FEWEST_BY_WALLS = 3  # cells along an axis, which must fill the layers of ghosts
_LEAST_RADIUS = 2  # cells


def wall_problems(case: Case) -> Iterator[str]:
    """Yield the reasons why the curved walls cannot be as the case says. Heed only the first."""
    if len(vars(case.walls)) > MOST_WALLS:
        yield (
            f"A case may have {MOST_WALLS} tables [walls.NAME]. Give obstacles of one size one "
            f"table, with a list as its centre."
        )
    for name, wall in vars(case.walls).items():
        yield from _problems_of(case, f"walls.{name}", wall)
    if case.volume < _LEAST_OPEN * case.box.volume:
        yield (
            f"The curved walls leave {case.volume / case.box.volume:.2g} of the box open, and "
            f"{_LEAST_OPEN:g} is the least. Check each `keep` and `radius`, and the sign of any "
            f"python.walls, or shrink box.size."
        )


def _problems_of(case: Case, key: str, wall: Wall) -> Iterator[str]:
    box, least = case.box, _SMALLEST * max(case.box.size)
    if wall.radius < least:
        yield f"{key}.radius is missing, or under {least:g}. Give it as a length."
    if not box.is_planar and len(wall.centres[0]) == 2:
        yield f"{key}.centre has two values, and box.size three. Give it three values."
    if box.is_planar and any(centre[2:] not in ((), (0.5,)) for centre in wall.centres):
        yield f"{key}.centre has a value along z, but the flock is planar. Give it two values."
    if wall.keep == "inside" and len(wall.centres) > 1:
        yield (
            f'{key} has many centres, which are obstacles. Set its keep = "outside", or give '
            f"connected chambers as python.walls."
        )
    straight = "xyz".index(wall.axis) if wall.shape == "cylinder" else None
    period = min((x for axis, x in enumerate(box.periods) if axis != straight), default=math.inf)
    if wall.keep == "inside" and 2 * wall.radius > period:
        yield (
            f"{key}.radius = {wall.radius:g} is a length, and over half a periodic side of "
            f"box.size. Use at most {period / 2:g}, a larger box, or walls in box.boundary."
        )


def wall_warnings(case: Case) -> Iterator[str]:
    """Yield a message if the curved walls close nothing."""
    if case.has_curved_walls and case.space.varies_along and case.volume >= case.box.volume:
        yield "The curved walls close no part of the box that can be found. Check their sizes."


def too_few_cells_for_walls(case: Case) -> Iterator[str]:
    """Yield the axes along which a solver on a grid has too few cells for the curved walls."""
    if not case.has_curved_walls:
        return
    key = "python.walls" if case.python.walls else "[walls]"
    for axis, count in enumerate(case.cells):
        name = "xyz"[axis]
        if count < _FEWEST_BY_WALLS and axis in case.space.varies_along:
            yield (
                f"grid.cells has {count} along {name}, and the curved walls of {key} vary along "
                f"it. Use at least {_FEWEST_BY_WALLS}, and many more for accuracy."
            )
        elif 1 < count < _FEWEST_BY_WALLS:
            yield (
                f"grid.cells has {count} along {name}, which is too few beside the curved walls "
                f"of {key}. Use at least {_FEWEST_BY_WALLS}, or 1 if nothing varies along it."
            )


def walls_under_the_cells(case: Case) -> Iterator[str]:
    """Yield a warning for each wall whose shape the cells of a solver on a grid cannot hold."""
    for name, wall in zip(vars(case.walls), case.space.rounds, strict=True):
        width = max(case.box.sides[axis] / case.cells[axis] for axis in wall.axes)
        if wall.radius < _LEAST_RADIUS * width:
            yield (
                f"walls.{name}.radius spans {wall.radius / width:.2g} cells, which cannot hold "
                f"its shape. Raise grid.cells, until it spans {_LEAST_RADIUS} or more."
            )
