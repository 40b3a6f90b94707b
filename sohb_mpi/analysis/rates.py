"""How fast a flock turns, and how fast its pattern travels.

Both follow an angle from one output to the next. An angle that gains whole turns in between looks
slow, and nothing in the outputs shows it. So each fit first bounds how fast its angle can change,
in a way that no sparse output can fool.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate, drift_of
from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import DENSITY, NO_ORDER, profile
from sohb_mpi.analysis.open_space import is_obstructed, mean_free_path
from sohb_mpi.analysis.predictions import has_limit, limit_coefficients, limit_mobility
from sohb_mpi.analysis.resolution import (
    axis_number,
    finest_slices,
    hidden_twist,
    sample_size,
    starting_turns,
    weakest_heading,
)
from sohb_mpi.analysis.run import Run, evenly_chosen, is_from, require_frames
from sohb_mpi.analysis.tracks import Tracks, refuse_tracks
from sohb_mpi.analysis.twist import explained_twist
from sohb_mpi.case.bounds import as_agents, on_a_grid, total_bounds
from sohb_mpi.case.limit import looks_ahead
from sohb_mpi.case.schema import Case
from sohb_mpi.contract.extremes import FIELD, TERMS_MOVE, TERMS_TURN, WAVE
from sohb_mpi.errors import InputError
from sohb_mpi.model.bounds import Bounds
from sohb_mpi.solvers import solver_of
from sohb_mpi.theory import waves
from sohb_mpi.theory.exact import WINDING_AXIS

_LARGEST_TURN = 0.75 * math.pi  # between two samples; near π its sense is anyone's guess
_FAINT = 0.01  # of a wave's energy
_ABOVE_NOISE = 12  # times the energy that independent agents give a mode
_LEAST_LIKENESS = 0.5  # of a wave's shape to its first

_LARGEST_C4 = 0.25  # of any model without a cone of vision, at speed 1
_LONGEST_TURN = 0.25  # radians in a step
_FRAMES_TO_ASK = 5


def turning_rate(run: Run, axis: str = "z", since: float = 0.0) -> Estimate:
    """Return the angular velocity of the mean heading about an axis, in radians per unit time.

    The result is `(value, error)`, fitted to the rows of observables from the time `since` on. The
    error is statistical, and allows for both scatter and a random walk of the heading.

    Raises `InputError` for rods, if the heading's part across the axis is under 2.5/√N for N
    agents, or if the heading could turn by over 3π/4 between two rows.

    :param run: from `open_run` or `open_tracks`.
    :param axis: "x", "y" or "z".
    :param since: the earliest time that counts.

    >>> rate, error = diagnostics.turning_rate(run, "z", since=0.02)
    """
    number = axis_number(axis)
    _require_heads(run.case)
    if isinstance(run, Tracks):
        return _turning_of_tracks(run, number, since)
    names = ["time", *(f"heading_{'xyz'[(number + n) % 3]}" for n in (1, 2, 0))]
    if missing := [name for name in names if name not in run.observables]:
        raise InputError(f"{run.folder} has no observables with a column {missing[0]}.")
    chosen = _from(run.observables["time"], since, "output.observe_every")
    times, first, second, along = (run.observables[name][chosen] for name in names)
    heading, intervals = first + 1j * second, np.diff(times)
    if not ((intervals > 0).all() and np.isfinite(heading).all()):
        raise InputError(
            f"The observables of {run.folder} have empty cells, or times that do not rise. If the "
            f"table was saved again, restore it with all its digits."
        )
    if (is_weak := abs(heading) <= weakest_heading(run.case)).any():
        raise InputError(
            f"At t = {times[is_weak][-1]:g} the mean heading has no part across {axis} beyond "
            f"noise, so it has no angle." + " Fit from a later time." * (not is_weak[-2:].any())
        )
    lever = float((np.hypot(abs(heading), along) / abs(heading)).max())
    fastest = fastest_turning(run, number, since, lever, _LARGEST_TURN / intervals.max())
    turns = np.angle(heading[1:] / heading[:-1])
    if max(abs(turns).max(), fastest * intervals.max()) > _LARGEST_TURN:
        shorter = min(intervals.max() / 2, _LARGEST_TURN / fastest if fastest else math.inf)
        raise InputError(
            f"The heading can turn too far between observations to be followed. Use "
            f"output.observe_every under {shorter:.3g}."
        )
    return drift_of(intervals, turns)


def _turning_of_tracks(tracks: Tracks, axis: int, since: float) -> Estimate:
    """No model bounds how fast they turn, so only the turns that are seen can be checked."""
    table = tracks.observables
    heading = table[f"heading_{'xyz'[axis - 2]}"] + 1j * table[f"heading_{'xyz'[axis - 1]}"]
    chosen = is_from(tracks.times, since) & np.isfinite(heading)
    chosen[-1] &= tracks.trajectory.has_measured_headings  # or they copy those of the frame before
    if chosen.sum() < 2:
        raise InputError(f"A turning rate needs two frames with headings from t = {since:g} on.")
    heading, noise = heading[chosen], np.minimum(2.5 / np.sqrt(table["agents"][chosen]), 0.5)
    if (abs(heading) <= noise).any():
        raise InputError(
            f"The mean heading has no part across {'xyz'[axis]} beyond noise at times."
        )
    if abs(turns := np.angle(heading[1:] / heading[:-1])).max() > _LARGEST_TURN:
        raise InputError("The mean heading turns too far between two frames to be followed.")
    return drift_of(np.diff(tracks.times[chosen]), turns)


def wave_speed(run: Run, axis: str | None = None, since: float = 0.0) -> Estimate:
    """Return the phase speed of the strongest Fourier mode of ρJ along an axis.

    ρ is the density, and J the mean attitude matrix. The result is `(value, error)`, fitted to the
    frames from the time `since` on. Stored agents are followed on at least 1,024 slices, so that a
    coarse grid does not fold their waves.

    Raises `InputError` for rods, if walls stand in the way, if the wave is within the agents' noise
    or fades or changes its shape, or if it could travel half its length between two frames.

    :param run: from `open_run`.
    :param axis: "x", "y" or "z". By default it is that of the start's winding, or else x.
    :param since: the earliest time that counts.

    >>> speed, error = diagnostics.wave_speed(run, "z")
    """
    refuse_tracks(run, "The speed of a wave", "fields and a model")
    case = run.case
    _require_heads(case)
    number = WINDING_AXIS.get(case.initial.state, 0) if axis is None else axis_number(axis)
    chosen = _from(run.times, since, "output.frames_every")
    frames, name = [run.frames[n] for n in chosen], "xyz"[number]
    count = min(finest_slices(case, frame, number) for frame in frames)
    if count < 3 or case.box.walls[number]:
        raise InputError(f"A wave along {name} needs a periodic axis with 3 grid.cells or more.")
    if is_obstructed(case, frames[0], number):
        raise InputError(
            f"Curved walls stand in the way along {name}, and their own pattern would pass for a "
            f"wave. Choose an axis along which they are straight."
        )
    spectra = (_spectrum(case, frame, number, count) for frame in frames)
    first = next(spectra)
    mode = 1 + int(np.argmax(_energy(first[1 : (count + 1) // 2])))
    modes = np.array([first[[0, mode]], *(spectrum[[0, mode]] for spectrum in spectra)])
    amplitudes = _clear_part(case, modes[:, 1], number)
    wavenumber, intervals = math.tau * mode / case.box.sides[number], np.diff(run.times[chosen])
    if (fastest := fastest_phase(run, wavenumber)) * intervals.max() >= math.pi:
        raise InputError(
            f"A wave could travel half its length in the {intervals.max():.3g} between two frames. "
            f"Use output.frames_every under {math.pi / fastest:.3g}, and fit no deleted frames."
        )
    if case.steers and _turns_round(case, modes[:, 0].real):
        raise InputError(
            "The flock is steered round by over a right angle between two frames, which looks like "
            "a wave that travels. Lower output.frames_every."
        )
    shifts = np.angle((amplitudes[:-1] * amplitudes[1:].conj()).sum(axis=1))
    return drift_of(intervals, shifts / wavenumber)


def _require_heads(case: Case) -> None:
    if not case.alignment.has_head:
        raise InputError(
            "Rods fly both ways along their axis, so they have no mean heading to follow. See the "
            "field director instead."
        )


def _spectrum(case: Case, frame: Frame, axis: int, count: int) -> NDArray:
    """Return the Fourier modes (count/2 + 1, 9) of ρJ along an axis, for mass 1."""
    moments = profile(case, frame, axis, count)
    is_binned = sample_size(case) < math.inf and count == case.cells[axis]
    if is_binned and case.alignment.has_roll and (doubt := hidden_twist(frame, moments)):
        raise InputError(doubt)
    return np.fft.rfft(moments[:, :DENSITY], axis=0) / moments[:, DENSITY].sum()


def _clear_part(case: Case, amplitudes: NDArray, axis: int) -> NDArray:
    """Return those of a mode's amplitudes (frames, 9) whose phase is clear enough to follow."""
    noise, name = max(_ABOVE_NOISE / sample_size(case), (1e-3 * NO_ORDER) ** 2), "xyz"[axis]
    if _energy(amplitudes[0]) <= 3 * noise:
        raise InputError(
            f"The flock is uniform along {name} where the fit begins, so there is no wave to "
            f"follow. If one forms, fit from a later time."
        )
    # This row of the attitude does not change as the flock turns about the axis.
    row = amplitudes[:, 3 * axis : 3 * axis + 3]
    if _energy(row[0]) > max(_FAINT * _energy(amplitudes[0]), noise):
        amplitudes = row
    energies, overlaps = _energy(amplitudes), abs(amplitudes @ amplitudes[0].conj())
    if ((energies <= noise) | (overlaps < _LEAST_LIKENESS * np.sqrt(energies * energies[0]))).any():
        raise InputError(
            f"The strongest wave along {name} fades or changes its shape, so it has no one speed. "
            f"Fit over a shorter time."
        )
    return amplitudes


