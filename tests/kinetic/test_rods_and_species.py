"""Nematic alignment and several species in the kinetic equation."""

import numpy as np
import pytest
from helpers import assert_same_bits
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve
from scipy.special import ive

from sohb_mpi import InputError, Simulation, Term, load_case, open_run
from sohb_mpi.kinetic.quadrature import quadrature
from sohb_mpi.kinetic.series import BASES
from sohb_mpi.model.alignments import ALIGNMENTS
from sohb_mpi.so3.arrays import matrices
from sohb_mpi.studies.validation.homogeneous import advance, start_solver

PLANE = {"box.size": [2.0, 1.5], "grid.cells": [1, 1], "initial.attitude": [0.8, 0, 0, 0.6]}
SPACE = {"box.size": [2, 1.5, 1], "grid.cells": [1] * 3, "initial.attitude": [0.5, 0.1, -0.7, 0.5]}
USUAL = {"solver": "kinetic", "model.diffusion": 1.0, "model.radius": 0.3}
RODS = {"model.alignment": "nematic"}
MIXTURE = {"species.a": {"share": 0.3, "speed": 2.0}, "species.b": {"diffusion": 0.5}}


def settled(settings, time):
    solver = start_solver(load_case("flock", USUAL | settings))
    advance(solver, time)
    return solver


def run(folder, settings, **options):
    timing = {"output.observe_every": 0.05, "output.frames_every": 0.1, "time.end": 0.1}
    Simulation(load_case("flock", USUAL | timing | settings), folder, quiet=True, **options).run()
    return open_run(folder)


def s_of(strength):
    """S for the law exp(strength·cos²θ/2) in space."""
    moments = [quad(lambda x, n=n: x**n * np.exp(strength * x * x / 2), 0, 1)[0] for n in (0, 2)]
    return 1.5 * moments[1] / moments[0] - 0.5


@pytest.mark.parametrize("freedom", [1, 2, 3])
def test_the_rods_mean_is_read_from_the_second_degree(freedom):
    basis, (nodes, weights) = BASES[freedom](2), quadrature(freedom, 4)
    alignment = ALIGNMENTS["nematic"][basis.dimension]
    expected = (basis.values_at(matrices(nodes)).T * weights) @ alignment.measure(nodes)
    np.testing.assert_allclose(alignment.mean_of(np.eye(basis.size), freedom), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("settings", "order"),
    [
        (PLANE | {"model.nu": 10}, ive(1, 2.5) / ive(0, 2.5)),
        (SPACE | {"model.nu": 10}, s_of(10)),
        (
            PLANE | {"model.nu": 36, "model.target": "mean"},
            brentq(lambda s: ive(1, 3 * s) / ive(0, 3 * s) - s, 0.1, 1),
        ),
        (  # Maier and Saupe's
            SPACE | {"model.nu": 18, "model.target": "mean", "model.normalisation": "count"},
            brentq(lambda s: s_of(18 * s) - s, 0.5, 1),
        ),
    ],
)
def test_rods_settle_at_their_order(settings, order):
    solver = settled(settings | RODS | {"initial.concentration": 6}, 5.0)
    assert solver.observables()["order"] == pytest.approx(order, abs=1e-6)


@pytest.mark.parametrize("box", [PLANE, SPACE])
def test_rods_that_start_exactly_aligned_point_both_ways(box):
    row = settled(box | RODS | {"initial.concentration": np.inf, "model.nu": 2}, 0).observables()
    assert [row["order"], row["heading_x"]] == pytest.approx([1, 0], abs=1e-12)


def test_two_species_settle_at_their_own_orders():
    affinity, shares, noise = np.array([[1.0, 0.5], [2.0, 0.2]]), [0.3, 0.7], [1.0, 0.5]
    model = {"model.nu": 12, "model.target": "mean", "model.affinity": affinity.tolist()}
    row = settled(PLANE | MIXTURE | model, 20.0).observables()

    def excess(orders):
        kappa = 12 / 3 * affinity @ (shares * orders) / noise
        return ive(1, kappa) / ive(0, kappa) - orders

    assert [row["order_a"], row["order_b"]] == pytest.approx(fsolve(excess, [1, 1]), abs=1e-6)
    assert [row["mass_a"], row["mass_b"]] == pytest.approx(shares, abs=1e-14)


class Chasing(Term):
    g: list = [[1.0, 2.0], [-3.0, 0.5]]
    radius: float = 0.3

    def shown(self, other):
        return np.outer([other.species == 0, other.species == 1], other.heading)

    def rates(self, me, total):
        pull = self.g[me.species, 0] * total[0] + self.g[me.species, 1] * total[1]
        return {"turn": 0.02 * np.cross(me.heading, pull)}


