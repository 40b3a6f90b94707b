"""Choosing among an agent's neighbours itself and the nearest others, by distance and then by id.

One pass over the sources keeps the smallest squared distances in registers, and so finds the
largest that counts. Ids matter only if the next is just as large. That is rare, and then takes more
passes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from sohb_mpi.ibm.engine.pair_sums import Fold
from sohb_mpi.model.terms.aligning import Summing
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import Real, any_lane, where
from sohb_mpi.simd.tracing.loops import loop, only_if
from sohb_mpi.simd.tracing.symbols import as_kind, converted
from sohb_mpi.so3.vectors import inner

_MOST_IN_ONE_PASS = 64  # more would be slow to compile
_RANKS_PER_PASS = 4  # with their ids


def choosing_nearest(
    most: int, aligning: Summing, me: Agent, fold: Fold, id_place: int
) -> tuple[Callable, Real]:
    """Trace the choice of the agent and its `most` − 1 nearest others that have weight.

    Return is_chosen(offset, shown), and the square of the furthest one's offset. That is infinite
    if there are fewer. A source's id stands at this place of what it shows.
    """

    def rank(offset: tuple, shown: list) -> tuple:
        square, number = inner(offset, offset), shown[id_place]
        is_itself = (number == me.id) & (square <= 0.0)
        square = where(aligning.weight(me, offset) > 0.0, square, math.inf)
        return where(is_itself, -1.0, square), number

    def keep_smallest(squares: list, offset: tuple, shown: list) -> list:
        square, kept = rank(offset, shown)[0], list[Real]()
        for old in squares:
            kept, square = [*kept, minimum(square, old)], maximum(square, old)
        return kept

    last, is_tied = [as_kind(0.0, me.id.kind), math.inf], True
    if most <= _MOST_IN_ONE_PASS:
        square, following = fold(keep_smallest, [math.inf] * (most + 1))[-2:]
        last[0], is_tied = square, any_lane((square == following) & (square < math.inf))
    last = only_if(is_tied, lambda _: _last_by_ids(most, rank, fold, me), last, me.id.kind)

    def is_chosen(offset: tuple, shown: list) -> Any:
        found = rank(offset, shown)
        return ~_precedes((converted(last[0], found[0].kind.name), last[1]), found) & (
            found[0] < math.inf
        )

    return is_chosen, last[0]


def _last_by_ids(most: int, rank: Callable, fold: Fold, me: Agent) -> list:
    """Return the square and the id of the last that is chosen. Each pass finds the next few."""

    def further(last: Sequence, count: int) -> list:
        def insert(best: list, offset: tuple, shown: list) -> list:
            found, kept = rank(offset, shown), []
            found = where(_precedes(last, found), found[0], math.inf), found[1]
            for old in zip(best[::2], best[1::2], strict=True):
                is_nearer, both = _precedes(found, old), list(zip(found, old, strict=True))
                kept += [where(is_nearer, a, b) for a, b in both]
                found = tuple(where(is_nearer, b, a) for a, b in both)
            return kept

        return fold(insert, [math.inf] * (2 * count))[-2:]

    def whole_pass(state: list) -> tuple[Any, list]:
        done, last = state[0] + 1, further(state[1:], _RANKS_PER_PASS)
        return (done < passes) & any_lane(last[0] < math.inf), [done, *last]

    passes, rest = divmod(most - 1, _RANKS_PER_PASS)
    last = loop(passes > 0, whole_pass, [0, -1.0, math.inf], me.id.kind)[1:]
    return further(last, rest) if rest else last


def _precedes(a: Sequence, b: Sequence) -> Any:
    """Compare two pairs of a squared distance and an id."""
    return (a[0] < b[0]) | ((a[0] <= b[0]) & (a[1] < b[1]))
