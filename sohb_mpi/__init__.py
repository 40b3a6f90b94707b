"""Flocks of rigid bodies that align their attitudes, simulated under MPI.

    case = sohb_mpi.load_case("mill", {"ibm.agents": 1_000_000})
    sohb_mpi.Simulation(case, output="out").run()
    run = sohb_mpi.open_run("out")

The names in `__all__`, here, in `theory` and in `diagnostics`, are the public interface.
Importing the package starts no MPI and compiles nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sohb_mpi.errors import InputError, SohbError, Stopped
from sohb_mpi.version import __version__

if TYPE_CHECKING:
    from sohb_mpi.fitting.estimation import fit
    from sohb_mpi.linear.states import stability
    from sohb_mpi.loading import load_case
    from sohb_mpi.model.terms.matrices import leading_eigenvector, nearest_rotation
    from sohb_mpi.model.terms.term import Term
    from sohb_mpi.reading import open_run, open_tracks
    from sohb_mpi.simulation.simulation import Simulation
    from sohb_mpi.studies.sweep.calling import sweep

__all__ = [
    "InputError",
    "Simulation",
    "SohbError",
    "Stopped",
    "Term",
    "__version__",
    "fit",
    "leading_eigenvector",
    "load_case",
    "nearest_rotation",
    "open_run",
    "open_tracks",
    "stability",
    "sweep",
]

_LAZY = {
    "Simulation": "simulation.simulation",
    "Term": "model.terms.term",
    "fit": "fitting.estimation",
    "leading_eigenvector": "model.terms.matrices",
    "load_case": "loading",
    "nearest_rotation": "model.terms.matrices",
    "open_run": "reading",
    "open_tracks": "reading",
    "stability": "linear.states",
    "sweep": "studies.sweep.calling",
}


def __getattr__(name: str) -> Any:
    if name in ("diagnostics", "theory"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
