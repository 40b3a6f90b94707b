"""Checking, before a run, that each user's term computes the same when compiled as under NumPy.

The two can differ if a term keeps a state of its own, draws numbers behind the run's back, or
relies on something of NumPy's that a trace does not follow.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.ibm.carried import agent_in, columns_of
from sohb_mpi.ibm.engine.columns import ID
from sohb_mpi.model.terms.hooks import Hooks
from sohb_mpi.model.terms.mistakes import place_of
from sohb_mpi.model.terms.term import SPECIES, Agent, Random
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simd.random import draw
from sohb_mpi.simd.tracing.program import on_rows

_AGENTS, _NEIGHBOURS = 8, 4
_TOLERANCE = 1e-6  # of a result's largest size among the agents


def check_terms(case: Case, comm: Communicator) -> None:
    """Raise `InputError` if a term's compiled code differs from NumPy's, or between the ranks."""
    if not case.user_terms:
        return
    digests = {hooks.key: hooks.digest for hooks in case.user_terms}
    on_root = comm.broadcast(digests)
    with comm.together():
        for key in (key for key in digests | on_root if digests.get(key) != on_root.get(key)):
            raise InputError(
                f"{key} is not the same on every rank. If its file draws random numbers, seed them."
            )
        for hooks in case.user_terms if comm.is_root else ():
            _check(case, hooks)


def _check(case: Case, hooks: Hooks) -> None:
    width, labels = columns_of(case).width, list[str]()

    def results(row: Any) -> list:
        """Return all that the hooks give, for the rows of an agent and a neighbour, and sums."""
        me, other = (agent_in(row[first:][:width], case, row[-1]) for first in (0, width))
        total = hooks.total(row[2 * width : -1])
        start, update = (Random(functools.partial(draw, 1, me.id, step)) for step in (0, 1))
        calls = {"start": [start], "rates": [total], "noise": [total]}
        found: dict[str, Any] = {}
        if hooks.width:
            found[hooks.sums_by] = hooks.added(me, other, _offset(me, other))
        for hook, arguments in (calls | {"update": [total, case.ibm.dt, update]}).items():
            found |= {f"{hook} {k}": x for k, x in hooks.results(hook, me, *arguments).items()}
        labels[:] = [label for label, values in found.items() for _ in values]
        return [value for values in found.values() for value in values] or [0.0]

    with np.errstate(all="ignore"):
        rows = _made_up_rows(case, hooks)
        compiled = on_rows(results, rows.shape[1])(rows)
        expected = np.array([results(list(row)) for row in rows], float)
        for label in dict.fromkeys(labels):
            ours, theirs = (x[:, np.array(labels) == label] for x in (compiled, expected))
            is_known = np.isfinite(theirs)  # a made-up agent may lie beyond a formula's domain
            slack = _TOLERANCE * abs(theirs[is_known]).max(initial=0.0) + 1e-13
            if (differs := is_known & ~(abs(ours - theirs) <= slack)).any():
                hook = label.split()[0]
                raise InputError(
                    f"{hooks.key}: {place_of(getattr(hooks.term, hook))}: {hook} gives "
                    f"{ours[differs][0]:.9g} when compiled, and {theirs[differs][0]:.9g} under "
                    f"NumPy. It must depend on its arguments and parameters alone. Look for random "
                    f"numbers or a counter. To add conditions, which NumPy takes for `or`, first "
                    f"multiply each by 1."
                )


def _offset(me: Agent, other: Agent) -> list:
    return [b - a for a, b in zip(me.point, other.point, strict=True)]


def _made_up_rows(case: Case, hooks: Hooks) -> NDArray:
    """Return rows of an agent, one of its neighbours, its sums, and a time."""
    rng, columns, dimension = np.random.default_rng(0), columns_of(case), case.box.dimension
    agents = np.zeros((_AGENTS, 1 + _NEIGHBOURS, columns.width))
    shape = agents.shape[:2]
    offsets = hooks.term.radius * rng.uniform(-0.5, 0.5, (*shape, dimension))
    agents[..., :dimension] = rng.random((_AGENTS, 1, dimension)) * case.box.size + offsets
    agents[..., ID] = np.arange(np.prod(shape)).reshape(shape[::-1]).T
    attitudes = rng.normal(size=(*shape, 2 * dimension - 2))
    agents[..., columns.places["orientation"]] = (
        attitudes / np.linalg.norm(attitudes, axis=-1)[..., None]
    )
    for name, default in case.carried_defaults.items():
        agents[..., columns.places[name]] = default + rng.random((*shape, default.size))
    if case.species:
        agents[..., columns.places[SPECIES]] = rng.integers(len(case.shares), size=(*shape, 1))
    rows = []
    for (own, *near), time in zip(agents, rng.random(_AGENTS) * case.time.end, strict=True):
        me, *others = (agent_in(list(row), case, time) for row in (own, *near))
        added = [hooks.added(me, x, _offset(me, x)) if hooks.width else [] for x in others]
        rows.append([*own, *near[0], *np.sum(added, axis=0), time])
    return np.array(rows)
