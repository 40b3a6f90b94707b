"""A whole fit: scan the ranges, solve on some data and then on all, and judge the result."""

import copy
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import Estimate
from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.tracks import Tracks, trajectory_of
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.errors import InputError
from sohb_mpi.fitting.faults import Faults, refuse_unseen_rolls, refuse_wild_turns
from sohb_mpi.fitting.parameters import Parameters, changed, free_keys, held_keys, is_speed, name_of
from sohb_mpi.fitting.profiles import Profile, is_far_likelier, profile_of, scanned
from sohb_mpi.fitting.sample import Sample
from sohb_mpi.fitting.scoring import WIDTH, Solution, solved
from sohb_mpi.fitting.setting import moving, reads_places, setting_of
from sohb_mpi.fitting.sightings import KIND, Sightings
from sohb_mpi.fitting.turning import Model
from sohb_mpi.loading import revised

_FIRST_STEPS = 40_000  # on which the search is done
_SCANNED_STEPS = 6_000, 60_000  # more are taken only if the fewer give no answer
_LONGEST_MEMORY = 6
_PAIRS_IN_A_CHECK = 3_000_000  # at any one radius of its scan
_TOLERATED = 0.05  # the share by which a held value may be off, besides three errors


def fit(run: Run, case: Case, free: Iterable[str]) -> dict[str, Estimate]:
    """Estimate some parameters of a case from how the agents of tracks or of a stored run turn.

    The result has `(value, error)` for each key, or two arrays for a key that holds a list. The
    error is one standard error, and includes what faults of the data leave in doubt. Where the data
    cannot give a number, both are NaN and a warning says why. A radius gets none if its error would
    pass 10 %. Data or a model that cannot be fitted at all raise `InputError`.

    A wrong value of a key that is not free can spoil the others. So a warning says if the data
    contradict the case's speed, ν, D or radius. No other key is checked.

    :param run: what `open_tracks` or `open_run` returns, with frames about 0.1/ν apart.
    :param case: the model. Its free values are only a start, and its box and its number of agents
        are replaced by the data's.
    :param free: the keys to estimate, such as "model.nu" or "terms.rods.g".

    >>> made = {"model.nu": 2, "model.diffusion": 0.5, "model.radius": 0.1, "ibm.agents": 300}
    >>> made |= {"box.size": [2, 1], "time.end": 1, "ibm.dt": 0.01, "output.frames_every": 0.05}
    >>> sohb_mpi.Simulation(sohb_mpi.load_case("disorder", made), "to_fit", quiet=True).run()
    >>> guess = sohb_mpi.load_case("disorder", {"box.size": [2, 1], "model.radius": 0.1})
    >>> found = sohb_mpi.fit(sohb_mpi.open_run("to_fit"), guess, ["model.nu", "model.diffusion"])
    >>> [abs(value - made[key]) < 3 * error for key, (value, error) in found.items()]
    [True, True]
    """
    found = Fit(run, case, free)
    for message in found.warnings:
        warnings.warn(message, stacklevel=2)
    return found.estimates


