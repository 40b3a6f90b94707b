"""The entropy of a kinetic run's f, and its free energy and dissipation where the model has them.

With a constant ν, bodies climb a potential Φ(A), and the law in equilibrium with it is e^Φ/Z. Here
Φ is in units of D. If Φ is the derivative by f of some functional W, then turning lowers the free
energy ∫ f ln f − W at the rate −∫ Q(f) (ln f − Φ), where Q is all of ∂t f but the flight.

That form of the dissipation does not divide by f, as D ∫ f |∇(ln f − Φ)|² does, and so bears the
small negative values of a truncated series. Those count with ln |f|, so that ripples cancel.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.changes import as_of, last_change
from sohb_mpi.analysis.distribution import Cells, cells_with_means
from sohb_mpi.analysis.frame import NO_DISTRIBUTION, Frame
from sohb_mpi.analysis.moments import DENSITY
from sohb_mpi.analysis.run import Run, frame_of, is_from, require_frames
from sohb_mpi.case.schema import IDENTITY, Case
from sohb_mpi.case.settings import options_in_use
from sohb_mpi.case.unused import uses_size_of_mean
from sohb_mpi.errors import InputError
from sohb_mpi.initial.files.fields import NO_ORDER
from sohb_mpi.kinetic.series import EulerGrid
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.saturation import saturated
from sohb_mpi.solvers import unused_settings

_NO_ENERGY = "This run has no free energy or dissipation, since {}."
_MOST_NEGATIVE = 0.01  # of the mass
_TOO_NEGATIVE = (
    "The negative part of f is {:.1%} of the mass, so its entropy is rough. Raise kinetic.degree."
)

# The options that leave a free energy, at least for some of their values.
_ALLOWED = {
    *("model.radius", "model.kernel", "python.kernel", "model.target", "model.dynamics"),
    *("model.alignment", "model.saturation", "model.normalisation", "box.size", "box.boundary"),
    *("initial.concentration", "steering.uniform", "steering.spin"),
}
_ROUNDING = 1e-15  # of the density; a smaller f has the logarithm of this one
_GRID_DEGREES = {2: 8, 3: 3}  # by dimension, in units of f's own


class Balance(NamedTuple):
    """The integrals over the box at one time. Those that the model lacks are NaN."""

    time: float
    entropy: float
    free_energy: float
    dissipation: float
    negative_share: float  # the integral of f's negative part, over the mass


def entropy(run: Run, frame: int = -1) -> float:
    """Return −∫∫ f ln f dA dx of a kinetic run, where dA is the uniform law of attitudes.

    It is 0 for disorder in a box of volume 1, and lower the more ordered or clumped the flock is.

    :param run: a kinetic run with `output.distribution`.
    :param frame: its number, counted from 0, or from −1 at the end.

    >>> print(f"{diagnostics.entropy(kinetic_run):.2f}")
    -2.31
    """
    return _with_a_warning(balance_of(run.case, frame_of(run, frame), False)).entropy


def free_energy(run: Run, frame: int = -1) -> float:
    """Return the free energy of a kinetic run: minus the entropy, less the alignment's W.

    Raises `InputError`, with the key that is in the way, if the model has none.

    :param run: a kinetic run with `output.distribution`.
    :param frame: its number, counted from 0, or from −1 at the end.

    >>> print(f"{diagnostics.free_energy(kinetic_run):.2f}")
    -3.57
    """
    return _whole_balance(run, frame).free_energy


def dissipation(run: Run, frame: int = -1) -> float:
    """Return the rate at which alignment and noise lower the `free_energy`.

    In a uniform flock nothing else changes it. Elsewhere the flight does too.

    :param run: a kinetic run with `output.distribution`.
    :param frame: its number, counted from 0, or from −1 at the end.

    >>> print(f"{diagnostics.dissipation(kinetic_run, 0):.1f}")
    11.4
    """
    return _whole_balance(run, frame).dissipation


def _whole_balance(run: Run, number: int) -> Balance:
    run, frame = as_of(run, number), frame_of(run, number)
    if frame.has_distribution and (obstacle := obstacle_to_free_energy(run.case)):
        raise InputError(_NO_ENERGY.format(obstacle))
    return _with_a_warning(balance_of(run.case, frame, True), stacklevel=4)


def _with_a_warning(balance: Balance, stacklevel: int = 3) -> Balance:
    if balance.negative_share > _MOST_NEGATIVE:
        warnings.warn(_TOO_NEGATIVE.format(balance.negative_share), stacklevel=stacklevel)
    return balance


def obstacle_to_free_energy(case: Case) -> str:
    """Return why the case has no free energy, in words that follow "since", or ""."""
    model, alignment, idle = case.model, case.alignment, unused_settings(case)
    if others := [x for key, x in options_in_use(case).items() if key not in {*_ALLOWED, *idle}]:
        return f"none is known with {others[0]}"
    if not model.diffusion:
        return "model.diffusion is 0"
    if any(model.nu[1:]):
        return "model.nu depends on the angle, so the drift is the gradient of no energy"
    if any(case.steering.uniform) and (model.jumps or any(case.steering.spin)):
        other = 'model.dynamics = "jump"' if model.jumps else "steering.spin"
        return f"steering.uniform with {other} keeps the flock out of equilibrium"
    if alignment.rolls_freely and any(case.steering.spin[1:]):
        return "steering.spin turns each heading another way, as its roll is random"
    if not model.nu[0]:
        return ""
    is_round = len(np.arange(DENSITY)[alignment.entries]) == alignment.freedom + 1
    if model.saturation and model.target_grows and not is_round:
        return 'model.saturation with model.target = "mean" is the gradient of no energy here'
    is_local = max(case.cells) == 1 or not model.radius
    counts = uses_size_of_mean(case) and model.normalisation == "sum"
    if case.python.kernel and (counts or not is_local):
        return "a stored run does not hold the function python.kernel"
    is_linear = model.target_grows and not model.saturation and model.normalisation != "count"
    if not (is_local or is_linear):
        return (
            "two cells do not pull on each other equally. They do with model.radius = 0, or with "
            'model.target = "mean" and neither model.saturation nor model.normalisation = "count"'
        )
    return ""


def frames_with_distribution(run: Run, since: float = 0.0) -> list[Frame]:
    """Return the frames from a time on that hold f, and refuse a run that has none."""
    frames = [frame for frame in require_frames(run) if is_from(frame.time, since)]
    frames = [frame for frame in frames if frame.time > last_change(run)]  # which have run.case
    if not frames:
        raise InputError(f"This run has no frame from t = {since:g} on. Lower --since.")
    if not (with_f := [frame for frame in frames if frame.has_distribution]):
        raise InputError(NO_DISTRIBUTION.format(frames[-1].time))
    return with_f


def balances(case: Case, frames: Sequence[Frame]) -> tuple[NDArray, ...]:
    """Return the columns of a table with the `Balance` of each of these frames."""
    has_energy = not obstacle_to_free_energy(case)
    return tuple(np.transpose([balance_of(case, frame, has_energy) for frame in frames]))


def notes_on(case: Case, negative_shares: NDArray) -> Iterator[str]:
    """Yield what a reader of such a table must know: why it lacks columns, or if it is rough."""
    if obstacle := obstacle_to_free_energy(case):
        yield _NO_ENERGY.format(obstacle)
    if negative_shares.max() > _MOST_NEGATIVE:
        yield _TOO_NEGATIVE.format(negative_shares.max())


def balance_of(case: Case, frame: Frame, with_energy: bool) -> Balance:
    """Return a frame's integrals. Ask for the energy only if the case has no obstacle to it."""
    basis = frame.basis
    grid = EulerGrid(basis, _GRID_DEGREES[basis.dimension] * max(basis.degree, 6))
    turning = _Turning(case, grid) if with_energy else None
    mass, disorder, negative, energy, rate = 0.0, 0.0, 0.0, 0.0, 0.0
    for cells in cells_with_means(case, frame, 10 * len(grid.weights)):
        f, density = grid.values(cells.f), cells.f[:, 0]
        logarithm = np.log(np.maximum(abs(f), _ROUNDING * abs(density[:, None]) + 1e-300))
        # A cell that a wall cuts has its mass in the open part.
        crowding = np.log(np.where(cells.open_share > 0, cells.open_share, 1.0))
        mass += density.sum()
        disorder += density @ crowding - ((f * logarithm) @ grid.weights).sum()
        negative -= (np.minimum(f, 0) @ grid.weights).sum()
        if turning:
            energies, rates = turning.energy_and_dissipation(cells, f, logarithm)
            energy, rate = energy + energies.sum(), rate + rates.sum()
    totals = (
        np.array([disorder, -disorder - energy, rate]) * case.box.volume / math.prod(case.cells)
    )
    totals[1:] *= 1.0 if turning else math.nan
    return Balance._make([frame.time, *totals.tolist(), float(negative / mass) + 0.0])


