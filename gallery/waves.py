"""The four waves of SOHB, measured in the continuum, in the kinetic equation and in the agents.

Source: the equations of Degond, Frouvelle and Merino-Aceituno, Math. Models Methods Appl. Sci. 27
(2017). About a uniform flock they carry two sound waves, of density and heading, and two waves of
twist with the speeds c2 cos(alpha) +- c4, where alpha is the angle from the heading to the wave
vector. `theory.wave_speeds` has all four.

Ours differs: the paper simulates nothing, and its equations are the limit of no free flight and no
radius. The kinetic equation and the agents have nu = 40 and R = 0.025 for a wave of length 1, with
kappa = 5 and the amplitude 0.1. On a laptop, SOHB has 64 cells, and 60,000 agents have 390
neighbours each.

The size "paper" is our own choice: 30 million agents, at ten angles.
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
from scipy.spatial.transform import Rotation

import sohb_mpi
from sohb_mpi import theory

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # distinct for colour-blind readers
THEORY = {"color": "black", "linestyle": "--", "linewidth": 1.0}

NU, DIFFUSION, AMPLITUDE, END = 40.0, 8.0, 0.1, 0.6
SCALES = {"sohb": "SOHB", "kinetic": "kinetic equation", "ibm": "agents"}
# A wave along x of a flock that heads in the plane xy. Mirror symmetry in z parts the four small
# quantities into two pairs, so one start can try one of each pair.
ROLL, PITCH, YAW, DENSITY = range(4)
PAIRS = {"sound": [DENSITY, YAW], "twist": [PITCH, ROLL]}
STARTS = list(zip(*PAIRS.values(), strict=True))

Sample = list[list[Path]]  # the runs from each start, with both signs


def start(angle: float, quantities: tuple[int, int], amplitude: float) -> dict:
    """Return the settings of a flock in which these quantities vary as cos(2π x)."""
    sizes = amplitude * np.isin(range(4), quantities)

    def density(x, y, z):
        return 1 + sizes[DENSITY] * np.cos(math.tau * x)

    def attitude(x, y, z):
        return heading_at(angle) * Rotation.from_rotvec(np.outer(np.cos(math.tau * x), sizes[:3]))

    return {"python.density": density, "python.attitude": attitude}


def heading_at(angle: float) -> Rotation:
    return Rotation.from_rotvec([0, 0, math.radians(angle)])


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


def simulate(exhibit: Exhibit) -> dict[tuple[str, float], list[Sample]]:
    common = {"model.nu": NU, "model.diffusion": DIFFUSION, "time.end": END}
    common |= {"output.frames_every": END / 6, "output.checkpoint_every": END}
    common |= {"grid.cells": [exhibit.pick(tiny=16, laptop=64, paper=256), 1, 1]}
    width = exhibit.pick(tiny=0.05, laptop=0.1, paper=1.0)
    agents = {"ibm.agents": round(exhibit.pick(tiny=1e6, laptop=6e6, paper=3e7) * width**2)}
    radius = {"model.radius": 0.025}
    agents |= radius | {"box.size": [1.0, width, width], "output.particles": False}
    agents |= {"ibm.method": "mesh", "ibm.dt": exhibit.pick(tiny=0.005, laptop=0.0025, paper=0.001)}
    seeds = range(1, 1 + exhibit.pick(tiny=2, laptop=5, paper=8))

    def sample(solver: str, angle: float, seed: int) -> Sample:
        """Much of the agents' noise is the same for both signs, and cancels in the difference."""
        settings = common | {"solver": solver} | {"sohb": {}, "kinetic": radius}.get(solver, agents)
        if solver == "ibm":
            settings["seed"] = 100 * round(angle) + seed
        return [
            [
                exhibit.run(
                    f"{solver}-angle{angle:g}-seed{seed}-start{number}{sign:+d}",
                    "flock",
                    settings | start(angle, quantities, sign * AMPLITUDE),
                )
                for sign in (1, -1)
            ]
            for number, quantities in enumerate(STARTS)
        ]

    return {
        (solver, angle): [sample(solver, angle, n) for n in (seeds if solver == "ibm" else [1])]
        for solver in SCALES
        for angle in exhibit.pick(tiny=[60], laptop=[0, 30, 60, 90], paper=range(0, 91, 10))
    }


