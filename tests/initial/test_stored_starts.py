"""Starting from what a run has stored: the right frame of the right run, or one message."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import command, simulate

from sohb_mpi import InputError, Simulation, load_case, open_run
from sohb_mpi.parallel.communicator import Communicator
from sohb_mpi.simulation.planning import make_plan

STORED = Path(__file__).parents[1] / "stored"
BOX = {"box.size": [1.0, 2.0, 1.5]}
INDEXES = ["particles.h5md", "fields.vtkhdf"]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name, seed in (("first", 1), ("second", 2)):
        simulate(folder / name, settings=BOX | {"seed": seed, "python.observer": lambda flock: {}})
    return folder


@pytest.fixture
def first(originals, tmp_path, monkeypatch):
    """One of two runs of five frames that differ in their seeds, in the current folder."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return open_run("first")


def settings_for(path, others=None):
    start = {"initial.state": "file", "initial.path": str(path), "time.end": 0, "seed": 9}
    return BOX | start | (others or {})


def start(path, others=None):
    return simulate(Path("new"), "flock", settings_for(path, others), overwrite=True).frames[0]


def planned(path, others=None):
    settings = {"model.radius": 0.2} | settings_for(path, others)
    Path("empty.toml").touch()
    return make_plan(load_case("empty.toml", settings), Communicator(), None)


def warnings(path, others=None):
    return "\n".join(planned(path, others).check_input())


def assert_same_agents(frame, other):
    assert (frame.position == other.position).all()
    assert (frame.orientation == other.orientation).all()


def unlabel(folder):
    """Make a run's frames and indexes as release 0.2 wrote them."""
    for path in (*Path(folder).glob("frames/*"), *(Path(folder, name) for name in INDEXES)):
        with h5py.File(path, "a") as file:
            for name in {"sohb_mpi_run", "sohb_mpi_case"} & set(file.attrs):
                del file.attrs[name]


@pytest.mark.parametrize("frame", [-1, 1, -3])
@pytest.mark.parametrize("path", ["first", "first/particles.h5md", "export.vtkhdf"])
def test_a_folder_an_index_and_an_export_give_the_chosen_frame(first, path, frame):
    assert command("export", "first", "--output", "export.vtkhdf") == 0
    assert_same_agents(start(path, {"initial.frame": frame}), first.frames[frame])
    assert f"at its t = {first.times[frame]:g}" in Path("new/run.log").read_text()


def test_a_lone_frame_and_a_checkpoint_give_their_agents(first):
    assert_same_agents(start(shutil.copy("first/frames/000002.h5", "kept.h5")), first.frames[2])
    assert warnings("kept.h5") == ""
    with pytest.raises(InputError, match=r"initial\.frame is 2, but .* one frame"):
        planned("kept.h5", {"initial.frame": 2})
    assert_same_agents(start(max(Path("first/checkpoints").iterdir())), first.frames[-1])


@pytest.mark.parametrize("is_old", [False, True])
def test_a_link_in_another_run_leads_to_its_own_frames(first, is_old):
    for folder in ("first", "second") * is_old:
        unlabel(folder)
    first = open_run("first")  # its files have changed
    for name in INDEXES:
        Path("second", name).unlink()
        Path("second", name).symlink_to(f"../first/{name}")
    assert_same_agents(start("second/particles.h5md"), first.frames[-1])
    cells = start("second/fields.vtkhdf", {"solver": "sohb"})
    assert (cells.field("density") == first.frames[-1].field("density")).all()


@pytest.mark.parametrize("name", INDEXES)
@pytest.mark.parametrize("old", [(), ("first",), ("second",), ("first", "second")])
def test_a_copied_index_is_never_filled_from_another_run(first, monkeypatch, name, old):
    for folder in old:
        unlabel(folder)
    lone = Path(shutil.copy(f"first/{name}", name)).absolute()
    monkeypatch.setenv("HDF5_VDS_PREFIX", str(Path("second").absolute()))
    monkeypatch.chdir("second")
    with pytest.raises(InputError, match="no frames/ folder"):
        planned(lone)
    with pytest.raises(InputError, match="another run"):
        planned(shutil.copy(lone, f"copy-of-{name}"))


def test_a_stray_frame_of_another_run_is_not_taken_as_the_last(first):
    shutil.copy("second/frames/000004.h5", "first/frames/000005.h5")
    for path in ("first", "first/particles.h5md", "first/fields.vtkhdf"):
        with pytest.raises(InputError, match=r"000005\.h5 is from another run"):
            planned(path)


def test_an_index_that_lags_still_gives_the_last_frame(first):
    case = load_case(first.folder / "case.toml", {"python.observer": lambda flock: {}})
    simulation = Simulation(case, "killed", quiet=True)
    simulation.advance(0.01)
    assert "has not finished" in warnings("killed")
    early = {name: Path("killed", name).read_bytes() for name in INDEXES}
    simulation.run()
    for name, content in early.items():
        Path("killed", name).write_bytes(content)
    assert_same_agents(start("killed/particles.h5md"), first.frames[-1])
    assert "000004.h5" in planned("killed/fields.vtkhdf").details["starts from"]


@pytest.mark.parametrize("path", ["first", "first/particles.h5md"])
def test_frames_keep_their_numbers_when_others_are_deleted(first, path):
    for number in (0, 1):
        Path(f"first/frames/00000{number}.h5").unlink()
    assert_same_agents(start(path, {"initial.frame": 2}), first.frames[2])
    with pytest.raises(InputError, match=r"000001\.h5 is missing.* initial\.frame = 2"):
        planned(path, {"initial.frame": 1})
    with pytest.raises(InputError, match=r"initial\.frame is 5.* Use 2 to 4"):
        planned(path, {"initial.frame": 5})


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_frame_that_was_cut_short_is_named(first, share):
    last = Path("first/frames/000004.h5")
    os.truncate(last, int(share * last.stat().st_size))
    for path in (last, "first", "first/particles.h5md", "first/fields.vtkhdf"):
        with pytest.raises(InputError, match=r"000004\.h5 is damaged or cut short"):
            planned(path)


