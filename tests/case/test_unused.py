"""No setting is ignored without a word, and none that matters is called unused."""

import pytest
from helpers import SMALL

from sohb_mpi import InputError, load_case
from sohb_mpi.case.settings import PARSERS, settings_of
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.parallel.timers import Timers
from sohb_mpi.simulation.planning import make_plan
from sohb_mpi.solvers import unused_settings, warnings_for

TURNED = [0.6, 0.0, 0.8, 0.0]
OTHER_VALUES = {
    "seed": 5,
    "model.speed": 2,
    "model.nu": 30,
    "model.diffusion": 20,
    "model.radius": 0.3,
    "model.kernel": "tent",
    "model.target": "mean",
    "model.dynamics": "jump",
    "model.vision": 100,
    "model.alignment": "heading",
    "model.saturation": 0.5,
    "model.nearest": 3,
    "model.normalisation": "sum",
    "model.noise": "vectorial",
    "model.eta": 0.5,
    "model.affinity": [[2]],
    "steering.uniform": [0, 1, 0],
    "steering.roost": 2,
    "steering.roost_centre": [0.1, 0.2, 0.3],
    "steering.repulsion": 0.1,
    "steering.repulsion_radius": 0.15,
    "steering.attraction": 0.1,
    "steering.attraction_radius": 0.3,
    "steering.spin": [0, 0, 1],
    "box.size": [1, 0.9, 1.2],
    "box.boundary": ["wall"] * 3,
    "initial.state": "helix",
    "initial.winding": -1,
    "initial.tilt": 10,
    "initial.attitude": TURNED,
    "initial.axis": "z",
    "initial.left_density": 5,
    "initial.left_attitude": TURNED,
    "initial.right_density": 5,
    "initial.right_attitude": TURNED,
    "initial.centre": [0.1, 0.2, 0.3],
    "initial.blob_radius": 0.25,
    "initial.background": 0.5,
    "initial.perturbation": 0.2,
    "initial.concentration": 2,
    "initial.frame": 0,
    "grid.cells": [3, 2, 5],
    "ibm.agents": 300,
    "ibm.density": 300,
    "ibm.dt": 0.001,
    "ibm.precision": "single",
    "ibm.method": "mesh",
    "ibm.mesh_per_radius": 4,
    "ibm.coupling": "midpoint",
    "sohb.cfl": 0.1,
    "sohb.viscous": True,
    "sohb.coefficients": [1, 1, 1, 1],
    "kinetic.degree": 4,
    "kinetic.cfl": 0.5,
}
OF_OTHER_MODELS = ("steering.", "model.alignment", "model.saturation", "model.nearest")
NOT_OF_THE_STATE = (
    "version",
    "solver",
    "time.",
    "output.",
    "python.",
    "ibm.balance",
    "initial.path",
)


def after_a_step(case):
    solver = make_plan(case, Communicator(), None).build(Timers())
    solver.step(solver.next_time(1.0))
    arrays = solver.fields() | solver.state()[0]
    return solver.time, [block.data.tobytes() for block in arrays.values()]


def test_every_key_of_the_state_has_a_value_to_try():
    assert {key for key in PARSERS if not key.startswith(NOT_OF_THE_STATE)} == OTHER_VALUES.keys()


def test_a_blob_on_one_cell_says_that_it_is_uniform():
    case = load_case("blob", {"grid.cells": [1, 1, 1], "initial.blob_radius": 0.1})
    assert any(text.startswith("initial.blob_radius is not used") for text in warnings_for(case))


@pytest.mark.parametrize("state", ["tilted", "riemann", "blob"])
@pytest.mark.parametrize("solver", ["ibm", "kinetic", "sohb"])
@pytest.mark.parametrize("of_other_models", [False, True])
@pytest.mark.slow
def test_a_key_changes_the_run_or_is_refused_or_named_as_unused(solver, state, of_other_models):
    base = SMALL | {"solver": solver, "grid.cells": [4, 3, 4], "kinetic.degree": 3}
    base |= {"initial.state": state, "initial.blob_radius": 0.4}
    base["initial.perturbation"] = 0.1 * (state != "tilted")  # so that attitudes vary in space
    plain = load_case("flock", base)
    before = after_a_step(plain)
    for key, value in OTHER_VALUES.items():
        if key.startswith(OF_OTHER_MODELS) != of_other_models:
            continue
        try:
            case = load_case("flock", base | {key: value})
        except InputError as error:
            assert key in str(error)
            continue
        assert settings_of(case)[key] != settings_of(plain)[key]
        is_idle = after_a_step(case) == before
        assert is_idle == (key in unused_settings(case)), key
        assert is_idle == any(w.startswith(f"{key} is not used") for w in warnings_for(case)), key
