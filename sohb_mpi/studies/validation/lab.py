"""Where the studies get their runs: many small ones, each in a process of its own."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from sohb_mpi.analysis.run import Run, open_run
from sohb_mpi.case.bundled_cases import bundled_cases
from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.figures.style import Figure, save
from sohb_mpi.loading import load_case
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.simulation import Simulation

Choice = TypeVar("Choice")

_LEAN = {"output.particles": False, "output.checkpoints": False}


@dataclass
class Lab:
    folder: Path
    workers: Executor
    is_full: bool
    overrides: Settings

    def pick(self, quick: Choice, full: Choice) -> Choice:
        return full if self.is_full else quick

    def case(self, name: str, settings: Settings) -> Case:
        return load_case(bundled_cases()[name], _LEAN | settings | self.overrides)

    def runs(self, label: str, name: str, variants: Iterable[Settings]) -> list[Run]:
        """A run of a bundled case for each of the variants, in runs/LABEL/."""
        cases = [self.case(name, settings) for settings in variants]
        folders = [self.folder / "runs" / label / str(number) for number in range(len(cases))]
        return [open_run(folder) for folder in self.workers.map(_simulate, cases, folders)]

    def save(self, figure: Figure, name: str) -> None:
        save(figure, self.folder / name)


def seeded(settings: Settings, count: int) -> list[Settings]:
    return [settings | {"seed": seed} for seed in range(1, count + 1)]


def along(axis: int, value: float, others: float) -> Sequence[float]:
    return [value if other == axis else others for other in range(3)]


def tube(axis: int, length: float, radius: float, neighbours: float, width: float) -> Settings:
    """A box that is `width` radii across, with so many neighbours for each agent."""
    return {
        "model.radius": radius,
        "box.size": along(axis, length, width * radius),
        "ibm.agents": round(neighbours * width**2 * length / radius / (4 / 3 * math.pi)),
    }


def alignment(nu: float, kappa: float) -> Settings:
    return {"model.nu": nu, "model.diffusion": nu / kappa}


def _simulate(case: Case, folder: Path) -> Path:
    Simulation(case, folder, comm=Communicator(), quiet=True).run()
    return folder
