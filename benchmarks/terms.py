"""Each built-in model beside the last release's, users' terms beside those, and compiling.

Run it with `make benchmark-terms`. All steps are timed on one core.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from harness import HERE, flock_settings, output_of, ratios, show
from turns import Stepper, in_turns, release_folder

AGENTS, ROUNDS, DT = 200_000, 11, 0.002
SPACE = flock_settings(AGENTS)
_RADIUS = math.sqrt(30 / AGENTS / math.pi)
PLANE = {"box.size": [1, 1], "grid.cells": [32, 32], "initial.state": "flock", "ibm.agents": AGENTS}
PLANE |= {"model.radius": _RADIUS, "model.speed": _RADIUS / 0.0288}
SINGLE, MESH = {"ibm.precision": "single"}, {"ibm.method": "mesh"}
JUMPS = {"model.dynamics": "jump", "ibm.dt": DT / 10}
MODELS = {
    "paper": SPACE,
    "few": flock_settings(AGENTS, neighbours=10),
    "small": flock_settings(500, neighbours=10),
    "single": SPACE | SINGLE,
    "tent": SPACE | {"model.kernel": "tent"},
    "tent-single": SPACE | {"model.kernel": "tent"} | SINGLE,
    "vicsek": SPACE | {"model.alignment": "heading"},
    "mean-midpoint": SPACE | {"model.target": "mean", "ibm.coupling": "midpoint"},
    "steering-walls": SPACE
    | {"steering.roost": 1.0, "steering.spin": [0, 0, 1], "box.boundary": ["wall"] * 3},
    "repulsion": SPACE | {"steering.repulsion": 0.001},
    "nearest": SPACE | {"model.nearest": 7},
    "nearest-cone": SPACE | {"model.nearest": 7, "model.vision": 270},
    "mesh": SPACE | MESH,
    "jumps": SPACE | JUMPS,
    "jumps-mean": SPACE | {"model.dynamics": "jump", "model.target": "mean"},
    "planar": PLANE,
}
# A first run in a process of its own, which prints its seconds.
FIRST_RUN = """
import sys, tempfile, time
import sohb_mpi
settings = {"ibm.agents": 1000, "model.radius": 0.2, "time.end": 0.002}
if sys.argv[1:]:
    settings |= {"model.nu": 0, "terms.own.use": sys.argv[1], "terms.own.radius": 0.2}
with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    sohb_mpi.Simulation(sohb_mpi.load_case("disorder", settings), folder + "/run", quiet=True).run()
    print(time.perf_counter() - start)
"""


def compared(label: str, settings: dict, other: dict, release: bool) -> None:
    count, is_planar = settings["ibm.agents"], len(settings.get("box.size", ())) == 2
    span = 3 * DT * (AGENTS // count) * (4 if is_planar else 1)
    with (
        Stepper(other, span, ranks=0, release=release) as old,
        Stepper(settings, span, ranks=0) as new,
    ):
        before, now = in_turns(ROUNDS, old.turn, new.turn)
    show(label, ratios(now, before))
    show("  ns per agent and step", (1e9 * seconds / count for seconds in now))


def as_terms() -> None:
    for name, settings in {"BodyAttitude": SPACE, "Planar": PLANE}.items():
        term = {"use": f"{HERE}/as_terms.py:{name}", "radius": settings["model.radius"]}
        own = settings | {"model.nu": 0, "terms.own": term, "ibm.dt": DT}
        own["initial.concentration"] = 5
        compared(f"{name} as a term: time over the built-in's", own, settings, release=False)


def compiling() -> None:
    """Compiling takes a first run's time, less that of the same run once more."""

    def seconds(code: Path, cache: str, *use: str) -> float:
        env = {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": cache}
        first, again = (output_of(sys.executable, "-c", FIRST_RUN, *use, env=env) for _ in range(2))
        return float(first) - float(again)

    found = []
    for number in range(3):
        with tempfile.TemporaryDirectory() as cache:
            edited = Path(cache, "edited.py")
            text = (HERE / "as_terms.py").read_text()
            edited.write_text(
                text.replace("self.nu / 2", f"self.nu / 2 * np.tanh(total[0, {number}])")
            )
            before, now = seconds(release_folder(), cache), seconds(HERE.parent, cache)
            found.append((now, now / before, seconds(HERE.parent, cache, f"{edited}:BodyAttitude")))
    labels = "a first run compiles, s", "  over the last release's", "an edited term compiles, s"
    for label, values in zip(labels, zip(*found, strict=True), strict=True):
        show(label, values)


def main() -> None:
    rows = [*MODELS, "terms", "compiling"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(rows)} (default: all)")
    for row in parser.parse_args().rows or rows:
        if row not in rows:
            parser.error(f"there is no row {row}. Choose from {', '.join(rows)}")
        if row in MODELS:
            compared(f"{row}: time over the last release's", MODELS[row], MODELS[row], release=True)
        else:
            {"terms": as_terms, "compiling": compiling}[row]()


if __name__ == "__main__":
    main()
