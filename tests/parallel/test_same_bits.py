"""Agents, fields and observables are the same bits on 1, 2, 3, 4 and 8 ranks."""

from functools import partial

import numpy as np
import pytest
import twins
from helpers import assert_same_bits, simulate, start_from, start_from_fields
from term_twin import TERMS

from sohb_mpi import InputError, open_run
from sohb_mpi.parallel import dmda
from sohb_mpi.studies.validation.kinetic_terms import Banking

pytestmark = pytest.mark.mpi(min_size=8)

RANK_COUNTS = (1, 2, 3, 4, 8)
SHORT = {"time.end": 0.012, "output.frames_every": 0.012, "output.observe_every": 0.006}
JUMPS = {"model.dynamics": "jump", "ibm.dt": 0.00025, "time.end": 0.0211}
MESH = {"ibm.method": "mesh"}
STEERED = {
    "steering": {"roost": 3, "repulsion": 0.1, "attraction": 0.1, "spin": [1, 0, 2]},
    "python.steering": lambda x, y, z, time: np.column_stack([y * time, z, x]),
    "box.boundary": ["periodic", "periodic", "wall"],
}
PLANAR = {"box.size": [1.3, 0.9], "box.boundary": ["periodic", "wall"], "grid.cells": [9, 8]}
PLANAR |= {"steering.repulsion": 0.1, "steering.attraction": 0.1}
PHASES = TERMS["phases"] | {"diffusion": 1.0, "radius": 0.13}
MIXTURE = {
    "species": {"a": {"speed": 30}, "b": {"spin": [0, 0, 3]}},
    "model.affinity": [[1, -1], [0.5, 2]],
}
POSTS = {"walls.posts": {"radius": 0.1, "centre": [[0.5, 0.5], [0.02, 0.3], [0.55, 0.6]]}}
RODS = {"model.alignment": "nematic", "model.target": "mean", "model.normalisation": "count"}
SCENARIOS = {
    "mill": ("mill", {"ibm.agents": 30_001, "model.radius": 0.07, "grid.cells": [16, 15, 33]}),
    "disorder, tent, varying nu": ("disorder", {"model.kernel": "tent", "model.nu": [40, 10]}),
    "mean target, odd box": (
        "tilted",
        {"model.target": "mean", "model.kernel": "smooth", "box.size": [2.3, 0.7, 0.41]},
    ),
    "subdomains thinner than the radius": ("helix", {"model.radius": 0.5, "grid.cells": [1, 1, 1]}),
    "two subdomains in a step": ("disorder", {"box.size": [0.4, 0.4, 8], "model.speed": 1100}),
    "several boxes in a step": ("disorder", {"model.speed": 4321.0}),
    "a perturbed blob": ("blob", {"initial.perturbation": 0.5}),
    "walls and a cone": (
        "disorder",
        {"box.boundary": ["wall", "periodic", "wall"], "model.vision": 200, "model.speed": 20},
    ),
    "single precision in a plane, with a term": (
        "disorder",
        PLANAR | {"ibm.precision": "single", "box.size": [40, 0.9], "terms.phases": PHASES},
    ),
    "single precision in a long box": (
        "helix",
        {"ibm.precision": "single", "box.size": [30, 0.4, 0.4], "ibm.agents": 5000},
    ),
    "jumps": ("blob", JUMPS | {"ibm.agents": 4000, "model.speed": 8}),
    "jumps between walls": ("disorder", JUMPS | {"box.boundary": ["wall"] * 3, "model.speed": 8}),
    "fewer jumpers than ranks": ("flock", JUMPS | {"ibm.agents": 3}),
    "users' code": (
        "flock",
        {
            "python.density": lambda x, y, z: x + y,
            "python.nu": lambda mu: 40 + abs(mu),
            "python.kernel": lambda r: 1 / (0.1 + r),
            "python.observer": lambda flock: {"x": flock.mean(flock.position[:, 0] ** 9)},
        },
    ),
    "fewer agents than ranks": ("flock", {"ibm.agents": 3}),
    "a mesh under a blob": ("blob", MESH | {"model.speed": 20, "box.size": [1.3, 0.9, 1.1]}),
    "a mesh, thin subdomains, walls": (
        "disorder",
        MESH | {"model.radius": 0.5, "box.boundary": ["wall", "periodic", "wall"]},
    ),
    "a mesh and jumps": ("blob", MESH | JUMPS | {"ibm.agents": 4000, "ibm.dt": 0.002}),
    "a mesh and fewer agents than ranks": ("flock", MESH | {"ibm.agents": 3}),
    "terms that keep the speed": ("blob", {"terms.phases": PHASES, "terms.rods": TERMS["rods"]}),
    "terms that move agents across subdomains": (
        "disorder",
        {f"terms.{name}": TERMS[name] for name in ("flock", "hunt")}
        | {"terms.soft_spheres": {"radius": 0.1, "diffusion": 300.0}}
        | {"box.size": [0.7, 0.7, 9], "box.boundary": ["periodic", "wall", "periodic"]},
    ),
    "discrete species among posts": (
        "disorder",
        MIXTURE | PLANAR | {"model.dynamics": "discrete", "model.noise": "vectorial"} | POSTS,
    ),
    "a mixture of rods in a ball, on a mesh": (
        "disorder",
        MIXTURE
        | MESH
        | RODS
        | {"python.walls": lambda x, y, z: 0.45 - np.hypot(np.hypot(x - 0.5, y - 0.5), z - 0.5)},
    ),
    "inertial spin and zones": (
        "blob",
        {"terms.inertial_spin": {"radius": 0.15, "friction": 5, "temperature": 2}, "ibm.dt": 0.002}
        | {"terms.zones": {"repulsion_radius": 0.03, "alignment_radius": 0.1, "radius": 0.2}},
    ),
    "terms on a mesh": ("blob", MESH | {"terms.phases": PHASES, "terms.rods": TERMS["rods"]}),
}


