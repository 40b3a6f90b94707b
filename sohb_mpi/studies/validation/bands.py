"""With saturation, a dense band travels through a disordered gas, in agents and kinetically.

This is the bundled case band, with 1,600 neighbours.
"""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.analysis.estimates import mean_of
from sohb_mpi.analysis.run import Run
from sohb_mpi.figures import style
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.rows import Row, at_least, exactly, within, within_error_bars

_SETTLED = 3.6


def study(lab: Lab) -> Iterator[Row]:
    """Yield the band's contrast, the gas's order, and the agents' speed against the kinetic one."""
    timing = {"output.frames_every": 0.2}
    (kinetic,) = lab.runs("band", "band", [timing | {"solver": "kinetic"}])
    runs = lab.runs("band-agents", "band", seeded(timing, lab.pick(4, 8)))
    density, order = _centred(kinetic)
    contrast = exactly(density.max() / density.min())
    yield at_least("band, densest over thinnest, kinetic", np.nan, contrast, 2)
    yield within("band, least order in the gas, kinetic", 0, exactly(order.min()), 0.05)
    speed = mean_of([_speed(run) for run in runs])
    yield within_error_bars("band's speed, agents", _speed(kinetic), speed)

    figure, axes = style.panels(2)
    places = (np.arange(len(density)) + 0.5) / len(density)
    curves = zip(np.mean([_centred(run) for run in runs], axis=0), (density, order), strict=True)
    for panel, (agents, expected), name in zip(axes, curves, ("ρ / mean ρ", "order"), strict=True):
        panel.plot(places, agents, ".", color=style.BLUE, label="agents")
        panel.plot(places, expected, color=style.ORANGE, label="kinetic")
        panel.set(xlabel="x, moving with the band", ylabel=name, ylim=(0, None))
    style.legend_above(figure, axes[0])
    lab.save(figure, "band")


def _speed(run: Run) -> float:
    """Return the speed of the density's longest wave, once the band has settled."""
    frames = [frame for frame in run.frames if frame.time >= _SETTLED]
    phases = np.unwrap([np.angle(np.fft.fft(f.field("density").ravel())[1]) for f in frames])
    slope = np.polyfit([frame.time for frame in frames], phases, 1)[0]
    return float(-slope * run.case.box.sides[0] / (2 * np.pi))


def _centred(run: Run) -> np.ndarray:
    """Return the last density over its mean and the order, with the band in the middle."""
    density, order = (run.frames[-1].field(name).ravel() for name in ("density", "order"))
    shift = round((0.5 + np.angle(np.fft.fft(density)[1]) / (2 * np.pi)) * len(density))
    return np.roll([density / density.mean(), order], shift, axis=1)
