"""Finding the uniform equilibria of the kinetic equation, the unstable ones too.

Under given sums z the agents settle in a law, whose own sums are F(z). An equilibrium has F(z) = z.
The search takes each simple pattern of order, such as a common heading or a common axis, at many
strengths. Wherever F changes from strengthening the pattern to weakening it, or back, a root finder
starts. That finds the usual equilibria, but none that lacks the symmetry of every such pattern.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, linalg, optimize, special

from sohb_mpi.kinetic.basis import MASS
from sohb_mpi.linear.attitude_equation import AttitudeEquation
from sohb_mpi.so3.arrays import matrices

_STRENGTHS = np.array([0.002, 0.03, 0.15, 0.4, 0.7, 1.1, 1.6, 2.3, 3.3, 5, 8, 14, 30, 100])
HIGHEST_PATTERN = 6  # a term may align headings up to a sixth of a turn
_SOLVED, _ALIKE = 1e-9, 1e-5  # a root's residual, and the gap below which two roots are one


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


class _Pattern(NamedTuple):
    """A kind of order about one attitude, whose laws are exp(strength · values)."""

    values: NDArray  # (species, node)
    mean: NDArray  # that attitude, as a matrix
    #: 3 if it is a function of the angle from that attitude, and less if of that from its heading.
    freedom: int


def equilibria_of(equation: AttitudeEquation) -> list[Equilibrium]:
    """Return them by falling anisotropy, and only one of those that differ by a rotation."""
    origin = equation.gather[..., MASS] @ equation.model.shares  # the sums of disorder
    image, orders = _image(equation, origin), False
    roots = [_root(equation, origin, _closure(equation, origin, [image]), image)]
    for pattern in _patterns(equation):
        guesses = equation.sums_of(_laws(equation, pattern))
        images = np.array([_image(equation, z) for z in guesses])
        sizes = np.linalg.norm(guesses - origin, axis=1)
        answers = ((images - origin) * (guesses - origin)).sum(axis=1) / sizes
        # From −1 to 1, and above 0 where F strengthens the pattern.
        gains = (answers - sizes) / (abs(answers) + sizes)
        orders |= bool(gains[0] > 0)
        along, space = np.log(_STRENGTHS), _closure(equation, origin, [*guesses, *images])
        turns = interpolate.CubicSpline(along, gains).roots(extrapolate=False)
        starts = list(interpolate.CubicSpline(along, guesses)(turns))
        if gains[-1] > 0 or space.shape[1] > 1:  # the pattern alone may then mislead
            starts.append(_image(equation, _image(equation, images[-1])))
        roots += [_root(equation, origin, space, start) for start in starts]
    distinct: list[Equilibrium] = []
    for state in filter(None, roots):
        if not any(_are_alike(equation, state, other) for other in distinct):
            distinct.append(state._replace(orders=orders and state.is_disorder))
    return sorted(distinct, key=lambda state: -state.anisotropy)


def _image(equation: AttitudeEquation, sums: NDArray) -> NDArray:
    """Return F(z)."""
    return equation.sums_of(equation.settled(equation.actions(sums)))


def _patterns(equation: AttitudeEquation) -> Iterator[_Pattern]:
    """Yield each pattern that the sums can see, also with one species turned against the rest."""
    count = len(equation.model.shares)
    against = range(count if count > 2 else count - 1)
    sides = [np.ones(count), *(1 - 2 * np.eye(count)[n] for n in against)]
    for mean in (matrices(x).reshape(3, 3) for x in equation.model.attitudes()):
        for values, freedom in _shapes(equation, mean):
            if abs(equation.gather @ equation.nodes.coefficients(values)).max(initial=0) > 1e-8:
                yield from (_Pattern(np.outer(side, values), mean, freedom) for side in sides)


def _shapes(equation: AttitudeEquation, mean: NDArray) -> Iterator[tuple[NDArray, int]]:
    """Yield functions at the nodes, each with the `freedom` of its pattern.

    A function's negative is left out where it is only the same one rotated.
    """
    case, nodes, freedom = equation.model.case, equation.nodes, equation.nodes.basis.freedom
    own = mean.T @ matrices(nodes.quaternions).reshape(-1, 3, 3)
    if freedom == 3:
        yield (closeness := np.trace(own, 0, 1, 2) / 2), 3
        if any(case.model.nu) and case.alignment.has_roll and case.model.target == "polar":
            return  # for all the others, several rotations are equally near to M
        yield -closeness, 3
    polynomial = special.eval_chebyt if freedom == 1 else special.eval_legendre
    for degree in range(1, min(HIGHEST_PATTERN, nodes.basis.degree) + 1):
        yield (values := polynomial(degree, own[:, 0, 0])), min(freedom, 2)
        if not equation.model.is_isotropic or (freedom > 1 and degree % 2 == 0):
            yield -values, min(freedom, 2)


def _laws(equation: AttitudeEquation, pattern: _Pattern) -> NDArray:
    """Return the coefficients of the pattern's law for each strength.

    The nodes are too coarse for a strong one, so it is projected on the pattern's symmetry.
    """
    basis = equation.nodes.basis
    lowered = pattern.values - pattern.values.max(axis=1, keepdims=True)
    laws = equation.nodes.coefficients(np.exp(_STRENGTHS[:, None, None] * lowered))
    peak = basis.peaks_at(pattern.mean.reshape(1, 9), pattern.freedom)
    parts = peak * (basis.degrees == np.arange(basis.degree + 1)[:, None])
    laws = (laws @ parts.T / (parts**2).sum(axis=1)) @ parts
    return laws * (equation.model.shares[:, None] / laws[..., :1])


def _closure(equation: AttitudeEquation, origin: NDArray, points: list[NDArray]) -> NDArray:
    """Return orthonormal columns that span these sums from the origin, and what F makes of them.

    That keeps the pattern's symmetry, and so leaves out the rotations that make a root singular.
    """
    space = np.empty((len(origin), 0))
    while len(origin):
        axes, lengths, _ = linalg.svd(np.column_stack(points) - origin[:, None], False)
        if (lengths > 1e-7).sum() <= space.shape[1]:
            break
        space, between = axes[:, lengths > 1e-7], (points[-1] + points[len(points) // 2]) / 2
        points = [*points, _image(equation, between)]
    return space


def _root(
    equation: AttitudeEquation, origin: NDArray, space: NDArray, start: NDArray
) -> Equilibrium | None:
    """Return the equilibrium that a search from `start` finds within that space, if it does."""

    def residual(shift: NDArray) -> NDArray:
        gap = (_image(equation, origin + space @ shift) - origin) @ space - shift
        return gap / max(float(np.linalg.norm(shift)), 1e-12)  # or disorder would attract it

    sums = origin
    if space.size:
        first = (start - origin) @ space
        # Its differences take a share of each unknown, which therefore must not be near 0.
        offset = 2 * np.linalg.norm(first)
        options = {"xtol": 1e-13, "maxfev": 40 * (1 + len(first)), "factor": 0.2}
        found = optimize.root(lambda x: residual(x - offset), first + offset, options=options).x
        sums = origin + space @ (found - offset)
    coefficients = equation.settled(equation.actions(sums))
    gap, size = (np.linalg.norm(sums - x) for x in (equation.sums_of(coefficients), origin))
    return Equilibrium(sums, coefficients) if gap <= _SOLVED * size + 1e-13 else None


def _are_alike(equation: AttitudeEquation, first: Equilibrium, second: Equilibrium) -> bool:
    """Return whether two differ only by a rotation. If the model knows directions, that counts."""
    if not equation.model.is_isotropic:
        return bool(abs(first.coefficients - second.coefficients).max() < _ALIKE)
    basis, scale = equation.nodes.basis, max(first.anisotropy, second.anisotropy)
    for degree in range(1, basis.degree + 1):
        # No rotation changes the products of two species' coefficients of one degree.
        a, b = (state.coefficients[:, basis.of_degree(degree)] for state in (first, second))
        if abs(a @ a.T - b @ b.T).max() > _ALIKE * (scale**2 + _ALIKE**2):
            return False
    return True
