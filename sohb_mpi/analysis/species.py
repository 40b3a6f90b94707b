"""One species of a mixture, read as if it were a flock of its own.

Its agents keep their order and are numbered from 0 again. Like any flock, it has the mass 1.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame, ids_in_pieces
from sohb_mpi.analysis.moments import mean_of_field
from sohb_mpi.case.schema import Case, Species
from sohb_mpi.case.settings import replace
from sohb_mpi.case.species import agents_by_species
from sohb_mpi.case.terms import Table
from sohb_mpi.errors import InputError
from sohb_mpi.model.terms.term import SPECIES
from sohb_mpi.storage.frames import DISTRIBUTION, FIELDS, OPEN_SHARE, PARTICLES

#: The observables of which each species has its own, as in order_NAME.
OWN_COLUMNS = ("mass", "order", "heading_x", "heading_y", "heading_z")

_OWN_KEYS = ("model.speed", "model.diffusion", "model.eta", "steering.spin")


def mixed_species(case: Case) -> list[str]:
    """Return the species' names in the order of their numbers, if there are several."""
    names = list(vars(case.species))
    return names if len(names) > 1 else []


def name_of(case: Case, species: str | int) -> str:
    """Return the name of a species that is given by its name or by its number."""
    names = list(vars(case.species))
    if not names:
        raise InputError("This run has no species, since its case has no tables [species.NAME].")
    if isinstance(species, int | np.integer) and 0 <= species < len(names):
        return names[species]
    if (name := str(species).lower()) in names:
        return name
    known = ", ".join(f"{name} ({number})" for number, name in enumerate(names))
    raise InputError(f"This run has no species {species!r}. Give the name or number of {known}.")


def species_counts(
    case: Case, frames: Sequence[Frame], observables: Mapping[str, NDArray]
) -> list[int]:
    """Return how many agents each species has. A start file may have overruled the shares."""
    names, agents = mixed_species(case), case.ibm.agents
    if names and frames:
        masses = [mean_of_field(frames[0], f"density_{name}") * case.box.volume for name in names]
        return [round(agents * mass) for mass in masses]
    if names and all(len(observables.get(f"mass_{name}", ())) for name in names):
        return [round(agents * observables[f"mass_{name}"][0]) for name in names]
    return agents_by_species(case)


def case_of_species(case: Case, name: str, count: int) -> Case:
    """Return the case with this species' number of agents, speed, noise and spin as the model's.

    It keeps its table [species.NAME], so that no theory of a pure flock is applied to it.
    """
    number = list(vars(case.species)).index(name)
    own = {key: case.by_species(key.partition(".")[2])[number] for key in _OWN_KEYS}
    density = case.ibm.density * count / case.ibm.agents
    alone = {"species": Table(**{name: Species()}), "model.affinity": ()}
    return replace(case, own | alone | {"ibm.agents": count, "ibm.density": density})


def columns_of_species(observables: Mapping[str, NDArray], name: str) -> dict[str, NDArray]:
    """Return the time and this species' own columns, under the names that any flock's have."""
    stored = {"time": "time"} | {column: f"{column}_{name}" for column in OWN_COLUMNS}
    own = {column: observables[key] for column, key in stored.items() if key in observables}
    return own | ({"mass": np.ones_like(own["mass"])} if "mass" in own else {})


def frames_of_species(case: Case, frames: Sequence[Frame], name: str, count: int) -> list[Frame]:
    """Return the frames with only the `count` agents of this species, and with its own fields."""
    number, members = list(vars(case.species)).index(name), [np.empty(0, int)]
    for frame in [frame for frame in frames if frame.agent_count][:1]:  # no agent changes species
        for ids in ids_in_pieces(frame):
            members.append(ids.start + np.flatnonzero(frame.carried(SPECIES, ids) == number))
    in_mixture, share = np.concatenate(members), count / case.ibm.agents
    return [_SpeciesFrame(frame, name, number, in_mixture, share) for frame in frames]


class _SpeciesFrame(Frame):
    """The part of a mixture's frame that belongs to the agents with the ids `members`."""

    def __init__(
        self, mixture: Frame, name: str, number: int, members: NDArray, share: float
    ) -> None:
        vars(self).update(vars(mixture))
        self._mixture, self._members, self._share = mixture, members, share
        self._species = slice(number, number + 1)
        own = [field for field in mixture.field_names if "_" not in field]
        self._own_fields = {f"{FIELDS}/{field}": f"{FIELDS}/{field}_{name}" for field in own}
        self.field_names = (*own, *{OPEN_SHARE}.intersection(mixture.field_names))
        self.agent_count = len(members) if mixture.agent_count else 0
        self.carried_shapes = {n: x for n, x in mixture.carried_shapes.items() if n != SPECIES}

    def read(self, dataset: str, part: Any) -> NDArray:
        group, _, name = dataset.partition("/")
        if group == PARTICLES:
            return self._mixture.picked(name, self._members[part])
        values = self._mixture.read(self._own_fields.get(dataset, dataset), part)
        return values / self._share if name == "density" or group == DISTRIBUTION else values
