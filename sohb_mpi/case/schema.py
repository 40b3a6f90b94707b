"""Every key of a case, with its default and its parser. docs/cases.md says what each means."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from sohb_mpi.case import user_code, values
from sohb_mpi.case.terms import Table, TracedTerms, refuse_assignment
from sohb_mpi.case.values import boolean, choice, integer, number, or_word, per_axis, positive
from sohb_mpi.errors import InputError
from sohb_mpi.model.alignments import ALIGNMENTS
from sohb_mpi.model.alignments.attitude import BODY_ATTITUDE
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.kernels import SHAPES
from sohb_mpi.model.steering import Pull
from sohb_mpi.model.targets import Target
from sohb_mpi.model.terms.hooks import Hooks
from sohb_mpi.model.walls import OpenSpace, Round

CASE_VERSION = 1
MOST_AGENTS = 2**36
MOST_STEPS = 2**32 - 1  # the random numbers' counter has 32 bits for the step

# Stands for a default that follows from the rest of the case. No loaded case holds it.
DERIVED = math.nan

IDENTITY = (1.0, 0.0, 0.0, 0.0)

_Kind = TypeVar("_Kind")


def key(
    default: Any, parse: values.Parser, option: str = "", uses: Callable[[Any], bool] | None = None
) -> Any:
    """Declare a key. `option` marks one that not every solver can follow away from its default.

    It is how a refusal names such a setting, as in "walls in box.boundary". If only some other
    values use the option, `uses` tells which.
    """
    about = {"parse": parse, "option": option, "uses": uses or (lambda value: value != default)}
    return field(default=default, metadata=about)


@dataclass_transform(frozen_default=True)
def _table(plain: type[_Kind]) -> type[_Kind]:
    """Declare a table of keys: a frozen dataclass that explains its refusal of an assignment."""
    frozen: Any = dataclass(frozen=True)(plain)
    frozen.__setattr__ = refuse_assignment
    return frozen


def _note(default: Any) -> Any:
    """Declare something that a case knows about its origin. It is neither stored nor compared."""
    return field(default=default, compare=False, repr=False)


@_table
class Model:
    """The table [model]: how agents move and align."""

    speed: float = key(1.0, number(0))
    nu: tuple[float, ...] = key((50.0,), values.polynomial)
    diffusion: float = key(10.0, number(0))
    radius: float = key(0.05, number(0), "model.radius")
    kernel: str = key("tophat", choice(*SHAPES), "model.kernel")
    target: str = key("polar", choice(*BODY_ATTITUDE.targets), 'model.target = "mean"')
    dynamics: str = key(
        "diffusion", choice("diffusion", "jump", "discrete"), 'model.dynamics = "jump"'
    )
    vision: float = key(360.0, number(0, 360), "model.vision under 360")
    alignment: str = key("attitude", choice(*ALIGNMENTS), 'model.alignment = "heading"')
    saturation: float = key(0.0, number(0), "model.saturation")
    nearest: int = key(0, integer(0, 10_000), "model.nearest")
    normalisation: str = key("mass", choice("mass", "sum", "count"), "model.normalisation")
    noise: str = key("angular", choice("angular", "vectorial"))
    eta: float = key(0.2, number(0))
    affinity: tuple[tuple[float, ...], ...] = key((), values.square_matrix, "model.affinity")

    @property
    def jumps(self) -> bool:
        """Return whether attitudes change by jumps, at random times."""
        return self.dynamics == "jump"

    @property
    def is_discrete(self) -> bool:
        """Return whether all agents align fully in each step, by Vicsek's rule."""
        return self.dynamics == "discrete"

    @property
    def diffuses(self) -> bool:
        """Return whether attitudes drift and diffuse, as in the paper."""
        return self.dynamics == "diffusion"

    @property
    def strongest_affinity(self) -> float:
        """Return the largest size of any entry of model.affinity, or 1 if there is none."""
        return max((abs(entry) for row in self.affinity for entry in row), default=1.0)

    @property
    def has_cone(self) -> bool:
        """Return whether agents see only part of the ball around them."""
        return self.vision < 360

    @property
    def target_grows(self) -> bool:
        """Return whether the target is proportional to M. Otherwise it has only M's direction."""
        forms = () if self.is_discrete else ALIGNMENTS[self.alignment].values()
        return any(form.targets[self.target].grows_with_density for form in forms)


