"""A case's model of turning as the mean field sees it: a list of terms, built in or a user's.

Let f_s(x, A) be the density of the species s, relative to the uniform law of attitudes, with the
mass 1 for all species together. With many neighbours, a term's sums at the point x become

    sums(x) = factor · K * Σ_s ⟨shown(A, s) f_s(·, A)⟩,

where ⟨·⟩ is the mean over uniform attitudes, and K is the term's kernel, scaled to the integral 1.
From these sums the term gives each agent an angular velocity and three diffusion coefficients.
Those of all terms add up, and `Basis` says what they do to the coefficients of f.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sohb_mpi.case.probing import kernel_shape
from sohb_mpi.case.rates import mean_size, rate_of
from sohb_mpi.case.schema import Case
from sohb_mpi.case.steering import landscape_of
from sohb_mpi.case.unused import uses_size_of_mean
from sohb_mpi.errors import InputError
from sohb_mpi.model.kernels import SHAPES
from sohb_mpi.model.saturation import saturated
from sohb_mpi.model.steering import landscape_at
from sohb_mpi.model.targets import drift
from sohb_mpi.model.terms.hooks import Hooks
from sohb_mpi.model.terms.term import SPECIES, Agent
from sohb_mpi.simd.elementary import maximum
from sohb_mpi.simd.lanes import Real, where
from sohb_mpi.simd.tracing.program import on_rows
from sohb_mpi.so3.quaternions import columns, heading_of, to_matrix
from sohb_mpi.so3.vectors import Vector, cross, inner
from sohb_mpi.tolerances import OUT_OF_PLANE

ROUNDING = 1e-12  # of the density; a smaller M counts as 0
#: What is wrong with a term's result, for each number but 0 that `fault_in` returns.
FAULTS = {
    1: "rates gave 'turn' as NaN or infinity",
    2: "noise gave 'turn' as a negative number, NaN or infinity",
    3: "rates gave 'turn' out of the flock's plane. There an angular velocity has only z",
}

_NONE: Vector = (0.0, 0.0, 0.0)
_FLAT = SHAPES["tophat"]


class Turning(NamedTuple):
    """What a term does to one agent. Each of the six numbers is a symbol, or a plain number."""

    #: The angular velocity ω, in the box's axes.
    velocity: Vector = _NONE
    #: The diffusion coefficients about the body's own axes. In a plane only the last counts.
    diffusion: Vector = _NONE


@dataclass(frozen=True, eq=False)
class FieldTerm:
    """One piece of the model of turning. See the top of this file for how its sums are formed.

    `shown` and `turning` are for traces, and take an agent from `agent_at`. `shown_at` and
    `turning_at` apply them to NumPy arrays, and compile them at the first call.
    """

    #: The key that switches it on, such as "model.nu" or "terms.rods".
    key: str
    #: The number of the box's sides.
    dimension: int
    #: What it does to an agent, given that agent's `width` sums.
    turning: Callable[[Agent, Sequence], Turning]
    #: How many sums it takes. If none, the next four mean nothing.
    width: int = 0
    #: The `width` numbers that a neighbour shows. They depend only on its attitude and species.
    shown: Callable[[Agent], list] = lambda other: []
    #: The kernel's reach, where 0 is the local limit, and its shape at an array of shares of that.
    radius: float = 0.0
    kernel: Callable[[NDArray], NDArray] = _FLAT.at_shares
    #: For a user's term, the number of agents times the volume within the radius.
    factor: float = 1.0
    #: The axes along which `turning` depends on the agent's position, and whether it does on time.
    varies_along: tuple[int, ...] = ()
    varies_in_time: bool = False
    #: With how many kernels it sums what is shown. Only `cone.within_cone` makes that more than 1.
    views: int = 1

    def shown_at(self, quaternions: ArrayLike, species: ArrayLike = 0) -> NDArray:
        """Return what agents of these attitudes (..., 4) and species (...) show: (..., width)."""
        if not self.width:
            return np.empty(
                (*np.broadcast_shapes(np.shape(quaternions)[:-1], np.shape(species)), 0)
            )
        shown = broadcast_on_rows(self._shown_on_rows, quaternions, np.expand_dims(species, -1))
        if not np.isfinite(shown).all():
            raise InputError(f"{self.key}: shown gave NaN or infinity. Guard it with np.where.")
        return shown

    def turning_at(
        self,
        quaternions: ArrayLike,
        sums: ArrayLike = (),
        species: ArrayLike = 0,
        position: ArrayLike = _NONE,
        time: ArrayLike = 0.0,
        is_checked: bool = True,
    ) -> tuple[NDArray, NDArray]:
        """Return the angular velocities (..., 3) and the diffusion coefficients (..., 3).

        The leading axes of quaternions (..., 4), sums (..., width), species (...), position
        (..., 3) and time (...) are broadcast against each other. One of the FAULTS raises
        `InputError`. Unless the result `is_checked`, it gives NaN for that agent instead.
        """
        kinds, times = np.expand_dims(species, -1), np.expand_dims(time, -1)
        found = broadcast_on_rows(self._turning_on_rows, quaternions, kinds, position, times, sums)
        if is_checked and (fault := int(found[..., 6].max(initial=0))):
            raise InputError(f"{self.key}: {FAULTS[fault]}.")
        found[found[..., 6] > 0] = np.nan
        return found[..., :3], found[..., 3:6]

    @functools.cached_property
    def _shown_on_rows(self) -> Callable[[NDArray], NDArray]:
        return on_rows(lambda row: self.shown(agent_at(self.dimension, row[:4], row[4])), 5)

    @functools.cached_property
    def _turning_on_rows(self) -> Callable[[NDArray], NDArray]:
        def formula(row: list) -> list:
            found = self.turning(
                agent_at(self.dimension, row[:4], row[4], row[5:8], row[8]), row[9:]
            )
            return [*found.velocity, *found.diffusion, fault_in(found, self.dimension)]

        return on_rows(formula, 9 + self.views * self.width)


def field_terms(case: Case) -> list[FieldTerm]:
    """Return all that turns the case's agents. First make sure of no `beyond_field_terms`.

    The keys are "model.nu" (the alignment), "model.diffusion", "steering.spin", "steering.uniform"
    (with the roost), and those of the user's terms. A piece that the case lacks is left out.
    """
    dimension, terms = case.box.dimension, []
    diffusion, spins, land = (
        case.by_species("diffusion"),
        case.by_species("spin"),
        landscape_of(case),
    )

    def shaken(me: Agent, _: Sequence) -> Turning:
        return Turning(diffusion=(me.own(diffusion),) * 3)

    def spun(me: Agent, _: Sequence) -> Turning:
        x, y, z = map(me.own, zip(*spins, strict=True))
        rows = zip(*columns(to_matrix(me.quaternion)), strict=True)
        a, b, c = (inner(row, (x, y, z)) for row in rows)
        return Turning((a, b, c))

    def steered(me: Agent, _: Sequence) -> Turning:
        return Turning(cross(heading_of(me.quaternion), landscape_at(land, me.point)))

    if any(case.model.nu):
        terms.append(alignment_term(case))
    if any(diffusion):
        terms.append(FieldTerm("model.diffusion", dimension, shaken))
    if any(map(any, spins)):
        terms.append(FieldTerm("steering.spin", dimension, spun))
    if any(land.uniform) or land.roost:
        axes = tuple(range(dimension)) if land.roost else ()
        terms.append(FieldTerm("steering.uniform", dimension, steered, varies_along=axes))
    return terms + users_terms(case)


def alignment_term(case: Case) -> FieldTerm:
    """Return the built-in alignment by drift.

    It sums what the alignment shows, for each species apart if there is an affinity, and last the
    density. The polar target has no derivative where those sums give M = 0.
    """
    model, alignment, nu = case.model, case.alignment, rate_of(case)
    count, kinds = len(alignment.shown((1.0, 0.0, 0.0, 0.0))), range(len(model.affinity))

    def shown(other: Agent) -> list:
        entries = alignment.shown(other.quaternion)
        apart = [where(other.species == kind, x, 0.0) for kind in kinds for x in entries]
        return [*(apart or entries), 1.0]

    def turning(me: Agent, sums: Sequence) -> Turning:
        liking = [me.own(column) for column in zip(*model.affinity, strict=True)] or [1.0]
        total = [sum(x * sums[k * count + n] for k, x in enumerate(liking)) for n in range(count)]
        goal, gain = aim(case, tuple(total), sums[-1], ROUNDING * abs(sums[-1]))
        return Turning(drift(case.target_rule, nu, goal, gain, me.quaternion))

    width, kernel = count * max(len(kinds), 1) + 1, functools.partial(kernel_shape, case)
    return FieldTerm("model.nu", case.box.dimension, turning, width, shown, model.radius, kernel)


def aim(case: Case, mean: tuple, density: Real, floor: Real) -> tuple[Any, Real]:
    """Return the alignment's target, and the factor that saturation puts on ν.

    `mean` and `density` are the kernel's averages of what is shown, times any affinity, and of ρ.
    A `mean` that is no larger than `floor` counts as 0.
    """
    model, size, factor = case.model, case.alignment.size, 1.0
    if uses_size_of_mean(case) and model.normalisation == "count":
        # Beside a vacuum, the grid's own error must not make M larger than it can be.
        least = size(mean) / (model.strongest_affinity or 1.0)
        factor = 1.0 / maximum(maximum(density, least), 1e-300)
    elif uses_size_of_mean(case):
        factor = mean_size(case, 1.0)
    gain = saturated(factor * size(mean), model.saturation) if model.saturation else 1.0
    return case.target_rule.from_sum(mean, floor, factor), gain


def users_terms(case: Case) -> list[FieldTerm]:
    """Return the terms under [terms]. First make sure that none has any `beyond_a_mean_field`."""
    return [_of_hooks(hooks, case.ibm.agents) for hooks in case.user_terms]


def _of_hooks(hooks: Hooks, agents: int) -> FieldTerm:
    def as_traced(agent: Agent) -> Agent:
        return agent if SPECIES in hooks.shapes else agent.with_(carried={})

    def turning(me: Agent, sums: Sequence) -> Turning:
        given = as_traced(me), hooks.total(sums)
        rates, noise = hooks.results("rates", *given), hooks.results("noise", *given)
        return Turning(rates.get("turn", _NONE), (noise.get("turn", _NONE) * 3)[:3])

    dimension, radius = hooks.dimension, hooks.term.radius if hooks.width else 0.0
    return FieldTerm(
        hooks.key,
        dimension,
        turning,
        hooks.width,
        lambda other: hooks.added(None, as_traced(other)) if hooks.width else [],
        radius,
        factor=agents * _FLAT.integral(dimension) * radius**dimension,
        varies_along=tuple(a for a in range(3) if ("me.position", a) in hooks.own_inputs),
        varies_in_time=("time", 0) in hooks.own_inputs,
    )


def least_freedom(case: Case) -> int:
    """Return on how many angles f must depend, if all rolls are equally likely at the start.

    It is 1 in a plane. In space it is 3 if any term tells the rolls apart, and otherwise 2.
    """
    if case.box.is_planar:
        return 1
    aligns_rolls = any(case.model.nu) and case.alignment.has_roll
    spins_across = any(any(spin[1:]) for spin in case.by_species("spin"))
    by_users = any(hooks.tells_rolls_apart for hooks in case.user_terms)
    return 3 if aligns_rolls or spins_across or by_users else 2


def shaken_axes(freedom: int) -> list[int]:
    """Return the body's axes about which a noise changes an f that has this freedom."""
    return [0, 1, 2][-freedom:]


