"""What the agents' solver supports, and its defaults."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from sohb_mpi.case.bounds import as_agents, chief_cause, total_bounds
from sohb_mpi.case.checks import attitude_warnings, coupling_warnings, radius_problems
from sohb_mpi.case.limit import lead_of, looks_ahead
from sohb_mpi.case.rates import relaxation_rate
from sohb_mpi.case.schema import MOST_STEPS, Case
from sohb_mpi.case.settings import Settings
from sohb_mpi.contract.statement import Statement
from sohb_mpi.ibm.crowding import neighbours_per_agent
from sohb_mpi.ibm.steps import (
    LONGEST_STEP,
    accurate_step,
    against_single,
    discrete_rules,
    expected_rate,
    has_forecast,
    has_plain_jumps,
    is_single,
    step_rate,
    steps_per_round,
    too_long_a_step,
    turns_in_single,
)
from sohb_mpi.model.kernels import SHAPES

if TYPE_CHECKING:
    from sohb_mpi.contract.plan import Plan, Start
    from sohb_mpi.parallel.communicator import Communicator

_FINEST_RADIUS = 1e-9  # of the longest side; distances keep seven digits
# Of the largest radius. In single precision, a distance is good to 5e-7 of that.
_FINEST_SINGLE, _COARSE_SINGLE = 1e-5, 1e-3
_MOST_LEAD = 0.12  # times ν dt. A mill turns 5 % too slowly at 0.15, and 1 % at 0.075
_LEAST_TURN_IN_SINGLE = 1e-5  # radians in a step, which floats round by 1e-7
# Neighbours that an agent meets in a step, from which a mesh is much faster, or up to which slower.
_MANY, _FEW = 1000, 50


class Agents(Statement):
    """The individual-based model, in which each agent has its own position and attitude."""

    name, title, has_agents = "ibm", "agents", True
    supports: ClassVar = {
        "model.radius": "",
        "model.kernel": "",
        "model.target": "",
        "model.dynamics": "constant ν",
        "model.vision": "pairs",
        "model.alignment": "",
        "model.saturation": "",
        "model.nearest": "pairs",
        "model.normalisation": "",
        "model.affinity": "",
        "box.size": "",
        "box.boundary": "",
        "initial.concentration": "",
        "python.nu": "",
        "python.kernel": "",
        "python.agents": "",
        "steering.uniform": "",
        "steering.roost": "",
        "steering.repulsion": "",
        "steering.attraction": "",
        "steering.spin": "",
        "python.steering": "",
        "python.walls": "",
        "species": "",
        "walls": "",
        "terms": "",
    }
    takes: ClassVar = {
        "model.alignment": ("attitude", "heading", "nematic"),
        "model.normalisation": ("mass", "sum", "count"),
        "model.target": ("polar", "mean"),
        "model.dynamics": ("diffusion", "jump", "discrete"),
        "model.kernel": tuple(SHAPES),  # it needs only a shape's profile
        "box.boundary": ("periodic", "wall"),
    }
    limits_of_words: ClassVar = {"discrete": "", "nematic": "constant ν, no jumps"}
    may_change_on_resume = ("ibm.balance", "output.observe_every", "output.frames_every")
    field_weights: ClassVar = {0.5: 1.0}
    step_key = "ibm.dt"

    def defaults(self, case: Case) -> Settings:
        """Choose a step that resolves the alignment, the noise and the flight."""
        return {"ibm.dt": 1.0 if case.model.is_discrete else accurate_step(case)}

    def problems(self, case: Case) -> Iterator[str]:
        """Refuse a radius too large or too small, options that clash, and too many steps."""
        model, finest = case.model, _FINEST_RADIUS * max(case.box.size)
        yield from radius_problems(case)
        for option in _beyond_a_mesh(case) if case.ibm.has_mesh else ():
            yield f'ibm.method = "mesh" cannot represent {option}. Use ibm.method = "pairs".'
        for key, radius in ({"model.radius": model.radius} | case.radii).items():
            if radius < finest and not key.startswith("steering"):
                yield (
                    f"{key} = {radius:g} is too small for agents in this box.size. "
                    f"Use at least {finest:g}."
                )
        yield from _lost_in_single_precision(case, _FINEST_SINGLE)
        for hooks in case.user_terms if model.is_discrete else ():
            if {"heading", "attitude"} & {*hooks.keys["update"]}:
                yield (
                    f'{hooks.key} and model.dynamics = "discrete" both update the attitude. Leave '
                    f'it to the term, with model.dynamics = "diffusion" and model.nu = 0.'
                )
        if has_forecast(case) and (rules := discrete_rules(case)):
            yield f'{rules[0]} acts only in whole steps. Use ibm.coupling = "frozen".'
        if case.time.end / case.ibm.dt > MOST_STEPS:
            yield (
                f"time.end / ibm.dt is {case.time.end / case.ibm.dt:.3g} steps, and the limit is "
                f"{MOST_STEPS:,}. Shorten time.end, or lengthen ibm.dt (its default follows "
                f"{_step_setter(case)})."
            )

    def warnings(self, case: Case) -> Iterator[str]:
        """Warn of a step too long, of agents that have no neighbours, and of a slow method."""
        yield from attitude_warnings(case)
        yield from coupling_warnings(case, case.ibm.agents)
        yield from _lost_in_single_precision(case, _COARSE_SINGLE)
        if (rate := expected_rate(case)) * min(case.ibm.dt, case.time.end) > LONGEST_STEP + 1e-9:
            yield too_long_a_step(case, f"this {_step_setter(case)}", rate)
        yield from _turns_lost_in_single_precision(case)
        fewest = 0.1 if case.model.is_discrete else 1  # whose studies are often of thin gases
        if any(case.model.nu) and case.ibm.agents > 100 and neighbours_per_agent(case) < fewest:
            yield (
                f"An agent has {neighbours_per_agent(case):.2g} neighbours on average, so most "
                f"align only with themselves.{_noise_lost(case)} Raise ibm.agents or model.radius."
            )
        yield from _discrete_time_warnings(case)
        yield from _too_long_for_a_cone(case)
        yield from _faster_method(case)

    def unused(self, case: Case) -> Mapping[str, str]:
        """Name the keys of another method or dynamics, and a seed that draws nothing."""
        unused = {} if case.ibm.has_mesh else {"ibm.mesh_per_radius": 'ibm.method is "pairs"'}
        unused["output.distribution"] = "only the kinetic solver has a distribution f"
        if reason := against_single(case):
            unused["ibm.precision"] = reason
        if not case.aligns:
            names = ("affinity", "kernel", "target", "vision", "saturation", "nearest", "radius")
            idle = [f"model.{name}" for name in names[: -1 if case.pulls else None]]
            unused |= dict.fromkeys([*idle, "python.kernel"], "model.nu is 0")
        if case.model.jumps:
            unused["ibm.coupling"] = "a jump takes its target at the moment of the jump"
        elif case.python.agents and not (
            case.model.diffusion
            or case.model.is_discrete
            or case.initial.perturbation
            or case.terms
            or case.species
        ):
            unused["seed"] = "python.agents gives the start, and model.diffusion is 0"
        return unused

    def output_lag(self, case: Case) -> float:
        """Agents write after the first round of steps that reaches an output time."""
        return case.ibm.dt * steps_per_round(case) * (1 - 1e-6)

    def plan(self, case: Case, comm: "Communicator", start: "Start") -> "Plan":
        """Return the plan of `ibm.plan`."""
        from sohb_mpi.ibm.plan import plan

        return plan(case, comm, start)


def _step_setter(case: Case) -> str:
    """Return the key whose physics needs the shortest step."""
    key = chief_cause(case, as_agents(case), step_rate)
    return "model.speed / model.radius" if key == "model.radius" else key


def _noise_lost(case: Case) -> str:
    """Return a sentence on the noise that a lone agent loses to the polar target, if it matters."""
    model, lost = case.model, -math.expm1(-relaxation_rate(case) * case.ibm.dt)
    is_pulled_back = case.ibm.coupling == "frozen" and model.diffuses and not model.target_grows
    if is_pulled_back and model.diffusion and lost > 0.02:
        return f' That takes {lost:.0%} of their noise away, unless ibm.coupling is "midpoint".'
    return ""


def _lost_in_single_precision(case: Case, least: float) -> Iterator[str]:
    """Yield a message for each radius that is under this share of the largest."""
    for key, radius in case.radii.items() if is_single(case) else ():
        if 0 < radius < least * case.reach:
            yield (
                f"{key} = {radius:g} is too small beside the largest radius, {case.reach:g}, for "
                f'single precision to measure its distances well. Use ibm.precision = "double".'
            )


def _turns_lost_in_single_precision(case: Case) -> Iterator[str]:
    """Floats round away a turn that is too small, unless noise carries it along."""
    bounds, cure = total_bounds(case, as_agents(case)), 'ibm.precision = "double".'
    rates = (bounds.relaxation, bounds.field, bounds.spin) if turns_in_single(case) else ()
    if any(0 < rate * case.ibm.dt < _LEAST_TURN_IN_SINGLE for rate in rates):
        yield (
            f"ibm.dt = {case.ibm.dt:g} is so short that single precision may round away much of "
            f"the slowest turn. Use a longer one, or {cure}"
        )
    elif rates and not (
        bounds.diffusion or any("turn" in x.keys["noise"] for x in case.user_terms)
    ):
        for key in [x.key for x in case.user_terms if "turn" in x.keys["rates"]][:1]:
            yield (
                f"If no noise turns the agents, single precision loses 1 % or more of a turn under "
                f"{_LEAST_TURN_IN_SINGLE:g} radians in a step. If {key} turns so slowly, use {cure}"
            )


def _too_long_for_a_cone(case: Case) -> Iterator[str]:
    """Within a cone a turn passes from agent to agent, and a step must be short beside that too."""
    if looks_ahead(case) and case.model.diffuses and case.model.speed:
        rate = lead_of(case) * relaxation_rate(case)
        if not case.model.target_grows and rate * min(case.ibm.dt, case.time.end) > _MOST_LEAD:
            yield (
                f"With this model.vision, turns pass quickly from agent to agent, and ibm.dt = "
                f"{case.ibm.dt:g} may slow them by several per cent. "
                f"Use {0.5 * _MOST_LEAD / rate:.1g} or less."
            )


def _discrete_time_warnings(case: Case) -> Iterator[str]:
    """A rule in discrete time acts once in each step, so the step is a part of the model."""
    dt, steps = case.ibm.dt, case.time.end / case.ibm.dt
    for key in discrete_rules(case)[:1]:
        if "ibm.dt" in case.derived and not case.model.is_discrete:
            yield f"{key} updates once in each step, which is {dt:g} by default. Set ibm.dt."
        if not math.isclose(steps, round(steps), rel_tol=1e-9):
            yield (
                f"{key} also updates the agents in the last step, which is shorter than ibm.dt = "
                f"{dt:g}. Make time.end a multiple of that."
            )


def _beyond_a_mesh(case: Case) -> Iterator[str]:
    for hooks in case.user_terms:
        if hooks.sums_by == "pair":
            yield f"the `pair` of {hooks.key}, since a mesh sums only what agents have `shown`"
        elif hooks.reads_position and not all(case.box.walls[: case.box.dimension]):
            yield f"the position that {hooks.key} shows, since a mesh knows no nearest image"
    if not case.aligns:
        return
    if case.model.has_cone:
        yield (
            f"the cone model.vision = {case.model.vision:g}, since a mesh has one kernel for all "
            f"headings"
        )
    if case.model.is_discrete and not case.alignment.has_head:
        yield "the nematic rule in discrete time, in which each agent sees a neighbour its own way"
    if case.model.nearest:
        yield "model.nearest, since a mesh does not tell one agent from another"


def _faster_method(case: Case) -> Iterator[str]:
    """Suggest the other ibm.method where it would be several times as fast."""
    neighbours = neighbours_per_agent(case, 0.0 if case.aligns else case.reach)
    # Only jumpers sum over pairs, at about three times the cost. All agents deposit on a mesh.
    met = neighbours * (min(3 * case.model.nu[0] * case.ibm.dt, 1) if has_plain_jumps(case) else 1)
    if case.ibm.agents < 10_000 or not case.radii:  # such a run is quick either way
        return
    if case.ibm.has_mesh and met < _FEW:
        yield (
            f'With {neighbours:.3g} neighbours on average, ibm.method = "pairs" is faster than the '
            f"mesh, unless the flock is compact. It also has the exact kernel."
        )
    elif met >= _MANY and not (
        case.ibm.has_mesh or any(_beyond_a_mesh(case)) or "ibm.method" in case.given
    ):
        yield (
            f'With {neighbours:,.0f} neighbours, ibm.method = "mesh" would be several times as '
            f'fast. Set that, or set ibm.method = "pairs" for the exact kernel and no hint.'
        )
