"""A user's own columns of the observables."""

import dis
import functools
import inspect
import itertools
import re
from collections.abc import Callable, Mapping
from numbers import Real
from types import CodeType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.analysis.frame import not_carried
from sohb_mpi.case.schema import Case
from sohb_mpi.case.user_code import content_of
from sohb_mpi.contract.plan import Solver, distribution_of
from sohb_mpi.errors import InputError
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.solvers import solver_of
from sohb_mpi.storage.frames import RESERVED_NAMES

if TYPE_CHECKING:
    from sohb_mpi.simulation.attitudes import Attitudes

_WITHOUT_ATTITUDES = {"time", "position", "mass", "mean", "carried"}


class Flock:
    """This rank's share of the flock, as `python.observer` gets it.

    It has `time`, `position` (n, 3), `orientation` (n, 4) as quaternions, and `mass` (n,), which
    sums to the total mass over all ranks. A row is an agent, or on a grid the part of a cell's mass
    that has one attitude. The arrays are the observer's to keep.
    """

    position: NDArray
    orientation: NDArray
    mass: NDArray

    def __init__(
        self, comm: Communicator, time: float, arrays: dict[str, NDArray], mass: NDArray
    ) -> None:
        self._comm, self.time, self.mass = comm, time, mass
        self._carried = {name: arrays[name] for name in sorted({*arrays} - RESERVED_NAMES)}
        vars(self).update({name: arrays[name] for name in {"position", "orientation"} & {*arrays}})

    def carried(self, name: str) -> NDArray:
        """Return what this rank's agents carry under a name: (n,), or (n, k) for a vector."""
        if name not in self._carried:
            raise not_carried(name, list(self._carried))
        return self._carried[name]

    def mean(self, values: ArrayLike) -> float:
        """Return Σ mass·values / Σ mass over all ranks, with the same bits on any rank count."""
        with self._comm.together():
            if np.shape(values) not in ((), self.mass.shape):
                raise InputError(
                    f"mean needs one number for each of the {len(self.mass)} rows of position, but "
                    f"got the shape {np.shape(values)}."
                )
        from sohb_mpi.parallel.sums import exact_sums  # every imported kernel gets compiled

        terms = np.column_stack([self.mass * np.asarray(values, float), self.mass])
        total, mass = exact_sums(self._comm, terms)
        return total / mass


class Observer:
    """Makes the rows of observables.csv: the time, the solver's columns, and then the user's."""

    def __init__(self, case: Case, comm: Communicator, solver: Solver) -> None:
        self._case, self._comm, self._solver = case, comm, solver

    def row(self) -> dict[str, float]:
        """Return the present row. All ranks make this call together."""
        comm, row = self._comm, {"time": self._solver.time, **self._solver.observables()}
        if (observer := content_of(self._case.python.observer)) is None:
            return row
        rows = self._agents() if solver_of(self._case).has_agents else self._cells()
        columns = observer(Flock(comm, self._solver.time, *rows))
        with comm.together():
            extra = _checked({} if columns is None else columns, row)
        if comm.maximum(repr(extra) != comm.broadcast(repr(extra))):
            raise InputError(
                "python.observer returned other values on other ranks. Each rank sees only its "
                "share, so reduce with flock.mean."
            )
        return row | extra

    def _agents(self) -> tuple[dict[str, NDArray], NDArray]:
        # Copies, since the blocks are views of rows that the solver will use again.
        blocks = self._solver.particles()
        wanted = ({*blocks} - RESERVED_NAMES) | {"position", "orientation"}
        arrays = {name: blocks[name].data.copy() for name in wanted}
        return arrays, np.full(len(arrays["position"]), 1 / self._case.ibm.agents)

    def _cells(self) -> tuple[dict[str, NDArray], NDArray]:
        case, species = self._case, len(self._case.shares)
        if solver_of(case).has_distribution:
            stored, corner, _ = distribution_of(case, self._solver).block
            block, lower = stored.swapaxes(0, 2), corner[::-1]
        else:
            fields = self._solver.fields()
            density, lower, _ = fields["density"]
            block = np.concatenate([density[..., None], fields["orientation"].data], axis=-1)
        places = np.indices((*block.shape[:3], species)).reshape(4, -1).T + np.array([*lower, 0])
        cells, arrays = block.reshape(len(places), -1), {}
        densities, spacing = cells[:, :1], np.divide(case.box.sides, case.cells)
        if self._attitudes:
            numbers = np.ravel_multi_index(tuple(places.T), (*case.cells, species))
            attitudes, densities = self._attitudes.of(cells, numbers)
            arrays["orientation"] = attitudes.reshape(-1, 4)
        arrays["position"] = np.repeat((places[:, :3] + 0.5) * spacing, densities.shape[1], axis=0)
        if case.species:
            arrays[SPECIES] = np.repeat(places[:, 3].astype(float), densities.shape[1])
        return arrays, densities.ravel() * spacing.prod()

    @functools.cached_property
    def _attitudes(self) -> "Attitudes | None":
        """What spreads each cell over attitudes, unless the observer has no use for them."""
        case = self._case
        if not _may_read_attitudes(content_of(case.python.observer)):
            return None
        from sohb_mpi.simulation.attitudes import FromDistribution, InEquilibrium

        if solver_of(case).has_distribution:
            return FromDistribution(case, distribution_of(case, self._solver))
        return InEquilibrium(case)


def _may_read_attitudes(observer: Callable) -> bool:
    """Return False only if the observer's code shows that it never reads `flock.orientation`.

    That is so if it uses its argument for nothing but to take other attributes. Such an observer
    keeps one row for each cell, which is far cheaper.
    """
    function = observer if inspect.isroutine(observer) else type(observer).__call__
    code, place = getattr(function, "__code__", None), int(not inspect.isfunction(observer))
    if code is None or code.co_argcount <= place:
        return True
    return not _attributes_taken(code, code.co_varnames[place]) <= _WITHOUT_ATTITUDES


def _attributes_taken(code: CodeType, name: str) -> set[str | None]:
    """Return the attributes that code takes of a variable, with None for any other use of it."""
    found: set[str | None] = set()
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if step.opname in ("MAKE_CELL", "LOAD_CLOSURE"):  # the inner function's own code tells
            continue
        if isinstance(step.argval, CodeType) and name in step.argval.co_freevars:
            found |= _attributes_taken(step.argval, name)
        elif step.opcode in (*dis.haslocal, *dis.hasfree) and name in names:
            is_taken = following.opname in ("LOAD_ATTR", "LOAD_METHOD") and name not in names[:-1]
            found.add(following.argval if is_taken else None)
    return found


def _checked(columns: object, row: Mapping[str, float]) -> dict[str, float]:
    if not (isinstance(columns, Mapping) and all(isinstance(v, Real) for v in columns.values())):
        raise InputError("python.observer must return a dict from names to numbers, or None.")
    for name in columns:
        if not (isinstance(name, str) and re.fullmatch(r"\w+", name)) or name in row:
            raise InputError(
                f"python.observer cannot add the column {name!r}. Use a new name of letters, "
                f"digits and underscores."
            )
    return {name: float(value) for name, value in columns.items()}