def _turns_round(case: Case, means: NDArray) -> bool:
    """Return whether the heading of these mean attitudes (frames, 9) ever reverses between two."""
    headings = means[:, ::3]
    return bool(((headings[:-1] * headings[1:]).sum(axis=1) < -(weakest_heading(case) ** 2)).any())


def _energy(amplitudes: NDArray) -> NDArray:
    return (abs(amplitudes) ** 2).sum(axis=-1)


def _from(times: NDArray, since: float, key: str) -> NDArray:
    chosen = np.flatnonzero(is_from(times, since))
    if len(chosen) < 2:
        raise InputError(
            f"A fit needs two outputs from t = {since:g} on. Run for longer, or lower {key}."
        )
    return chosen


def fastest_wave(run: Run) -> float:
    """Return the speed of the fastest wave that the run has met.

    For a run that did not measure it, that is the speed at the mean density. One species can show
    the waves of any other, so this and the bounds below are those of the whole mixture.
    """
    expected = _largest_speeds(run)[0] + _expected(run.whole_case).wave_speed
    return max(expected, _measured(run).get(WAVE, 0.0)) + _measured(run).get(TERMS_MOVE, 0.0)


def _largest_speeds(run: Run) -> tuple[float, float]:
    """Return bounds on the speed of a wave without repulsion, and on |c4| times v0.

    With a cone of vision, a wave is handed backward from agent to agent, and may outrun them all.
    Where the theory does not say how fast, it takes the time of alignment to cross the radius.
    """
    case, given = run.whole_case, solver_of(run.case).given_coefficients(run.case)
    speed, wave, c4 = case.top_speed, 0.0, 0.0
    if given or (looks_ahead(case) and has_limit(case)):
        c = limit_coefficients(case).at_speed(speed)
        wave, c4 = waves.fastest_wave(c), abs(c.c4)
    elif looks_ahead(case):
        wave = _expected(case).relaxation * case.model.radius
    return (wave, c4) if given else (max(wave, speed), max(c4, _LARGEST_C4 * speed))


