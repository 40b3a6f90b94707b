import csv
from pathlib import Path

import pytest
from helpers import SMALL_FLAGS, python

from sohb_mpi import open_run
from sohb_mpi.cli.main import main

TOOL = Path(__file__).parents[2] / "tools/efficiency.py"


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