class Fit:
    """The outcome of `fit`, and what the command needs to show it."""

    def __init__(self, run: Run, case: Case, free: Iterable[str]) -> None:
        _check_arguments(run, case)
        self.source, self.trajectory = run.name, trajectory_of(run)
        setting, self.warnings = setting_of(run, self.trajectory, case), list[str]()
        keys = free_keys(setting.case, free)
        self.data = Sightings(self.trajectory, setting)
        # Agents in gaps count too, where a neighbour's weight depends on the number of all.
        case = revised(setting.case, {"ibm.agents": int(np.bincount(self.data.frame).max())})
        self.setting = setting._replace(case=case)
        self._note_units()
        # The errors of measurement and the averaging in chords reach so many frames back.
        memory = isinstance(run, Tracks) + (self.data.has_chords or self.data.is_resampled)
        self.sample = Sample(self.data, memory, _FIRST_STEPS)
        refuse_wild_turns(self.sample)
        self.free = Parameters(case, [key for key in keys if not is_speed(key)])
        #: The numbers of `free`, with NaN for the error of each that the data do not give.
        self.values, self.errors = self._fitted() if self.free.keys else (self.free.start,) * 2
        values = self.free.by_key(np.where(np.isnan(self.errors), np.nan, self.values))
        errors = self.free.by_key(self.errors)
        self.estimates = {
            key: self._speed(key) if is_speed(key) else Estimate(values[key], errors[key])
            for key in keys
        }
        self._note_held_speed()
        # A stored run follows its own equations only to the order of its step.
        step = 0.0 if isinstance(run, Tracks) else run.case.ibm.dt * abs(run.case.model.nu[0])
        self.warnings += self._contradictions(_TOLERATED + step)

    def rows(self) -> Iterator[tuple[str, float, float]]:
        """Yield each number's name, as in "steering.spin[2]", with its value and its error."""
        for key, (values, errors) in self.estimates.items():
            for place in np.ndindex(np.shape(values)):
                yield (
                    name_of(key, place),
                    np.array(values)[place].item(),
                    np.array(errors)[place].item(),
                )

    def settings(self) -> Settings:
        """Return the fitted keys. One that the data do not give has the last value tried."""
        speeds = {
            key: x.value for key, x in self.estimates.items() if is_speed(key) and x.value > 0
        }
        return self.free.settings(self.values) | speeds

    def profiles(self) -> dict[str, Profile]:
        """Return the profile of each number that the turns have given, by its name."""
        spans = np.fmax(0.4 * abs(self.values), 4 * self.errors)
        return {
            name: profile_of(self.sample, self.free, self.values, n, spans[n])
            for n, name in enumerate(self.free.names)
            if self.errors[n] > 0
        }

    def _fitted(self, is_check: bool = False) -> tuple[NDArray, NDArray]:
        """Return the numbers and their errors. A check's cost does not grow with the data."""
        free, (values, is_fixed) = self.free, self._start()
        reasons = dict[int, str]()
        ranges = np.flatnonzero(free.is_range).tolist()
        for place in ranges * min(len(ranges), 2):  # each may be misled by the others at first
            for most in _SCANNED_STEPS:
                some = Sample(self.data, self.sample.memory, most)
                pairs = _PAIRS_IN_A_CHECK if is_check else math.inf
                best, reasons[place] = scanned(some, free, values, place, pairs)
                if some.is_whole or not reasons[place]:
                    break
            values = changed(values, place, best)
        refuse_unseen_rolls(self.sample, self._model(values))  # now that agents have neighbours
        held = is_fixed | [bool(reasons.get(n)) for n in range(len(values))]
        solution, faults = self._solved(values, held)
        bias = faults.bias()
        if not (self.sample.is_whole or is_check):
            whole = Sample(self.data, self.sample.memory)
            solution = solved(whole, free, solution.values, held, solution)
        self.warnings += faults.warnings()
        shares = np.hypot(bias, faults.roughness * self._is_of_noise(solution.values))
        errors = np.linalg.norm(
            [solution.errors, solution.bends / 2, shares * solution.values], axis=0
        )
        errors[is_fixed] = 0.0
        for n in np.flatnonzero(~is_fixed).tolist():
            if reason := reasons.get(n) or self._doubt(solution, n):
                errors[n] = np.nan
                self._withhold(free.names[n], reason)
        if not solution.is_settled.all():  # so none of the others is at its root either
            errors[~is_fixed] = np.nan
        return solution.values, errors

    def _start(self) -> tuple[NDArray, NDArray]:
        """Return the first values, and which of them no case may change, as z in a plane.

        A 0 is moved a little, since it may switch off a whole term, or all noise.
        """
        free, values = self.free, self.free.start
        is_fixed = np.zeros(len(values), bool)
        for n in np.flatnonzero(values == 0).tolist():
            moved = (changed(values, n, x / self.data.interval) for x in (0.01, 1e-5))
            values = next(filter(free.model, moved), values)
            is_fixed[n] = values[n] == 0
        return values, is_fixed

    def _solved(self, values: NDArray, held: NDArray) -> tuple[Solution, Faults]:
        """Solve on the sample, with a longer memory for as long as the residuals show one."""
        model = self._model(values)
        if not model.turning(next(self.sample.pieces(model.reach)).near).diffusion.any():
            raise InputError("A model with no noise has no likelihood. Free model.diffusion too.")
        while True:
            solution = solved(self.sample, self.free, values, held)
            values, faults = solution.values, Faults(self.sample, self._model(solution.values))
            if not faults.has_echo or self.sample.memory >= _LONGEST_MEMORY:
                return solution, faults
            self.sample = Sample(self.data, self.sample.memory + 1, _FIRST_STEPS)

    def _model(self, values: NDArray) -> Model:
        return self.free.model(values) or Model(self.free.case)

    def _is_of_noise(self, values: NDArray) -> NDArray:
        """Return for each number whether the diffusion depends on it."""
        own = self._model(values)
        near = next(self.sample.pieces(own.reach)).near
        lower = (self.free.model(changed(values, n, 0.99 * x)) or own for n, x in enumerate(values))
        usual = own.turning(near).diffusion
        return np.array([(model.turning(near).diffusion != usual).any() for model in lower])

    def _doubt(self, solution: Solution, n: int) -> str:
        """Return why the data do not give one of the numbers, or "" if they do."""
        value, error = solution.values[n], solution.errors[n]
        if solution.is_idle[n]:
            return self.free.why_idle(n)
        if not solution.is_settled.all():
            return "the search did not settle. Start from other values, or free fewer keys"
        if solution.is_tangled[n]:
            tangled = ", ".join(np.array(self.free.names)[solution.is_tangled])
            return f"the turns depend only on a combination of {tangled}. Hold one of those fixed"
        if solution.is_at_limit[n]:
            limit = 0.0 if abs(value) < error else value
            return f"they put it at {limit:.3g} or beyond, which is the limit of what it may be"
        if self.free.is_range[n] and not error < WIDTH * value:
            return "too few neighbours lie near its edge. Give longer tracks"
        return ""

    def _speed(self, key: str) -> Estimate:
        """Return the mean speed along the heading, allowing for the curve between two fixes."""
        case, data, steps = self.setting.case, self.data, self.data.steps(self.sample.memory)
        names = [f"species.{name}.speed" for name in vars(case.species)]
        own = [species.speed for species in vars(case.species).values()] or ["model"]
        kinds = (
            [names.index(key)] if key in names else [n for n, x in enumerate(own) if x == "model"]
        )
        steps = steps[np.isin(data.table[steps, KIND], kinds)]
        if moving(case) or len(steps) < 100:
            reason = (
                f"{moving(case)[0]} also moves them" if moving(case) else "too few agents have it"
            )
            self._withhold(key, reason)
            return Estimate(math.nan, math.nan)
        # In a chord, the curve and the errors of the fixes act in opposite ways.
        curve = float((data.turns[steps][:, -2:] ** 2).sum(axis=1).mean()) / 8
        gain, doubt = (1.0, 1.4 * curve) if data.has_chords else (1 + curve, curve / 2)
        means = [part.mean() for part in np.array_split(gain * data.speeds[steps], 30)]
        speed = float(np.mean(means))
        return Estimate(speed, math.hypot(np.std(means, ddof=1) / math.sqrt(30), doubt * speed))

    def _note_held_speed(self) -> None:
        """No turn depends on the speed, so a wrong one would pass into the fitted case unseen."""
        case, steps = self.setting.case, self.data.steps(self.sample.memory)
        if case.species or moving(case) or len(steps) < 100 or "model.speed" in self.estimates:
            return
        speed, error = self._speed("model.speed")
        if abs(speed - case.model.speed) > 0.1 * abs(speed) + 3 * error:
            self.warnings.append(
                f"The agents fly at {speed:.3g}, and the case keeps model.speed = "
                f"{case.model.speed:g}. Set it, or free it too, before you run the fitted case."
            )

    def _contradictions(self, tolerated: float) -> Iterator[str]:
        """Fit a sample again with ν, D and R free too, and yield a warning for each that moves."""
        case, own = self.free.case, list(dict.fromkeys(self.free.keys))
        if not (own and (held := held_keys(case, own))):
            return
        wider = copy.copy(self)
        wider.free, wider.warnings = Parameters(case, own + held), []
        wider.sample = Sample(self.data, self.sample.memory, _FIRST_STEPS)
        try:
            values, errors = wider._fitted(is_check=True)
        except InputError:  # the data bear the user's fit, but not one of more keys
            return
        for n in range(len(self.values), len(values)):
            kept, value, error = wider.free.start[n], values[n], errors[n]
            is_off = abs(value - kept) > tolerated * abs(value) + 3 * np.nan_to_num(error)
            if is_off and math.isnan(error):  # as for a radius within which all see each other
                is_off = wider.free.is_range[n] and is_far_likelier(
                    wider.sample, wider.free, values, n, kept
                )
            if is_off:
                better = f"put it at {value:.3g}" if error > 0 else f"favour {value:.3g} or so"
                yield (
                    f"The case keeps {wider.free.names[n]} = {kept:g}, but the data {better}. The "
                    f"fitted values may then be wrong by more than their errors. Set it, or free "
                    f"it too."
                )

    def _withhold(self, name: str, reason: str) -> None:
        self.warnings.append(f"The data do not give {name}: {reason}.")

    def _note_units(self) -> None:
        if not self.trajectory.has_times:
            self.warnings.append("The tracks have no times and no dt, so all rates are per frame.")
        self.warnings += self.setting.warnings
        corner: Any = np.subtract(self.trajectory.origin, self.setting.shift)[: self.data.dimension]
        if corner.any() and reads_places(self.setting.case):
            self.warnings.append(
                f"The model depends on places, which count from the corner of the tracks' box, at "
                f"{corner.round(12).tolist()}. To keep their own coordinates, set box.boundary to "
                f"walls, and let the tracks lie between 0 and box.size."
            )


def _check_arguments(run: Any, case: Any) -> None:
    if isinstance(run, Case):
        raise InputError("fit takes the data first and then the case: fit(tracks, case, free).")
    if not isinstance(run, Run):
        raise InputError(
            f"The first argument of fit is a {type(run).__name__}, and must be the opened data. "
            f"Pass it through open_tracks, or through open_run if it is a run's folder."
        )
    if not isinstance(case, Case):
        raise InputError(
            f"The second argument of fit is a {type(case).__name__}, and must be a case from "
            f"load_case, as in fit(tracks, load_case('mine.toml'), ['model.nu'])."
        )
