"""A system for the engine that has nothing to do with flocks: charged dust that drifts.

Each grain feels the force Σ q q_i (1 − r²/R²)² offset, and counts the heavier grains in range.
"""

import numpy as np
from scipy.spatial import cKDTree

from sohb_mpi.ibm.engine.batches import action_of
from sohb_mpi.ibm.engine.columns import ID, Column, Columns
from sohb_mpi.ibm.engine.pair_sums import PairSum
from sohb_mpi.ibm.engine.regions import wrap
from sohb_mpi.ibm.engine.sources import QUANTA, Reading
from sohb_mpi.ibm.engine.subdomain import Subdomain
from sohb_mpi.ibm.engine.system import System
from sohb_mpi.parallel.decomposition import choose_process_grid, own_share
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simd.elementary import maximum, minimum
from sohb_mpi.simd.lanes import FLOATS, where
from sohb_mpi.simd.tracing.program import Program

# With the position and the id they fill no whole number of registers.
DECLARED = (Column("drift", 3), Column("charge"), Column("mass"), Column("felt", 4))
DRIFT, CHARGE, MASS, FELT = slice(-10, -7), -7, -6, slice(-5, -1)
RADIUS, TRAVEL = 0.11, 0.3
REACH = RADIUS * (1 + 1e-5)


def force_on(own, fold, unit):
    """`unit` turns the engine's offsets into shares of the radius."""

    def add(sums, offset, other):
        x, y, z = (-unit * part for part in offset)
        depth = maximum(1.0 - (x * x + y * y + z * z), 0.0)
        force = own[0] * other[0] * depth * depth
        heavier = where(own[1] < other[1], depth, 0.0)
        return sums[0] + force * x, sums[1] + force * y, sums[2] + force * z, sums[3] + heavier

    return fold(add, [0.0] * 4)


GRAIN = Reading(2, lambda row: [row[CHARGE], row[MASS]])


def grains(box, count, seed):
    """Half of them in a clump, so that the work is uneven."""
    rng = np.random.default_rng(seed)
    position = rng.random((count, len(box))) * box
    position[::2] *= 0.3
    return at(position, rng, TRAVEL)


def at(position, rng, travel=0.0):
    count = len(position)
    drift = rng.uniform(-travel, travel, (count, 3)) / 2
    charge, mass = rng.normal(size=count), rng.permutation(count)
    return np.column_stack([position, drift, charge, mass, np.zeros((count, 4)), np.arange(count)])


def system_of(comm, count, box, walls, columns, **others):
    flat = 3 - len(box)
    others["process_grid"] = choose_process_grid(comm.size, box, others["reach"])
    return System(
        (*box, *[1.0] * flat), (*walls[: len(box)], *[True] * flat), count, columns, **others
    )


def by_engine(comm, rows, box, walls, steps, is_single=False):
    """In each step the grains feel, and then drift.

    Return the first id of this rank's share, the share's rows, and how many the rank owned.
    """
    columns, unit = Columns(len(box), DECLARED), (REACH / QUANTA if is_single else 1) / RADIUS
    force = PairSum(GRAIN, 4, lambda row, fold: force_on(GRAIN.of(row), fold, unit), is_single)
    system = system_of(
        comm, len(rows), box, walls, columns, reach=REACH, travel=TRAVEL, pair_sum=force
    )
    subdomain, ids = Subdomain(system, comm), own_share(len(rows), comm)
    subdomain.start([rows[slice(*ids)].copy()])

    def feel_and_drift(group):
        row = list(group.row)
        row[FELT] = [felt + group.sum(n) for n, felt in enumerate(row[FELT])]
        for axis, (side, is_wall) in enumerate(zip(box, walls, strict=False)):
            moved = row[axis] + row[DRIFT][axis]
            row[axis] = minimum(maximum(moved, 0.0), 0.999 * side) if is_wall else wrap(moved, side)
        return row

    action, tick = action_of(feel_and_drift, columns.width, FLOATS), Program(lambda: None)
    subdomain.run(action, Timers(), 1, tick)
    owned = len(subdomain.agents)
    subdomain.run(action, Timers(), steps - 1, tick)
    found = np.concatenate([rows[:0], *subdomain.by_id()])
    return ids[0], found[np.argsort(found[:, ID])], owned


def by_tree(rows, box, walls, steps):
    rows, box, walls = rows.copy(), np.array(box), np.array(walls[: len(box)])
    position, periods = rows[:, : len(box)], box * np.where(walls, 10, 1)
    for _ in range(steps):
        pairs = cKDTree(position, boxsize=periods).query_pairs(RADIUS, output_type="ndarray")
        own, other = np.vstack([pairs, pairs[:, ::-1]]).T
        offset = position[own] - position[other]
        offset = (offset - np.round(offset / periods) * periods) / RADIUS
        offset = np.pad(offset, ((0, 0), (0, 3 - len(box))))
        depth, charge, mass = 1 - (offset**2).sum(axis=1), rows[:, CHARGE], rows[:, MASS]
        force = (charge[own] * charge[other] * depth**2)[:, None] * offset
        np.add.at(rows[:, FELT], own, np.column_stack([force, (mass[own] < mass[other]) * depth]))
        moved = position + rows[:, DRIFT][:, : len(box)]
        position[:] = np.where(walls, np.clip(moved, 0, 0.999 * box), moved % box)
    return rows
