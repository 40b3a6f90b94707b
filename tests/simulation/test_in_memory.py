"""Stepping, reading, setting and changing a simulation, with and without a folder."""

import json
import shutil

import numpy as np
import pytest
from helpers import CARRYING, SMALL, assert_same_bits, carried_values, command, simulate
from scipy.spatial.transform import Rotation

import sohb_mpi
from sohb_mpi import InputError, Simulation, diagnostics, load_case, open_run
from sohb_mpi.storage.writer import RunWriter

BASE = SMALL | {"ibm.dt": 0.001, "box.size": [1.0, 0.8, 1.2], "grid.cells": [2, 3, 4]}
FREE = {"model.nu": 0, "model.diffusion": 0}
MODELS = {
    "midpoint": {"ibm.coupling": "midpoint"},
    "a term": CARRYING,
    "jumps in rounds": {"model.dynamics": "jump", "model.nu": 40},
    "a plane with walls": {
        "box.size": [1.0, 0.8],
        "grid.cells": [2, 2],
        "initial.state": "flock",
        "walls.rock.radius": 0.2,
    },
    "sohb": {"solver": "sohb", "initial.perturbation": 0.3},
    "kinetic": {"solver": "kinetic", "initial.perturbation": 0.3, "model.nu": 20},
}
each_model = pytest.mark.parametrize("model", list(MODELS))


class Turning(sohb_mpi.Term):
    rate: float = 1.0

    def rates(self, me, total):
        return {"turn": np.array([0.0, 0.0, self.rate])}


def start(settings=None, output=False, **options):
    return Simulation(load_case("mill", BASE | (settings or {})), output, quiet=True, **options)


def bits(simulation):
    if simulation.case.solver == "ibm":
        arrays = map(simulation.agents, ("position", "orientation"))
    else:
        arrays = map(simulation.field, ("density", "orientation"))
    return simulation.time, [array.tobytes() for array in arrays]


@each_model
def test_steps_by_ones_in_memory_give_the_bits_of_a_stored_run(tmp_path, monkeypatch, model):
    run = simulate(tmp_path / "stored", "mill", BASE | MODELS[model])
    monkeypatch.chdir(tmp_path / "stored" / "frames")
    before, steps = sorted(tmp_path.rglob("*")), run.record["steps"]
    start(MODELS[model] | {"seed": 7}).step(3)  # whose compiled step the next two copy
    ones, whole = start(MODELS[model]), start(MODELS[model])
    whole.step(3)
    for count in range(1, steps + 1):
        ones.step()
        assert count != 3 or bits(ones) == bits(whole)
    whole.step(steps - 3)
    assert bits(ones) == bits(whole)
    assert ones.time == 0.02
    assert (ones.field("density") == run.frames[-1].field("density")).all()
    assert ones.observables() == {name: column[-1] for name, column in run.observables.items()}
    if ones.case.solver == "ibm":
        assert (ones.agents("position") == run.frames[-1].position).all()
    longer = start(MODELS[model])
    longer.run()
    for simulation in (ones, longer):
        simulation.step(7)
    assert bits(ones) == bits(longer)
    assert ones.time > 0.02
    assert sorted(tmp_path.rglob("*")) == before
    assert ones.output is None


def test_set_agents_fly_as_they_were_set_and_at_the_changed_speed():
    simulation, rng = start(FREE | CARRYING), np.random.default_rng(1)
    simulation.step(5)
    assert simulation.agents("phase") == pytest.approx(
        carried_values(np.arange(600), 0.005)["phase"]
    )
    position, heading = rng.uniform(-3, 3, (2, 600, 3))
    before = Rotation.from_quat(np.roll(simulation.agents("orientation"), -1, axis=1))
    simulation.set_agents(position=position, heading=heading, density=np.arange(600))
    heading /= np.linalg.norm(heading, axis=1, keepdims=True)
    after = Rotation.from_quat(np.roll(simulation.agents("orientation"), -1, axis=1))
    shortest = np.arccos((before.apply([1, 0, 0]) * heading).sum(axis=1))
    assert (after * before.inv()).magnitude() == pytest.approx(shortest)
    simulation.step(10)
    simulation.change({"model.speed": 3})
    simulation.step(100)
    expected = (position + (0.01 + 0.3) * heading) % [1.0, 0.8, 1.2]
    assert simulation.agents("position") == pytest.approx(expected, abs=1e-12)
    assert simulation.agents("heading") == pytest.approx(heading, abs=1e-13)
    assert simulation.agents("density").tolist() == list(range(600))


