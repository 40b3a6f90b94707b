"""The Chapman–Enskog step: f = ρ M (1 + φ), where φ is of first order in the gradients.

All is in the axes of Λ, and for the speed 1. An attitude is A = ΛB, with the heading b = B e1. The
twelve gradients are g_jα: along the jth axis, that of ln ρ for α = 0, and then Λ's rotation about
each axis. The four rates τ_α are the same with time in place of an axis. If L_i differentiates
along exp(s [e_i]×) B, then ρ h(B) changes at ρ τ·𝓛h, with 𝓛 = (1, −L_1, −L_2, −L_3).

Let Q be the alignment and noise with the target held at Λ, and let Ψ be 1 and the three collision
invariants. D_j differentiates along Λ e_j, and G_j is Λ's rotation along it. The index a stands for
a pair jα, repeated indices are summed, and ∫ is over all B.

1. With N = ∫ Ψ 𝓛M, the rates of SOHB are τ⁰ = τ_a g_a, where N τ_jα = −∫ Ψ b_j 𝓛_α M.
2. Solve Q X_jα = (τ_jα·𝓛 + b_j 𝓛_α) M with ∫ X = 0, by Galerkin's method in polynomials for X/M.
   Then M φ = g_a X_a.
3. The integral of the kinetic equation against Ψ is exact, so τ gains
   −N⁻¹ ∫ Ψ [∂t g_a X_a + g_a τ⁰·𝓛X_a + b_j (D_j g_a X_a + g_a g_jα 𝓛_α X_a)].
4. SOHB removes ∂t g_j = D_j τ⁰ + (ω × e_j)_k g_k + (0, G_j × ω), where ω is Λ's angular velocity.
5. The starting slip is −N⁻¹ g_a ∫ Ψ X_a, as g_a X_a builds up from 0.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from sohb_mpi.so3.quaternions import compose, heading_of
from sohb_mpi.theory.angles import Model, tabulate

_ANGLES, _RADIAL_DEGREE = 48, 11
_NEGLIGIBLE = -36.0  # of ln M
_STEP = 1e-30  # along the imaginary axis, which gives a polynomial's derivative exactly
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # (e_a × e_b)_c


class Correction(NamedTuple):
    """ρτ gains the divergence of ρ flux_jμ,a g_a, and ρ turn_μ,ab g_a g_b."""

    flux: NDArray  # (3, 4, 3, 4)
    turn: NDArray  # (4, 3, 4, 3, 4)
    #: A flock that starts at φ = 0 turns by slip_μ,a g_a while φ builds up.
    slip: NDArray  # (4, 3, 4)
    #: The rate at which Λ follows a target that is turned a little away from it.
    following: float


def chapman_enskog(model: Model, jumps: bool) -> Correction:
    """Return the first correction to the continuum equations, for a model with D > 0."""
    space = _Space(model, jumps)
    mean, b, active = space.mean, space.headings, space.active
    pull = space.versine_slopes  # L_i (1 − cos θ)
    drift = np.vstack([np.ones_like(b[0]), space.concentration * pull])  # 𝓛M/M
    invariants = space.solve(pull)
    tests = np.vstack([drift[0], invariants @ space.values])
    slopes = np.zeros((4, *tests.shape))  # the adjoint of 𝓛, applied to the tests
    slopes[0], slopes[1:, 1:] = tests, invariants @ space.slopes
    inertia = np.where(active, mean(tests * drift), np.inf)  # N, which is diagonal
    tests, slopes = tests / inertia[:, None], slopes / inertia[:, None]

    euler = -mean(tests[:, None, None] * b[:, None] * drift)  # τ_μ = euler_μjα g_jα
    sources = np.einsum("mja,mn->jan", euler, drift) + b[:, None] * drift
    phi = space.solve(sources.reshape(12, -1)) @ space.values
    weighted = ((phi - mean(phi)[:, None]) * space.weights).T

    def moments(functions: NDArray) -> NDArray:
        return (functions @ weighted).reshape(*functions.shape[:-1], 3, 4)

    carried = b[:, None, None] * slopes
    carried[:, 1:] += space.heading_slopes.swapaxes(0, 1)[:, :, None] * tests
    p, u, v, w = map(moments, (tests, slopes, b[:, None] * tests, carried))
    flux = -v - np.einsum("mjb,bka->jmka", p, euler)
    turn = -np.einsum("bja,bmkc->mjakc", euler, u) - w.transpose(2, 0, 1, 3, 4)
    return Correction(
        flux,
        turn - _of_moving_axes(p, euler) - _of_divergence(flux),
        -p,
        float(-mean(pull[2] * drift[3]) / inertia[3]),
    )


def _of_moving_axes(p: NDArray, euler: NDArray) -> NDArray:
    """Return p·∂t g, less its linear part: ∂t g_j = D_j τ + (ω × e_j)_k g_k + (0, G_j × ω)."""
    omega = euler[1:]
    terms = np.einsum("mjb,ijk,ila->mkbla", p, _CROSS, omega)
    terms[:, :, 1:] += np.einsum("mjc,bic,ila->mjbla", p[..., 1:], _CROSS, omega)
    return terms


def _of_divergence(flux: NDArray) -> NDArray:
    """Return what a divergence has besides Σ D_j flux_j, since ρ and Λ's axes vary too."""
    terms = np.zeros((4, 3, 4, 3, 4))
    terms[:, :, 0] = flux.swapaxes(0, 1)
    terms[:, :, 1:] = np.einsum("ijk,jmla->mkila", _CROSS, flux)
    terms[1:, :, 1:] += np.einsum("imc,jmla->cjila", _CROSS, flux[:, 1:])
    return terms