@_table
class Steering:
    """The table [steering]: what turns an agent, apart from alignment and noise."""

    uniform: tuple[float, float, float] = key((0.0,) * 3, per_axis(number()), "steering.uniform")
    roost: float = key(0.0, number(0), "steering.roost")
    roost_centre: tuple[float, float, float] = key((0.5,) * 3, per_axis(number(0, 1)))
    repulsion: float = key(0.0, number(0), "steering.repulsion")
    repulsion_radius: float = key(DERIVED, positive)
    attraction: float = key(0.0, number(0), "steering.attraction")
    attraction_radius: float = key(DERIVED, positive)
    spin: tuple[float, float, float] = key((0.0,) * 3, per_axis(number()), "steering.spin")


@_table
class Species:
    """A table [species.NAME]: one kind of agent, and how it differs from the model's."""

    share: float | str = key("rest", or_word("rest", number(0, 1)))
    speed: float | str = key("model", or_word("model", number(0)))
    diffusion: float | str = key("model", or_word("model", number(0)))
    eta: float | str = key("model", or_word("model", number(0)))
    spin: tuple[float, ...] | str = key("model", or_word("model", per_axis(number())))


@_table
class Wall:
    """A table [walls.NAME]: a ball or a cylinder, or many of one size."""

    shape: str = key("ball", choice("ball", "cylinder"))
    centre: tuple = key((0.5, 0.5, 0.5), values.places)
    radius: float = key(0.0, number(0))
    keep: str = key("outside", choice("outside", "inside"))
    axis: str = key("z", choice("x", "y", "z"))

    @property
    def centres(self) -> tuple[tuple[float, ...], ...]:
        """Return a tuple of centres, even if there is only one."""
        return self.centre if isinstance(self.centre[0], tuple) else (self.centre,)


#: The tables of which a case may have many, each under a name of the user's, in the file's order.
NAMED: dict[str, type] = {"species": Species, "walls": Wall}


@_table
class Box:
    """The table [box]: the sides of the box, and what happens at them.

    The keys of a planar flock have two values. The properties always have three axes.
    """

    size: tuple[float, ...] = key(
        (1.0, 1.0, 1.0), per_axis(positive), "two sides in box.size", lambda size: len(size) == 2
    )
    boundary: tuple[str, ...] = key(
        ("periodic",) * 3,
        per_axis(choice("periodic", "wall")),
        "walls in box.boundary",
        lambda sides: "wall" in sides,
    )

    @property
    def dimension(self) -> int:
        """Return 3, or 2 for a planar flock."""
        return len(self.size)

    @property
    def is_planar(self) -> bool:
        """Return whether agents stay at z = 0, and turn only about z."""
        return self.dimension == 2

    @property
    def barred_turns(self) -> int:
        """Return how many axes, counted from x, no body turns about: 0, or 2 in a plane."""
        return 3 - math.comb(self.dimension, 2)

    @property
    def sides(self) -> tuple[float, float, float]:
        """Return the sides. A plane counts as 1 thick, so that its volume is its area."""
        x, y, z = (*self.size, 1.0)[:3]
        return x, y, z

    @property
    def volume(self) -> float:
        """Return the product of the sides."""
        return math.prod(self.size)

    @property
    def walls(self) -> tuple[bool, bool, bool]:
        """Return for each axis whether it has walls."""
        x, y, z = (side == "wall" for side in (*self.boundary, "")[:3])
        return x, y, z

    @property
    def periods(self) -> tuple[float, ...]:
        """Return the period along each axis: the side, or infinity where nothing repeats."""
        sides = zip(self.size, self.boundary, strict=True)
        return (*(math.inf if kind == "wall" else side for side, kind in sides), math.inf)[:3]


@_table
class Initial:
    """The table [initial]: the state at t = 0."""

    state: str = key(
        "mill", choice("flock", "disorder", "mill", "helix", "tilted", "riemann", "blob", "file")
    )
    winding: int = key(1, integer(-(10**6), 10**6))
    tilt: float = key(30.0, number(-90, 90))
    attitude: tuple[float, ...] = key(IDENTITY, values.quaternion)
    axis: str = key("x", choice("x", "y", "z"))
    left_density: float = key(2.0, number(0))
    left_attitude: tuple[float, ...] = key(IDENTITY, values.quaternion)
    right_density: float = key(1.0, number(0))
    right_attitude: tuple[float, ...] = key(IDENTITY, values.quaternion)
    centre: tuple[float, float, float] = key((0.5, 0.5, 0.5), per_axis(number(0, 1)))
    blob_radius: float = key(0.2, number(1e-6, 0.5))
    background: float = key(0.05, number(0, 1))
    perturbation: float = key(0.0, number(0, 1))
    concentration: float | str = key("model", values.concentration, "initial.concentration")
    path: str = key("", values.path)
    frame: int = key(-1, integer(-(2**31), 2**31))


