"""ν, D and η as numbers that the compiled step reads when it runs.

Any other parameter is fixed when the step is traced. These are the ones that sweeps vary most, and
so a copy of a step can take other values of them without another trace.
"""

import dataclasses
from typing import Any

import numpy as np

from sohb_mpi.case.schema import Case
from sohb_mpi.ibm.terms import Terms
from sohb_mpi.model.rates import Rate
from sohb_mpi.model.terms.aligning import Aligning
from sohb_mpi.model.terms.discrete import Discrete
from sohb_mpi.simd.tracing.memory import entry


def strengths_of(case: Case) -> dict[str, float]:
    """Return the keys that this case's step reads when it runs, with their values.

    A value of 0 is not among them, since it leaves a part of the step out.
    """
    model, found = case.model, {}
    if model.diffuses and len(model.nu) == 1 and not case.python.nu:
        found["model.nu"] = model.nu[0]
    if model.diffuses and not case.species:
        found["model.diffusion"] = model.diffusion
    if model.is_discrete and not case.species:
        found["model.eta"] = model.eta
    return {key: value for key, value in found.items() if value}


class Strengths:
    """The array that holds `strengths_of` a case for its compiled step."""

    def __init__(self, case: Case) -> None:
        found = strengths_of(case)
        self._keys, self._values = list(found), np.array([*found.values()], float)

    def take(self, case: Case) -> None:
        """Take the values of a case that has the same keys."""
        self._values[:] = [strengths_of(case)[key] for key in self._keys]

    def traced_into(self, terms: Terms) -> Terms:
        """Return the terms with symbols in place of these numbers. Call it within a trace."""
        read: dict[str, Any] = {key: (entry(self._values, n),) for n, key in enumerate(self._keys)}
        aligning, noise = terms.aligning, terms.noise
        if isinstance(aligning, Aligning) and "model.nu" in read:
            nu = Rate(np.fromiter(read["model.nu"], object), is_table=False)
            aligning = dataclasses.replace(aligning, nu=nu)
        if isinstance(aligning, Discrete) and "model.eta" in read:
            aligning = dataclasses.replace(aligning, eta=read["model.eta"])
        if noise and "model.diffusion" in read:
            noise = dataclasses.replace(noise, diffusion=read["model.diffusion"])
        return terms._replace(aligning=aligning, noise=noise)