class _Space:
    """Points B that give means under M, and polynomials for Galerkin's method at those points."""

    def __init__(self, model: Model, jumps: bool) -> None:
        self._freedom = model.freedom
        self.active = np.array([True, *(np.arange(3) >= 3 - model.freedom)])
        angles, weights = _angles(model)
        axes, shares = _axes(model.freedom)
        self.weights = np.outer(weights, shares).ravel()
        cos, sin = np.cos(angles / 2).repeat(len(axes)), np.sin(angles / 2).repeat(len(axes))
        q = (cos, *(sin * np.tile(axes.T, len(angles))))
        self._widest = 1 - math.cos(angles[-1])
        radial = legendre.legvander(4 * np.sin(angles / 2) ** 2 / self._widest - 1, _RADIAL_DEGREE)
        self._to_orthonormal = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * radial, "r"))

        versine, self.headings, self.values = self._functions(q)
        steps = np.column_stack([np.ones(3), 0.5j * _STEP * np.eye(3)])
        turned = zip(*(self._functions(compose(tuple(step), q)) for step in steps), strict=True)
        moves = self.active[1:] if model.freedom == 1 else np.ones(3, bool)
        slopes = [np.einsum("i,i...->i...", moves / _STEP, np.imag(part)) for part in turned]
        self.versine_slopes, self.heading_slopes, self.slopes = slopes
        rates = model.nu(model.top - versine)
        self.concentration = rates / model.diffusion
        # Q(Mφ) is D ∇·(M ∇φ), or for jumps −ν M φ if φ has no mean.
        parts, rate = ([self.values], rates[0]) if jumps else (self.slopes, model.diffusion)
        collisions = -rate * sum((part * self.weights) @ part.T for part in parts)
        self._inverse = np.linalg.pinv(collisions, 1e-11, hermitian=True)  # some are sums of others

    def mean(self, values: NDArray) -> NDArray:
        """Return the means under M, over the last axis."""
        return values @ self.weights

    def solve(self, sources: NDArray) -> NDArray:
        """Return the coefficients of each φ with Q(Mφ) = M·source, up to a constant."""
        return (sources * self.weights) @ self.values.T @ self._inverse

    def _functions(self, q: tuple) -> tuple[NDArray, NDArray, NDArray]:
        """Return 1 − cos θ, the heading and the polynomials, at real or complex quaternions."""
        b = np.array(heading_of(q))
        versine: Any
        if self._freedom == 3:
            versine, sides, odd = 2 * sum(x * x for x in q[1:]), q[1:], q[0]
        else:
            versine, sides, odd = 1 - b[0], tuple(b[1 : 1 + self._freedom]), 1.0
        scaled = [side * math.sqrt(9 / self._widest) for side in sides]
        angular = [
            math.prod(factors, start=odd ** (count % 2) + 0 * versine)
            for count in range(4)
            for factors in itertools.combinations_with_replacement(scaled, count)
        ]
        radial = legendre.legvander(2 * versine / self._widest - 1, _RADIAL_DEGREE)
        products = np.array(angular)[:, None] * (radial @ self._to_orthonormal).T
        return versine, b, products.reshape(-1, len(versine))


def _angles(model: Model) -> tuple[NDArray, NDArray]:
    """Return Gauss's points for θ where M is not negligible, and weights with the sum 1."""
    table = tabulate(model, 2**13)
    widest = table.angle[table.exponent > _NEGLIGIBLE].max()
    nodes, weights = legendre.leggauss(_ANGLES)
    angles = widest * (nodes + 1) / 2
    volume = (1.0, np.sin(angles), np.sin(angles / 2) ** 2)[model.freedom - 1]
    exponent = np.interp(np.sin(angles / 2) ** 2, table.sin_half**2, table.exponent)
    weights = weights * volume * np.exp(exponent)
    return angles, weights / weights.sum()


def _axes(freedom: int) -> tuple[NDArray, NDArray]:
    """Return axes (n, 3) of the rotation B, and weights that average polynomials of degree 9."""
    if freedom == 1:
        return np.array([[0.0, 0, 1], [0, 0, -1]]), np.full(2, 0.5)
    heights, weights = legendre.leggauss(5 if freedom == 3 else 1)
    x, turn = np.meshgrid(heights, np.arange(10) * math.tau / 10, indexing="ij")
    across = np.sqrt(1 - x * x)
    axes = np.stack([x, across * np.cos(turn), across * np.sin(turn)], axis=-1)
    return axes.reshape(-1, 3), weights.repeat(10) / 20
