"""The whole step on one core, beside the same models written by hand in C.

Run it with `make benchmark-baselines`. It needs gcc, and a processor with AVX2.
"""

import argparse
import functools
import math
import platform
import shutil
import sys
from pathlib import Path

from harness import HERE, PEERS, output_of, radius_for, ratios, show
from turns import Stepper, in_turns

DT, ETA, ROUNDS = 0.002, 0.2, 5
PRECISIONS = ("double", "single")
#: For each baseline: the counts of agents and of neighbours.
WORK = {
    "attitudes": [(1_000_000, neighbours) for neighbours in (10, 30, 100)],
    "planar": [(10**power, n) for power in (6, 5, 4) for n in (3, 10, 30)] + [(500, 3), (500, 30)],
    "discrete": [(10**6, 3), (10**6, 30), (10**5, 10), (10**4, 3), (10**4, 30), (500, 10)],
}


@functools.cache
def compiled(name: str) -> Path:
    if platform.machine() != "x86_64" or not shutil.which("gcc"):
        sys.exit("error: the baselines need gcc, and an x86 processor with AVX2.")
    program = PEERS / name
    program.parent.mkdir(exist_ok=True)
    flags = "-O3", "-mavx2", "-mfma", "-fno-strict-aliasing"
    output_of("gcc", *flags, HERE / f"baselines/{name}.c", "-o", program, "-lm")
    return program


def settings_of(name: str, agents: int, neighbours: float) -> dict:
    """The baseline's own flock: its κ, its ν·dt = 0.1, and its flight in a step."""
    radius, flight = math.sqrt(neighbours / agents / math.pi), 0.05
    own = {"box.size": [1, 1], "grid.cells": [8, 8], "model.diffusion": 5}
    if name == "discrete":
        flight, own = 0.5, own | {"model.dynamics": "discrete", "model.eta": ETA}
        del own["model.diffusion"]
    elif name == "attitudes":
        radius, flight = radius_for(neighbours, agents), 0.07
        own = {"grid.cells": [8, 8, 8], "model.diffusion": 10}
    shared = {"ibm.agents": agents, "ibm.dt": DT, "model.nu": 50, "model.radius": radius}
    return own | shared | {"model.speed": flight * radius / DT}


def compare(name: str, agents: int, neighbours: float, rounds: int) -> None:
    steps = (10_000_000 if name == "attitudes" else 20_000_000) // agents
    settings = settings_of(name, agents, neighbours)

    program, *noise = ("planar", ETA) if name == "discrete" else (name,)
    command = [compiled(program), agents, neighbours, steps, *noise]

    def baseline() -> float:
        return float(output_of(*command).split()[0]) * agents / 1e9

    start = functools.partial(Stepper, span=steps * DT, case="flock", ranks=0)
    with start(settings) as double, start(settings | {"ibm.precision": "single"}) as single:
        in_double, in_c, in_single = in_turns(rounds, double.turn, baseline, single.turn)
    show(
        f"{name}, {agents:,} agents, {neighbours} neighbours: C, ns",
        (1e9 * x / agents for x in in_c),
    )
    for precision, times in zip(PRECISIONS, (in_double, in_single), strict=True):
        show(f"  {precision} precision, time over that", ratios(times, in_c))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(WORK)} (default: all)")
    parser.add_argument("--small", action="store_true", help="only try it out, on one tiny case")
    options = parser.parse_args()
    for name in options.names or WORK:
        if name not in WORK:
            parser.error(f"there is no baseline {name}. Choose from {', '.join(WORK)}")
        for agents, neighbours in [(4000, 10)] if options.small else WORK[name]:
            compare(name, agents, neighbours, 1 if options.small else ROUNDS)


if __name__ == "__main__":
    main()