@pytest.fixture
def compare_rank_counts(world, first_ranks, mpi_tmp_path):
    def compare(case, settings):
        def run_on(comm, folder):
            simulate(folder, case, SHORT | settings, comm=comm)

        for size in RANK_COUNTS:
            first_ranks(size, partial(run_on, folder=mpi_tmp_path / str(size)))
        for size in RANK_COUNTS[1:]:
            run = open_run(mpi_tmp_path / str(size))
            assert run.record["ranks"] == size
            assert_same_bits(run, open_run(mpi_tmp_path / "1"))

    return compare


@pytest.mark.parametrize("name", list(SCENARIOS))
def test_built_in_states(compare_rank_counts, name):
    compare_rank_counts(*SCENARIOS[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"model.alignment": "heading", "model.nearest": 5, "model.saturation": 0.3},
        STEERED | {"model.dynamics": "jump", "model.target": "mean"},
        PLANAR | {"model.nearest": 4, "model.speed": 20},
        PLANAR | MESH | {"model.speed": 20},
    ],
    ids=["the nearest headings, with saturation", "steered jumps", "planar", "a planar mesh"],
)
def test_other_models(compare_rank_counts, model):
    compare_rank_counts("blob", model)


@pytest.mark.parametrize("layout", ["a clump that leaves ranks empty", "a lattice on the cuts"])
def test_agents_from_a_file(compare_rank_counts, first_ranks, mpi_tmp_path, layout):
    rng = np.random.default_rng(1)
    if "clump" in layout:
        position, settings = 0.1 + 0.05 * rng.random((500, 3)), {"model.radius": 0.02}
    else:
        position = np.tile(np.indices((12, 12, 12)).reshape(3, -1).T / 12, (2, 1))
        settings = {"model.radius": 0.25, "model.speed": 0}
    orientation, path = twins.random_quaternions(rng, len(position)), mpi_tmp_path / "a.npz"
    first_ranks(1, lambda _: start_from(path, position, orientation))
    compare_rank_counts("mill", settings | {"initial.state": "file", "initial.path": path})


@pytest.mark.usefixtures("_petsc")
@pytest.mark.parametrize(
    ("case", "cells"),
    [
        ("blob", [13, 11, 17]),
        ("disorder", [4, 4, 6]),
        ("soh", [19, 9, 1]),
        ("tilted", [1, 1, 17]),
        ("riemann", [50, 2, 1]),
        ("channel", [3, 17, 2]),
    ],
)
def test_the_continuum(compare_rank_counts, case, cells):
    timing = {"time.end": 0.3, "output.frames_every": 0.3, "output.observe_every": 0.1}
    start = {"initial.perturbation": 0.5, "initial.background": 0}
    compare_rank_counts(case, {"solver": "sohb", "grid.cells": cells} | timing | start)


