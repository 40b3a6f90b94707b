"""How fast a flock turns, and how fast its pattern travels."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, drift_of
from sohb_mpi.analysis.moments import DENSITY, profile
from sohb_mpi.analysis.run import Run
from sohb_mpi.errors import InputError
from sohb_mpi.theory.exact import WINDING_AXIS

_LARGEST_TURN = 0.75 * math.pi  # between two samples; near π its sense is anyone's guess
_FAINT = 0.01  # of a wave's energy


def axis_number(axis: str) -> int:
    if axis not in ("x", "y", "z"):
        raise InputError(f'axis must be "x", "y" or "z", but it is {axis!r}.')
    return "xyz".index(axis)


def turning_rate(run: Run, axis: str = "z", since: float = 0.0) -> Estimate:
    """The angular velocity of the mean heading about an axis, fitted from the time `since` on."""
    first, second = (f"heading_{'xyz'[(axis_number(axis) + n) % 3]}" for n in (1, 2))
    times = run.observables.get("time", np.empty(0))
    chosen = _from(times, since, "output.observe_every")
    heading = (run.observables[first] + 1j * run.observables[second])[chosen]
    if abs(heading).min() < 1e-9:
        raise InputError(f"The mean heading has no part across {axis}, so it has no angle.")
    turns = np.angle(heading[1:] / heading[:-1])
    intervals = np.diff(times[chosen])
    if max(abs(turns).max(), _fastest_turning(run) * intervals.max()) > _LARGEST_TURN:
        raise InputError(
            "The heading can turn too far between observations to be followed. If the flock is "
            "ordered, lower output.observe_every."
        )
    return drift_of(intervals, turns)


def wave_speed(run: Run, axis: str | None = None, since: float = 0.0) -> Estimate:
    """The phase speed of the strongest wave along an axis; by default, that of the winding."""
    case = run.case
    number = WINDING_AXIS.get(case.initial.state, 0) if axis is None else axis_number(axis)
    name, count = "xyz"[number], case.grid.cells[number]
    if count < 3 or case.box.walls[number]:
        raise InputError(f"A wave along {name} needs a periodic axis with 3 grid.cells or more.")
    chosen = _from(run.times, since, "output.frames_every")
    spectra = (
        np.fft.rfft(profile(case, run.frames[n], number, count)[:, :DENSITY], axis=0)
        for n in chosen
    )
    first = next(spectra)
    energies = (abs(first) ** 2).sum(axis=1)
    mode = 1 + int(np.argmax(energies[1 : (count + 1) // 2]))
    if energies[mode] <= 1e-24 * energies.sum():
        raise InputError(f"The flock is uniform along {name}, so there is no wave to follow.")
    amplitudes = np.array([first[mode], *(spectrum[mode] for spectrum in spectra)])
    # This row of the attitude does not change as the flock turns about the axis.
    row = amplitudes[:, 3 * number : 3 * number + 3]
    if (abs(row[0]) ** 2).sum() > _FAINT * energies[mode]:
        amplitudes = row
    shifts = np.angle((amplitudes[:-1] * amplitudes[1:].conj()).sum(axis=1))
    wavenumber, intervals = math.tau * mode / case.box.size[number], np.diff(run.times[chosen])
    if wavenumber * case.model.speed * intervals.max() >= math.pi:
        raise InputError(
            f"A wave could travel half its length between frames. Use output.frames_every under "
            f"{math.pi / (wavenumber * case.model.speed):.3g}."
        )
    return drift_of(intervals, shifts / wavenumber)


def _fastest_turning(run: Run) -> float:
    """A mill turns at c4 ξ, and c4 is at most a quarter of the speed."""
    case = run.case
    winds = case.initial.state in ("mill", "tilted")
    return winds * case.model.speed / 4 * math.tau * abs(case.initial.winding) / case.box.size[2]


def _from(times: NDArray, since: float, key: str) -> NDArray:
    chosen = np.flatnonzero(times >= since * (1 - 1e-12))
    if len(chosen) < 2:
        raise InputError(
            f"A fit needs two outputs from t = {since:g} on. Run for longer, or lower {key}."
        )
    return chosen
