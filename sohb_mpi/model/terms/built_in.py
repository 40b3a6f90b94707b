"""The terms behind the keys of [model] and [steering].

They use more than the public hooks. Each turns an attitude by a `flow` that is exact, or as stable,
where a user's term gives rates. And their sums have weights, and include the agent itself.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.influence import Influence
from sohb_mpi.model.rates import Rate
from sohb_mpi.model.saturation import saturated
from sohb_mpi.model.spin import spun
from sohb_mpi.model.steering import Landscape, PairPull, add_pull, landscape_at, turn_toward
from sohb_mpi.model.targets import Target, relax
from sohb_mpi.model.terms.term import Agent, Term
from sohb_mpi.simd.compiler import Point
from sohb_mpi.simd.elementary import exp, maximum, minimum, to_real
from sohb_mpi.simd.lanes import Real, Word
from sohb_mpi.simd.random import JUMP_CHANCE, NOISE, Words, draw, fine_uniform, like, normal_pair
from sohb_mpi.simd.tracing.symbols import identities, remembered
from sohb_mpi.so3.matrix_fisher import draw_attitude
from sohb_mpi.so3.quaternions import Quaternion, compose, heading_of
from sohb_mpi.so3.sampling import brownian_rotation, brownian_yaw
from sohb_mpi.so3.vectors import Vector, plus

_SHARPEST = 1e12  # of (ν/D) T·A. With D = 0, a jump lands about 1e-6 radians from its target


class Step(NamedTuple):
    """The step that the agents are taking."""

    seed: int
    number: Word
    dt: Real
    #: Whether only its first half is being guessed, for the midpoint coupling.
    is_forecast: bool = False

    def words(self, me: Agent, purpose: Any) -> Words:
        """Return the random words that belong to this agent, this step and this purpose."""
        given = self.seed, me.id, self.number, purpose
        return remembered((draw, *identities(given)), lambda: draw(*given))

    def noise_words(self, me: Agent, purpose: Any) -> Words:
        """Return the same words, for normal numbers in the precision of the agent's attitude."""
        return like(self.words(me, purpose), me.quaternion[0])


class BuiltIn(Term):
    """A term that turns attitudes by a flow of its own. Its methods are given an `Agent`."""

    is_built_in = True

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after this term alone has acted for a part of the step."""
        raise NotImplementedError

    def weight(self, me: Agent, offset: Vector) -> Real:
        """Return the factor on what a neighbour adds. Beyond the radius, their product is 0."""
        return 1.0

    def scaled(self, factor: float) -> "BuiltIn":
        """Return the same term in a unit of length that is `factor` times smaller."""
        return self


class Aligning(BuiltIn):
    """The paper's alignment dA = ν(T·A) P_A(T) dt, with the target T held through the step.

    T follows from the neighbours' mean M = factor · Σ weight · shown. With a saturation, ν grows
    with the size of M.
    """

    #: The case's alignment, which says what agents show each other, and its target.
    alignment: Alignment
    target: Target
    nu: Rate
    saturation: float
    #: The numbers of the weight, and the function of them from `model.influence.weighting`.
    influence: Influence
    weighting: Callable
    factor: float
    #: A sum whose Frobenius norm is no larger counts as M = 0.
    floor: float
    #: If it is not 0, only so many others count. The sum then ends with 1 + their number.
    nearest: int

    @property
    def radius(self) -> float:  # type: ignore[override]
        """Return how far the agents see."""
        return self.influence.radius

    def shown(self, other: Agent) -> tuple:
        """Return the entries of the attitude that align."""
        return (*self.alignment.shown(other.quaternion), *[1.0] * (self.nearest > 0))

    def weight(self, me: Agent, offset: Vector) -> Real:
        """Return the kernel's shape, cut to the cone of vision."""
        return self.weighting(self.influence, heading_of(me.quaternion), offset)

    def scaled(self, factor: float) -> "Aligning":
        """Return the same term in a unit of length that is `factor` times smaller."""
        return dataclasses.replace(self, influence=self.influence.scaled(factor))

    def sum_in(self, total: tuple) -> tuple:
        """Return the sum of weight · shown, without the count of the nearest."""
        return total[:-1] if self.nearest else total

    def aim(self, total: tuple) -> tuple[Any, Real]:
        """Return the target, and the factor that the saturation puts on ν."""
        total, gain = self.sum_in(total), 1.0
        if self.saturation:
            gain = saturated(self.factor * self.alignment.size(total), self.saturation)
        return self.target.from_sum(total, self.floor, self.factor), gain

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after it has drifted toward its target."""
        if not self.nu.values.any():
            return me.quaternion
        (goal, gain), target = self.aim(total), self.target
        return relax(me.quaternion, goal, target.flow, target.alignment, self.nu, gain * duration)


class Jumping(Aligning):
    """At the rate ν, an agent redraws its attitude from the law exp((ν/D) T·A)/Z.

    It takes any target, and combines with every other term. The paper's own target has a faster
    step in `ibm.jumping`, where only the agents that jump sum their neighbours.
    """

    diffusion: float
    dimension: int

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after the step's one chance of a jump."""
        (goal, gain), nu = self.aim(total), float(self.nu.values[0])
        matrix, top = self.target.as_matrix(goal)
        stays = exp(maximum(-(nu * step.dt * gain), -300.0))
        wanted = fine_uniform(*step.words(me, JUMP_CHANCE)[:2]) > stays
        concentration = nu / self.diffusion if self.diffusion else 1e200
        kappa = minimum(concentration * gain, _SHARPEST / maximum(top, 1e-200))
        law: Any = tuple(kappa * entry for entry in matrix)
        return draw_attitude(
            law, kappa * top, wanted, me.quaternion, lambda n: step.words(me, n), self.dimension < 3
        )


