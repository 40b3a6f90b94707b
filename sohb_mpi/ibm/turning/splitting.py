"""One turn of the agents, composed of terms by Strang's splitting.

The terms [a, b, c] give a(dt/2) b(dt/2) c(dt) b(dt/2) a(dt/2), which is of second order if each
term is. They are compiled into one kernel, so an attitude stays in registers throughout.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sohb_mpi.ibm.carried import ATTITUDE
from sohb_mpi.ibm.engine.passes import Move
from sohb_mpi.simd.compiler import Table, inline, kernel, named
from sohb_mpi.simd.lanes import WIDTH, Span, load_wide, store
from sohb_mpi.so3.quaternions import Quaternion


class Group(NamedTuple):
    """The agents that share the lanes, in the middle of a step."""

    #: Their table and their rows in it, for `load_wide`.
    agents: Table
    rows: Span
    #: The neighbour sums of the whole table, with a column for each row.
    sums: Table
    #: The step's number and its length.
    step: int
    dt: float


@inline
def _nothing(parameters: Any, group: Group) -> int:
    return 0


@inline
def _as_before(parameters: Any, held: Any, group: Group) -> Any:
    return held


class Term(NamedTuple):
    """One term of dA. Its functions are `@inline`, and their names tell compiled terms apart."""

    #: A NamedTuple of the numbers and arrays that the term needs.
    parameters: Any
    #: advance(parameters, held, q, duration) returns the quaternion after this term alone.
    advance: Callable[[Any, Any, Quaternion, float], Quaternion]
    #: hold(parameters, group) returns what stays fixed through the step, such as a target.
    hold: Callable[[Any, Group], Any] = _nothing
    #: foresee(parameters, held, group) guesses what is held through the first half of the group's
    #: step, from what the step before held. It serves the midpoint coupling, to first order.
    foresee: Callable[[Any, Any, Group], Any] = _as_before


def combined(terms: Sequence[Term | None]) -> tuple[Term, Any]:
    """Return the one term that these make, and the type of its parameters.

    The first term is outermost, and None stands for no term.
    """
    *outer, whole = filter(None, terms)
    hint: Any = type(whole.parameters)
    for term in reversed(outer):
        whole = Term((term.parameters, whole.parameters), *_around(term[1:], whole[1:]))
        hint = tuple[type(term.parameters), hint]  # type: ignore[misc]
    return whole, hint


class Turn:
    """Turns agents by these terms, with the sums of the attitudes at the start of the step.

    The terms `afterwards` follow whole. They turn a flock together, and so must not come before
    the alignment, whose older target would pull it back by the share ν dt/2.
    """

    def __init__(
        self, terms: Sequence[Term | None], afterwards: Sequence[Term | None] = ()
    ) -> None:
        whole, hint = combined(terms)
        if any(afterwards):
            last, last_hint = combined(afterwards)
            whole = Term((last.parameters, whole.parameters), *_around(last[1:], whole[1:], 0.0))
            hint = tuple[last_hint, hint]  # type: ignore[valid-type]
        self._parameters, self._kernel = whole.parameters, _kernel(whole.advance, whole.hold, hint)

    def prepare(self, agents: Table, sums: Table, dt: float) -> None:
        """Make a batch ready for a run's first step, of the length dt. Here there is no need."""

    def before_sum(self, flight: Move, share: float) -> Move:
        """Return the move that precedes the sum, in a step that has this share of a whole one."""
        return flight

    def __call__(self, agents: Table, sums: Table, step: int, dt: float) -> None:
        """Turn a batch of agents, which have these neighbour sums, through the step."""
        self._kernel(agents, sums, self._parameters, step, dt)


@functools.cache
def _around(
    outer: tuple[Callable, ...], inner: tuple[Callable, ...], share: float = 0.5
) -> tuple[Callable, ...]:
    """Return the functions of a share of the outer term, all of the inner, and the rest."""
    advance_outer, hold_outer, foresee_outer = outer
    advance_inner, hold_inner, foresee_inner = inner

    def advance(parameters: tuple, held: tuple, q: Quaternion, duration: float) -> Quaternion:
        if share:
            q = advance_outer(parameters[0], held[0], q, share * duration)
        q = advance_inner(parameters[1], held[1], q, duration)
        return advance_outer(parameters[0], held[0], q, (1.0 - share) * duration)

    def hold(parameters: tuple, group: Group) -> tuple:
        return hold_outer(parameters[0], group), hold_inner(parameters[1], group)

    def foresee(parameters: tuple, held: tuple, group: Group) -> tuple:
        first = foresee_outer(parameters[0], held[0], group)
        return first, foresee_inner(parameters[1], held[1], group)

    variant = f"{advance_outer.__name__}_{advance_inner.__name__}" + "_first" * (not share)
    return tuple(inline(named(function, variant)) for function in (advance, hold, foresee))


@functools.cache
def _kernel(advance: Callable, hold: Callable, hint: Any) -> Callable:
    def turn(agents: Table, sums: Table, parameters: Any, step: int, dt: float) -> None:
        for first in range(0, len(agents), 2 * WIDTH):
            rows = (first, len(agents))
            held = hold(parameters, Group(agents, rows, sums, step, dt))
            q = advance(parameters, held, load_wide(agents, rows, ATTITUDE, 4), dt)
            store(agents, rows, ATTITUDE, q)

    return kernel(named(turn, advance.__name__), parameters=hint)
