"""The terms that the next order in ε adds to the continuum equations. They go beyond the paper.

With ∂_j Λ = [W e_j]× Λ and ∂t Λ = [ω]× Λ,

    ∂t ρ gains Σ_j ∂_j (ρ j(e_j)),    and    ρ ω gains Σ_j ∂_j (ρ Φ(e_j)) + ρ q.

The fluxes j and Φ are linear in the gradients, and q is quadratic. These are the most general ones
that turn with the flock and know neither its roll nor a handedness. For Vicsek's flock
W e_j = Ω × ∂_j Ω, and only the part of ω across the heading Ω counts.

Let ℓ = ∇ ln ρ and P = Id − Ω ⊗ Ω. The gradients split into parts that a roll about Ω keeps apart:

    scalars             s1 = Ω·ℓ,  s2 = ∇·Ω
    twists              p1 = Ω·WΩ,  p2 = tr W − p1
    vectors across Ω    v1 = Pℓ,  v2 = (Ω·∇)Ω,  v3 = Ω × WᵀΩ
    shear               σ, the symmetric and traceless part of P (∇Ω) P

The `Viscosities` are A, B, C, E, F, G, H, J, h and γ. With sums over the repeated indices a and b,
let S_a = A_ab s_b, Π_a = B_ab p_b and V_a = C_ab v_b. For a unit vector n,

    j(n) = S_1 Ω·n + V_1·n,
    Φ(n) = Ω × (S_2 n + V_2 Ω·n + h σn) + Π_2 Pn + (Π_1 Ω·n + (V_3 × Ω)·n) Ω + γ Wn,
    q = (E_ab s_a p_b + Ω·(F_1 v2 × v3 + F_2 v3 × v1 + F_3 v1 × v2)) Ω
        + Ω × (G_ab s_b v_a + J_a σ v_a) + H_ab p_b v_a + γ Wℓ.
"""

from typing import NamedTuple

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.lanes import Real, fma
from sohb_mpi.so3.vectors import Vector, cross, inner, plus, times

Columns = tuple[Vector, Vector, Vector]
Two = tuple[float, float]
Three = tuple[float, float, float]


class Viscosities(NamedTuple):
    """The coefficients in `viscous_flux` and `viscous_turn`, in units of length²/time."""

    A: tuple[Two, Two]
    B: tuple[Two, Two]
    C: tuple[Three, Three, Three]
    h: float
    E: tuple[Two, Two]
    F: Three
    G: tuple[Two, Two, Two]
    H: tuple[Two, Two, Two]
    J: Three
    #: Those of `starting_slip`, which are lengths.
    L: tuple[float, float, float, float, float]
    #: The part of the kernel's width. All others are those of the agents' free flight.
    gamma: float


class Gradients(NamedTuple):
    """Ω, ℓ = ∇ ln ρ and W's columns, and their parts that a roll about Ω keeps apart."""

    omega: Vector
    ell: Vector
    w: Columns
    #: Ω·ℓ and ∇·Ω.
    s: tuple[Real, Real]
    #: The roll along the flight, Ω·WΩ, and the rest of tr W.
    p: tuple[Real, Real]
    #: The part of ℓ across Ω; the bend (Ω·∇)Ω; and Ω × WᵀΩ, which is the roll across the flight.
    v: Columns


@inline
def _combined(factors: tuple, vectors: Columns) -> Vector:
    return plus(plus(times(factors[0], vectors[0]), factors[1], vectors[1]), factors[2], vectors[2])


@inline
def _products(vectors: Columns, u: Vector) -> Vector:
    return inner(vectors[0], u), inner(vectors[1], u), inner(vectors[2], u)


@inline
def _weighted(factors: Two, pair: tuple[Real, Real]) -> Real:
    return fma(factors[0], pair[0], factors[1] * pair[1])


@inline
def _across(omega: Vector, u: Vector) -> Vector:
    return plus(u, -inner(u, omega), omega)


@inline
def split_gradients(omega: Vector, ell: Vector, w: Columns) -> Gradients:
    """Return the gradients with their parts."""
    ahead, (x, y, z) = _combined(omega, w), w
    divergence = inner(omega, (y[2] - z[1], z[0] - x[2], x[1] - y[0]))
    roll = inner(omega, ahead)
    v = _across(omega, ell), cross(ahead, omega), cross(omega, _products(w, omega))
    return Gradients(
        omega, ell, w, (inner(omega, ell), divergence), (roll, x[0] + y[1] + z[2] - roll), v
    )


@inline
def shear(g: Gradients, u: Vector) -> Vector:
    """Return σu for a vector u across Ω, where σ is the symmetric, traceless part of ∇Ω there."""
    direct = cross(_combined(u, g.w), g.omega)
    transposed = _across(g.omega, _products(g.w, cross(g.omega, u)))
    return times(0.5, plus(plus(direct, 1.0, transposed), -g.s[1], u))


@inline
def viscous_flux(k: Viscosities, g: Gradients, n: Vector) -> tuple[Real, Vector]:
    """Return j(n) and Φ(n), for a unit vector n."""
    omega, along = g.omega, inner(g.omega, n)
    across = plus(n, -along, omega)
    mass = _weighted(k.A[0], g.s) * along + inner(_combined(k.C[0], g.v), n)
    bend = plus(times(_weighted(k.A[1], g.s), across), along, _combined(k.C[1], g.v))
    roll = _weighted(k.B[0], g.p) * along + inner(cross(_combined(k.C[2], g.v), omega), n)
    turn = cross(omega, plus(bend, k.h, shear(g, across)))
    turn = plus(plus(turn, _weighted(k.B[1], g.p), across), roll, omega)
    return mass, plus(turn, k.gamma, _combined(n, g.w))


@inline
def viscous_turn(k: Viscosities, g: Gradients, on_square: Real) -> Vector:
    """Return q, with a factor on its one term in ℓ²."""
    omega, s, p, (a, b, c) = g.omega, g.s, g.p, g.v
    roll = s[0] * _weighted(k.E[0], p) + s[1] * _weighted(k.E[1], p)
    roll = roll + inner(omega, _combined(k.F, (cross(b, c), cross(c, a), cross(a, b))))
    by_s = _weighted(k.G[0], (on_square * s[0], s[1])), _weighted(k.G[1], s), _weighted(k.G[2], s)
    by_p = _weighted(k.H[0], p), _weighted(k.H[1], p), _weighted(k.H[2], p)
    bend = plus(_combined(by_s, g.v), 1.0, shear(g, _combined(k.J, g.v)))
    turn = plus(plus(cross(omega, bend), 1.0, _combined(by_p, g.v)), roll, omega)
    return plus(turn, k.gamma, _combined(g.ell, g.w))


@inline
def starting_slip(k: Viscosities, g: Gradients) -> Vector:
    """Return the rotation vector by which a flock turns as it leaves a start in local equilibrium.

    It is (L_1 p1 + L_2 p2) Ω + Ω × (L_3 v1 + L_4 v2 + L_5 v3), where each L is v0/ν times a
    function of κ. That takes only a few 1/ν, but it is of the same order in ε as all other terms.
    """
    return plus(cross(g.omega, _combined(k.L[2:], g.v)), _weighted(k.L[:2], g.p), g.omega)