@pytest.mark.parametrize("solver", ["ibm", "kinetic"])
def test_after_a_quench_the_heading_decays_at_the_new_rate(solver):
    aligned = {"initial.state": "flock", "initial.concentration": 5, "time.end": 0.05}
    simulation = start(aligned | {"solver": solver, "ibm.agents": 4000} | FREE)
    simulation.run()
    before = simulation.observables()["heading_x"]
    simulation.change({"model.diffusion": 4, "time.end": 0.15})
    simulation.run()
    tolerance = 4 * 0.5 / 4000**0.5 if solver == "ibm" else 1e-10
    expected = before * np.exp(-2 * 4 * 0.1)
    assert simulation.observables()["heading_x"] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("solver", ["sohb", "kinetic"])
def test_set_fields_and_change_go_on_as_a_run_that_starts_so(tmp_path, solver):
    rng, own = np.random.default_rng(2), {"solver": solver, "kinetic.degree": 6, "model.nu": 20}
    density = rng.uniform(1, 2, (2, 3, 4))
    orientation = [1, 0, 0, 0] + 0.1 * rng.normal(size=(2, 3, 4, 4))
    orientation /= np.linalg.norm(orientation, axis=-1, keepdims=True)
    np.savez(tmp_path / "start.npz", density=density, orientation=orientation)
    from_file = {"initial.state": "file", "initial.path": str(tmp_path / "start.npz")}
    fresh, simulation = start(own | from_file | {"model.diffusion": 7}), start(own)
    simulation.change({"model.diffusion": 7})
    simulation.set_fields(density=fresh.field("density"), orientation=orientation)
    fresh.run()
    simulation.run()
    for name in ("density", "heading", "order"):
        assert simulation.field(name) == pytest.approx(fresh.field(name), abs=1e-12)
    simulation.set_fields(density=density)
    assert simulation.field("density") == pytest.approx(density)
    assert simulation.field("heading") == pytest.approx(fresh.field("heading"), abs=1e-12)


