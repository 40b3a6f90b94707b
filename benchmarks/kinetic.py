"""The kinetic solver's speed over the last release's, and its time for whole runs.

Run it with `make benchmark-kinetic`. The speeds are for one core, and the runs for two ranks.
"""

import time

from harness import measure_run, ratios, show
from turns import Stepper, in_turns

ROUNDS = 7
SQUARE = {"grid.cells": [64, 1, 64], "model.radius": 0.03}
MODELS = {"the paper's model": SQUARE, "Vicsek's flock": SQUARE | {"model.alignment": "heading"}}


def against_the_release(label: str, settings: dict, span: float = 0.028) -> None:
    """Both take the same six steps in a turn, so the ratio of a step is that of a unit of time."""
    with (
        Stepper(settings, span, "kinetic", ranks=0, release=True) as old,
        Stepper(settings, span, "kinetic", ranks=0) as new,
    ):
        before, now = in_turns(ROUNDS, old.turn, new.turn)
    show(f"{label}: speed over the last release's", ratios(before, now))
    show("  ms per step on 64 x 64 cells", (1000 * seconds for seconds in now))


def whole_runs() -> None:
    measure_run(2, "kinetic", {"time.end": 0.01})  # fills the kernel cache
    start = time.perf_counter()
    line = measure_run(2, "kinetic", {})
    seconds = time.perf_counter() - start
    show("the mill on 64 cells to t = 1, seconds of steps", [line["seconds"]["steps"]["max"]])
    show("the mill with start-up and output, seconds", [seconds])
    end = 0.1
    short = {"time.end": end, "output.observe_every": 1, "output.frames_every": 1}
    for label, settings in MODELS.items():
        run = measure_run(2, "kinetic", short | settings)
        show(f"{label} on 64 x 64, s per unit of time", [run["seconds"]["steps"]["max"] / end])
        show("  kB per cell", [run["bytes"] / 64**2 / 1000])


def main() -> None:
    for label, settings in MODELS.items():
        against_the_release(label, settings)
    whole_runs()


if __name__ == "__main__":
    main()
