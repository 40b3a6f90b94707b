"""Vicsek's rule in discrete time: in each step an agent takes its neighbours' mean, with an error.

Angular noise turns that mean by a rotation that is uniform among those of at most ηπ. Vectorial
noise instead adds η n times a uniformly random attitude to the sum of the n neighbours. An agent
whose sum is 0 takes its own attitude for the mean.
"""

import math
from typing import Any

from sohb_mpi.model.alignments.heading import mean_direction
from sohb_mpi.model.alignments.planar import planar_size
from sohb_mpi.model.targets import vanishes
from sohb_mpi.model.terms.aligning import Summing
from sohb_mpi.model.terms.built_in import Step
from sohb_mpi.model.terms.term import Agent
from sohb_mpi.simd.elementary import cos_sin, maximum
from sohb_mpi.simd.lanes import Mask, Real, repeat_while, sqrt, where
from sohb_mpi.simd.random import JUMP_PROPOSAL, NOISE, uniform
from sohb_mpi.so3.headings import turned_to
from sohb_mpi.so3.polar import polar_rotation
from sohb_mpi.so3.quaternions import Quaternion, choose, compose, rotation
from sohb_mpi.so3.sampling import random_axis

_MOST_PROPOSALS = 200  # of which at least two in five are accepted


class Discrete(Summing):
    """The rule for body attitudes, for headings in space, or in a plane."""

    #: η, for each species. The noise is vectorial if the term `sums_weights`.
    eta: tuple[float, ...]
    #: Whether the agents are rods, which see each neighbour as pointing the way nearer their own.
    is_nematic: bool

    @property
    def adds_as_shown(self) -> bool:
        """Return whether its sums are only those of the weight times what neighbours show."""
        return super().adds_as_shown and not self.is_nematic

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after the whole step. Where the sum is 0, it starts from its own."""
        near, eta = self.neighbourhood(me, total), me.own(self.eta)
        facing, error = _BY_FREEDOM[self.alignment.freedom]
        if not self.sums_weights:
            return compose(facing(me.quaternion, near.total, self.floor), error(me, step, eta))
        both = zip(near.total, self.alignment.shown(error(me, step, 1.0)), strict=True)
        return facing(me.quaternion, [x + eta * near.weight * y for x, y in both], self.floor)

    def _as_seen(self, weight: Real, me: Agent, entries: list) -> Real:
        if not self.is_nematic:
            return weight
        cos = sum(a * b for a, b in zip(self.alignment.shown(me.quaternion), entries, strict=True))
        return where(cos < 0.0, -weight, weight)


def _facing_in_a_plane(q: Quaternion, total: Any, floor: float) -> Quaternion:
    """Halve the sum's angle, by whichever of two formulas keeps its digits."""
    (x, y), size = total, planar_size(total)
    w, z = where(x < 0.0, y, size + x), where(x < 0.0, size - x, y)
    inverse = 1.0 / planar_size((w, z))
    return choose(size > floor, (inverse * w, 0.0, 0.0, inverse * z), q)


def _facing_a_heading(q: Quaternion, total: Any, floor: float) -> Quaternion:
    return turned_to(q, mean_direction(total, floor, 1.0))


def _facing_an_attitude(q: Quaternion, total: Any, floor: float) -> Quaternion:
    return choose(vanishes(total, floor), q, polar_rotation(total))


def _error_in_a_plane(me: Agent, step: Step, eta: Real) -> Quaternion:
    cos, sin = cos_sin((uniform(step.noise_words(me, NOISE)[0]) - 0.5) * (0.5 * eta))
    return cos, 0.0, 0.0, sin


def _error_in_a_cap(me: Agent, step: Step, eta: Real) -> Quaternion:
    """A turn by θ to a random side. In a cap on the sphere, sin²(θ/2) is uniform."""
    first, second, _, _ = step.noise_words(me, NOISE)
    sin_half = sqrt(uniform(first)) * cos_sin(0.25 * eta)[1]
    y, z = cos_sin(uniform(second))
    return sqrt(maximum(1.0 - sin_half * sin_half, 0.0)), 0.0, sin_half * y, sin_half * z


def _error_of_an_attitude(me: Agent, step: Step, eta: Real) -> Quaternion:
    """A turn about a random axis, whose angle θ has a density in proportion to sin²(θ/2).

    The largest of three uniform numbers has that of θ², and rejection does the rest.
    """

    def propose(is_wanted: Mask, angle: tuple, _: tuple, attempt: int) -> tuple[Mask, tuple]:
        a, b, c, chance = map(uniform, step.noise_words(me, JUMP_PROPOSAL + attempt))
        half = (0.5 * math.pi) * eta * maximum(maximum(a, b), c)
        sin = cos_sin(half * (1 / math.tau))[1]
        return is_wanted & (chance * half * half > sin * sin), (
            where(is_wanted, 2.0 * half, *angle),
        )

    axis = random_axis(step.noise_words(me, NOISE))
    (angle,) = repeat_while(axis[2] < math.inf, propose, (axis[2],), (), _MOST_PROPOSALS)
    return rotation(angle, axis)


_BY_FREEDOM = {
    1: (_facing_in_a_plane, _error_in_a_plane),
    2: (_facing_a_heading, _error_in_a_cap),
    3: (_facing_an_attitude, _error_of_an_attitude),
}
