"""A flock that circles in a ring: body attitudes beside Vicsek's headings.

Source: this is our own result, from the continuum equations of Degond, Frouvelle and
Merino-Aceituno, "A new flocking model through body attitude coordination" (2017). With
level wings, a flock circles steadily if its density is a power of the distance from the axis,
r^p with p = (c2 - c4)/c3. Vicsek's flock has c4 = 0, and other c2 and c3, and so another power.

Ours differs: that paper has no walls, and ours turn each body as little as reflects its heading.
All four flocks start with a uniform density and have to find their power. So SOHB runs with its
viscous terms, without which it would slosh for long. Agents with few neighbours fall short of it.
Both models have kappa = 3, and the fits leave out a layer of 0.05 beside each wall.

The size "laptop" has 64,000 agents. The size "paper" has 2 million, and 192 by 192 cells.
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
from sohb_mpi import theory

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # distinct for colour-blind readers
THEORY = {"color": "black", "linestyle": "--", "linewidth": 1.0}

INNER, OUTER, RADIUS, NU, KAPPA = 0.15, 0.45, 0.1, 25.0, 3.0
RULES = {"attitude": "body attitude", "heading": "Vicsek"}
LAYER = 0.05  # beside each wall, where agents are not in local equilibrium
BLOCKS = 5  # of time, each about as long as the flock takes to slosh to and fro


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


def circling(x, y, z):
    """Return the quaternions of level bodies that head around the ring."""
    half = (np.arctan2(y - 0.5, x - 0.5) + np.pi / 2) / 2
    return np.column_stack([np.cos(half), 0 * half, 0 * half, np.sin(half)])


def simulate(exhibit: Exhibit) -> dict[tuple[str, str], Path]:
    cells, end = exhibit.pick(tiny=(32, 1), laptop=(48, 9), paper=(192, 60))
    ring = {
        "box.size": [1, 1, 2.01 * RADIUS],
        "grid.cells": [cells, cells, 1],
        "walls.inner": {"shape": "cylinder", "radius": INNER},
        "walls.outer": {"shape": "cylinder", "radius": OUTER, "keep": "inside"},
        "model": {"nu": NU, "diffusion": NU / KAPPA, "radius": RADIUS},
        "python.attitude": circling,
        "time.end": end,
        "output.frames_every": 0.12,
    }
    agents, dt = exhibit.pick(tiny=(4000, 0.006), laptop=(64_000, 0.006), paper=(2_000_000, 0.002))
    solvers = {
        "sohb": {"sohb.viscous": True},
        "ibm": {"ibm": {"agents": agents, "dt": dt, "method": "mesh"}, "output.particles": False},
    }
    return {
        (rule, solver): exhibit.run(
            f"{rule}-{solver}", "flock", ring | own | {"solver": solver, "model.alignment": rule}
        )
        for rule in RULES
        for solver, own in solvers.items()
    }


def power_of(rule: str, kappa: float) -> float:
    c = theory.coefficients(kappa, 1, alignment=rule)
    return (c.c2 - c.c4) / c.c3


def relative_density(frames) -> np.ndarray:
    """Return the frames' mean density over its mean in the ring, and NaN in the cut cells."""
    share = frames[0].field("open_share")[..., 0]
    density = np.mean([frame.field("density")[..., 0] for frame in frames], axis=0)
    return np.where(share == 1, density * share.sum() / density.sum(), np.nan)


def profile(frames, layer: float = 0.0) -> np.ndarray:
    """Return the means of r and of the density in rings, up to `layer` from the walls."""
    density = relative_density(frames)
    r = np.hypot(*((np.indices(density.shape) + 0.5) / len(density) - 0.5))
    kept = np.isfinite(density) & (r > INNER + layer) & (r < OUTER - layer)
    counts, edges = np.histogram(r[kept], min(len(density) // 5, 16))
    return np.array(
        [np.histogram(r[kept], edges, weights=x[kept])[0] / counts for x in (r, density)]
    )


def draw(exhibit: Exhibit, folders: dict[tuple[str, str], Path]):
    figure = Figure((9.9, 5.6), layout="constrained")
    panels = figure.subplots(2, 3, width_ratios=(1, 1, 1.25))
    (profiles, powers), found = panels[:, 2], {}
    for (rule, name), row, colour in zip(RULES.items(), panels, COLOURS, strict=False):
        power = power_of(rule, KAPPA)
        for panel, solver, title, look, tolerance in (
            (row[0], "sohb", "SOHB", {"marker": "s", "fillstyle": "none"}, 0.02),
            (row[1], "ibm", "agents", {"marker": "o", "markersize": 3}, 0.06),
        ):
            frames = sohb_mpi.open_run(folders[rule, solver]).frames
            late, look = frames[len(frames) // 4 :], look | {"color": colour, "linestyle": ""}
            image = draw_flock(panel, late, f"{name}, {title}")
            profiles.plot(*profile(late), label=f"{name}, {title}", **look)
            found[rule, solver] = value, error = fitted_power(late)
            powers.errorbar(KAPPA, value - KAPPA, error, **look)
            limits = power * (1 - tolerance), power * (1 + tolerance)
            exhibit.report(f"{name}, power in {title}", value, error, *limits)
        draw_theory(profiles, powers, rule, colour)
    (ours, error), (vicseks, other) = (found[rule, "ibm"] for rule in RULES)
    gap = vicseks - ours, math.hypot(error, other)
    exhibit.report("agents: Vicsek's power less that of attitudes", *gap, 0, math.inf)

    figure.colorbar(image, ax=panels[:, :2], label="density over its mean", shrink=0.6)
    profiles.set(xlabel="distance r from the axis", ylabel="density over its mean")
    profiles.set_title(f"Two powers at κ = {KAPPA:g}")
    powers.set(xlabel="κ = ν/D", ylabel="power less κ", title="(c2 − c4)/c3")
    for panel in (profiles, powers):
        panel.legend(frameon=False, fontsize="small")
    return figure


def fitted_power(frames) -> tuple[float, float]:
    blocks = np.array_split(np.arange(len(frames)), BLOCKS)
    profiles = (profile([frames[n] for n in block], LAYER) for block in blocks)
    return mean_and_error([np.polyfit(*np.log(each), 1)[0] for each in profiles])


def draw_flock(panel, frames, title: str):
    density = relative_density(frames)
    image = panel.imshow(density.T, origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=1.5)
    every = slice(len(density) // 24, None, len(density) // 12)
    x = ((np.arange(len(density)) + 0.5) / len(density))[every]
    heading = np.where(
        np.isfinite(density)[..., None], frames[-1].field("heading")[:, :, 0], np.nan
    )
    panel.quiver(x, x, *heading[every, every, :2].T, color="white", pivot="middle", scale=9)
    panel.set_title(title)
    panel.set_axis_off()
    return image


def draw_theory(profiles, powers, rule: str, colour: str) -> None:
    p, r, kappas = power_of(rule, KAPPA), np.linspace(INNER, OUTER), np.linspace(1.5, 8, 27)
    mean = 2 * (OUTER ** (p + 2) - INNER ** (p + 2)) / (p + 2) / (OUTER**2 - INNER**2)
    profiles.plot(r, r**p / mean, **THEORY | {"color": colour})
    less_kappa = [power_of(rule, kappa) - kappa for kappa in kappas]
    powers.plot(kappas, less_kappa, label=RULES[rule], **THEORY | {"color": colour})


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
