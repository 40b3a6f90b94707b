"""Viscous SOHB against the kinetic equation: small waves, and large ones along x and obliquely.

The decay of small waves is held against a Galerkin method in Wigner functions. Three rows show that
the linear equations damp every wave, for κ from 0.2 to 100. The others run the case waves to t =
0.2. Their orders are from ν = 80 to 160, and the oblique waves have 64 × 64 cells, ν = 80 and κ =
2. R is 0 unless a row gives it, and 0.06 for jumps.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.moments import State, angles_between, stored_state
from sohb_mpi.analysis.run import Run
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures import style
from sohb_mpi.so3.quaternions import compose, exponential, relative, rotation
from sohb_mpi.studies.validation.lab import Lab, alignment
from sohb_mpi.studies.validation.rows import Row, at_least, exactly, within, within_percent
from sohb_mpi.theory import coefficients
from sohb_mpi.theory.viscosity import viscosities, viscosity_matrices
from sohb_mpi.theory.waves import wave_matrix

#: For κ and the angle to Ω, each wave's rate of decay over v0² q²/ν, in the order of the speeds.
#: They come from another method, a Galerkin expansion of f in Wigner functions.
DECAY = {
    (2, 0): (0.0584, 0.0584, 0.2186, 0.0322),
    (2, 90): (0.0843, 0.0892, 0.0892, 0.0843),
    (5, 0): (0.0416, 0.0416, 0.0391, 0.0190),
    (5, 90): (0.0771, 0.0847, 0.0847, 0.0771),
}
_VISCOUS = {"solver": "sohb", "sohb.viscous": True}
_NORMS = ("density", "angle")
_LOCAL: Settings = {"time.end": 0.2, "model.radius": 0}
_OBLIQUE = _LOCAL | {"initial.attitude": [0.8, 0.2, -0.4, 0.4], "kinetic.degree": 4}
_MODELS: dict[str, Settings] = {
    "obliquely": {},
    "obliquely, R 0.06": {"model.radius": 0.06, "model.kernel": "tent"},
    "obliquely, jumps": {"model.dynamics": "jump", "model.radius": 0.06},
    "obliquely, Vicsek": {"model.alignment": "heading"},
    "obliquely, planar": {
        "box.size": [1, 0.8],
        "initial.attitude": [0.8, 0, 0, 0.6],
        "kinetic.degree": 8,
    },
}


def study(lab: Lab) -> Iterator[Row]:
    """Yield the decay of small waves, and by how much the viscosity brings large ones closer."""
    yield from _small_waves(lab)
    yield from _every_direction()
    yield from _along_x(lab)
    for number, (name, model) in enumerate(_MODELS.items()):
        flock = alignment(80, 2) | _OBLIQUE | {"box.size": [1, 0.8, 1]} | model
        plain, viscous = distances(lab, f"oblique-{number}", flock, (64, 64), 3)
        for norm, ratio in zip(_NORMS, plain / viscous, strict=True):
            yield at_least(f"{name}, times as close in {norm}", np.nan, exactly(ratio), 8)


def distances(lab: Lab, label: str, flock: Settings, cells: tuple[int, ...], finer: int) -> NDArray:
    """Return the mean |Δρ| and angle from the kinetic solution: without viscosity, and with it.

    The continuum has an odd number of times as many cells, so that some share the others' centres.
    """
    uniform = [1] * (len(flock.get("box.size", "xyz")) - len(cells))
    fine = flock | {"grid.cells": [finer * count for count in cells] + uniform}
    kinetic = flock | {"solver": "kinetic", "grid.cells": [*cells, *uniform]}
    reference, *runs = lab.runs(
        label, "waves", [kinetic, fine | {"solver": "sohb"}, fine | _VISCOUS]
    )
    return np.array([distance(run, reference) for run in runs])


def distance(run: Run, reference: Run) -> tuple[float, float]:
    """Return the mean |Δρ|, over the mean ρ, and the mean angle at the reference's centres."""
    steps = (n // m for n, m in zip(run.case.cells, reference.case.cells, strict=True))
    centres = tuple(slice(step // 2, None, step) for step in steps)
    ours, theirs = (
        stored_state(r.case, r.frames[-1], (slice(None),) * 3) for r in (run, reference)
    )
    ours = State(*(part[centres] for part in ours))
    gap = abs(ours.density - theirs.density).mean() / theirs.density.mean()
    return float(gap), float(angles_between(ours, theirs).mean())


def _along_x(lab: Lab) -> Iterator[Row]:
    rates, cells = (10, 20, 40, 80, 160), (128,)
    flocks = {f"nu {nu}": alignment(nu, 5) | _LOCAL for nu in rates}
    flocks["nu 40, R 0.1"] = alignment(40, 5) | _LOCAL | {"model.radius": 0.1}
    found = [distances(lab, f"viscous-{n}", f, cells, 9) for n, f in enumerate(flocks.values())]
    for name, (plain, viscous) in zip(flocks, found, strict=True):
        for norm, gap, ratio in zip(_NORMS, viscous, plain / viscous, strict=True):
            if name.startswith("nu 40"):
                yield Row(f"{name}, difference in {norm}", 0.0, exactly(gap))
                yield at_least(f"{name}, times as close in {norm}", np.nan, exactly(ratio), 8)
    figure, axes = style.panels(2, sharey=True)
    for side, name in enumerate(("SOHB", "viscous SOHB")):
        for number, (norm, panel) in enumerate(zip(_NORMS, axes, strict=True)):
            gaps = [pair[side, number] for pair in found[:-1]]
            order = exactly(math.log2(gaps[-2] / gaps[-1]))
            yield within(f"{name}, order in eps of the {norm}", 1 + side, order, 0.2)
            panel.loglog(rates, gaps, color=style.COLOURS[side], marker="os"[side], label=name)
            panel.set(xlabel="ν", title=norm)
            panel.set_xticks(rates, map(str, rates))
            panel.set_xticks([], minor=True)
    axes[0].set_ylabel("mean difference from kinetic")
    style.legend_above(figure, axes[0])
    lab.save(figure, "viscous")


def _small_waves(lab: Lab) -> Iterator[Row]:
    """Measure the decay of single waves, with ν so large that the next order in ε is unseen."""
    nu, count = 400, 512
    phase = math.tau * (np.arange(count) + 0.5).reshape(-1, 1, 1) / count
    (lab.folder / "runs").mkdir(parents=True, exist_ok=True)
    for (kappa, degrees), rates in DECAY.items():
        speeds, modes = np.linalg.eig(wave_matrix(coefficients(kappa, 1), math.radians(degrees)))
        base, variants = rotation(-math.radians(degrees), (0.0, 0.0, 1.0)), []
        for wave in np.argsort(speeds):
            density, *turn = 1e-5 * np.multiply.outer(modes[:, wave], np.cos(phase))
            orientation = np.stack(compose(base, exponential(tuple(turn))), axis=-1)
            path = lab.folder / "runs" / f"wave-{kappa}-{degrees}-{wave}.npz"
            np.savez(path, density=1 + density, orientation=orientation)
            start = {"initial.state": "file", "initial.path": path, "model.radius": 0}
            variants.append(alignment(nu, kappa) | _VISCOUS | start)
        runs = lab.runs(f"decay-{kappa}-{degrees}", "flock", variants)
        for wave, run, rate in zip(np.argsort(speeds), runs, rates, strict=True):
            first, last = (
                abs(np.linalg.solve(modes, _longest_wave(run, frame, base))[wave])
                for frame in (0, -1)
            )
            decay = exactly(math.log(first / last) / run.times[-1] * nu / math.tau**2)
            name = f"decay, kappa {kappa}, {degrees} degrees, speed {speeds[wave]:.3f}"
            yield within_percent(name, rate, decay, 2)


def _longest_wave(run: Run, frame: int, base: tuple) -> NDArray:
    """Return the complex amplitudes of ρ and of the three angles in the axes of `base`."""
    w, x, y, z = base
    attitude = tuple(run.frames[frame].field("orientation").reshape(-1, 4).T)
    _, *halves = relative((1.0, 0.0, 0.0, 0.0), compose((w, -x, -y, -z), attitude))
    return np.fft.fft([run.frames[frame].field("density").ravel(), *(2 * np.array(halves))])[:, 1]


def _every_direction() -> Iterator[Row]:
    """Check that every wave decays, at any angle and length."""
    angles, numbers = np.linspace(0, math.pi / 2, 46), np.logspace(-2, 2, 17)[:, None, None, None]
    for name, rule, dimension in (
        ("SOHB", "attitude", 3),
        ("SOH", "heading", 3),
        ("planar", "heading", 2),
    ):
        freedom, slowest = dimension - (rule == "heading"), math.inf
        kept = [0, *range(4 - freedom, 4)]
        for kappa in (0.2, 0.5, 1, 2, 5, 10, 30, 100):
            c = coefficients(kappa, 1, alignment=rule, dimension=dimension)
            waves = np.array([wave_matrix(c, angle)[np.ix_(kept, kept)] for angle in angles])
            k = viscosities(1.0, 1 / kappa, "diffusion", rule, dimension)
            spreading = viscosity_matrices(k, angles, freedom)
            slowest = min(slowest, np.linalg.eigvals(1j * waves / numbers + spreading).real.min())
        yield Row(
            f"{name}, slowest decay of any wave", np.nan, exactly(slowest), "positive", slowest > 0
        )