@_table
class Time:
    """The table [time]: how long the run lasts."""

    end: float = key(1.0, number(0))


@_table
class Grid:
    """The table [grid]: the cells of the grid solvers, and of the agents' stored averages."""

    cells: tuple[int, ...] = key((32, 32, 32), per_axis(integer(1, 2**20)))


@_table
class Ibm:
    """The table [ibm]: the agents' solver."""

    agents: int = key(200_000, integer(1, MOST_AGENTS))
    density: float = key(0.0, number(0))
    dt: float = key(DERIVED, positive)
    balance: bool = key(True, boolean)
    precision: str = key("double", choice("double", "single"))
    method: str = key("pairs", choice("pairs", "mesh"))
    mesh_per_radius: int = key(3, integer(2, 8))
    coupling: str = key("frozen", choice("frozen", "midpoint"))

    @property
    def has_mesh(self) -> bool:
        """Whether neighbours are summed on a mesh, and not over pairs."""
        return self.method == "mesh"


@_table
class Sohb:
    """The table [sohb]: the continuum solver."""

    cfl: float = key(0.4, number(1e-6, 1))
    coefficients: tuple[float, ...] | str = key("model", values.continuum_coefficients)
    viscous: bool = key(False, boolean)


@_table
class Kinetic:
    """The table [kinetic]: the kinetic solver."""

    degree: int = key(DERIVED, integer(1, 1000))
    cfl: float = key(1.0, number(1e-6, 1))


@_table
class Output:
    """The table [output]: what is stored, and how often in the model's time."""

    observe_every: float = key(DERIVED, positive)
    frames_every: float = key(DERIVED, positive)
    checkpoint_every: float = key(DERIVED, positive)
    checkpoint_minutes: float = key(30.0, positive)
    checkpoints: bool = key(True, boolean)
    particles: bool = key(True, boolean)
    distribution: bool = key(False, boolean)


@_table
class Python:
    """Users' own code. A case that was read from a file has only its labels."""

    nu: str = key("", user_code.parse_function, "python.nu")
    kernel: str = key("", user_code.parse_function, "python.kernel")
    density: str = key("", user_code.parse_function)
    attitude: str = key("", user_code.parse_function)
    agents: str = key("", user_code.parse_arrays, "python.agents")
    steering: str = key("", user_code.parse_function, "python.steering")
    observer: str = key("", user_code.parse_function)
    walls: str = key("", user_code.parse_function, "python.walls")


