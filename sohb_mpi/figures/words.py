"""What the pages call a run, and how they define its curves, in the words of its own model."""

from collections.abc import Sequence

from sohb_mpi.analysis.run import Run
from sohb_mpi.analysis.species import mixed_species, species_counts
from sohb_mpi.analysis.summary import Fit
from sohb_mpi.case.schema import Case
from sohb_mpi.figures.profiles import quantities_of
from sohb_mpi.solvers import solver_of

COEFFICIENTS = {
    "c1": "the speed of the mass",
    "c2": "the speed at which the flock's direction is carried along",
    "c3": "the pressure",
    "c4": "the response to twist",
}

_FIELDS = {
    "density": "ρ, the mass per unit of space, shown over its mean in the whole box",
    "director's angle": "the direction of the local axis of the rods, anticlockwise from x. Head "
    "and tail are alike, so −π/2 and π/2 are the same",
    "director's yaw": "the direction about z of the local axis of the rods, counted from x toward "
    "y. Head and tail are alike, so it is taken at the end that points toward positive x",
    "director's pitch": "the angle by which that end climbs toward z",
    "heading's angle": "the direction of the local mean heading, anticlockwise from x",
    "yaw": "the direction of the local mean heading about z, counted from x toward y",
    "pitch": "the angle by which that heading climbs toward z",
    "roll": "the turn of the bodies about that heading. It is 0 when their wings are level and "
    "their backs face z",
}
_OPEN_DENSITY = (
    "ρ, the mass per unit of the space that the walls leave open, shown over its mean in that space"
)
_RATES = {
    "turning rate": "the angular velocity of the mean heading, in radians per unit of time",
    "wave speed": "the speed at which the strongest pattern along that axis travels",
}
_COLUMNS = {
    "mass": "the integral of the density over the box",
    "nonpositive_det": "the share of the flock whose neighbours are so disordered that their mean "
    "attitude matrix M has det M ≤ 0. The continuum theory takes that share to be 0",
    "fewer_neighbours": "the share of the agents that found fewer than model.nearest others "
    "within model.radius",
    "last_degree_energy": "the share of ∫f² that lies in the highest harmonics of the distribution "
    "f. Above 0.0001, raise kinetic.degree",
    "negative_mass": "the mass of the cells with a negative density, over the total. Above 0.0001, "
    "raise grid.cells",
}


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 rank" or "2,000 agents"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def title_of(run: Run) -> str:
    """Return the name of the run's case, if run.json has it, and that of its folder."""
    name = run.record.get("case_name") or run.name
    return name if name == run.name else f"{name} ({run.name})"


def opening(run: Run) -> str:
    """Return a few sentences that say what was simulated, and how."""
    case, solver = run.case, solver_of(run.case)
    what = f"The {solver.title} equations on {' × '.join(map(str, case.grid.cells))} cells"
    if solver.has_agents:
        what = counted(case.ibm.agents, "agent")
    if names := mixed_species(case):
        counts = zip(names, species_counts(case, run.frames, run.observables), strict=True)
        what += f" of {len(names)} species ({', '.join(f'{x}: {n:,}' for x, n in counts)})"
    box = " × ".join(f"{side:g}" for side in case.box.size)
    box += " with curved walls" * case.has_curved_walls
    place, aligned = {2: "plane", 3: "box"}[case.box.dimension], case.alignment.words.aligned
    start = f"the state “{case.initial.state}”"
    if case.python.agents or case.python.density or case.python.attitude:
        start = "a state given in Python"
    steps = f", in discrete steps of {case.ibm.dt:g}" * case.model.is_discrete
    does = [f"aligns {aligned}{steps}"] * case.aligns
    if names := list(vars(case.terms)):
        does.append(f"follows the term{'s' * (len(names) > 1)} {', '.join(names)}")
    return (
        f"{what}, in a {place} of {box}. The flock {', '.join(does)}, and starts from {start}. "
        f"It ran on {counted(run.record['ranks'], 'rank')}."
    )


def fields(case: Case) -> dict[str, str]:
    """Return the meaning of each panel of the slices, by its name."""
    meanings = {name: _FIELDS[name] for name in quantities_of(case)}
    if case.has_curved_walls:
        meanings["density"] = _OPEN_DENSITY
    own = "the density of the species {} alone, over its own mean"
    return meanings | {f"{name}: ρ / mean ρ": own.format(name) for name in mixed_species(case)}


def rates(fits: Sequence[Fit]) -> dict[str, str]:
    """Return the meaning of each of these fitted quantities."""
    return {name: _RATES[name] for name in _RATES for fit in fits if name in fit.quantity}


def curves(case: Case, further: Sequence[str]) -> dict[str, str]:
    """Return the meaning of the order, of the mean heading and of some further observables."""
    order = case.alignment.words.order
    unknown = "a further column of observables.csv, such as python.observer adds"
    each = (
        ". The curve “all” is of all agents together, and each other is of the species that it "
        "names. Species that are each in order can still cancel in the whole"
    ) * bool(mixed_species(case))
    both_ways = ". Rods fly both ways, so it can be 0 in perfect order" * (
        not case.alignment.has_head
    )
    return {
        "order": f"{order}. It is 1 when the whole flock is aligned perfectly, and 0 in disorder"
        f"{each}",
        "mean heading": "the mean, over the whole flock, of the unit vector along which each "
        f"member flies. Each curve is its component along one axis{both_ways}",
        **{name: _COLUMNS.get(name, unknown) for name in further},
    }
