"""The validation's own machinery. Its long studies are `sohb-mpi validate` itself."""

import math

import numpy as np
import pytest
from helpers import command, read_table

from sohb_mpi.analysis.estimates import Estimate
from sohb_mpi.studies.validation.fronts import _shock_speed
from sohb_mpi.studies.validation.rows import within_percent


def test_a_study_passes_and_another_fails_with_too_few_agents(tmp_path, capsys):
    assert command("validate", "--only", "convergence", "--output", tmp_path / "a") == 0
    rows = read_table(tmp_path / "a/validation.csv")
    assert [row["verdict"] for row in rows] == ["pass"] * 5
    assert (tmp_path / "a/convergence.pdf").exists()
    assert command("validate", "--output", tmp_path / "a") == 2

    few = ["--set", "ibm.agents=20", "--jobs", 1]
    assert command("validate", "--only", "order", *few, "--output", tmp_path / "b") == 1
    assert "FAIL" in capsys.readouterr().out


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
