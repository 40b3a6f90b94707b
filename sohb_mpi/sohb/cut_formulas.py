"""The scheme's own formulas, compiled for rows that are gathered from the cells beside a wall.

A cell takes five numbers of a row, and a flux thirteen.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import NDArray

from sohb_mpi.model.alignments.base import Equations
from sohb_mpi.simd.lanes import Real
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.quaternions import canonical, columns, compose, to_matrix
from sohb_mpi.so3.vectors import Vector, plus, times
from sohb_mpi.so3.walls import reflected, reflected_about
from sohb_mpi.sohb.cells import COLUMNS, Cell, difference, edges
from sohb_mpi.sohb.flux import COMPONENTS, Flux, hll
from sohb_mpi.sohb.update import euler, mean_by_mass
from sohb_mpi.theory.continuum import Coefficients

OnRows = Callable[[NDArray], NDArray]


class CutFormulas(NamedTuple):
    """Functions from a table with a row for each face or cell, to another."""

    #: By axis: from the two cells on each side of a face, to the flux through it.
    through_face: dict[int, OnRows]
    #: From a cell and a rotation that takes e1 to a wall's outward normal, to the flux into it.
    into_wall: OnRows
    #: From a cell and its gain, to the cell after it.
    gained: OnRows
    #: From two cells, to their mean.
    mean: OnRows
    #: From a cell and a wall's unit normal, to its reflection.
    image: OnRows


@functools.lru_cache(maxsize=8)
def cut_formulas(c: Coefficients, equations: Equations, axes: tuple[int, ...]) -> CutFormulas:
    """Return the formulas for a grid that varies along these axes."""

    def through_face(axis: int, row: list) -> list:
        first, before, after, last = (_cell(row[n * COLUMNS :]) for n in range(4))
        behind, across, ahead = (
            difference(*pair, equations.turn_between)
            for pair in ((first, before), (before, after), (after, last))
        )
        left, right = edges(before, behind, across)[1], edges(after, across, ahead)[0]
        return _row_of_flux(hll(c, equations, left, right, axis))

    def into_wall(row: list) -> list:
        """The equations turn with the flock, so this is a flat wall's flux in a turned frame.

        It lacks the viscosity of fronts, which can hold a small cell against the stream and so
        dam it.
        """
        (density, attitude), (w, x, y, z) = _cell(row), row[COLUMNS:]
        seen = compose((w, -x, -y, -z), attitude)
        _, body, _ = hll(c, equations, (density, seen), (density, reflected(seen, 0)), 0)
        frame = columns(to_matrix((w, x, y, z)))
        return [0.0, *(entry for v in body for entry in _turned_back(frame, v)), 0.0, 0.0, 0.0]

    def gained(row: list) -> list:
        return _row_of_cell(euler(equations, _cell(row), _flux(row[COLUMNS:])))

    def mean(row: list) -> list:
        return _row_of_cell(mean_by_mass(_cell(row), _cell(row[COLUMNS:])))

    def image(row: list) -> list:
        (density, attitude), (x, y, z) = _cell(row), row[COLUMNS:]
        return _row_of_cell((density, reflected_about(attitude, (x, y, z))))

    return CutFormulas(
        {axis: on_rows(functools.partial(through_face, axis), 4 * COLUMNS) for axis in axes},
        on_rows(into_wall, COLUMNS + 4),
        on_rows(gained, COLUMNS + COMPONENTS),
        on_rows(mean, 2 * COLUMNS),
        on_rows(image, COLUMNS + 3),
    )


def _turned_back(frame: Sequence[Vector], v: Vector) -> Vector:
    return plus(plus(times(v[0], frame[0]), v[1], frame[1]), v[2], frame[2])


def _cell(row: list) -> Cell:
    return row[0], (row[1], row[2], row[3], row[4])


def _flux(row: list) -> Flux:
    a, b, c, impulse = ((row[n], row[n + 1], row[n + 2]) for n in range(1, COMPONENTS, 3))
    return row[0], (a, b, c), impulse


def _row_of_cell(cell: Cell) -> list[Real]:
    return [cell[0], *canonical(cell[1])]


def _row_of_flux(flux: Flux) -> list[Real]:
    mass, (a, b, c), impulse = flux
    return [mass, *a, *b, *c, *impulse]
