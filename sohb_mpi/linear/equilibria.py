"""Finding the uniform equilibria of the kinetic equation, the unstable ones too.

Under given sums z the agents settle in a law, whose own sums are F(z). An equilibrium has F(z) = z.
To find them all, take each simple pattern of order, such as a common heading or a common axis, at
many strengths. Wherever F changes from strengthening the pattern to weakening it, or back, a root
finder starts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, linalg, optimize, special

from sohb_mpi.linear.attitude_equation import AttitudeEquation
from sohb_mpi.so3.arrays import matrices

_STRENGTHS = np.array([0.002, 0.03, 0.15, 0.4, 0.7, 1.1, 1.6, 2.3, 3.3, 5, 8, 14, 30, 100])
HIGHEST_PATTERN = 6  # a term may align headings up to a sixth of a turn
_SOLVED, _ALIKE = 1e-9, 1e-6  # a root's residual, and the gap below which two roots are one


class Equilibrium(NamedTuple):
    """A uniform, steady f."""

    sums: NDArray
    coefficients: NDArray  # (species, function)
    #: Whether some faint pattern of order strengthens itself. It is only found out for disorder.
    orders: bool = False

    @property
    def anisotropy(self) -> float:
        """Return the root of the share of ∫f² that is not in f's mean: from 0 in disorder to 1."""
        squares = self.coefficients**2
        return math.sqrt(squares[:, 1:].sum() / squares.sum())

    @property
    def is_disorder(self) -> bool:
        """Return whether all attitudes are equally likely."""
        return self.anisotropy < _SOLVED


def equilibria_of(equation: AttitudeEquation) -> list[Equilibrium]:
    """Return them by falling anisotropy, and only one of those that differ by a rotation."""
    flat = np.outer(equation.model.shares, np.eye(equation.nodes.basis.size)[0])
    origin, found, orders = equation.sums_of(flat), [], False
    for pattern in _patterns(equation):
        guesses = equation.sums_of(_laws(equation, pattern))
        images = np.array([_image(equation, z) for z in guesses])
        sizes = np.linalg.norm(guesses - origin, axis=1)
        answers = ((images - origin) * (guesses - origin)).sum(axis=1) / sizes
        gains = (answers - sizes) / (abs(answers) + sizes)
        orders |= bool(gains[0] > 0)
        along, space = np.log(_STRENGTHS), _closure(equation, origin, [*guesses, *images])
        turns = interpolate.CubicSpline(along, gains).roots(extrapolate=False)
        starts = list(interpolate.CubicSpline(along, guesses)(turns))
        if gains[-1] > 0 or len(space.T) > 1:  # the pattern alone may then mislead
            starts.append(_image(equation, _image(equation, images[-1])))
        found += [_root(equation, origin, space, start) for start in starts]
    image = _image(equation, origin)
    found.insert(0, _root(equation, origin, _closure(equation, origin, [image]), image))
    distinct: list[Equilibrium] = []
    for state in filter(None, found):
        if all(
            abs(_invariants(equation, state) - _invariants(equation, x)).max() > _ALIKE
            for x in distinct
        ):
            distinct.append(state._replace(orders=orders and state.is_disorder))
    return sorted(distinct, key=lambda state: -state.anisotropy)


def _image(equation: AttitudeEquation, sums: NDArray) -> NDArray:
    return equation.sums_of(equation.settled(equation.actions(sums)))


def _patterns(equation: AttitudeEquation) -> Iterator[NDArray]:
    """Yield each pattern (species, node) that the sums can see. It is about initial.attitude."""
    case, nodes = equation.model.case, equation.nodes
    mean, freedom = matrices(np.array(case.initial.attitude)).reshape(3, 3), nodes.basis.freedom
    own = mean.T @ matrices(nodes.quaternions).reshape(-1, 3, 3)
    has_a_side = any(case.steering.uniform)  # so that a flock differs from its mirror image
    shapes = []
    if freedom == 3:
        shapes.append((np.trace(own, 0, 1, 2) / 2, True))
    polynomial = special.eval_chebyt if freedom == 1 else special.eval_legendre
    for degree in range(1, min(HIGHEST_PATTERN, nodes.basis.degree) + 1):
        shapes.append(
            (polynomial(degree, own[:, 0, 0]), has_a_side or (freedom > 1 and degree % 2 == 0))
        )
    if any(case.model.nu) and case.alignment.has_roll and case.model.target == "polar":
        shapes = [(shapes[0][0], False)]  # for the others, several rotations are equally near to M
    count = len(equation.model.shares)
    sides = [np.ones(count), *(1 - 2 * np.eye(count))[count == 2 :][: count * (count > 1)]]
    for shape, has_an_opposite in shapes:
        if abs(equation.gather @ nodes.coefficients(shape)).max(initial=0) > 1e-8:
            for sign in (1, -1)[: 1 + has_an_opposite]:
                yield from (sign * np.outer(side, shape) for side in sides)


def _laws(equation: AttitudeEquation, pattern: NDArray) -> NDArray:
    """Return the coefficients of exp(strength·pattern), for each strength."""
    lowered = pattern - pattern.max(axis=1, keepdims=True)
    laws = equation.nodes.coefficients(np.exp(_STRENGTHS[:, None, None] * lowered))
    return laws * (equation.model.shares[:, None] / laws[..., :1])


def _closure(equation: AttitudeEquation, origin: NDArray, points: list[NDArray]) -> NDArray:
    """Return orthonormal columns that span these sums from the origin, and what F makes of them.

    That keeps the pattern's symmetry, and so leaves out the rotations that make a root singular.
    """
    rank = -1
    while True:
        axes, lengths, _ = (
            linalg.svd(np.column_stack(points) - origin[:, None], False)
            if len(origin)
            else (np.empty((0, 0)), np.empty(0), 0)
        )
        if (space := axes[:, lengths > 1e-7]).shape[1] == rank:
            return space
        rank, points = (
            space.shape[1],
            [*points, _image(equation, (points[-1] + points[len(points) // 2]) / 2)],
        )


def _root(
    equation: AttitudeEquation, origin: NDArray, space: NDArray, start: NDArray
) -> Equilibrium | None:
    def residual(shift: NDArray) -> NDArray:
        """It is relative, so that disorder does not attract a search for order."""
        gap = (_image(equation, origin + space @ shift) - origin) @ space - shift
        return gap / max(float(np.linalg.norm(shift)), 1e-12)

    sums = origin
    if space.size:
        options = {"xtol": 1e-13, "maxfev": 40 * (1 + space.shape[1])}
        sums = origin + space @ optimize.root(residual, (start - origin) @ space, options=options).x
    coefficients = equation.settled(equation.actions(sums))
    gap, size = (np.linalg.norm(sums - x) for x in (equation.sums_of(coefficients), origin))
    return Equilibrium(sums, coefficients) if gap <= _SOLVED * size + 1e-13 else None


def _invariants(equation: AttitudeEquation, state: Equilibrium) -> NDArray:
    """Return what no rotation changes: each degree's products of two species' coefficients.

    In a steering field a rotation does matter, so there the sums themselves are added.
    """
    basis, c = equation.nodes.basis, state.coefficients
    parts = (c[:, basis.of_degree(degree)] for degree in range(1, basis.degree + 1))
    products = np.array([part @ part.T for part in parts]).ravel()
    found = np.sign(products) * np.sqrt(abs(products))
    case = equation.model.case
    return np.append(found, state.sums * any(case.steering.uniform))
