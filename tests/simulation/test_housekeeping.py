"""What users do to a run's folder between commands, and how the run goes on."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import assert_same_bits, command, simulate, start_from
from hypothesis import given, settings
from hypothesis import strategies as st

from sohb_mpi import InputError, Simulation, load_case, open_run
from sohb_mpi.storage.products import write_table

COMMON = {
    "model.nu": 10,
    "model.radius": 0.3,
    "model.diffusion": 3,
    "box.size": [1.0, 0.8, 1.3],
    "grid.cells": [3, 1, 4],
    "time.end": 0.2,
    "output.observe_every": 0.015,
    "output.frames_every": 0.03,
    "output.checkpoint_every": 0.05,
}
AGENTS = COMMON | {"ibm.agents": 150, "ibm.dt": 0.002}
RUNS = {
    "ibm": AGENTS,
    "jump": AGENTS | {"model.dynamics": "jump"},
    "sohb": COMMON | {"solver": "sohb"},
    "kinetic": COMMON | {"solver": "kinetic", "kinetic.degree": 6},
}
SLOWER = [pytest.param(kind, marks=pytest.mark.slow) for kind in ("ibm", "kinetic")]
each_kind = pytest.mark.parametrize("kind", ["jump", "sohb", *SLOWER])
STORED = Path(__file__).parents[1] / "stored/0.2.0"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return {kind: simulate(tmp_path_factory.mktemp(kind), "mill", RUNS[kind]) for kind in RUNS}


def pause(folder, kind="ibm", at=0.12, **changes):
    """It has frames 0 to 4, and checkpoints near t = 0.05 and 0.1."""
    simulation = Simulation(load_case("mill", RUNS[kind] | changes), folder, quiet=True)
    simulation.advance(at)
    return simulation


def resume(folder, **changes):
    case = load_case(folder / "case.toml", changes) if changes else None
    Simulation(case, folder, resume=True, quiet=True).run()


def warnings_of(folder):
    return json.loads((folder / "run.json").read_text()).get("warnings", [])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2)


def assert_part_of(folder, whole, numbers):
    """The table, and these frames as another program sees them through the indexes."""
    assert (folder / "observables.csv").read_text() == (
        whole.folder / "observables.csv"
    ).read_text()
    with h5py.File(folder / "fields.vtkhdf") as file:
        assert sorted(set(file["VTKHDF/Steps/Values"])) == whole.times[numbers].tolist()
        expected = [whole.frames[number].field("heading").swapaxes(0, 2) for number in numbers]
        assert np.array_equal(file["VTKHDF/CellData/heading"], expected)
    if whole.frames[0].agent_count:
        assert_lists_agents(folder, whole, numbers)


def assert_lists_agents(folder, whole, numbers):
    with h5py.File(folder / "particles.h5md") as file:
        position = file["particles/agents/position"]
        assert position["time"][()].tolist() == whole.times[numbers].tolist()
        assert np.array_equal(position["value"], [whole.frames[n].position for n in numbers])


@pytest.mark.slow
@each_kind
@settings(max_examples=4)
@given(deleted=st.sets(st.integers(0, 3)), others=st.sets(st.sampled_from(["*.*h*", "*.csv"])))
def test_deleted_frames_stay_deleted_and_all_else_returns(
    tmp_path_factory, unbroken, kind, deleted, others
):
    folder = tmp_path_factory.mktemp("run")
    pause(folder, kind)
    for pattern in [*others, "run.log", *(f"frames/{number:06d}.h5" for number in {*deleted, 4})]:
        for path in folder.glob(pattern):
            path.unlink()
    resume(folder)
    left = sorted(set(range(8)) - deleted)
    assert_part_of(folder, unbroken[kind], left)
    assert [int(path.stem) for path in sorted(folder.glob("frames/*"))] == left


@each_kind
def test_a_live_simulation_survives_a_tidy_up_between_calls(tmp_path, unbroken, kind):
    simulation = pause(tmp_path, kind)
    shutil.rmtree(tmp_path / "frames")
    shutil.rmtree(tmp_path / "checkpoints")
    table = tmp_path / "observables.csv"
    table.write_text(table.read_text().replace(",", ";"))
    simulation.run()
    assert_part_of(tmp_path, unbroken[kind], [5, 6, 7])


@each_kind
def test_the_newest_checkpoint_and_the_stored_case_can_be_spared(tmp_path, unbroken, kind):
    pause(tmp_path, kind)
    max(tmp_path.glob("checkpoints/*")).unlink()
    (tmp_path / "case.toml").unlink()
    assert command("run", "--resume", "--output", tmp_path) == 0
    assert_same_bits(open_run(tmp_path), unbroken[kind])


@pytest.mark.parametrize(("number", "left"), [(3, range(8)), (1, [0, *range(2, 8)])])
def test_a_damaged_frame_is_named_and_if_possible_written_again(tmp_path, unbroken, number, left):
    pause(tmp_path)
    cut_in_half(tmp_path / f"frames/{number:06d}.h5")
    resume(tmp_path)
    assert_part_of(tmp_path, unbroken["ibm"], list(left))
    assert f"00000{number}.h5 is damaged" in "".join(warnings_of(tmp_path))
    assert len(list(tmp_path.glob("frames/*"))) == 8


@each_kind
@pytest.mark.parametrize("end", [0.18, 0.2])  # on an output time, and between two
def test_resuming_a_finished_run_mends_its_indexes_and_its_end(tmp_path, kind, end):
    whole = simulate(tmp_path / "whole", "mill", RUNS[kind] | {"time.end": end})
    folder, last = shutil.copytree(whole.folder, tmp_path / "copy"), len(whole.frames) - 1
    (folder / "frames/000001.h5").unlink()
    resume(folder)
    assert_part_of(folder, whole, [0, *range(2, last + 1)])
    shutil.rmtree(folder / "frames")
    (folder / "observables.csv").unlink()
    resume(folder)
    assert_part_of(folder, whole, [last])
    assert [path.name for path in folder.glob("frames/*")] == [f"{last:06d}.h5"]


def test_an_index_goes_when_its_last_frame_has(tmp_path):
    simulate(tmp_path, "mill", AGENTS | {"output.checkpoints": False})
    shutil.rmtree(tmp_path / "frames")
    resume(tmp_path)
    assert not list(tmp_path.glob("*.*h*"))


def test_a_run_without_checkpoints_stays_finished_and_shows_the_ways_on(tmp_path):
    run = simulate(tmp_path / "a", "mill", AGENTS | {"output.checkpoints": False})
    before = contents(run.folder)
    resume(run.folder)
    with pytest.raises(InputError, match=r'--overwrite.*initial\.path = ".*frames/000007\.h5"'):
        resume(run.folder, **{"time.end": 0.3})
    assert contents(run.folder) == before


def with_a_note(text):
    return text.replace("\n", ",\n").replace(",\n", ",note\n", 1) + "# looks steady\n"


def with_shorter_numbers(text):
    header, *rows = text.split()
    shorter = (",".join(f"{float(cell):.6g}" for cell in row.split(",")) for row in rows)
    return "\n".join([header, *shorter])


SAVED_AGAIN = {
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "german": lambda text: text.replace(",", ";").replace(".", ","),
    "shorter": with_shorter_numbers,
    "note": with_a_note,
}


@pytest.mark.parametrize("save", [*SAVED_AGAIN.values(), lambda text: text + "mine", str.upper])
def test_a_table_that_was_saved_again_is_kept_aside_and_restored(tmp_path, unbroken, save):
    pause(tmp_path, "jump")
    table = tmp_path / "observables.csv"
    saved = save(table.read_text()).encode()
    table.write_bytes(saved)
    resume(tmp_path)
    assert_same_bits(open_run(tmp_path), unbroken["jump"])
    assert (tmp_path / "observables-edited-1.csv").read_bytes() == saved
    assert "observables-edited-1.csv" in warnings_of(tmp_path)[-1]


@each_kind
@pytest.mark.parametrize("end", [0.12, 0.1234])
def test_a_shortened_run_is_the_short_one(tmp_path, kind, end):
    pause(tmp_path / "a", kind)
    resume(tmp_path / "a", **{"time.end": end})
    short = simulate(tmp_path / "b", "mill", RUNS[kind] | {"time.end": end})
    assert_same_bits(open_run(tmp_path / "a"), short)


def test_a_last_time_that_was_rounded_up_is_not_beyond_the_end(tmp_path):
    simulate(tmp_path, "mill", AGENTS | {"time.end": 0.0336})
    table = tmp_path / "observables.csv"
    table.write_text(table.read_text().replace("\n0.0336,", "\n0.034,"))
    before = contents(tmp_path)
    resume(tmp_path)
    assert contents(tmp_path) == before


def test_an_end_behind_the_stored_output_is_refused(tmp_path):
    pause(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"already reached t = 0\.12"):
        resume(tmp_path, **{"time.end": 0.11})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("kind", ["ibm", "jump"])
def test_particles_go_off_and_on_again(tmp_path, unbroken, kind):
    pause(tmp_path, kind, 0.06, **{"output.checkpoint_every": 0.03})
    off = load_case(tmp_path / "case.toml", {"output.particles": False})
    Simulation(off, tmp_path, resume=True, quiet=True).advance(0.12)
    assert_lists_agents(tmp_path, unbroken[kind], [0, 1, 2])
    resume(tmp_path, **{"output.particles": True})
    assert_lists_agents(tmp_path, unbroken[kind], [0, 1, 2, 5, 6, 7])
    assert open_run(tmp_path).times.tolist() == unbroken[kind].times.tolist()


def test_frames_after_the_checkpoint_keep_their_agents_when_particles_go_off(tmp_path, unbroken):
    pause(tmp_path)
    resume(tmp_path, **{"output.particles": False})
    assert_lists_agents(tmp_path, unbroken["ibm"], [0, 1, 2, 3, 4])


def test_an_earlier_row_does_not_pass_for_a_finished_runs_last(tmp_path):
    simulate(tmp_path, "mill", AGENTS | {"output.checkpoints": False})
    cut_in_half(tmp_path / "observables.csv")
    with pytest.raises(InputError, match="lost its observables"):
        Simulation(None, tmp_path, resume=True, quiet=True).observables()


def test_only_the_frames_still_to_come_must_fit_the_disk(tmp_path, monkeypatch):
    pause(tmp_path, at=0.19, **{"grid.cells": [20, 20, 20], "output.checkpoint_every": 0.03})
    frame_bytes = (tmp_path / "frames/000000.h5").stat().st_size
    shutil.rmtree(tmp_path / "frames")
    usage = shutil.disk_usage(tmp_path)._replace(free=3 * frame_bytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    resume(tmp_path)
    assert open_run(tmp_path).times.tolist() == [0.2]


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_a_project_moves_with_its_initial_file_but_cannot_swap_it(tmp_path, relocate):
    (tmp_path / "old").mkdir()
    places = np.random.default_rng(1).uniform(0, 0.8, (2, 4, 3))
    start = start_from(tmp_path / "old/start.npz", places[0], np.eye(4))
    whole = simulate(tmp_path / "whole", "mill", AGENTS | start)
    pause(tmp_path / "old/out", **start)
    relocate(tmp_path / "old", tmp_path / "new")
    (tmp_path / "other").mkdir()
    other = start_from(tmp_path / "other/start.npz", places[1], np.eye(4))
    with pytest.raises(InputError, match="is not that file"):
        resume(tmp_path / "new/out", **other)
    resume(tmp_path / "new/out", **{"initial.path": tmp_path / "new/start.npz"})
    assert_same_bits(open_run(tmp_path / "new/out"), whole)
    shutil.copy(other["initial.path"], tmp_path / "new/start.npz")
    resume(tmp_path / "new/out", **{"time.end": 0.21})
    assert "start.npz has changed" in warnings_of(tmp_path / "new/out")[-1]


@pytest.mark.parametrize("stranger", ["frames/000007.h5", "checkpoints/*"])
def test_another_runs_file_is_neither_used_nor_removed(tmp_path, unbroken, stranger):
    pause(tmp_path)
    source = max(unbroken["ibm"].folder.glob(stranger))
    shutil.copy(source, tmp_path / source.parent.name)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{source.name} belongs to another run"):
        resume(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("harm", "word"), [(cut_in_half, "damaged"), (os.remove, "missing")])
def test_a_harmed_record_is_named(tmp_path, harm, word):
    pause(tmp_path)
    harm(tmp_path / "run.json")
    with pytest.raises(InputError, match=rf"run\.json is {word}"):
        resume(tmp_path)


def test_overwriting_sets_products_aside_and_leaves_the_users_files(tmp_path):
    first = simulate(tmp_path, "mill", AGENTS).record["run"]
    products = ["figures/my rates.csv", "diagnostics/new.csv"]
    for name in products:
        write_table([{"rate": 1}], tmp_path / name)
    of_an_old_release, mine = ["report.html", "diagnostics/twist.png"], "diagnostics/notes.txt"
    for name in (*of_an_old_release, mine):
        (tmp_path / name).write_text(name)
    assert simulate(tmp_path, "mill", AGENTS, overwrite=True).record["run"] != first
    for name in products + of_an_old_release:
        assert not (tmp_path / name).exists()
        assert (tmp_path / "earlier-run-1" / name).exists()
    assert (tmp_path / mine).read_text() == mine


def test_warnings_from_before_the_start_are_recorded_once(tmp_path):
    pause(tmp_path, **{"model.radius": 0.02})
    resume(tmp_path)
    assert sum("neighbours" in warning for warning in warnings_of(tmp_path)) == 1


@each_kind
@pytest.mark.parametrize("save", list(SAVED_AGAIN))
def test_a_run_of_an_old_release_goes_on_after_the_same_treatment(tmp_path, kind, save):
    whole, folder = (shutil.copytree(STORED / kind, tmp_path / name) for name in "ab")
    table = folder / "observables.csv"
    table.write_bytes(SAVED_AGAIN[save](table.read_text()).encode())
    (folder / "frames/000000.h5").unlink()
    for path in (whole, folder):
        resume(path, **{"time.end": 0.1})
    expected = open_run(whole)
    found, exact = (np.loadtxt(p / table.name, delimiter=",", skiprows=1) for p in (folder, whole))
    np.testing.assert_allclose(found, exact, rtol=5e-6 if save == "shorter" else 0)
    shutil.copy(whole / table.name, table)
    assert_part_of(folder, expected, [1, 2])


def test_an_old_run_says_that_its_rows_are_lost(tmp_path):
    folder = shutil.copytree(STORED / "sohb", tmp_path / "run")
    (folder / "observables.csv").write_bytes(b"PK\x03\x04 a workbook\n")
    with pytest.raises(InputError, match=r"observables\.csv is damaged"):
        resume(folder, **{"time.end": 0.12})
    (folder / "observables.csv").unlink()
    resume(folder, **{"time.end": 0.12})
    assert open_run(folder).observables["time"].tolist() == [0.1, 0.12]
    assert "observables.csv is damaged, cut short or missing" in warnings_of(folder)[-1]
