"""Mills and helices of agents that jump, and how a mill breaks down into a flock.

Source: Degond, Diez and Na, "Bulk topological states in a new collective dynamics model",
arXiv:2101.10864. They find that the agents follow the continuum's twisted solutions for a time,
and then lose the twist by way of a phase of maximal disorder. Their mill turns at c4 xi, and their
helix travels at c2 + c4. The parameters are those of that mill in SiSyPHE's documentation: kappa =
10, nu = 40, R = 0.025, and 1.5 million agents in the unit cube.

Ours differs: at the laptop size the box is a column 0.2 wide, with the same density. The mill is
linearly unstable, so it breaks down even without the agents' noise. But the column has no room for
so long a wave, and in trials it kept its twist to t = 60. So the breakdown is that of a cube with
20,000 agents and R = 0.05. With only ten neighbours, its flock ends 4 % under c1. The disorder is
local: one layer loses its roll, and the order of the whole flock hardly dips.

The size "paper" follows SiSyPHE's run in the whole cube, with up to 3 million agents.
"""

import argparse
import csv
import math
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from mpi4py import MPI

import sohb_mpi
from sohb_mpi import diagnostics, theory

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # distinct for colour-blind readers
THEORY = {"color": "black", "linestyle": "--", "linewidth": 1.0}

C = theory.coefficients(40.0, 4.0, "jump")
DENSITY, SETTLED = 1_500_000, 0.1
RATE, SPEED = C.c4 * math.tau, C.c2 + C.c4


class Runs(NamedTuple):
    mills: dict[float, list[list[Path]]]  # by density and seed, with both windings
    helices: list[list[Path]]
    breakdowns: list[Path]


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


def simulate(exhibit: Exhibit) -> Runs:
    width = exhibit.pick(tiny=0.06, laptop=0.2, paper=1.0)
    end = exhibit.pick(tiny=0.2, laptop=1.0, paper=2.0)
    seeds = range(1, 1 + exhibit.pick(tiny=2, laptop=4, paper=10))

    def pairs(state: str, density: float) -> list[list[Path]]:
        """The noise turns two flocks of opposite windings alike, so it cancels in their mean."""
        size, cells = [width, width, 1.0], [1, 1, 32]
        if state == "helix":
            size, cells = size[::-1], cells[::-1]
        settings = {"initial.state": state, "box.size": size, "grid.cells": cells}
        settings |= {"ibm.agents": round(density * width**2), "ibm.dt": 0.0005, "time.end": end}
        settings |= {"output.particles": False, "output.frames_every": end / 10}
        return [
            [
                exhibit.run(
                    f"{state}-{density:.0f}-seed{seed}-winding{winding}",
                    "jump_mill",
                    settings | {"seed": seed, "initial.winding": winding},
                )
                for winding in (1, -1)
            ]
            for seed in seeds
        ]

    shares = exhibit.pick(
        tiny=[1 / 2, 1], laptop=[1 / 8, 1 / 4, 1 / 2, 1], paper=[1 / 8, 1 / 4, 1 / 2, 1, 2]
    )
    breaking = exhibit.pick(
        tiny={"ibm.agents": 1000, "model.radius": 0.1, "ibm.dt": 0.002, "time.end": 0.5},
        laptop={"ibm.agents": 20_000, "model.radius": 0.05, "ibm.dt": 0.002, "time.end": 16.0},
        paper={"time.end": 200.0},
    )
    every = breaking["time.end"] / exhibit.pick(tiny=5, laptop=160, paper=1000)
    breaking |= {"output.frames_every": every, "output.observe_every": every}
    breaking |= {"output.particles": False, "grid.cells": [1, 1, 32]}
    return Runs(
        {share * DENSITY: pairs("mill", share * DENSITY) for share in shares},
        pairs("helix", DENSITY),
        [exhibit.run(f"breakdown-seed{n}", "jump_mill", breaking | {"seed": n}) for n in seeds[:3]],
    )


def draw(exhibit: Exhibit, runs: Runs):
    figure = Figure((9.9, 5.6), layout="constrained")
    mill, helix, errors, order, winding, margin = figure.subplots(2, 3).ravel()
    draw_mill(exhibit, mill, runs.mills[DENSITY])
    draw_helix(exhibit, helix, runs.helices)
    draw_errors(exhibit, errors, runs.mills)
    for colour, folder in zip(COLOURS, runs.breakdowns, strict=False):
        draw_breakdown(exhibit, (order, winding, margin), sohb_mpi.open_run(folder), colour)
    for level, name in ((C.c1 / 3, "mill, c1/3"), (C.c1, "flock, c1")):
        order.axhline(level, **THEORY)
        order.annotate(
            name,
            (1, level),
            (0, 3),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            ha="right",
        )
    order.set(ylabel="order", ylim=(0, 1), title="Three mills break down")
    winding.set(ylabel="winding number", yticks=[0, 1])
    margin.set(ylabel="weakest slice's order in roll", ylim=(0, 1))
    for panel in (order, winding, margin):
        panel.set(xlabel="time")
    return figure


