"""Small waves on the flock, the mill and the helix of SOHB, plain or viscous.

A wave changes ln ρ by u, and turns the state's attitude Λ by the rotation vector φ, in the box's
axes. With ∂_j Λ = [W e_j]× Λ, the equations contain Λ only through the heading Ω and through W. In
all three states those two are the same everywhere, so each wave vector has four equations of its
own, for (u, φ). Where the flock turns, as the mill does, their coefficients are periodic in time,
and the rates are Floquet's exponents.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.spatial.transform import Rotation

from sohb_mpi.case.limit import model_viscosities
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.linear.waves import Waves, pull_on
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.sohb.plan import continuum_coefficients
from sohb_mpi.theory.exact import WINDING_AXIS, exact_solution
from sohb_mpi.theory.viscous_terms import split_gradients, viscous_flux, viscous_turn

STATES = ("flock", *WINDING_AXIS)

# The rows of a table of local values, each a vector: Ω, the spin's angular velocity, W's three
# columns, ∇ ln ρ and the steering field. A wave's φ turns the first five.
_HEADING, _SPIN, _TWIST, _SLOPE, _FIELD, _ROWS = 0, 1, slice(2, 5), 5, 6, 7
_TURNED = slice(5)
_KEPT = {3: [0, 1, 2, 3], 2: [0, 2, 3], 1: [0, 3]}  # of (u, φ), by the alignment's freedom
_MOMENTS = 16  # in a period. The equations have no harmonic above the fourth
_STEP = 0.1  # of Magnus's method, over the fastest frequency
_MOST_STEPS = 200_000
_DECAY_IN_A_PIECE = 10.0  # as a logarithm; a stronger one would be lost to rounding


class ContinuumWaves(Waves):
    """The waves on the case's `initial.state`, which is one of STATES."""

    def __init__(self, case: Case) -> None:
        self._case, state = case, case.initial.state
        at_speed_1, self._mobility = continuum_coefficients(case)
        self._c = at_speed_1.at_speed(case.model.speed)
        self._viscosities = model_viscosities(case) if case.sohb.viscous else None
        self.order = at_speed_1.c1
        self.title = f"the {state} of {'viscous ' * case.sohb.viscous}SOHB"
        self._values, self._turning = self._state()
        self.turns = bool(self._turning.any())
        self._check_that_it_lasts()

        longest = math.tau / max(case.box.size)
        is_twisted = self._values[_TWIST].any()
        self.planes = 2 if is_twisted or self.turns else 1
        self.rate = longest * (case.model.speed or 1.0)
        # Plain SOHB has no length of its own, so the box or the twist sets the range.
        self.reach = 4 * max(longest, float(np.linalg.norm(self._values[_TWIST])))
        self.reach = max([self.reach, *(8 / pull.radius for pull in case.pulls)])
        if not (is_twisted or self.turns):
            self.slow_count = int((abs(self.rates(np.zeros(3))) < 1e-9 * self.rate).sum())
            self.small_wave_number = 1e-3 * longest

    def _state(self) -> tuple[NDArray, NDArray]:
        """Return the local values at t = 0, and the angular velocity with which they all turn."""
        case, values = self._case, np.zeros((_ROWS, 3))
        initial, axis = case.initial, WINDING_AXIS.get(case.initial.state)
        attitude = np.array(initial.attitude)
        if axis is not None:
            attitude = exact_solution(initial.state, self._c, [0, 0, 0], 0, tilt=initial.tilt)
        self.axes = matrices(attitude).reshape(3, 3)
        values[_HEADING], values[_SPIN] = self.axes[:, 0], self.axes @ case.steering.spin
        values[_FIELD, : len(case.steering.uniform)] = case.steering.uniform
        if axis is None or not case.alignment.has_roll:
            return values, values[_SPIN] * any(case.steering.spin[1:])
        twist = math.tau * initial.winding / case.box.size[axis]
        values[_TWIST][axis] = twist * values[_HEADING]
        return values, np.array([0, 0, -self._c.c4 * twist * (initial.state != "helix")])

    def _check_that_it_lasts(self) -> None:
        values = self._at_moments()
        stray = np.cross(self._local(values)[:, 0, 1:] - self._turning, values[:, _HEADING])
        if abs(stray).max() > 1e-9 * (abs(values[:, 1:]).max() * max(1, self._case.model.speed)):
            raise InputError(
                f"With these keys {self.title} is not steady, since its heading changes. Use a "
                f"flock that heads along steering.uniform, or take the steering away. With "
                f"sohb.viscous, a tilted mill is never steady."
            )

    def _at_moments(self) -> NDArray:
        """Return the local values (moment, row, 3), at even moments of a period."""
        if not self.turns:
            return self._values[None]
        angles = math.tau * np.arange(_MOMENTS)[:, None] / _MOMENTS
        turns = Rotation.from_rotvec(angles * self._turning / np.linalg.norm(self._turning))
        values = np.tile(self._values, (_MOMENTS, 1, 1))
        values[:, _TURNED] = self._values[_TURNED] @ turns.as_matrix().swapaxes(1, 2)
        return values

    def _local(self, values: NDArray) -> NDArray:
        """Return the right sides (..., 4, 4) of the equations of (ln ρ, ω), from local values.

        Plain SOHB is ∂t ln ρ = −c1 Ω·(∇ ln ρ + r) and ω = −c2 WΩ − Ω × (c3 ∇ ln ρ + c4 r) − c4 δ Ω,
        where ∂t Λ = [ω]× Λ, δ = tr W and [r]× = W − Wᵀ. Steering adds the mobility times Ω × F.
        Row 0 has all terms but the viscous divergences, and rows 1 to 3 have their fluxes over ρ.
        """
        c1, c2, c3, c4 = self._c
        heading, slope, twist = (values[..., n, :] for n in (_HEADING, _SLOPE, _TWIST))
        delta, r = np.trace(twist, 0, -2, -1)[..., None], np.cross(np.eye(3), twist).sum(axis=-2)
        pull = self._mobility * values[..., _FIELD, :] - c3 * slope - c4 * r
        found = np.zeros((*heading.shape[:-1], 4, 4), values.dtype)
        found[..., 0, 0] = -c1 * (heading * (slope + r)).sum(axis=-1)  # since ∇·Ω = Ω·r
        found[..., 0, 1:] = np.cross(heading, pull) - c4 * delta * heading + values[..., _SPIN, :]
        found[..., 0, 1:] -= c2 * (heading[..., None] * twist).sum(axis=-2)
        if viscosities := self._viscosities:
            rows: Any = [tuple(row) for row in np.moveaxis(values, (-2, -1), (0, 1))]
            gradients = split_gradients(rows[_HEADING], rows[_SLOPE], rows[_TWIST])
            found[..., 0, 1:] += np.stack(viscous_turn(viscosities, gradients, 1.0), axis=-1)
            for axis, normal in enumerate(np.eye(3)):
                mass, turn = viscous_flux(viscosities, gradients, tuple(normal))
                found[..., 1 + axis, :] = np.stack([mass, *turn], axis=-1)
        return found

    def _matrices(self, wave_vector: NDArray) -> NDArray:
        """Return the matrix of d(u, φ)/dt at each of the moments."""
        values, slope = self._at_moments(), 1j * wave_vector
        changes = np.zeros((len(values), 4, _ROWS, 3), complex)  # for a unit of u, φx, φy and φz
        changes[:, 0, _SLOPE] = slope
        changes[:, 0, _FIELD] = pull_on(self._case, wave_vector) / self._case.volume
        changes[:, 1:, _TURNED] = np.cross(np.eye(3)[:, None], values[:, None, _TURNED])
        changes[:, 1:, _TWIST] += slope[:, None] * np.eye(3)[:, None]
        answers = self._derivative(values[:, None], changes.real)
        answers = answers + 1j * self._derivative(values[:, None], changes.imag)
        steady = self._local(values)
        columns = answers[..., 0, :] + slope @ answers[..., 1:, :]
        columns[:, 0] += slope @ steady[:, 1:]  # the wave of ρ carries the steady fluxes
        columns[:, 1:, 1:] -= np.cross(np.eye(3), steady[:, None, 0, 1:])  # ω gains ∂t φ + φ × ω
        return columns.swapaxes(1, 2)

    def _derivative(self, values: NDArray, change: NDArray) -> NDArray:
        """The equations are polynomials, so an imaginary step gives their slope to rounding."""
        return self._local(values + 1e-30j * change).imag / 1e-30

    def _unordered_rates(self, wave_vector: NDArray) -> NDArray:
        in_box, frame = self._matrices(wave_vector), linalg.block_diag(1, self.axes)
        kept = frame[:, _KEPT[self._case.alignment.freedom]]
        own = kept.T @ in_box @ kept
        if not self.turns:
            return linalg.eigvals(own[0])
        return floquet_exponents(own, math.tau / float(np.linalg.norm(self._turning)))


