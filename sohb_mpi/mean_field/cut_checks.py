"""Whether the cells are fine enough for the curved walls."""

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.initial.cells import own_slab
from sohb_mpi.mean_field.cut_geometry import CutGeometry
from sohb_mpi.parallel.communicator import Communicator

_NOTICEABLE = 0.02  # of a cell's volume


def unresolved_walls(case: Case, comm: Communicator) -> list[str]:
    """Return warnings of gaps that the cells close, and of walls that they miss. Collective."""
    if not case.has_curved_walls:
        return []
    block, lower = own_slab(case, comm)
    with comm.together():
        geometry = CutGeometry(case, lower, block.shape[:3])
    if not comm.maximum(len(geometry.places(geometry.is_open))):
        raise InputError(
            f"The curved walls leave no cell of grid.cells = {list(case.grid.cells)} even half "
            f"open. Raise grid.cells, until the open space is several cells wide."
        )
    gaps = geometry.places(~geometry.is_open & (geometry.true_shares > _NOTICEABLE))
    cut = geometry.places(geometry.is_cut())
    # One flat wall takes more from a cell's faces than from its volume. Two take from both sides.
    shares = geometry.shares[*cut.T]
    one_sided = np.linalg.norm(geometry.wall_areas(cut) * geometry.width, axis=1)
    thin = cut[one_sided + _NOTICEABLE < np.minimum(shares, 1 - shares)]
    warnings = []
    for places, what in (
        (gaps, "leave a gap so narrow that it counts as closed"),
        (thin, "or the gaps between them are thinner than a cell, so the flock may pass through"),
    ):
        found = comm.gather_all((len(places), geometry.centres(places[:1]).tolist()))
        if count := sum(number for number, _ in found):
            first = min(centre for _, centres in found for centre in centres)
            where = ", ".join(f"{x:.3g}" for x in first[: case.box.dimension])
            warnings.append(
                f"In {count:,} cell(s), as at ({where}), the curved walls {what}. Raise "
                f"grid.cells, until each wall and gap is three cells wide."
            )
    return warnings
