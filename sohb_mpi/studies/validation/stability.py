"""Small waves grow in each solver at the rate that the stability analysis gives.

The first rows hold the long waves of the paper's kinetic equation, at 40° from the heading, against
the theorem's. In the others a small wave starts on a state. The mill has ν = 40 and k = 2π (1, 0,
0). The user's term is planar, and aligns each pair of headings, with a noise that grows in a crowd.
The saturating attitudes have ν/D = 6, and m0 at 0.8 of the density.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.linear.states import stability, waves_of
from sohb_mpi.linear.survey import long_waves
from sohb_mpi.model.terms.term import Term
from sohb_mpi.so3.quaternions import compose, rotation
from sohb_mpi.studies.validation.lab import Lab, alignment, seeded
from sohb_mpi.studies.validation.rows import Row, exactly, within, within_error_bars, within_percent
from sohb_mpi.theory import coefficients, wave_speeds

_LENGTH, _WIDTH, _RADIUS = 5.0, 0.64, 0.3


class Pairs(Term):
    """Each pair of agents aligns its headings, and a crowd adds to the noise."""

    usual: float  # the mean number of neighbours
    radius: float = _RADIUS

    def shown(self, other: Any) -> tuple:
        return other.heading / self.usual, 1 / self.usual

    def rates(self, me: Any, total: tuple) -> dict:
        return {"turn": 3 * np.cross(me.heading, total[0])}

    def noise(self, me: Any, total: tuple) -> dict:
        return {"turn": 0.9 + 0.1 * total[1]}


def study(lab: Lab) -> Iterator[Row]:
    """Yield the theorem's speeds, and then growths in SOHB, the kinetic solver and the agents."""
    yield from _theorem(lab)
    figure, (mill, bands) = style.panels(2)
    yield from _mill(lab, mill)
    yield from _users_term(lab, bands)
    yield from _body_attitudes(lab, bands)
    for panel, title in ((mill, "The mill of SOHB"), (bands, "A uniform flock")):
        panel.set(
            xlabel="time", ylabel="the wave's amplitude over its first", yscale="log", title=title
        )
        panel.legend(frameon=False, fontsize="small")
    lab.save(figure, "stability")


def _theorem(lab: Lab) -> Iterator[Row]:
    for kappa in lab.pick([2], [1, 2, 5, 10]):
        waves, angle = waves_of(lab.case("flock", alignment(40, kappa)), 0.0), math.radians(40)
        speeds = [c for c, _ in long_waves(waves, np.array([math.cos(angle), math.sin(angle), 0]))]
        gap = abs(speeds - wave_speeds(coefficients(kappa, 1), angle)).max()
        yield within(f"gap to the theorem's four speeds, kappa {kappa}", 0, exactly(gap), 1e-4)


def _mill(lab: Lab, panel: style.Axes) -> Iterator[Row]:
    """A mill's wave swells and shrinks as the flock turns, so it is measured after whole turns."""
    period = 1 / coefficients(5, 1).c4
    for name, is_viscous, turns, colour in (
        ("plain", False, 2, style.BLUE),
        ("viscous", True, 3, style.ORANGE),
    ):
        cells = lab.pick(48, 96)
        settings = alignment(40, 5) | {"solver": "sohb", "sohb.viscous": is_viscous}
        settings |= {"grid.cells": [cells, 1, cells], "time.end": turns * period}
        rate = stability(lab.case("mill", settings), [math.tau, 0, 0])[0].real
        pitched = functools.partial(_pitched_mill, 1e-3 * math.exp(-rate * turns * period))
        settings |= {"python.attitude": pitched, "output.frames_every": period / 16}
        (run,) = lab.runs(f"mill-{name}", "mill", [settings])
        climbs = [frame.field("heading")[..., 2].mean(axis=(1, 2)) for frame in run.frames]
        sizes = abs(np.fft.fft(climbs)[:, 1])
        found = exactly(math.log(sizes[-1] / sizes[-17]) / period)
        yield within_percent(f"{name} mill, growth in SOHB", rate, found, lab.pick(5, 2))
        _draw(panel, run.times, sizes, rate, name, colour)


