"""The validation's own machinery. Its long studies are `sohb-mpi validate` itself."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import command, read_table

from sohb_mpi.analysis.estimates import Estimate
from sohb_mpi.cli.validate import STUDIES
from sohb_mpi.studies.validation.fronts import _shock_speed
from sohb_mpi.studies.validation.lab import Lab, seeded
from sohb_mpi.studies.validation.overrides import checked_overrides, override_warnings
from sohb_mpi.studies.validation.rows import within_percent


@pytest.mark.slow
def test_a_study_passes_and_another_fails_with_too_few_agents(tmp_path, capsys):
    assert command("validate", "--only", "convergence", "--output", tmp_path / "a") == 0
    rows = read_table(tmp_path / "a/validation.csv")
    assert [row["verdict"] for row in rows] == ["pass"] * 5
    assert (tmp_path / "a/convergence.pdf").exists()
    assert command("validate", "--output", tmp_path / "a") == 2

    few = ["--set", "ibm.agents=20", "--jobs", 1]
    assert command("validate", "--only", "order", *few, "--output", tmp_path / "b") == 1
    out, err = capsys.readouterr()
    assert "FAIL" in out
    assert "--set ibm.agents took the place" in err
    assert {row["set"] for row in read_table(tmp_path / "b/validation.csv")} == {"ibm.agents=20"}


@pytest.mark.parametrize(
    "setting", ["model.nu=3", "model={diffusion=1}", "solver=sohb", "steering.roost=1"]
)
def test_an_override_of_what_the_rows_name_is_refused(tmp_path, capsys, setting):
    assert command("validate", "--set", setting, "--output", tmp_path / "v") == 2
    assert "--set cannot change" in capsys.readouterr().err
    assert not (tmp_path / "v").exists()


def test_another_seed_still_gives_an_ensemble_and_an_idle_override_is_named(tmp_path):
    lab = Lab(tmp_path, None, False, checked_overrides({"seed": 40, "sohb.cfl": 0.2}, ["order"]))
    assert [lab.case("flock", settings).seed for settings in seeded({}, 3)] == [40, 41, 42]
    assert list(override_warnings("order", lab)) == [
        "--set sohb.cfl changes no run of the study order."
    ]


@pytest.mark.parametrize(
    ("value", "error", "verdict"),
    [(1.02, 0.01, "pass"), (0.96, 0.01, "FAIL"), (1.0, 0.02, "FAIL"), (math.nan, 0.01, "FAIL")],
)
def test_a_row_needs_both_agreement_and_a_small_error_bar(value, error, verdict):
    assert within_percent("", 1.0, Estimate(value, error), 3).verdict == verdict


def test_a_smeared_shock_is_placed_at_its_middle():
    x = (np.arange(200) + 0.5) / 100
    smeared = 2 + np.tanh((x - 1.213) / 0.02)
    assert _shock_speed(smeared, np.where(x < 1.2, 1, 3), 120) == pytest.approx(
        0.213 / 0.6, abs=2e-3
    )


def test_the_manual_has_the_rows_of_each_study_and_takes_only_the_full_level(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/validation_page.py"))
    page = (script["DOCS"] / "validation.md").read_text(encoding="utf-8")
    studies = script["rows_by_study"]([script["DOCS"]])
    assert sorted(studies) == sorted(STUDIES)
    for name, rows in studies.items():
        assert f"`{name}`" in page
        assert {row["verdict"] for row in rows} - {""} == {"pass"}

    header = "study,quantity,theory,measured,error,verdict,criterion,level\n"
    row = 'order,"order, kappa 3",0.6139412,0.5,nan,FAIL,within 0.005,'
    (tmp_path / "validation.csv").write_text(f"{header}{row}full\n")
    script["write_rows"](script["rows_by_study"]([tmp_path]), tmp_path / "short.csv")
    short = 'order,"order, kappa 3",0.61394,0.5,,FAIL,within 0.005,full\n'
    assert (tmp_path / "short.csv").read_text() == header + short
    (tmp_path / "validation.csv").write_text(f"{header}{row}quick\n")
    with pytest.raises(SystemExit, match="--level full"):
        script["rows_by_study"]([tmp_path])
