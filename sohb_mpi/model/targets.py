"""The target T that an attitude turns toward, and the drift dA/dt = ν(T·A) P_A(T).

T comes from the neighbours' mean attitude M: it is the nearest rotation PD(M) ("polar"), or M
itself ("mean"). P_A projects on the tangent space of SO(3) at A. Where M = 0 both targets are 0:
nothing aligns, and no direction is preferred. Each file in `model.alignments` has its own pair.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from sohb_mpi.model.rates import Rate, rate_at
from sohb_mpi.simd.lanes import Mask, Real
from sohb_mpi.so3.polar import frobenius_norm, quadratic_form
from sohb_mpi.so3.quaternions import Matrix, Quaternion, columns, to_matrix
from sohb_mpi.so3.vectors import Vector, cross, plus, times


def _not_linear(*_: Any) -> NoReturn:
    raise TypeError("this target is no matrix T that pulls by T·A")


class Target(NamedTuple):
    """One value of `model.target` for one alignment, as functions of lanes or of NumPy arrays.

    A `floor` is the largest Frobenius norm that rounding can give a sum whose true value is 0.
    """

    #: Whether T is proportional to the density. Otherwise it is a rotation.
    grows_with_density: bool
    #: T, in the form that the next two take, from a sum S, a floor, and M/S.
    from_sum: Callable[[Any, Real, float], Any]
    #: The quaternion that A drifts to at a constant rate, from T, A's quaternion and ν·t.
    flow: Callable[[Any, Quaternion, Real], Quaternion]
    #: μ = T·A, from T and A's quaternion. Only a rate that depends on μ needs it.
    alignment: Callable[[Any, Quaternion], Real] = _not_linear
    #: T's nine entries, and the largest T·A of any attitude, for jumps and the kinetic equation.
    as_matrix: Callable[[Any], tuple[Matrix, Real]] = _not_linear
    #: For a target that is no matrix: what `angular_velocity` returns, from T and A's quaternion.
    turn: Callable[[Any, Quaternion], Vector] | None = None

    def angular_velocity(self, target: Any, q: Quaternion) -> Vector:
        """Return how fast the `flow` turns an attitude for ν = 1, in the box's axes.

        For a matrix T it is half the sum of A e_b × T e_b, which is what P_A(T) does.
        """
        if self.turn:
            return self.turn(target, q)
        total: Vector = 0.0, 0.0, 0.0
        pairs = zip(columns(to_matrix(q)), columns(self.as_matrix(target)[0]), strict=True)
        for own, wanted in pairs:
            total = plus(total, 0.5, cross(own, wanted))
        return total


def vanishes(total: Matrix, floor: float) -> Mask:
    """Return whether a sum of attitudes is 0, but for rounding."""
    return frobenius_norm(quadratic_form(total)) <= floor


def drift(rule: Target, nu: Rate, target: Any, gain: Real, q: Quaternion) -> Vector:
    """Return the angular velocity of ν(T·A) P_A(T) in the box's axes, with a `gain` on ν."""
    rate = rate_at(nu, rule.alignment(target, q)) if len(nu.values) > 1 else float(nu.values[0])
    return times(gain * rate, rule.angular_velocity(target, q))


def relax(
    q: Quaternion, target: Any, flow: Callable, alignment: Callable, nu: Rate, duration: Real
) -> Quaternion:
    """Return the attitude after it has drifted toward a fixed target for `duration`.

    For a constant ν this is the target's own flow. For any other, the midpoint rule gives the ν to
    use in that flow, which is of second order and as stable.
    """
    if len(nu.values) == 1:
        return flow(target, q, nu.values[0] * duration)
    midway = flow(target, q, rate_at(nu, alignment(target, q)) * (0.5 * duration))
    return flow(target, q, rate_at(nu, alignment(target, midway)) * duration)
