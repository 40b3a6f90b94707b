"""Small waves on a uniform equilibrium of the kinetic equation.

Write the wave as δc exp(i k·x + λt). Then λ is an eigenvalue of

    Q − i v0 k·Ω + U K(k) G.

Q turns the wave as it turns the equilibrium, and the second part is the flight. G gives the wave's
sums, the kernels' transforms K weaken them, and U says how the equilibrium answers each sum.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.kinetic.basis import MASS, Basis
from sohb_mpi.kinetic.field_terms import least_freedom
from sohb_mpi.kinetic.statement import resolving_degree
from sohb_mpi.linear.attitude_equation import NO_NOISE, AttitudeEquation, as_dense, blocks_of
from sohb_mpi.linear.equilibria import HIGHEST_PATTERN, Equilibrium, equilibria_of
from sohb_mpi.linear.model import VELOCITY, Model
from sohb_mpi.linear.waves import KernelTransform, Waves, pull_on
from sohb_mpi.so3.arrays import components, matrices
from sohb_mpi.so3.quaternions import compose

#: A real part counts as a growth above this share of the model's rate.
LEAST_GROWTH = 1e-8

_HIGHEST_DEGREE = {1: 400, 2: 60, 3: 14}  # by freedom, for about 4,000 functions or fewer
# Of the last degree's share of ∫f²: what is enough, by freedom, and what is too much.
_RESOLVED, _TOLERATED = {1: 1e-9, 2: 1e-7, 3: 1e-5}, 1e-3
_NEUTRAL = 1e-6  # of the model's rate
# The largest k v0 over the model's rate, and k R, at which to look. They are estimates, not bounds.
_FLIGHTS, _RADII = 4.0, 12.0


class KineticWaves(Waves):
    """The waves on one equilibrium. `rates` needs it to be `is_smooth`."""

    def __init__(self, equation: AttitudeEquation, state: Equilibrium, rate: float) -> None:
        self._equation, self.state, self.rate = equation, state, rate
        self._case = case = equation.model.case
        self.degree = equation.nodes.basis.degree
        kind = "disorder" if state.is_disorder else "the uniform flock"
        self.title = f"{kind} of the kinetic equation"
        orientation, order, _ = case.alignment.order(self._mean())
        # The order is that of all species together, so two that fly apart may have none.
        self.order, self.anisotropy = (
            (0.0, 0.0) if state.is_disorder else (round(float(order), 13), state.anisotropy)
        )
        frame = orientation if self.order > 1e-6 else equation.model.attitude
        self.axes = matrices(frame).reshape(3, 3)
        model = equation.model
        is_own = bool(case.user_terms) or case.steers_or_spins
        has_sides = (equation.nodes.basis.freedom == 3 and is_own) or not (
            model.is_isotropic or case.box.is_planar
        )
        self.planes = 0 if state.is_disorder and model.is_isotropic else 2 if has_sides else 1
        self.is_handed = not (model.is_even_handed and model.is_isotropic)
        self.floor, self.reach = range_of(model, rate)
        self._gather = equation.gather.reshape(len(state.sums), state.coefficients.size)
        self._transforms = [
            (term.key, place, KernelTransform(term.kernel, term.radius, case.box.dimension))
            for term, place in zip(equation.model.terms, equation.model.places, strict=True)
            if term.width
        ]

    def _mean(self) -> NDArray:
        """Return the mean of what the alignment measures. A basis of headings has every roll."""
        nodes = self._equation.nodes
        masses = nodes.weights * (nodes.values @ self.state.coefficients.sum(axis=0))
        halves = np.pi * np.arange(4 if nodes.basis.freedom == 2 else 1)[:, None] / 4
        rolled = compose(components(nodes.quaternions), (np.cos(halves), np.sin(halves), 0.0, 0.0))
        return masses @ self._case.alignment.measure(np.stack(rolled, axis=-1)).mean(axis=0)

    @functools.cached_property
    def _slopes(self) -> NDArray:
        """Return the actions' derivative by each sum, and last along `_mixed`."""
        equation, state = self._equation, self.state
        step = 1e-7 if state.is_disorder else 1e-5 * state.anisotropy
        shifts = step * np.vstack([np.eye(len(state.sums)), self._mixed])
        above, below = (equation.actions(state.sums + sign * shifts) for sign in (1, -1))
        return (above - below) / (2 * step)

    @property
    def _mixed(self) -> NDArray:
        """Return a change of all sums that has no symmetry, to check that the answer is linear."""
        return np.sqrt(np.arange(2.0, len(self.state.sums) + 2)) % 1 + 1.5

    def _answers_to(self, actions: NDArray) -> NDArray:
        """Return the equilibrium's dc/dt (function, n) under each of n sets of actions."""
        return self._equation.change(actions, self.state.coefficients).reshape(len(actions), -1).T

    @functools.cached_property
    def _answers(self) -> NDArray | None:
        """Return U (function, sum), or None if the differences show a kink."""
        found = self._answers_to(self._slopes)
        kink = abs(found[:, :-1] @ self._mixed - found[:, -1]).max()
        return found[:, :-1] if kink <= 1e-3 * (abs(found).max() + 1e-3 * self.rate) else None

    @property
    def is_smooth(self) -> bool:
        """Return whether the rates have a derivative by the sums here, so that waves are linear."""
        return self._answers is not None

    @functools.cached_property
    def _uniform(self) -> tuple[NDArray, NDArray]:
        """Return the matrix for k = 0, and its eigenvalues.

        A conserved mass and a broken symmetry each have the rate 0, but for the error of the
        differences. It is taken out, so that it cannot pass for the growth of long waves.
        """
        equation = self._equation
        turning = (as_dense(equation.matrix(x)) for x in equation.actions(self.state.sums))
        matrix, rates = linalg.block_diag(*turning) + self._answers @ self._gather, []
        for block in blocks_of(matrix):
            own = matrix[np.ix_(block, block)]
            _, lengths, rows = np.linalg.svd(own)
            neutral = rows[lengths < _NEUTRAL * self.rate]
            matrix[np.ix_(block, block)] = own = own - (own @ neutral.T) @ neutral
            rates.append(np.linalg.eigvals(own))
        return matrix, np.concatenate(rates)

    @property
    def is_stable_if_uniform(self) -> bool:
        """Return whether no disturbance grows that is itself the same everywhere."""
        if not self.is_smooth:
            return self.state.is_disorder and not self.state.orders
        return bool(self._uniform[1].real.max() < _NEUTRAL * self.rate)

    @property
    def slow_count(self) -> int:  # type: ignore[override]
        return int((abs(self._uniform[1]) < _NEUTRAL * self.rate).sum())

    @property
    def small_wave_number(self) -> float:  # type: ignore[override]
        """Return a k at which a wave is long beside the radii, and slow beside all other modes."""
        gap = np.sort(abs(self._uniform[1]))[self.slow_count]
        flight = max(self._case.by_species("speed")) / gap
        radii = [*self._case.radii.values(), *(term.radius for term in self._equation.model.terms)]
        return 1e-3 / (max([flight, *(r * math.sqrt(self.rate / gap) for r in radii)]) or 1.0)

    @functools.cached_property
    def _flights(self) -> list:
        """Return the matrices that multiply by the velocity's three components."""
        speeds, basis = np.diag(self._case.by_species("speed")), self._equation.nodes.basis
        flights = [sparse.kron(speeds, entry, "csr") for entry in basis.times_entry[::3]]
        return [x.toarray() for x in flights] if basis.freedom == 1 else flights

    @functools.cached_property
    def _headings(self) -> NDArray:
        return matrices(self._equation.nodes.quaternions).reshape(-1, 3, 3)[..., 0]

    @functools.cached_property
    def _answers_to_steering(self) -> NDArray:
        actions = np.zeros((3, *self._slopes.shape[1:]))
        actions[..., VELOCITY] = np.cross(self._headings, np.eye(3)[:, None, None])
        return self._answers_to(actions)

    def _lost_answers(self, wave_vector: NDArray) -> NDArray:
        """Return U (1 − K(k)), which the kernels take from the U of `_uniform`.

        Within a cone, K also depends on the heading of the one who sees.
        """
        found, model = np.array(self._answers, complex), self._case.model
        for key, place, transform in self._transforms:
            if key == "model.nu" and model.has_cone:
                lost = 1 - transform.within_cone(self._case, wave_vector, self._headings)[:, None]
                real, imaginary = (
                    self._answers_to(self._slopes[place] * x) for x in (lost.real, lost.imag)
                )
                found[:, place] = real + 1j * imaginary
            else:
                found[:, place] *= 1 - transform(float(np.linalg.norm(wave_vector)))
        return found

    def _unordered_rates(self, wave_vector: NDArray) -> NDArray:
        flight = sum(k * matrix for k, matrix in zip(wave_vector, self._flights, strict=True))
        matrix = (
            self._uniform[0]
            - self._lost_answers(wave_vector) @ self._gather
            - 1j * as_dense(flight)
        )
        if self._case.pulls:
            answer = (
                self._answers_to_steering @ pull_on(self._case, wave_vector) / self._case.volume
            )
            matrix[:, MASS :: self._equation.nodes.basis.size] += answer[:, None]
        return np.concatenate([np.linalg.eigvals(matrix[np.ix_(x, x)]) for x in blocks_of(matrix)])


