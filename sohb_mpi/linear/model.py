"""A case's model as arrays: what agents of each attitude show, and what given sums do to them."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, replace
from sohb_mpi.kinetic.cone import cone_series
from sohb_mpi.kinetic.field_terms import (
    ROUNDING,
    FieldTerm,
    aim,
    alignment_term,
    beyond_field_terms,
    broadcast_on_rows,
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
    plain = _without_what_is_added(case)
    if not (rest := list(beyond_field_terms(plain))):
        for term in field_terms(plain):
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
        if case.model.has_cone and any(case.model.nu):  # which sees only a share of the sums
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
        """Return the rate of jumps times their law exp(ν T·A/D)/Z, for the alignment's target T."""
        found = broadcast_on_rows(self._jumping, quaternions, sums)  # type: ignore[arg-type]
        rate, closeness = found[..., 0], found[..., 1]
        exponent = rate * closeness / np.array(self.case.by_species("diffusion"))[:, None]
        law = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
        return rate * law / (law @ weights)[..., None]

    def rates_in_order(self, freedom: int) -> tuple[float, float]:
        """Return the fastest turn and the weakest noise, in disorder and in full order.

        Each species is also taken alone in order, since their pulls may cancel.
        """
        case, (quaternions, weights) = self.case, quadrature(freedom, 8)
        mixed = self.shares[:, None] * (weights @ self.shown(quaternions))
        ordered = self.shares[:, None] * self.shown(self.attitude[None])[:, 0]
        sums = mixed.sum(axis=0) + np.vstack(
            [0 * mixed[0], ordered - mixed, (ordered - mixed).sum(axis=0)]
        )
        found = self.actions(sums, quaternions, weights)
        turn = np.linalg.norm(found[..., VELOCITY], axis=-1).max()
        if case.model.jumps:
            return turn + (found[..., LANDING] @ weights).max(), min(case.by_species("diffusion"))
        noise = found[..., DIFFUSION][..., 3 - freedom :].mean(axis=-1) @ weights
        return float(turn), float(noise.min())

    @functools.cached_property
    def is_isotropic(self) -> bool:
        """Whether it knows no direction of the box, so that a rotated flock behaves alike."""
        axis = np.array([0.0, 0.0, 1.0] if self.case.box.is_planar else [0.6, 0.48, 0.64])
        return self._keeps(Rotation.from_rotvec(axis).as_matrix(), np.eye(3))

    @functools.cached_property
    def is_even_handed(self) -> bool:
        """Whether it cannot tell left from right, so that a mirrored flock behaves alike."""
        return self._keeps(np.diag([1.0, -1.0, 1.0]), np.diag([1.0, -1.0, 1.0]))

    def _keeps(self, left: NDArray, right: NDArray) -> bool:
        """Return whether some agents act alike after each A has become left·A·right."""
        case = self.case
        if not (case.user_terms or case.steers_or_spins):
            return True
        turns = (
            np.sqrt(np.arange(2.0, 20.0)).reshape(6, 3)
            % 1
            * [case.box.dimension - 2, case.box.dimension - 2, 2]
        )
        before, weights, found = Rotation.from_rotvec(turns).as_matrix(), np.full(6, 1 / 6), []
        for attitudes in (before, left @ before @ right):
            quaternions = np.roll(Rotation.from_matrix(attitudes).as_quat(), 1, axis=1)
            sums = self.shares @ (weights @ self.shown(quaternions))
            found.append(self.actions(sums, quaternions, weights))
        found[0][..., VELOCITY] = np.linalg.det(left) * found[0][..., VELOCITY] @ left.T
        return bool(abs(found[0] - found[1]).max() <= 1e-9 * abs(found[0]).max())

    def attitudes(self) -> list[NDArray]:
        """Return the quaternions about which to seek order: `attitude`, and any special axes."""
        if self.is_isotropic or not self.case.user_terms:
            return [self.attitude]
        goals: Any = np.eye(3)[: self.case.box.dimension]
        return [self.attitude, *(np.array(turned_to(components(self.attitude), x)) for x in goals)]


def _jumping(case: Case) -> Callable[[NDArray], NDArray]:
    """Return the map from rows of an attitude and sums to the rate of jumps and T·A."""

    def formula(row: list) -> list:
        w, x, y, z, *mean, density = row
        goal, gain = aim(case, tuple(mean), density, ROUNDING * abs(density))
        return [case.model.nu[0] * gain, case.target_rule.alignment(goal, (w, x, y, z))]

    return on_rows(formula, 4 + alignment_term(case).width)
