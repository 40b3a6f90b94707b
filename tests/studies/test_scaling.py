import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL_FLAGS, command, python, start_from

from sohb_mpi import open_run
from sohb_mpi.cli.main import main

TOOL = Path(__file__).parents[2] / "tools/efficiency.py"


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "growth"), [("strong", 1), ("weak", 2)])
def test_a_study_ends_in_a_table_and_a_figure(tmp_path, kind, growth):
    command = ["-m", "sohb_mpi", "scaling", kind, "mill", *SMALL_FLAGS, "--output=s", "--ranks"]
    assert python(*command, "1", cwd=tmp_path).returncode == 0
    assert python(*command, "1", "2", cwd=tmp_path).stdout.count("Finished") == 1  # keeps the first
    one, two = (open_run(tmp_path / f"s/ranks-000{n}") for n in (1, 2))
    assert (two.case.ibm.agents, two.case.box.volume, two.case.initial.winding) == (
        600 * growth,
        growth,
        growth,
    )

    assert python(TOOL, "s", cwd=tmp_path).returncode == 0
    _, row = csv.DictReader((tmp_path / "s/efficiency.csv").read_text().splitlines())
    speeds = [run.record["agent_steps_per_second"] for run in (one, two)]
    assert float(row["efficiency"]) == pytest.approx(speeds[1] / speeds[0] / 2)
    assert float(row["sort_ms"]) == pytest.approx(two.record["seconds"]["sort"]["mean"] * 100)
    assert (tmp_path / "s/efficiency.png").read_bytes().startswith(b"\x89PNG")

    changed = python(*command, "1", "--set=model.nu=40", cwd=tmp_path)
    assert (changed.returncode, "another study" in changed.stderr) == (2, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ["scaling", "weak", "--ranks", "2", "3", "--output=s"],
        ["scaling", "strong", "--ranks", "0", "--output=s"],
        ["efficiency", "s"],
    ],
)
def test_a_bad_study_is_refused(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert not list(tmp_path.iterdir())


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A finished study from a start file, whose one rank runs in this process."""
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(subprocess, "call", lambda words: command("run", *words[-4:]))
    start = start_from("start.npz", np.full((5, 3), 0.5), np.full((5, 4), 0.5))
    flags = [*SMALL_FLAGS, *(f"--set={key}={value}" for key, value in start.items())]
    words = ["scaling", "strong", "flock", *flags, "--output=s", "--ranks=1"]
    assert command(*words) == 0
    return words


def test_a_study_moves_with_its_start_file_which_must_not_change(study, tmp_path, capsys):
    (tmp_path / "project").rename(tmp_path / "moved")
    capsys.readouterr()
    assert command(*study, "--set=output.particles=true", "--set=sohb.cfl=0.3") == 0
    out, err = capsys.readouterr()
    assert "Finished" not in out
    assert "output.particles is not used" in err
    assert "sohb.cfl is not used" in err
    assert command(*study, "--set=ibm.balance=false") == 2
    assert "ibm.balance = True, not False" in capsys.readouterr().err
    start_from("start.npz", np.full((5, 3), 0.25), np.full((5, 4), 0.5))
    assert command(*study) == 2
    assert "initial.path" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"), [({"ranks": 2}, "2 rank(s), not 1"), ({"timed_steps": 0}, "only 0 of")]
)
def test_a_run_with_other_times_is_refused(study, capsys, change, cause):
    record = Path("s/ranks-0001/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    assert command("efficiency", "s") == 2
    assert cause in capsys.readouterr().err


def test_a_run_that_was_replaced_by_hand_is_refused(study, capsys):
    other = ["s/ranks-0001.toml", "--set=model.radius=0.1", "--overwrite", "--threads=1"]
    assert command("run", *other, "--output=s/ranks-0001") == 0
    assert command("efficiency", "s") == 2
    assert "model.radius = 0.1, not 0.2" in capsys.readouterr().err


def test_a_study_of_release_0_2_says_which_runs_it_lacks(study, capsys):
    record = {"format": "sohb_mpi scaling study", "format_version": 1, "kind": "strong"}
    Path("s/study.json").write_text(json.dumps(record | {"ranks": [1, 4]}))
    assert command(*study) == 0
    assert "no finished run on 4 rank(s)" in capsys.readouterr().err