@_table
class Case:
    """A checked case with every default filled in. `load_case` makes one."""

    version: int = key(CASE_VERSION, integer(1, 2**31))
    solver: str = key("ibm", values.word)
    seed: int = key(1, integer(0, 2**63 - 1))
    model: Model = Model()
    steering: Steering = Steering()
    box: Box = Box()
    initial: Initial = Initial()
    time: Time = Time()
    grid: Grid = Grid()
    ibm: Ibm = Ibm()
    sohb: Sohb = Sohb()
    kinetic: Kinetic = Kinetic()
    output: Output = Output()
    python: Python = Python()
    terms: Table = field(default_factory=Table)
    species: Table = field(default_factory=Table)
    walls: Table = field(default_factory=Table)
    # The rest are not keys.
    traced: TracedTerms = field(default_factory=TracedTerms, compare=False, repr=False)
    derived: frozenset[str] = _note(frozenset())  # keys whose defaults follow from the others
    given: frozenset[str] = _note(frozenset())  # keys that the file or the overrides name
    overridden: frozenset[str] = _note(frozenset())  # keys that the overrides name
    replaced: frozenset[str] = _note(frozenset())  # keys whose value the user's code has changed
    name: str = _note("")  # of the bundled case, or of its file without the suffix
    empty_file: str = _note("")  # the case's file, if it sets no key
    was_changed: bool = _note(False)  # whether a script changed the stored run on its way

    @property
    def cells(self) -> tuple[int, int, int]:
        """Return grid.cells along all three axes. A plane has one cell along z."""
        x, y, z = (*self.grid.cells, 1)[:3]
        return x, y, z

    @property
    def alignment(self) -> Alignment:
        """Return what `model.alignment` means in this box."""
        name, dimension = self.model.alignment, self.box.dimension
        if dimension not in ALIGNMENTS[name]:
            raise InputError(
                f'model.alignment = "{name}" has no form in {dimension} dimensions. Change it, or '
                f"the number of sides in box.size."
            )
        return ALIGNMENTS[name][dimension]

    @property
    def target_rule(self) -> Target:
        """Return how a target follows from what agents see of each other."""
        return self.alignment.targets[self.model.target]

    @property
    def user_terms(self) -> list[Hooks]:
        """Return the terms under [terms]. A case that was only opened has none of their code."""
        return self.traced.of(self.terms, self.box.dimension, bool(self.species))[0]

    @property
    def carried_defaults(self) -> dict[str, Any]:
        """Return the default of each number or vector that the agents carry, by its name."""
        return self.traced.of(self.terms, self.box.dimension, bool(self.species))[1]

    @property
    def carried(self) -> dict[str, int]:
        """Return how many numbers each of them has."""
        return {name: value.size for name, value in self.carried_defaults.items()}

    @property
    def aligns(self) -> bool:
        """Return whether the built-in alignment is summed. Beside terms, model.nu = 0 drops it."""
        return any(self.model.nu) or self.model.is_discrete or not self.terms

    def by_species(self, name: str) -> tuple:
        """Return each species' "speed", "diffusion", "eta" or "spin". With none, the model's."""
        usual = vars(self.steering if name == "spin" else self.model)[name]
        own = [vars(species)[name] for species in vars(self.species).values()]
        return tuple(usual if value == "model" else value for value in own or ["model"])

    @property
    def shares(self) -> tuple[float, ...]:
        """Return each species' share of the agents. Those that give none split the rest evenly."""
        given = [species.share for species in vars(self.species).values()] or ["rest"]
        rest = max(1 - math.fsum(share for share in given if share != "rest"), 0.0)
        return tuple(rest / given.count("rest") if share == "rest" else share for share in given)

    @property
    def top_speed(self) -> float:
        """Return the speed v0 of the fastest species."""
        return max(self.by_species("speed"))

    @property
    def pulls(self) -> list[Pull]:
        """Return the repulsion and the attraction, or those of them that are not 0.

        Their strengths are for a density of mass 1, whatever model.normalisation is.
        """
        steering = self.steering
        mass = 1 if self.model.normalisation == "mass" else self.ibm.agents
        both = (
            Pull(-steering.repulsion * mass, steering.repulsion_radius),
            Pull(steering.attraction * mass, steering.attraction_radius),
        )
        return [pull for pull in both if pull.strength]

    @property
    def has_curved_walls(self) -> bool:
        """Return whether [walls] or python.walls close a part of the box."""
        return bool(self.walls or self.python.walls)

    @property
    def space(self) -> OpenSpace:
        """Return the part of the box that its curved walls leave open.

        A case that was only opened lacks the code of python.walls, and so those walls.
        """
        box, rounds = self.box, []
        for wall in vars(self.walls).values():
            straight = "xyz".index(wall.axis) if wall.shape == "cylinder" else None
            axes = tuple(axis for axis in range(box.dimension) if axis != straight)
            centres = np.array(wall.centres)[:, axes] * np.array(box.size)[[*axes]]
            points = tuple(map(tuple, centres.tolist()))
            rounds.append(Round(axes, points, wall.radius, wall.keep == "inside"))
        function = user_code.content_of(self.python.walls)
        return OpenSpace(box.size, box.periods, tuple(rounds), function, str(self.python.walls))

    @property
    def volume(self) -> float:
        """Return the volume that is open to the agents, or in a plane the area."""
        return self.space.volume if self.has_curved_walls else self.box.volume

    @property
    def steers(self) -> bool:
        """Return whether there is a steering field F. Spin is no part of that."""
        steering = self.steering
        return bool(any(steering.uniform) or steering.roost or self.pulls or self.python.steering)

    @property
    def steers_or_spins(self) -> bool:
        """Return whether anything turns a body, apart from alignment and noise."""
        return self.steers or any(map(any, self.by_species("spin")))

    @property
    def radii(self) -> dict[str, float]:
        """Return each distance up to which agents act on each other, by its key."""
        pulls = (name for name in ("repulsion", "attraction") if vars(self.steering)[name])
        own = {f"steering.{name}_radius": vars(self.steering)[f"{name}_radius"] for name in pulls}
        own |= {
            f"{hooks.key}.radius": hooks.term.radius for hooks in self.user_terms if hooks.width
        }
        return ({"model.radius": self.model.radius} if self.aligns else {}) | own

    @property
    def neighbourhood(self) -> float:
        """Return the distance within which the analysis counts agents as neighbours.

        It is model.radius. If only terms interact, it is the smallest `radius` among their keys.
        """
        own = [table.radius for table in vars(self.terms).values() if vars(table).get("radius")]
        return self.model.radius if self.aligns else min(own, default=self.model.radius)

    @property
    def reach(self) -> float:
        """Return the largest distance at which one agent acts on another."""
        return max(self.radii.values(), default=self.model.radius)
