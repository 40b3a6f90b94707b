"""The built-in alignment in continuous time, by drift or by jumps, and the sums that it takes.

Unlike a user's term, it weighs each neighbour, and its sums include the agent itself.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.influence import Influence
from sohb_mpi.model.rates import Rate
from sohb_mpi.model.saturation import saturated
from sohb_mpi.model.targets import Target, drift, relax
from sohb_mpi.model.terms.built_in import BuiltIn, Step
from sohb_mpi.model.terms.term import Agent, of_species
from sohb_mpi.simd.elementary import exp, maximum, minimum
from sohb_mpi.simd.lanes import Mask, Real, fma, where
from sohb_mpi.simd.random import JUMP_CHANCE, fine_uniform
from sohb_mpi.simd.tracing.symbols import is_number
from sohb_mpi.so3.matrix_fisher import draw_attitude
from sohb_mpi.so3.quaternions import Quaternion, heading_of
from sohb_mpi.so3.vectors import Vector

_SHARPEST = 1e12  # of (ν/D) T·A. With D = 0, a jump lands about 1e-6 radians from its target


class Neighbourhood(NamedTuple):
    """What an agent has summed. A part that its term does not need is 0."""

    #: Σ affinity · weight · shown, with an entry for each number that the alignment shows.
    total: tuple
    #: Σ weight. For a flat kernel, it is the number of neighbours and the agent itself.
    weight: Real
    #: With model.nearest, how many were found, the agent included.
    chosen: Real


class Summing(BuiltIn):
    """A term that sums what agents show under an `alignment`, and so finds a `Neighbourhood`."""

    alignment: Alignment
    #: The numbers of the weight, and the function of them from `model.influence.weighting`.
    influence: Influence
    weighting: Callable
    #: A factor on the weight, with a row for the species that sees. It is empty if all are 1.
    affinity: tuple[tuple[float, ...], ...]
    #: A sum whose Frobenius norm is no larger counts as 0.
    floor: float
    #: Whether it needs the sum of the weights. If `nearest` is not 0, only so many others count.
    sums_weights: bool
    nearest: int
    #: A mesh knows no pairs. There it sums each species apart, and applies the affinity afterwards.
    on_mesh: bool

    @property
    def entries(self) -> int:
        """Return how many numbers the alignment shows."""
        return len(self.alignment.shown((1.0, 0.0, 0.0, 0.0)))

    @property
    def width(self) -> int:
        """Return how many sums it takes."""
        copies = max(len(self.affinity) * self.on_mesh, 1)
        return copies * self.entries + self.sums_weights + (self.nearest > 0)

    @property
    def shown_width(self) -> int:
        """Return how many numbers `shown` gives."""
        return self.width if self.on_mesh else self.entries + bool(self.affinity)

    @property
    def adds_as_shown(self) -> bool:
        """Return whether its sums are only those of the weight times what neighbours show."""
        return not (self.affinity or self.sums_weights or self.nearest)

    def shown(self, other: Agent) -> list:
        """Return what `added` needs of a neighbour, or what a mesh is to sum."""
        entries, kinds = list(self.alignment.shown(other.quaternion)), range(len(self.affinity))
        if not self.on_mesh:
            return entries + [other.species] * bool(kinds)
        apart = [where(other.species == kind, x, 0.0) for kind in kinds for x in entries]
        return (apart or entries) + [1.0] * self.sums_weights

    def weight(self, me: Agent, offset: Vector) -> Real:
        """Return the kernel's shape, cut to the cone of vision. It is 0 beyond the radius."""
        return self.weighting(self.influence, heading_of(me.quaternion), offset)

    def added(self, sums: list, me: Agent, offset: Vector, shown: list, is_chosen: Mask) -> list:
        """Return the sums after one more neighbour, which `is_chosen` if among the nearest."""
        entries, weight = shown[: self.entries], self.weight(me, offset)
        if self.nearest:
            weight = where(is_chosen, weight, 0.0)
        liking = of_species(shown[self.entries], self._affinities(me)) if self.affinity else 1.0
        factor = self._as_seen(weight * liking, me, entries)
        terms = [(factor, entry) for entry in entries] + [(weight, 1.0)] * self.sums_weights
        terms += [(1.0 * is_chosen, 1.0)] * (self.nearest > 0)
        return [fma(*term, total) for term, total in zip(terms, sums, strict=True)]

    def neighbourhood(self, me: Agent, sums: Sequence) -> Neighbourhood:
        """Return what its `width` sums mean to this agent."""
        count, total = self.entries, tuple(sums[: self.entries])
        if self.on_mesh and self.affinity:
            row = list(enumerate(self._affinities(me)))
            total = tuple(sum(x * sums[kind * count + n] for kind, x in row) for n in range(count))
        weight = sums[-1 - (self.nearest > 0)] if self.sums_weights else 0.0
        return Neighbourhood(total, weight, sums[-1] if self.nearest else 0.0)

    def scaled(self, factor: float) -> Self:
        """Return the same term in a unit of length that is `factor` times smaller."""
        return dataclasses.replace(self, influence=self.influence.scaled(factor))

    def _affinities(self, me: Agent) -> list:
        return [me.own(column) for column in zip(*self.affinity, strict=True)]

    def _as_seen(self, weight: Real, me: Agent, entries: list) -> Real:
        """Return the factor on what a neighbour shows. Most terms take its weight as it is."""
        return weight


