"""The time and memory of opening and fitting a million rows of tracks: `make benchmark-fitting`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import sohb_mpi

AGENTS, FRAMES, SIDE, STEPS_BETWEEN_FRAMES, DT = 2000, 500, 23, 5, 0.01  # 12 neighbours
MODEL = {"model.nu": 2, "model.diffusion": 0.5, "model.radius": 1, "box.size": [SIDE, SIDE]}

# In a process of its own, whose peak memory is then that of the fit.
_MEASURE = f"""
import resource, sys, time
import sohb_mpi

def report(work, start):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{{work}}: {{time.perf_counter() - start:.1f}} s, {{peak:.2f}} GB")

start = time.perf_counter()
tracks = sohb_mpi.open_tracks(sys.argv[1], size=[{SIDE}, {SIDE}])
report("opening", start)
guess = sohb_mpi.load_case("disorder", {MODEL} | {{"model.nu": 1, "model.radius": 1.4}})
start = time.perf_counter()
print(sohb_mpi.fit(tracks, guess, ["model.nu", "model.diffusion", "model.radius"]))
report("fitting", start)
"""


def write_tracks(path: Path) -> None:
    case = sohb_mpi.load_case("disorder", MODEL | {"ibm.agents": AGENTS, "ibm.dt": DT})
    simulation = sohb_mpi.Simulation(case, output=False, quiet=True)
    with path.open("w") as file:
        file.write("time,id,x,y,vx,vy\n")
        for _ in range(FRAMES):
            vectors = (simulation.agents(name)[:, :2] for name in ("position", "heading"))
            rows = np.column_stack([np.full(AGENTS, simulation.time), range(AGENTS), *vectors])
            np.savetxt(file, rows, "%.7g", ",")
            simulation.step(STEPS_BETWEEN_FRAMES)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_tracks(table := Path(folder, "tracks.csv"))
        subprocess.run([sys.executable, "-c", _MEASURE, table], check=True)
