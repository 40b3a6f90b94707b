"""Species: their shares, their own parameters, the affinity, and what a run stores of each."""

import numpy as np
import pytest
from field_twin import PLANE, SPACE, attitudes, headings, one_step, relaxed, unit, weights
from helpers import assert_same_bits, simulate

from sohb_mpi import InputError, Term, load_case, open_run

THREE = {"species": {"wolf": {"share": 0.2}, "deer": {"share": 0.5}, "crow": {}}}
AFFINITY = np.array([[1.0, -0.7, 0.0], [0.3, 2.0, 0.5], [-1.0, 0.2, 0.4]])
MIXED = THREE | {"model.affinity": AFFINITY}
KINDS = np.arange(300) % 3
MEAN = {"model.alignment": "heading", "model.target": "mean", "model.normalisation": "count"}


def mean_of_neighbours(run):
    weight = weights(run)
    total = weight * AFFINITY[KINDS[:, None], KINDS] @ headings(run.frames[0])
    return total / weight.sum(axis=1)[:, None]


@pytest.mark.parametrize(("precision", "error"), [("double", 1e-12), ("single", 1e-5)])
def test_a_neighbour_counts_by_the_affinity_of_the_one_who_sees_it(tmp_path, precision, error):
    run = one_step(tmp_path, SPACE, MIXED | MEAN | {"ibm.precision": precision}, species=KINDS)
    expected = relaxed(headings(run.frames[0]), mean_of_neighbours(run), 0.5)
    assert abs(headings(run.frames[-1]) - expected).max() < error
    assert (run.frames[-1].carried("species") == KINDS).all()


def test_so_it_does_in_discrete_time(tmp_path):
    rule = {"model.dynamics": "discrete", "model.eta": 0, "species.crow.eta": 0.1}
    run = one_step(tmp_path, PLANE, MIXED | rule, species=KINDS)
    cos = (headings(run.frames[-1]) * unit(mean_of_neighbours(run))).sum(axis=1)
    assert cos[KINDS < 2].min() > 1 - 1e-14
    assert np.arccos(cos[KINDS == 2].min()) == pytest.approx(0.1 * np.pi, rel=0.1)


def test_and_on_the_mesh_to_within_its_kernel(tmp_path):
    smooth = {"model.kernel": "tent", "ibm.method": "mesh", "ibm.mesh_per_radius": 8}
    run = one_step(tmp_path, PLANE, MIXED | MEAN | smooth, species=KINDS)
    before, after = headings(run.frames[0]), headings(run.frames[-1])
    expected = relaxed(before, mean_of_neighbours(run), 0.5)
    assert np.linalg.norm(after - expected) < 0.03 * np.linalg.norm(expected - before)


def test_each_has_its_share_speed_spin_and_noise(tmp_path):
    own = {"species.wolf.speed": 3, "species.deer.spin": [0, 0, 4], "species.crow.diffusion": 2}
    alone = {"model.nu": 0, "model.diffusion": 0, "ibm.agents": 10_000, "model.radius": 0.01}
    timing = {"initial.concentration": np.inf, "time.end": 0.1, "ibm.dt": 0.005}
    run = simulate(tmp_path, "flock", SPACE | THREE | own | alone | timing)
    first, last = run.frames[0], run.frames[-1]
    kind, flown = last.carried("species"), last.unwrapped_position - first.position
    assert np.bincount(kind.astype(int)).tolist() == [2000, 5000, 3000]
    assert abs(np.corrcoef(kind, np.arange(10_000))[0, 1]) < 0.04
    assert abs(flown[kind == 0] - [0.3, 0, 0]).max() < 1e-13
    assert abs(headings(last)[kind == 1] - [np.cos(0.4), np.sin(0.4), 0]).max() < 1e-13
    kept = np.trace(attitudes(last)[kind == 2], axis1=1, axis2=2) / 3
    assert abs(kept.mean() - np.exp(-0.4)) < 4 * kept.std() / np.sqrt(3000)

    table = run.observables
    assert [table[f"mass_{name}"][-1] for name in ("wolf", "deer", "crow")] == [0.2, 0.5, 0.3]
    assert table["heading_y_deer"] == pytest.approx(np.sin(4 * table["time"]))
    assert table["heading_x_crow"][-1] == pytest.approx(headings(last)[kind == 2, 0].mean())
    edges = [np.linspace(0, x, n + 1) for x, n in zip(*SPACE.values(), strict=True)]
    counts = np.histogramdd(last.position[kind == 1], edges)[0]
    assert last.field("density_deer") == pytest.approx(counts * 24 / (10_000 * run.case.volume))
    assert last.field("order_wolf") == pytest.approx(1)
    parts = sum(last.field(f"density_{name}") for name in ("wolf", "deer", "crow"))
    assert parts == pytest.approx(last.field("density"))


