"""`sohb-mpi stability`, as a user runs it."""

import numpy as np
import pytest
from helpers import command, read_table

from sohb_mpi import load_case, stability

CASE = """
model = { nu = 6, diffusion = 1, saturation = 1, radius = 0.2 }
box = { size = [1, 1] }
initial = { state = "flock" }
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    return "case.toml"


def test_one_case_gives_its_equilibria_long_waves_and_rates(case, tmp_path, capsys):
    assert command("stability", case, "--set=model.saturation=2.5", "--angles", 0, 60) == 0
    assert "Unstable: the fastest wave" in capsys.readouterr().out
    folder = tmp_path / "results/stability-001"
    assert [x["well_mixed"] for x in read_table(folder / "equilibria.csv")] == [
        "stable",
        "unstable",
    ]
    dampings = [float(x["damping"]) for x in read_table(folder / "long_waves.csv")]
    assert len(dampings) == 4 and min(dampings[:2]) < 0
    row = read_table(folder / "rates.csv")[-81]
    k = [float(row["kx"]), float(row["ky"])]
    rate = stability(load_case(case, {"model.saturation": 2.5}), k)[int(row["rank"])]
    assert (float(row["growth"]), float(row["speed"])) == pytest.approx(
        (rate.real, -rate.imag / np.hypot(*k)), abs=1e-6
    )
    assert (
        np.degrees(np.arctan2(k[1], k[0])) == pytest.approx(60) and (folder / "rates.png").exists()
    )


def test_an_earlier_result_is_kept(case, tmp_path, capsys):
    (tmp_path / "phases.csv").write_text("mine")
    assert command("stability", case, "--output=.") == 2
    assert "phases.csv exists already" in capsys.readouterr().err
    assert (tmp_path / "phases.csv").read_text() == "mine"


def test_two_keys_give_the_three_phases(case, tmp_path):
    keys = "--vary=model.saturation=0.05,2.7,3.3", "--vary=model.nu=6:12:2"
    assert command("stability", case, *keys, "--output=out") == 0
    rows = read_table(tmp_path / "out/phases.csv")
    assert [row["model.nu"] for row in rows] == ["6", "12"] * 3
    # Order sets in where ν/(2D) passes the saturation, and is unstable just beyond.
    assert [row["phase"] for row in rows[::2]] == ["uniform order", "unstable order", "disorder"]
    assert (tmp_path / "out/phases.png").stat().st_size > 5000


@pytest.mark.slow
def test_workers_find_the_same_branches(case, tmp_path, monkeypatch):
    monkeypatch.setattr("sohb_mpi.studies.phases._WORTH_WORKERS", 0)
    for jobs in (1, 2):
        flags = "--vary=model.saturation=2:4:5", f"--jobs={jobs}", f"--output={jobs}"
        assert command("stability", case, *flags) == 0
    one, two = (read_table(tmp_path / f"{jobs}/branches.csv") for jobs in (1, 2))
    assert one == two and len(one) == 7 and (tmp_path / "2/branches.png").exists()


def test_keys_that_change_nothing_are_named(case, capsys):
    assert command("stability", case, "--set=time.end=3", "--vary=ibm.agents=100,200") == 0
    warnings = capsys.readouterr().err
    assert "--set time.end changes nothing" in warnings
    assert "--vary ibm.agents has changed neither" in warnings


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary=model.nu=1:1:4"], "two different ends"),
        (["--vary=model.nu=1:2"], "as in --vary model.nu=1:5:9"),
        (["--vary=model.nu=1:2:2.5"], "a count from 2"),
        (["--vary=model.diffusion=1,0"], "At model.diffusion = 0: "),
        (
            ["--vary=model.nu=1,2", "--vary=model.speed=1,2", "--vary=model.radius=0.1"],
            "once or twice",
        ),
        (["--largest=0"], "--largest"),
    ],
)
def test_bad_input_gets_one_message_and_no_folder(case, tmp_path, capsys, flags, message):
    assert command("stability", case, *flags) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "results").exists()