def beyond_field_terms(case: Case) -> Iterator[str]:
    """Yield the name of each part of the model that `field_terms` would miss or get wrong.

    Each follows the words "does not cover". Flight and walls are no part of turning, and are left
    to the caller.
    """
    model = case.model
    if not model.diffuses:
        yield f'model.dynamics = "{model.dynamics}"'
    if any(model.nu) and model.has_cone:
        yield "model.vision under 360"
    if any(model.nu) and model.nearest:
        yield "model.nearest"
    for name in ("repulsion", "attraction"):
        if vars(case.steering)[name]:
            yield f"steering.{name}"
    if case.python.steering:
        yield "python.steering"
    for hooks in case.user_terms:
        yield from beyond_a_mean_field(hooks)


def beyond_a_mean_field(hooks: Hooks) -> Iterator[str]:
    """Yield the name of each part of a user's term that a density f(x, A) cannot represent."""
    key, shown = hooks.key, {name for name, _ in hooks.sum_inputs}
    for name in hooks.term.carries:
        yield f"the quantity {name!r} that {key} carries"
    for hook in sorted(hooks.has & {"pair", "update"}):
        yield f"the `{hook}` of {key}"
    for hook in ("rates", "noise"):
        if "move" in hooks.keys[hook]:
            yield f'the "move" in the `{hook}` of {key}'
    if "other.id" in shown or ("me.id", 0) in hooks.own_inputs:
        yield f"the agents' ids, which {key} reads"
    for name in ("other.position", "time"):
        if name in shown and hooks.sums_by == "shown":
            yield f"the {name.removeprefix('other.')} in the `shown` of {key}"


