"""particles.h5md: the agents in H5MD 1.1, as an index over the frame files."""

from pathlib import Path

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.storage.frames import PARTICLES, Series, names_in, stack_frames
from sohb_mpi.storage.hdf5 import fixed_string, replacing
from sohb_mpi.version import __version__

AGENTS = "particles/agents"


def write_h5md(path: Path, case: Case, series: Series, run: str) -> None:
    with replacing(path, run) as file:
        header = file.create_group("h5md")
        header.attrs["version"] = np.array([1, 1], np.int32)
        header.create_group("author").attrs["name"] = fixed_string("unknown")
        creator = header.create_group("creator")
        creator.attrs.update(name=fixed_string("sohb_mpi"), version=fixed_string(__version__))

        agents = file.create_group(AGENTS)
        box = agents.create_group("box")
        box.attrs["dimension"] = np.int32(3)
        sides = ["none" if wall else "periodic" for wall in case.box.walls]
        box.attrs["boundary"] = np.array([fixed_string(side) for side in sides])
        edges = box.create_group("edges")
        edges["value"] = np.tile(case.box.size, (len(series.times), 1))
        edges["step"], edges["time"] = np.array(series.steps, np.int64), np.array(series.times)
        for name in names_in(series, PARTICLES):
            element = agents.create_group(name)
            element["step"], element["time"] = edges["step"], edges["time"]  # hard links
            stack_frames(element, "value", series, f"{PARTICLES}/{name}")
