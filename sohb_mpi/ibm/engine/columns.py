"""The layout of agents in memory and in messages: a table with one row of doubles for each."""

from typing import NamedTuple

from sohb_mpi.simd.compiler import Point, Row, Table, inline
from sohb_mpi.simd.lanes import WIDTH, load_span, store_span

# Every row starts with x, y, z and an id from 0 to N − 1, which a double holds exactly.
POSITION, ID = 0, 3


class Column(NamedTuple):
    """A quantity that each agent carries."""

    name: str
    #: How many numbers it has.
    width: int = 1
    #: What each of them is at the start, unless the start gives it.
    initial: float = 0.0


class Columns:
    """Where the position, the id and each declared quantity stand in a row."""

    def __init__(self, *declared: Column) -> None:
        self.declared, self.width = declared, ID + 1
        #: The columns of each quantity but the id, by its name.
        self.places = {"position": slice(POSITION, POSITION + 3)}
        for column in declared:
            self.places[column.name] = slice(self.width, self.width + column.width)
            self.width += column.width


@inline
def position_of(table: Table, row: Row) -> Point:
    """Return the x, y and z of one row."""
    return table[row, POSITION], table[row, POSITION + 1], table[row, POSITION + 2]


@inline
def copy_row(origin: Table, row: Row, target: Table, slot: Row, width: int) -> None:
    """Copy a whole row of `width` columns to another table, a register at a time."""
    whole = width - width % WIDTH
    for column in range(0, whole, WIDTH):
        store_span(target, slot, column, load_span(origin, row, column))
    for column in range(whole, width):
        target[slot, column] = origin[row, column]
