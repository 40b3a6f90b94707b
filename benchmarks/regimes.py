"""The whole step in each regime, beside the last release's. Run `make benchmark-regimes`."""

import argparse
import functools
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from baselines import settings_of
from harness import flock, flock_settings, measure_run, ratios, show
from turns import RELEASE, Stepper, against_one_thread, in_turns

DT = 0.002


class Size(NamedTuple):
    agents: int = 1_000_000
    cells: int = 64  # along each axis
    rounds: int = 11
    most_neighbours: int = 20_000


def show_ns(label: str, seconds: list[float], count: int) -> None:
    show(f"  {label}", (1e9 * value / count for value in seconds))


def against_release(label: str, rounds: int, count: int, *run: object, **options: object) -> None:
    with Stepper(*run, **options, release=True) as old, Stepper(*run, **options) as new:
        before, now = in_turns(rounds, old.turn, new.turn)
    show(f"{label}: time over the last release's", ratios(now, before))
    show_ns("ns per step and agent or cell", now, count)


def mesh(size: Size) -> None:
    many, most = size.most_neighbours // 10, size.most_neighbours
    fewer, more = (flock_settings(size.agents, neighbours=count) for count in (many, most))
    on_mesh = {"ibm.method": "mesh"}
    with (
        Stepper(fewer, DT) as over_pairs,
        Stepper(fewer | on_mesh, 4 * DT) as usual,
        Stepper(more | on_mesh, 4 * DT) as dense,
    ):
        pairs, now, denser = in_turns(size.rounds // 2, over_pairs.turn, usual.turn, dense.turn)
    show(f"mesh, {many:,} neighbours: times as fast as pairs", ratios(pairs, now))
    show_ns("ns per agent and step", now, size.agents)
    show(f"mesh: cost at {most:,} neighbours over {many:,}", ratios(denser, now))


def pairs(size: Size) -> None:
    run = flock_settings(size.agents), 3 * DT
    against_release("pairs, 100 neighbours", size.rounds, size.agents, *run)


def few(size: Size) -> None:
    run = flock_settings(size.agents, neighbours=10), 4 * DT
    against_release("pairs, 10 neighbours", size.rounds, size.agents, *run)


def steered(size: Size) -> None:
    model = {"model.target": "mean", "steering.roost": 1.0}
    run = flock_settings(size.agents, neighbours=10) | model, 4 * DT
    against_release("the same, with the mean target and a roost", size.rounds, size.agents, *run)


def share(size: Size) -> None:
    """Two ranks with as many agents each as a million have on 256."""
    with (
        Stepper(flock_settings(7800), 600 * DT) as few,
        Stepper(flock_settings(size.agents), 5 * DT) as many,
    ):
        small, large = in_turns(size.rounds, few.turn, many.turn)
    costs = ratios(
        (seconds / 7800 for seconds in small), (seconds / size.agents for seconds in large)
    )
    show("7,800 agents on two ranks: cost over a large run's", costs)
    show_ns("ns per agent and step", small, 7800)


def rows(size: Size) -> None:
    """On one core and in single precision, where the steps are fastest."""
    for name, agents in (
        ("planar", 500),
        ("planar", size.agents),
        ("attitudes", size.agents // 10),
    ):
        settings = settings_of(name, agents, 10) | {"ibm.precision": "single"}
        run = (
            settings,
            10 * DT * (1 + size.agents // agents // (1 + 3 * (name != "planar"))),
            "flock",
        )
        with (
            Stepper(*run, ranks=0) as silent,
            Stepper(*run, ranks=0, rows_every=10 * DT) as writing,
        ):
            without, with_rows = in_turns(size.rounds, silent.turn, writing.turn)
        show(f"a row at every tenth step, {name}, {agents:,} agents", ratios(with_rows, without))


def beside_the_plain_step(label: str, size: Size, changes: Callable[[dict], dict]) -> None:
    """On one core, for each baseline's flock."""
    agents = size.agents // 4
    for name, neighbours, steps in (("attitudes", 30, 8), ("planar", 10, 30), ("discrete", 10, 30)):
        settings = settings_of(name, agents, neighbours)
        start = functools.partial(Stepper, span=steps * DT, case="flock", ranks=0)
        with start(settings) as plain, start(settings | changes(settings)) as other:
            usual, taken = in_turns(size.rounds, plain.turn, other.turn)
        show(
            f"{label}, {name}, {neighbours} neighbours: cost over that without",
            ratios(taken, usual),
        )


def species(size: Size) -> None:
    def two(settings: dict) -> dict:
        noise = {"eta": 0.25} if "model.eta" in settings else {"diffusion": 8}
        second = {"speed": 0.8 * settings["model.speed"], **noise}
        return {"species": {"a": {}, "b": second}, "model.affinity": [[1, 0.5], [0.8, 1]]}

    beside_the_plain_step("two species", size, two)


def obstacles(size: Size) -> None:
    def thousand(settings: dict) -> dict:
        centres = np.random.default_rng(1).random((1000, len(settings["grid.cells"])))
        return {"walls.posts": {"centre": centres.tolist(), "radius": settings["model.radius"] / 2}}

    beside_the_plain_step("1,000 obstacles one radius wide", size, thousand)


def wide(size: Size) -> None:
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
    for name, times, run in zip(list(places)[1:], others, runs[1:], strict=True):
        memory = [run.record["bytes"] / runs[0].record["bytes"]]
        for what, values in {"cost": ratios(times, tight), "memory": memory}.items():
            show(f"wide box, {name}: {what} over a tight box's", values)
    show_ns("the tight box, ns per agent and step", tight, size.agents)


def on_two_threads(label: str, rounds: int, count: int, *run: object) -> None:
    one, two, apart = against_one_thread(rounds, *run)
    show(f"{label}, no MPI: two threads, times one", ratios(one, two))
    show("  the machine's ceiling: two runs side by side", ratios(one, apart))
    show_ns("one thread, ns per step and agent or cell", one, count)


def threads(size: Size) -> None:
    on_two_threads("agents", size.rounds, size.agents, flock_settings(size.agents), 2 * DT)


def continuum(size: Size) -> None:
    settings = {"solver": "sohb", "grid.cells": [size.cells] * 3, "initial.perturbation": 0.3}
    run = size.rounds, size.cells**3, settings, 1.5 / size.cells, "tilted"
    against_release("SOHB on one thread", *run, ranks=0)
    on_two_threads("SOHB", *run)


def memory(size: Size) -> None:
    show("memory, with output: bytes per agent", [flock(size.agents, 20)["bytes"]])
    planar = settings_of("planar", size.agents, 30) | {"time.end": 20 * DT, "grid.cells": [64, 64]}
    measure_run(2, "flock", planar | {"ibm.agents": 1000})  # fills the cache
    show("  in a plane", [measure_run(2, "flock", planar)["bytes"] / size.agents])


ROWS = {
    row.__name__: row
    for row in (
        mesh,
        pairs,
        few,
        steered,
        share,
        rows,
        species,
        obstacles,
        wide,
        threads,
        continuum,
        memory,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--small", action="store_true", help="only try it out, on tiny cases")
    options = parser.parse_args()
    if unknown := set(options.rows) - ROWS.keys():
        parser.error(f"there is no row {unknown.pop()}. Choose from {', '.join(ROWS)}")
    size = Size(20_000, 16, 1, 2000) if options.small else Size()
    print(f"Medians and ranges of paired turns. The last release is commit {RELEASE}.", flush=True)
    flock(1000, 1, 10)  # fills the kernel cache, which would add to the peak memory
    for name in options.rows or ROWS:
        ROWS[name](size)


if __name__ == "__main__":
    main()