def test_each_jumps_into_and_starts_in_its_own_law(tmp_path):
    sharp = {"species": {"calm": {"diffusion": 2}, "wild": {"diffusion": 20}}, "model.nu": 40}
    jumps = {"model.dynamics": "jump", "ibm.agents": 8000, "time.end": 0.1, "ibm.method": "mesh"}
    table = simulate(tmp_path, "flock", PLANE | sharp | jumps).observables
    for name, order, spread in (("calm", 0.974671, 0.036), ("wild", 0.697775, 0.41)):  # I1/I0
        assert table[f"order_{name}"][[0, -1]] == pytest.approx(order, abs=5 * spread / 63)


class Chasing(Term):
    g: list = ((0.0, 1.0, 2.0), (3.0, 4.0, 5.0), (6.0, 7.0, 8.0))
    radius: float = 0.25
    carries = {"seen": 0.0, "zest": 1.0}

    def pair(self, me, other, offset):
        return self.g[me.species, other.species]

    def rates(self, me, total):
        return {"seen": total + me.dimension}


def test_a_term_looks_its_parameters_up_by_species(tmp_path):
    run = one_step(tmp_path, PLANE, THREE | {"terms.chasing": Chasing()}, species=KINDS)
    others = (weights(run) - np.eye(300)) * np.array(Chasing.g)[KINDS[:, None], KINDS]
    assert run.frames[-1].carried("seen") == pytest.approx(0.01 * (others.sum(axis=1) + 2))
    assert (run.frames[-1].carried("species") == KINDS).all()


def test_a_mixture_resumes_with_its_bits_and_only_in_its_own_order(tmp_path):
    often = MIXED | PLANE | {"output": {"frames_every": 0.01, "observe_every": 0.002}}
    simulate(tmp_path / "parts", "flock", often | {"time.end": 0.01})
    with pytest.raises(InputError, match="species are wolf, deer, crow, and this case's are crow"):
        backward = {"species": dict(reversed(THREE["species"].items()))}
        simulate(tmp_path / "parts", "flock", often | backward, resume=True)
    resumed = simulate(tmp_path / "parts", "flock", often, resume=True)
    assert_same_bits(resumed, simulate(tmp_path / "whole", "flock", often))
    assert list(vars(open_run(tmp_path / "whole").case.species)) == ["wolf", "deer", "crow"]
    assert load_case(tmp_path / "whole/case.toml").species == resumed.case.species


def test_a_start_from_a_run_whose_species_are_in_another_order_says_so(tmp_path):
    def warnings(name, first, second, more):
        species = {f"species.{first}.share": 0.3, f"species.{second}.share": 0.7}
        run = simulate(tmp_path / name, "flock", species | {"ibm.agents": 50} | more)
        return [text for text in run.record["warnings"] if "The species of initial" in text]

    start = {"initial.state": "file", "initial.path": str(tmp_path / "first"), "seed": 5}
    assert not warnings("first", "wolf", "deer", {"output.particles": True})
    assert not warnings("same", "wolf", "deer", start)
    assert "are wolf, deer, and those of this case are deer, wolf" in str(
        warnings("swapped", "deer", "wolf", start)
    )


def test_a_start_file_with_an_unknown_species_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"of the species 3\. Give each 0 for wolf, 1 for deer"):
        one_step(tmp_path, PLANE, THREE, species=KINDS + 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "sohb"}, r"does not cover the tables \[species\]"),
        ({"solver": "kinetic", "species.crow.diffusion": 0}, "species.crow.diffusion = 0 with"),
        ({"model.affinity": [[1, 0], [0, 1]]}, "a row and a column for each species"),
        ({"model.affinity": [[1, 0, 0], [0, 1, 0]]}, "must be a square table"),
        ({"species.hare.share": 0.5}, "add up to 1.2"),
        ({"species.crow.sped": 1}, "Did you mean speed"),
        ({"species.crow.speed": -1}, 'or "model"'),
        ({"species.a b.speed": 1}, "a name of up to 32 letters"),
        ({"species.speed": 1}, "not a key of a table"),
        ({"species.crow.spin": [1, 0, 0], "box.size": [1, 1]}, r"In a plane it is \[0, 0, rate\]"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        load_case("flock", THREE | settings)