def agent_at(
    dimension: int, quaternion: Sequence, species: Real, point: Sequence = _NONE, time: Real = 0.0
) -> Agent:
    """Return the agent that a `FieldTerm` takes. What a plane makes 0 becomes the plain number."""
    (w, x, y, z), (a, b, c) = quaternion, point
    if dimension == 2:
        x = y = c = 0.0
    return Agent((a, b, c), (w, x, y, z), 0.0, time, {SPECIES: (species,)}, dimension)


def fault_in(turning: Turning, dimension: int) -> Real:
    """Return 0 if the agents would accept this result, and otherwise a key of FAULTS."""
    (x, y, z), fault = map(abs, turning.velocity), 0.0
    if dimension == 2:
        fault = where(x + y <= OUT_OF_PLANE * (x + y + z), 0.0, 3.0)
    for coefficient in turning.diffusion:
        fault = where(coefficient >= 0.0, where(coefficient < math.inf, fault, 2.0), 2.0)
    return where(x + y + z < math.inf, fault, 1.0)


def broadcast_on_rows(on_rows: Callable[[NDArray], NDArray], *parts: ArrayLike) -> NDArray:
    """Apply a function of rows to arrays whose last axes together make up a row."""
    arrays = [np.asarray(part, float) for part in parts]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    rows = np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in arrays], axis=-1)
    found = on_rows(rows.reshape(-1, rows.shape[-1]))
    return found.reshape(*shape, found.shape[-1])
