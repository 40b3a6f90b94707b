"""The mean observables of runs that differ in their seed alone."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.run import Run
from sohb_mpi.errors import InputError


def mean_curves(runs: Sequence[Run]) -> dict[str, NDArray]:
    """Return the times that all runs have, and each column's mean and its standard `_error`."""
    tables = [run.observables for run in runs]
    times = functools.reduce(np.intersect1d, (table.get("time", np.empty(0)) for table in tables))
    if not len(times):
        raise InputError("These runs have no observables at a common time. Resume or repeat them.")
    rows, curves = [np.searchsorted(table["time"], times) for table in tables], {"time": times}
    for name in (name for name in tables[0] if name != "time" and all(name in t for t in tables)):
        values = np.array([table[name][own] for table, own in zip(tables, rows, strict=True)])
        curves[name] = values.mean(axis=0)
        curves[f"{name}_error"] = values.std(axis=0, ddof=1) / math.sqrt(len(runs))
    return curves