@pytest.mark.parametrize("is_built_in", [True, False])
def test_species_that_chase_each_other_follow_their_linear_equation(is_built_in):
    """Near disorder, the complex mean headings obey dz/dt = (J/2 − D + i spin) z."""
    settings = PLANE | MIXTURE | {"ibm.density": 400, "initial.concentration": 2e-6}
    settings |= {"species.a.spin": [0, 0, 1.5], "kinetic.cfl": 0.5}
    built_in = {"model.target": "mean", "model.normalisation": "sum", "model.affinity": Chasing().g}
    model = built_in | {"model.nu": 0.02} if is_built_in else {"model.nu": 0, "terms.x": Chasing()}
    row = settled(settings | model, 1.5).observables()
    couplings = 0.02 * 400 * np.pi * 0.3**2 * np.array(Chasing().g) * [0.3, 0.7]
    start = np.full(2, 1e-6 * (0.8 + 0.6j) ** 2)
    expected = expm(1.5 * (couplings / 2 + np.diag([-1 + 1.5j, -0.5]))) @ start
    found = [row[f"heading_x_{name}"] + 1j * row[f"heading_y_{name}"] for name in "ab"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("dynamics", ["diffusion", "jump"])
def test_species_that_ignore_each_other_are_two_flocks(dynamics):
    shared = SPACE | {"grid.cells": [5, 1, 3], "box.boundary": ["wall", "periodic", "periodic"]}
    shared |= {"model.nu": 3, "model.dynamics": dynamics, "initial.perturbation": 0.4}
    shared |= {"kinetic.degree": 3, "steering.roost": 0.5}

    def after_a_step(settings):
        solver = settled(shared | settings, 0)
        solver.step(0.02)
        return solver.f

    alone = 0.3 * after_a_step({"model.speed": 2}), 0.7 * after_a_step({"model.diffusion": 0.5})
    mixed = after_a_step(MIXTURE | {"model.affinity": [[1, 0], [0, 1]]})
    np.testing.assert_allclose(mixed, np.hstack(alone), atol=1e-13)


@pytest.mark.parametrize("box", [PLANE, SPACE])
def test_a_start_from_agents_has_their_observables_and_fields(tmp_path, box):
    cells = {"grid.cells": [3, 2, 1][: len(box["box.size"])], "initial.perturbation": 0.3}
    settings = box | RODS | MIXTURE | cells | {"model.nu": 5, "kinetic.degree": 3, "time.end": 0}
    agents = run(tmp_path / "agents", settings | {"solver": "ibm", "ibm.agents": 900})
    start = {"initial.state": "file", "initial.path": str(agents.folder), "initial.perturbation": 0}
    kinetic = run(tmp_path / "kinetic", settings | start)
    assert {*kinetic.frames[0].field_names} >= {*agents.frames[0].field_names} > {"director_b"}
    for name in agents.frames[0].field_names:
        found, expected = (x.frames[0].field(name) for x in (kinetic, agents))
        np.testing.assert_allclose(found, expected, atol=1e-10, err_msg=name)
    for name, expected in agents.observables.items():
        np.testing.assert_allclose(kinetic.observables[name], expected, atol=1e-10, err_msg=name)


def test_a_mixture_of_rods_resumes_and_starts_other_runs(tmp_path):
    single = PLANE | RODS | {"model.nu": 8, "grid.cells": [4, 3], "initial.perturbation": 0.3}
    mixture, longer = single | MIXTURE, {"time.end": 0.2}
    first = run(tmp_path / "parts", mixture)
    last = {name: column[-1] for name, column in first.observables.items()}
    (checkpoint,) = sorted((first.folder / "checkpoints").glob("*.h5"))[-1:]
    start = {"initial.state": "file", "initial.path": str(checkpoint), "initial.perturbation": 0}
    start |= {"time.end": 0}
    same, merged = run(tmp_path / "same", mixture | start), run(tmp_path / "one", single | start)
    assert same.observables["order_a"][0] == last["order_a"]
    assert merged.observables["order"][0] == pytest.approx(last["order"], abs=1e-14)
    assert any("count as one flock" in text for text in merged.record["warnings"])
    agents = run(tmp_path / "agents", single | start | {"solver": "ibm", "ibm.agents": 24_000})
    directors = (x.frames[-1].field("director") for x in (agents, first))
    assert abs(np.multiply(*directors).sum(axis=-1)).min() > 0.99
    with pytest.raises(InputError, match="has 2 species, and the case has 3"):
        run(tmp_path / "three", mixture | start | {"species.c.share": 0.1})
    resumed = run(tmp_path / "parts", mixture | longer, resume=True)
    assert_same_bits(run(tmp_path / "whole", mixture | longer), resumed)
