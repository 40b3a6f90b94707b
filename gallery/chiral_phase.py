"""The chiral phase of two species: neither has a spin, and yet both fly in circles.

Source: Fruchart, Hanai, Littlewood and Vitelli, "Non-reciprocal phase transitions",
arXiv:2003.13176. Two species align within themselves. If each likes the other about as well, they
fly the same way. If one follows and the other flees, they never agree: their headings keep a fixed
angle and turn together, to the left or to the right by chance.

The first species sees the second with the affinity SHARED + b, and is seen with SHARED - b.

Ours differs: the box is only 2.5 radii wide, so that the flock stays mixed. It then follows the
mean-field equation of its headings, which this script solves with all its harmonics. In a wider
box the species also part in space.

The size "paper" is our own choice: 500,000 agents, at 41 affinities with 16 seeds.
"""

import argparse
import csv
import signal
import sys
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy.integrate import solve_ivp

import sohb_mpi

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # distinct for colour-blind readers
THEORY = {"color": "black", "linestyle": "--", "linewidth": 1.0}

NU, DIFFUSION, SHARED = 6.0, 0.5, 0.05
SPECIES = ("followers", "dodgers")
HARMONICS = 24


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


def affinity(b: float) -> list:
    return [[1.0, SHARED + b], [SHARED - b, 1.0]]


def simulate(exhibit: Exhibit) -> dict[float, list[Path]]:
    """Return the runs of each b, with one for each seed."""
    values = exhibit.pick(tiny=[0, 0.8], laptop=np.arange(9) / 10, paper=np.arange(41) / 50)
    end, seeds = exhibit.pick(tiny=(30, 2), laptop=(80, 4), paper=(1000, 16))
    ibm = {"agents": exhibit.pick(tiny=400, laptop=2000, paper=500_000), "dt": 0.02}
    settings = {"ibm": ibm | {"method": "mesh", "coupling": "midpoint"}}
    settings |= {"model.nu": NU, "model.diffusion": DIFFUSION, "time.end": end}

    def run(b: float, seed: int) -> Path:
        frames = 0.2 if (b, seed) == (values[-1], 1) and end < 100 else end
        own = {"model.affinity": affinity(b), "seed": seed, "output.frames_every": frames}
        return exhibit.run(f"b-{b:g}-seed-{seed}", "chiral", settings | own)

    return {float(b): [run(b, seed) for seed in range(1, seeds + 1)] for b in values}


def mean_field(b: float) -> tuple[float, float]:
    """Return the rate of turning and the angle between the species, for very many agents.

    f[s, k] is the mean of exp(ikθ) over the species s, and each has half of the agents.
    """
    k = np.arange(1, HARMONICS + 1)

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        f = np.hstack([np.ones((2, 1)), flat.reshape(2, -1), np.zeros((2, 1))])
        pull = (NU / 2 * np.array(affinity(b)) @ f[:, 1])[:, None]
        drift = k / 2 * (pull * f[:, :-2] - pull.conj() * f[:, 2:])
        return (drift - DIFFUSION * k**2 * f[:, 1:-1]).ravel()

    start = np.zeros((2, HARMONICS), complex)
    start[:, 0] = 0.3, 0.2 + 0.2j
    last = solve_ivp(rates, (0, 150), start.ravel(), "BDF", rtol=1e-7, atol=1e-9).y[:, -1]
    return abs((rates(0, last)[0] / last[0]).imag), abs(np.angle(last[0] / last[HARMONICS]))


def headings(run) -> np.ndarray:
    """Return each species' mean heading against time, as complex numbers."""
    table = run.observables
    return np.array([table[f"heading_x_{x}"] + 1j * table[f"heading_y_{x}"] for x in SPECIES])


def measured(run) -> tuple[float, float]:
    """Return the signed rate of turning and the angle between the species, in the later half."""
    times, (first, second) = (
        x[..., x.shape[-1] // 2 :] for x in (run.observables["time"], headings(run))
    )
    rate = np.polyfit(times, np.unwrap(np.angle(first)), 1)[0]
    return rate, abs(np.angle((first / second).mean()))


def draw(exhibit: Exhibit, folders: dict[float, list[Path]]):
    runs = {b: list(map(sohb_mpi.open_run, seeds)) for b, seeds in folders.items()}
    found = np.array([[measured(run) for run in seeds] for seeds in runs.values()])
    figure = Figure((9.9, 3.2), layout="constrained")
    paths, turning, angle = figure.subplots(1, 3)
    draw_paths(paths, runs[max(runs)][0], max(runs))

    smooth = np.linspace(0, max(runs), exhibit.pick(tiny=2, laptop=33, paper=81))
    theory = np.array([mean_field(b) for b in smooth])
    for seed in found.swapaxes(0, 1):
        turning.plot(list(runs), seed[:, 0], "o", markersize=4, color=COLOURS[2], alpha=0.6)
        angle.plot(list(runs), seed[:, 1], "o", markersize=4, color=COLOURS[2], alpha=0.6)
    turning.plot(smooth, theory[:, 0], smooth, -theory[:, 0], **THEORY)
    angle.plot(smooth, theory[:, 1], label="mean field", **THEORY)
    angle.plot([], [], "o", markersize=4, color=COLOURS[2], label="agents, each seed")
    turning.set(
        xlabel="non-reciprocity b", ylabel="rate of turning", title="Left or right, by chance"
    )
    angle.set(
        xlabel="non-reciprocity b",
        ylabel="angle between the species (rad)",
        title="They never agree",
    )
    angle.legend(frameon=False)

    rate, between = theory[-1]
    exhibit.report("rate of turning at b = 0", *mean_and_error(found[0, :, 0]), -0.1, 0.1)
    last = f"at b = {max(runs):g}"
    exhibit.report(
        f"size of that rate {last}", *mean_and_error(abs(found[-1, :, 0])), 0.95 * rate, 1.05 * rate
    )
    exhibit.report(
        f"angle between the species {last}",
        *mean_and_error(found[-1, :, 1]),
        0.95 * between,
        1.05 * between,
    )
    return figure


def draw_paths(panel, run, b: float) -> None:
    """Draw the path of each species' centre of mass, through the run's last frames."""
    frames, kinds = run.frames[-25:], run.frames[-1].carried("species")
    places = np.array([frame.unwrapped_position[:, :2] for frame in frames])
    for kind, name in enumerate(SPECIES):
        centre = places[:, kinds == kind].mean(axis=1)
        x, y = (centre - centre.mean(axis=0)).T
        panel.plot(x, y, color=COLOURS[kind], label=name)
        panel.annotate(
            "", (x[-1], y[-1]), (x[-2], y[-2]), arrowprops={"color": COLOURS[kind], "width": 1}
        )
    panel.set(xlabel="x", ylabel="y", aspect="equal", title=f"Centres of mass, b = {b:g}")
    panel.legend(frameon=False, loc="center", fontsize="small")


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
