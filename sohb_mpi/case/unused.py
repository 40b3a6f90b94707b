"""Keys that other keys of the same case leave without effect, whatever the solver."""

from sohb_mpi.case.schema import Case

_READ_ONLY_BY = {
    "initial.winding": ("mill", "helix", "tilted"),
    "initial.tilt": ("tilted",),
    "initial.attitude": ("flock", "blob"),
    "initial.axis": ("riemann",),
    "initial.left_density": ("riemann",),
    "initial.left_attitude": ("riemann",),
    "initial.right_density": ("riemann",),
    "initial.right_attitude": ("riemann",),
    "initial.centre": ("blob",),
    "initial.blob_radius": ("blob",),
    "initial.background": ("blob",),
    "initial.path": ("file",),
    "initial.frame": ("file",),
}
_DENSITY = ("left_density", "right_density", "centre", "blob_radius", "background")
_ATTITUDE = ("winding", "tilt", "attitude", "left_attitude", "right_attitude")
_REPLACES = {
    "nu": ("model.nu",),
    "kernel": ("model.kernel",),
    "density": tuple(f"initial.{name}" for name in _DENSITY),
    "attitude": tuple(f"initial.{name}" for name in _ATTITUDE),
    "agents": (
        "ibm.agents", "ibm.density", "initial.state", "initial.concentration", *_READ_ONLY_BY,
    ),
}  # fmt: skip
_IN_CONTINUOUS_TIME: tuple[str, ...] = (
    "model.nu", "model.diffusion", "model.target", "model.saturation", "python.nu", "ibm.coupling",
)  # fmt: skip


def unused_by_any_solver(case: Case) -> dict[str, str]:
    """Return each such key with a reason that follows the word "since"."""
    state = case.initial.state
    idle = [key for key, states in _READ_ONLY_BY.items() if state not in states]
    if state == "disorder":
        idle.append("initial.concentration")
    unused = dict.fromkeys(idle, f'initial.state is "{state}"')
    unused |= _of_other_dynamics(case) | _replaced_by_species(case)
    if case.ibm.density:
        unused["ibm.agents"] = "ibm.density takes its place"
    if not (case.pulls or uses_size_of_mean(case)):
        unused["model.normalisation"] = "only the direction of M counts, and nothing else pulls"
    for name, wall in vars(case.walls).items():
        if wall.shape == "ball":
            unused[f"walls.{name}.axis"] = f'walls.{name}.shape is "ball"'
    for name, keys in _REPLACES.items():
        if getattr(case.python, name):
            unused |= dict.fromkeys(keys, f"python.{name} takes its place")
    if case.python.attitude:
        is_uniform = state not in ("blob", "riemann")
        if is_uniform or case.python.density:
            unused["initial.state"] = "python.attitude takes its place"
    if case.python.density and case.python.attitude:
        unused["initial.axis"] = "python.density and python.attitude take its place"
    if max(case.cells) == 1:
        for key in ("perturbation", "centre", "blob_radius", "background"):
            reason = "the start varies only along axes on which grid.cells is over 1"
            unused.setdefault(f"initial.{key}", reason)
    if not case.alignment.has_roll:
        unused.setdefault("initial.winding", "a flock that aligns only headings has no roll")
    is_constant = len(case.model.nu) == 1 and not case.python.nu
    if case.box.is_planar and is_constant and case.model.alignment in ("attitude", "heading"):
        unused["model.alignment"] = "in a plane, to align attitudes is to align headings"
    for key in ("roost_centre", "repulsion_radius", "attraction_radius"):
        if not vars(case.steering)[strength := key.partition("_")[0]]:
            unused[f"steering.{key}"] = f"steering.{strength} is 0"
    if not case.output.checkpoints:
        intervals = ("output.checkpoint_every", "output.checkpoint_minutes")
        unused |= dict.fromkeys(intervals, "output.checkpoints is false")
    return unused


def uses_size_of_mean(case: Case) -> bool:
    """Return whether the size of M matters to the alignment, and not only its direction."""
    model = case.model
    return case.aligns and not model.is_discrete and bool(model.target_grows or model.saturation)


def _of_other_dynamics(case: Case) -> dict[str, str]:
    keys, own = _IN_CONTINUOUS_TIME, "diffusion"
    if not case.model.is_discrete:
        keys, own = ("model.noise", "model.eta"), "eta"
    of_species = (f"species.{name}.{own}" for name in vars(case.species))
    return dict.fromkeys([*keys, *of_species], f'model.dynamics is "{case.model.dynamics}"')


def _replaced_by_species(case: Case) -> dict[str, str]:
    species = vars(case.species).values()
    return {
        key: "each species has its own"
        for key in ("model.speed", "model.diffusion", "model.eta", "steering.spin")
        if species and all(vars(own)[key.partition(".")[2]] != "model" for own in species)
    }


def unused_on_a_grid(case: Case) -> dict[str, str]:
    """Return the keys of steering that a solver on a grid of one cell cannot use."""
    names = ("roost", "repulsion", "attraction")
    idle = [f"steering.{key}" for key in vars(case.steering) if key.startswith(names)]
    return dict.fromkeys(idle, "one cell is uniform in space") if max(case.cells) == 1 else {}
