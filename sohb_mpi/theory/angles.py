"""The equilibrium as a table over the angle θ, on which the theory's integrals are taken.

Its weight is m(θ) = exp(σ(μ)/D) (equation 29), where μ = 1/2 + cos θ and σ' = ν.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sohb_mpi.errors import InputError

# Unlike NumPy's, these round alike on every processor, and so do the agents drawn with them.
from sohb_mpi.simd.elementary import cos_sin, exp

Rate = float | Sequence[float] | Callable[[float], float]


class Model(NamedTuple):
    """The rate ν(μ), as a function of arrays, and the diffusion D."""

    nu: Callable[[NDArray], NDArray]
    diffusion: float
    concentration: float  # the largest ν/D
    top: float = 1.5  # μ at θ = 0
    #: In how many directions the aligned thing can turn: 3 for an attitude, 2 for a heading in
    #: space, and 1 in the plane.
    freedom: int = 3


def named_model(nu: Rate, diffusion: float, alignment: str, dimension: int) -> Model:
    """Return the `checked_model` of an alignment for which the continuum limit is known."""
    if alignment not in ("attitude", "heading"):
        raise InputError(f'alignment must be "attitude" or "heading", but it is {alignment!r}.')
    if dimension not in (2, 3):
        raise InputError(f"dimension must be 2 or 3, but it is {dimension!r}.")
    top, freedom = (1.5, 3) if alignment == "attitude" else (1.0, 2)
    return checked_model(nu, diffusion, top, freedom if dimension == 3 else 1)


def checked_model(
    nu: Rate, diffusion: float, top: float = 1.5, freedom: int = 3, may_vanish: bool = False
) -> Model:
    """Return the model for a ν that is a number, coefficients [a0, a1, ...] or a function of μ.

    Raises `InputError` unless D ≥ 0 and ν is positive and finite for μ in [top − 2, top]. With
    `may_vanish`, ν may also be 0 everywhere.
    """
    if not 0 <= diffusion < math.inf:
        raise InputError(f"diffusion must be a finite number, 0 or more, but it is {diffusion}.")
    law = np.vectorize(nu, otypes=[float]) if callable(nu) else Polynomial(np.asarray(nu, float))
    span = f"[{Fraction(top - 2)}, {Fraction(top)}]"

    def checked(mu: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            values = np.asarray(law(mu))
        bad = np.flatnonzero(~((values > 0) & (values < math.inf)))
        if len(bad) and not (may_vanish and not values.any()):
            raise InputError(
                f"nu must be positive and finite for every mu in {span}, but at "
                f"mu = {mu[bad[0]]:g} it is {values[bad[0]]:g}."
            )
        return values

    largest = float(checked(np.linspace(top - 2, top, 257)).max())
    concentration = largest / diffusion if diffusion else math.inf
    return Model(checked, diffusion, concentration, top, freedom)


class AngleTable(NamedTuple):
    """Functions of θ at nodes from 0 to π, each as an array of shape (nodes,).

    The nodes are unevenly spaced. A prime is a derivative by the node's number.
    """

    angle: NDArray
    spacing: NDArray  # θ'
    stretching: NDArray  # θ''/θ'
    cos_half: NDArray
    sin_half: NDArray
    rate: NDArray  # ν/D
    exponent: NDArray  # (σ(μ) − σ(3/2))/D
    volume: NDArray  # of what lies at the angle θ: for rotations, sin²(θ/2) (equation 24)

    @property
    def sin(self) -> NDArray:
        """The value of sin θ at each node."""
        return 2 * self.sin_half * self.cos_half

    @property
    def mass(self) -> NDArray:
        """The equilibrium's weight m(θ) times the volume and θ', scaled so that m(0) = 1."""
        return exp(np.maximum(self.exponent, -600.0)) * self.volume * self.spacing


def tabulate(model: Model, intervals: int) -> AngleTable:
    """Return the model's table on `intervals` + 1 nodes, for D > 0.

    The nodes crowd toward 0 and π, where the equilibrium and ψ0 vary over an angle of 1/√κ.
    """
    crowding = 0.5 + 0.25 * math.log1p(model.concentration)
    s = np.linspace(0, 2, 2 * intervals + 1)  # with the midpoints, for Simpson's rule
    ds = 2 / intervals
    # The values at b (s − 1) are among those at b·s, but for a sign.
    sinh_from_0, cosh_from_0 = _sinh_cosh(crowding * s)
    sinh = np.append(-sinh_from_0[intervals:0:-1], sinh_from_0[: intervals + 1])
    cosh = np.append(cosh_from_0[intervals:0:-1], cosh_from_0[: intervals + 1])
    sinh_end, cosh_end = sinh[-1], cosh[-1]
    # θ = (π/2) (1 + tanh(b (s − 1))/tanh b), in a form that keeps its digits near 0.
    angle = np.minimum(math.pi / 2 * sinh_from_0 / (sinh_end * cosh), math.pi)
    spacing = math.pi / 2 * crowding * cosh_end / (sinh_end * cosh**2) * ds
    cos_half, sin_half = cos_sin(angle / (2 * math.tau))
    rate = model.nu(model.top - 2 * sin_half**2) / model.diffusion
    slope = -rate * 2 * sin_half * cos_half * spacing
    exponent = np.append(0.0, np.cumsum(slope[:-1:2] + 4 * slope[1::2] + slope[2::2]) / 6)
    columns = (angle, spacing, -2 * crowding * ds * sinh / cosh, cos_half, sin_half, rate)
    volume = (np.ones_like(angle), 2 * sin_half * cos_half, sin_half**2)[model.freedom - 1]
    return AngleTable._make([*(column[::2] for column in columns), exponent, volume[::2]])


def integrate(values: NDArray) -> float:
    """Return ∫ g dθ by the trapezoidal rule, from the values of g θ' at the nodes."""
    return float(values.sum() - (values[0] + values[-1]) / 2)


def _sinh_cosh(x: NDArray) -> tuple[NDArray, NDArray]:
    up, down = exp(x), exp(-x)
    return (up - down) / 2, (up + down) / 2