@pytest.mark.slow
@pytest.mark.usefixtures("_petsc")
@pytest.mark.parametrize(
    "model",
    [
        STEERED,
        {"model.alignment": "heading"},
        {"sohb.viscous": True, "box.boundary": ["wall", "periodic", "wall"]},
    ],
    ids=["steered", "SOH", "viscous"],
)
def test_the_continuum_of_other_models(compare_rank_counts, model):
    start = {"initial.perturbation": 0.5, "initial.background": 0, "grid.cells": [9, 8, 7]}
    compare_rank_counts("blob", {"solver": "sohb", "time.end": 0.06} | start | model)


@pytest.mark.usefixtures("_petsc")
@pytest.mark.parametrize(
    ("cells", "model"),
    [
        ([4, 5, 6], {"model.radius": 0.3, "model.nu": [20, 5]}),
        ([1, 1, 17], {"model.radius": 0.5, "model.target": "mean"}),
        ([9, 7, 1], {"model.radius": 0}),
        ([4, 5, 6], STEERED | {"model.radius": 0.1, "model.dynamics": "jump"}),
        ([1, 1, 17], STEERED | {"model.alignment": "heading", "model.saturation": 0.3}),
        ([9, 8], PLANAR | {"model.dynamics": "jump", "model.saturation": 0.3}),
        ([9, 8], PLANAR | MIXTURE | RODS | {"terms.rods": TERMS["rods"], "model.vision": 200}),
        ([4, 5, 6], STEERED | MIXTURE | {"terms.banking": Banking(usual=5.0)}),
        ([13, 12], PLANAR | MIXTURE | {"walls.post": {"radius": 0.3, "centre": [0.4, 0.9]}}),
        ([7, 8, 6], {"model.radius": 0, "walls.ball": {"radius": 0.37, "centre": [0.4, 0.1, 0.5]}}),
    ],
)
def test_the_kinetic_equation(compare_rank_counts, cells, model):
    start = {"solver": "kinetic", "kinetic.degree": 3, "initial.perturbation": 0.5}
    compare_rank_counts("flock", start | model | {"grid.cells": cells})


def tilt_of(flock):
    return {"tilt": flock.mean(flock.position[:, 0] * flock.orientation[:, 3] ** 2)}


@pytest.mark.slow
@pytest.mark.usefixtures("_petsc")
@pytest.mark.parametrize(
    ("solver", "cells"), [("kinetic", [4, 5, 6]), ("kinetic", [12, 11, 9]), ("sohb", [15, 14, 13])]
)
def test_f_in_frames_and_an_observer_of_attitudes(compare_rank_counts, solver, cells):
    start = {"solver": solver, "kinetic.degree": 3, "initial.perturbation": 0.5}
    output = {"output.distribution": True, "python.observer": tilt_of, "output.observe_every": 1}
    compare_rank_counts("flock", start | output | {"grid.cells": cells, "time.end": 0.002})


@pytest.mark.parametrize("solver", ["ibm", "sohb"])
def test_fields_from_a_file(request, compare_rank_counts, first_ranks, mpi_tmp_path, solver):
    if solver == "sohb":
        request.getfixturevalue("_petsc")
    rng, path = np.random.default_rng(1), mpi_tmp_path / "f.npz"
    orientation = twins.random_quaternions(rng, 120).reshape(4, 6, 5, 4)
    first_ranks(1, lambda _: start_from_fields(path, rng.random((4, 6, 5)), orientation))
    compare_rank_counts("mill", {"solver": solver, "initial.state": "file", "initial.path": path})


@pytest.mark.usefixtures("_petsc")
def test_a_grid_too_small_for_the_ranks_is_refused_with_a_count_that_works(
    first_ranks, mpi_tmp_path
):
    settings = {"solver": "sohb", "grid.cells": [5, 1, 7]}
    with pytest.raises(InputError, match=r"grid\.cells .* Use 6 rank"):
        simulate(mpi_tmp_path / "a", "mill", settings)
    first_ranks(6, lambda comm: simulate(mpi_tmp_path / "a", "mill", settings, comm=comm))
    assert open_run(mpi_tmp_path / "a").record["status"] == "finished"


def test_ranks_with_different_arrays_are_refused_together(world, mpi_tmp_path):
    agents = np.full((5, 3), world.rank / 10), np.eye(4)[[0] * 5]
    with pytest.raises(InputError, match="differ between ranks"):
        simulate(mpi_tmp_path / "a", "flock", {"python.agents": agents})


def test_several_ranks_without_petsc_are_told_how_to_get_it(mpi_tmp_path, monkeypatch):
    monkeypatch.setattr(dmda, "load_petsc", lambda: None)
    with pytest.raises(InputError, match="pip install petsc4py"):
        simulate(mpi_tmp_path / "a", "flock", {"solver": "sohb"})
