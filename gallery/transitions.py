"""The first-order transition of body attitudes, beside the continuous one of Vicsek's headings.

Sources: Frouvelle, "Body-attitude alignment: first order phase transition, link with rodlike
polymers through quaternions, and stability", arXiv:2011.14891. Where all agents see one another and
turn toward their mean at the rate s D, ordered states exist above s = 4.58, and disorder is stable
below s = 6. Headings order continuously from s = 3 (Frouvelle and Liu, 2012).

Ours differs: those are limits of many agents. Our flocks are small, so that they pass from one
phase to the other many times, and the Binder cumulant shows the kind of transition. It dips ever
deeper at a first-order one, and the curves of all sizes cross at a continuous one. They should
cross at 0.543, which mean-field theory gives for a vector with the law exp(-a phi^4).

The size "paper" is our own choice: up to 400 agents, 8 seeds, and t = 100,000.
"""

import argparse
import csv
import math
import runpy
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

# The agents stand still in a small blob, which one radius covers. K is 1 there, so that nu is s.
ALL_SEE_ALL = {
    "model.speed": 0,
    "model.radius": (3 / (4 * math.pi)) ** (1 / 3),
    "box.size": [2, 2, 2],
    "grid.cells": [2, 2, 2],
    "initial.state": "blob",
    "initial.blob_radius": 0.05,
    "initial.background": 0,
    "initial.concentration": 0,
    "output.particles": "false",
}
STRENGTHS = {
    "attitude": [4.0, 4.3, 4.5, 4.6, 4.7, 4.8, 4.9, 5.1, 5.5],
    "heading": [2.0, 2.5, 2.8, 3.0, 3.2, 3.5, 4.0],
}
TITLES = {"attitude": "Body attitudes", "heading": "Vicsek's headings"}


class Exhibit:
    """The script's size and folder, and the numbers that it has found."""

    def __init__(self, size: str, folder: Path) -> None:
        self.size, self.folder, self.findings = size, folder, []

    def pick(self, **value_by_size):
        """Return the value for the chosen size."""
        return value_by_size[self.size]

    def sweep(self, name: str, case: str, settings: dict, *flags: str) -> Path:
        """Do `python -m sohb_mpi sweep` on this script's ranks, and return the sweep's folder."""
        folder, fixed = self.folder / name, (f"--set={k}={v}" for k, v in settings.items())
        sys.argv[1:] = ["sweep", case, *fixed, *flags, f"--output={folder}"]
        try:
            runpy.run_module("sohb_mpi", run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise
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
    sizes = exhibit.pick(tiny=[8, 16], laptop=[50, 100, 200], paper=[50, 100, 200, 400])
    stride, folders = exhibit.pick(tiny=6, laptop=1, paper=1), {}
    for alignment, strengths in STRENGTHS.items():
        end = exhibit.pick(tiny=20, laptop=2800 if alignment == "attitude" else 800, paper=100_000)
        settings = ALL_SEE_ALL | {"model.alignment": alignment, "time.end": end}
        settings |= {"ibm.dt": 0.04, "output.observe_every": 0.8, "output.frames_every": end}
        folders[alignment] = exhibit.sweep(
            alignment,
            "transition",
            settings,
            f"--vary=model.nu={','.join(map(str, strengths[::stride]))}",
            f"--vary=ibm.agents={','.join(map(str, sizes))}",
            f"--seeds={exhibit.pick(tiny=1, laptop=1, paper=8)}",
            "--last=0.95",
        )
    return folders


def read(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


def draw(exhibit: Exhibit, folders: dict[str, Path]):
    figure = Figure((9.9, 5.6), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    for row, (alignment, folder) in zip((axes[:3], axes[3:]), folders.items(), strict=True):
        runs, points = read(folder / "sweep.csv"), read(folder / "fluctuations.csv")
        curves = {int(n): points[points["agents"] == n] for n in np.unique(points["agents"])}
        for colour, (agents, curve) in zip(COLOURS, curves.items(), strict=False):
            look = {"color": colour, "marker": "o", "markersize": 3, "linewidth": 1, "capsize": 2}
            seeds = [runs[runs["point"] == point] for point in curve["point"]]
            order = [each["order"].mean() for each in seeds]
            errors = [np.linalg.norm(each["order_error"]) / len(each) for each in seeds]
            row[0].errorbar(curve["model.nu"], order, errors, label=f"N = {agents}", **look)
            for panel, name in zip(row[1:], ("susceptibility", "binder"), strict=True):
                panel.errorbar(curve["model.nu"], curve[name], curve[f"{name}_error"], **look)
        strength, expected = curve["model.nu"][-1], draw_branch(row[0], alignment)
        quantity = f"{alignment}s, order at s = {strength:g} and N = {agents}"
        limit = np.interp(strength, *expected)
        exhibit.report(quantity, order[-1], errors[-1], limit - 0.05, limit + 0.05)
        for panel, label in zip(
            row, ("order", "susceptibility χ", "Binder cumulant U"), strict=True
        ):
            panel.set(xlabel="strength s", ylabel=label)
        row[1].set_title(TITLES[alignment])
        (report_dips if alignment == "attitude" else report_crossing)(exhibit, curves)
    axes[3].legend(frameon=False, fontsize="small")
    return figure


def draw_branch(panel, alignment: str) -> tuple[np.ndarray, np.ndarray]:
    """Draw the order c1(κ) of many agents against s = κ/c1(κ), and return its stable part."""
    kappa, limits = np.linspace(0.05, 5, 60), panel.get_xlim()
    order = np.array([theory.coefficients(k, 1.0, alignment=alignment).c1 for k in kappa])
    panel.plot(kappa / order, order, label="N = ∞", **THEORY)
    panel.set(xlim=limits, ylim=(0, 0.8))
    fold = (kappa / order).argmin()
    return (kappa / order)[fold:], order[fold:]


def report_dips(exhibit: Exhibit, curves: dict[int, np.ndarray]) -> None:
    """A first-order transition deepens the dip of the Binder cumulant as N grows."""
    dips = {agents: curve[curve["binder"].argmin()] for agents, curve in curves.items()}
    for agents, dip in dips.items():
        least = f"{dip['binder']:.2f} +- {dip['binder_error']:.2f}"
        print(f"attitudes, least Binder cumulant at N = {agents}: {least}")
    few, many = min(dips), max(dips)
    fall = dips[few]["binder"] - dips[many]["binder"]
    error = math.hypot(dips[few]["binder_error"], dips[many]["binder_error"])
    exhibit.report(f"attitudes, its fall from N = {few} to {many}", fall, error, 0, math.inf)

    # The peak is known only to within the step from one strength to the next.
    strengths, top = curves[many]["model.nu"], curves[many]["susceptibility"].argmax()
    quantity = f"attitudes, s of the largest susceptibility at N = {many}"
    exhibit.report(quantity, strengths[top], np.gradient(strengths)[top] / 2, 4.58, 6)


def report_crossing(exhibit: Exhibit, curves: dict[int, np.ndarray]) -> None:
    """At s = 3, the order of many headings has the law exp(−a φ⁴) in three dimensions."""
    exact = 1 - math.gamma(7 / 4) * math.gamma(3 / 4) / (3 * math.gamma(5 / 4) ** 2)
    for agents, curve in curves.items():
        value, error = (
            np.interp(3, curve["model.nu"], curve[n]) for n in ("binder", "binder_error")
        )
        # Disorder gives 4/9 and order 2/3, which both lie far outside this range.
        quantity = f"headings, Binder cumulant at s = 3 and N = {agents}"
        exhibit.report(quantity, value, error, exact - 0.04, exact + 0.04)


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