def fastest_phase(run: Run, wavenumber: float) -> float:
    """Return a bound on how fast a wave's phase changes: as it travels, and as the bodies spin."""
    return wavenumber * fastest_wave(run) + _fastest_spin(run)


def fastest_turning(run: Run, axis: int, since: float, lever: float, harmless: float) -> float:
    """Return a bound on the mean heading's angular velocity about an axis, from `since` on.

    A twist r turns the heading at c4 |r|, and its angle about the axis `lever` times as fast. A
    wall turns it round at each crossing. The frames are read for r only if the finest twist that
    the run can hold would turn faster than `harmless`.
    """
    case, c4 = run.case, _largest_speeds(run)[1]
    walled = [side for n, side in enumerate(case.box.sides) if n != axis and case.box.walls[n]]
    if case.has_curved_walls:
        walled.append(mean_free_path(case, require_frames(run)[0]))
    known = max(
        c4 * math.tau * abs(starting_turns(case, 2)) / case.box.sides[2],
        math.pi * fastest_wave(run) / min(walled, default=math.inf),
    ) + lever * _fastest_steering(run)
    at_worst = max(known, c4 * _finest_wavenumber(case))
    if at_worst <= harmless or known > harmless:
        return at_worst if at_worst <= harmless else known
    frames = [frame for frame in run.frames if is_from(frame.time, since)] or run.frames[-1:]
    means = (explained_twist(case, frame)[0] for frame in evenly_chosen(frames, _FRAMES_TO_ASK))
    rates = c4 * lever * np.array([np.linalg.norm(mean[1:]) for mean in means])
    is_built_in = case.initial.state not in ("file", "disorder") and not (
        case.python.attitude or case.python.agents
    )
    if is_built_in or (len(rates) and np.isfinite(rates).all()):
        return max([known, *rates[np.isfinite(rates)].tolist()])
    return at_worst