class Noise(BuiltIn):
    """The noise dA = P_A ∘ 2√D dW: Brownian motion on SO(3), or about z in a plane."""

    diffusion: float
    dimension: int

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after the whole step's rotation, whatever the duration.

        A forecast takes that rotation or none, by the toss of a coin. Like Brownian motion half
        way, this has half the step's variance, and the same covariance with the whole step. That
        is all that the weak order 2 needs, and it takes no further draw.
        """
        brownian = brownian_rotation if self.dimension == 3 else brownian_yaw
        words = step.noise_words(me, NOISE)
        w, x, y, z = brownian(
            normal_pair(*words[:2]) + normal_pair(*words[2:]), 2.0 * self.diffusion * step.dt
        )
        # This bit moves the rotation only in its ninth digit.
        coin = to_real(words[3] & 1) if step.is_forecast else 1.0
        return compose((coin * w + (1.0 - coin), coin * x, coin * y, coin * z), me.quaternion)


class Spin(BuiltIn):
    """The spin dA = A [s]× dt, with the angular `velocity` s in the body's axes."""

    velocity: Point

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after it has spun."""
        return spun(self.velocity, me.quaternion, duration)


class Steering(BuiltIn):
    """The steering dA = [Ω × F]× A dt, with F held at its value in the middle of the step."""

    landscape: Landscape

    def field(self, me: Agent, total: Vector) -> Vector:
        """Return F, given the part of it that comes from neighbours or from python.steering."""
        return plus(landscape_at(self.landscape, me.point), 1.0, total)

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after F has turned its heading."""
        return turn_toward(self.field(me, total), me.quaternion, duration)


class SteeringWithPulls(Steering):
    """Steering whose F includes the repulsion or attraction of neighbours. They know no cone."""

    pulls: tuple[PairPull, ...]

    @property
    def radius(self) -> float:  # type: ignore[override]
        """Return how far the widest pull reaches."""
        return max(pull.radius for pull in self.pulls)

    def pair(self, me: Agent, other: Agent, offset: Any) -> Vector:
        """Return one neighbour's part of F."""
        field = 0.0, 0.0, 0.0
        for pull in self.pulls:
            field = add_pull(field, pull, tuple(offset))
        return field

    def scaled(self, factor: float) -> "Steering":
        """Return the same term in a unit of length that is `factor` times smaller."""
        return SteeringWithPulls(self.landscape, tuple(p.scaled(factor) for p in self.pulls))
