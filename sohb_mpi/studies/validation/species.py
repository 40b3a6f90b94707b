"""A mixture whose species disagree leaves disorder with an oscillation (Fruchart and others, 2021).

In a well-mixed plane, the species' mean headings h obey dh/dt = (J/2 − D) h while they are small.
J is ν times the affinity times the share of the species that is seen.
"""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, within_error_bars

_NU, _DIFFUSION, _AFFINITY = 6.0, 1.0, np.array([[1.0, 2.0], [-2.0, 1.0]])
_NAMES = ("followers", "dodgers")


def study(lab: Lab) -> Iterator[Row]:
    """Yield the rate of growth and the frequency."""
    model = {"nu": _NU, "diffusion": _DIFFUSION, "affinity": _AFFINITY.tolist(), "radius": 3}
    ibm = {"agents": 100_000, "method": "mesh", "coupling": "midpoint", "dt": 0.0125}
    start = {"state": "flock", "concentration": 0.06}
    more = {"time.end": 1.5, "output.observe_every": 0.025, "box.size": [8, 8]}
    settings = {"model": model, "ibm": ibm, "initial": start} | more
    runs = lab.runs("mixture", "chiral", seeded(settings, lab.pick(6, 32)))
    expected = max(np.linalg.eigvals(_NU * _AFFINITY / 4) - _DIFFUSION, key=np.imag)
    rates = np.array([_complex_rate(run) for run in runs])
    yield within_error_bars(
        "non-reciprocal mixture, rate of growth", expected.real, mean_of(rates.real)
    )
    yield within_error_bars("non-reciprocal mixture, frequency", expected.imag, mean_of(rates.imag))

    figure, (panel,) = style.panels(1)
    times, amplitude = runs[0].observables["time"], np.mean([_amplitude(x) for x in runs], axis=0)
    theory = amplitude[0] * np.exp(expected * times)
    for name, part, colour in zip(_NAMES, (np.imag, np.real), style.COLOURS, strict=False):
        panel.plot(times, part(amplitude), ".", color=colour, label=name)
        panel.plot(times, part(theory), label="linear theory" * (part is np.real), **style.THEORY)
    panel.set(xlabel="time", ylabel="mean heading along x")
    style.legend_above(figure, panel)
    lab.save(figure, "mixture")


def _amplitude(run: Run) -> np.ndarray:
    """Return the combination of the two mean headings that is the growing mode."""
    first, second = (run.observables[f"heading_x_{name}"] for name in _NAMES)
    return second + 1j * first


def _complex_rate(run: Run) -> complex:
    amplitude = _amplitude(run)
    logarithm = np.log(abs(amplitude)) + 1j * np.unwrap(np.angle(amplitude))
    return complex(np.polyfit(run.observables["time"], logarithm, 1)[0])