def _fastest_steering(run: Run) -> float:
    """Return how fast the fields from outside and the spin can turn the whole flock."""
    case, expected = run.whole_case, _expected(run.whole_case)
    field, steps = expected.field, run.record.get("steps", 0)
    if case.python.steering:  # whose code a stored run lacks
        # A run that did not measure its field took steps that were short enough to follow it.
        followed = _LONGEST_TURN * steps / run.record["time"] if steps else 0.0
        field = max(field, _measured(run).get(FIELD, followed))
    if field and has_limit(case):  # a weakly ordered flock turns faster than an agent
        field *= max(1.0, limit_mobility(case))
    return field + _fastest_spin(run)


def _fastest_spin(run: Run) -> float:
    """Return how fast the spin, and any of the user's terms, can turn every body at once."""
    return _expected(run.whole_case).spin + _measured(run).get(TERMS_TURN, 0.0)


def _expected(case: Case) -> Bounds:
    return total_bounds(case, (as_agents if solver_of(case).has_agents else on_a_grid)(case))


def _measured(run: Run) -> dict[str, float]:
    return run.record.get("extremes", {})


def _finest_wavenumber(case: Case) -> float:
    """Return the largest wave number that the run can hold.

    That is half a turn from one cell to the next, or across the radius within which agents align.
    """
    if solver_of(case).has_agents:
        return math.pi / case.neighbourhood
    sides = zip(case.cells, case.box.sides, strict=True)
    return max((math.pi * count / side for count, side in sides if count > 1), default=0.0)
