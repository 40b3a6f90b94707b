"""Discs that only swim and repel each other separate into a dense phase and a gas.

Source: Fily and Marchetti, "Athermal phase separation of self-propelled particles with no
alignment", arXiv:1201.4847. Their discs repel each other and have rotational noise, and nothing
aligns them. They find no ordered state, but a fluid that separates well below close packing, with
large number fluctuations. Those are the claims of their abstract. The thresholds are ours, and so
are the two fluids that stay mixed, one dilute and one noisy.

Ours differs: the stiffness, the noise and the packing fractions are our own choice, and we have not
laid our curves over their figures. Discs in the dense phase overlap, so its packing fraction can
exceed 1. The laptop's box is 72 diameters wide. The errors come from stretches of one run, which
are not quite independent. The fluid that separates has the packing fraction 0.6, and its headings
last for 200 diameters of flight.

The size "paper" is our own choice too: a box 512 diameters wide, to t = 20,000.
"""

import argparse
import csv
import math
import signal
import sys
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy.ndimage import gaussian_filter

import sohb_mpi
from sohb_mpi import diagnostics

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # distinct for colour-blind readers
THEORY = {"color": "black", "linestyle": "--", "linewidth": 1.0}

# The diameter and the speed are 1, so the Peclet number is 1/model.diffusion.
DISCS = {"model.nu": 0, "terms.soft_spheres": {"radius": 1.0, "stiffness": 20.0}}
DISCS |= {"ibm.dt": 0.0025, "ibm.precision": "single"}
# The packing fraction and the Peclet number of each run.
STATES = {"separated": (0.6, 200), "dilute": (0.2, 200), "noisy": (0.6, 3)}
PACKINGS = np.linspace(0, 1.4, 29)  # the edges of the histograms
BLOCKS = 5  # of time, in the second half of a run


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


def simulate(exhibit: Exhibit) -> dict[str, Path]:
    side = exhibit.pick(tiny=16, laptop=72, paper=512)
    end = exhibit.pick(tiny=20, laptop=800, paper=20_000)

    def run(name: str, packing: float, peclet: float) -> Path:
        duration = end if name == "separated" else end / 4  # a uniform fluid settles sooner
        settings = DISCS | {"box.size": [side, side], "grid.cells": [side, side]}
        settings |= {"python.agents": on_a_lattice(side, packing), "model.diffusion": 1 / peclet}
        settings |= {"time.end": duration, "output.frames_every": duration / min(end, 100)}
        return exhibit.run(name, "disorder", settings)

    return {name: run(name, *state) for name, state in STATES.items()}


