"""Add a small run of each solver to tests/stored, for later versions to open and resume.

    python scripts/store_fixtures.py NAME [VARIANT...]

Never replace what is there. Add a set when a format changes.
"""

import sys
from pathlib import Path

from sohb_mpi import Simulation, load_case

SMALL = {
    "ibm.agents": 40,
    "model.radius": 0.3,
    "model.nu": 10,
    "model.diffusion": 5,
    "grid.cells": [2, 1, 3],
    "initial.perturbation": 0.3,
    "time.end": 0.08,
    "output.observe_every": 0.02,
    "output.frames_every": 0.08,
    "output.checkpoint_every": 0.04,
}
VARIANTS = {
    "ibm": {},
    "sohb": {"solver": "sohb"},
    "kinetic": {"solver": "kinetic", "kinetic.degree": 4},
    "vicsek": {"solver": "kinetic", "kinetic.degree": 4, "model.alignment": "heading"},
    "jump": {"model.dynamics": "jump"},
    "mesh": {"ibm.method": "mesh", "ibm.coupling": "midpoint"},
    "images": {"model.speed": 15, "ibm.dt": 0.005},
    "nearest": {"model.nearest": 3},
    "terms": {"terms.soft_spheres": {"radius": 0.2, "diffusion": 0.01}},
    "soh": {"solver": "sohb", "model.alignment": "heading", "steering.roost": 2},
    "species": {
        "species.few": {"share": 0.25, "speed": 2},
        "species.many": {},
        "model.affinity": [[1, 2], [0.5, 1]],
        "walls.post": {"radius": 0.1},
    },
    "distribution": {"solver": "kinetic", "kinetic.degree": 4, "output.distribution": True},
    "changed": {},
}

if __name__ == "__main__":
    for name in sys.argv[2:] or VARIANTS:
        folder = Path(__file__).parents[1] / "tests/stored" / sys.argv[1] / name
        simulation = Simulation(load_case("mill", SMALL | VARIANTS[name]), folder, quiet=True)
        if name == "changed":
            simulation.advance(0.04)
            simulation.change({"model.diffusion": 4})
            simulation.set_agents(heading=[0, 1, 0])
        simulation.run()
        for unneeded in ("run.log", "run.lock"):  # the log names this machine's folders
            (folder / unneeded).unlink()