def _users_term(lab: Lab, panel: style.Axes) -> Iterator[Row]:
    agents = lab.pick(40_000, 150_000)
    term = Pairs(agents * math.pi * _RADIUS**2 / (_LENGTH * _WIDTH))
    flock: Settings = {"box.size": [_LENGTH, _WIDTH], "grid.cells": [32, 1], "terms.pairs": term}
    flock |= {"model.nu": 0, "model.diffusion": 0, "ibm.agents": agents}
    rate = stability(lab.case("flock", flock), [math.tau / _LENGTH, 0])[0]
    flock |= {"initial.concentration": 2.17, "output.frames_every": 0.5}  # about the equilibrium
    yield from _kinetic(lab, panel, "a user's term", flock, rate, style.BLUE)

    # The wave must stand out from the agents' noise, and yet stay small. A term's step is of first
    # order, and lowers the frequency by about 0.6 dt.
    ripple = {"python.density": functools.partial(_ripple, _LENGTH, 0.02), "time.end": 8}
    flock |= ripple | {"ibm.method": "mesh", "ibm.dt": lab.pick(0.01, 0.005)}
    runs = lab.runs("term-agents", "flock", seeded(flock, lab.pick(6, 12)))
    rates = np.array([_fitted(run, 2.5) for run in runs])
    yield within_error_bars("a user's term, growth in the agents", rate.real, mean_of(rates.real))
    yield within_error_bars(
        "a user's term, frequency in the agents", -rate.imag, mean_of(-rates.imag)
    )
    sizes = abs(np.mean([_amplitudes(run) for run in runs], axis=0))
    panel.plot(
        runs[0].times, sizes / sizes[0], "o", color=style.GREEN, markersize=3, label="its agents"
    )


def _body_attitudes(lab: Lab, panel: style.Axes) -> Iterator[Row]:
    density = 1 / (_LENGTH * _WIDTH**2)
    flock = alignment(6, 6) | {"model.saturation": 0.8 * density, "model.radius": _RADIUS}
    flock |= {"box.size": [_LENGTH, _WIDTH, _WIDTH], "grid.cells": [32, 1, 1], "kinetic.degree": 6}
    rate = stability(lab.case("flock", flock), [math.tau / _LENGTH, 0, 0])[0]
    flock |= {"initial.concentration": 2.3, "output.frames_every": 0.5}
    yield from _kinetic(lab, panel, "saturating attitudes", flock, rate, style.ORANGE)


def _kinetic(
    lab: Lab, panel: style.Axes, name: str, flock: Settings, rate: complex, colour: str
) -> Iterator[Row]:
    ripple = {"python.density": functools.partial(_ripple, _LENGTH, 1e-5), "time.end": 20}
    (run,) = lab.runs(name.split()[-1], "flock", [flock | ripple | {"solver": "kinetic"}])
    found = _fitted(run, 10)
    yield within_percent(f"{name}, kinetic growth", rate.real, exactly(found.real), 2)
    yield within_percent(f"{name}, kinetic frequency", -rate.imag, exactly(-found.imag), 2)
    _draw(panel, run.times, abs(_amplitudes(run)), rate.real, name, colour)


def _ripple(length: float, height: float, x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    return 1 + height * np.cos(math.tau * x / length)


def _pitched_mill(height: float, x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    """The wave that grows mixes pitch and roll, and leaves the density alone."""
    pitch, roll = height * np.cos(math.tau * x), math.tau * z
    return np.column_stack(
        compose(rotation(pitch, (0.0, 1.0, 0.0)), rotation(roll, (1.0, 0.0, 0.0)))
    )


def _amplitudes(run: Run) -> NDArray:
    """Return the complex amplitude of the density's longest wave along x, in each frame."""
    profiles = [frame.field("density").mean(axis=(1, 2)) for frame in run.frames]
    return np.fft.fft(profiles)[:, 1]


def _fitted(run: Run, start: float) -> complex:
    """Return λ, from the frames after the other waves have faded."""
    times, amplitudes = np.array(run.times), _amplitudes(run)
    logarithms = np.log(abs(amplitudes)) + 1j * np.unwrap(np.angle(amplitudes))
    return complex(np.polyfit(times[times >= start], logarithms[times >= start], 1)[0])


def _draw(
    panel: style.Axes, times: Any, sizes: NDArray, rate: float, name: str, colour: str
) -> None:
    panel.plot(times, sizes / sizes[0], color=colour, label=name)
    later = np.array([times[-1] / 3, times[-1]])
    panel.plot(later, sizes[-1] / sizes[0] * np.exp(rate * (later - later[1])), **style.THEORY)