def on_a_lattice(side: int, packing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of discs that do not overlap, and random angles."""
    rows = round(side * math.sqrt(packing / (math.pi / 4)))
    position = (np.indices((rows, rows)).reshape(2, -1).T + 0.5) * side / rows
    return position, np.random.default_rng(1).uniform(-math.pi, math.pi, len(position))


def draw(exhibit: Exhibit, folders: dict[str, Path]):
    runs = {name: sohb_mpi.open_run(folder) for name, folder in folders.items()}
    figure = Figure((9.9, 6.0), layout="constrained")
    snapshots, (histograms, fluctuations, orders) = figure.subplots(2, 3, height_ratios=(5, 4))
    for (name, run), snapshot, colour in zip(runs.items(), snapshots, COLOURS, strict=False):
        label = "φ = {}, Pe = {}".format(*STATES[name])
        look = {"color": colour, "label": label}
        image = draw_discs(snapshot, run, label)
        draw_histogram(exhibit, histograms, name, run, look)
        draw_fluctuations(exhibit, fluctuations, name, run, look)
        draw_order(exhibit, orders, name, run, look)
    corner = {"transform": fluctuations.transAxes, "ha": "right", "fontsize": "small"}
    figure.colorbar(image, ax=snapshots, label="local packing fraction", shrink=0.8)
    fluctuations.axhline(1, **THEORY)
    fluctuations.text(0.98, 0.02, "dashed: independent agents", **corner)
    fluctuations.set_xlim(left=0.8)
    orders.legend(frameon=False, fontsize="small")
    return figure


def blocks_of(run) -> list[np.ndarray]:
    """Return the numbers of the frames in each block of time."""
    return np.array_split(np.arange(len(run.frames) // 2, len(run.frames)), BLOCKS)


def local_packing(run, frame: int) -> np.ndarray:
    """Return the packing fraction in each cell, smoothed over 1.5 diameters."""
    density = run.case.ibm.agents * run.frames[frame].field("density")[..., 0]
    return gaussian_filter(math.pi / 4 * density, 1.5, mode="wrap")


def draw_discs(panel, run, title: str):
    side, position = run.case.box.size[0], run.frames[-1].position[:, :2]
    where = {"offsets": position, "offset_transform": panel.transData}
    discs = EllipseCollection(1, 1, 0, units="xy", clim=(0, 1.2), rasterized=True, **where)
    discs.set_array(local_packing(run, -1)[tuple(position.astype(int).T % int(side))])
    panel.add_collection(discs)
    panel.set(xlim=(0, side), ylim=(0, side), aspect="equal", xlabel="x", title=title)
    return discs


def draw_histogram(exhibit: Exhibit, panel, name: str, run, look: dict) -> None:
    blocks = [np.array([local_packing(run, frame) for frame in block]) for block in blocks_of(run)]
    gas, between, dense = (
        np.array([((low <= block) & (block < low + 0.3)).mean() for block in blocks])
        for low in (0.1, 0.5, 0.9)
    )
    if name == "separated":  # two peaks, if both outer ranges hold more area than the middle one
        excess = mean_and_error(np.minimum(gas, dense) - between)
        exhibit.report(f"{name}: area of the lesser phase, less that between", *excess, 0, math.inf)
    else:
        exhibit.report(f"{name}: area of the dense phase", *mean_and_error(dense), -math.inf, 0.02)
    histogram, _ = np.histogram(np.concatenate(blocks), PACKINGS, density=True)
    panel.stairs(histogram, PACKINGS, **look)
    panel.set(xlabel="local packing fraction", ylabel="probability density", title="Two phases")


def draw_fluctuations(exhibit: Exhibit, panel, name: str, run, look: dict) -> None:
    samples = [[diagnostics.number_fluctuations(run, int(n)) for n in b] for b in blocks_of(run)]
    means, variances = samples[0][0][0], np.array([np.mean(x, axis=0)[1] for x in samples])
    if name == "separated":
        # Smaller boxes hold a few discs, and larger ones are as wide as the dense phase.
        fitted = (means >= 6) & (means <= max(run.case.ibm.agents / 30, 70))
        exponents = np.polyfit(np.log(means[fitted]), np.log(variances[:, fitted]).T, 1)[0]
        # Two phases give 2 in a large box. Over these sizes, a mixed fluid can reach 1.3.
        exponent = mean_and_error(exponents)
        exhibit.report(f"{name}: exponent of the variance", *exponent, 1.5, math.inf)
    panel.errorbar(means, *mean_and_error(variances / means), fmt="o", markersize=3, **look)
    panel.set(xscale="log", yscale="log", title="Large number fluctuations")
    panel.set(xlabel="mean count in a box", ylabel="variance over the mean")


def draw_order(exhibit: Exhibit, panel, name: str, run, look: dict) -> None:
    time, order = run.observables["time"], run.observables["order"]
    if name == "separated":
        blocks = [block.mean() for block in np.array_split(order[len(order) // 2 :], BLOCKS)]
        exhibit.report(f"{name}: order", *mean_and_error(blocks), -math.inf, 0.1)
    panel.plot(time, order, **look)
    panel.set(xlabel="time", ylabel="order", ylim=(0, 0.2), title="No order")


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
