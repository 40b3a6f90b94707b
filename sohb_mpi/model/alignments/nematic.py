"""Nematic alignment: rods turn toward their neighbours' axis, and do not tell head from tail.

An agent shows Q = Ω ⊗ Ω less its trace part. The mean target gives dΩ = ν P(QΩ) dt for the
neighbours' Q, where P projects across Ω. The polar target gives dΩ = ν (n·Ω) P(n) dt, where the
director n is the leading eigenvector of that Q.

Q is held as five numbers, or in a plane as cos 2θ and sin 2θ. They are scaled so that the scalar
product of two agents' numbers is P2(Ω·Ω'), or cos 2(θ − θ').

With the polar target, a well-mixed flock has the law exp(κ cos²θ/2) about its director.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.model.alignments.attitude import mean_flow
from sohb_mpi.model.alignments.base import Alignment, Words
from sohb_mpi.model.alignments.heading import HeadingLaw
from sohb_mpi.model.alignments.planar import PlanarLaw, planar_direction, planar_mean, planar_size
from sohb_mpi.model.targets import Target
from sohb_mpi.simd.elementary import decay, maximum
from sohb_mpi.simd.lanes import Real, sqrt, where
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.arrays import facing, matrices
from sohb_mpi.so3.headings import turned_to
from sohb_mpi.so3.polar import Form, apply, dominant_direction, evaluate, frobenius_norm
from sohb_mpi.so3.quaternions import Quaternion, heading_of
from sohb_mpi.so3.vectors import Vector, cross, inner, plus, times
from sohb_mpi.theory.angles import Model, Rate
from sohb_mpi.theory.order import Order
from sohb_mpi.theory.von_mises import VonMises

_ROOT3 = math.sqrt(3)
_PLACES = [1, 2, 4, 5, 7]  # of Q's numbers in J, whose first column is the heading


def _in_space(q: Quaternion) -> tuple:
    x, y, z = heading_of(q)
    products = 0.5 * (x * x - y * y), x * y, x * z, y * z
    return (*(_ROOT3 * product for product in products), 1.5 * z * z - 0.5)


def _in_a_plane(q: Quaternion) -> tuple:
    x, y, _ = heading_of(q)
    return x * x - y * y, 2.0 * x * y


def _matrix(total: tuple, shift: Real = 0.0) -> Form:
    """Return Q + shift·Id with a fourth row and column of zeros, as `so3.polar` takes a matrix."""
    (split, xy, xz, yz), third = (part * (1 / _ROOT3) for part in total[:4]), total[4] * (1 / 3)
    xx, yy, zz = shift + split - third, shift - split - third, shift + 2.0 * third
    return (xx, xy, xz, 0.0), (xy, yy, yz, 0.0), (xz, yz, zz, 0.0), (0.0, 0.0, 0.0, 0.0)


def _director(total: tuple, floor: float, factor: Real) -> Vector:
    """Return n, or 0 where Q is no larger than `floor`."""
    size = frobenius_norm(_matrix(total))
    # This shift makes the highest eigenvalue the largest in size.
    leading = dominant_direction(_matrix(total, 0.5 * size + 1e-300))
    return times(where(size > floor, 1.0, 0.0), leading[:3])


def _size_in_space(total: tuple) -> Real:
    return 1.5 * evaluate(_matrix(total), (*_director(total, 0.0, 1.0), 0.0))


def _toward_axis(q: Quaternion, along: Vector, nu_t: Real) -> Quaternion:
    """Shrink tan θ by exp(−νt), where θ is Ω's angle to an axis and `along` is Ω's part on it."""
    shrink, rest = decay(nu_t)
    goal = plus(times(shrink, heading_of(q)), rest, along)
    return turned_to(q, times(1.0 / sqrt(inner(goal, goal)), goal))


def _polar_flow(director: Vector, q: Quaternion, nu_t: Real) -> Quaternion:
    return _toward_axis(q, times(inner(director, heading_of(q)), director), nu_t)


def _mean_flow(form: Form, q: Quaternion, nu_t: Real) -> Quaternion:
    """Turn Ω into the direction of exp(νt Q) Ω."""
    return turned_to(q, mean_flow(form, (*heading_of(q), 0.0), 2.0 * nu_t)[:3])


def _planar_flow(goal: tuple, q: Quaternion, nu_t: Real) -> Quaternion:
    """`goal` has the cosine and the sine of twice the director's angle, and the target's size."""
    (cos, sin, size), (x, y, _) = goal, heading_of(q)
    mirrored = cos * x + sin * y, sin * x - cos * y, 0.0
    return _toward_axis(q, times(0.5, plus((x, y, 0.0), 1.0, mirrored)), size * nu_t)


def _mean_matrix(total: tuple, floor: float, factor: Real) -> Form:
    return _matrix(tuple(factor * part for part in total))


def _polar_turn(director: Vector, q: Quaternion) -> Vector:
    return times(inner(director, heading_of(q)), cross(heading_of(q), director))


def _mean_turn(form: Form, q: Quaternion) -> Vector:
    return cross(heading_of(q), apply(form, (*heading_of(q), 0.0))[:3])


def _planar_turn(goal: tuple, q: Quaternion) -> Vector:
    (cos, sin, size), (own_cos, own_sin) = goal, _in_a_plane(q)
    return 0.0, 0.0, 0.5 * size * (sin * own_cos - cos * own_sin)


_TARGETS: Any = {
    3: {
        "polar": (_director, _polar_flow, _polar_turn),
        "mean": (_mean_matrix, _mean_flow, _mean_turn),
    },
    2: {
        "polar": (planar_direction, _planar_flow, _planar_turn),
        "mean": (planar_mean, _planar_flow, _planar_turn),
    },
}


class _WithoutHeads(VonMises):
    """Makes a law of headings into exp(κ cos²θ/2)/Z, in which half of the rods point backward."""

    def _pulling(self, model: Model) -> Model:
        return model._replace(nu=lambda cos: model.nu(cos) * cos)

    def quantile(self, probability: ArrayLike) -> NDArray:
        is_sharp = self._table is None
        return np.pi * np.greater(probability, 0.5) if is_sharp else super().quantile(probability)

    def overlap(self, angle: NDArray) -> NDArray:
        return 1 - np.sin(angle) ** 2 * (self.freedom + 1) / self.freedom


class _SpatialLaw(_WithoutHeads, HeadingLaw):
    pass


class _PlanarLaw(_WithoutHeads, PlanarLaw):
    pass


@functools.cache
def _directors_and_orders(dimension: int) -> Callable[[NDArray], NDArray]:
    """Return the compiled function from rows of Q's numbers to rows of n and S."""

    def in_space(total: list) -> list:
        return [*_director(tuple(total), 0.0, 1.0), _size_in_space(tuple(total))]

    def in_a_plane(total: list) -> list:
        (cos, sin), size = total, planar_size((total[0], total[1]))
        x, y = where(cos < 0.0, sin, size + cos), where(cos < 0.0, size - cos, sin)
        return [*times(1.0 / maximum(planar_size((x, y)), 1e-300), (x, y, 0.0)), size]

    return on_rows(in_space, 5) if dimension == 3 else on_rows(in_a_plane, 2)