def range_of(model: Model, rate: float) -> tuple[float, float]:
    """Return the wave numbers between which to look for growth.

    Agents that cross a wave much faster than they turn average it away, and so does a kernel that
    is wide beside it. Repulsion and attraction grow with k, so only their radii bound them.
    """
    speeds, pulls = model.case.by_species("speed"), [pull.radius for pull in model.case.pulls]
    radii = [term.radius for term in model.terms if term.width]
    by_flight = _FLIGHTS * rate / min(speeds) if min(speeds) else math.inf
    by_radii = [_RADII / radius for radius in radii if radius]
    reach = min(by_flight, max(by_radii, default=math.inf) if all(radii) else math.inf)
    scales = [*by_radii, *(_FLIGHTS * rate / speed for speed in speeds if speed)]
    scales += [_RADII / radius for radius in pulls]
    reach = max(scales, default=rate) if reach == math.inf else reach
    return 0.002 * min([reach, *scales]), max([reach, *(_RADII / radius for radius in pulls)])


def kinetic_states(case: Case, wave_number: float | None = None) -> list[KineticWaves]:
    """Return the waves on each uniform equilibrium, with the most ordered first.

    The basis resolves those, and waves up to `wave_number`, which is by default their `reach`.
    """
    model, freedom = Model(case), least_freedom(case)
    turn, noise = model.rates_in_order(freedom)
    if not noise > 0:
        raise InputError(NO_NOISE)
    rate, is_given = turn + noise, "kinetic.degree" not in case.derived
    wave_number = range_of(model, rate)[1] if wave_number is None else wave_number
    # A wave that the flight shears is confined to angles of about (D/k v0)^(1/4).
    for_flight = 2 + 3 * (wave_number * max(case.by_species("speed")) / noise) ** 0.25
    for_cone = (2 + wave_number * case.model.radius) * case.model.has_cone
    own = case.kinetic.degree if is_given else resolving_degree(case.box.dimension, turn / noise)
    degree, highest = math.ceil(max(own, for_flight, for_cone)), _HIGHEST_DEGREE[freedom]
    while degree <= highest:
        equation = AttitudeEquation(model, freedom, degree)
        states = equilibria_of(equation)
        tail = max((_last_energy(equation.nodes.basis, x) for x in states), default=0.0)
        if tail <= (_TOLERATED if is_given or degree == highest else _RESOLVED[freedom]):
            return [KineticWaves(equation, state, rate) for state in states]
        if is_given:
            raise InputError(
                f"kinetic.degree = {own} does not resolve the equilibrium: its last degree has "
                f"{tail:.1e} of the energy. Raise it, or leave it out."
            )
        degree = min(math.ceil(1.25 * degree), max(highest, degree + 1))
    raise InputError(
        f"These attitudes and waves need kinetic.degree = {degree}, and the analysis takes "
        f'{highest} at most. Raise model.diffusion, take longer waves, or use solver = "sohb" with '
        f"sohb.viscous, which is the limit of such strong alignment."
    )


def _last_energy(basis: Basis, state: Equilibrium) -> float:
    """Return the share of ∫f² in the last degree that a symmetry, as of rods, does not empty."""
    energies = np.bincount(basis.degrees, (state.coefficients**2).sum(axis=0))
    shares = energies / energies.sum()
    return float(next((x for x in shares[:0:-1][:HIGHEST_PATTERN] if x > 1e-24), 0.0))
