"""Which equation and which of its states a case means, and the public `stability`."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.errors import InputError
from sohb_mpi.linear.continuum_waves import STATES, ContinuumWaves
from sohb_mpi.linear.kinetic_waves import KineticWaves, kinetic_states
from sohb_mpi.linear.model import beyond_stability
from sohb_mpi.linear.waves import Waves
from sohb_mpi.loading import runnable
from sohb_mpi.solvers import solver_of

_OWN_STARTS = ("density", "attitude", "agents")  # keys under [python]


def stability(case: Case, wave_vector: ArrayLike) -> NDArray:
    """Return the complex rates λ of small waves exp(i k·x + λt) about the case's state.

    They come by falling real part, so the state is unstable to this wave vector if the first has a
    positive one. A wave travels along k at the speed −Im λ/|k|.

    With `solver = "sohb"`, the state is `initial.state`: the flock, mill or helix. The other
    solvers mean the kinetic equation, which is the agents' limit of many neighbours. Its state is
    "disorder", or with "flock" the most ordered uniform equilibrium that lasts in a well-mixed box.
    If none does, it is the most ordered of all, and some λ then grows even for k = 0.

    :param case: from `load_case`.
    :param wave_vector: k, with a component for each side of the box. An array (..., 2) or (..., 3)
        gives (..., n), and is much faster than a call for each.

    >>> case = sohb_mpi.load_case("mill", {"solver": "sohb", "model.nu": 5, "model.diffusion": 1})
    >>> print(sohb_mpi.stability(case, [2 * np.pi, 0, 0])[0].real.round(3))
    0.688
    """
    if not isinstance(case, Case):
        raise InputError(f"stability takes a case from load_case, but got a {type(case).__name__}.")
    vectors = checked_wave_vectors(case, wave_vector)
    waves = waves_of(runnable(case), float(np.linalg.norm(vectors, axis=-1).max()))
    return np.apply_along_axis(waves.rates, -1, vectors)


def checked_wave_vectors(case: Case, given: ArrayLike) -> NDArray:
    """Return them as (..., 3). A plane takes two components, or three with z = 0."""
    try:
        vectors = np.array(given, float)
    except (TypeError, ValueError):
        vectors = np.array(np.nan)
    dimension, count = case.box.dimension, (0, *vectors.shape)[-1]
    if (
        not (vectors.size and count in (dimension, 3) and np.isfinite(vectors).all())
        or vectors[..., dimension:].any()
    ):
        raise InputError(
            f"The wave vector must have {dimension} finite components, one for each side of the "
            f"box, but it is {given!r}."
        )
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - count)])


def states_of(case: Case, wave_number: float | None = None) -> list[KineticWaves | ContinuumWaves]:
    """Return the case's one state of SOHB, or all uniform equilibria of its kinetic equation."""
    for name in _not_covered(case):
        raise InputError(
            f"The stability analysis does not cover {name}. Change that, or leave it out."
        )
    if not solver_of(case).is_continuum:
        return [*kinetic_states(case, wave_number)]
    _require_state(case, STATES, "")
    return [ContinuumWaves(case)]


def waves_of(case: Case, wave_number: float | None = None) -> Waves:
    """Return the waves on the state that the case starts in."""
    require_uniform_start(case)
    return chosen(case, states_of(case, wave_number))


def require_uniform_start(case: Case) -> None:
    """Refuse a start that is no state of the kinetic equation, if the case means that equation."""
    if not solver_of(case).is_continuum:
        hint = ', or use solver = "sohb"' * (case.initial.state in STATES)
        _require_state(case, ("flock", "disorder"), hint)


def chosen(case: Case, states: list[KineticWaves | ContinuumWaves]) -> Waves:
    """Return the one of `states_of` that initial.state means."""
    if solver_of(case).is_continuum:
        return states[0]
    wants_disorder = case.initial.state == "disorder"
    fitting = [
        x for x in states if isinstance(x, KineticWaves) and x.state.is_disorder == wants_disorder
    ]
    if not fitting and wants_disorder:
        raise InputError('Disorder is not steady in this model. Set initial.state = "flock".')
    if not fitting:
        raise InputError(
            "This model has no steady, uniform flock: it stays disordered, or its order keeps "
            'turning. Lower the noise, or set initial.state = "disorder".'
        )
    waves = next((x for x in fitting if x.is_stable_if_uniform), fitting[0])
    if not waves.is_smooth:
        raise InputError(
            f"Small waves on {waves.title} are not linear, since the agents' rates have a kink or "
            f'a jump there. The polar target has one where M = 0. Use model.target = "mean", or '
            f"another initial.state."
        )
    return waves


def _require_state(case: Case, known: tuple[str, ...], hint: str) -> None:
    own = [f"python.{name}" for name in _OWN_STARTS if getattr(case.python, name)]
    if own or case.initial.state not in known:
        start = own[0] if own else f'initial.state = "{case.initial.state}"'
        raise InputError(
            f'With solver = "{case.solver}", the stability analysis does not cover {start}. Set '
            f"initial.state to {' or '.join(known)}{hint}."
        )


def _not_covered(case: Case) -> Iterator[str]:
    """Yield each part of the case with which no state is uniform, or that the equation lacks."""
    if any(case.box.walls):
        yield 'box.boundary = "wall"'
    if case.has_curved_walls:
        yield "curved walls"
    if case.steering.roost:
        yield "steering.roost"
    if case.python.steering:
        yield "python.steering"
    if not solver_of(case).is_continuum:
        yield from beyond_stability(case)
