"""The terms behind the keys of [model] and [steering].

They use more than the public hooks. Each turns an attitude by a `flow` that is exact, or as stable,
where a user's term gives rates. The alignment has a file of its own, `aligning.py`.
"""

from typing import Any, NamedTuple

from sohb_mpi.model.spin import spun
from sohb_mpi.model.steering import Landscape, PairPull, add_pull, landscape_at, turn_toward
from sohb_mpi.model.terms.term import Agent, Term
from sohb_mpi.simd.compiler import Point
from sohb_mpi.simd.elementary import to_real
from sohb_mpi.simd.lanes import Real, Word
from sohb_mpi.simd.random import NOISE, Words, draw, like, normal_pair
from sohb_mpi.simd.tracing.symbols import identities, remembered
from sohb_mpi.so3.quaternions import Quaternion, compose
from sohb_mpi.so3.sampling import brownian_rotation, brownian_yaw
from sohb_mpi.so3.vectors import Vector, plus


class Step(NamedTuple):
    """The step that the agents are taking."""

    seed: Word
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

    def scaled(self, factor: float) -> "BuiltIn":
        """Return the same term in a unit of length that is `factor` times smaller."""
        return self


class Noise(BuiltIn):
    """The noise dA = P_A ∘ 2√D dW: Brownian motion on SO(3), or about z in a plane."""

    #: D, for each species.
    diffusion: tuple[float, ...]
    dimension: int

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after the whole step's rotation, whatever the duration.

        A forecast takes that rotation or none, by the toss of a coin. Like Brownian motion half
        way, this has half the step's variance, and the same covariance with the whole step. That
        is all that the weak order 2 needs, and it takes no further draw.
        """
        brownian = brownian_rotation if self.dimension == 3 else brownian_yaw
        words = step.noise_words(me, NOISE)
        normals = normal_pair(*words[:2]) + normal_pair(*words[2:])
        w, x, y, z = brownian(normals, 2.0 * me.own(self.diffusion) * step.dt)
        # This bit moves the rotation only in its ninth digit.
        coin = to_real(words[3] & 1) if step.is_forecast else 1.0
        return compose((coin * w + (1.0 - coin), coin * x, coin * y, coin * z), me.quaternion)


class Spin(BuiltIn):
    """The spin dA = A [s]× dt, with the angular `velocity` s in the body's axes."""

    velocity: tuple[Point, ...]  # for each species

    def flow(self, me: Agent, total: Any, step: Step, duration: Real) -> Quaternion:
        """Return the attitude after it has spun."""
        x, y, z = map(me.own, zip(*self.velocity, strict=True))
        return spun((x, y, z), me.quaternion, duration)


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
