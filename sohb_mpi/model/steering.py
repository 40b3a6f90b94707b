"""Steering: a field F, in units of a rate, that turns the heading Ω and never rolls the body.

    dA = [Ω × F]× A dt,
    F(x) = uniform + roost (centre − x) − repulsion ∇(φ_Rr * ρ) + attraction ∇(φ_Ra * ρ),

where φ_R is the `smooth` kernel of radius R. It is the drift toward the target T = 2 F ⊗ e1.

Repulsion adds to the pressure (Degond, Dimarco, Mac and Wang, 2015). A long wave across the flock
travels at √(v0 c1 (v0 c3 + g ρ·repulsion)), where g is the `theory.continuum.mobility`.
"""

import math
from typing import NamedTuple

from sohb_mpi.model.bounds import Bounds, Crowd
from sohb_mpi.model.kernels import SHAPES
from sohb_mpi.simd.compiler import Flags, Point, inline
from sohb_mpi.simd.elementary import decay, maximum
from sohb_mpi.simd.lanes import Real, floor, fma, sqrt
from sohb_mpi.so3.quaternions import (
    Matrix,
    Quaternion,
    add_scaled,
    compose,
    from_columns,
    normalise,
    scale,
)
from sohb_mpi.so3.vectors import Vector, inner, plus, times

#: The shape of φ.
POTENTIAL = SHAPES["smooth"]

_STIFFEST_WAVE = 2.3  # the largest k |φ̂(k)|^(1/2) of any wave number k, for the radius 1


class Landscape(NamedTuple):
    """The part of F that does not depend on the flock."""

    uniform: Point
    roost: float
    centre: Point
    box: Point
    walls: Flags

    def bounds(self, crowd: Crowd) -> Bounds:
        """Return the largest |F|, which the roost has at the point furthest from its centre."""
        axes = zip(self.centre, self.box, self.walls, strict=True)
        furthest = [max(x, side - x) if is_wall else side / 2 for x, side, is_wall in axes]
        distance = math.hypot(*furthest[: crowd.dimension])
        return Bounds(field=math.hypot(*self.uniform) + self.roost * distance)


class Pull(NamedTuple):
    """The field strength·∇(φ_R * ρ). A positive strength attracts, and a negative one repels."""

    strength: float
    radius: float

    def height(self, agents: int, dimension: int) -> float:
        """Return strength·φ_R(0) for one of so many agents, which together have the mass 1."""
        return self.strength / (POTENTIAL.integral(dimension) * self.radius**dimension * agents)

    def bounds(self, crowd: Crowd) -> Bounds:
        """Return what it does to waves of density, and to two agents that pass each other.

        A wave of the wave number k gets the frequency k √(v0 ρ |strength| φ̂(k)). Repulsion speeds
        it up, and attraction makes it grow at that rate.
        """
        if not self.strength:
            return Bounds()
        speed = math.sqrt(crowd.speed * crowd.density * abs(self.strength))
        slope, radius = self.of_one_agent(crowd.agents, crowd.dimension)
        return Bounds(
            frequency=speed * min(_STIFFEST_WAVE / radius, crowd.finest_wave),
            encounter=max(crowd.speed / radius, abs(slope) * radius),
            wave_speed=speed if self.strength < 0 else 0.0,
        )

    def of_one_agent(self, agents: float, dimension: int) -> "PairPull":
        """Return the field of one such agent."""
        scale = POTENTIAL.integral(dimension) * self.radius ** (dimension + 2)
        return PairPull(4 * self.strength / (scale * agents), self.radius)


class PairPull(NamedTuple):
    """The field slope·(1 − r²/R²)·offset of one agent, which lies at the offset r < R."""

    slope: float
    radius: float

    def scaled(self, factor: float) -> "PairPull":
        """Return the same field for lengths that have been multiplied by `factor`."""
        return PairPull(self.slope / factor, self.radius * factor)


def add_pull(field: Vector, pull: PairPull, offset: Vector) -> Vector:
    """Return F plus one agent's part. `offset` points from where F is wanted to that agent."""
    within = fma(inner(offset, offset), -1.0 / (pull.radius * pull.radius), 1.0)
    return plus(field, pull.slope * maximum(within, 0.0), offset)


def landscape_at(land: Landscape, point: Vector) -> Vector:
    """Return uniform + roost (centre − x), with the centre's nearest image on periodic axes."""
    return _along(land, point[0], 0), _along(land, point[1], 1), _along(land, point[2], 2)


def _along(land: Landscape, x: Real, axis: int) -> Real:
    offset, side = land.centre[axis] - x, land.box[axis]
    if not land.walls[axis]:
        offset = offset - side * floor(offset / side + 0.5)
    return land.uniform[axis] + land.roost * offset


def as_target(field: Vector) -> Matrix:
    """Return T = 2 F ⊗ e1, for which T·A = F·Ω."""
    zero = times(0.0, field)
    return from_columns(times(2.0, field), zero, zero)


@inline
def turn_toward(field: Vector, q: Quaternion, duration: Real) -> Quaternion:
    """Return the attitude after a constant F has steered it for `duration`.

    The angle θ from Ω to F obeys θ' = −|F| sin θ, so tan(θ/2) shrinks by exp(−|F| t).
    """
    size = sqrt(inner(field, field))
    x, y, z = times(1.0 / maximum(size, 1e-150), field)
    # The quaternion q − (F/|F|) q e1 is twice the part of q whose heading lies along F.
    aligned = add_scaled(q, 1.0, compose((0.0 * x, x, y, z), (q[1], -q[0], -q[3], q[2])))
    shrink, rest = decay(size * duration)
    return normalise(add_scaled(scale(2.0 * shrink, q), rest, aligned))