def turning_rate(pairs: list[list[Path]]) -> tuple[float, float]:
    rates = [
        [diagnostics.turning_rate(sohb_mpi.open_run(run), "z", SETTLED).value for run in pair]
        for pair in pairs
    ]
    return mean_and_error([(back - forth) / 2 for forth, back in rates])


def draw_mill(exhibit: Exhibit, panel, pairs: list[list[Path]]) -> None:
    for folder, winding, colour in zip(pairs[0], (1, -1), COLOURS, strict=False):
        table = sohb_mpi.open_run(folder).observables
        angle = np.unwrap(np.arctan2(table["heading_y"], table["heading_x"]))
        panel.plot(table["time"], angle, color=colour, label=f"winding {winding}".replace("-", "−"))
        panel.plot(table["time"], -winding * RATE * table["time"], **THEORY)
    panel.set(xlabel="time", ylabel="angle of the mean heading", title="The mill turns")
    panel.legend(frameon=False)
    exhibit.report("mill's rate", *turning_rate(pairs), 0.97 * RATE, 1.03 * RATE)


def draw_helix(exhibit: Exhibit, panel, pairs: list[list[Path]]) -> None:
    run = sohb_mpi.open_run(pairs[0][0])
    for frame, colour in zip((0, len(run.frames) // 2, -1), COLOURS, strict=False):
        (x, roll), time = diagnostics.roll_profile(run, "x", frame), run.times[frame]
        exact = math.tau * (x - SPEED * time)
        roll += math.tau * np.round(np.nanmean(exact - roll) / math.tau)
        panel.plot(x, roll, ".", color=colour, label=f"t = {time:g}")
        panel.plot(x, exact, **THEORY)
    panel.set(xlabel="x", ylabel="mean roll", title="The helix travels")
    panel.legend(frameon=False, loc="upper left", handletextpad=0, borderaxespad=0)
    speeds = [
        np.mean(
            [diagnostics.wave_speed(sohb_mpi.open_run(run), "x", SETTLED).value for run in pair]
        )
        for pair in pairs
    ]
    exhibit.report("helix's speed", *mean_and_error(speeds), 0.98 * SPEED, 1.02 * SPEED)


def draw_errors(exhibit: Exhibit, panel, mills: dict[float, list[list[Path]]]) -> None:
    densities = np.array(list(mills))
    rates, errors = np.transpose([turning_rate(pairs) for pairs in mills.values()])
    gaps, errors = abs(rates / RATE - 1), errors / RATE
    fit, covariance = np.polyfit(
        np.log(densities), np.log(gaps), 1, w=gaps / errors, cov="unscaled"
    )
    panel.errorbar(densities, gaps, errors, fmt="o", color=COLOURS[0], capsize=2)
    panel.plot(
        densities,
        np.exp(np.polyval(fit, np.log(densities))),
        label=f"slope {fit[0]:.2f}".replace("-", "−"),
        **THEORY,
    )
    panel.set(xscale="log", yscale="log", title="The error falls with N")
    panel.set(xlabel="agents in a unit volume", ylabel="relative error of the mill's rate")
    panel.set_xticks([2e5, 5e5, 1e6], ["2·10⁵", "5·10⁵", "10⁶"])
    panel.set_yticks([0.03, 0.1, 0.3], ["3 %", "10 %", "30 %"])
    panel.tick_params(which="minor", labelbottom=False, labelleft=False)
    panel.legend(frameon=False)
    exhibit.report("power of N in the rate's error", fit[0], covariance[0, 0] ** 0.5, -math.inf, 0)


def draw_breakdown(exhibit: Exhibit, axes, run, colour: str) -> None:
    numbers, margins = np.transpose(
        [diagnostics.winding(run, "z", n) for n in range(len(run.frames))]
    )
    axes[0].plot(run.observables["time"], run.observables["order"], color=colour)
    axes[1].plot(run.times, numbers + 0.025 * (2 - run.case.seed), color=colour)  # side by side
    axes[2].plot(run.times, margins, color=colour)
    if numbers[-1] != 0:
        print(f"The mill of seed {run.case.seed} has not broken down by t = {run.times[-1]:g}.")
        return
    weakest = margins.argmin()
    quantity = f"seed {run.case.seed}: least order in roll, at t = {run.times[weakest]:g}"
    exhibit.report(quantity, margins[weakest], 0.0, 0, 0.1)  # of this one run, so it has no error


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
