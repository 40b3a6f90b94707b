"""The layout of agents in memory and in messages: a table with one row of doubles for each."""

from typing import NamedTuple


class Column(NamedTuple):
    """A quantity that each agent carries."""

    name: str
    #: How many numbers it has.
    width: int = 1


class Columns(NamedTuple):
    """A row has the position, then each declared quantity, and last an id from 0 to N − 1."""

    #: How many coordinates a position has: 3, or 2 in a plane.
    dimension: int
    declared: tuple[Column, ...]

    @property
    def places(self) -> dict[str, slice]:
        """Return the columns of each quantity but the id, by its name."""
        found, first = {}, 0
        for name, width in (Column("position", self.dimension), *self.declared):
            found[name], first = slice(first, first + width), first + width
        return found

    @property
    def width(self) -> int:
        """Return how many numbers a row has."""
        return self.dimension + sum(column.width for column in self.declared) + 1


#: The column of the id, which a double holds exactly.
ID = -1
