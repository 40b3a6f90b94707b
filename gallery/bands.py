"""Travelling bands, and giant number fluctuations, in a planar flock with few neighbours.

Sources: Chate, Ginelli, Gregoire and Raynaud, "Collective motion of self-propelled particles
interacting without cohesion", arXiv:0712.2062. Near the transition they find dense, ordered bands
that travel, and far from it a uniform flock whose density fluctuates anomalously. By the exponents
of Toner and Tu (1995), a box that holds n agents on average has the variance n^(8/5), where
independent agents have n. Mahault, Ginelli and Chate (arXiv:1908.03794) find that the true
exponents differ somewhat from those.

The rule is theirs: Vicsek's, in discrete time, with an angular noise of up to eta times half a
turn, two agents in a square of one radius, and a flight of half a radius in each step. The
bands have eta = 0.43, and the ordered flock 0.25.

Ours differs: the laptop's box is 256 radii wide, and its exponent still drifts with the size of the
counting box. So its error includes half the gap between the lower and the upper half of the fitted
range. It shows giant fluctuations, and cannot test 8/5.

The size "paper" is our own choice: a box 2,048 radii wide, with 8 million agents.
"""

import argparse
import csv
import math
import signal
import sys
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from mpi4py import MPI

import sohb_mpi
from sohb_mpi import diagnostics

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # distinct for colour-blind readers
THEORY = {"color": "black", "linestyle": "--", "linewidth": 1.0}

FLOCK = {"model.radius": 1.0, "model.speed": 0.5, "ibm.density": 2.0}
NOISE_FOR_BANDS, NOISE_FOR_ORDER = 0.43, 0.25
BLOCKS = 8  # of time, each longer than sound takes to cross the largest box that is fitted


class Exhibit:
    """The script's size and folder, and the numbers that it has found."""

    def __init__(self, size: str, folder: Path) -> None:
        self.size, self.folder, self.findings = size, folder, []

    def pick(self, **value_by_size):
        """Return the value for the chosen size."""
        return value_by_size[self.size]

    def run(self, name: str, case: str, settings: dict) -> Path:
        """Run a bundled case with these changes, or go on with it, and return its folder."""
        folder = self.folder / "runs" / name
        if MPI.COMM_WORLD.rank == 0:
            print(f"Running {folder}", flush=True)
        loaded = sohb_mpi.load_case(case, settings)
        sohb_mpi.Simulation(loaded, folder, resume=True, quiet=True).run()
        return folder

    def report(self, quantity: str, value: float, error: float, low: float, high: float) -> None:
        """Judge the claim that a quantity lies from `low` to `high`, with two standard errors."""
        least, most, verdict = value - 2 * error, value + 2 * error, "not tested"
        if low <= least and most <= high:
            verdict = "agrees"
        elif most < low or high < least:
            verdict = "disagrees"
        self.findings.append((quantity, value, error, low, high, verdict))
        print(f"{quantity}: {value:.4g} +- {error:.2g}; claimed {low:.4g} to {high:.4g}: {verdict}")


