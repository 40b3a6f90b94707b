"""What each agent carries besides its position and its id.

To add a quantity, give it a line in CARRIED. It then travels with its agent, is stored under its
name in frames and checkpoints, and comes back when a run resumes.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.engine.columns import ID, Column, Columns
from sohb_mpi.simd.compiler import Table, inline
from sohb_mpi.storage.checkpoints import Checkpoint

CARRIED = Columns(
    Column("orientation", 4),  # the attitude A, as a unit quaternion (w, x, y, z)
)
ATTITUDE = CARRIED.places["orientation"].start

# The midpoint coupling adds the rotation that an agent is expected to make in the next half step.
# It is four zeros until the first sum. Checkpoints hold it, and frames do not.
_WITH_FORECAST = Columns(*CARRIED.declared, Column("forecast", 4))
FORECAST = _WITH_FORECAST.places["forecast"].start


def has_forecast(case: Case) -> bool:
    """Return whether the agents show their neighbours a forecast of their attitudes."""
    return case.ibm.coupling == "midpoint" and not case.model.jumps


def columns_of(case: Case) -> Columns:
    """Return the layout of a row in this case. It always begins with the columns of CARRIED."""
    return _WITH_FORECAST if has_forecast(case) else CARRIED


@inline
def attitude_of(table: Table, row: int) -> tuple[float, float, float, float]:
    """Return the quaternion of one row."""
    w, x = table[row, ATTITUDE], table[row, ATTITUDE + 1]
    return w, x, table[row, ATTITUDE + 2], table[row, ATTITUDE + 3]


def as_rows(
    agents: NDArray, checkpoint: Checkpoint | None = None, columns: Columns = CARRIED
) -> Table:
    """Return full rows for a table (n, 8) of x y z qw qx qy qz id, as `initial` makes them.

    Any other quantity gets its initial value, unless a checkpoint of these consecutive ids has it.
    """
    rows = np.empty((len(agents), columns.width))
    rows[:, :ID], rows[:, ID] = agents[:, :3], agents[:, 7]
    for name, width, initial in columns.declared:
        values: NDArray | float = initial
        if name == "orientation":
            values = agents[:, 3:7]
        elif checkpoint and len(agents):
            with contextlib.suppress(KeyError):  # it is older than this quantity
                stored = checkpoint.read(name, (int(agents[0, 7]),), (len(agents),))
                values = stored.reshape(-1, width)
        rows[:, columns.places[name]] = values
    return rows


def as_arrays(rows: Table, columns: Columns = CARRIED) -> Iterator[tuple[str, NDArray]]:
    """Yield each quantity's name and a view of its columns: (n, width), or (n,) for one number."""
    for name, place in columns.places.items():
        yield name, rows[:, place if place.stop - place.start > 1 else place.start]
