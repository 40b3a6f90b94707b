"""The page "Your own model" and the README's term, as a reader would type them."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import python, read_table

from sohb_mpi import open_run

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_flock_orders_where_the_page_says(tmp_path):
    (tmp_path / "crowding.py").write_text(blocks("docs/own_model.md", "python")[0], "utf-8")
    (tmp_path / "crowding.toml").write_text(blocks("docs/own_model.md", "toml")[0], "utf-8")
    for line in blocks("docs/own_model.md", "sh")[0].splitlines():
        launcher, _, words = line.partition("sohb-mpi")
        result = python(
            "-m", "sohb_mpi", *shlex.split(words), cwd=tmp_path, ranks=4 * bool(launcher)
        )
        assert result.returncode == 0, result.stderr
    assert open_run(tmp_path / "crowding").record["warnings"] == []
    orders = [float(row["order"]) for row in read_table(tmp_path / "crowding-sweep/sweep.csv")]
    # At the second value, just beyond the onset, eight seeds gave 0.33 with a deviation of 0.13.
    assert orders[0] < 0.1 < orders[1] < orders[2] < orders[3]


@pytest.mark.slow
def test_the_second_term_has_three_phases_and_a_band_where_they_predict_one(tmp_path):
    (tmp_path / "distracted.py").write_text(blocks("docs/own_model.md", "python")[2], "utf-8")
    (tmp_path / "distracted.toml").write_text(blocks("docs/own_model.md", "toml")[1], "utf-8")
    for line in blocks("docs/own_model.md", "sh")[1].replace(":20", ":5").splitlines():
        result = python("-m", "sohb_mpi", *shlex.split(line)[1:], cwd=tmp_path)
        assert (result.returncode, result.stderr) == (0, "")
    phases = {row["phase"] for row in read_table(tmp_path / "phases/phases.csv")}
    assert phases == {"disorder", "unstable order", "uniform order"}
    assert max(float(row["growth"]) for row in read_table(tmp_path / "waves/rates.csv")) > 0
    density = open_run(tmp_path / "kinetic").frames[-1].field("density")
    assert density.max() > 2 * density.min()


@pytest.mark.slow
def test_the_readmes_term_runs(tmp_path):
    (tmp_path / "rods.py").write_text(blocks("README.md", "python")[0], "utf-8")
    result = python("rods.py", cwd=tmp_path, ranks=2)
    assert (result.returncode, result.stderr) == (0, "")
    assert open_run(tmp_path / "results/run-001").record["status"] == "finished"