def simulate(exhibit: Exhibit) -> tuple[Path, Path]:
    side = exhibit.pick(tiny=32, laptop=256, paper=2048)

    def run(name: str, height: int, eta: float, steps: int, more: dict) -> Path:
        settings = FLOCK | {"box.size": [side, height], "grid.cells": [side // 2, height // 2]}
        return exhibit.run(
            name, "discrete", settings | {"model.eta": eta, "time.end": steps} | more
        )

    steps = exhibit.pick(tiny=240, laptop=12_000, paper=400_000)
    often = {"output.frames_every": max(steps // 600, 10), "output.particles": False}
    return (
        run("bands", side // 4, NOISE_FOR_BANDS, steps, often),
        run("ordered", side, NOISE_FOR_ORDER, steps, {"output.frames_every": steps // 80}),
    )


def draw(exhibit: Exhibit, folders: tuple[Path, Path]):
    bands, ordered = map(sohb_mpi.open_run, folders)
    figure = Figure((9.9, 5.6), layout="constrained")
    snapshot, history, profile, flock, fluctuations, slopes = figure.subplots(2, 3).ravel()
    draw_density(snapshot, bands, f"Bands, η = {NOISE_FOR_BANDS}")
    draw_bands(exhibit, history, profile, bands)
    draw_density(flock, ordered, f"An ordered flock, η = {NOISE_FOR_ORDER}")
    draw_fluctuations(exhibit, fluctuations, slopes, ordered)
    return figure


def relative_density(run, frame) -> np.ndarray:
    return frame.field("density")[..., 0] * run.case.box.volume


def draw_density(panel, run, title: str) -> None:
    (width, height), density = run.case.box.size, relative_density(run, run.frames[-1])
    image = panel.imshow(density.T, origin="lower", extent=(0, width, 0, height), vmin=0, vmax=5)
    panel.figure.colorbar(image, label="density over its mean", extend="max", shrink=0.8)
    panel.set(xlabel="x", ylabel="y", title=title)


def draw_bands(exhibit: Exhibit, history, profile, run) -> None:
    length, late = run.case.box.size[0], run.frames[-max(len(run.frames) // 5, 5) :]
    density = np.array([relative_density(run, frame).mean(axis=1) for frame in late])
    flux = np.array(
        [(relative_density(run, f) * f.field("heading")[..., 0, 0]).mean(axis=1) for f in late]
    )
    extent = (0, length, late[0].time, late[-1].time)
    history.imshow(density, origin="lower", extent=extent, aspect="auto", vmin=0, vmax=5)
    history.set(xlabel="x", ylabel="time", title="They travel")

    # Lay the densest slice of each frame in the middle, to average in the band's own frame.
    cells = density.shape[1]
    centred = (density.argmax(axis=1)[:, None] + np.arange(cells) - cells // 2) % cells
    dense, flux = (np.take_along_axis(each, centred, 1) for each in (density, flux))
    x = (np.arange(cells) - cells // 2) * length / cells

    def order(rows=slice(None)) -> np.ndarray:
        return abs(flux[rows].mean(axis=0)) / dense[rows].mean(axis=0)

    profile.plot(x, dense.mean(axis=0), color=COLOURS[0], label="density")
    profile.plot(x, order(), color=COLOURS[1], label="order")
    profile.set(xlabel="x, from the densest slice", title="Dense and ordered", ylim=(0, None))
    profile.legend(frameon=False)

    def report(quantity: str, measure, samples: int, low: float, high: float) -> None:
        """The error comes from measuring in each quarter of the time alone."""
        rows = np.arange(samples)
        _, error = mean_and_error([measure(quarter) for quarter in np.array_split(rows, 4)])
        exhibit.report(quantity, measure(rows), error, low, high)

    def contrast(rows: np.ndarray) -> float:
        return dense[rows, band].mean() / dense[rows, gas].mean()

    def speed(rows: np.ndarray) -> float:
        """The shift that best lays each profile on the next, between the cells by a parabola."""
        overlap = np.fft.irfft((spectra[rows + 1] * spectra[rows].conj()).sum(axis=0), cells)
        left, top, right = overlap.take(overlap.argmax() + np.arange(-1, 2), mode="wrap")
        shift = overlap.argmax() + (right - left) / (2 * (2 * top - left - right))
        shift = min(shift, cells - shift) * length / cells
        return shift / (late[1].time - late[0].time) / FLOCK["model.speed"]

    band, gas, spectra = cells // 2, dense.mean(axis=0).argmin(), np.fft.rfft(density, axis=1)
    report("band's density over the gas's", contrast, len(late), 3, math.inf)
    report("order in the band", lambda rows: order(rows)[band], len(late), 0.5, math.inf)
    report("order in the gas", lambda rows: order(rows)[gas], len(late), -0.2, 0.2)
    report("bands' speed over the agents'", speed, len(late) - 1, 0.1, 1)


def draw_fluctuations(exhibit: Exhibit, panel, slopes, run) -> None:
    settled = range(len(run.frames) // 5, len(run.frames))
    samples = np.array([diagnostics.number_fluctuations(run, frame) for frame in settled])
    means, agents = samples[0, 0], run.case.ibm.agents
    blocks = np.array([each.mean(axis=0) for each in np.array_split(samples[:, 1], BLOCKS)])
    variance, error = mean_and_error(blocks)
    # Smaller boxes are within one radius, and larger ones feel that the whole count is fixed.
    fitted = np.flatnonzero((means >= 6) & (means <= max(agents / 100, 70)))

    def exponents(which: np.ndarray) -> np.ndarray:
        return np.polyfit(np.log(means[which]), np.log(blocks[:, which]).T, 1)[0]

    exponent, noise = mean_and_error(exponents(fitted))
    drift = abs(np.subtract(*(exponents(half).mean() for half in np.array_split(fitted, 2)))) / 2
    uncertainty = math.hypot(noise, drift)
    exhibit.report("exponent of the variance: is it giant?", exponent, uncertainty, 1.2, math.inf)
    exhibit.report("exponent of the variance: is it 8/5?", exponent, uncertainty, 1.55, 1.65)

    panel.errorbar(means, variance, error, fmt="o", markersize=3, color=COLOURS[0])
    line = np.exp(np.log(variance / means**exponent)[fitted].mean()) * means[fitted] ** exponent
    label = f"exponent {exponent:.2f} ± {uncertainty:.2f}"
    panel.plot(means[fitted], line, color=COLOURS[1], label=label, zorder=3)
    panel.plot(means, means * (1 - means / agents), label="independent agents", **THEORY)
    panel.set(xscale="log", yscale="log", title="Giant number fluctuations")
    panel.set(xlabel="mean count in a box", ylabel="variance of the count")
    panel.legend(frameon=False, fontsize="small")

    local = np.diff(np.log(blocks)) / np.diff(np.log(means))
    between = np.sqrt(means[1:] * means[:-1])
    slopes.errorbar(between, *mean_and_error(local), fmt="o", markersize=3, color=COLOURS[0])
    slopes.axvspan(*means[fitted[[0, -1]]], color=COLOURS[1], alpha=0.15, label="fitted")
    slopes.axhline(1.6, label="Toner and Tu", **THEORY)
    slopes.set(xscale="log", xlabel="mean count in a box", ylabel="local exponent", ylim=(0.9, 2))
    slopes.legend(frameon=False, fontsize="small", loc="lower left")


def mean_and_error(samples):
    """Return the mean of independent samples along the first axis, and its standard error."""
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def main() -> None:
    """All ranks simulate, and then the first one draws."""
    name = Path(__file__).stem
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--size", choices=["tiny", "laptop", "paper"], default="laptop")
    parser.add_argument("--output", type=Path, help=f"default: results/{name}-SIZE")
    options = parser.parse_args()
    exhibit = Exhibit(options.size, options.output or Path("results", f"{name}-{options.size}"))
    # SLURM's warning must not kill us between two runs. Each run also watches the time limit.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    try:
        outcome = simulate(exhibit)
        if MPI.COMM_WORLD.rank > 0:
            return
        print(f"\n{__doc__}")
        figure = draw(exhibit, outcome)
    except sohb_mpi.Stopped:
        sys.exit(75)  # which makes a job requeue itself
    except sohb_mpi.SohbError as error:
        if MPI.COMM_WORLD.rank == 0:
            print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, sohb_mpi.InputError) else 1)
    for suffix in ("png", "pdf"):
        figure.savefig(exhibit.folder / f"{name}.{suffix}", dpi=200)
    with (exhibit.folder / "findings.csv").open("w", newline="") as file:
        columns = ("quantity", "ours", "error", "low", "high", "verdict")
        csv.writer(file).writerows([columns, *exhibit.findings])
    print(f"Wrote {exhibit.folder / name}.png, .pdf and findings.csv")


if __name__ == "__main__":
    rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "pdf.fonttype": 42})
    main()
