"""The generalised collision invariant ψ0, and the coefficients of the continuum (SOHB) equations.

By Theorem 4.16, the density ρ and the mean attitude Λ, with the heading Ω = Λ e1, obey

    ∂t ρ + ∇·(c1 ρ Ω) = 0,                                                   (equation 42)
    ρ (∂t Λ + c2 (Ω·∇) Λ) + [Ω × (c3 ∇ρ + c4 ρ r) + c4 ρ δ Ω]× Λ = 0.        (equation 43)

The operators δ and r measure how the attitudes twist. A cone of vision, which the paper leaves
open, keeps this form and changes only c2 and c4. `_losses_to_vision` derives that.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.errors import InputError
from sohb_mpi.so3.arrays import unit_quaternions
from sohb_mpi.so3.quaternions import relative
from sohb_mpi.theory.angles import AngleTable, Rate, checked_model, integrate, named_model, tabulate

_INTERVALS = 2**12  # and twice as many; extrapolation then removes the second-order error
_NOISELESS = 1e12  # a concentration beyond which the limit D → 0 is as accurate


class Coefficients(NamedTuple):
    """The four coefficients of the continuum equations, each in units of speed.

    Mass moves at c1 and the attitude is carried at c2. The coefficient c3 is that of the pressure,
    and c4 says how strongly a twist of the attitudes turns them.
    """

    c1: float
    c2: float
    c3: float
    c4: float

    def at_speed(self, speed: float) -> "Coefficients":
        """Return the coefficients for agents of speed v0 instead of 1, which are v0 times these.

        :param speed: v0.

        >>> theory.Coefficients(1, 1, 0, 0).at_speed(2).c1
        2.0
        """
        return Coefficients(*(float(speed * c) for c in self))


def coefficients(
    nu: Rate,
    diffusion: float,
    dynamics: str = "diffusion",
    *,
    alignment: str = "attitude",
    dimension: int = 3,
    lead: float = 0.0,
) -> Coefficients:
    """Return c1 to c4 for agents of speed 1 (equation 28 and Theorem 4.16).

    `nu` is a positive number, polynomial coefficients or a function of μ. With m = exp(σ/D) and
    m̃ = ν sin²θ m ψ0 (equations 29 and 44), and ⟨·⟩ the mean over θ in [0, π] with a weight,

        c1 = (2/3) ⟨1/2 + cos θ⟩ with the weight m sin²(θ/2),
        c2 = ⟨2 + 3 cos θ⟩/5,  c3 = D ⟨1/ν⟩,  c4 = ⟨1 − cos θ⟩/5 with the weight m̃ sin²(θ/2).

    For the dynamics "jump", ν is constant and so is ψ0. D = 0 gives the limit (1, 1, 0, 0).

    Vicsek's `alignment` "heading", and any flock in the `dimension` 2, give the SOH equations of
    Degond and Motsch (2008). There c1 and c2 are the same means of cos θ, and c4 = 0.

    Agents with a cone of vision follow neighbours that are on average a distance k1 ahead of them.
    That lowers c2 by a little less than `lead` = ν k1/v0, and changes c4. So c2 may be negative.

    :param nu: the rate of alignment ν.
    :param diffusion: the angular diffusion D.
    :param dynamics: "diffusion" or "jump".
    :param alignment: what aligns, as in `model.alignment`.
    :param dimension: 3, or 2 for a plane.
    :param lead: ν k1/v0, which is 0 without a cone. A ν that depends on μ is taken at θ = 0.

    >>> print(np.round(theory.coefficients(5, 1), 2))
    [0.78 0.7  0.2  0.1 ]
    >>> print(np.round(theory.coefficients(5, 1, lead=1.5), 2))
    [ 0.78 -0.39  0.2   0.11]
    """
    if dynamics not in ("diffusion", "jump"):
        raise InputError(f'dynamics must be "diffusion" or "jump", but it is {dynamics!r}.')
    if dynamics == "jump" and (callable(nu) or np.ravel(nu)[1:].any()):
        raise InputError("Agents jump at a constant rate. Give nu as one number.")
    if not math.isfinite(lead):
        raise InputError(f"lead must be a finite number, but it is {lead}.")
    model = named_model(nu, diffusion, alignment, dimension)
    if model.concentration > _NOISELESS:
        pressure = diffusion / float(model.nu(np.array([model.top]))[0])
        return Coefficients(1.0, 1.0 - lead, pressure, 0.0)
    tables = (tabulate(model, n) for n in (_INTERVALS, 2 * _INTERVALS))
    coarse, fine = (_averages(table, dynamics, model.freedom) for table in tables)
    all_round, losses = (4 * fine - coarse) / 3
    return Coefficients(*(np.maximum(all_round, 0) - lead * losses).tolist())  # c1 can round to < 0


def mobility(c: Coefficients, dimension: int = 3) -> float:
    """Return g, where a weak steering field F turns Λ at g Ω × F.

    `c` is for the speed 1 and no cone of vision. A cone changes c2 and c4, but not g.
    """
    return (dimension - 1) * c.c3 + c.c2 - 2 * c.c4


def collision_invariant(nu: Rate, diffusion: float) -> Callable[[ArrayLike], NDArray]:
    """Return ψ0 as a function of the angle θ in [0, π]. Its values are negative.

    It solves equation 37 of Proposition 4.14. The generalised collision invariants, against which
    the kinetic equation is integrated to give that of Λ, are then the constants and P·(ΛᵀA) ψ0(θ)
    for antisymmetric matrices P (equation 39).

    :param nu: the rate of alignment ν.
    :param diffusion: the angular diffusion D.

    >>> print(theory.collision_invariant(5, 1)([0.5, 1.0]) < 0)
    [ True  True]
    """
    from scipy.interpolate import CubicSpline

    model = checked_model(nu, diffusion)
    if model.concentration > _NOISELESS:
        raise InputError(f"psi0 vanishes with the noise. Give diffusion above nu/{_NOISELESS:g}.")
    table, finer = tabulate(model, _INTERVALS), tabulate(model, 2 * _INTERVALS)
    u = (4 * _solve_invariant(finer)[::2] - _solve_invariant(table)) / 3
    return CubicSpline(table.angle[1:-1], u[1:-1] / table.sin[1:-1])


def _averages(table: AngleTable, dynamics: str, freedom: int) -> NDArray:
    """Return c1 to c4 in a first row, and what each loses for a unit of lead in a second."""

    def mean(values: NDArray, weight: NDArray) -> float:
        return integrate(values * weight) / integrate(weight)

    versine = 2 * table.sin_half**2  # 1 − cos θ
    u = table.sin if dynamics == "jump" else _solve_invariant(table, freedom)
    weight = table.rate / table.rate.max() * table.sin * u * table.mass
    if freedom < 3:
        c1, c2 = 1 - mean(versine, table.mass), 1 - mean(versine, weight)
        c4 = 0.0
    else:
        c1, c4 = 1 - 2 / 3 * mean(versine, table.mass), mean(versine, weight) / 5
        c2 = 1 - 3 * c4
    # A jump forgets the agent's own heading, so only the flock's mean heading c1 Ω counts.
    of_c2, of_c4 = (c1, 0.0) if dynamics == "jump" else _losses_to_vision(table, u, freedom)
    return np.array([[c1, c2, mean(1 / table.rate, weight), c4], [0.0, of_c2, 0.0, of_c4]])


def _losses_to_vision(table: AngleTable, u: NDArray, freedom: int) -> tuple[float, float]:
    """Return what c2 and c4 lose for a unit of lead, if attitudes diffuse. u is sin θ ψ0.

    An agent at x with the heading b sums ρΛ about the point x + k1 b. The polar target ignores the
    size of that sum, so it is Λ + k1 (b·∇)Λ, with no term in ∇ρ. The extra drift is of the same
    order as the flight, so the equilibrium, the invariants and the mass's equation do not change.

    Write the agent's attitude in Λ's axes, as a turn by θ about n. The invariants are ψ_i = u n_i,
    and a turn of the target about e_l changes ln m by h_l = (ν/D) sin θ n_l. Let E be the mean in
    equilibrium, and ∂_j Λ = [W e_j]× Λ. Against ψ_i, the flight gives v0 E(b_j ψ_i h_l) W_lj, and
    the cone gives −D k1 E(b_j ∇ψ_i·∇h_l) W_lj, with gradients among attitudes. Both tensors are
    isotropic and symmetric in i and l, so both have only the parts of c2 − c4 and of c4.

    An integration by parts with equation 37 avoids differentiating ν. With ⟨·⟩ the mean that gives
    c2, and κ = ν/D at θ = 0, it leaves the two numbers

        X = ⟨(u' − cos θ)/ψ0⟩/κ    and    Y = ⟨1/ψ0⟩/κ.

    c2 loses (3X − 2Y − 1/(2κ))/5, and c4 loses −(X + Y + 3/(2κ))/5. For headings, c2 loses X.
    """
    weight = table.rate / table.rate.max() * table.sin * table.mass  # that of c2, over u
    kappa, cos = table.rate[0], 1 - 2 * table.sin_half**2
    scale = kappa * integrate(weight * u)
    x = integrate(weight * table.sin * (np.gradient(u) / table.spacing - cos)) / scale
    if freedom < 3:
        return x, 0.0
    y = integrate(weight * table.sin) / scale
    return (3 * x - 2 * y - 0.5 / kappa) / 5, -(x + y + 1.5 / kappa) / 5


def _solve_invariant(table: AngleTable, freedom: int = 3) -> NDArray:
    """Return u = sin θ ψ0 at the nodes, by central differences.

    Divided by m, which would overflow, equation 37 reads

        u'' + (cot(θ/2) − (ν/D) sin θ) u' − u/(2 sin²(θ/2)) = sin θ,    u(0) = u(π) = 0.

    For a heading, cot θ and u/sin²θ take the places of those two terms. The plane has neither.
    """
    from scipy.linalg import solve_banded

    inner = AngleTable(*(column[1:-1] for column in table))
    widening, barrier = inner.cos_half / inner.sin_half, 2 * inner.sin_half**2
    if freedom == 2:
        widening, barrier = (1 - barrier) / inner.sin, inner.sin**2
    elif freedom == 1:
        widening, barrier = 0 * widening, np.full_like(barrier, np.inf)
    drift = (widening - inner.rate * inner.sin) * inner.spacing - inner.stretching
    diagonal = -2 - inner.spacing**2 / barrier
    bands = np.array([np.roll(1 + drift / 2, 1), diagonal, np.roll(1 - drift / 2, -1)])
    return np.pad(solve_banded((1, 1), bands, inner.sin * inner.spacing**2), 1)


def delta_and_r(
    orientation: ArrayLike, size: Sequence[float] = (1.0, 1.0, 1.0)
) -> tuple[NDArray, NDArray]:
    """Return δ (nx, ny, nz) and r (nx, ny, nz, 3), in radians per unit length.

    With the matrix D defined by ∂_j Λ = [D e_j]× Λ, they are δ = tr D and [r]× = D − Dᵀ (equations
    40 and 41). The differences are second order, and exact for a uniform twist.

    :param orientation: Λ as quaternions (nx, ny, nz, 4), in a periodic box.
    :param size: the box's three sides.

    >>> delta, r = theory.delta_and_r(run.frames[-1].field("orientation"), size=(1, 1, 1))
    >>> delta.shape, r.shape
    ((4, 4, 8), (4, 4, 8, 3))
    """
    if np.ndim(orientation) != 4:
        raise InputError(f"orientation must be (nx, ny, nz, 4), but is {np.shape(orientation)}.")
    field = np.array(unit_quaternions(orientation, "orientation"))
    x, y, z = (_turning_rate(field, axis + 1, side) for axis, side in enumerate(size))
    return x[0] + y[1] + z[2], np.stack([y[2] - z[1], z[0] - x[2], x[1] - y[0]], axis=-1)


def _turning_rate(field: NDArray, axis: int, side: float) -> NDArray:
    """Return D e_j: the mean of the rotation vectors to this cell and from it, per unit length."""
    cos_half, *vector = relative(tuple(field), tuple(np.roll(field, -1, axis)))
    half_angle = np.arctan2(np.linalg.norm(vector, axis=0), cos_half)
    forward = 2 * np.array(vector) / np.sinc(half_angle / np.pi)
    return (forward + np.roll(forward, 1, axis)) * (field.shape[axis] / (2 * side))