def floquet_exponents(samples: NDArray, period: float) -> NDArray:
    """Return the exponents of dy/dt = A(t) y, given A (n, size, size) at even moments of a period.

    A must have no harmonic of n/2 or more. An imaginary part is known only up to 2π/period. The
    period is cut into pieces, so that a strong decay is not lost beside a growth. Then the cyclic
    matrix of the pieces has the roots of Floquet's multipliers as its eigenvalues.
    """
    count, size = samples.shape[:2]
    rates = np.linalg.eigvals(samples)
    pieces = 1 + int(period * np.ptp(rates.real, axis=1).max() / _DECAY_IN_A_PIECE)
    each = math.ceil((period * abs(rates).max() + 4 * math.tau) / _STEP / pieces)
    if (steps := pieces * each) > _MOST_STEPS or pieces > 400:
        raise InputError(
            "The flock turns too slowly beside these waves to follow them through a whole turn. "
            "Use a smaller wave vector, or a faster turn."
        )
    shares = (np.arange(steps)[:, None] + 0.5 + np.array([-1, 1]) / math.sqrt(12)) / steps
    phases = np.exp(math.tau * 1j * shares[..., None] * np.fft.fftfreq(count, 1 / count))
    harmonics = np.fft.fft(samples, axis=0) * (period / steps / count)
    early, late = np.tensordot(phases, harmonics, 1).swapaxes(0, 1)
    # Magnus's method of fourth order.
    maps = linalg.expm((early + late) / 2 + (late @ early - early @ late) * math.sqrt(3) / 12)
    whole = np.eye(size)
    for step in maps.reshape(pieces, each, size, size).swapaxes(0, 1):
        whole = step @ whole
    exponents = np.log(linalg.eigvals(np.roll(linalg.block_diag(*whole), size, axis=0)))
    # Each multiplier has one root in every sector of this width. Ours is off centre, to avoid ties.
    central = np.argsort(abs(exponents.imag - 1e-3 / pieces))[:size]
    return exponents[central] * pieces / period
