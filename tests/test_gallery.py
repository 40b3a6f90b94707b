"""The gallery's scripts: their imports, their verdicts, and a copy of each at its tiny size."""

import ast
import math
import runpy
import shutil
from pathlib import Path

import pytest
import yaml
from helpers import python, read_table

import sohb_mpi
from sohb_mpi.parallel.world import connect

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(ROOT.glob("gallery/*.py"))
# Of each script, the claims that even its tiny size is precise enough to confirm.
CONFIRMED = {
    "bands": [],
    "chiral_phase": [],
    "phase_diagram": [],
    "phase_separation": [],
    "ring": [],
    "topological_states": ["helix's speed"],
    "transitions": [],
    "waves": ["kinetic equation: largest gap to the theory"],
}
each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)


@each_script
def test_a_script_uses_only_public_names(script):
    modules = {"sohb_mpi": sohb_mpi, "theory": sohb_mpi.theory, "diagnostics": sohb_mpi.diagnostics}
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(name.name.startswith("sohb_mpi.") for name in node.names)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sohb_mpi"):
            assert node.module == "sohb_mpi" and {n.name for n in node.names} <= modules.keys()
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules:
            assert node.attr in modules[node.value.id].__all__


@each_script
def test_an_error_too_wide_to_tell_confirms_nothing(script):
    connect()  # starts MPI as other tests expect, before the script does
    exhibit = runpy.run_path(str(script))["Exhibit"]("tiny", Path())
    for value, error in [(1.6, 0.02), (1.6, 0.6), (1.57, 0.09), (1.6, math.nan), (1.2, 0.1)]:
        exhibit.report("exponent", value, error, 1.55, 1.65)
    assert [row[-1] for row in exhibit.findings] == ["agrees", *["not tested"] * 3, "disagrees"]


@pytest.mark.slow
@each_script
def test_a_copy_of_a_script_ends_with_its_figure_and_its_findings(tmp_path, script):
    copy = shutil.copy(script, tmp_path / "mine.py")
    result = python(copy, "--size=tiny", cwd=tmp_path, env={"OMP_NUM_THREADS": "1"})
    assert (result.returncode, result.stderr) == (0, "")
    assert "Source" in result.stdout and "Ours differs" in result.stdout
    folder = tmp_path / "results/mine-tiny"
    assert (folder / "mine.png").stat().st_size > 10_000
    rows = {row["quantity"]: row for row in read_table(folder / "findings.csv")}
    verdicts = {quantity: row["verdict"] for quantity, row in rows.items()}
    assert {verdicts[name] for name in CONFIRMED[script.stem]} <= {"agrees"}
    if script.stem == "bands":  # so small a flock exceeds independent agents, and shows no more
        exponent = rows["exponent of the variance: is it 8/5?"]
        assert float(exponent["ours"]) - float(exponent["error"]) > 1
        assert exponent["verdict"] != "agrees"
    if script.stem == "transitions":  # many headings have the order 0.6, and 16 in disorder 0.23
        assert abs(float(rows["headings, order at s = 4 and N = 16"]["ours"]) - 0.6) < 0.12


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == sohb_mpi.__version__
