"""The mirror image of f in walls of any direction.

The agents' reflection turns with the wall. So f is turned until the wall lies across x, is
reflected as at the box's own wall there, and is turned back.
"""

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.kinetic.basis import Basis
from sohb_mpi.kinetic.blocks import padded
from sohb_mpi.kinetic.walls import Mirror, Reflection
from sohb_mpi.simd.compiler import IndexTable, Indices, Table, kernel, unsigned
from sohb_mpi.so3.arrays import facing, matrices


class TiltedMirrors:
    """Walls with these unit normals (n, 3). `reflection` is that of a wall across x."""

    def __init__(self, basis: Basis, reflection: Reflection, normals: NDArray) -> None:
        # A normal's sign does not matter, and the shortest turn from e1 to −e1 is not unique.
        turns = matrices(facing(np.where(normals[:, :1] < 0, -normals, normals)))
        self._turns = np.ascontiguousarray(basis.turn_matrices(turns))
        self._shapes = np.array(list(map(basis.shape_of, range(basis.degree + 1))), np.int32)
        self._mirror, self._each = Mirror(reflection), np.arange(len(normals), dtype=np.int32)
        self._turned, self._mirrored = np.zeros((2, len(normals), padded(basis.size)))

    def reflect(self, table: Table, rows: Indices, images: Table) -> None:
        """Write into `images` the reflection of each of these rows in its own wall."""
        _turn(self._turns, self._shapes, True, table, rows, self._turned)
        self._mirror.reflect(self._turned, self._each, self._mirrored)
        _turn(self._turns, self._shapes, False, self._mirrored, self._each, images)


@kernel
def _turn(
    turns: Table, shapes: IndexTable, backward: bool, table: Table, rows: Indices, result: Table
) -> None:
    """Multiply each degree's matrix of coefficients by that of a turn, or by its transpose."""
    for cell in range(len(rows)):
        turn, f, turned, entry, first = turns[cell], table[rows[cell]], result[cell], 0, 0
        for degree in range(len(shapes)):
            side, columns = shapes[degree, 0], shapes[degree, 1]
            down, across = (1, side + 0) if backward else (side + 0, 1)
            for i in range(side):
                for j in range(columns):
                    total = 0.0
                    for k in range(side):
                        factor = turn[unsigned(entry + i * down + k * across)]
                        total += factor * f[unsigned(first + k * columns + j)]
                    turned[first + i * columns + j] = total
            entry, first = entry + side * side, first + side * columns
