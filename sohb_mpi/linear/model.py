"""A case's model as arrays: what agents of each attitude show, and what given sums do to them."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace
from sohb_mpi.kinetic.cone import cone_series
from sohb_mpi.kinetic.field_terms import (
    ROUNDING,
    FieldTerm,
    aim,
    alignment_term,
    beyond_field_terms,
    field_terms,
)
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.arrays import components
from sohb_mpi.so3.headings import turned_to

# What acts at an attitude is a row of seven: the angular velocity, the diffusion coefficients about
# the body's axes, and the density with which jumps land there in a unit of time.
VELOCITY, DIFFUSION, LANDING, ACTIONS = slice(3), slice(3, 6), 6, 7


def beyond_stability(case: Case) -> Iterator[str]:
    """Yield the name of each part of the model that this equation would miss or get wrong."""
    if case.model.jumps and case.model.affinity:
        yield "jumps together with model.affinity"
    if case.model.jumps and case.model.has_cone:
        yield "jumps together with model.vision"
    if any(case.model.nu) and not case.model.vision:
        yield "model.vision = 0"
    if case.model.jumps and not case.model.diffusion:
        yield "jumps with model.diffusion = 0"
    if not (rest := list(beyond_field_terms(_without_what_is_added(case)))):
        for term in field_terms(_without_what_is_added(case)):
            if term.varies_along or term.varies_in_time:
                yield f"{term.key}, which changes with the place or the time"
    yield from rest


def _without_what_is_added(case: Case) -> Case:
    """Return the case without jumps, the cone, repulsion and attraction: no `field_terms`."""
    plain: Settings = {"steering.repulsion": 0.0, "steering.attraction": 0.0, "model.vision": 360.0}
    plain |= {"model.dynamics": "diffusion"} if case.model.jumps else {}
    return replace(case, plain) if case.pulls or case.model.jumps or case.model.has_cone else case


class Model:
    """A case's terms, with all their sums side by side."""

    def __init__(self, case: Case) -> None:
        self.case, self.shares = case, np.array(case.shares)
        #: The quaternion about which order is sought: initial.attitude, turned along any field.
        self.attitude = np.array(case.initial.attitude)
        if (field := np.append(case.steering.uniform, 0.0)[:3]).any():
            goal: Any = field / np.linalg.norm(field)
            self.attitude = np.array(turned_to(components(self.attitude), goal))
        self._species = np.arange(len(self.shares))[:, None]
        self.terms: list[FieldTerm] = field_terms(_without_what_is_added(case))
        self._jumping = _jumping(case) if case.model.jumps and any(case.model.nu) else None
        if case.model.jumps:  # for which D only sets the law of landing
            self.terms = [term for term in self.terms if term.key != "model.diffusion"]
        if case.model.has_cone and any(case.model.nu):  # which is then the first term
            self.terms[0] = dataclasses.replace(self.terms[0], factor=cone_series(case, 1)[0])
        ends = np.cumsum([0, *(term.width for term in self.terms)])
        self.places = [slice(*pair) for pair in itertools.pairwise(ends)]

    def shown(self, quaternions: NDArray) -> NDArray:
        """Return the sums (species, node, sum) where all mass has one species and one attitude."""
        parts = [t.factor * t.shown_at(quaternions, self._species) for t in self.terms]
        nothing = np.empty((len(self.shares), len(quaternions), 0))
        return np.concatenate([nothing, *parts], axis=-1) / self.case.volume

    def actions(self, sums: NDArray, quaternions: NDArray, weights: NDArray) -> NDArray:
        """Return what acts at each node of a quadrature: (..., species, node, 7) for (..., sum)."""
        found = np.zeros((*sums.shape[:-1], len(self.shares), len(quaternions), ACTIONS))
        for term, place in zip(self.terms, self.places, strict=True):
            own = sums[..., None, None, place]
            if self._jumping and term.key == "model.nu":
                found[..., LANDING] = self._landings(own, quaternions, weights)
            else:
                velocity, diffusion = term.turning_at(quaternions, own, self._species)
                found[..., VELOCITY] += velocity
                found[..., DIFFUSION] += diffusion
        return found

    def _landings(self, sums: NDArray, quaternions: NDArray, weights: NDArray) -> NDArray:
        shape = (*sums.shape[:-2], len(quaternions))
        rows = np.concatenate(
            [np.broadcast_to(x, (*shape, x.shape[-1])) for x in (quaternions, sums)], -1
        )
        rate, closeness = self._jumping(rows.reshape(-1, rows.shape[-1])).T.reshape(2, *shape)  # type: ignore[misc]
        exponent = rate * closeness / np.array(self.case.by_species("diffusion"))[:, None]
        law = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
        return rate * law / (law @ weights)[..., None]

    def rates_in_order(self, freedom: int) -> tuple[float, float]:
        """Return the fastest turn and the weakest noise, where all agents have one attitude."""
        case, (quaternions, weights) = self.case, quadrature(freedom, 8)
        sums = self.shares @ self.shown(self.attitude[None])[:, 0]
        found = self.actions(
            np.array([sums, self.shares @ (weights @ self.shown(quaternions))]),
            quaternions,
            weights,
        )
        turn = np.linalg.norm(found[..., VELOCITY], axis=-1).max()
        if case.model.jumps:
            return turn + (found[..., LANDING] @ weights).max(), min(case.by_species("diffusion"))
        noise = found[..., DIFFUSION][..., 3 - freedom :].mean(axis=-1) @ weights
        return float(turn), float(noise.min())


def _jumping(case: Case) -> Callable[[NDArray], NDArray]:
    """Return the map from rows of an attitude and sums to the rate of jumps and T·A."""

    def formula(row: list) -> list:
        w, x, y, z, *mean, density = row
        goal, gain = aim(case, tuple(mean), density, ROUNDING * abs(density))
        return [case.model.nu[0] * gain, case.target_rule.alignment(goal, (w, x, y, z))]

    return on_rows(formula, 4 + alignment_term(case).width)
