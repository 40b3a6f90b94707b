"""Sweeps: their table, their sharing out, continuation and resuming."""

import numpy as np
import pytest
from helpers import SMALL_FLAGS, assert_same_bits, command, python, read_table, simulate
from scipy.integrate import trapezoid

from sohb_mpi import open_run
from sohb_mpi.studies.sweep.values import read_values
from sohb_mpi.theory import transition

SWEEP = ["sweep", "flock", *SMALL_FLAGS, "--vary", "model.nu=20,40"]
LOOP = [*SWEEP, "--continuation", "up-down", "--seeds", 2]


def test_each_row_is_the_mean_of_an_ordinary_run(tmp_path):
    assert (
        command(*SWEEP, "--vary=model.kernel=tent,smooth", "--seeds", 2, "--output", tmp_path / "s")
        == 0
    )
    rows = read_table(tmp_path / "s/sweep.csv")
    assert (
        len({(row["model.nu"], row["model.kernel"], row["seed"]) for row in rows}) == len(rows) == 8
    )
    row = rows[5]
    settings = {
        "model.nu": float(row["model.nu"]),
        "model.kernel": row["model.kernel"],
        "seed": int(row["seed"]),
    }
    table = simulate(tmp_path / "alone", "flock", settings).observables
    times, orders = (table[name][table["time"] >= 0.01] for name in ("time", "order"))
    assert float(row["order"]) == pytest.approx(trapezoid(orders, times) / 0.01, rel=1e-12)
    assert (tmp_path / "s/sweep.pdf").exists()


def test_a_continuation_goes_up_and_down_from_the_last_state(tmp_path):
    assert command(*LOOP, "--output", tmp_path) == 0
    rows = read_table(tmp_path / "sweep.csv")[::2]
    assert [(row["model.nu"], row["direction"]) for row in rows] == [
        ("20.0", "up"),
        ("40.0", "up"),
        ("20.0", "down"),
    ]
    runs = [open_run(folder) for folder in sorted(tmp_path.glob("runs/*seed-001"))]
    assert np.array_equal(runs[1].frames[-1].orientation, runs[2].frames[0].orientation)
    assert len({run.case.seed for run in runs}) == 3


@pytest.mark.slow
def test_groups_parts_and_stops_all_give_the_same_table(tmp_path, capsys):
    assert command(*LOOP, "--output", tmp_path / "whole") == 0
    result = python(
        "-m", "sohb_mpi", *LOOP, "--ranks-per-run=2", "--output=groups", cwd=tmp_path, ranks=4
    )
    assert result.returncode == 0, result.stderr

    assert command(*LOOP, "--part", 1, 2, "--output", tmp_path / "parts") == 0
    assert not (tmp_path / "parts/sweep.csv").exists()
    assert command(*LOOP, "--part", 0, 2, "--output", tmp_path / "parts") == 0

    for _ in range(7):  # a step each time, and so into the second link
        assert command(*LOOP, "--walltime=0:00:00.001", "--output", tmp_path / "stopped") == 75
    (tmp_path / "stopped").rename(tmp_path / "moved")
    assert command(*LOOP, "--output", tmp_path / "moved") == 0
    for name in ("groups", "parts", "moved"):
        assert read_table(tmp_path / name / "sweep.csv") == read_table(tmp_path / "whole/sweep.csv")
    assert_same_bits(
        *(open_run(tmp_path / n / "runs/point-0002-seed-000") for n in ("whole", "moved"))
    )

    capsys.readouterr()
    assert command(*LOOP, "--seeds", 3, "--output", tmp_path / "whole") == 0
    assert capsys.readouterr().out.count("Finished") == 3
    assert command(*SWEEP, "--output", tmp_path / "whole") == 2


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("seeds=1, 2.5", [1, 2.5]),
        ("model.kernel=tent,'smooth'", ["tent", "smooth"]),
        ("model.speed=[1,2]", [1, 2]),
        ("model.nu=[1,2],3", [[1, 2], 3]),
        ("grid.cells=[8,1,1]", [[8, 1, 1]]),
        ("grid.cells=[8,1,1],[9,1,1]", [[8, 1, 1], [9, 1, 1]]),
    ],
)
def test_lists_of_values(text, values):
    assert list(read_values([text]).values()) == [values]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary=model.nu=1,-2"], "model.nu"),
        (["--vary=model.nu=[4,5,6]"], "brackets"),
        (["--vary=model.mu=1"], "Unknown key"),
        (["--vary=model.nu"], "--vary"),
        (["--vary=seed=1,2"], "--seeds"),
        (["--vary=ibm.agents=9,10", "--continuation=up"], "ibm.agents"),
        (["--vary=model.nu=1", "--ranks-per-run=2"], "--ranks-per-run"),
        (["--vary=model.nu=1", "--part", 2, 2], "--part"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(tmp_path, capsys, flags, cause):
    assert command("sweep", "flock", *flags, "--output", tmp_path / "s") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "s").exists()


def test_the_branches_are_frouvelles():
    assert transition.fold()[0] == pytest.approx(4.5832, abs=5e-5)
    assert [transition.stable_order(s) for s in (5, 8)] == pytest.approx(
        [0.64095, 0.84459], abs=5e-6
    )
    assert np.isnan(transition.stable_order(4.5))