def test_a_refusal_names_its_cause_and_leaves_the_run_as_it_was():
    settings = MODELS["a plane with walls"] | {"terms.turning": Turning()}
    simulation, twin = start(settings), start(settings)
    fixed = {"ibm.dt": 0.002, "ibm.agents": 5, "box.size": [2, 2], "walls.rock.radius": 0.1}
    fixed |= {
        "model.dynamics": "jump",
        "output.observe_every": 1,
        "terms.carrying": CARRYING["terms.carrying"],
    }
    for key, value in (fixed | {"model.diffusion": -1, "model.difusion": 1}).items():
        with pytest.raises(InputError, match=key):
            simulation.change({"model.speed": 2, key: value})
    for arrays, words in [
        ({"position": np.zeros((599, 2))}, r"shape \(600, 3\)"),
        ({"position": [0.5, 0.4]}, r"position\[0\] lies beyond a curved wall"),
        ({"heading": [1, 0, 1]}, "leaves the plane"),
        ({"heading": [np.nan, 0]}, "not finite"),
        ({"orientation": [2, 0, 0, 0]}, "no unit quaternion"),
        ({"phase": 0}, "phase cannot be set"),
    ]:
        with pytest.raises(InputError, match=words):
            simulation.set_agents(**arrays)
    for call, words in [
        (lambda: simulation.step(1.5), "whole number"),
        (lambda: simulation.agents("speed"), "It has position"),
        (lambda: simulation.set_fields(density=1), "set_agents"),
        (lambda: start(resume=True), "need a folder"),
        (lambda: start(output=True), "output must be"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
    simulation.set_agents(position=simulation.agents("position"))
    for each in (simulation, twin):
        each.step(5)
    assert bits(simulation) == bits(twin)
    cut = start({"time.end": 0.0025})
    cut.run()
    with pytest.raises(InputError, match="cut short"):
        cut.step()


def test_a_copied_step_follows_the_global_values_that_a_term_reads():
    rate = [0.0]

    class Global(sohb_mpi.Term):
        def rates(self, me, total):
            return {"turn": np.array([0.0, 0.0, rate[0]])}

    for rate[0] in (2.0, 3.0):
        simulation = start(FREE | {"terms.turn": Global(), "initial.state": "flock"})
        simulation.set_agents(heading=[1, 0, 0])
        simulation.step(100)
        assert simulation.agents("heading")[:, 1] == pytest.approx(np.sin(0.1 * rate[0]))


PLANE = {"box.size": [1.0, 0.8], "grid.cells": [2, 2], "initial.state": "flock"}
WITH_STRENGTHS = [
    {},
    {"ibm.coupling": "midpoint", "model.saturation": 0.5},
    {"terms.turn": Turning(), "model.target": "mean"},
    {"model.dynamics": "jump", "model.target": "mean"},
    {"species.slow.diffusion": 2, "species.other.share": 0.5},
    PLANE | {"model.dynamics": "discrete", "ibm.precision": "single"},
]


@pytest.mark.slow
@pytest.mark.parametrize("model", WITH_STRENGTHS)
def test_a_copied_step_takes_another_alignment_and_noise(tmp_path, model):
    seen = set()
    for n, (nu, diffusion, eta) in enumerate([(7, 3, 0.3), (1, 0.5, 0.7), (9, 0, 0), (0, 1, 1)]):
        strengths = {"model.nu": nu, "model.diffusion": diffusion, "model.eta": eta}
        pair = [start(model | strengths, output) for output in (False, tmp_path / str(n))]
        for simulation in pair:  # the one with a folder has traced its own step
            simulation.step(5)
        assert bits(pair[0]) == bits(pair[1])
        seen.add(bits(pair[0])[1][1])
    assert len(seen) == 4


def quench(simulation):
    simulation.step(7)
    if simulation.case.solver == "ibm":
        simulation.set_agents(heading=[0, 1, 0])
    else:
        simulation.set_fields(heading=[0, 1, 0])
    simulation.change({"model.diffusion": 12})


@pytest.mark.slow
@each_model
def test_a_changed_run_resumes_with_the_same_bits(tmp_path, model):
    whole, in_memory = start(MODELS[model], tmp_path / "whole"), start(MODELS[model])
    for simulation in (whole, in_memory):
        quench(simulation)
    shutil.copytree(tmp_path / "whole", tmp_path / "resumed")
    now = whole.time
    for simulation in (whole, in_memory, start(MODELS[model], tmp_path / "resumed", resume=True)):
        simulation.run()
    assert bits(whole) == bits(in_memory)
    run = open_run(tmp_path / "resumed")
    assert_same_bits(run, open_run(tmp_path / "whole"))
    assert run.case.model.diffusion == 12
    assert [(change["time"], change["step"]) for change in run.record["changes"]] == [(now, 7)] * 2
    assert run.record["changes"][1]["keys"] == {"model.diffusion": {"from": 10, "to": 12}}


def test_a_kill_just_after_the_checkpoint_of_a_change_loses_nothing(tmp_path, monkeypatch):
    settings, folder = {"terms.turning": Turning()}, tmp_path / "whole"
    whole, write = start(settings, folder), RunWriter.write_checkpoint
    whole.step(10)  # which has a checkpoint of its own

    def and_be_killed(*arguments):
        shutil.copytree(folder, tmp_path / "killed")
        write(*arguments)
        shutil.copytree(folder / "checkpoints", tmp_path / "killed/checkpoints", dirs_exist_ok=True)

    with monkeypatch.context() as patch:
        patch.setattr(RunWriter, "write_checkpoint", and_be_killed)
        whole.change({"terms.turning.rate": 30, "model.nu": 20})
    whole.run()
    assert json.loads((tmp_path / "killed/run.json").read_text())["changes"] == []
    shutil.copytree(tmp_path / "killed", tmp_path / "damaged")
    Simulation(None, tmp_path / "killed", resume=True, quiet=True).run()
    assert_same_bits(open_run(tmp_path / "killed"), open_run(folder))
    assert open_run(tmp_path / "killed").record["changes"] == open_run(folder).record["changes"]
    max((tmp_path / "damaged/checkpoints").iterdir()).write_bytes(b"lost")
    with pytest.raises(InputError, match="no checkpoint to resume from"):  # but for older ones
        Simulation(None, tmp_path / "damaged", resume=True, quiet=True)


def test_a_stored_run_that_steps_beyond_its_end_counts_every_lap(tmp_path):
    fast = FREE | {"initial.state": "flock", "model.speed": 100, "output.frames_every": 1}
    fast |= {"ibm.agents": 20, "output.observe_every": 1, "output.checkpoint_every": 1}
    simulation = start(fast, tmp_path)
    simulation.run()
    heading = simulation.agents("heading")
    simulation.step(2980)
    simulation.run()
    run = open_run(tmp_path)
    assert (run.case.time.end, run.record["status"]) == (3.0, "finished")
    flown = run.frames[-1].unwrapped_position - run.frames[0].position
    assert flown == pytest.approx(300 * heading, abs=1e-8)


@pytest.mark.slow
def test_diagnostics_and_the_report_allow_for_a_change(tmp_path, capsys):
    with_f = {"output.distribution": True, "time.end": 0.1, "output.frames_every": 0.05}
    case = load_case("relaxation", with_f)
    for name in ("plain", "changed"):
        simulation = Simulation(case, tmp_path / name, quiet=True)
        simulation.run()
    simulation.change({"model.diffusion": 2 * case.model.diffusion, "time.end": 0.2})
    simulation.run()
    plain, changed = (open_run(tmp_path / name) for name in ("plain", "changed"))
    assert diagnostics.free_energy(changed, 2) == diagnostics.free_energy(plain, 2)

    simulation = start(FREE | {"initial.concentration": 5}, tmp_path / "moved")
    simulation.step(7)
    simulation.set_agents(position=simulation.agents("position") / 2)
    simulation.run()
    lags, squares = diagnostics.mean_square_displacement(open_run(tmp_path / "moved"))
    assert squares == pytest.approx(lags**2)
    assert command("report", tmp_path / "moved") == 0
    assert command("diagnose", tmp_path / "moved", "--statistics") == 0
    assert "A script changed this run" in capsys.readouterr().out
    assert "At t = 0.007, the script set position." in (tmp_path / "moved/report.html").read_text()


def test_a_notebook_gets_a_picture_and_names_stay_text(tmp_path):
    simulation = start(output=tmp_path / '"><b id=odd>')
    assert "<img" in start(MODELS["sohb"])._repr_html_()
    for page in (simulation._repr_html_(), open_run(simulation.output)._repr_html_()):
        assert "<img" in page
        assert "<b id" not in page
        assert "<script" not in page
    assert 'sandbox="allow-scripts allow-downloads"' in page


def test_a_quench_beyond_the_kinetic_basis_is_refused_with_the_degree_that_serves():
    def quenched(more):
        settings = {"solver": "kinetic", "box.size": [1, 1], "grid.cells": [1, 1]} | more
        simulation = Simulation(load_case("flock", settings), output=False, quiet=True)
        simulation.change({"model.diffusion": 2})
        simulation.run()
        return simulation.observables()["order"]

    with pytest.raises(InputError, match=r"Set kinetic\.degree = 29 from the start"):
        quenched({})
    expected = sohb_mpi.theory.coefficients(50, 2, dimension=2).c1
    assert quenched({"kinetic.degree": 29}) == pytest.approx(expected, abs=1e-6)


def test_a_run_that_is_asked_to_go_on_from_its_end_says_that_it_takes_no_step(capsys):
    case = load_case("flock", {"ibm.agents": 200, "model.radius": 0.3, "time.end": 0.02})
    simulation = Simulation(case, output=False, quiet=True)
    simulation.run()
    simulation.run()
    assert "no step" not in capsys.readouterr().err
    simulation.change({"model.diffusion": 3})
    simulation.run()
    assert "takes no step. Change time.end" in capsys.readouterr().err
    simulation.change({"time.end": 0.04})
    simulation.run()
    assert simulation.time == 0.04
    assert "no step" not in capsys.readouterr().err


def test_slips_of_a_script_get_their_cure():
    spheres = {"terms.discs.use": "soft_spheres", "terms.discs.radius": 0.01}
    case = load_case("flock", {"ibm.agents": 200, **spheres})
    simulation = Simulation(case, output=False, quiet=True)
    for short in ("stiffness", "discs.stiffness"):
        with pytest.raises(InputError, match=r"Did you mean terms\.discs\.stiffness\?"):
            simulation.change({short: 1})
    with pytest.raises(InputError, match="advance needs a time"):
        simulation.advance("1")
    for table in (case, case.model, case.terms.discs):
        with pytest.raises(AttributeError, match="Give the key to load_case"):
            table.radius = 0.1


def test_single_steps_keep_a_folder_readable_and_its_record_true(tmp_path):
    settings = {"ibm.agents": 200, "ibm.dt": 0.001, "output.frames_every": 0.003}
    simulation = Simulation(load_case("flock", settings), tmp_path, quiet=True)
    for steps in range(1, 8):
        simulation.step()
        assert open_run(tmp_path).record["steps"] == steps
        assert (tmp_path / "fields.xdmf").read_text().count("<Time ") == 1 + steps // 3
