"""An agent's row in memory: its position and attitude, what the case's terms carry, and its id.

All of a row travels with its agent, is stored by name in checkpoints, and comes back when a run
resumes. A planar flock's rows leave out what is 0, and its files do not.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.buffers import aligned
from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.columns import ID, Column, Columns
from sohb_mpi.ibm.steps import has_forecast
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.compiler import Table
from sohb_mpi.simd.tracing.symbols import converted
from sohb_mpi.so3.quaternions import Quaternion, renormalised
from sohb_mpi.storage.checkpoints import Checkpoint

#: The attitude A, as a unit quaternion (w, x, y, z).
ORIENTATION = "orientation"
#: The midpoint coupling adds the rotation that an agent is expected to make in the next half step.
#: It is four zeros until the first sum. Checkpoints hold it, and frames do not.
FORECAST = "forecast"
#: The row of an agent in space that carries nothing else.
PLAIN = Columns(3, (Column(ORIENTATION, 4),))

# Of a quantity in a plane: how many numbers it has in files, and which of those a row holds.
_IN_A_PLANE = {
    "position": (3, slice(2)),
    ORIENTATION: (4, slice(0, 4, 3)),
    FORECAST: (4, slice(0, 4, 3)),
}


def columns_of(case: Case) -> Columns:
    """Return the layout of a row in this case."""
    rotations = [ORIENTATION, *[FORECAST] * has_forecast(case)]
    widths = dict.fromkeys(rotations, 2 * case.box.dimension - 2) | dict(case.carried)
    return Columns(case.box.dimension, tuple(Column(*named) for named in widths.items()))


def stored_parts(columns: Columns) -> dict[str, tuple[int, slice]]:
    """Return for each quantity how many numbers it has in files, and which of those a row holds."""
    whole = {name: (x.stop - x.start, slice(None)) for name, x in columns.places.items()}
    return (
        {name: _IN_A_PLANE.get(name, x) for name, x in whole.items()}
        if columns.dimension == 2
        else whole
    )


def agent_in(row: Sequence, case: Case, time: Any, in_single: bool = False) -> Agent:
    """Return the agent that has this row. In a plane, all that is 0 becomes the plain number 0.

    `in_single`, its attitude is made of floats. All else always stays in double precision.
    """
    places = columns_of(case).places
    carried = {name: tuple(row[places[name]]) for name in case.carried}
    x, y, z = (*row[places["position"]], 0.0)[:3]
    q = quaternion_in(row, case, ORIENTATION, in_single)
    return Agent((x, y, z), q, row[ID], time, carried, case.box.dimension)


def quaternion_in(row: Sequence, case: Case, name: str, in_single: bool = False) -> Any:
    """Return the rotation that a row has under this name. In a plane it is one about z."""
    q = [converted(x, "float32") if in_single else x for x in row[columns_of(case).places[name]]]
    return tuple(q) if len(q) == 4 else (q[0], 0.0, 0.0, q[1])


def in_double(turned: Quaternion, before: Quaternion) -> Any:
    """Return in double precision a rotation that was turned from `before` as floats.

    Only the change is taken from them, so an agent that does not turn keeps all its digits.
    """
    changes = [new - converted(old, "float32") for new, old in zip(turned, before, strict=True)]
    q: Any = tuple(old + change for old, change in zip(before, changes, strict=True))
    return renormalised(q)


def row_with(row: Sequence, case: Case, agent: Agent, others: Mapping[str, Any] = {}) -> list:
    """Return a row that has this agent's values, and `others` by name."""
    new, columns = list(row), columns_of(case)
    values = {"position": agent.point, ORIENTATION: agent.quaternion, **agent.carried, **others}
    for name, value in values.items():
        new[columns.places[name]] = value[stored_parts(columns)[name][1]]
    return new


def as_rows(
    agents: NDArray, checkpoint: Checkpoint | None = None, columns: Columns = PLAIN
) -> Table:
    """Return full rows for a table of x y z qw qx qy qz id, as `initial` makes them.

    Any further columns of the table are the last that the rows carry. The rest is 0, or comes from
    a checkpoint that has these consecutive ids.
    """
    rows, parts = np.zeros((len(agents), columns.width)), stored_parts(columns)
    arrays = {"position": agents[:, :3], ORIENTATION: agents[:, 3:7]}
    for name, _ in columns.declared[1:] if checkpoint and len(agents) else ():
        stored = checkpoint.read(name, (int(agents[0, 7]),), (len(agents),))  # type: ignore[union-attr]
        arrays[name] = stored.reshape(len(agents), -1)
    rows[:, ID], rows[:, ID - agents[:, 8:].shape[1] : ID] = agents[:, 7], agents[:, 8:]
    for name, values in arrays.items():
        rows[:, columns.places[name]] = values[:, parts[name][1]]
    return rows


def as_arrays(tables: Iterable[Table], ids: range, columns: Columns = PLAIN) -> dict[str, NDArray]:
    """Return each quantity as files have it, (n, width) or (n,), from the rows of these ids."""
    parts = stored_parts(columns)
    arrays = {  # where some columns stay 0, each gets pages of its own, and those take no memory
        name: aligned((len(ids), width)) if held == slice(None) else aligned((width, len(ids))).T
        for name, (width, held) in parts.items()
    }
    for rows in tables:
        order = rows[:, ID].astype(np.int64) - ids.start
        for name, place in columns.places.items():
            arrays[name][order, parts[name][1]] = rows[:, place]
    return {
        name: values if values.shape[1] > 1 else values[:, 0] for name, values in arrays.items()
    }
