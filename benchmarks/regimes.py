"""The whole step in each regime, beside release 0.2.0. Run it with `make benchmark-regimes`."""

import argparse
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import flock, flock_settings, ratios, show
from turns import RELEASE, Stepper, against_one_thread, in_turns, release_folder

DT = 0.002


class Size(NamedTuple):
    agents: int = 1_000_000
    cells: int = 64  # along each axis
    rounds: int = 11
    most_neighbours: int = 20_000


def show_ns(label: str, seconds: list[float], count: int) -> None:
    show(f"  {label}", (1e9 * value / count for value in seconds))


def mesh(size: Size) -> list[bool]:
    many, most = size.most_neighbours // 10, size.most_neighbours
    fewer, more = (flock_settings(size.agents, neighbours=count) for count in (many, most))
    on_mesh = {"ibm.method": "mesh"}
    with (
        Stepper(fewer, DT, release=True) as old,
        Stepper(fewer | on_mesh, 4 * DT) as new,
        Stepper(more | on_mesh, 4 * DT) as dense,
    ):
        before, now, denser = in_turns(size.rounds // 2 + 2, old.turn, new.turn, dense.turn)
    met = show(f"mesh, {many:,} neighbours: times the release", ratios(before, now), at_least=10)
    show_ns("the release, ns per agent and step", before, size.agents)
    show_ns("now", now, size.agents)
    label = f"mesh: cost at {most:,} neighbours over {many:,}"
    return [met, show(label, ratios(denser, now), at_most=1.2)]


def against_release(
    label: str, target: float, rounds: int, count: int, *run: object, **options: object
) -> list[bool]:
    with Stepper(*run, **options, release=True) as old, Stepper(*run, **options) as new:
        before, now = in_turns(rounds, old.turn, new.turn)
    met = show(f"{label}: times the release", ratios(before, now), at_least=target)
    show_ns("the release, ns per step and agent or cell", before, count)
    show_ns("now", now, count)
    return [met]


def pairs(size: Size) -> list[bool]:
    run = flock_settings(size.agents), 3 * DT
    return against_release("pairs, 100 neighbours", 1.35, size.rounds, size.agents, *run)


def few(size: Size) -> list[bool]:
    run = flock_settings(size.agents, neighbours=10), 4 * DT
    return against_release("pairs, 10 neighbours", 1.5, size.rounds, size.agents, *run)


def share(size: Size) -> list[bool]:
    run = flock_settings(7800), 150 * DT
    return against_release("7,800 agents on two ranks", 1.8, 2 * size.rounds - 1, 7800, *run)


def wide(size: Size) -> list[bool]:
    """A unit cube of agents. The tight box leaves a gap of two radii, so the pairs are the same."""
    settings, rng = flock_settings(size.agents), np.random.default_rng(1)
    side = 1 + 2 * settings["model.radius"]
    position = rng.random((size.agents, 3)) - 0.5
    orientation = rng.normal([1, 0, 0, 0], 0.3, (size.agents, 4))
    orientation /= np.linalg.norm(orientation, axis=1, keepdims=True)
    places = {"tight": (side, 0.5), "middle": (1000 * side, 0.5), "corner": (1000 * side, 0)}
    tiny = {"initial.state": "flock", "initial.path": "", "ibm.agents": 10, "time.end": DT}
    settings |= {"initial.state": "file", "grid.cells": [8, 8, 8]}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        runs = []
        for name, (box, centre) in places.items():
            path = Path(scratch, f"{name}.npz")
            np.savez(path, position=(position + centre * box) % box, orientation=orientation)
            start = settings | {"box.size": [box] * 3, "initial.path": str(path)}
            runs.append(stack.enter_context(Stepper(start, 3 * DT, "flock", idle=tiny)))
        tight, *others = in_turns(size.rounds, *(run.turn for run in runs))
    verdicts = []
    for name, times, run in zip(list(places)[1:], others, runs[1:], strict=True):
        memory = [run.record["bytes"] / runs[0].record["bytes"]]
        for what, values in {"cost": ratios(times, tight), "memory": memory}.items():
            verdicts.append(
                show(f"wide box, {name}: {what} over a tight box's", values, at_most=1.3)
            )
    show_ns("the tight box, ns per agent and step", tight, size.agents)
    return verdicts


def on_two_threads(label: str, rounds: int, count: int, *run: object) -> list[bool]:
    one, two, apart = against_one_thread(rounds, *run)
    met = show(f"{label}, no MPI: two threads, times one", ratios(one, two), at_least=1.6)
    show("  the machine's ceiling: two runs side by side", ratios(one, apart))
    show_ns("one thread, ns per step and agent or cell", one, count)
    return [met]


def threads(size: Size) -> list[bool]:
    return on_two_threads("agents", size.rounds, size.agents, flock_settings(size.agents), 2 * DT)


def continuum(size: Size) -> list[bool]:
    settings = {"solver": "sohb", "grid.cells": [size.cells] * 3, "initial.perturbation": 0.3}
    run = size.rounds, size.cells**3, settings, 1.5 / size.cells, "tilted"
    against_release("SOHB on one thread", 0, *run, ranks=0)
    return on_two_threads("SOHB", *run)


def memory(size: Size) -> list[bool]:
    """With output, as the release's figure was measured."""
    release = {"PYTHONPATH": str(release_folder())}
    before, now = (flock(size.agents, 20, env=env)["bytes"] for env in (release, None))
    met = show("memory: bytes per agent", [now], at_most=383)
    show("  the release", [before])
    return [met]


ROWS = {row.__name__: row for row in (mesh, pairs, few, share, wide, threads, continuum, memory)}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--small", action="store_true", help="only try it out, on tiny cases")
    options = parser.parse_args()
    if unknown := set(options.rows) - ROWS.keys():
        parser.error(f"there is no row {unknown.pop()}. Choose from {', '.join(ROWS)}")
    size = Size(20_000, 16, 1, 2000) if options.small else Size()
    print(f"Medians and ranges of paired turns. The release is commit {RELEASE}.", flush=True)
    for code in ({"PYTHONPATH": str(release_folder())}, None):
        flock(1000, 1, 10, env=code)  # fills the kernel cache, which would add to the peak memory
    verdicts = [met for name in options.rows or ROWS for met in ROWS[name](size)]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