class _Turning:
    """The alignment, the uniform field and the noise of a case that has a free energy."""

    def __init__(self, case: Case, grid: EulerGrid) -> None:
        self._case, self._grid = case, grid
        self._damping = grid.basis.damping[grid.basis.degrees]
        #: What the alignment measures of each attitude (9, n), and minus its Laplacian.
        self._measured = case.alignment.measure(grid.attitudes).T
        self._bent = grid.values(grid.coefficients(self._measured) * self._damping)
        self._kappa = case.model.nu[0] / case.model.diffusion * _coupling(case.alignment)

    def energy_and_dissipation(
        self, cells: Cells, f: NDArray, logarithm: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return W and the dissipation in each cell, given f and ln |f| on the grid."""
        model, grid = self._case.model, self._grid
        pull, energy, gain = self._pull(cells)
        potential = pull @ self._measured
        if model.jumps:
            landing = np.exp(potential - potential.max(axis=1, keepdims=True))
            landing = grid.coefficients(landing)
            change = (
                model.nu[0] * gain[:, None] * (landing / landing[:, :1] * cells.f[:, :1] - cells.f)
            )
        else:  # 2 ∇·(f ∇Φ) = Δ(Φ f) − Φ Δf + f ΔΦ
            rest = f * (pull @ self._bent) - potential * grid.values(cells.f * self._damping)
            drift = self._damping * grid.coefficients(potential * f) + grid.coefficients(rest)
            change = model.diffusion * (drift / 2 - self._damping * cells.f)
        return energy, (change * grid.coefficients(potential - logarithm)).sum(axis=1)

    def _pull(self, cells: Cells) -> tuple[NDArray, NDArray, NDArray]:
        """Return Φ's factors (n, 9) on what is measured, W, and saturation's factor on ν."""
        model, alignment, moments = self._case.model, self._case.alignment, cells.own[:, :DENSITY]
        mean = cells.neighbours[:, :DENSITY] * cells.scale[:, None]
        orientation, size, _ = alignment.order(mean)
        target = np.zeros_like(mean)
        exists = size > NO_ORDER * abs(cells.f[:, 0]) * cells.scale
        direction = mean if model.target_grows else alignment.measure(orientation)
        target[:, alignment.entries] = (direction * exists[:, None])[:, alignment.entries]
        # W is the work of building J up from 0, while the pull grows with it.
        gain, mean_gain = _gains(size, model.saturation, int(model.target_grows))
        pull = self._kappa * gain[:, None] * target
        energy = self._kappa * mean_gain * (target * moments).sum(axis=1)
        field = np.divide(self._case.steering.uniform, model.diffusion)
        pull[:, ::3] += field
        return pull, energy + moments[:, ::3] @ field, gain


def _gains(size: NDArray, saturation: float, power: int) -> tuple[NDArray, NDArray]:
    """Return saturation's a(m), and the integral of a(s m) s^power over s from 0 to 1."""
    from scipy.special import hyp2f1

    if not saturation:
        return np.ones_like(size), np.full_like(size, 1 / (power + 1))
    ratio = np.maximum(size, 0) / saturation
    integral = ratio * hyp2f1(1, power + 2, power + 3, -ratio) / (power + 2)
    return saturated(size, saturation), integral


def _coupling(alignment: Alignment) -> float:
    """Return Φ over the product of what two bodies show, for κ = 1. The equilibrium's law tells."""
    quarter_turn = (math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5))
    ahead, aside = alignment.measure(np.array([IDENTITY, quarter_turn]))[:, alignment.entries]
    high, low = np.log(alignment.law(1.0, 1.0).density([0.0, math.pi / 2]))
    return float((high - low) / (ahead @ (ahead - aside)))
