"""The phase diagram of body attitudes with a saturating rate, and the bands that it predicts.

Source: this is our own result. Degond, Frouvelle and Liu (2013 and 2015) let the rate of alignment
grow with the flux, for Vicsek's headings. Here body attitudes align at the rate nu m/(m + m0),
where m is the density times the order. The kinetic equation then has no order in a dilute flock,
and a uniform one in a dense flock. In between, its uniform flock is unstable to long waves.

Ours differs: the diagram tries only a few waves at each point, along the heading and across it.
`sohb-mpi stability --vary` tries many more. The agents fly in a tube, which has no room for waves
across the flock. It is 40 radii long, and holds 60,000 agents at nu/D = 5.

The size "paper" has 64 by 64 points, and 5 million agents.
"""

import argparse
import csv
import itertools
import math
import signal
import sys
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from mpi4py import MPI

import sohb_mpi

PHASES = {"disorder": "#DDDDDD", "unstable order": "#E69F00", "uniform order": "#0072B2"}

# The speed and D are 1. A density is the mean one over m0.
BOX, RADIUS = [12.0, 0.64, 0.64], 0.3
NU, DENSITIES = 5.0, {"bands": 1.5, "uniform": 10.0}  # of the agents' two runs
WAVE_VECTORS = [[0.05, 0, 0], [0.5, 0, 0], [0, 0.5, 0]]
BLOCKS = 4  # of time, in the second half of a run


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


def model(nu: float, density: float) -> dict:
    rates = {"nu": nu, "diffusion": 1, "saturation": 1 / (density * math.prod(BOX))}
    return {"model": rates | {"radius": RADIUS}, "box.size": BOX}


def phase(nu: float, density: float) -> int:
    """Return the number of this point's phase."""
    try:
        rates = sohb_mpi.stability(sohb_mpi.load_case("flock", model(nu, density)), WAVE_VECTORS)
    except sohb_mpi.InputError as error:
        if "no steady, uniform flock" not in str(error):
            raise
        return 0
    return 1 if rates.real.max() > 0 else 2


def simulate(exhibit: Exhibit) -> tuple:
    """Return the diagram's two axes and its phases, which the ranks share out, and the two runs."""
    count, world = exhibit.pick(tiny=2, laptop=12, paper=64), MPI.COMM_WORLD
    nus = np.linspace(1.5, exhibit.pick(tiny=2, laptop=5.5, paper=8), count)
    densities = np.geomspace(0.8, 16, count)
    points, phases = list(itertools.product(densities, nus)), np.zeros(count * count, int)
    phases[world.rank :: world.size] = [phase(x, y) for y, x in points[world.rank :: world.size]]

    agents, end = exhibit.pick(tiny=(2000, 16), laptop=(60_000, 96), paper=(5_000_000, 2000))
    settings = {"ibm": {"agents": agents, "method": "mesh", "dt": 0.02}, "grid.cells": [96, 1, 1]}
    settings |= {"time.end": end, "output.frames_every": end / 160, "output.particles": False}
    runs = {x: exhibit.run(x, "flock", model(NU, y) | settings) for x, y in DENSITIES.items()}
    return nus, densities, world.allreduce(phases).reshape(count, count), runs


def draw(exhibit: Exhibit, outcome: tuple):
    nus, densities, phases, folders = outcome
    figure = Figure((9.9, 3.4), layout="constrained")
    diagram, *panels = figure.subplots(1, 3)
    colours = ListedColormap(list(PHASES.values()))
    diagram.pcolormesh(
        edges(nus), np.exp(edges(np.log(densities))), phases, cmap=colours, vmin=-0.5, vmax=2.5
    )
    diagram.set(xlabel="ν/D", ylabel="density over m0", yscale="log", title="Kinetic equation")
    diagram.set_yticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
    for name, colour in PHASES.items():
        diagram.plot([], [], "s", color=colour, label=name)
    figure.legend(loc="outside lower left", ncols=3, frameon=False)

    for panel, mark, (name, folder) in zip(panels, "AB", folders.items(), strict=True):
        run = sohb_mpi.open_run(folder)
        profiles = np.array([x.field("density")[:, 0, 0] for x in run.frames]) * math.prod(BOX)
        look = {"origin": "lower", "aspect": "auto", "vmin": 0, "vmax": 4}
        image = panel.imshow(profiles, extent=(0, BOX[0], 0, run.times[-1]), **look)
        panel.set(xlabel="x", ylabel="time", title=f"Agents at {mark}")
        diagram.text(
            NU, DENSITIES[name], mark, ha="center", va="center", weight="bold", color="white"
        )
        late = profiles[len(profiles) // 2 :].std(axis=1)
        contrast = mean_and_error([block.mean() for block in np.array_split(late, BLOCKS)])
        low, high = (0.3, math.inf) if name == "bands" else (-math.inf, 0.1)
        exhibit.report(f"{name}: the density's deviation over its mean", *contrast, low, high)
    figure.colorbar(image, label="density over its mean")
    return figure


def edges(middles: np.ndarray) -> np.ndarray:
    """Return the ends of the cells around evenly spaced values."""
    half = (middles[1] - middles[0]) / 2
    return np.append(middles - half, middles[-1] + half)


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