class Aligning(Summing):
    """The paper's alignment dA = ν(T·A) P_A(T) dt, with the target T held through the step.

    T follows from the neighbours' mean M. That is `factor` times their total, or if the term
    `sums_weights`, their total over those. With a saturation, ν grows with the size of M.
    """

    target: Target
    nu: Rate
    saturation: float
    factor: float

    def aim(self, me: Agent, sums: Sequence) -> tuple[Any, Real]:
        """Return the target, and the factor that the saturation puts on ν."""
        (total, weight, _), gain = self.neighbourhood(me, sums), 1.0
        factor = 1.0 / maximum(weight, 1e-10) if self.sums_weights else self.factor
        if self.saturation:
            gain = saturated(factor * self.alignment.size(total), self.saturation)
        return self.target.from_sum(total, self.floor, factor), gain

    def angular_velocity(self, me: Agent, sums: Sequence) -> Vector:
        """Return how fast the `flow` turns the agent at its start, in the box's axes."""
        return drift(self.target, self.nu, *self.aim(me, sums), me.quaternion)

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after it has drifted toward its target."""
        if all(is_number(value, 0) for value in self.nu.values):
            return me.quaternion
        (goal, gain), target = self.aim(me, total), self.target
        return relax(me.quaternion, goal, target.flow, target.alignment, self.nu, gain * duration)


class Jumping(Aligning):
    """At the rate ν, an agent redraws its attitude from the law exp((ν/D) T·A)/Z.

    It takes any target, and combines with every other term. A saturation multiplies both the rate
    and ν/D. The paper's own target has a faster step in `ibm.jumping`, where only the agents that
    jump sum their neighbours.
    """

    #: D, for each species.
    diffusion: tuple[float, ...]

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after the step's one chance of a jump."""
        (goal, gain), nu = self.aim(me, total), float(self.nu.values[0])
        matrix, top = self.target.as_matrix(goal)
        stays = exp(maximum(-(nu * step.dt * gain), -300.0))
        wanted = fine_uniform(*step.words(me, JUMP_CHANCE)[:2]) > stays
        concentration = me.own([nu / own if own else 1e200 for own in self.diffusion])
        kappa = minimum(concentration * gain, _SHARPEST / maximum(top, 1e-200))
        law: Any = tuple(kappa * entry for entry in matrix)
        return draw_attitude(
            law, kappa * top, wanted, me.quaternion, lambda n: step.words(me, n), me.dimension < 3
        )