class Nematic(Alignment):
    """Rods in space or in a plane. The order is S, and the mean attitude faces the director."""

    name, mu_range, has_head = "nematic", (-1.0, 1.0), False

    def __init__(self, dimension: int) -> None:
        self.dimension, self.freedom = dimension, dimension - 1
        self.entries = self.correlated = _PLACES if dimension == 3 else _PLACES[:2]
        self.targets = {
            name: Target(name == "mean", from_sum, flow, turn=turn)
            for name, (from_sum, flow, turn) in _TARGETS[dimension].items()
        }
        mean = "P2(cos θ)" if dimension == 3 else "cos 2θ"
        self.words = Words(
            noun="axis",
            aligned="only its axes, head or tail",
            order=f"the nematic S: the mean of {mean}, where θ is the angle between a heading and "
            f"the flock's axis, its director",
            angles=("director's yaw", "director's pitch")
            if dimension == 3
            else ("director's angle",),
            correlation=f"nematic correlation, {mean}",
        )

    def shown(self, q: Quaternion) -> tuple:  # type: ignore[override]
        return _in_space(q) if self.dimension == 3 else _in_a_plane(q)

    def size(self, total: Any) -> Real:  # type: ignore[override]
        return _size_in_space(total) if self.dimension == 3 else planar_size(total)

    def measured(self, q: Quaternion) -> Any:  # type: ignore[override]
        mean = [0.0 * q[0]] * 9
        mean[::3] = heading_of(q)
        for place, value in zip(_PLACES, self.shown(q), strict=False):
            mean[place] = value
        return tuple(mean)

    def order(self, mean: NDArray) -> Order:
        totals = mean[..., self.entries]
        found = _directors_and_orders(self.dimension)(totals.reshape(-1, totals.shape[-1]))
        found = found.reshape(*mean.shape[:-1], 4)
        director = found[..., :3] * np.where(found[..., :1] < 0, -1.0, 1.0)
        return Order(facing(director), found[..., 3], mean[..., ::3].copy())

    def mean_of(self, f: NDArray, freedom: int, density: NDArray | float = 1.0) -> NDArray:
        """Q is the second degree of f. In space its harmonics have their pole along y."""
        mean = np.zeros((*f.shape[:-1], 9))
        mean[..., ::3] = super().mean_of(f, freedom, density)[..., ::3]
        if freedom == 1:
            total = f[..., 3:5] / math.sqrt(2)
        else:
            second = f[..., 4:9]
            if freedom == 3:  # the part of these Wigner functions that no roll changes
                second = -0.5 * (f[..., 12:35:5] + _ROOT3 * f[..., 14:35:5])
            xz, xy, yy, yz, split = np.moveaxis(second, -1, 0) / math.sqrt(5)
            parts = -0.5 * (_ROOT3 * yy + split), xy, xz, yz, 0.5 * (_ROOT3 * split - yy)
            total = np.stack(parts, axis=-1)
        mean[..., self.entries] = total / np.where(np.greater(density, 0), density, np.inf)
        return mean

    def fields(self, mean: NDArray) -> dict[str, NDArray]:
        """The director has the length 1 and no negative x. It is 0 where the order is."""
        fields = super().fields(mean)
        director = matrices(fields["orientation"])[..., ::3] * (fields["order"] > 0)[..., None]
        return fields | {"director": director}

    def mean_from(self, orientation: NDArray, order: NDArray, column: NDArray) -> NDArray:
        """The rods are taken to spread alike in all directions about the director."""
        mean = order[..., None] * self.measure(orientation)
        attitude = matrices(orientation).reshape(*order.shape, 3, 3)
        mean[..., ::3] = np.einsum("...ij,...j", attitude, column)
        return mean

    def law(self, nu: Rate, diffusion: float) -> VonMises:
        return (_SpatialLaw if self.dimension == 3 else _PlanarLaw)(nu, diffusion)
