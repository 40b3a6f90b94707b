"""The checks of the tables [species.NAME], and of model.affinity."""

import itertools
import math
from collections.abc import Iterator

from sohb_mpi.case.schema import Case

MOST_SPECIES = 14  # the mesh then sums 126 numbers
_ROUNDING = 1e-3  # of the shares, which users type with a few digits


def species_problems(case: Case) -> Iterator[str]:
    """Yield the reasons why the species cannot be as the case says."""
    species, affinity = vars(case.species), case.model.affinity
    if len(species) > MOST_SPECIES:
        yield f"A case may have {MOST_SPECIES} species. For more kinds, let a term carry a number."
    if affinity and len(affinity) != len(species):
        yield (
            f"model.affinity has {len(affinity)} row(s), and the case has {len(species)} tables "
            f"[species.NAME]{': ' * bool(species)}{', '.join(species)}. "
            f"Give it a row and a column for each species."
        )
    if abs((total := math.fsum(case.shares)) - 1) > _ROUNDING:
        yield (
            f'The species\' shares add up to {total:g}. Make that 1, or set one of them to "rest", '
            f'as in species.{[*species][-1]}.share = "rest".'
        )
    for name, own in species.items():
        if name == "error" or name.endswith("_error"):
            yield f"A sweep's columns end with _error, so no species may be called {name}."
        if own.spin != "model" and (len(own.spin) == 2 or any(own.spin[: case.box.barred_turns])):
            yield f"species.{name}.spin must have three values. In a plane it is [0, 0, rate]."


def agents_by_species(case: Case) -> list[int]:
    """Return how many agents each species gets, unless a start file says which is which."""
    shares, count = case.shares, case.ibm.agents
    ends = [
        round(count * math.fsum(shares[:n]) / math.fsum(shares)) for n in range(len(shares) + 1)
    ]
    return [stop - first for first, stop in itertools.pairwise(ends)]


def species_warnings(case: Case) -> Iterator[str]:
    """Yield a message for each species that gets no agents."""
    counts = agents_by_species(case) if case.initial.state != "file" else []
    for name, count in zip(vars(case.species), counts, strict=False):
        if not count:
            yield f"species.{name} gets no agents. Raise its share, or the number of agents."