def longest_mode(folder: Path, angle: float) -> np.ndarray:
    """Return the coefficient of exp(2π i x) in each small quantity, as (frames, 4)."""
    modes = []
    for frame in sohb_mpi.open_run(folder).frames:
        attitude = Rotation.from_quat(np.roll(frame.field("orientation")[:, 0, 0], -1, axis=1))
        density = frame.field("density")[:, 0, 0]
        turns = (heading_at(angle).inv() * attitude).as_rotvec()
        modes.append(np.fft.fft(np.column_stack([turns, density / density.mean()]), axis=0)[1])
    return np.array(modes)


def speeds_of(sample: Sample, angle: float) -> np.ndarray:
    """Return the slow and the fast speed of sound, and then of twist, with no use of the theory.

    The matrix that takes a pair's modes from one frame to the next has the eigenvalues
    exp(−2π i c Δt), times a damping. The first frame is left out, since the start still adjusts.
    """
    modes = np.array([longest_mode(a, angle) - longest_mode(b, angle) for a, b in sample])[:, 1:]
    speeds = []
    for pair in PAIRS.values():
        before, after = modes[:, :-1, pair].reshape(-1, 2), modes[:, 1:, pair].reshape(-1, 2)
        factors = np.linalg.eigvals(np.linalg.lstsq(before, after, rcond=None)[0])
        speeds += sorted(-np.angle(factors) / (math.tau * END / 6))
    return np.array(speeds)


def exact_speeds(angle: float) -> np.ndarray:
    """Return the theory's speeds in the order of `speeds_of`."""
    c, alpha = theory.coefficients(NU, DIFFUSION), math.radians(angle)
    sound = list(theory.wave_speeds(c, alpha))
    twist = [c.c2 * math.cos(alpha) + sign * c.c4 for sign in (-1, 1)]
    for speed in twist:
        sound.pop(np.argmin(abs(np.array(sound) - speed)))
    return np.array(sound + twist)


def draw(exhibit: Exhibit, runs: dict[tuple[str, float], list[Sample]]):
    figure = Figure((9.9, 3.1), layout="constrained")
    sound, twist, gaps = figure.subplots(1, 3)
    smooth = np.linspace(0, 90, 46)
    exact = np.array([exact_speeds(angle) for angle in smooth])
    for panel, name, columns in zip((sound, twist), PAIRS, (slice(2), slice(2, 4)), strict=True):
        panel.plot(smooth, exact[:, columns], **THEORY)
        panel.set(ylabel="speed", title=name.capitalize(), ylim=(-0.5, 0.9))
    for shift, (solver, label), colour, marker in zip(
        (-9, -5, 3), SCALES.items(), COLOURS, "sxo", strict=False
    ):
        angles = [angle for name, angle in runs if name == solver]
        found = np.array([[speeds_of(s, angle) for s in runs[solver, angle]] for angle in angles])
        means, errors = (
            mean_and_error(found.swapaxes(0, 1))
            if solver == "ibm"
            else (found[:, 0], 0 * found[:, 0])
        )
        look = {"color": colour, "marker": marker, "linestyle": "", "fillstyle": "none"}
        sound.plot(angles, means[:, :2], **look)
        twist.plot(angles, means[:, 2:], **look)
        gap = (means - [exact_speeds(angle) for angle in angles]).ravel()
        gaps.errorbar(
            np.add.outer(angles, shift + np.linspace(-3, 3, 4) * (solver == "ibm")).ravel(),
            gap,
            errors.ravel(),
            label=label,
            markersize=4,
            **look,
        )
        worst, allowed = abs(gap).argmax(), 0.03 if solver == "ibm" else 0.005
        quantity = f"{label}: largest gap to the theory"
        exhibit.report(quantity, gap[worst], errors.ravel()[worst], -allowed, allowed)
    gaps.axhline(0, **THEORY)
    gaps.set(ylabel="speed less the theory's", title="All four")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for panel in (sound, twist, gaps):
        panel.set(xlabel="angle to the heading (degrees)", xticks=[0, 30, 60, 90])
    return figure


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
