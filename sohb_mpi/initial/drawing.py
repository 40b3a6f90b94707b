"""What all ways of drawing agents share. An agent's random numbers follow from the seed and its id.

So each rank draws only its share, and the flock has the same bits on any count of ranks.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.species import agents_by_species
from sohb_mpi.initial.shuffle import Shuffle
from sohb_mpi.model.alignments.planar import PlanarLaw
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.decomposition import own_share
from sohb_mpi.parallel.redistribution import chunk_length
from sohb_mpi.simd import random
from sohb_mpi.so3.quaternions import Quaternion, compose, normalise
from sohb_mpi.theory.von_mises import VonMises

#: Tables with a row of x y z qw qx qy qz id for each agent.
Agents = Iterator[NDArray]
NO_ROOM = (
    "The initial state has next to no mass in the space that the curved walls leave open. Move the "
    "one or the other."
)


def own_numbers(case: Case, comm: Communicator) -> Iterator[NDArray]:
    """Yield this rank's share of 0 to ibm.agents − 1, in pieces of bounded length."""
    (first, stop), length = own_share(case.ibm.agents, comm), chunk_length(comm)
    for start in range(first, stop, length):
        yield np.arange(start, min(start + length, stop), dtype=np.float64)


def uniforms(case: Case, ids: NDArray, attempt: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return, for each id, a point of the unit cube (n, 3) and two more numbers in (0, 1)."""
    xy = random.draw(case.seed, ids, attempt, random.START_XY)
    z_choices = random.draw(case.seed, ids, attempt, random.START_Z_CHOICES)
    point = [random.fine_uniform(*words) for words in (xy[:2], xy[2:], z_choices[:2])]
    return np.column_stack(point), random.uniform(z_choices[2]), random.uniform(z_choices[3])


def rotations(case: Case, numbers: NDArray, law: VonMises) -> Quaternion:
    """Return a rotation for each number, drawn from the law about the identity."""
    words = random.draw(case.seed, numbers.astype(np.float64), 0, random.START_ATTITUDE)
    return law.deviation(words)


def species_of(case: Case, ids: NDArray) -> NDArray:
    """Return the species of these agents. Each gets exactly its share, and they are well mixed."""
    ends = np.cumsum(agents_by_species(case))
    return np.searchsorted(ends, Shuffle(case.ibm.agents, case.seed, stream=2)(ids), "right")


def attitudes_about(case: Case, ids: NDArray, mean: Quaternion, laws: list[VonMises]) -> Quaternion:
    """Return the agents' attitudes, each drawn from its species' law about its own mean Λ."""
    turns: Any = rotations(case, ids, laws[0])
    if len(laws) > 1:
        turns, species = np.array(turns), species_of(case, ids)
        for kind, law in enumerate(laws[1:], 1):
            turns[:, species == kind] = rotations(case, ids[species == kind], law)
    return normalise(compose(mean, turns))


def uniform_law(case: Case) -> VonMises:
    """Return the law that prefers none of the attitudes that the box allows."""
    return {2: PlanarLaw, 3: VonMises}[case.box.dimension](0.0, 1.0)