def test_a_checkpoint_with_one_altered_bit_is_refused(first):
    path = Path(shutil.copy(max(Path("first/checkpoints").iterdir()), "."))
    content = bytearray(path.read_bytes())
    content[content.index(first.frames[-1].position[7].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged: its checksum"):
        warnings(path)


def test_a_frame_without_agents_gives_way_to_the_checkpoint_of_its_time(first):
    position = first.frames[-1].position
    with h5py.File("first/frames/000004.h5", "a") as file:
        del file["particles"]
    with pytest.raises(InputError, match=r"000004\.h5 holds no agents"):
        planned("first/particles.h5md")
    assert (start("first").position == position).all()
    simulate(Path("bare"), settings=BOX | {"output.particles": False})
    assert "new ones are drawn from its fields" in warnings("bare/frames/000004.h5")


def test_other_hdf5_files_and_folders_are_refused(first):
    with h5py.File("other.h5", "w") as file:
        file["time"] = [1.0]
    with pytest.raises(InputError, match="holds no agents or fields"):
        planned("other.h5")
    with pytest.raises(InputError, match="folder that holds no run"):
        planned("first/frames")


def test_an_h5md_file_with_its_own_values_needs_no_frames(first):
    with h5py.File("whole.h5md", "w") as file:
        for name in ("position", "orientation"):
            file[f"particles/agents/{name}/value"] = [getattr(f, name) for f in first.frames]
    assert_same_agents(start("whole.h5md", {"initial.frame": 1}), first.frames[1])


@pytest.mark.parametrize("is_old", [False, True])
def test_another_box_and_the_same_seed_are_never_silent(first, is_old):
    if is_old:
        unlabel("first")
        lone = shutil.copy("first/frames/000001.h5", "lone.h5")
        assert "box.size is that case's, and that seed is not" in warnings(lone)
    checkpoint = max(Path("first/checkpoints").iterdir())
    for path in ("first", "first/particles.h5md", "first/frames/000001.h5", checkpoint):
        assert warnings(path) == ""
        assert "set box.size = [1, 2, 1.5]" in warnings(path, {"box.size": [2, 2, 2]})
        assert "seed = 1 is also" in warnings(path, {"seed": 1})
        assert "seed" not in warnings(path, {"seed": 1, "solver": "sohb"})


def test_walls_that_are_left_behind_are_never_silent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (STORED / "0.4.0/species", STORED / "0.4.0/species/fields.vtkhdf"):
        assert "had curved walls" in warnings(path)
        assert "had curved walls" not in warnings(path, {"walls.post.radius": 0.1})


def test_a_key_that_the_file_overrules_is_named(first):
    cases = (
        ("first", "ibm.agents", 77),
        ("first", "initial.concentration", 3),
        ("first/fields.vtkhdf", "grid.cells", [5, 5, 5]),
    )
    for path, key, value in cases:
        assert key in planned(path, {key: value}).case.replaced
        start(path, {key: value})
        assert Path("new/run.log").read_text().count(f"{key} is not used, since") == 1
    assert planned("first", {"ibm.agents": 77}).case.ibm.agents == 600
    assert warnings("first", {"ibm.agents": 600}) == ""


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(STORED.glob("*/*/frames")), ids=lambda p: p.parent.name)
@pytest.mark.parametrize("solver", ["ibm", "kinetic", "sohb"])
def test_every_solver_starts_from_all_that_earlier_releases_stored(
    tmp_path, monkeypatch, folder, solver
):
    monkeypatch.chdir(tmp_path)
    run = open_run(folder.parent)
    wanted = run.frames[-1].field("density")
    keys = {"solver": solver, "box.size": run.case.box.size, "grid.cells": wanted.shape}
    # A start from fields keeps the density in a cell's open part, and one from agents its mass.
    share = run.frames[-1].field("open_share") if run.case.walls else 1.0
    keys |= {"kinetic.degree": 2, "output.checkpoints": False}
    sources = [run.folder, max(folder.iterdir()), max(run.folder.glob("checkpoints/*"))]
    for path in sources + [run.folder / name for name in INDEXES if (run.folder / name).exists()]:
        found = start(path, keys)
        one_agent = wanted.size / run.case.box.volume / (found.agent_count or np.inf)
        expected = wanted / share if path.suffix == ".vtkhdf" else wanted
        np.testing.assert_allclose(found.field("density"), expected, atol=one_agent + 1e-12)


def test_a_run_from_an_earlier_release_gives_all_its_frames_after_it_is_resumed(first):
    shutil.copytree(STORED / "0.2.0/ibm", "old")
    Simulation(load_case("old/case.toml", {"time.end": 0.16}), "old", resume=True, quiet=True).run()
    for number, frame in enumerate(open_run("old").frames):
        for path in ("old", "old/particles.h5md"):
            assert_same_agents(start(path, {"initial.frame": number}), frame)


def test_a_run_that_took_its_degree_from_a_checkpoint_resumes(first):
    gentle = {"solver": "kinetic", "model.nu": 1, "model.diffusion": 5, "grid.cells": [1, 1, 1]}
    simulate(Path("old"), "flock", gentle | {"kinetic.degree": 7, "time.end": 0})
    for end in (0.01, 0.02):
        run = simulate(
            Path("new"), "flock", settings_for("old", gentle | {"time.end": end}), resume=True
        )
        assert (run.case.kinetic.degree, run.times[-1]) == (7, end)
