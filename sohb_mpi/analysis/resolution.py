"""What a stored run can show: the agents' sampling noise, and twists that its cells hide."""

import math

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.analysis.moments import DENSITY, NO_ORDER, mean_matrices
from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.solvers import solver_of, unused_settings
from sohb_mpi.theory.exact import WINDING_AXIS

LARGEST_STEP = 0.4  # in turns, between neighbouring cells; near 1/2 its sense is anyone's guess

_FINE_SLICES = 1024
# A uniform twist of LARGEST_STEP across a cell leaves 0.76 of J's two axes that turn.
_WASHED_OUT = 0.7

NO_ROLL = 'In a plane, or with model.alignment = "heading" or "nematic", the flock has no roll.'


def axis_number(axis: str) -> int:
    """Return 0, 1 or 2 for "x", "y" or "z"."""
    if axis not in ("x", "y", "z"):
        raise InputError(f'axis must be "x", "y" or "z", but it is {axis!r}.')
    return "xyz".index(axis)


def sample_size(case: Case) -> float:
    """Return the number of agents. It is infinite for a solver that has no sampling noise."""
    return case.ibm.agents if solver_of(case).has_agents else math.inf


def weakest_heading(case: Case) -> float:
    """Return the length under which the flock's mean heading may be noise or rounding.

    In disorder each of its components scatters by 1/√(3N).
    """
    return min(max(2.5 / math.sqrt(sample_size(case)), NO_ORDER), 0.5)


def finest_slices(case: Case, frame: Frame, axis: int) -> int:
    """Return into how many slices a frame can be cut: `grid.cells`, or a multiple for agents."""
    count = case.cells[axis]
    while frame.agent_count and count < _FINE_SLICES:
        count *= 2
    return count


def starting_turns(case: Case, axis: int) -> int:
    """Return the turns of the roll along an axis that the built-in start has, if it was used."""
    winds = WINDING_AXIS.get(case.initial.state) == axis
    return case.initial.winding if winds and "initial.winding" not in unused_settings(case) else 0


def hidden_twist(frame: Frame, moments: NDArray) -> str:
    """Return what to do if the agents' attitudes turn far within these cells, and otherwise "".

    Turning about any axis shrinks two of J's singular values, which are equal in an equilibrium.
    """
    sizes = np.linalg.svd(mean_matrices(moments).reshape(-1, 3, 3), compute_uv=False)
    largest, second, _ = moments[..., DENSITY].ravel() @ sizes
    if second >= _WASHED_OUT * largest:
        return ""
    cure = "Raise ibm.agents" if frame.agent_count else "Set output.particles, or raise grid.cells"
    return f"The attitudes vary too much within a cell to be followed. {cure}."
